"""Undoing a cleaning."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.treatment import BEFORE
from truend_spark.panel.shapes import with_keys
from truend_spark.runtime.expressions import named


def restored(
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
    is_true_end = (F.col(f"c{names.index(account)}") == F.col("id")) & (
        F.col(f"c{names.index(period)}") == F.col("true_end")
    )
    if latest:
        is_true_end &= F.col(f"c{names.index(latest)}").eqNullSafe(F.col("latest"))
    values = [
        F.when(F.col("id").isNull(), F.col(f"c{at}")).otherwise(F.col(f"before_{at}"))
        if at in moved
        else F.col(f"c{at}")
        for at in range(len(names))
    ]
    whole = rows.join(earlier, is_true_end, "left").select(
        [v.alias(n) for v, n in zip(values, names, strict=True)]
    )
    return whole.select(*map(named, own)).unionByName(removed)
