"""Aggregating the per-loan measures in Spark SQL, to the few moments from which f follows for any w."""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.method.grid import MAX_SEGMENTS, Grid, require_few_segments
from truend_spark.method.measures import with_candidates
from truend_spark.runtime.expressions import collected, quotient

_VARIABLES = ("m1", "m2", "tzb_m2", "tzb_length", "age")


def moments_by_segment(
    spans: DataFrame, grid: Grid, key: str | None = None, key_values: int = 1, *, pool_segments: bool = True
) -> dict[str | None, pd.DataFrame]:
    """A table for each segment, and for the whole portfolio under None, with a row per candidate.

    A `key` is a further column to group by, which takes `key_values` values. Without `pool_segments`, the
    whole portfolio is those spans whose segment is null.
    """
    has_segments = "segment" in spans.columns
    keys = ([key] if key else []) + (["segment"] if has_segments else [])
    # Most accounts have one result at every threshold, so aggregating before expanding is far less work.
    per_span = _per_span(spans, keys)
    if has_segments and pool_segments:
        per_span = and_whole_portfolio(per_span)
    pooled = _pooled(with_candidates(per_span), [*keys, "candidate"])
    candidates = grid.candidates()
    # A column of ids given as the segment must not bring a row per account to the driver.
    enough_to_refuse = min((MAX_SEGMENTS + 2) * key_values * len(candidates), 2**31 - 1)
    table = collected(pooled.limit(enough_to_refuse) if has_segments else pooled)
    table = table.merge(candidates, on="candidate").sort_values([*keys, "candidate"])
    if not has_segments:
        return {None: table.reset_index(drop=True)}
    require_few_segments(table["segment"].nunique())
    parts = table.groupby("segment", dropna=False, sort=True)
    return {
        name if isinstance(name, str) else None: part.drop(columns="segment").reset_index(drop=True)
        for name, part in parts
    }


def and_whole_portfolio(rows: DataFrame) -> DataFrame:
    """Each row twice: in its own segment, and in the whole portfolio, whose segment is null."""
    return rows.withColumn("segment", F.explode(F.array("segment", F.lit(None).cast("string"))))


def _per_span(spans: DataFrame, keys: list[str]) -> DataFrame:
    is_tzb = F.col("tzb_length") > 0
    is_treated = is_tzb & F.col("in_scope") if "in_scope" in spans.columns else is_tzb
    among_tzb = {"tzb_m2": F.when(is_tzb, F.col("m2")), "tzb_length": F.when(is_tzb, F.col("tzb_length"))}
    facts = [F.count("*").alias("accounts"), F.count(F.when(is_treated, 1)).alias("treated_accounts")]
    for name in _VARIABLES:
        values = among_tzb.get(name, F.col(name))
        facts += [F.count(values).alias(f"{name}_n"), F.avg(values).alias(f"{name}_mean")]
        facts += [F.var_pop(values).alias(f"{name}_var")]
    return spans.groupBy(*keys, "first", "last").agg(*facts, F.covar_pop("m1", "m2").alias("covariance"))


def _pooled(parts: DataFrame, keys: list[str]) -> DataFrame:
    """Combine groups about their common mean. Raw sums of squares would cancel each other's digits."""
    whole = Window.partitionBy(*keys).rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    centres = {
        f"{name}_centre": quotient(
            F.sum(F.col(f"{name}_n") * F.col(f"{name}_mean")).over(whole), F.sum(f"{name}_n").over(whole)
        )
        for name in _VARIABLES
    }

    def offset(name: str) -> Column:
        return F.col(f"{name}_mean") - F.col(f"{name}_centre")

    def sample_covariance(one: str, other: str, within: str) -> Column:
        n = F.col(f"{one}_n")
        return quotient(F.sum(n * (F.col(within) + offset(one) * offset(other))), F.sum(n) - 1)

    facts = [F.sum(name).alias(name) for name in ("accounts", "treated_accounts")]
    facts += [
        F.sum("m1_n").alias("tzb_accounts"),
        sample_covariance("m1", "tzb_m2", "covariance").alias("covariance"),
    ]
    for name in _VARIABLES:
        facts += [F.max(f"{name}_centre").alias(f"{name}_mean")]
        facts += [sample_covariance(name, name, f"{name}_var").alias(f"{name}_var")]
    return parts.withColumns(centres).groupBy(*keys).agg(*facts)
