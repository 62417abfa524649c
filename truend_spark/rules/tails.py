"""The one pass that reads the rows that the rules need, in the few columns that they need.

Most accounts are read only from the earliest row that the paper's measures can reach. Those that may end
asleep, and two samples, are read from their first row.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.buckets import Buckets, Kernel
from truend_spark.panel.canonical import NO_SEGMENT, Panel
from truend_spark.panel.columns import CASH
from truend_spark.panel.ledger import Ledger
from truend_spark.panel.outcomes import OPEN, WRITTEN_OFF, with_outcomes
from truend_spark.panel.reading import amount
from truend_spark.rules.blocks import BLOCK_MONTHS, LABELS, slots
from truend_spark.rules.controls import nominal
from truend_spark.rules.scope import in_scope, tells_termination
from truend_spark.runtime.expressions import aliased, filtered, one_in
from truend_spark.settings import Method

_PARTS = _RECENT, WHOLE, SAMPLE, _AMOUNT_SAMPLE = "is_recent", "is_whole", "in_sample", "in_amount_sample"
"""The columns that say which kernels a row is for."""
_SAMPLE_ACCOUNTS = 20_000
_AMOUNT_ACCOUNTS, _FEWEST_PER_AMOUNT = 2_000, 200
"""The accounts from which the amount columns are learned: in all, and at least for each column."""


@dataclass(frozen=True)
class Tails:
    """Blocks of rows as `threshold.kernel.measure_spans` describes them, ready for kernels."""

    ledger: Ledger
    buckets: Buckets
    recent_rows: int
    """At most so many rows are recent."""

    def labels(self, fields: str, names: Collection[str] = LABELS) -> str:
        """Return the schema of a kernel that passes on each account's labels, followed by these fields."""
        kinds = (f"{name} {kind}" for name, kind in self.buckets.rows.dtypes if name in names)
        return ", ".join([*kinds, fields])

    def on_recent_rows(self, kernel: Kernel, fields: str) -> DataFrame:
        """Run a kernel on the rows that M2's window can reach."""
        unused = *_PARTS, *self._amounts, "written_off", "closure", *slots(*CASH)
        return self.buckets.apply(kernel, self.labels(fields), self.recent_rows, _RECENT, unused)

    def on_histories(self, kernel: Kernel, schema: str, part: str = WHOLE) -> DataFrame:
        """Run a kernel on the histories that were read `WHOLE`, or on those of the `SAMPLE`.

        They also say whether the account was `written_off`, and the month of its `closure`.
        """
        size = self.ledger.totals.rows // (sample_ratio(self.ledger) if part == SAMPLE else 1)
        unused = *_PARTS, *self._amounts, "rows", *slots("value", "control", "ratio")
        return self.buckets.apply(kernel, schema, size, part, unused)

    def on_amount_sample(self, kernel: Kernel, schema: str) -> DataFrame:
        """Run a kernel once, on histories that have an `amount_<position>` and one row in each block."""
        return self.buckets.apply(kernel, schema, 1, _AMOUNT_SAMPLE)

    @property
    def _amounts(self) -> list[str]:
        return list(map(amount, self.ledger.panel.roles.summed))


def sample_ratio(ledger: Ledger) -> int:
    """Return N, where one account in N is sampled. That gives about 20,000, or all of a smaller book."""
    return max(round((ledger.totals.accounts - ledger.totals.invalid_accounts) / _SAMPLE_ACCOUNTS), 1)


def in_sample(ledger: Ledger) -> Column:
    return one_in(sample_ratio(ledger))


def accounts_with_amounts(panel: Panel) -> dict[str, str]:
    """Return conditions on the ledger, one for each summed column, each with the aggregate that counts it."""
    conditions = (f"{amount(at)}_size > 0" for at in panel.roles.summed)
    return {condition: f"count_if({condition})" for condition in conditions}


