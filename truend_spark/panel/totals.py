"""Rows of totals, which people put under a tape, or under each of its months."""

import math
from collections import Counter
from dataclasses import replace
from functools import reduce
from operator import or_

import pandas as pd
from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.errors import counted
from truend_spark.findings import Kind, private
from truend_spark.panel.canonical import Panel, has_no_id
from truend_spark.runtime.expressions import aliased, to_pandas

_WORD = r"(?:(?:grand|sub)[- ]?)?(?:totals?|totaal|totale|sum|summe|gesamt)"
_TOTAL, _ONLY_TOTAL = rf"(?i)^(?:.* )?{_WORD}(?:[ :,].*)?\z", rf"(?i)^ *{_WORD}[ :]*\z"
_MOST_ROWS, _ROUNDING = 2_000, 1e-5
_LEFT_OUT = Kind("totals-left-out", "Rows of totals, which are in no output.", stops="If they do not add up")


def says_total(value: Column, pattern: str = _TOTAL) -> Column:
    return F.coalesce(value.cast("string").rlike(pattern), F.lit(False))


def without_totals(panel: Panel) -> Panel | None:
    """The panel without its rows of totals, if it has any.

    A borrower can be called "Total Logistics", so such rows must add up to the others. A bare "Total" that
    does not add up is left out too, and stops the run.
    """
    account, period = (panel.text(panel.roles.at[role]) for role in ("account", "period"))

    def says(pattern: str) -> Column:
        labels = account, period, F.when(has_no_id(), panel.text(0))
        return reduce(or_, (says_total(label, pattern) for label in labels))

    suspects = {"bare": says(_ONLY_TOTAL)}
    suspects["undated"] = suspects["bare"] | (says(_TOTAL) & F.col("month").isNull())
    suspects["any"] = says(_TOTAL) | has_no_id()
    sums = F.count("*").alias("rows"), F.sum("balance").alias("balance")
    groups = to_pandas(panel.all_rows.groupBy("month", *aliased(suspects)).agg(*sums))
    fitting = next((name for name in reversed(suspects) if _add_up(groups, groups[name])), None)
    found = suspects[fitting or "bare"]
    totals = panel.original(panel.all_rows.where(found)).limit(_MOST_ROWS + 1).collect()
    if not 0 < len(totals) <= _MOST_ROWS:
        return None
    shown = " | ".join("" if value is None else str(value) for value in min(totals, key=str))[:120]
    rows = counted(len(totals), "row")
    said = f"{rows} of totals left out{private(f', such as {shown!r}')}. It is in no output."
    if stops := not (fitting or panel.config.input.where):  # A part of the rows cannot add up to the whole.
        claimed, total = (groups["balance"][groups["bare"] == side].sum() for side in (True, False))
        said = (
            f'The balance under "Total" is {claimed:,.2f}, in {rows}, and the other rows '
            f"add up to {total:,.2f}. The file may have been cut short or edited, so get it again."
        )
    source = replace(panel.source, left_out=panel.source.left_out + Counter(total=len(totals)))
    findings = (*panel.findings, _LEFT_OUT(len(totals), said, stops=stops))
    return replace(panel, all_rows=panel.all_rows.where(~found), source=source, findings=findings)


def _add_up(groups: pd.DataFrame, are_totals: pd.Series) -> bool:
    """Totals may be of all rows, or of each month or the last. Subtotals may have a grand total too."""
    totals, others = groups[are_totals], groups[~are_totals]
    whole, last = others["balance"].sum(), others["balance"][others["month"] == others["month"].max()].sum()
    sums = (each for each in (whole, 2 * whole, 3 * whole, last) if each)
    is_few = 0 < 2 * totals["rows"].sum() <= others["rows"].sum()
    return is_few and any(math.isclose(totals["balance"].sum(), each, rel_tol=_ROUNDING) for each in sums)
