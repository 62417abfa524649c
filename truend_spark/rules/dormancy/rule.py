"""The dormancy rule on Spark: the limits that a book's own tails suggest, and each account's end."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.habits import MONTHLY
from truend_spark.rules.amounts.flows import IMMATERIAL
from truend_spark.rules.amounts.readings import MODULES
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy import doubts, estimation, histories, kernel, wording
from truend_spark.rules.dormancy.limits import NOISE, Limits
from truend_spark.rules.interface import Rule, Search
from truend_spark.rules.policy import Policy, policy_for
from truend_spark.rules.scope import in_scope, reported
from truend_spark.rules.tails import Tails, in_buckets, one_in, read_tails, read_whole, sampled, with_labels
from truend_spark.rules.threshold.curve import THRESHOLD_COLUMNS
from truend_spark.runtime.expressions import collected
from truend_spark.settings import Dormancy

_KERNELS = [
    each for name, each in sys.modules.items() if name.startswith(f"{__package__}.") and name != __name__
]
"""The other modules of this package, which travel to the executors."""
_END_FIELDS = (
    "age double, m1 double, m2 double, why string, arrival string, course string, tzb_length int, "
    "true_end int, observed_end int, doubt int, rows_at_stake int, idle int, idle_paid int, idle_active int, "
    "last_rest int" + "".join(f", back_{least} int" for least in kernel.REST_LENGTHS)
)


class DormancyRule(Rule):
    def tails(self, checked: CheckedPanel, policy: Policy | None) -> Tails:
        if policy:
            tails = read_whole(checked, _may_have_tail(checked, policy) | reported(checked))
            return tails.kept() if checked.has_unread_amounts else tails
        return read_tails(checked, F.lit(True)).kept()  # Until the limits are known, any account may matter.

    def fit(self, tails: Tails, paper: Policy) -> Policy:
        return fit_policy(tails, paper)

    def decide(self, tails: Tails, policy: Policy, spans: DataFrame | None = None) -> DataFrame:
        checked = tails.checked
        scope, wanted = in_scope(checked), _may_have_tail(checked, policy) | reported(checked)
        if spans is not None:
            wanted = F.lit(True) if checked.config.output.measures or scope is None else wanted | scope
        return find_ends(
            checked, policy, tails.histories() if tails.is_picked else tails.histories_of(wanted)
        )

    def measures(self, search: Search) -> DataFrame:
        panel = search.tails.checked.panel
        true_end = panel.month_end("true_end")
        return search.decisions.select(panel.account_id(), "m1", "m2", "tzb_length", true_end, "age", "why")


def fit_policy(tails: Tails, paper: Policy) -> Policy:
    """Make a policy within the b* of a threshold policy, from the sample, which `tails` must have whole."""
    checked, settings = tails.checked, tails.checked.config.dormancy
    if None in settings.model_dump().values():
        evidence = read_evidence(checked, tails.histories_of(sampled(checked)), one_in(checked))
        settings = estimate_limits(evidence, settings, paper)
    columns = checked.config.columns
    cash_columns = {"receipt_column": columns.receipt, "drawings_column": columns.drawings}
    return policy_for(paper, checked.config, None, rule="dormancy", dormancy=settings, **cash_columns)


def read_evidence(
    checked: CheckedPanel, blocks: DataFrame, one_in: int = 1, with_rises: bool = True
) -> pd.DataFrame:
    """Collect `estimation.read_evidence`, for which a loan is dormant by its own peak alone."""
    floors: dict[str, Any] = {name: least for name, (_, least) in estimation.ESTIMATED.items()}
    floors["charges"] = ()
    plain = Limits(**checked.config.dormancy.model_dump() | floors, fee_share=IMMATERIAL)
    work = partial(estimation.read_evidence, limits=plain, with_rises=with_rises)
    fields = ", ".join(f"{name} double" for name in estimation.EVIDENCE)
    found = run_kernel(checked, blocks, work, with_labels(blocks.select("account"), fields), one_in)
    return collected(found).sort_values("account", ignore_index=True)


def estimate_limits(evidence: pd.DataFrame, settings: Dormancy, paper: Policy) -> Dormancy:
    """Return the settings, with an estimate in each place that they leave open."""
    small = paper.threshold or 0.0
    if paper.control == "ratio":
        small *= evidence["peak"].median() if len(evidence) else 0.0
    charges = estimation.charges_from_rises(evidence) if settings.charges is None else settings.charges
    found: dict[str, Any] = {"charges": charges, **estimation.limits_from_residues(evidence, small, charges)}
    return Dormancy(**found | settings.model_dump(exclude_none=True))


def limits_of(policy: Policy) -> Limits:
    assert policy.dormancy
    return Limits(**policy.dormancy.model_dump(), min_length=policy.min_length)


def _may_have_tail(checked: CheckedPanel, policy: Policy) -> Column:
    """Pick from the ledger every account that could have a tail or a doubt."""
    its = limits_of(policy)
    largest = max(doubts.NEARLY_USUAL * its.residue, its.fee, *its.charges)
    limit = F.greatest(F.col("peak") * max(its.immaterial, histories.DRAWING), F.lit(largest))
    is_low = F.coalesce(F.col("least") <= limit * (1 + 2 * NOISE), F.lit(False)) | (F.col("negatives") > 0)
    # One zero starts no sleep, unless fees follow it that have added up across a gap.
    return is_low | (F.col("zeros") + F.col("unknowns") + (F.col("missing_months") > 0).cast("int") > 1)


def find_ends(
    checked: CheckedPanel, policy: Policy, blocks: DataFrame, *, one_in: int = 1, explain_all: bool = False
) -> DataFrame:
    """Return a row per account, with the columns of `Rule.decide`, its doubt, and its counts of idle rows."""
    work = partial(kernel.find_ends, limits=limits_of(policy), window=policy.tau, explain_all=explain_all)
    ends = checked.engine.keep(run_kernel(checked, blocks, work, with_labels(blocks, _END_FIELDS), one_in))
    why = F.replace("why", F.lit(wording.PERIOD), checked.panel.labels("true_end"))
    return ends.withColumns(dict.fromkeys(THRESHOLD_COLUMNS, F.lit(None).cast("double")) | {"why": why})


def second_opinion(tails: Tails, paper: Policy) -> DataFrame:
    """Return this rule's decisions on the sample, for a book that the other rule cleans."""
    checked = tails.checked
    sample = tails.histories_of(sampled(checked))
    return find_ends(checked, fit_policy(tails, paper), sample, one_in=one_in(checked))


def run_kernel(
    checked: CheckedPanel, blocks: DataFrame, work: Callable[..., pd.DataFrame], schema: str, one_in: int = 1
) -> DataFrame:
    """Run a function of `kernel.py` or `estimation.py` on the histories of one account in `one_in`."""
    habits = {role: checked.readings[parts[0]].for_rule for role, parts in checked.panel.roles.cash.items()}
    if checked.panel.roles.has_snapshots:
        # The rule sees the sum of a month's snapshots, which means nothing if they repeat or accumulate.
        habits = {role: habit for role, habit in habits.items() if habit.kind == MONTHLY}
    rows = checked.ledger.totals.rows // one_in
    return in_buckets(checked, blocks, rows, partial(work, habits=habits), (*MODULES, *_KERNELS), schema)
