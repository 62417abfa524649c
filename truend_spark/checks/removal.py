"""All checks on a policy, and on the rows that it is about to remove."""

from collections.abc import Iterator
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks import amounts, ends, outcomes
from truend_spark.checks.runner import Facts, Found, accounts_where, asked_of, check, run_checks
from truend_spark.checks.unmoved import Lost, lost_columns, lost_finding
from truend_spark.cleaning.treatment import OVERRIDDEN, Treatment
from truend_spark.errors import counted, quoted
from truend_spark.findings import Finding, such_as
from truend_spark.habits import Habit
from truend_spark.rules.by_name import RULES
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy.rule import second_opinion
from truend_spark.rules.grid import MAX_SEGMENTS
from truend_spark.rules.interface import Search
from truend_spark.rules.policy import REVISION, Policy, choices
from truend_spark.rules.tails import Tails, one_in
from truend_spark.runtime.expressions import Aggregator

_NEARLY_ALL, _LONG_ENOUGH, _SHOWN_SEGMENTS = 0.9, 3, 10
_CUT_TO_ONE_ROW = "in_scope AND true_end = first_month AND coalesce(received, 0) <= 0"
"""A loan that was repaid in its first month was not small then."""


class Removal(NamedTuple):
    findings: list[Finding]
    lost: list[Lost]
    dormant: DataFrame
    """The dormancy rule's decisions. Under the other rule they are a sample's.

    They have `threshold_length`, unless the user gave a dormancy policy, and so no search was made.
    """
    counts: dict[str, int]
    """For the manifest: the accounts whose end is in doubt, and how the two rules differ."""


def _has_threshold(policy: Policy) -> bool:
    return any(choice.threshold is not None for choice in choices(policy).values())


def check_policy(policy: Policy) -> Iterator[Finding]:
    if policy.dormancy and policy.revision < REVISION:
        version = "0.8.0" if policy.revision else "0.1.0"
        said = (
            "This policy was made under an earlier dormancy rule, which could remove the rows of live loans. "
            "Today's rule applies its limits, and so may remove other rows. Make a new policy with `truend "
            "run`, and see what changes with `truend compare`. To repeat the old result, use truend-spark "
            f"{version}."
        )
        yield Finding("earlier-rule", 1, said)
    if not policy.dormancy and not _has_threshold(policy):
        said = "The policy has no threshold, so it removes nothing. Make another, or leave --policy out."
        said = " ".join([said, *policy.warnings[-1:]])
        yield Finding("no-threshold", 1, said)


@check(
    "decisions", segments=f"slice(sort_array(collect_set(segment)), 1, {MAX_SEGMENTS + _SHOWN_SEGMENTS + 1})"
)
def _new_segments(facts: Facts, segments: list[str] | None) -> Found:
    assert facts.policy
    if names := [name for name in segments or () if name not in facts.policy.segments]:
        shown = quoted(names[:_SHOWN_SEGMENTS]) + (" and more" if len(names) > _SHOWN_SEGMENTS else "")
        said = f"These segments are new to the policy, and take the whole portfolio's threshold: {shown}."
        yield Finding("new-segments", len(names), said)


@check("tzb", new=f"count_if({_CUT_TO_ONE_ROW} AND is_new)", **accounts_where(_CUT_TO_ONE_ROW))
def _small_throughout(facts: Facts, new: int, count: int, example: object) -> Found:
    if new:
        yield _masked_or_unused.given(count=count, example=example)
    elif count:
        cause = "All were there when the panel starts, so they had ended or lay unused before it."
        yield _cut_to_one_row(count, example, cause)


def _late_starters(checked: CheckedPanel) -> DataFrame:
    owing = F.when(F.col("balance") > 0, F.col("month"))
    accounts = checked.rows.groupBy("account").agg(
        ((F.min(owing) > F.min("month") + 1) & (F.count(owing) >= _LONG_ENOUGH)).alias("starts_at_zero"),
        (F.min_by("balance", owing) >= _NEARLY_ALL * F.max("balance")).alias("starts_full"),
    )
    return accounts.where("starts_at_zero")


@check(_late_starters, late="count(*)", in_full="count_if(starts_full)")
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


def _cut_to_one_row(count: int, example: object, cause: str) -> Finding:
    said = f"{counted(count, 'account')} small throughout, and cut to one row{such_as(example)}. {cause}"
    return Finding(
        "small-throughout", count, f"{said} To leave such accounts out of the result, give --where."
    )


@check("tzb", count="count_if(in_scope AND is_recoded)")
def _several_closing_codes(facts: Facts, count: int) -> Found:
    if count:
        said = (
            f'{counted(count, "account")} with more than one closing code in "{facts.names["status"]}" '
            "from the true end on. The first stays, and the later ones are in removed/."
        )
        yield Finding("several-closing-codes", count, said)


_ALWAYS = (
    ends.ACTIVE_WHILE_IDLE,
    ends.comebacks,
    _small_throughout,
    _several_closing_codes,
    amounts.reversed_write_offs,
)
ASKED_OF_TZB = asked_of(
    "tzb", (*_ALWAYS, ends.open_accounts_treated, amounts.any_left, outcomes.dormant_accounts)
)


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


def check_removed_rows(tails: Tails, treatment: Treatment, search: Search | None) -> Removal:
    checked, policy, decisions = tails.checked, treatment.policy, treatment.decisions
    panel = checked.panel
    if policy.dormancy:
        dormant, checks = decisions, [ends.doubtful_ends, *_ALWAYS]
        counts = {"close_calls": ends.doubtful_ends.aggregates["count"]}
        if search:
            by_threshold = RULES["threshold"].decide(tails, search.calibration.policy, search.spans)
            dormant, counts = _beside_threshold(checked, decisions, by_threshold), counts | ends.COMPARISON
    else:
        dormant = _beside_threshold(checked, second_opinion(tails, policy), decisions)
        checks = [_new_segments] if policy.segments else []
        checks += [ends.live_rows_removed, ends.dead_rows_kept, *_ALWAYS]
        checks += [ends.rules_disagree] if _has_threshold(policy) else []
        counts = ends.COMPARISON
    checks += amounts.on_treatment(panel, treatment)
    # Any other habit explains such receipts, and a rival one has its own finding.
    receipts = checked.readings.get(panel.roles.at.get("receipt", -1))
    if receipts and not receipts.rival and receipts.habit._replace(sign=1) == Habit():
        checks.append(ends.PAID_WHILE_IDLE)
    is_open = F.col("observed_end") == checked.ledger.totals.last_month
    tables = {
        "accounts": checked.ledger.aggregator,
        "dormant": Aggregator(
            dormant.withColumn("is_open", is_open), [*asked_of("dormant", checks), *counts.values()]
        ),
        "tzb": treatment.tzb,
        "decisions": Aggregator(decisions),
    }
    found = run_checks(checks, checked, policy, **tables)
    findings, lost = [each for each in found if isinstance(each, Finding)], lost_columns(checked, treatment)
    numbers = tables["dormant"].values(counts) | (
        {} if policy.dormancy else {"rules_one_in": one_in(checked)}
    )
    return Removal([*findings, *lost_finding(lost, panel.has("recovery"))], lost, dormant, numbers)
