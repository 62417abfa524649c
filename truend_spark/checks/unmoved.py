"""The columns that do not move, and so lose values with the removed rows."""

import re
from typing import NamedTuple

import pandas as pd

from truend_spark.checks.runner import Found, Said, add_to_flag, check
from truend_spark.cleaning.lost_values import MOST_CODES
from truend_spark.cleaning.run import Run
from truend_spark.cleaning.unnamed import count_unnamed
from truend_spark.errors import counted
from truend_spark.findings import such_as
from truend_spark.habits import AUTO
from truend_spark.panel.columns import FLOWS
from truend_spark.panel.parse import values
from truend_spark.sources.names import name_score, words

_LEAST_SHARE, _PLAINLY, _NEARLY_ALL = 0.01, 2, 0.9
_SHOWN = 8
_MOST_STAGES = 5
"""A stage goes from 1 to 2 to 3 as a counter does, but has few values and seldom changes."""
_NO_FLOW = r"\b(limit|balance|bal|rate|score|term|days|months|ratio|id|sched\w*|next|min|minimum|due)\b"
"""Numbers under such a name are never to be added up."""
AMOUNT_KINDS = ("recovery", "flow")
_KINDS = (*AMOUNT_KINDS, "flag", "other")
"""In the order in which they matter."""


class Lost(NamedTuple):
    column: str
    kind: str
    values: int
    total: float | None
    """Only for amounts that neither repeat nor keep rising."""
    example: str | None
    stops: bool


def lost_columns(run: Run) -> list[Lost]:
    """Return the columns with values that only the removed rows have. Those that matter most come first."""
    panel = run.panel
    if not (run.counts["removed_rows"] and panel.unnamed):
        return []
    counts = count_unnamed(run).groupby("position")
    found = (_judge_column(panel.schema[at].name, counts.get_group(at)) for at in panel.unnamed)
    lost = [each._replace(example=None) if run.config.output.mask_ids else each for each in found if each]
    if panel.roles.has_snapshots:  # Only one value of each month was read, so their sum is too low.
        lost = [each._replace(total=None) for each in lost]
    return sorted(
        lost, key=lambda each: (not each.stops, _KINDS.index(each.kind), -abs(each.total or each.values))
    )


def _judge_column(name: str, counts: pd.DataFrame) -> Lost | None:
    """Judge a column by its rows from `count_values`. A constant has nothing new, and nothing above."""
    column, codes = counts[counts["code"].isna()].iloc[0], counts.dropna(subset="code")
    is_stage = 0 < len(codes) <= _MOST_STAGES and column.changes < column.steps / 3
    if column.ticks >= 0.6 * column.changes and column.runs > column.changes / 10 and not is_stage:
        return None  # It is a counter, such as an age or days past due.
    is_date, is_status = column.dates >= _NEARLY_ALL * column["values"], name_score(name, "status") > 0
    is_cash = any(name_score(name, role) > 0 for role in (*FLOWS, "carry_sum"))
    is_number = column.numbers > column["values"] / 2 and not is_date and not re.search(_NO_FLOW, words(name))
    is_amount = is_number and (is_cash or not (is_status or column.digits == column.numbers))
    is_running = column.rises >= column.steps / 4 and column.falls < column.rises / 5
    may_be_state = (is_status or column.small_numbers == column.numbers) and not is_date and len(codes) != 1
    is_state = may_be_state and column.changes <= column.steps / 2

    def is_much(held: float, on_removed_rows: float, kept: float) -> bool:
        is_dense = held * column.kept >= _PLAINLY * kept * column.removed
        return bool(held > 0 and held >= _LEAST_SHARE * (on_removed_rows + kept) and is_dense)

    # The true end already shows a state that goes on, and a running total up to its own month.
    held = column.above_first if is_amount and not is_running else column.above_end
    stops = not is_date and is_much(held, held, column.kept_size)
    if is_state and len(codes) <= MOST_CODES:
        stops |= any(map(is_much, codes["new"], codes["filled"], codes["kept"]))
    # What is hardly ever blank is a level, such as a rate, a valuation or the day of a load.
    filled = min(column.filled / max(column.removed, 1), column.kept_filled / max(column.kept, 1))
    is_level = filled >= _NEARLY_ALL and not (is_cash or is_state)
    if not stops and (is_level or not (column.new or held)):
        return None
    if is_amount:
        total = None if column.repeated or is_running else round(column.total, 2)
        kind = "recovery" if name_score(name, "recovery") > 0 else "flow"
        return Lost(name, kind, int(column.filled), total, column.example, stops)
    is_flag = len(codes) == 1 and codes["code"].iloc[0].lower() in values.SET
    return Lost(name, "flag" if is_flag else "other", int(column.new), None, column.example, stops)


@check(
    "unmoved-values",
    "ends",
    stops="If those rows hold 1% of a column, and twice as much as other rows",
    when=lambda run: run.command != "impact",
)
def unmoved_values(run: Run) -> Found:
    """Columns that are not named, and whose [values leave](amounts.md#columns-that-do-not-move) with the
    removed rows.

    There is one finding for the columns that stop the run, and one for the others.
    """
    columns, lost = run.config.columns, run.once(lost_columns)
    for stops in sorted({each.stops for each in lost}, reverse=True):
        its = [each for each in lost if each.stops == stops]
        lines = [_sentence(each, "recovery" in run.names) for each in its[:_SHOWN]]
        leave = ",".join([*columns.leave, *(each.column for each in its)])
        lines.append(f'If their values may go, give --leave "{leave}".')
        moves = [_move(each) for each in its]
        flags = [word for move in moves if move[0] == "--amount" for word in move]
        for flag, given in (("--carry-sum", columns.carry_sum), ("--carry-last", columns.carry_last)):
            flags += add_to_flag(flag, given, [name for its_flag, name in moves if its_flag == flag])
        yield Said(len(its), "\n".join(lines), stops=stops, flags=tuple(flags))


def _move(lost: Lost) -> tuple[str, str]:
    """Return the flag that moves a column. --carry-sum adds every row, and --amount learns if they repeat."""
    if lost.kind not in AMOUNT_KINDS:
        return "--carry-last", lost.column
    return ("--amount", f"{lost.column}={AUTO}") if lost.total is None else ("--carry-sum", lost.column)


def _sentence(lost: Lost, names_recovery: bool) -> str:
    total = "" if lost.total is None else f", which hold {lost.total:,.2f} in all"
    flag, value = _move(lost)
    remedy = f'To keep {"them" if lost.kind in AMOUNT_KINDS else "the last"}, give {flag} "{value}"'
    if lost.kind == "flag":
        remedy += ", or if it marks termination, --write-off or --settlement"
    elif lost.kind == "recovery" and not names_recovery:
        remedy += f', or --recovery "{lost.column}" to count them in a loss'
    return (
        f'Column "{lost.column}" does not move, so it loses {counted(lost.values, "value")} with the removed '
        f"rows{total}{such_as(lost.example)}. {remedy}."
    )
