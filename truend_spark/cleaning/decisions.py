"""What a policy means for each account: its true end, and whether it is treated."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.scope import in_scope
from truend_spark.errors import quoted
from truend_spark.method import dormancy
from truend_spark.method.grid import MAX_SEGMENTS
from truend_spark.method.measures import measure_spans
from truend_spark.method.policy import Policy, choices
from truend_spark.method.portfolio import Portfolio
from truend_spark.method.tails import history_blocks
from truend_spark.panel.ledger import months_after_anchor
from truend_spark.runtime.expressions import lookup

_SHOWN_SEGMENTS = 10


def spans_to_clean(portfolio: Portfolio, policy: Policy) -> DataFrame:
    """The measures that cleaning needs: of the possible TZB accounts, or with segments to report, of all."""
    if policy.dormancy:
        return dormant_ends(portfolio, policy, dormancy.may_sleep(portfolio, policy))
    if policy.segments:
        return portfolio.engine.keep(measure_spans(portfolio, scope=in_scope(portfolio)))
    return measure_spans(portfolio, scope=in_scope(portfolio), only=months_after_anchor() > policy.min_length)


def dormant_ends(portfolio: Portfolio, policy: Policy, only: Column) -> DataFrame:
    blocks = history_blocks(portfolio, in_scope(portfolio), only)
    return portfolio.engine.keep(dormancy.find_ends(portfolio, policy, blocks))


def decide(portfolio: Portfolio, spans: DataFrame, policy: Policy) -> DataFrame:
    """Each account's one span at the threshold that applies to it, with `threshold` and `ratio_threshold`."""
    if policy.dormancy:
        return spans.withColumns(dict.fromkeys(("threshold", "ratio_threshold"), F.lit(None).cast("double")))
    records = {
        name: {
            "segment": name,
            "threshold": choice.threshold,
            "ratio_threshold": choice.ratio_threshold,
            "candidate": portfolio.grid.candidate(choice.threshold, choice.ratio_threshold),
        }
        for name, choice in choices(policy).items()
        if choice.threshold is not None
    }
    table = lookup(
        spans.sparkSession,
        records.values(),
        "segment string, threshold double, ratio_threshold double, candidate int",
    ).withColumnRenamed("segment", "governed")
    governed_by = (
        F.when(_is_known(policy), F.col("segment")) if policy.segments else F.lit(None).cast("string")
    )
    # Null never equals null in a join, and no segment's name is empty.
    same = F.coalesce(governed_by, F.lit("")) == F.coalesce("governed", F.lit(""))
    applied = spans.join(table, same, "inner").where(
        F.col("candidate").between(F.col("first"), F.col("last"))
    )
    return applied.drop("governed", "candidate", "first", "last", "variant")


def new_segments(spans: DataFrame, policy: Policy) -> list[str]:
    """A warning if there are segments that the policy does not know."""
    if not policy.segments:
        return []
    unknown = spans.where(~_is_known(policy)).select("segment").distinct().orderBy("segment")
    names = [row.segment for row in unknown.limit(MAX_SEGMENTS).collect()]
    shown = quoted(names[:_SHOWN_SEGMENTS]) + (" and more" if len(names) > _SHOWN_SEGMENTS else "")
    return [
        f"These segments are new to the policy, and take the whole portfolio's threshold: {shown}."
    ] * bool(names)


def _is_known(policy: Policy) -> Column:
    return F.col("segment").isin(list(policy.segments))
