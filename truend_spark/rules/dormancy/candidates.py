"""Which accounts may end asleep or in doubt, by the table by account. Only those are read whole."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.panel.canonical import Panel
from truend_spark.rules.dormancy.doubts import NEARLY_USUAL
from truend_spark.rules.dormancy.histories import DRAWING
from truend_spark.rules.dormancy.limits import NOISE
from truend_spark.rules.grid import Grid
from truend_spark.runtime.expressions import filtered


def ledger_facts(panel: Panel, balance: Column) -> dict[str, Column]:
    """Return the aggregates of one account that `may_have_tail` needs."""
    size = F.abs(balance)
    return {
        "least": F.min(F.when(size > 0, size)),
        "peak": F.max(F.greatest(size, F.abs("receipt")) if panel.has("receipt") else size),
        "first_zero": filtered("min(month)", "balance = 0"),
    }


def may_have_tail(config: Config, grid: Grid, is_segmented: bool) -> Column:
    """Pick the accounts that have a low balance, a credit, a blank, or a row after a zero.

    The limits need not be known yet, since an estimated `residue` is at most the grid's top.
    """
    limits = config.dormancy
    has_no_bound = limits.residue is None and config.method.control == "ratio"
    # The rule's measures and the segments are wanted of every account.
    if has_no_bound or is_segmented or (config.output.measures and config.studied_rule == "dormancy"):
        return F.lit(True)
    residue = grid.searched_by(None)[-1] if limits.residue is None else limits.residue
    low = F.greatest(F.col("peak") * max(limits.immaterial, DRAWING), F.lit(NEARLY_USUAL * residue))
    others = F.expr("negatives + unknowns > 0 OR first_zero < last_month")
    return F.coalesce((F.col("least") <= low * (1 + 2 * NOISE)) | others, F.lit(False))
