"""The two rules side by side, the doubtful accounts, the reasons by kind, and where the late closures are."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.panel.parse.period_formats import month_label
from truend_spark.reviewing.overrides import OVERRIDDEN
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy.kernel import DOUBTS, VERY_CLOSE
from truend_spark.rules.interface import Review
from truend_spark.runtime.expressions import collected

LONGEST_REVIEW, _LISTED_OVERRIDES = 100_000, 200
_REVIEW_COLUMNS = [
    "account",
    "call",
    "rows_at_stake",
    "tzb_length",
    "true_end",
    "observed_end",
    "why",
    "doubt",
]
_KINDS = {
    "arrival": "^(first seen|written down|repaid but for|overpaid|repaid|overridden)",
    "course": ", (at zero|swept to zero|standing still|growing|moving)",
}


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """By `verdict`, the `accounts` in scope and the rows that each rule takes from them."""
    is_sample: bool
    disputed: list[Row]
    """A few decisions of the dormancy rule, with the other's as `threshold_length`."""


def compare_rules(checked: CheckedPanel, by_threshold: DataFrame, review: Review) -> Comparison:
    theirs = by_threshold.where(F.col("tzb_length") > 0).select(
        "account", F.col("tzb_length").alias("threshold_length")
    )
    both = review.dormant.where("in_scope").join(theirs, "account", "left").fillna({"threshold_length": 0})
    both = checked.engine.keep(both)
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
    return Comparison(table, review.one_in > 1, disputed.collect())


def review_list(checked: CheckedPanel, doubtful: list[Row]) -> pd.DataFrame:
    """Return the rows of `review.csv`. A month counter stays a number, which no spreadsheet would run."""

    def label(month: int) -> str | int:
        return month_label(month) if checked.panel.is_calendar else month

    rows = [
        {
            "account": each.account,
            "call": "very close" if each.doubt >= VERY_CLOSE else "close",
            "rows_at_stake": each.rows_at_stake,
            "tzb_length": each.tzb_length,
            "true_end": label(each.true_end),
            "observed_end": label(each.observed_end),
            "why": each.why,
            "doubt": DOUBTS[each.doubt],
        }
        for each in doubtful
    ]
    return pd.DataFrame(rows, columns=_REVIEW_COLUMNS)


def listed_overrides(decisions: DataFrame, is_calendar: bool) -> list[dict[str, object]]:
    """Return overrides for the report: first those that remove life, then those that move an end."""
    order = F.desc("revived"), F.desc(F.col("rule_end") != F.col("true_end")), F.col("account")
    listed = decisions.where(OVERRIDDEN).orderBy(*order).limit(_LISTED_OVERRIDES).collect()
    return [
        each.asDict() | {name: month_label(each[name], is_calendar) for name in ("rule_end", "true_end")}
        for each in listed
    ]


def reasons_by_kind(dormant: DataFrame) -> pd.DataFrame:
    """Count the treated `accounts` and their `rows`, by the first and the last words of their reason."""
    kinds = [F.regexp_extract("why", pattern, 1).alias(name) for name, pattern in _KINDS.items()]
    treated = dormant.where(F.col("in_scope") & (F.col("tzb_length") > 0)).groupBy(*kinds)
    table = collected(treated.agg(F.count("*").alias("accounts"), F.sum("tzb_length").alias("rows")))
    return table.sort_values(["rows", *_KINDS], ascending=False)


def late_closures(decisions: DataFrame) -> pd.DataFrame:
    """By `observed_end` and any `segment`: the `accounts` in scope, the `late` ones and their `rows`."""
    keys = [name for name in ("observed_end", "segment") if name in decisions.columns]
    late = F.count(F.when(F.col("tzb_length") > 0, 1)).alias("late")
    closures = decisions.where("in_scope").groupBy(*keys)
    return collected(closures.agg(F.count("*").alias("accounts"), late, F.sum("tzb_length").alias("rows")))
