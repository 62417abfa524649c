"""The first pass over a panel: a row of facts for each account, and their totals."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel, has_no_id
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.month_masks import MASK_MONTHS, distinct_months, repeated_months
from truend_spark.panel.reading import HALF_A_CENT, amount, written_off_amount
from truend_spark.panel.totals import says_total
from truend_spark.runtime.expressions import Aggregator, aliased, filtered, with_columns

NO_ID, TOO_LONG = "no account id", "too many rows"
HAS_BAD_VALUE, DUPLICATE = "unreadable value", "duplicate month"
WRITTEN_OFF_EARLY = "first_write_off > first_month AND first_write_off < last_month"
"""Whether rows follow a write-off. One on an account's first row is a date that stands on all rows."""


@dataclass(frozen=True)
class Totals:
    rows: int
    accounts: int
    invalid_rows: int
    invalid_accounts: int
    first_month: int
    """This and those below cover valid accounts alone."""
    last_month: int
    missing_months: int
    accounts_with_gaps: int
    missing_balances: int
    negative_balances: int
    tail_rows: int
    """At most this many rows lie after the anchors."""
    id_bytes: int
    named_total: int
    """Accounts whose id has a word such as "total"."""
    written_off_early: int
    faults: int
    """A bit for each of `Panel.parsed` that has an unreadable value."""
    is_quarterly: bool
    has_ids_once: bool
    """Whether each id stands on one row alone, and most rows have none, as in a report for people."""

    @property
    def months_per_row(self) -> int:
        return 3 if self.is_quarterly else 1


ODDITIES = ("accounts_with_gaps", "missing_months", "missing_balances", "negative_balances")
_OF_ALL = {
    "rows": "sum(stored_rows)",
    "accounts": "count(*)",
    "invalid_rows": "sum(stored_rows) FILTER (WHERE problem IS NOT NULL)",
    "invalid_accounts": "count(problem)",
    "id_bytes": "max(length(CAST(account AS string)))",
    "faults": "bit_or(faults)",
    "without_id": f"sum(stored_rows) FILTER (WHERE problem = '{NO_ID}')",
}
_OF_VALID = {
    "first_month": "min(first_month)",
    "last_month": "max(last_month)",
    "missing_months": "sum(missing_months)",
    "accounts_with_gaps": "count(nullif(missing_months, 0))",
    "missing_balances": "sum(unknowns)",
    "negative_balances": "sum(negatives)",
    "tail_rows": "sum(months_after_anchor)",
    "named_total": "sum(CAST(says_total AS int))",
    "written_off_early": f"count_if({WRITTEN_OFF_EARLY})",
    "doubtful": "sum(CAST(may_repeat AS int))",
    # A bit for each month of three in which a history starts or ends.
    "places": "bit_or(shiftleft(1, pmod(first_month, 3)) | shiftleft(1, pmod(last_month, 3)))",
    "longest": "max(last_month - first_month)",
    "fewest_missing_quarters": "min(missing_quarters)",
    "missing_quarters": "sum(missing_quarters)",
    "with_missing_quarters": "count(nullif(missing_quarters, 0))",
}
_TOTALS = _OF_ALL | {name: f"{sql} FILTER (WHERE problem IS NULL)" for name, sql in _OF_VALID.items()}


@dataclass(frozen=True)
class Ledger:
    """`accounts` has the columns of `tally`, and `problem`, which is null for a valid account."""

    panel: Panel
    rows: DataFrame
    """Those that were tallied: the panel's, perhaps with further columns."""
    accounts: DataFrame
    totals: Totals
    aggregator: Aggregator
    """Of `accounts`."""

    def joinable(self, table: DataFrame, accounts: int | None = None) -> DataFrame:
        """Prepare a table with a row for each account, or for so many `accounts`, to join with the rows."""
        count = self.totals.accounts if accounts is None else accounts
        return self.panel.engine.per_account(table, count, self.totals.id_bytes)

    @property
    def valid(self) -> DataFrame:
        return self.accounts.where(F.col("problem").isNull())

    @property
    def invalid(self) -> DataFrame:
        return self.accounts.where(F.col("problem").isNotNull())


