"""What became of each loan's last real balance, by its rows alone and whatever its flags say.

That balance is the last one above zero before the rule's end. In `900 600 0`, receipts of 600 after it make
the `ending` `paid`. With receipts of 200 it is `unpaid`, and so are 400. In `900 600 300` it is `running`.
"""

from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.cleaning.counting import flows_since, own_month, row_order
from truend_spark.cleaning.endings import first_closing_month, may_have_run_off
from truend_spark.cleaning.moves import has_own_amounts
from truend_spark.cleaning.run import Run
from truend_spark.habits import MONTHLY
from truend_spark.panel.reading import added_up, amount
from truend_spark.rules.amounts.flows import IMMATERIAL
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.runtime.expressions import aliased, with_columns

PAID, UNPAID, RUNNING = "paid", "unpaid", "running"
_ROUNDING = 0.01
"""Receipts may fall short of a balance by this share, and by the residue that they leave."""


def with_last_balances(run: Run) -> DataFrame:
    """Add to the ends `ending`, `unpaid`, `event_period`, and `last_real`, the month of that balance."""
    owed, left, cash = F.col("owed"), F.col("left"), F.col("cash")
    is_residue = F.expr(f"tzb_length > 0 AND NOT {OVERRIDDEN}") | (
        left <= IMMATERIAL * F.coalesce(owed, left)
    )
    # The rows of a loan that is plainly running were not read.
    is_running = F.coalesce((left > 0) & ~is_residue, F.col("last_owing").isNotNull())
    is_gone = ~is_running & F.col("received").isNotNull() & F.lit(run.panel.has("receipt"))
    # A receipt that is booked a month late is never seen if the history stops on its zero.
    lag = max((run.readings[at].habit.lag for at in run.panel.roles.of("receipt")), default=0)
    is_booked = F.col("last_month") - lag * run.totals.months_per_row > F.col("owed_in")
    ending = (
        F.when(is_running, RUNNING)
        .when(is_gone & (owed - cash <= left + _ROUNDING * owed), PAID)
        .when(is_gone & is_booked, UNPAID)
    )
    columns = {
        "ending": ending,
        "unpaid": F.when(ending == UNPAID, F.round(owed - cash, 6)).when(ending.isNotNull(), 0.0),
        "last_real": F.when(is_running, F.col("last_owing")).otherwise(F.col("owed_in")),
    }
    return run.ends.table.join(_closings(run).hint("merge"), "account", "left").withColumns(columns)


def _closings(run: Run) -> DataFrame:
    """Return what each loan `owed`, the month it `owed_in`, the `cash` since, and what is `left`."""
    panel, month, end = run.panel, F.col("month"), F.col("true_end")
    is_deciding = F.col("is_deciding") if panel.has("latest") else F.lit(True)
    balance = F.when(is_deciding & (F.col("balance") > 0), F.col("balance"))
    owed_in = F.max(F.when(balance.isNotNull() & (month < end), month)).over(Window.partitionBy("account"))

    def receipts(at: int) -> Column:
        is_later = own_month(run, at, month) > F.col("owed_in")
        return F.sum(F.when(is_later, F.col(f"flow_{at}") * run.readings[at].habit.sign))

    facts = {
        "owed_in": F.max("owed_in"),
        "owed": F.max(F.when(month == F.col("owed_in"), balance)),
        "left": F.coalesce(F.max(F.when(month == end, balance)), F.lit(0.0)),
        "cash": added_up([F.lit(0.0), *map(receipts, panel.roles.of("receipt"))]),
        "event_period": F.max(F.when(is_deciding & (month == F.col("event")), panel.raw("period"))),
    }
    # Most rows of a tail have no receipt, and need not be sorted.
    has_receipt = (F.col(f"flow_{at}") != 0 for at in panel.roles.of("receipt"))
    rows = _with_receipts(run).where(reduce(or_, has_receipt, (month <= end) | (month == F.col("event"))))
    return rows.withColumn("owed_in", owed_in).groupBy("account").agg(*aliased(facts))


def _with_receipts(run: Run) -> DataFrame:
    """Return the closing rows, each with its own money in `flow_<position>` for each column of receipts."""
    rows, positions = run.endings.closing.where(has_own_amounts(run.panel)), run.panel.roles.of("receipt")
    if all(run.readings[at].habit.kind == MONTHLY for at in positions):
        return with_columns(rows, {f"flow_{at}": F.col(amount(at)) for at in positions})
    starts = run.decisions.where(may_have_run_off()).select(
        "account", first_closing_month().alias("true_end")
    )
    flows = flows_since(run, starts, positions).hint("merge")
    return rows.withColumn("order", row_order(run.panel)).join(flows, ["account", "order"], "left")
