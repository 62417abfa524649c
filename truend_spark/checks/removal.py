"""All checks on a policy, and on the rows that it is about to remove."""

from collections.abc import Iterator
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks import ends
from truend_spark.checks.runner import (
    Facts,
    Found,
    Said,
    accounts_where,
    asked_of,
    check,
    question,
    run_checks,
)
from truend_spark.checks.unmoved import Lost, lost_columns, lost_findings
from truend_spark.cleaning.treatment import OVERRIDDEN
from truend_spark.errors import counted, quoted
from truend_spark.findings import Finding, Kind, such_as
from truend_spark.rules.by_name import RULES
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy.rule import second_opinion
from truend_spark.rules.grid import MAX_SEGMENTS
from truend_spark.rules.interface import Search
from truend_spark.rules.policy import REVISION, Policy, has_threshold
from truend_spark.rules.tails import Tails
from truend_spark.rules.threshold.selection import NO_THRESHOLD
from truend_spark.runtime.expressions import Aggregator

_NEARLY_ALL, _LONG_ENOUGH, _SHOWN_SEGMENTS = 0.9, 3, 10
_CUT_TO_ONE_ROW = "in_scope AND true_end = first_month AND coalesce(received, 0) <= 0"
"""A loan that was repaid in its first month was not small then."""
_EARLIER_RULE = Kind("earlier-rule", "The policy was made under an earlier dormancy rule. Make a new one.")


class Removal(NamedTuple):
    findings: list[Finding]
    lost: list[Lost]
    dormant: DataFrame
    """The dormancy rule's decisions. Under the other rule they are a sample's.

    They have `threshold_length`, unless the user gave a dormancy policy, and so no search was made.
    """
    counts: dict[str, int]
    """For the manifest: the accounts whose end is in doubt, and how the two rules differ."""


def check_policy(policy: Policy) -> Iterator[Finding]:
    if policy.dormancy and policy.revision < REVISION:
        version = "0.8.0" if policy.revision else "0.1.0"
        said = (
            "This policy was made under an earlier dormancy rule, which could remove the rows of live loans. "
            "Today's rule applies its limits, and so may remove other rows. Make a new policy with `truend "
            "run`, and see what changes with `truend compare`. To repeat the old result, use truend-spark "
            f"{version}."
        )
        yield _EARLIER_RULE(1, said)
    if not policy.dormancy and not has_threshold(policy):
        said = "The policy has no threshold, so it removes nothing. Make another, or leave --policy out."
        said = " ".join([said, *policy.warnings[-1:]])
        yield NO_THRESHOLD(1, said)


@check("new-segments", "tzb")
def new_segments(facts: Facts) -> Found:
    """Segments that the policy does not know. They take the whole portfolio's threshold."""
    if (treatment := facts.treatment) and treatment.policy.segments and not treatment.policy.dormancy:
        yield _new_segments.on(lambda _: treatment.decisions)


@question(segments=f"slice(sort_array(collect_set(segment)), 1, {MAX_SEGMENTS + _SHOWN_SEGMENTS + 1})")
def _new_segments(facts: Facts, segments: list[str] | None) -> Found:
    assert facts.policy
    if names := [name for name in segments or () if name not in facts.policy.segments]:
        shown = quoted(names[:_SHOWN_SEGMENTS]) + (" and more" if len(names) > _SHOWN_SEGMENTS else "")
        said = f"These segments are new to the policy, and take the whole portfolio's threshold: {shown}."
        yield Said(len(names), said)


@check(
    "small-throughout",
    "tzb",
    new=f"count_if({_CUT_TO_ONE_ROW} AND is_new)",
    **accounts_where(_CUT_TO_ONE_ROW),
)
def small_throughout(facts: Facts, new: int, count: int, example: object) -> Found:
    """Accounts that never had a real balance, and keep one row."""
    if new:
        yield _masked_or_unused.given(count=count, example=example)
    elif count:
        cause = "All were there when the panel starts, so they had ended or lay unused before it."
        yield _cut_to_one_row(count, example, cause)


