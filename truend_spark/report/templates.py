"""Filling in a page. All text is escaped."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined

from truend_spark.errors import counted, number
from truend_spark.report import facts


def render(template: str, **values: object) -> str:
    loader = PackageLoader(__package__, ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"base64": lambda svg: base64.b64encode(svg).decode(), "thousands": "{:,}".format}
    environment.filters |= {"number": number, "threshold": facts.threshold_of, "region": facts.region_of}
    environment.filters |= {"counted": counted, "money": "{:,.2f}".format, "percent": "{:.1%}".format}
    return environment.get_template(f"{template}.html.jinja").render(facts=facts, **values)
