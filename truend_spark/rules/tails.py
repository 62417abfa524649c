"""The rows of each account that can reach a result, packed for their way to pandas."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.panel.canonical import NO_SEGMENT
from truend_spark.panel.ledger import missing_months
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.controls import nominal
from truend_spark.rules.threshold.kernel import BLOCK_MONTHS, slots
from truend_spark.runtime.expressions import filtered


def tail_blocks(checked: CheckedPanel, window: int, scope: Column | None, only: Column | None) -> DataFrame:
    """The tails in the blocks that `kernel.measure_spans` reads."""
    method = checked.config.method
    earliest_end = F.col("anchor") + (F.col("anchor") < F.col("last_month")).cast("int")
    # The window counts rows. Reaching further back by every missing month is sure to cover it.
    since = F.greatest(earliest_end - (window - 1) - missing_months(), F.col("first_month")).cast("int")
    # Otherwise the control only repeats the balance.
    values = ["ratio", *(["control"] if method.control == "ratio" or method.small_negatives else [])]
    rows = _rows_since(checked, since, only, {} if scope is None else {"in_scope": scope})
    return _packed(checked.engine, rows, F.col("value"), values)


def history_blocks(checked: CheckedPanel, scope: Column | None, only: Column) -> DataFrame:
    """Whole histories in such blocks, in the money of their day, with `receipt` and `written_off`."""
    facts = {
        "written_off": F.col("write_off").isNotNull() if checked.panel.has("write_off") else F.lit(False)
    }
    rows = _rows_since(
        checked, F.col("first_month"), only, facts | ({} if scope is None else {"in_scope": scope})
    )
    return _packed(checked.engine, rows, nominal(checked.config.method), ["receipt"])


def _packed(engine: Engine, rows: DataFrame, balance: Column, more: list[str]) -> DataFrame:
    """Put eight months in one row where that pays. Elsewhere each row is a block of its own."""
    slot = (F.col("month") - F.col("since")).bitwiseAND(BLOCK_MONTHS - 1)
    rows = rows.withColumns({"balance": balance, "slot": slot})
    if not engine.prefers_packed_rows:
        names = [name for name in ("balance", "age", "active", *more) if name in rows.columns]
        facts = [
            F.col(n) for n in ("account", "segment", "rows", "in_scope", "written_off") if n in rows.columns
        ]
        return rows.select(
            *facts, F.col("month").alias("start"), *(F.col(n).alias(slots(n)[0]) for n in names)
        )
    values = [
        filtered(f"max({name})", f"slot = {index}").alias(column)
        for name in ("balance", "age", "active", *more)
        if name in rows.columns
        for index, column in enumerate(slots(name))
    ]
    facts = [F.max(name).alias(name) for name in ("rows", "in_scope", "written_off") if name in rows.columns]
    # As a key, text keeps Spark on its fast hash aggregate. A change of segment merely splits a block.
    keys = [name for name in ("account", "segment") if name in rows.columns]
    return rows.groupBy(*keys, (F.col("month") - F.col("slot")).alias("start")).agg(
        F.bit_or(F.expr("shiftleft(1, slot)")).alias("present"), *facts, *values
    )


def _rows_since(
    checked: CheckedPanel, since: Column, only: Column | None, facts: dict[str, Column]
) -> DataFrame:
    """The arguments are on the ledger's columns."""
    panel, ledger = checked.panel, checked.ledger
    if panel.has("segment"):
        # The row that names the segment must be among them.
        since, facts = F.least(since, F.col("segmented")), facts | {"segmented": F.col("segmented")}
    facts = facts | {"since": since, "cutoff": panel.cutoff(since)}
    facts |= {} if panel.has("age") else {"rows": F.col("rows").cast("int")}
    chosen = ledger.valid if only is None else ledger.valid.where(only)
    accounts = chosen.select("account", *(fact.alias(name) for name, fact in facts.items()))
    joined = checked.rows.join(checked.joinable(accounts, checked.accounts), "account", "inner")
    rows = panel.rows_from(joined, F.col("cutoff"))
    if panel.has("segment"):
        rows = rows.withColumn(
            "segment", F.when(F.col("segmented").isNull(), NO_SEGMENT).otherwise(F.col("segment"))
        )
    return rows
