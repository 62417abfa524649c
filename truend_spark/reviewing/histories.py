"""The loans of a review as a person sees them: their rows, what happened on each, and the proposed end."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pyspark.sql import Column, Row
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from truend_spark.habits import Habit, parse_habit
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import FLAGS, FLOWS
from truend_spark.panel.parse import values
from truend_spark.panel.reading import amount, flag_column, stored
from truend_spark.rules.amounts.kernel import count_once
from truend_spark.rules.scope import WHY_NOT

_REAL_SHARE = 0.05


class History(TypedDict):
    """One loan. `end`, `last_real` and the numbers in `marks` count its rows from 0."""

    account: str
    months: list[int]
    rows: list[list[Any]]
    """Each has the period, the balance, and a value for each further column."""
    marks: list[list[int]]
    """For each further column, the rows on which it shows that something happened."""
    end: int
    last_real: int
    rule_end: str | None
    """Where the rule would end a loan that an override ends."""
    why: str
    doubt: str | None


def histories(panel: Panel, drawn: list[Row], habits: Mapping[str, str]) -> tuple[list[str], list[History]]:
    """Return the names of the columns after the period, and the loans.

    `habits` say how the run read each amount column, in the words of --amount.
    """
    shown, amounts = _shown_columns(panel), list(map(amount, panel.roles.summed))
    wanted = panel.all_rows.where(F.col("account").isin([each.account for each in drawn]))
    cells = (column.alias(f"shown_{at}") for at, column in shown.items())
    found = panel.by_month(wanted).select("account", "month", "balance", *amounts, *cells).collect()
    found.sort(key=lambda row: row.month)
    flows = _flows(panel, found, habits)
    rows: dict[object, list[dict[str, Any]]] = {each.account: [] for each in drawn}
    for row, money in zip(found, flows, strict=True):
        rows[row.account].append(row.asDict() | money)
    names = [panel.name("balance"), *(panel.schema[at].name for at in shown)]
    return names, [_history(panel, each, rows[each.account], list(shown)) for each in drawn]


def _flows(panel: Panel, rows: list[Row], habits: Mapping[str, str]) -> list[dict[Any, Any]]:
    """Return the money that moved on each row, as `flow_<position>`, counted just as a run counts it."""
    roles = panel.roles
    table = pd.DataFrame(rows, columns=rows[0].__fields__)
    table = table.assign(order=table["month"], true_end=-np.inf)
    read_as = {at: Habit(**parse_habit(habits.get(panel.schema[at].name, "auto"))) for at in roles.summed}
    return count_once(table, read_as, {}, roles.cash, roles.of("write_off")).sort_index().to_dict("records")


def last_real_row(balances: Sequence[float | None], end: int) -> int:
    """Return the last row up to `end` that has over 5% of the peak so far: 1 in `900 400 3 0 0`."""
    sizes = {at: abs(size) for at, size in enumerate(balances[: end + 1]) if size and size == size}
    least = _REAL_SHARE * max(sizes.values(), default=0)
    return max((at for at, size in sizes.items() if size > least), default=0)


def _shown_columns(panel: Panel) -> dict[int, Column]:
    """Return the cash flows and the events, by their positions in the input."""
    roles, shown = panel.roles, {}
    for at in (*roles.of(*FLOWS), *roles.activity, *roles.of(*FLAGS, "status")):
        if at in roles.summed:
            shown[at] = F.col(amount(at))
        elif at in roles.plain_flags:
            shown[at] = F.col(flag_column(at))
        elif at in roles.of("status"):
            shown[at] = panel.text(at)
        else:
            shown[at] = _activity(panel, at)
    return shown


def _activity(panel: Panel, at: int) -> Column:
    """Read the column as an amount that is written like the balance. A word such as "yes" counts as 1."""
    kind, settings = panel.schema[at].dataType, panel.config.input
    mark = panel.marks.get(panel.roles.at["balance"], ".")
    as_amount = values.parse_amount(panel.text(at), StringType(), mark, settings)
    readings = as_amount, values.parse_activity(stored(at), kind, settings)
    return F.coalesce(*(values.readable(panel.engine.isolate_codegen(each)) for each in readings))


def _history(panel: Panel, outcome: Row, rows: list[dict[str, Any]], shown: list[int]) -> History:
    end = len(rows) - 1 - (outcome.tzb_length or 0)
    names = ["balance", *(f"shown_{at}" for at in shown)]
    return History(
        account=str(outcome.account),
        months=[row["month"] for row in rows],
        rows=[[panel.label(row["month"]), *(row[name] for name in names)] for row in rows],
        marks=[_rows_to_mark(panel, rows, at) for at in shown],
        end=end,
        last_real=last_real_row([row["balance"] for row in rows], end),
        rule_end=outcome.rule_end,
        why=_reason(panel, outcome),
        doubt=outcome.doubt,
    )


def _rows_to_mark(panel: Panel, rows: list[dict[str, Any]], position: int) -> list[int]:
    """Return the rows on which money moved in this column, an event is set, or the status changed."""
    name = f"flow_{position}" if position in panel.roles.summed else f"shown_{position}"
    cells = pd.Series([row[name] for row in rows], dtype=object).dropna()
    if position in panel.roles.of("status"):
        return cells.index[(cells != cells.shift()) & (cells.index > 0)].tolist()
    return cells.index[cells.astype(bool)].tolist()


def _reason(panel: Panel, outcome: Row) -> str:
    if outcome.rule_end:
        note = f', with the note "{outcome.note}"' if outcome.note else ""
        return f"an override ends it there{note}. The rule's own end is {outcome.rule_end}"
    if outcome.tzb_length:
        return str(outcome.why or "its later balances are small")
    why_not = outcome.why_kept or "no run of dead rows was found at its end"
    return f"every row is kept: {why_not if outcome.in_scope else WHY_NOT[panel.config.cleaning.scope]}"
