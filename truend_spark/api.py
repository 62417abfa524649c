"""The procedure on DataFrames. Each call leaves the session's settings, views and cache as it found them."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.config import Config
from truend_spark.errors import SettingsError
from truend_spark.method.calibration import calibrate
from truend_spark.method.cleaning import treat
from truend_spark.method.curve import by_segment
from truend_spark.method.decisions import spans_to_clean
from truend_spark.method.guard_rails import check_baseline, check_removed_share, load_baseline
from truend_spark.method.measures import measure_spans, per_threshold
from truend_spark.method.policy import Policy, adopted, fixed_policy, grid_of
from truend_spark.method.portfolio import Portfolio, prepare
from truend_spark.method.scope import require_scope
from truend_spark.panel.canonical import build_panel
from truend_spark.panel.prices import load_prices
from truend_spark.panel.problems import quarantine
from truend_spark.panel.source import Source
from truend_spark.runtime.frames import Workspace


@dataclass(frozen=True)
class Optimisation:
    policy: Policy
    curve: pd.DataFrame
    """The columns of `curve.csv`: a row per threshold, and per segment if there are segments."""


@dataclass(frozen=True)
class Cleaning:
    cleaned: DataFrame
    removed: DataFrame
    accounts: DataFrame
    """A row per TZB account."""
    quarantined: DataFrame
    """A row per invalid account that was passed through, with the reason."""
    policy: Policy
    warnings: tuple[str, ...]


def measure(panel: DataFrame, config: Config | None = None) -> DataFrame:
    """A row per account and threshold, with `m1`, `m2`, `l`, `tzb_length` and `true_end`."""
    config = config or Config()
    with Workspace(panel.sparkSession, config.spark) as workspace:
        portfolio = _portfolio(workspace, panel, config)
        spans = measure_spans(portfolio)
        return per_threshold(portfolio, spans, calibrate(portfolio, spans).weights)


def optimise(panel: DataFrame, config: Config | None = None) -> Optimisation:
    """Find the best threshold b*. See `policy.warnings` before you rely on it."""
    config = config or Config()
    baseline = load_baseline(panel.sparkSession, config)
    with Workspace(panel.sparkSession, config.spark) as workspace:
        portfolio = _portfolio(workspace, panel, config)
        calibration = calibrate(portfolio, measure_spans(portfolio))
    check_baseline(calibration.policy, baseline)
    return Optimisation(calibration.policy, by_segment(calibration.curves))


def clean(
    panel: DataFrame,
    config: Config | None = None,
    policy: Policy | None = None,
    *,
    threshold: float | None = None,
) -> Cleaning:
    """Remove the TZB rows under a policy or at a threshold; with neither, at the panel's own b*.

    The DataFrames in the result are lazy, and read `panel` again when they are used.
    """
    config, spark = config or Config(), panel.sparkSession
    require_scope(config)
    if threshold is not None:
        if policy is not None:
            raise SettingsError("Give a policy or a threshold, not both.")
        policy = fixed_policy(threshold, None, config, load_prices(spark, config))
    elif policy is None:
        policy = optimise(panel, config).policy
    else:
        config = adopted(policy, config)
    with Workspace(spark, config.spark) as workspace:
        portfolio = _portfolio(workspace, panel, config, policy)
        treatment = treat(portfolio, spans_to_clean(portfolio, policy), policy)
    check_removed_share(treatment.tally.removed_rows, portfolio.ledger.totals.rows, config)
    return Cleaning(
        treatment.cleaned,
        treatment.removed,
        treatment.accounts,
        quarantine(portfolio.panel, portfolio.ledger),
        policy,
        portfolio.warnings + treatment.warnings,
    )


def _portfolio(
    workspace: Workspace, frame: DataFrame, config: Config, policy: Policy | None = None
) -> Portfolio:
    prices = load_prices(workspace.spark, config, policy.price_index if policy else None)
    return prepare(
        workspace, build_panel(workspace, Source(frame), config), prices, grid_of(policy) if policy else None
    )
