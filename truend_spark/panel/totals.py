"""Rows of totals, which people put under a tape, or under each of its months."""

import math
from collections import Counter
from dataclasses import replace

from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.errors import counted
from truend_spark.findings import Finding
from truend_spark.panel.canonical import Panel, has_no_id

_TOTAL = r"(?i)^(?:.* )?(?:(?:grand|sub)-?)?(?:totals?|totaal|totale|sum|summe|gesamt)(?:[ :,].*)?\z"
_MOST_ROWS, _ROUNDING = 2_000, 1e-5


def says_total(value: Column) -> Column:
    return F.coalesce(value.cast("string").rlike(_TOTAL), F.lit(False))


def without_totals(panel: Panel) -> Panel | None:
    """The panel without its rows of totals, if it has any.

    A row that says "total" and has no period is one. A borrower can have such a name too, so rows with a
    period, and rows with no id, must also add up to all the others.
    """
    account, period = (panel.text(panel.roles.at[role]) for role in ("account", "period"))
    is_labelled = says_total(account) | says_total(period) | (has_no_id() & says_total(panel.text(0)))
    found, is_suspect = F.col("month").isNull() & is_labelled, has_no_id() | says_total(F.col("account"))
    groups = panel.rows.where(~found).groupBy(is_suspect.alias("is_suspect"))
    counted_up = groups.agg(F.count("*"), F.sum("balance")).collect()
    sums = {key: (rows, total or 0.0) for key, rows, total in counted_up}
    (few, claimed), (many, total) = (sums.get(key, (0, 0.0)) for key in (True, False))
    if total and 2 * few <= many and math.isclose(claimed, total, rel_tol=_ROUNDING):
        found |= is_suspect
    totals = panel.original(panel.rows.where(found)).limit(_MOST_ROWS + 1).collect()
    if not 0 < len(totals) <= _MOST_ROWS:
        return None
    shown = " | ".join("" if value is None else str(value) for value in min(totals, key=str))[:120]
    warning = f"{counted(len(totals), 'row')} of totals left out, such as {shown!r}. It is in no output."
    source = replace(panel.source, left_out=panel.source.left_out + Counter(total=len(totals)))
    findings = (*panel.findings, Finding("totals-left-out", len(totals), warning))
    return replace(panel, all_rows=panel.all_rows.where(~found), source=source, findings=findings)
