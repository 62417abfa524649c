"""Default spells: stretches of consecutive rows in default, which end in write-off, cure or censoring."""

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from truend_spark.settings import Impact
from truend_spark.studies import loss

WRITE_OFF, CURE, CENSORED = "write_off", "cure", "censored"

_KEYS = ["panel", "account"]


def find_spells(rows: DataFrame, settings: Impact) -> DataFrame:
    """A row per spell: `panel`, `account`, `start`, `entry`, `duration`, `outcome` and `left_truncated`.

    `rows` are canonical, with `panel`, and `default` or `arrears`. With `receipt` and `rate`, the spells
    have the loss columns too.
    """
    history = Window.partitionBy(*_KEYS).orderBy("month")
    triggers = F.col("default") if "default" in rows.columns else F.col("arrears") >= settings.default_at
    flags = {name: F.lit(False) for name in ("write_off", "settlement")}
    flags |= {name: F.coalesce(name, F.lit(False)) for name in flags if name in rows.columns}
    # Few accounts ever default, and only those need sorting.
    defaulters = rows.join(rows.where(triggers).select(_KEYS).distinct(), _KEYS, "left_semi")
    # A write-off's date is often repeated on all of an account's rows, and then belongs to the last.
    is_always_set = F.min("write_off").over(Window.partitionBy(*_KEYS))
    is_repeated = is_always_set & F.lead("month").over(history).isNotNull()
    flagged = defaulters.withColumns(flags).withColumn("write_off", F.col("write_off") & ~is_repeated)
    was_written_off = F.max("write_off").over(history.rowsBetween(Window.unboundedPreceding, -1))
    marks = {
        # An unknown state is no cure: the last known one holds.
        "triggered": F.coalesce(F.last(triggers, ignorenulls=True).over(_so_far(history)), F.lit(False)),
        "position": F.row_number().over(history),
        "is_last": F.lead("month").over(history).isNull(),
        "balance_before": F.lag("balance").over(history),
        "is_gone": F.coalesce(was_written_off, F.lit(False)),
    }
    marked = flagged.withColumns(marks)
    probation = 0 if "default" in rows.columns else settings.probation
    held = marked.withColumn("held", F.max("triggered").over(history.rowsBetween(-probation, 0)))
    # Some systems clear the default flag on the very row that records the write-off.
    in_default = F.col("held") | (F.col("write_off") & F.lag("held", 1, False).over(history))
    states = held.withColumn("in_default", in_default & ~F.col("is_gone"))
    opens = F.col("in_default") & ~F.lag("in_default", 1, False).over(history)
    numbered = states.withColumn("opens", opens).withColumn(
        "first_position", F.max(F.when(F.col("opens"), F.col("position"))).over(_so_far(history))
    )
    month_of_spell = F.col("position") - F.col("first_position") + 1
    return _summarised(numbered.where("in_default").withColumn("t", month_of_spell))


def _so_far(history: WindowSpec) -> WindowSpec:
    return history.rowsBetween(Window.unboundedPreceding, Window.currentRow)


def _summarised(rows: DataFrame) -> DataFrame:
    is_truncated = F.col("first_position") == 1
    age: Column = F.min_by("age", "t") if "age" in rows.columns else F.lit(None)
    # The default may have begun at any time before the data does. Like the paper, assume the account's start.
    entry = F.when(is_truncated, F.greatest(F.round(F.coalesce(age, F.lit(1))), F.lit(0))).otherwise(0)
    is_censored = F.max("is_last") & ~F.max_by("settlement", "t")
    outcome = F.when(F.max("write_off"), WRITE_OFF).when(is_censored, CENSORED).otherwise(CURE)
    has_loss = {"receipt", "rate"} <= set(rows.columns)
    spells = rows.groupBy(*_KEYS, "first_position").agg(
        F.min("month").alias("start"),
        entry.cast("long").alias("entry"),
        (F.count("*") + F.greatest(entry - 1, F.lit(0))).cast("long").alias("duration"),
        outcome.alias("outcome"),
        *(loss.workout_facts() if has_loss else ()),
    )
    spells = spells.withColumn("left_truncated", is_truncated).drop("first_position")
    counts = (F.col("outcome") == WRITE_OFF) & ~F.col("left_truncated")
    return loss.with_loss_rate(spells, counts) if has_loss else spells
