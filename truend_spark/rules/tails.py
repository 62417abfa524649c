"""The one pass that reads the ends of the histories, in the few columns that the rules need.

The measures, the dormancy rule, the checks on the ends and the report's examples all start from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from types import ModuleType

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Work
from truend_spark.panel.canonical import NO_SEGMENT
from truend_spark.panel.columns import CASH
from truend_spark.panel.outcomes import OPEN, WRITTEN_OFF, with_outcomes
from truend_spark.panel.reading import amount
from truend_spark.rules import blocks as unpacking
from truend_spark.rules.blocks import BLOCK_MONTHS, LABELS, slots
from truend_spark.rules.checked import CheckedPanel, accounts_with_amounts
from truend_spark.rules.controls import nominal
from truend_spark.rules.scope import in_scope
from truend_spark.runtime.expressions import aliased, filtered, with_columns
from truend_spark.settings import Method

_SAMPLE = 20_000
_LESSONS, _FEWEST_LESSONS = 2_000, 200
"""The accounts from which the amount columns are learned: in all, and at least for each column."""


@dataclass(frozen=True)
class Tails:
    checked: CheckedPanel
    blocks: DataFrame
    """As `threshold.kernel.measure_spans` describes them. `since` is the first month that it needs.

    Whole histories also say whether the account was `written_off`, and the month of its `closure`.
    """
    is_picked: bool
    """Whether only some accounts were read."""

    def kept(self) -> "Tails":
        return replace(self, blocks=self.checked.engine.keep(self.blocks))

    def recent(self) -> DataFrame:
        """Return the blocks that M2's window can reach, with the balances that M1 and M2 average."""
        months = BLOCK_MONTHS if "present" in self.blocks.columns else 1
        pairs = zip(slots("balance"), slots("value"), strict=True)
        restated = {balance: F.col(value) for balance, value in pairs if value in self.blocks.columns}
        blocks = with_columns(self.blocks.where(F.col("start") + months > F.col("since")), restated)
        return blocks.drop("since", "written_off", "closure", *self._of_lessons(), *slots("value", *CASH))

    def histories(self) -> DataFrame:
        """Return the blocks in the money of their day. Only use those of accounts that were read whole."""
        return self.blocks.drop("since", "rows", *self._of_lessons(), *slots("value", "control", "ratio"))

    def histories_of(self, accounts: Column) -> DataFrame:
        """Return the histories of the accounts that meet a condition on the ledger."""
        chosen = self.checked.ledger.valid.where(accounts).select("account")
        return self.histories().join(self.checked.joinable(chosen, self.checked.accounts), "account")

    def lessons(self) -> DataFrame:
        """Return the histories from which the amount columns are learned, in blocks of one row."""
        return self.blocks.where(F.col("lesson").isNotNull())

    def _of_lessons(self) -> list[str]:
        return ["lesson", *map(amount, self.checked.panel.roles.summed)]


def one_in(checked: CheckedPanel) -> int:
    return max(round(checked.accounts / _SAMPLE), 1)


def sampled(checked: CheckedPanel) -> Column:
    """Pick about 20,000 accounts, by a hash of their ids; or all of a smaller book."""
    return F.pmod(F.xxhash64(F.col("account").cast("string")), F.lit(one_in(checked))) == 0


