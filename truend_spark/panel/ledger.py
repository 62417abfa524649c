"""The first pass over a panel: a row of facts for each account, with every check on the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel, has_no_id
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.reading import amount
from truend_spark.panel.totals import says_total
from truend_spark.runtime.expressions import filtered

NO_ID, TOO_LONG, HAS_BAD_VALUE, DUPLICATE = (
    "no account id",
    "too many rows",
    "unreadable value",
    "duplicate month",
)

_MANY_ACCOUNTS, _MANY_SHARE = 10, 0.1
_MASK_WORDS = 4
_MASK_MONTHS = 64 * _MASK_WORDS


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
    only_debt: int
    """Accounts that have a positive balance, and no negative one."""
    only_credit: int
    any_credit: int
    codes: int
    """A bit for each value of --closed that occurs."""
    write_off_accounts: int
    settlement_accounts: int
    ever_closed: int
    reopened: int
    """Accounts whose last status is open, though an earlier one was closed."""
    named_total: int
    """Accounts whose id has a word such as "total"."""
    is_quarterly: bool


@dataclass(frozen=True)
class Ledger:
    """`accounts` has the columns of `tally`, and `problem`, which is null for a valid account."""

    accounts: DataFrame
    totals: Totals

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
    """
    word = f"shiftright(month, 6) & {_MASK_WORDS - 1}"
    masks = [filtered("bit_or(shiftleft(1L, month))", f"{word} = {index}") for index in range(_MASK_WORDS)]
    facts = {
        "rows": F.count("*"),
        "first_month": F.min("month"),
        "last_month": F.max("month"),
        "anchor": filtered("max(month)", "is_anchor"),
        "months": reduce(add, (F.coalesce(F.bit_count(mask), F.lit(0)) for mask in masks)),
        "faults": F.coalesce(filtered("bit_or(faults)", "faults != 0"), F.lit(0)),
        "unknowns": filtered("count(*)", "balance IS NULL"),
        "zeros": filtered("count(*)", "balance = 0"),
        "negatives": filtered("count(*)", "balance < 0"),
    }
    if events := panel.events:
        facts |= {event: filtered("max(month)", event) for event in events}
        facts["first_event"] = filtered("min(month)", " OR ".join(events))
    if panel.has("latest"):
        facts["stored_rows"] = F.sum("stands_for")
    if panel.has("status"):
        facts |= {"stated": filtered("max(month)", "closed IS NOT NULL"), "codes": F.bit_or("codes")}
    if panel.has("segment"):
        facts["segmented"] = filtered("max(month)", "segment IS NOT NULL")
    for name in map(amount, panel.roles.summed):
        facts |= {name: F.sum(name), f"{name}_size": F.sum(F.abs(name))}
    by_account = rows.withColumn("is_anchor", is_anchor).groupBy("account")
    accounts = by_account.agg(*(fact.alias(name) for name, fact in (facts | more).items()))
    return accounts if panel.has("latest") else accounts.withColumn("stored_rows", F.col("rows"))


def survey(engine: Engine, panel: Panel, rows: DataFrame, is_anchor: Column, **more: Column) -> Ledger:
    """Tally `rows`, which are the panel's with any further columns, and find the invalid accounts."""
    is_long = F.col("last_month") - F.col("first_month") >= _MASK_MONTHS
    collides = F.col("months") < F.col("rows")
    problem = (
        F.when(has_no_id(), NO_ID)
        .when(F.col("rows") > panel.config.input.max_account_rows, TOO_LONG)
        .when(F.col("faults") != 0, HAS_BAD_VALUE)
        .when(collides & ~is_long, DUPLICATE)
    )
    accounts = engine.keep(tally(panel, rows, is_anchor, **more).withColumn("problem", problem))
    # In a history longer than the mask, two months can share a bit. Only those accounts need a closer look.
    is_doubtful = F.col("problem").isNull() & collides
    totals, doubtful = _totals(panel, accounts, is_doubtful)
    if not totals.rows:
        remedy = "No account matches --where." if panel.config.input.where else "Check the export."
        raise DataError(f"The input has no rows. {remedy}")
    if doubtful:
        suspects = engine.per_account(
            accounts.where(is_doubtful).select("account"), doubtful, totals.id_bytes
        )
        repeated = repeated_months(rows.join(suspects, "account", "left_semi"))
        marked = accounts.join(
            repeated.select("account", F.lit(DUPLICATE).alias("late")).distinct(), "account", "left"
        )
        accounts = engine.keep(marked.withColumn("problem", F.coalesce("problem", "late")).drop("late"))
        totals, _ = _totals(panel, accounts, F.lit(False))
    return Ledger(accounts, totals)


