"""Undoing a cleaning."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.datasets import BEFORE
from truend_spark.panel.shapes import with_keys
from truend_spark.runtime.expressions import named


def restore_input(
    cleaned: DataFrame,
    removed: DataFrame,
    accounts: DataFrame,
    account: str,
    period: str,
    latest: str | None = None,
) -> DataFrame:
    """Return the input's rows. `account`, `period` and `latest` name its columns."""
    own, cleaned = cleaned.columns, with_keys(cleaned, account, period)
    names = cleaned.columns
    moved = {at: name for at, name in enumerate(names) if BEFORE + name in accounts.columns}
    earlier = accounts.where("treated").select(
        F.col("account").alias("id"),
        "true_end",
        *(["latest"] if latest else []),
        *(named(BEFORE + name).alias(f"before_{at}") for at, name in moved.items()),
    )
    rows = cleaned.toDF(*(f"c{at}" for at in range(len(names))))
    is_true_end = F.expr(f"c{names.index(account)} = id AND c{names.index(period)} = true_end")
    if latest:
        is_true_end &= F.col(f"c{names.index(latest)}").eqNullSafe(F.col("latest"))
    values = [f"if(id IS NULL, c{at}, before_{at})" if at in moved else f"c{at}" for at in range(len(names))]
    whole = rows.join(earlier, is_true_end, "left").selectExpr(*values).toDF(*names)
    return whole.select(*map(named, own)).unionByName(removed)
