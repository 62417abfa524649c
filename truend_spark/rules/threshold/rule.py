"""The paper's rule: a loan ends on the first row of its last run of small balances."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.interface import Rule, Search
from truend_spark.rules.policy import Policy, choices
from truend_spark.rules.scope import reported
from truend_spark.rules.tails import Tails, read_tails, sampled
from truend_spark.rules.threshold.measures import measure_spans, per_threshold
from truend_spark.runtime.expressions import lookup, try_cast


class ThresholdRule(Rule):
    def tails(self, checked: CheckedPanel, policy: Policy | None) -> Tails:
        """A sample is read whole, so that the dormancy rule can give a second opinion on it."""
        # With segments every account is measured, so that a new segment can be reported.
        only = None
        if policy and not policy.segments:
            only = (F.col("months_after_anchor") > policy.min_length) | reported(checked)
        return read_tails(checked, sampled(checked), only).kept()

    def fit(self, tails: Tails, paper: Policy) -> Policy:
        return paper

    def decide(self, tails: Tails, policy: Policy, spans: DataFrame | None = None) -> DataFrame:
        spans = tails.checked.engine.keep(measure_spans(tails)) if spans is None else spans
        return _at_own_threshold(tails.checked, spans, policy).withColumn(
            "why", _why(policy, tails.checked.panel.labels("true_end"))
        )

    def measures(self, search: Search) -> DataFrame:
        return per_threshold(search.tails.checked, search.spans, search.calibration.weights)


def _at_own_threshold(checked: CheckedPanel, spans: DataFrame, policy: Policy) -> DataFrame:
    """Pick each account's one span at the threshold that applies to it."""
    records = [
        {"segment": name, "candidate": checked.grid.candidate(choice.threshold, choice.ratio_threshold)}
        | choice.model_dump(include={"threshold", "ratio_threshold"})
        for name, choice in choices(policy).items()
        if choice.threshold is not None
    ]
    schema = "segment string, threshold double, ratio_threshold double, candidate int"
    table = lookup(spans.sparkSession, records, schema).withColumnRenamed("segment", "governed")
    own_segment = F.when(F.col("segment").isin(list(policy.segments)), F.col("segment"))
    governed_by = own_segment if policy.segments else F.lit(None).cast("string")
    # Null never equals null in a join, and no segment's name is empty.
    same = F.coalesce(governed_by, F.lit("")) == F.coalesce("governed", F.lit(""))
    applied = spans.join(table, same, "inner").where(
        F.col("candidate").between(F.col("first"), F.col("last"))
    )
    return applied.drop("governed", "candidate", "first", "last", "variant")


def _why(policy: Policy, period: Column) -> Column:
    def text(name: str) -> Column:
        return F.regexp_replace(try_cast(name, "decimal(38, 6)").cast("string"), r"\.?0+$", "")

    joined = " and " if policy.combine == "both" else " or "
    limits: dict[str, list[Column | str]] = {
        "balance": [text("threshold")],
        "ratio": [text("threshold"), " of the principal"],
        "balance,ratio": [text("threshold"), joined, text("ratio_threshold"), " of the principal"],
    }
    rows = F.when(F.col("tzb_length") == 1, " more row").otherwise(" more rows")
    start = ["at most ", *limits[policy.control], " from ", period]
    parts = [*start, "; then ", text("tzb_length"), rows, " as small"]
    return F.when(F.col("tzb_length") > 0, F.concat(*map(F.lit, parts)))