def terminal_events(columns: list[str]) -> dict[str, Column]:
    """Whether a tallied account has each terminal event: a flag on any row, or closed as its last status."""
    found = {flag: F.col(flag).isNotNull() for flag in FLAGS if flag in columns}
    if "closed" in columns:
        found["closed"] = F.coalesce(F.col("closed") == F.col("stated"), F.lit(False))
    return found


def are_many(accounts: int, among: int) -> bool:
    return accounts >= max(_MANY_ACCOUNTS, _MANY_SHARE * among)


def repeated_months(rows: DataFrame) -> DataFrame:
    counts = rows.where(F.col("month").isNotNull()).groupBy("account", "month").count()
    return counts.where(F.col("count") > 1)


def missing_months() -> Column:
    return F.col("last_month") - F.col("first_month") + 1 - F.col("rows")


def months_after_anchor() -> Column:
    """At least the number of rows after an account's anchor."""
    # Without an anchor the difference is null, which `least` passes over.
    return F.least(F.col("last_month") - F.col("anchor"), F.col("rows"))


def _totals(panel: Panel, accounts: DataFrame, is_doubtful: Column) -> tuple[Totals, int]:
    is_valid = F.col("problem").isNull()

    def valid(value: Column) -> Column:
        return F.when(is_valid, value)

    has_debt = F.col("rows") > F.col("zeros") + F.col("negatives") + F.col("unknowns")
    has_credit = F.col("negatives") > 0
    span, place = F.col("last_month") - F.col("first_month"), valid(F.pmod("first_month", F.lit(3)))
    quarters_missing = span / 3 + 1 - F.col("rows")
    optional = dict.fromkeys(("codes", "ever_closed", "reopened", "named_total"), F.lit(0))
    optional |= {f"{role}_accounts": F.count(role) if panel.has(role) else F.lit(0) for role in FLAGS}
    if panel.has("status"):
        optional["codes"] = F.bit_or("codes")
        optional["ever_closed"] = F.count("closed")
        optional["reopened"] = F.count(F.when(F.col("closed") < F.col("stated"), 1))
    if isinstance(panel.schema[panel.roles.at["account"]].dataType, T.StringType):
        optional["named_total"] = F.count(F.when(is_valid & says_total(F.col("account")), 1))
    row = accounts.agg(
        F.sum("stored_rows").alias("rows"),
        F.count("*").alias("accounts"),
        F.sum(F.when(~is_valid, F.col("stored_rows"))).alias("invalid_rows"),
        F.count("problem").alias("invalid_accounts"),
        F.min(valid(F.col("first_month"))).alias("first_month"),
        F.max(valid(F.col("last_month"))).alias("last_month"),
        F.sum(valid(missing_months())).alias("missing_months"),
        F.count(F.when(is_valid & (missing_months() > 0), 1)).alias("accounts_with_gaps"),
        F.sum(valid(F.col("unknowns"))).alias("missing_balances"),
        F.sum(valid(F.col("negatives"))).alias("negative_balances"),
        F.sum(valid(months_after_anchor())).alias("tail_rows"),
        F.max(F.length(F.col("account").cast("string"))).alias("id_bytes"),
        F.count(F.when(is_valid & has_debt & ~has_credit, 1)).alias("only_debt"),
        F.count(F.when(is_valid & ~has_debt & has_credit, 1)).alias("only_credit"),
        F.count(F.when(is_valid & has_credit, 1)).alias("any_credit"),
        *(fact.alias(name) for name, fact in optional.items()),
        # Quarters all fall on the same month of three, and leave room for no more rows than that.
        (
            (F.min(place) == F.max(place))
            & F.min(valid((span % 3 == 0) & (quarters_missing >= 0)))
            & (F.max(valid(span)) > 0)
        ).alias("is_quarterly"),
        F.sum(valid(quarters_missing)).cast("long").alias("missing_quarters"),
        F.count(F.when(is_valid & (quarters_missing > 0), 1)).alias("with_missing_quarters"),
        F.count(F.when(is_doubtful, 1)).alias("doubtful"),
    ).collect()[0]
    found: dict[str, Any] = {name: value or 0 for name, value in row.asDict().items()}
    doubtful, quarters, with_gaps = map(found.pop, ("doubtful", "missing_quarters", "with_missing_quarters"))
    if found["is_quarterly"]:
        found |= {"missing_months": 3 * quarters, "accounts_with_gaps": with_gaps}
    return Totals(**found), doubtful