def _late_starters(facts: Facts) -> DataFrame:
    owing = F.when(F.col("balance") > 0, F.col("month"))
    accounts = facts.checked.rows.groupBy("account").agg(
        ((F.min(owing) > F.min("month") + 1) & (F.count(owing) >= _LONG_ENOUGH)).alias("starts_at_zero"),
        (F.min_by("balance", owing) >= _NEARLY_ALL * F.max("balance")).alias("starts_full"),
    )
    return accounts.where("starts_at_zero")


@question(_late_starters, late="count(*)", in_full="count_if(starts_full)")
def _masked_or_unused(facts: Facts, count: int, example: object, late: int, in_full: int) -> Found:
    """A loan that is unmasked owes the most that it ever will. A card that is first used seldom does."""
    cause = "They were never used, or had ended before their first row."
    if late and in_full >= _NEARLY_ALL * late:
        cause = (
            "This tape seems to mask a young loan's balance as zero: many loans start at zero, and then owe "
            "their full amount. Name --age, which the dormancy rule reads, or give a --min-length above "
            "the masked months."
        )
    yield _cut_to_one_row(count, example, cause)


def _cut_to_one_row(count: int, example: object, cause: str) -> Said:
    said = f"{counted(count, 'account')} small throughout, and cut to one row{such_as(example)}. {cause}"
    return Said(count, f"{said} To leave such accounts out of the result, give --where.")


@check("several-closing-codes", "tzb", count="count_if(in_scope AND is_recoded)")
def several_closing_codes(facts: Facts, count: int) -> Found:
    """Accounts with more than one closing code from the true end on. The first stays."""
    if count:
        said = (
            f'{counted(count, "account")} with more than one closing code in "{facts.names["status"]}" '
            "from the true end on. The first stays, and the later ones are in removed/."
        )
        yield Said(count, said)


def _beside_threshold(checked: CheckedPanel, dormant: DataFrame, by_threshold: DataFrame) -> DataFrame:
    """Add to the dormancy rule's decisions the other rule's `threshold_length`, `_end` and `_why`.

    An account that an override decides is not among those `in_scope`, since neither rule ends it.
    """
    is_set = F.col(OVERRIDDEN) if OVERRIDDEN in by_threshold.columns else F.lit(False)
    if OVERRIDDEN in dormant.columns:
        dormant = dormant.where(~F.col(OVERRIDDEN))
    own = {"threshold_length": "tzb_length", "threshold_end": "true_end", "threshold_why": "why"}
    cut = by_threshold.where(is_set | (F.col("tzb_length") > 0))
    cut = cut.select("account", is_set.alias("is_set"), *(F.col(old).alias(new) for new, old in own.items()))
    both = dormant.drop(*own).join(checked.joinable(cut, checked.accounts), "account", "left")
    in_scope = F.col("in_scope") & ~F.coalesce("is_set", F.lit(False))
    return both.withColumn("in_scope", in_scope).drop("is_set").fillna({"threshold_length": 0})


def check_removed_rows(facts: Facts, tails: Tails, search: Search | None) -> Removal:
    assert facts.treatment
    checked, policy, decisions = facts.checked, facts.treatment.policy, facts.treatment.decisions
    if policy.dormancy:
        dormant, counts = decisions, {"close_calls": ends.doubtful_ends.aggregates["count"]}
        if search:
            by_threshold = RULES["threshold"].decide(tails, search.calibration.policy, search.spans)
            dormant, counts = _beside_threshold(checked, decisions, by_threshold), counts | ends.COMPARISON
    else:
        dormant, counts = (
            _beside_threshold(checked, second_opinion(tails, policy), decisions),
            ends.COMPARISON,
        )
    is_open = F.col("observed_end") == checked.ledger.totals.last_month
    table = Aggregator(
        dormant.withColumn("is_open", is_open), [*asked_of("dormant", facts), *counts.values()]
    )
    findings, lost = run_checks(facts, dormant=table)[0], lost_columns(checked, facts.treatment)
    numbers = table.values(counts) | ({} if policy.dormancy else {"rules_one_in": facts.one_in})
    return Removal([*findings, *lost_findings(facts, lost)], lost, dormant, numbers)
