"""What people are shown of the decisions: the doubtful ones in `review.csv`, and the report's tables."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.run import Run
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.rules.blocks import Floats
from truend_spark.rules.controls import nominal
from truend_spark.rules.decisions import OVERRIDDEN, RULES_DIFFER, doubt_counts, ends_in_doubt
from truend_spark.runtime.expressions import aliased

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


@dataclass(frozen=True)
class Evidence:
    in_doubt: pd.DataFrame
    """The rows of `review.csv`."""
    tables: dict[str, pd.DataFrame]
    """Those of `_report_tables`, if there is a report."""
    loans: dict[str, list[Example]]
    """By the name of their figure."""


def gather_evidence(run: Run) -> Evidence:
    """One query collects it all, and the aggregates that the checks need."""
    ends, doubted = run.ends, ends_in_doubt(run, run.decisions)
    tables = {"in_doubt": doubted.orderBy("rank", "account").limit(LONGEST_REVIEW)}
    tables |= _report_tables(run, doubted) if run.config.output.report else {}
    with run.engine.step("listing the ends in doubt"):
        found = dict(zip(tables, ends.collect_with(*tables.values()), strict=True))
    loans: dict[str, list[Example]] = {"disputed": [], "closest": [], "examples": []}
    aliases: dict[object, str] = {}

    def name_of(account: object) -> str:
        """A masked loan has the same name wherever the report shows it."""
        alias = aliases.setdefault(account, f"Loan {len(aliases) + 1}")
        return alias if run.config.output.mask_ids else str(account)

    if "overrides" in found:
        overrides = found["overrides"].sort_values(["rank", "account"])
        found["overrides"] = overrides.assign(account=list(map(name_of, overrides["account"])))
    figures = found["rows"].groupby(["figure", "rank", "account"]) if "rows" in found else ()
    for (figure, _, account), rows in figures:
        loans[str(figure)].append(_example(name_of(account), rows.sort_values("month"), run.is_calendar))
    return Evidence(found["in_doubt"].sort_values(["rank", "account"]).drop(columns="rank"), found, loans)


def _report_tables(run: Run, doubted: DataFrame) -> dict[str, DataFrame]:
    ends, accounts, length = run.ends.table, F.count("*").alias("accounts"), F.col("tzb_length")
    picks = _picks(run, doubted)
    rows = run.panel.rows_where(run.panel.rows.join(picks.hint("broadcast"), "account"), F.lit(True))
    own = F.expr("if(is_deciding, balance, NULL)" if run.panel.has("latest") else "balance")
    removed = run.endings.rows.where("is_removed").withColumn("own", own)
    tables = {
        "removed": run.treated.groupBy(OVERRIDDEN, "segment", "arrival", "course").agg(
            accounts, F.sum(length).alias("rows")
        ),
        "balances": removed.selectExpr(
            "coalesce(sum(greatest(own, 0)), 0) AS owed",
            "coalesce(sum(least(own, 0)), 0) AS credit",
            "coalesce(max(abs(own)), 0) AS largest",
            "coalesce(sum(balance) FILTER (WHERE own IS NULL), 0) AS superseded",
        ),
        "means": ends.where(length > 0).selectExpr("avg(m1) AS m1", "avg(m2) AS m2"),
        "closures": ends.where("in_scope")
        .groupBy("last_month", "segment")
        .agg(accounts, F.count_if(length > 0).alias("late"), F.sum(length).alias("rows")),
        "rows": rows.select(*picks.columns, "month", nominal(run.config.method).alias("balance")),
    }
    if "rules_compared" in doubt_counts(run):
        tables["verdicts"] = _verdicts(ends)
    if run.ends_file:
        tables["overrides"] = _overrides(run)
    return tables


def _verdicts(ends: DataFrame) -> DataFrame:
    """Return the accounts by how the two rules compare, with the rows that each rule takes from them."""
    threshold, dormancy = F.col("threshold_length"), F.col("dormancy_length")
    verdict = (
        F.when(threshold > dormancy, "The threshold cuts more")
        .when(threshold < dormancy, "Dormancy cuts more")
        .when(dormancy > 0, "Both cut the same rows")
        .otherwise("Both cut nothing")
    )
    totals = {"accounts": F.count("*"), "by_threshold": F.sum(threshold), "by_dormancy": F.sum(dormancy)}
    return ends.where("is_compared").groupBy(verdict.alias("verdict")).agg(*aliased(totals))


def _picks(run: Run, doubted: DataFrame) -> DataFrame:
    """Pick a few loans for each `figure`. A hash of the id picks the same on every run, and not by looks."""

    def first(figure: str, rows: DataFrame, **more: Column) -> DataFrame:
        rows = rows.select(F.lit(figure).alias("figure"), "account", "tzb_length", *aliased(more))
        return rows.orderBy("rank", "account").limit(_EXAMPLES)

    lot, why, other = F.xxhash64("account"), F.col("why"), "threshold_length + dormancy_length - tzb_length"
    disputed = run.decisions.where(RULES_DIFFER)
    parts = (
        first("examples", run.treated.where(~F.col(OVERRIDDEN)), rank=lot, why=why),
        first("disputed", disputed, rank=lot, why=F.col("dormancy_why"), other_length=F.expr(other)),
        first(
            "closest",
            doubted.where("call != 'rules differ'"),
            rank=F.col("rank"),
            why=why,
            doubt=F.col("doubt"),
        ),
    )
    return reduce(lambda done, more: done.unionByName(more, allowMissingColumns=True), parts)


def _example(name: str, rows: pd.DataFrame, is_calendar: bool) -> Example:
    (loan,) = rows[:1].dropna(axis="columns").to_dict("records")
    return Example(
        account=name,
        periods=[month_label(month, is_calendar) for month in rows["month"]],
        balances=rows["balance"].to_numpy(float),
        tzb_length=loan["tzb_length"],
        other_length=int(loan["other_length"]) if "other_length" in loan else None,
        why=loan.get("why"),
        doubt=loan.get("doubt"),
    )


def _overrides(run: Run) -> DataFrame:
    """Return the first overrides by `rank`: those that remove life, and then those that move an end."""
    rank = F.when(F.col("revived"), 0).otherwise(2) + F.expr("rule_end = true_end").cast("int")
    ends = {name: run.panel.labels(name) for name in ("rule_end", "true_end")}
    rows = run.decisions.where(OVERRIDDEN)
    rows = rows.select("account", "tzb_length", "note", "revived", *aliased(ends | {"rank": rank}))
    return rows.orderBy("rank", "account").limit(_LISTED_OVERRIDES)
