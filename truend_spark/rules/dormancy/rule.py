"""The dormancy rule on Spark. In: a portfolio.
Out: a policy with the limits that the book's own tails suggest, and each account's end under such a policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.panel.ledger import Ledger, missing_months
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy import kernel
from truend_spark.rules.dormancy import life as rule
from truend_spark.rules.policy import Choice, Policy, policy_for
from truend_spark.rules.tails import history_blocks
from truend_spark.rules.threshold import kernel as threshold_kernel
from truend_spark.rules.threshold.curve import THRESHOLD_COLUMNS
from truend_spark.rules.threshold.measures import in_buckets
from truend_spark.runtime.expressions import collected
from truend_spark.settings import Dormancy

SAMPLE = 20_000
ESTIMATED = {"fee": (1.5, 0.0), "accrual": (1.5, 0.02), "residue": (3.0, 0.0)}
"""Each is this multiple of what nine in ten of the book's residues stay within, and at least this."""

_PLAIN_FEE_SHARE = 0.05
_QUANTILE, _FEWEST_RESIDUES, _MOST_ACCRUAL = 0.9, 5, 0.2
_COUNTS = [
    "tzb_length",
    "true_end",
    "observed_end",
    "doubt",
    "rows_at_stake",
    "idle",
    "idle_paid",
    "idle_active",
]
_COUNTS += ["last_rest", *(f"back_{least}" for least in kernel.REST_LENGTHS)]
_END_FIELDS = ", ".join(
    ["age double, m1 double, m2 double, why string", *(f"{name} int" for name in _COUNTS)]
)


def one_in(checked: CheckedPanel) -> int:
    return max(round(checked.accounts / SAMPLE), 1)


def sampled(checked: CheckedPanel) -> Column:
    """About `SAMPLE` accounts, by a hash of their ids; all of a smaller book."""
    return F.pmod(F.xxhash64(F.col("account").cast("string")), F.lit(one_in(checked))) == 0


def estimate(checked: CheckedPanel, sample: DataFrame | None = None) -> Policy:
    """`sample` are the history blocks of the `sampled` accounts, if they are at hand."""
    settings = checked.config.dormancy
    if None in (getattr(settings, name) for name in ESTIMATED):
        blocks = history_blocks(checked, None, sampled(checked)) if sample is None else sample
        settings = estimated(residues(checked, blocks, one_in(checked)), settings)
    choice, config = Choice(threshold=None), checked.config
    return policy_for(choice, config, None, dormancy=settings, warnings=checked.findings.warnings)


def plain_limits(settings: Dormancy) -> rule.Limits:
    """Return limits that need no help from the book: they go by each loan's own peak."""
    floors: dict[str, Any] = {name: least for name, (_, least) in ESTIMATED.items()}
    return rule.Limits(**settings.model_dump() | floors, fee_share=_PLAIN_FEE_SHARE)


def residues(checked: CheckedPanel, blocks: DataFrame, one_in: int = 1) -> pd.DataFrame:
    """Return the residue, the fee and the accrual of each plain case."""
    work = partial(kernel.read_residues, limits=plain_limits(checked.config.dormancy))
    found = _applied(
        checked,
        blocks.drop("segment", "in_scope"),
        work,
        "residue double, fee double, accrual double",
        one_in=one_in,
    )
    return collected(found).sort_values("account", ignore_index=True)


def estimated(evidence: pd.DataFrame, settings: Dormancy) -> Dormancy:
    """The settings, with an estimate in each place that they leave open."""
    found: dict[str, Any] = {}
    for name, (margin, least) in ESTIMATED.items():
        values = evidence[name].dropna()
        usual = margin * values.quantile(_QUANTILE) if len(values) >= _FEWEST_RESIDUES else 0.0
        # Rounded twice, so that a tie falls alike in any unit of money.
        found[name] = max(float(f"{float(f'{usual:.7g}') * (1 + 1e-9):.3g}"), least)
    found["accrual"] = min(found["accrual"], _MOST_ACCRUAL)
    return Dormancy(**found | settings.model_dump(exclude_none=True))


def limits_of(policy: Policy) -> rule.Limits:
    assert policy.dormancy
    return rule.Limits(**policy.dormancy.model_dump(), min_length=policy.min_length)


def may_have_tail(checked: CheckedPanel, policy: Policy) -> Column:
    """Pick from the ledger every account that could have a tail or a doubt."""
    limits = limits_of(policy)
    share = max(kernel.NEARLY_IMMATERIAL * limits.immaterial, rule.STEADY_FEE)
    limit = F.greatest(F.col("peak") * share, F.lit(max(kernel.TINY_LOAN * limits.residue, limits.fee)))
    zeros = F.col("zeros") + F.col("unknowns") * int(checked.config.method.missing_as_zero)
    is_low = F.coalesce(F.col("least") <= limit * (1 + 1e-6), F.lit(False))
    # One zero starts no sleep, unless a rebate follows it, or fees that have added up across a gap.
    return is_low | (zeros + ((missing_months() > 0) | (F.col("negatives") > 0)).cast("int") > 1)


def find_ends(
    checked: CheckedPanel, policy: Policy, blocks: DataFrame, *, one_in: int = 1, explain_all: bool = False
) -> DataFrame:
    """Return a row per account, with the columns of `Rule.decide` and the kernel's counts of idle rows."""
    work = partial(kernel.find_ends, limits=limits_of(policy), window=policy.tau, explain_all=explain_all)
    ends = checked.engine.keep(_applied(checked, blocks, work, _END_FIELDS, one_in=one_in))
    return ends.withColumns(dict.fromkeys(THRESHOLD_COLUMNS, F.lit(None).cast("double")))


def ends_of_life(checked: CheckedPanel, policy: Policy, some: Ledger) -> tuple[DataFrame, float]:
    """Return the `true_end` of `some` accounts by this rule, under any policy, and the usual residue."""
    policy = policy if policy.dormancy else estimate(checked)
    blocks = history_blocks(replace(checked, ledger=some), None, F.lit(True))
    return find_ends(checked, policy, blocks).select("account", "true_end"), limits_of(policy).residue


def count_tails(checked: CheckedPanel, blocks: DataFrame, variants: Sequence[rule.Limits]) -> pd.DataFrame:
    """The `accounts` and the `rows` that each of the variants treats."""
    work, fields = partial(kernel.count_tails, variants=variants), "variant long, accounts long, rows long"
    counts = collected(_applied(checked, blocks, work, fields, labelled=False))
    return counts.groupby("variant").sum().reindex(range(len(variants)), fill_value=0)


def _applied(
    checked: CheckedPanel,
    blocks: DataFrame,
    work: Callable[[pd.DataFrame], pd.DataFrame],
    fields: str,
    *,
    one_in: int = 1,
    labelled: bool = True,
) -> DataFrame:
    rows, modules = checked.ledger.totals.rows // one_in, (threshold_kernel, rule, kernel)
    return in_buckets(checked, blocks, rows, work, modules, fields, labelled=labelled)