def _in_amount_sample(ledger: Ledger) -> Column:
    """Pick, for each summed column, some of the accounts that have an amount in it."""
    counts = ledger.aggregator.values(accounts_with_amounts(ledger.panel))
    share = max(_AMOUNT_ACCOUNTS // len(counts), _FEWEST_PER_AMOUNT)
    picks = (F.expr(has_amount) & one_in(count // share + 1) for has_amount, count in counts.items())
    return F.coalesce(reduce(or_, picks), F.lit(False))


def window_of(method: Method, tau: int) -> int:
    """Return the rows whose mean is M2. The authors' R code takes one more than their paper."""
    return tau + (method.convention == "r")


def read_tails(
    ledger: Ledger,
    measured: Column | None,
    whole: Column | None = None,
    *,
    tau: int = 0,
    with_samples: bool = False,
) -> Tails:
    """Read the `measured` accounts' recent rows, and all rows of the `whole` ones.

    Both are conditions on the ledger. `tau` replaces that of the settings. Tails `with_samples` are kept.
    """
    panel, totals, method = ledger.panel, ledger.totals, ledger.panel.config.method
    window = window_of(method, tau or method.tau)
    earliest_end = F.col("anchor") + (F.col("anchor") < F.col("last_month")).cast("int")
    # The window counts rows. Reaching further back by every missing month is sure to cover it.
    since = F.greatest(earliest_end - window + 1 - F.col("missing_months"), F.col("first_month")).cast("int")
    facts, values = {}, ["balance", "age", "active", "ratio"]
    if panel.has("segment"):
        # The row that names the segment must be among them.
        since, facts["segmented"] = F.least(since, F.col("segmented")), F.col("segmented")
    if not panel.has("age"):
        facts["rows"] = F.col("rows").cast("int")
    if tells_termination(panel.config):
        facts["in_scope"] = in_scope(ledger)
    # Otherwise these only repeat the balance.
    values += ["control"] if method.control == "ratio" or method.small_negatives else []
    values += ["value"] if "factor" in ledger.rows.columns else []

    parts = {} if whole is None else {WHOLE: whole}
    amounts = list(map(amount, panel.roles.summed)) if with_samples else []
    parts |= {SAMPLE: in_sample(ledger)} if with_samples and parts else {}
    parts |= {_AMOUNT_SAMPLE: _in_amount_sample(ledger)} if amounts else {}
    if parts:
        facts["written_off"] = F.col("outcome") == WRITTEN_OFF
        facts["closure"] = F.when(F.col("outcome") != OPEN, F.coalesce("event", "history_end"))
        values += CASH
    after_the_end = F.col("last_month") + 1
    since = after_the_end if measured is None else F.when(measured, since).otherwise(after_the_end)
    first = F.when(reduce(or_, parts.values(), F.lit(False)), F.col("first_month")).otherwise(since)
    facts |= parts | {"since": since, "cutoff": panel.cutoff(first)}
    accounts = with_outcomes(ledger).where(first < after_the_end).select("account", *aliased(facts))

    joined = ledger.rows.join(ledger.joinable(accounts), "account")
    changes = {"balance": nominal(method), _RECENT: F.col("month") >= F.col("since")}
    if panel.has("segment"):
        changes["segment"] = F.when(F.col("segmented").isNull(), NO_SEGMENT).otherwise(F.col("segment"))
    own = "own_{}" if panel.roles.has_snapshots else "{}"
    changes |= {name: F.when(F.col(_AMOUNT_SAMPLE), F.col(own.format(name))) for name in amounts}
    rows = panel.rows_where(joined, panel.reaches(F.col("cutoff"))).withColumns(changes)

    most = totals.tail_rows + window * totals.accounts + totals.missing_months
    recent_rows = totals.rows if totals.is_quarterly else min(most, totals.rows)
    blocks = _blocks(rows, values, amounts, panel.engine.prefers_packed_rows)
    size = recent_rows if whole is None else totals.rows
    return Tails(ledger, panel.engine.buckets(blocks, size, keep=with_samples and bool(parts)), recent_rows)


def _blocks(rows: DataFrame, values: list[str], amounts: list[str], packing_pays: bool) -> DataFrame:
    """Put eight months in one row where that pays. Elsewhere each row is a block of its own."""
    keys = [name for name in ("account", "segment") if name in rows.columns]
    facts = [*_PARTS, "rows", "in_scope", "written_off", "closure", *amounts]
    facts = [name for name in facts if name in rows.columns]
    values = [name for name in values if name in rows.columns]
    if not packing_pays:
        cells = [F.col(name).alias(slots(name)[0]) for name in values]
        return rows.select(*keys, *facts, F.col("month").alias("start"), *cells)
    rows = rows.withColumn("slot", (F.col("month") - F.col("since")).bitwiseAND(BLOCK_MONTHS - 1))
    cells = [
        filtered(f"max({name})", f"slot = {index}").alias(column)
        for name in values
        for index, column in enumerate(slots(name))
    ]
    # The amounts have no slots, so each row that has them stays alone.
    alone = [F.when(F.col(_AMOUNT_SAMPLE), F.col("month")).alias("alone")] if amounts else []
    # As a key, text keeps Spark on its fast hash aggregate. A change of segment merely splits a block.
    blocks = rows.groupBy(*keys, *alone, (F.col("month") - F.col("slot")).alias("start"))
    present = F.bit_or(F.expr("shiftleft(1, slot)")).alias("present")
    return blocks.agg(present, *(F.max(name).alias(name) for name in facts), *cells).drop("alone")
