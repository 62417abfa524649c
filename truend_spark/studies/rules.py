"""The two rules side by side, the dormancy rule's close calls, and where the late closures are."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.cleaning.decisions import decide
from truend_spark.cleaning.scope import in_scope
from truend_spark.method import dormancy
from truend_spark.method.policy import Policy
from truend_spark.method.portfolio import Portfolio
from truend_spark.method.tails import history_blocks
from truend_spark.panel.period_formats import month_label
from truend_spark.runtime.expressions import collected

LONGEST_REVIEW = 100_000


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """By `verdict`, the `accounts` in scope and the rows that each rule takes from them."""
    is_sample: bool
    disputed: list[Row]
    """A few decisions of the dormancy rule, with the other's as `threshold_length`."""


def compare_rules(
    portfolio: Portfolio, spans: DataFrame, paper: Policy, ends: DataFrame | None
) -> Comparison:
    """`spans` are the threshold rule's. Without the dormancy rule's `ends`, they are found for a sample."""
    is_sample = ends is None and dormancy.one_in(portfolio) > 1
    if ends is None:
        blocks = portfolio.engine.keep(
            history_blocks(portfolio, in_scope(portfolio), dormancy.sampled(portfolio))
        )
        ends = dormancy.find_ends(
            portfolio,
            dormancy.estimate(portfolio, blocks),
            blocks.where("in_scope"),
            one_in=dormancy.one_in(portfolio),
        )
    theirs = decide(portfolio, spans, paper).where(F.col("tzb_length") > 0)
    theirs = theirs.select("account", F.col("tzb_length").alias("threshold_length"))
    both = ends.where("in_scope").join(theirs, "account", "left").fillna({"threshold_length": 0})
    both = portfolio.engine.keep(
        both.withColumns(dict.fromkeys(("threshold", "ratio_threshold"), F.lit(None).cast("double")))
    )
    threshold, dormant = F.col("threshold_length"), F.col("tzb_length")
    verdict = (
        F.when(threshold > dormant, "The threshold cuts more")
        .when(threshold < dormant, "Dormancy cuts more")
        .when(dormant > 0, "Both cut the same rows")
        .otherwise("Both cut nothing")
    )
    facts = (
        F.count("*").alias("accounts"),
        F.sum(threshold).alias("by_threshold"),
        F.sum(dormant).alias("by_dormancy"),
    )
    table = collected(both.groupBy(verdict.alias("verdict")).agg(*facts)).sort_values("verdict")
    disputed = both.where(threshold != dormant).orderBy(F.xxhash64("account"), "account").limit(6)
    return Comparison(table, is_sample, disputed.collect())


def close_calls(decisions: DataFrame) -> DataFrame:
    """Of the accounts in scope, the closest first."""
    close = decisions.where(F.col("in_scope") & (F.col("doubt") > 0))
    return close.orderBy(F.desc("doubt"), F.desc("rows_at_stake"), "account")


def review_list(portfolio: Portfolio, calls: list[Row]) -> pd.DataFrame:
    def label(month: int) -> str:
        return month_label(month, portfolio.panel.is_calendar)

    rows = [
        (
            c.account,
            "very close" if c.doubt > 1 else "close",
            c.rows_at_stake,
            c.tzb_length,
            label(c.true_end),
            label(c.observed_end),
            c.why,
        )
        for c in calls
    ]
    return pd.DataFrame(
        rows, columns=["account", "call", "rows_at_stake", "tzb_length", "true_end", "observed_end", "why"]
    )


def late_closures(decisions: DataFrame) -> pd.DataFrame:
    """By `observed_end` and any `segment`: the `accounts` in scope, the `late` ones and their `rows`."""
    keys = [name for name in ("observed_end", "segment") if name in decisions.columns]
    late = F.count(F.when(F.col("tzb_length") > 0, 1)).alias("late")
    closures = decisions.where("in_scope").groupBy(*keys)
    return collected(closures.agg(F.count("*").alias("accounts"), late, F.sum("tzb_length").alias("rows")))
