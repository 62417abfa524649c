"""The page on which a person checks the ends of some loans. It works offline."""

import hashlib
import re

import pandas as pd

from truend_spark.output.csv_reports import as_csv
from truend_spark.output.stored import StoredResult
from truend_spark.report.templates import render
from truend_spark.reviewing.histories import History
from truend_spark.sources.text.layout import MONTH_NAMES


def saved_name(result: str) -> str:
    """Return the name under which the page saves its decisions, given the result's folder."""
    return "ends-" + re.sub(r"[^\w.-]", "_", _name(result)) + ".csv"


def _name(result: str) -> str:
    return re.split(r"[/\\]", result)[-1]


def render_review(
    reviewed: StoredResult, names: list[str], loans: list[History], ends: pd.DataFrame
) -> bytes:
    """`names` are those of the columns after the period, and `ends` is the file that the page fills in."""
    # A scheduler may give two runs one id, so the folder and the time count too.
    run = "{run_id} {started} ".format(**reviewed.manifest) + reviewed.place
    data = {
        # The browser stores the decisions under this key, so another result or sample starts afresh.
        "key": "truend-" + hashlib.sha256(run.encode() + as_csv(ends)).hexdigest(),
        "fileName": saved_name(reviewed.place),
        "names": names,
        "loans": loans,
        # A loan has a line for each end that somebody gave it.
        "lines": [its.to_dict("records") for _, its in ends.groupby("account", sort=False)],
        "columns": list(ends.columns),
        "monthNames": MONTH_NAMES,
    }
    return render("review", data=data, name=_name(reviewed.place), manifest=reviewed.manifest).encode()