def tally(panel: Panel, rows: DataFrame, is_anchor: Column, **more: Column) -> DataFrame:
    """A row per account. Every aggregate has a fixed width, which keeps Spark on its fast hash aggregate.

    `anchor` is the last month for which `is_anchor` holds, and each event column the last month with that
    event, as `stated` and `segmented` are with a status and a segment. `months` counts the distinct months
    modulo the width of a bit mask. `rows` counts those that decide, and `stored_rows` all of them.
    An account is `terminated` if it has a flag on any row, or a closed one as its last status. A write-off
    that was reversed in full is none.
    """
    facts = {
        "rows": F.count("*"),
        "first_month": F.min("month"),
        "last_month": F.max("month"),
        "anchor": filtered("max(month)", "is_anchor"),
        "months": distinct_months(),
        "faults": F.coalesce(filtered("bit_or(faults)", "faults != 0"), F.lit(0)),
        "unknowns": filtered("count(*)", "balance IS NULL"),
        "zeros": filtered("count(*)", "balance = 0"),
        "negatives": filtered("count(*)", "balance < 0"),
    }
    for event in panel.events:
        facts |= {event: filtered("max(month)", event), f"first_{event}": filtered("min(month)", event)}
    if panel.has("latest"):
        facts["stored_rows"] = F.sum("stands_for")
    if panel.has("status"):
        facts |= {"stated": filtered("max(month)", "closed IS NOT NULL"), "codes": F.bit_or("codes")}
    if panel.has("segment"):
        facts["segmented"] = filtered("max(month)", "segment IS NOT NULL")
    for name in map(amount, panel.roles.summed):
        facts |= {name: F.sum(name), f"{name}_size": F.sum(F.abs(name))}
    by_account = rows.withColumn("is_anchor", is_anchor).groupBy("account")
    accounts = by_account.agg(*aliased(facts | more))
    optional = *FLAGS, "closed", "first_write_off", "first_settlement", "first_closed", "stated", "codes"
    unnamed = [name for name in optional if name not in facts]
    accounts = with_columns(accounts, dict.fromkeys(unnamed, F.lit(None).cast("int")))
    if panel.roles.has_write_off_amounts:
        stands = F.abs(written_off_amount(panel.roles)) >= HALF_A_CENT
        accounts = accounts.withColumns(
            {name: F.when(stands, F.col(name)) for name in ("write_off", "first_write_off")}
        )
    derived = {
        "first_event": "least(first_write_off, first_settlement, first_closed)",
        "has_write_off": "write_off IS NOT NULL",
        "has_settlement": "settlement IS NOT NULL",
        "has_closed": "coalesce(closed = stated, false)",
        "stored_rows": "stored_rows" if panel.has("latest") else "rows",
        "missing_months": "last_month - first_month + 1 - rows",
        "missing_quarters": "(last_month - first_month) / 3 + 1 - rows",
        # Without an anchor the difference is null, which `least` passes over.
        "months_after_anchor": "least(last_month - anchor, rows)",
    }
    accounts = accounts.withColumns({name: F.expr(sql) for name, sql in derived.items()})
    return accounts.withColumn("terminated", F.expr("has_write_off OR has_settlement OR has_closed"))


def survey(
    panel: Panel,
    rows: DataFrame,
    is_anchor: Column,
    more: Mapping[str, Column],
    expected: Collection[str] = (),
    beside: Callable[[DataFrame], Sequence[DataFrame]] = lambda _: (),
) -> tuple[Ledger, list[pd.DataFrame]]:
    """Tally `rows`, which are the panel's with any further columns, and find the invalid accounts.

    One query works out the totals, the `expected` aggregates of the accounts, and the small tables that
    `beside` makes of them. Those tables are returned too.
    """
    engine, may_repeat = panel.engine, F.col("months") < F.col("rows")
    problem = (
        F.when(has_no_id(), NO_ID)
        .when(F.col("rows") > panel.config.input.max_account_rows, TOO_LONG)
        .when(F.col("faults") != 0, HAS_BAD_VALUE)
        .when(may_repeat & (F.col("last_month") - F.col("first_month") < MASK_MONTHS), DUPLICATE)
    )
    is_text = isinstance(panel.schema[panel.roles.at["account"]].dataType, T.StringType)
    is_total = says_total(F.col("account")) & F.lit(is_text)
    marks = {"problem": problem, "may_repeat": may_repeat, "says_total": is_total}
    accounts = engine.keep(tally(panel, rows, is_anchor, **more).withColumns(marks))
    aggregator = Aggregator(accounts, [*_TOTALS.values(), *expected])
    tables = aggregator.collect_with(*beside(accounts))
    ledger = Ledger(panel, rows, accounts, _totals(aggregator), aggregator)
    if not ledger.totals.rows:
        remedy = "No account matches --where." if panel.config.input.where else "Check the export."
        remedy = "All are later than --as-of." if panel.source.left_out["as_of"] else remedy
        raise DataError(f"The input has no rows. {remedy}")
    if not (doubtful := aggregator.values(_TOTALS)["doubtful"]):
        return ledger, tables
    # In a history longer than the mask, two months can share a bit. Only those accounts need a closer look.
    suspects = ledger.joinable(ledger.valid.where("may_repeat").select("account"), doubtful)
    repeated = repeated_months(rows.join(suspects, "account", "left_semi"))
    duplicates = repeated.select("account", F.lit(DUPLICATE).alias("late")).distinct()
    marked = ledger.accounts.join(duplicates, "account", "left")
    accounts = engine.keep(marked.withColumn("problem", F.coalesce("problem", "late")).drop("late"))
    aggregator = Aggregator(accounts, [*_TOTALS.values(), *expected])
    return Ledger(panel, rows, accounts, _totals(aggregator), aggregator), tables


def _totals(accounts: Aggregator) -> Totals:
    found: dict[str, Any] = {name: value or 0 for name, value in accounts.values(_TOTALS).items()}
    # Quarters all fall on the same month of three, and leave room for no more rows than that.
    has_one_place = found["places"].bit_count() == 1 and found["longest"] > 0
    found["is_quarterly"] = has_one_place and found["fewest_missing_quarters"] >= 0
    if found["is_quarterly"]:
        found["missing_months"] = 3 * int(found["missing_quarters"])
        found["accounts_with_gaps"] = found["with_missing_quarters"]
    found["has_ids_once"] = (
        not found["longest"] and 2 * found["without_id"] >= found["rows"] > found["without_id"]
    )
    return Totals(**{field.name: found[field.name] for field in fields(Totals)})
