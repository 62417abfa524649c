"""The page on which a person checks the ends of some loans. It works offline."""

import hashlib
from typing import Any

import pandas as pd

from truend_spark.output.csv_reports import as_csv
from truend_spark.output.manifest import Manifest
from truend_spark.report.templates import rendered


def render_review(
    reviewed: Manifest, names: list[str], loans: list[dict[str, Any]], ends: pd.DataFrame
) -> bytes:
    """`names` are those of the columns after the period, and `ends` is the file that the page fills in."""
    data = {
        # The browser stores the decisions under this key, so another sample starts afresh.
        "key": "truend-" + hashlib.sha256(as_csv(ends)).hexdigest(),
        "names": names,
        "loans": loans,
        "ends": ends.to_dict("records"),
        "columns": list(ends.columns),
    }
    return rendered("review", data=data, manifest=reviewed).encode()
