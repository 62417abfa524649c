"""Default spells: stretches of consecutive rows in default, which end in write-off, cure or censoring."""

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from truend_spark.panel.canonical import Panel
from truend_spark.panel.outcomes import CLOSED, WRITTEN_OFF, default_condition, probation

WRITE_OFF, CURE, CENSORED = "write_off", "cure", "censored"

_KEYS = ["panel", "account"]


def find_spells(panel: Panel, rows: DataFrame) -> DataFrame:
    """Return a row per spell, with its `start`, `end`, `entry`, `duration`, `outcome` and `exposure`.

    `rows` are canonical, with `panel` and their account's `true_end`, `outcome` and `event` in that panel.
    """
    history = Window.partitionBy(*_KEYS).orderBy("month")
    is_written_off = F.col("outcome") == WRITTEN_OFF
    # An unknown state is no cure: the last known one holds.
    state = F.last(F.expr(default_condition(panel)), ignorenulls=True).over(so_far(history))
    marks = {
        "triggered": F.coalesce(state, F.lit(False)),
        "position": F.row_number().over(history),
        "is_last": F.lead("month").over(history).isNull(),
        "balance_before": F.lag("balance").over(history),
        "write_off": is_written_off & (F.col("month") == F.col("event")),
    }
    marked = rows.where(~is_written_off | (F.col("month") <= F.col("event"))).withColumns(marks)
    held = marked.withColumn("held", F.max("triggered").over(history.rowsBetween(-probation(panel), 0)))
    # Some systems clear the default flag on the very row that records the write-off.
    in_default = F.col("held") | (F.col("write_off") & F.lag("held", 1, False).over(history))
    states = held.withColumn("in_default", in_default)
    opens = F.col("in_default") & ~F.lag("in_default", 1, False).over(history)
    numbered = states.withColumn("opens", opens).withColumn(
        "first_position", F.max(F.when(F.col("opens"), F.col("position"))).over(so_far(history))
    )
    return _one_row_per_spell(numbered.where("in_default"))


def so_far(history: WindowSpec) -> WindowSpec:
    return history.rowsBetween(Window.unboundedPreceding, Window.currentRow)


def _one_row_per_spell(rows: DataFrame) -> DataFrame:
    is_truncated = F.col("first_position") == 1
    age: Column = F.min_by("age", "month") if "age" in rows.columns else F.lit(None)
    # The default may have begun at any time before the data does. Like the paper, assume the account's start.
    entry = F.when(is_truncated, F.greatest(F.round(F.coalesce(age, F.lit(1))), F.lit(0))).otherwise(0)
    is_censored = F.max(F.col("is_last") & (F.col("outcome") != CLOSED))
    outcome = F.when(F.max("write_off"), WRITE_OFF).when(is_censored, CENSORED).otherwise(CURE)
    # A one-month spell's own balance is struck after the write-off, so the exposure is the month before's.
    exposure = F.when(F.count("*") == 1, F.min("balance_before")).otherwise(F.min_by("balance", "month"))
    spells = rows.groupBy(*_KEYS, "true_end", "first_position").agg(
        entry.cast("long").alias("entry"),
        (F.count("*") + F.greatest(entry - 1, F.lit(0))).cast("long").alias("duration"),
        outcome.alias("outcome"),
        F.min("month").alias("start"),
        F.max("month").alias("end"),
        exposure.alias("exposure"),
    )
    return spells.withColumn("left_truncated", is_truncated).drop("first_position")
