"""The checks on the money that moves to the true ends, or leaves with the removed rows."""

from calendar import month_abbr
from collections.abc import Iterator
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.checks.runner import Found, Problem, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted
from truend_spark.findings import Finding, such_as
from truend_spark.habits import MONTHLY, REPEATED, TO_DATE, Habit, Reading
from truend_spark.panel.columns import CASH
from truend_spark.panel.ledger import WRITTEN_OFF_EARLY
from truend_spark.panel.reading import HALF_A_CENT, amount
from truend_spark.rules.book import Book
from truend_spark.runtime.expressions import accounts_where

_MEANINGS = {
    MONTHLY: "each month's own amount",
    TO_DATE: "a running total",
    REPEATED: "a repeat of the last amount",
}


@check("amount-kind", "ends", stops="If the book as a whole contradicts `--carry-sum` or the policy")
def amount_kinds(run: Run) -> Found:
    """Accounts whose rows speak for another [kind of amount](amounts.md) than their column was read as."""
    for at, reading in run.readings.items():
        if reading.rival:
            differs = f"treated AND abs(excess_{at}) > {HALF_A_CENT}"
            asked = question(
                "ends", excess=f"sum(excess_{at}) FILTER (WHERE {differs})", **accounts_where(differs)
            )
            yield asked(_other_reading).given(at=at, reading=reading)


def _other_reading(run: Run, at: int, reading: Reading, excess: float, count: int, example: object) -> Found:
    if not (count and reading.rival):
        return
    name = run.panel.schema[at].name
    own, rival = (f'--amount "{name}={each}"' for each in (reading.habit, reading.rival))
    taken, other = _meaning(reading.habit), _meaning(reading.rival)
    effect = f"{counted(count, 'account')}{such_as(example)}"
    if not reading.is_decided:
        yield Problem(
            f'The rows do not tell whether "{name}" holds {taken} or {other}. The sums that move to the true '
            f"ends differ by {abs(excess):,.2f}, in {effect}. Give {own} or {rival}."
        )
        return
    by = f", as {reading.stated_by} says" if reading.stated_by else ", as most accounts show"
    is_frozen = reading.stated_by == "the policy" and run.config.method.rule == "dormancy"
    is_frozen &= at in run.panel.roles.of(*CASH)
    said = (
        f'Column "{name}" was read as {taken}{by}, but it looks like {other} in {effect}. If it is, their '
        f"true ends get {abs(excess):,.2f} too {'much' if excess * reading.habit.sign > 0 else 'little'}, "
        f"so {'make a new policy with' if is_frozen else 'give'} {rival}."
    )
    flags = () if is_frozen else ("--amount", f"{name}={reading.rival}")
    yield Said(count, said, flags=flags, stops=reading.is_contradicted and reading.stated_by != "--amount")


def _meaning(habit: Habit) -> str:
    if habit.kind == TO_DATE and habit.restarts:
        return f"a total that restarts in {'/'.join(month_abbr[month] for month in habit.restarts)}"
    return _MEANINGS[habit.kind]


def undecided_kinds(book: Book) -> Iterator[Finding]:
    """Return what `truend check` says of a column that may stop a run."""
    for at, reading in book.readings.items():
        if reading.rival and not reading.is_decided:
            name = book.panel.schema[at].name
            said = (
                f'The rows do not tell how "{name}" keeps its amounts. A run stops if that changes a sum. '
                f'Give --amount "{name}={reading.habit}" or --amount "{name}={reading.rival}".'
            )
            yield Finding("amount-kind", 1, said)


@check("superseded-values", "ends")
def superseded_values(run: Run) -> Found:
    """Removed rows with an event or an amount that a later row replaced, under `--latest`."""
    if "latest" in run.names and not run.panel.roles.has_snapshots:
        yield _superseded_values


def _superseded_rows(run: Run) -> DataFrame:
    panel, month = run.panel, Window.partitionBy("account", "month")

    def is_lost(name: str) -> Column:
        value = F.coalesce(F.col(name).cast("double"), F.lit(0.0))
        return (value != 0) & (value != F.max(F.when(F.col("is_latest"), value)).over(month))

    loses_any = reduce(or_, map(is_lost, [*panel.events, *map(amount, panel.roles.summed)]), F.lit(False))
    removed = run.endings.rows.where("is_removed")
    restated = removed.where("NOT is_latest").select("account", "month").distinct()
    removed = removed.join(restated, ["account", "month"])
    return removed.withColumn("is_lost", loses_any).where("is_lost AND is_counted")


@question(_superseded_rows, count="count(*)", example="min(account)")
def _superseded_values(run: Run, count: int, example: object) -> Found:
    if count:
        latest = run.names["latest"]
        said = (
            f"{counted(count, 'removed row')} with an event or an amount that a row with a later "
            f'"{latest}" replaced{such_as(example)}. Such values are taken as corrected, and do not move to '
            "the true end. If the rows are snapshots within a month, each with its own cash, give "
            f'--period "{latest}" too.'
        )
        yield Said(count, said)


@check(
    "rows-after-write-off",
    "ends",
    cleared=f"count_if(treated AND true_end <= first_write_off AND {WRITTEN_OFF_EARLY})",
)
def after_write_off(run: Run, cleared: int) -> Found:
    """Rows that follow a write-off, and stay in the panel since their balances are real."""
    if run.totals.written_off_early > cleared:
        yield _rows_that_stay


def _kept_after_write_off(run: Run) -> DataFrame:
    accounts = run.ends.table.where(WRITTEN_OFF_EARLY)
    return accounts.withColumn("kept", F.col("end") - F.col("first_write_off")).where("kept > 0")


@question(_kept_after_write_off, months="sum(kept)", count="count(*)", example="min(account)")
def _rows_that_stay(run: Run, months: int, count: int, example: object) -> Found:
    rows = months // run.totals.months_per_row
    bound = "Up to " if run.totals.missing_months else ""
    said = (
        f"{bound}{counted(rows, 'row')} after a write-off stayed, in {counted(count, 'account')}"
        f"{such_as(example)}, since the rule does not take their balances for dead. A model will count them "
        "as exposure. To end such an account at its write-off, give --overrides, with --accept "
        "overrides-remove-life."
    )
    yield Said(rows, said)
