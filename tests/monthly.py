"""The SQL of `docs/monthly.md`, and a book to run it on."""

import re

import pandas as pd

from tests.conftest import ROOT
from tests.portfolios import small_panel

_PAGE = (ROOT / "docs" / "monthly.md").read_text()
ON_SPARK, ON_POSTGRES, VIEW, MERGE = re.findall(r"(?s)```sql\n(.*?)```", _PAGE)
RESULT = "/data/monthly/2026-02"
FLAGS = ["--threshold", 200, "--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]


def in_order(rows):
    return rows.sort_values(list(rows.columns), ignore_index=True)


def loans(has_versions):
    """Perhaps with a first load that has no version, and with a second that was appended twice."""
    rows = small_panel().rename(columns={"account": "account_id"}).assign(settlement=0, note='a "b", c\\')
    if not has_versions:
        return rows
    loads = [rows.assign(balance=9e5, version=None), rows.assign(version=2), rows.assign(version=2)]
    return pd.concat([each.astype({"version": "Int64"}) for each in loads], ignore_index=True)


def statements(has_versions):
    """Return the view and the MERGE, changed as the page says for `--latest version`."""
    if not has_versions:
        return VIEW, MERGE
    also = re.search(r"and add\s+`(AND .*?)`", _PAGE)[1]
    selecting = MERGE.replace("SELECT account_id,", "SELECT account_id, version,")
    return [sql.replace("= loans.period", f"= loans.period {also}") for sql in (VIEW, selecting)]
