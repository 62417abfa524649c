"""Aggregating the per-loan measures in Spark SQL, to the few moments from which f follows for any w.

A sum of doubles depends on its order, and `groupBy` keeps none. So each sum is taken over a sorted window,
and the same panel gives the same curve to the last digit.
"""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.rules.grid import MAX_SEGMENTS, Grid, require_few_segments
from truend_spark.rules.threshold.measures import with_candidates
from truend_spark.runtime.expressions import quotient, to_pandas

_VARIABLES = ("m1", "m2", "tzb_m2", "tzb_length", "age")
_ACCOUNTS_PER_SORT = 250_000


def moments_by_segment(
    engine: Engine,
    spans: DataFrame,
    grid: Grid,
    accounts: int,
    key: str | None = None,
    key_values: int = 1,
    *,
    pool_segments: bool = True,
) -> dict[str | None, pd.DataFrame]:
    """A table for each segment, and for the whole portfolio under None, with a row per candidate.

    The spans are those of about so many `accounts`. A `key` is a further column to group by, which takes
    `key_values` values. Without `pool_segments`, the whole portfolio is those spans whose segment is null.
    """
    has_segments = "segment" in spans.columns
    keys = ([key] if key else []) + (["segment"] if has_segments else [])
    # Most accounts have one result at every threshold, so aggregating before expanding is far less work.
    per_span = _per_span(engine, spans, keys, accounts)
    if has_segments and pool_segments:
        per_span = and_whole_portfolio(per_span)
    pooled = _pool_groups(with_candidates(per_span), [*keys, "candidate"])
    candidates = grid.candidates()
    # A column of ids given as the segment must not bring a row per account to the driver.
    enough_to_refuse = min((MAX_SEGMENTS + 2) * key_values * len(candidates), 2**31 - 1)
    table = to_pandas(pooled.limit(enough_to_refuse) if has_segments else pooled)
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


def _in_order(keys: list[str], *order: str) -> WindowSpec:
    window = Window.partitionBy(*keys).orderBy(*order)
    return window.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)


def _per_span(engine: Engine, spans: DataFrame, keys: list[str], accounts: int) -> DataFrame:
    """Return the moments of each span, in as many `part`s as keep a sort short."""
    is_tzb = F.col("tzb_length") > 0
    is_treated = is_tzb & F.col("in_scope") if "in_scope" in spans.columns else is_tzb
    among_tzb = {"tzb_m2": F.when(is_tzb, F.col("m2")), "tzb_length": F.when(is_tzb, F.col("tzb_length"))}
    parts = 1 + accounts // _ACCOUNTS_PER_SORT
    part = F.pmod(F.xxhash64(F.col("account").cast("string")), F.lit(parts))
    groups = [*keys, "first", "last", "part"]
    rows = spans.select(
        "account",
        *groups[:-1],
        part.alias("part"),
        F.when(is_treated, 1).alias("treated"),
        *(among_tzb.get(name, F.col(name)).cast("double").alias(name) for name in _VARIABLES),
    )
    ordered = {"covariance": F.covar_pop("m1", "m2")}
    for name in _VARIABLES:
        ordered |= {f"{name}_mean": F.avg(name), f"{name}_var": F.var_pop(name)}
    window = _in_order(groups, "account")
    facts = [F.count("*").alias("accounts"), F.count("treated").alias("treated_accounts")]
    facts += [F.count(name).alias(f"{name}_n") for name in _VARIABLES]
    facts += [F.max(name).alias(name) for name in ordered]
    windows = {name: fact.over(window) for name, fact in ordered.items()}
    moments = engine.in_parts(rows, parts, lambda some: some.withColumns(windows).groupBy(groups).agg(*facts))
    # The whole portfolio pools the segments' rows, and must still tell them apart to sort them.
    return moments.withColumn("origin", F.col("segment") if "segment" in keys else F.lit(""))


def _pool_groups(parts: DataFrame, keys: list[str]) -> DataFrame:
    """Combine groups about their common mean. Raw sums of squares would cancel each other's digits."""
    whole = _in_order(keys, "origin", "first", "last", "part")

    def total(term: Column | str) -> Column:
        return F.sum(term).over(whole)

    def offset(name: str) -> Column:
        return F.col(f"{name}_mean") - F.col(f"{name}_centre")

    def products(one: str, other: str, within: str) -> Column:
        return total(F.col(f"{one}_n") * (F.col(within) + offset(one) * offset(other)))

    centres = {
        f"{name}_centre": quotient(total(F.col(f"{name}_n") * F.col(f"{name}_mean")), total(f"{name}_n"))
        for name in _VARIABLES
    }
    spreads = {f"{name}_var": (name, name) for name in _VARIABLES} | {"covariance": ("m1", "tzb_m2")}
    sums = {name: products(one, other, name) for name, (one, other) in spreads.items()}
    facts = [F.sum(name).alias(name) for name in ("accounts", "treated_accounts")]
    facts += [F.sum("m1_n").alias("tzb_accounts")]
    facts += [F.max(f"{name}_centre").alias(f"{name}_mean") for name in _VARIABLES]
    facts += [quotient(F.max(name), F.sum(f"{one}_n") - 1).alias(name) for name, (one, _) in spreads.items()]
    return parts.withColumns(centres).withColumns(sums).groupBy(*keys).agg(*facts)
