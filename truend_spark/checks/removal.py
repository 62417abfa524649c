"""All checks on a policy, and on the rows that it is about to remove."""

from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks.runner import Found, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted, quoted
from truend_spark.findings import Finding, Kind, such_as
from truend_spark.migrations import release_of
from truend_spark.rules.grid import MAX_SEGMENTS
from truend_spark.rules.policy import REVISION, Policy, has_threshold
from truend_spark.rules.threshold.selection import NO_THRESHOLD
from truend_spark.runtime.expressions import accounts_where

_NEARLY_ALL, _LONG_ENOUGH, _SHOWN_SEGMENTS = 0.9, 3, 10
_CUT_TO_ONE_ROW = "treated AND true_end = first_month AND coalesce(received, 0) <= 0"
"""A loan that was repaid in its first month was not small then."""
_EARLIER_RULE = Kind("earlier-rule", "The policy was made under an earlier dormancy rule. Make a new one.")


def check_policy(policy: Policy) -> Iterator[Finding]:
    if policy.dormancy and policy.revision < REVISION:
        said = (
            "This policy was made under an earlier dormancy rule, which could remove the rows of live loans. "
            "Today's rule applies its limits, and so may remove other rows. Make a new policy with `truend "
            "run`, and see what changes with `truend compare`. To repeat the old result, use truend-spark "
            f"{release_of(policy.revision)}."
        )
        yield _EARLIER_RULE(1, said)
    if not policy.dormancy and not has_threshold(policy):
        said = "The policy has no threshold, so it removes nothing. Make another, or leave --policy out."
        said = " ".join([said, *policy.warnings[-1:]])
        yield NO_THRESHOLD(1, said)


@check(
    "new-segments",
    "ends",
    when=lambda run: run.policy.segments,
    segments=f"slice(sort_array(collect_set(segment)), 1, {MAX_SEGMENTS + _SHOWN_SEGMENTS + 1})",
)
def new_segments(run: Run, segments: list[str] | None) -> Found:
    """Segments that the policy does not know. They take the whole portfolio's threshold."""
    if names := [name for name in segments or () if name not in run.policy.segments]:
        shown = quoted(names[:_SHOWN_SEGMENTS]) + (" and more" if len(names) > _SHOWN_SEGMENTS else "")
        said = f"These segments are new to the policy, and take the whole portfolio's threshold: {shown}."
        yield Said(len(names), said)


@check(
    "small-throughout",
    "ends",
    new=f"count_if({_CUT_TO_ONE_ROW} AND is_new)",
    **accounts_where(_CUT_TO_ONE_ROW),
)
def small_throughout(run: Run, new: int, count: int, example: object) -> Found:
    """Accounts that never had a real balance, and keep one row."""
    if new:
        yield _masked_or_unused.given(count=count, example=example)
    elif count:
        cause = "All were there when the panel starts, so they had ended or lay unused before it."
        yield _cut_to_one_row(count, example, cause)


def _late_starters(run: Run) -> DataFrame:
    owing = F.when(F.col("balance") > 0, F.col("month"))
    accounts = run.rows.groupBy("account").agg(
        ((F.min(owing) > F.min("month") + 1) & (F.count(owing) >= _LONG_ENOUGH)).alias("starts_at_zero"),
        (F.min_by("balance", owing) >= _NEARLY_ALL * F.max("balance")).alias("starts_full"),
    )
    return accounts.where("starts_at_zero")


@question(_late_starters, late="count(*)", in_full="count_if(starts_full)")
def _masked_or_unused(run: Run, count: int, example: object, late: int, in_full: int) -> Found:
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


@check("several-closing-codes", "ends", count="count_if(treated AND is_recoded)")
def several_closing_codes(run: Run, count: int) -> Found:
    """Accounts with more than one closing code from the true end on."""
    if count:
        kept = "A loss code stays, or else the first" if run.config.columns.loss_codes else "The first stays"
        said = (
            f'{counted(count, "account")} with more than one closing code in "{run.names["status"]}" '
            f"from the true end on. {kept}. The others are in removed/ and accounts/."
        )
        yield Said(count, said)
