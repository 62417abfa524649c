"""What people are shown of the decisions: the doubtful ones in `review.csv`, and the report's tables."""

from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.checks.ends import RULES_DIFFER
from truend_spark.cleaning.treatment import OVERRIDDEN, Treatment
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.rules.blocks import Floats, unpacked
from truend_spark.rules.dormancy.doubts import VERY_CLOSE
from truend_spark.rules.dormancy.wording import DOUBTS
from truend_spark.rules.policy import Policy
from truend_spark.rules.tails import Tails, sampled
from truend_spark.runtime.expressions import aliased, collected, collected_together

LONGEST_REVIEW = 100_000
_LISTED_OVERRIDES, _EXAMPLES = 200, 6


class Example(NamedTuple):
    account: str
    periods: list[str]
    balances: Floats
    tzb_length: int
    """Under the run's own rule."""
    other_length: int | None
    """Under the other rule, for a loan on which the two differ."""
    why: str | None
    doubt: str | None

    def end(self, tzb_length: int) -> str:
        return self.periods[-1 - tzb_length]


class Evidence(NamedTuple):
    removed: pd.DataFrame
    """The treated `accounts` and their removed `rows`: by whether they are `overridden`, and by any
    `segment`, `arrival` and `course`."""
    balances: dict[str, float]
    """Of the removed rows, the `owed` and `credit` totals and the `largest`."""
    means: dict[str, float]
    """The mean `m1` and `m2` of the rule's TZB accounts."""
    moved: dict[str, float]
    """The total that moved to the true ends, by column."""
    closures: pd.DataFrame
    """By `observed_end` and any `segment`: the `accounts` in scope, the `late` ones and their `rows`."""
    verdicts: pd.DataFrame | None
    """By how the two rules compare: the `accounts` in scope, and the rows that each rule takes from them."""
    loans: dict[str, list[Example]]
    """By the name of their figure."""
    overrides: list[dict[str, Any]]


def _doubtful(dormant: DataFrame) -> DataFrame:
    """Return the ends in doubt, with a `rank` that puts the very close calls first, and then the longest."""
    rank = -(F.col("rows_at_stake") + (F.col("doubt") >= int(VERY_CLOSE)).cast("long") * 2**32)
    return dormant.where(F.col("in_scope") & (F.col("doubt") > 0)).withColumn("rank", rank)


def _disputed(both: DataFrame) -> DataFrame:
    """Return the ends on which the rules differ. The threshold's end is the one in doubt."""
    at_stake = F.abs(F.col("threshold_length") - F.col("tzb_length"))
    columns = {"rank": -at_stake, "rows_at_stake": at_stake, "dormancy_end": F.col("true_end")}
    columns |= {
        "true_end": F.coalesce("threshold_end", "observed_end"),
        "tzb_length": F.col("threshold_length"),
    }
    return both.where(RULES_DIFFER).select(
        "account", "observed_end", "doubt", F.col("threshold_why").alias("why"), *aliased(columns)
    )


def review_list(dormant: DataFrame, policy: Policy, is_calendar: bool) -> pd.DataFrame:
    """Return the rows of `review.csv`. A month counter stays a number, which no spreadsheet would run."""
    is_dispute = not policy.dormancy
    call = F.when(F.col("doubt") >= int(VERY_CLOSE), "very close").otherwise("close")
    ends = ["true_end", "observed_end", *(["dormancy_end"] if is_dispute else [])]
    first = (_disputed if is_dispute else _doubtful)(dormant).orderBy("rank", "account").limit(LONGEST_REVIEW)
    table = collected(
        first.select("account", call.alias("call"), "rows_at_stake", "tzb_length", *ends, "why", "doubt")
    )
    if is_calendar:
        table[ends] = table[ends].map(month_label)
    if is_dispute:
        return table.assign(
            call="rules differ", doubt="the dormancy rule ends it in " + table["dormancy_end"].astype(str)
        )
    return table.assign(doubt=table["doubt"].map(DOUBTS))


