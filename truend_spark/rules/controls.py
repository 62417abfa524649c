"""What makes a row small."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.errors import SettingsError
from truend_spark.panel.prices import PriceIndex
from truend_spark.settings import Method


def require_controls(config: Config) -> None:
    method = config.method
    if method.control != "balance" and not config.columns.principal:
        raise SettingsError(
            f"--control {method.control} needs --principal, the column to divide balances by."
        )
    if method.control == "balance" and method.ratio_thresholds:
        raise SettingsError("--ratio-thresholds needs --control ratio or --control balance,ratio.")


def nominal(method: Method) -> Column:
    return F.coalesce("balance", F.lit(0.0)) if method.missing_as_zero else F.col("balance")


def with_controls(rows: DataFrame, method: Method, prices: PriceIndex | None) -> DataFrame:
    """Add `value`, the balance that M1 and M2 average, and what is held against the thresholds.

    That is `control` and, with two controls, `ratio`. Each is null on a row that it never calls small.
    """
    value = nominal(method) * F.col("factor") if prices else nominal(method)

    def size(amount: Column) -> Column:
        return F.abs(amount) if method.small_negatives else F.when(amount >= 0, amount)

    # A share of the principal is free of any unit, so the price index leaves it alone.
    ratio = F.when(F.col("principal") > 0, size(nominal(method)) / F.col("principal"))
    columns = {"value": value, "control": ratio if method.control == "ratio" else size(value)}
    columns |= {"ratio": ratio} if method.control == "balance,ratio" else {}
    return (prices.with_factor(rows) if prices else rows).withColumns(columns)


def is_small(method: Method, threshold: Column, ratio_threshold: Column) -> Column:
    """Never null."""
    small = F.col("control") <= threshold
    if method.control == "balance,ratio":
        by_ratio = F.col("ratio") <= ratio_threshold
        small = small & by_ratio if method.combine == "both" else small | by_ratio
    return F.coalesce(small, F.lit(False))
