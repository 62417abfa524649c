"""Default spells: stretches of consecutive rows in default, which end in write-off, cure or censoring."""

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from truend_spark.panel.canonical import Panel
from truend_spark.panel.outcomes import CLOSED, WRITTEN_OFF, default_condition, probation, tells_default
from truend_spark.runtime.expressions import aliased

WRITE_OFF, CURE, CENSORED = "write_off", "cure", "censored"
OF_THE_LOAN = ("true_end", "ending", "unpaid", "owed")
FOR_LOSSES = (*OF_THE_LOAN, "is_sudden", "receipts_since", "has_run_off", "last_balance")
"""The columns of a spell that only its loss needs, and that are not published."""

_KEYS = ["panel", "account"]


def has_spell(panel: Panel) -> Column:
    """Whether an account is ever in default. A write-off is a default."""
    is_written_off = F.col("outcome") == WRITTEN_OFF
    return is_written_off | F.col("last_default").isNotNull() if tells_default(panel) else is_written_off


def find_spells(panel: Panel, rows: DataFrame) -> DataFrame:
    """Return a row per spell.

    `rows` are canonical, and stop at any write-off or closure. They also have their `panel`, and their
    account's `outcome`, `first_month`, `last_real` and `OF_THE_LOAN`.
    """
    history = Window.partitionBy(*_KEYS).orderBy("month")
    month, default = F.col("month"), F.expr(default_condition(panel) if tells_default(panel) else "false")
    marks = {
        # An unknown state is no cure: the last known one holds.
        "triggered_in": F.when(F.last(default, ignorenulls=True).over(so_far(history)), month),
        "is_last": F.lead("month").over(history).isNull(),
        "balance_before": F.lag("balance").over(history),
        "peak": F.max("balance").over(so_far(history)),
        "is_real": F.coalesce((F.col("balance") > 0) & (month <= F.col("last_real")), F.lit(False)),
    }
    months_clear = month - F.max("triggered_in").over(so_far(history))
    rows = rows.withColumns(marks).withColumn(
        "held", F.coalesce(months_clear <= probation(panel), F.lit(False))
    )
    rows = rows.withColumn("sudden_start", _sudden_start(history))

    is_write_off = F.col("is_last") & (F.col("outcome") == WRITTEN_OFF)
    in_default = F.col("held") | is_write_off | F.coalesce(month >= F.col("sudden_start"), F.lit(False))
    is_sudden = month.eqNullSafe(F.col("sudden_start")) & ~F.col("held")
    rows = rows.withColumns({"in_default": in_default, "is_write_off": is_write_off, "is_sudden": is_sudden})
    opens = F.col("in_default") & (F.col("is_sudden") | ~F.lag("in_default", 1, False).over(history))
    start = F.max(F.when(F.col("opens"), month)).over(so_far(history))
    return _one_row_per_spell(rows.withColumn("opens", opens).withColumn("start", start).where("in_default"))


def so_far(history: WindowSpec) -> WindowSpec:
    return history.rowsBetween(Window.unboundedPreceding, Window.currentRow)


def _sudden_start(history: WindowSpec) -> Column:
    """Return the month of the last real balance, for a loan that is written off while no default runs."""
    whole = history.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)

    def last_month_that(holds: Column) -> Column:
        return F.max(F.when(holds, F.col("month"))).over(whole)

    # Some systems clear the default flag on the very row that records the write-off.
    before_the_write_off = F.coalesce(last_month_that(~F.col("is_last")), F.col("first_month"))
    is_running = F.coalesce(last_month_that(F.col("held")) >= before_the_write_off, F.lit(False))
    start = F.coalesce(last_month_that(F.col("is_real")), F.col("first_month"))
    return F.when((F.col("outcome") == WRITTEN_OFF) & ~is_running, start)


def _one_row_per_spell(rows: DataFrame) -> DataFrame:
    start, end, is_one_row = F.col("start"), F.max("month"), F.count("*") == 1
    months_on_book = (F.col("month") - F.col("first_month") + 1).cast("double")
    age = F.min_by("age" if "age" in rows.columns else months_on_book, "month")
    # A loan that owes a real balance on its first row, and is not in default there, defaults within the data.
    is_truncated = (start == F.min("first_month")) & ~F.max(F.col("is_sudden") & F.col("is_real"))
    # The default may have begun at any time before the data does. Like the paper, assume the account's start.
    entry = F.when(is_truncated, F.greatest(F.round(F.coalesce(age, F.lit(1))), F.lit(0))).otherwise(0)
    is_censored = F.max(F.col("is_last") & (F.col("outcome") != CLOSED))
    # A one-month spell's own balance is struck after the write-off, so the exposure is the month before's.
    exposure = F.coalesce(F.when(is_one_row, F.min("balance_before")), F.min_by("balance", "month"))
    facts = {
        "entry": entry.cast("long"),
        "duration": (end - start + 1 + F.greatest(entry - 1, F.lit(0))).cast("long"),
        "outcome": F.when(F.max("is_write_off"), WRITE_OFF).when(is_censored, CENSORED).otherwise(CURE),
        "end": end,
        "exposure": exposure,
        "left_truncated": is_truncated,
        "entry_age": age,
        "peak": F.min_by("peak", "month"),
        "is_sudden": F.max("is_sudden"),
        # The instalment of a month that was not in default has already been taken off the exposure.
        "receipts_since": start + (F.max("is_sudden") & ~is_one_row).cast("int"),
        "has_run_off": F.max(F.col("is_last") & F.coalesce(F.col("month") > F.col("last_real"), F.lit(True))),
        "last_balance": F.max_by("balance", "month"),
    }
    spells = rows.groupBy(*_KEYS, *OF_THE_LOAN, "start").agg(*aliased(facts))
    leading = [*_KEYS, "entry", "duration", "outcome"]
    return spells.select(*leading, *spells.drop(*leading).columns)