def gather_evidence(tails: Tails, treatment: Treatment, dormant: DataFrame) -> Evidence:
    """`dormant` are the dormancy rule's decisions, with `threshold_length` if the rules can be compared."""
    both = dormant if "threshold_length" in dormant.columns else None
    decisions, is_calendar = treatment.decisions, tails.checked.panel.is_calendar
    keys = [name for name in ("segment", "arrival", "course") if name in decisions.columns]
    segment = ["segment"] if "segment" in keys else []
    closing = decisions.where("in_scope").groupBy("observed_end", *segment)
    accounts, length = F.count("*").alias("accounts"), F.col("tzb_length")
    tables = {
        "removed": treatment.treated.groupBy(OVERRIDDEN, *keys).agg(
            accounts, F.sum("later_rows").alias("rows")
        ),
        "balances": treatment.all_endings.where("is_removed").selectExpr(
            "sum(greatest(balance, 0)) AS owed",
            "sum(least(balance, 0)) AS credit",
            "max(abs(balance)) AS largest",
        ),
        "means": treatment.tzb.table.selectExpr("avg(m1) AS m1", "avg(m2) AS m2"),
        "closures": closing.agg(accounts, F.count_if(length > 0).alias("late"), F.sum(length).alias("rows")),
        "blocks": _picks(tails, treatment, both).hint("broadcast").join(tails.histories(), "account"),
    }
    if treatment.moves is not None:
        tables["moved"] = treatment.moves.groupBy("column").agg(F.sum("amount").alias("amount"))
    if both is not None:
        tables["verdicts"] = _verdicts(both)
    found = dict(zip(tables, collected_together(*tables.values()), strict=True))
    loans: dict[str, list[Example]] = {"disputed": [], "closest": [], "examples": []}
    for (figure, _, _), its in found["blocks"].groupby(["figure", "rank", "account"]):
        loans[str(figure)].append(_example(its, is_calendar))
    return Evidence(
        found["removed"],
        dict(found["balances"].fillna(0).iloc[0]),
        dict(found["means"].iloc[0]),
        dict(found["moved"].itertuples(index=False)) if "moved" in found else {},
        found["closures"],
        found.get("verdicts"),
        loans,
        _overrides(decisions, is_calendar) if OVERRIDDEN in decisions.columns else [],
    )


def _verdicts(both: DataFrame) -> DataFrame:
    threshold, dormancy = F.col("threshold_length"), F.col("tzb_length")
    verdict = (
        F.when(threshold > dormancy, "The threshold cuts more")
        .when(threshold < dormancy, "Dormancy cuts more")
        .when(dormancy > 0, "Both cut the same rows")
        .otherwise("Both cut nothing")
    )
    totals = {
        "accounts": F.count("*"),
        "by_threshold": F.sum(threshold),
        "by_dormancy": F.sum(dormancy),
    }
    return both.where("in_scope").groupBy(verdict.alias("verdict")).agg(*aliased(totals))


def _picks(tails: Tails, treatment: Treatment, both: DataFrame | None) -> DataFrame:
    """Pick a few loans for each `figure`. A hash of the id picks the same on every run, and not by looks."""

    def first(figure: str, rows: DataFrame, rank: Column) -> DataFrame:
        shown = [name for name in ("other_length", "doubt") if name in rows.columns]
        rows = rows.withColumns({"figure": F.lit(figure), "rank": rank})
        rows = rows.select("figure", "rank", "account", "tzb_length", "why", *shown)
        return rows.orderBy("rank", "account").limit(_EXAMPLES)

    decisions, is_dormancy = treatment.decisions, treatment.policy.dormancy is not None
    treated = decisions.where((F.col("tzb_length") > 0) & F.col("in_scope") & sampled(tails.checked))
    treated = treated.where(~F.col(OVERRIDDEN)) if OVERRIDDEN in treated.columns else treated
    picks = first("examples", treated, F.xxhash64("account"))
    if both is not None:
        own, other = ("tzb_length", "threshold_length") if is_dormancy else ("threshold_length", "tzb_length")
        disputed = both.where(RULES_DIFFER).withColumn("other_length", F.col(other))
        disputed = first("disputed", disputed.withColumn("tzb_length", F.col(own)), F.xxhash64("account"))
        picks = picks.unionByName(disputed, allowMissingColumns=True)
    if is_dormancy:
        closest = first("closest", _doubtful(decisions), F.col("rank"))
        picks = picks.unionByName(closest, allowMissingColumns=True)
    return picks


def _example(blocks: pd.DataFrame, is_calendar: bool) -> Example:
    (loan,), rows = blocks[:1].dropna(axis="columns").to_dict("records"), unpacked(blocks)
    return Example(
        account=str(loan["account"]),
        periods=[month_label(month, is_calendar) for month in rows.month[::-1]],
        balances=rows.column(blocks, "balance")[::-1],
        tzb_length=loan["tzb_length"],
        other_length=int(loan["other_length"]) if "other_length" in loan else None,
        why=loan.get("why"),
        doubt=DOUBTS.get(loan.get("doubt", 0)),
    )


def _overrides(decisions: DataFrame, is_calendar: bool) -> list[dict[str, Any]]:
    """Return first those that remove life, then those that move an end."""
    order = F.desc("revived"), F.desc(F.col("rule_end") != F.col("true_end")), F.col("account")
    listed = decisions.where(OVERRIDDEN).orderBy(*order).limit(_LISTED_OVERRIDES).collect()
    ends = "rule_end", "true_end"
    return [row.asDict() | {end: month_label(row[end], is_calendar) for end in ends} for row in listed]
