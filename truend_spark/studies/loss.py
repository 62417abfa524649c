"""The realised loss rate of a written-off spell, by the workout method."""

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import DataError
from truend_spark.runtime.expressions import collected, one_row, quotient
from truend_spark.settings import Impact

_BINS = 20
_INFINITY = float("inf")


def rate_divisor(rows: DataFrame, settings: Impact) -> int:
    if settings.rate_unit is None and (typical := one_row(rows, F.avg("rate"))[0] or 0) > 1:
        raise DataError(
            f"The mean interest rate is {typical:.4g}, which looks like a percentage. Give --rate-unit "
            "percent, or --rate-unit fraction if the rates really are above 100% a year."
        )
    return 100 if settings.rate_unit == "percent" else 1


def workout_facts() -> list[Column]:
    """Aggregates over a spell's rows, which are numbered `t` from 1."""
    is_paid = F.col("receipt") != 0
    has_rate = F.coalesce(F.col("rate") > -1, F.lit(False))
    discounted = F.when(is_paid & has_rate, F.col("receipt") * F.pow(1 + F.col("rate") / 12, -F.col("t")))
    # A one-month spell's own balance is struck after the write-off, so the exposure is the month before's.
    exposure = F.when(F.count("*") == 1, F.min("balance_before")).otherwise(F.min_by("balance", "t"))
    lacks_rate = F.max(F.coalesce(is_paid, F.lit(False)) & ~has_rate)
    recovered = F.when(~lacks_rate, F.coalesce(F.sum(discounted), F.lit(0.0)))
    return [exposure.alias("exposure"), recovered.alias("recovered")]


def with_loss_rate(spells: DataFrame, is_eligible: Column) -> DataFrame:
    """`no_loss_rate` says why a spell that should have a rate has none."""
    why_not = F.when(~F.coalesce(F.col("exposure") > 0, F.lit(False)), "no positive exposure")
    why_not = why_not.when(F.col("recovered").isNull(), "a receipt without a rate")
    rate = F.when(is_eligible & why_not.isNull(), 1 - quotient(F.col("recovered"), F.col("exposure")))
    return spells.withColumns({"loss_rate": rate, "no_loss_rate": F.when(is_eligible, why_not)})


def loss_histogram(spells: DataFrame) -> pd.DataFrame:
    """Bins of 0.05 from 0 to 1, closed below (the last also above), with one open bin on either side."""
    rate = F.col("loss_rate")
    within = F.least(F.floor(rate * _BINS), F.lit(_BINS - 1))
    index = F.when(rate < 0, -1).when(rate > 1, _BINS).otherwise(within)
    bins = spells.where(rate.isNotNull()).groupBy("panel", index.cast("int").alias("bin"))
    counts = collected(bins.count())
    edges = [-_INFINITY, *(step / _BINS for step in range(_BINS + 1)), _INFINITY]
    found = {(panel, index): count for panel, index, count in counts.itertuples(index=False, name=None)}
    return pd.DataFrame(
        {"panel": panel, "low": edges[at], "high": edges[at + 1], "spells": found.get((panel, at - 1), 0)}
        for panel in ("before", "after")
        for at in range(_BINS + 2)
    )
