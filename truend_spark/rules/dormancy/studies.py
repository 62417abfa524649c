"""The stability and the sensitivity of the dormancy rule, which has limits where the paper's has b*."""

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy import rule as queries
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import in_scope
from truend_spark.rules.tails import history_blocks
from truend_spark.settings import Dormancy
from truend_spark.studies.stability import sample_size

_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)


def estimates_by_run(checked: CheckedPanel) -> pd.DataFrame:
    """The limits that each random sample of accounts suggests."""
    settings = checked.config.stability
    evidence = queries.residues(checked, history_blocks(checked, None, F.lit(True)))
    random, runs = np.random.default_rng(settings.seed), []
    for run in range(1, settings.runs + 1):
        # Only the accounts with a residue bear on the estimates, so they are numbered first.
        drawn = random.choice(checked.accounts, sample_size(checked), replace=False)
        found = queries.estimated(evidence.iloc[drawn[drawn < len(evidence)]], checked.config.dormancy)
        runs.append({"run": run} | found.model_dump(include=set(queries.ESTIMATED)))
    return pd.DataFrame(runs)


def spread(runs: pd.DataFrame) -> pd.DataFrame:
    return (
        runs.drop(columns="run")
        .agg(["mean", "std", "min", "max"])
        .T.rename(columns={"std": "sd"})
        .rename_axis("limit")
        .reset_index()
    )


def under_other_limits(checked: CheckedPanel, policy: Policy) -> pd.DataFrame:
    """A row per limit and value, with the other limits as they are in the policy."""
    limits = queries.limits_of(policy)
    tried = {
        (name, getattr(limits.scaled(factor), name)) for name in Dormancy.model_fields for factor in _FACTORS
    }
    changes = sorted(
        tried
        | {("min_length", length) for length in (limits.min_length, *checked.config.sensitivity.min_lengths)}
    )
    blocks = history_blocks(checked, in_scope(checked), F.lit(True))
    counts = queries.count_tails(
        checked, blocks, [limits._replace(**{name: value}) for name, value in changes]
    )
    return pd.DataFrame(changes, columns=["limit", "value"]).assign(
        treated_share=counts["accounts"].to_numpy() / checked.accounts,
        removed_rows=counts["rows"].to_numpy(),
        is_configured=[getattr(limits, name) == value for name, value in changes],
    )