def _is_lesson(checked: CheckedPanel) -> Column:
    """Pick by a hash, for each summed column, some of the accounts that have an amount in it."""
    counts = checked.ledger.aggregator.values(accounts_with_amounts(checked.panel))
    share, lot = max(_LESSONS // len(counts), _FEWEST_LESSONS), F.xxhash64(F.col("account").cast("string"))
    picks = (F.expr(has) & (F.pmod(lot, F.lit(count // share + 1)) == 0) for has, count in counts.items())
    return F.coalesce(reduce(or_, picks), F.lit(False))


def window_of(method: Method, tau: int) -> int:
    """Return the rows whose mean is M2. The authors' R code takes one more than their paper."""
    return tau + (method.convention == "r")


def read_tails(
    checked: CheckedPanel, whole: Column | None = None, only: Column | None = None, tau: int = 0
) -> Tails:
    """Read the valid accounts from the earliest row that M2 can average, under the settings' or this `tau`.

    The two conditions are on the ledger. `only` picks the accounts to measure, and `whole` those to read
    from their first row, whether they are measured or not. Until the panel's amount columns have been
    learned, some further accounts are read whole for that: see `Tails.lessons`.
    """
    panel, method = checked.panel, checked.config.method
    earliest_end = F.col("anchor") + (F.col("anchor") < F.col("last_month")).cast("int")
    # The window counts rows. Reaching further back by every missing month is sure to cover it.
    reach = window_of(method, tau or method.tau) - 1 + F.col("missing_months")
    since = F.greatest(earliest_end - reach, F.col("first_month")).cast("int")
    facts, values = {}, ["balance", "age", "active", "ratio"]
    if panel.has("segment"):
        # The row that names the segment must be among them.
        since, facts["segmented"] = F.least(since, F.col("segmented")), F.col("segmented")
    if not panel.has("age"):
        facts["rows"] = F.col("rows").cast("int")
    if (scope := in_scope(checked)) is not None:
        facts["in_scope"] = scope
    if checked.has_unread_amounts:
        facts["is_lesson"] = _is_lesson(checked)
        whole = facts["is_lesson"] if whole is None else whole | facts["is_lesson"]
    if whole is not None:
        facts["written_off"] = F.col("outcome") == WRITTEN_OFF
        facts["closure"] = F.when(F.col("outcome") != OPEN, F.coalesce("event", "last_month"))
        values += CASH
    # Otherwise these only repeat the balance.
    values += ["control"] if method.control == "ratio" or method.small_negatives else []
    values += ["value"] if checked.prices else []

    chosen, whole = with_outcomes(panel, checked.ledger), F.lit(False) if whole is None else whole
    if only is not None:
        chosen = chosen.where(only | whole)
        since = F.when(only, since).otherwise(F.col("last_month") + BLOCK_MONTHS)  # No block reaches that.
    facts |= {"since": since, "cutoff": panel.cutoff(F.when(whole, F.col("first_month")).otherwise(since))}
    accounts = chosen.select("account", *aliased(facts))
    joined = checked.rows.join(checked.joinable(accounts, checked.accounts), "account", "inner")
    rows = panel.rows_from(joined, F.col("cutoff")).withColumn("balance", nominal(method))
    if panel.has("segment"):
        rows = rows.withColumn(
            "segment", F.when(F.col("segmented").isNull(), NO_SEGMENT).otherwise(F.col("segment"))
        )
    amounts = list(map(amount, panel.roles.summed)) if checked.has_unread_amounts else []
    if amounts:
        own = {name: f"own_{name}" if panel.roles.has_snapshots else name for name in amounts} | {
            "lesson": "month"
        }
        rows = rows.withColumns({name: F.when(F.col("is_lesson"), F.col(its)) for name, its in own.items()})
    return Tails(
        checked, _packed(rows, values, amounts, checked.engine.prefers_packed_rows), only is not None
    )


def read_whole(checked: CheckedPanel, accounts: Column) -> Tails:
    """Read the whole histories of the accounts that meet a condition on the ledger, and no others."""
    return read_tails(checked, accounts, accounts)


def read_sample(checked: CheckedPanel) -> Tails:
    return read_whole(checked, sampled(checked))


def _packed(rows: DataFrame, values: list[str], amounts: list[str], pays: bool) -> DataFrame:
    """Put eight months in one row where that `pays`. Elsewhere each row is a block of its own."""
    keys = [name for name in ("account", "segment", "lesson") if name in rows.columns]
    facts = ["since", "rows", "in_scope", "written_off", "closure", *amounts]
    facts = [name for name in facts if name in rows.columns]
    values = [name for name in values if name in rows.columns]
    if not pays:
        cells = [F.col(name).alias(slots(name)[0]) for name in values]
        return rows.select(*keys, *facts, F.col("month").alias("start"), *cells)
    rows = rows.withColumn("slot", (F.col("month") - F.col("since")).bitwiseAND(BLOCK_MONTHS - 1))
    cells = [
        filtered(f"max({name})", f"slot = {index}").alias(column)
        for name in values
        for index, column in enumerate(slots(name))
    ]
    # As a key, text keeps Spark on its fast hash aggregate. A change of segment merely splits a block.
    return rows.groupBy(*keys, (F.col("month") - F.col("slot")).alias("start")).agg(
        F.bit_or(F.expr("shiftleft(1, slot)")).alias("present"), *(F.max(n).alias(n) for n in facts), *cells
    )


def with_labels(blocks: DataFrame, fields: str) -> str:
    """Return the schema of a kernel that passes on each account's labels, followed by these fields."""
    return ", ".join([*(f"{name} {kind}" for name, kind in blocks.dtypes if name in LABELS), fields])


def in_buckets(
    checked: CheckedPanel,
    blocks: DataFrame,
    rows: int,
    work: Work,
    modules: Sequence[ModuleType],
    schema: str,
) -> DataFrame:
    """Run a kernel on buckets of whole accounts, which have at most about `rows` rows in all.

    Its `modules` travel with the tasks, so that executors need not have them.
    """
    checked.engine.ship([unpacking, *modules])
    buckets = -(-rows // checked.config.spark.bucket_rows)
    bucketed = blocks.withColumn("bucket", F.pmod(F.xxhash64("account"), F.lit(buckets)).cast("int"))
    return checked.engine.by_bucket(bucketed, work, schema, buckets)
