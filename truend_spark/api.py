"""The commands for Python. Each call leaves the session's settings, views and cache as it found them."""

import os
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from truend_spark.checks.invalid import quarantine
from truend_spark.config import Config, amended, flattened
from truend_spark.output.manifest import RESULT, Manifest, entries
from truend_spark.pipeline import commands
from truend_spark.pipeline.in_memory import origin_of, own_rows, to_input_type
from truend_spark.pipeline.job import Request, launched
from truend_spark.pipeline.steps import PolicyChoice
from truend_spark.rules.by_name import rule_named
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import require_scope
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.rules.threshold.curve import by_segment
from truend_spark.sources.opening import Origin

Frame = TypeVar("Frame")
"""A Spark, pandas or Polars DataFrame, or an Arrow table."""


@dataclass(frozen=True)
class Optimisation:
    policy: Policy
    curve: pd.DataFrame
    """The columns of `curve.csv`: a row per threshold, and per segment if there are segments."""


@dataclass(frozen=True)
class Cleaning(Generic[Frame]):
    cleaned: Frame
    removed: Frame
    accounts: Frame
    """A row per TZB account."""
    quarantined: Frame
    """A row per invalid account that was passed through, with the reason."""
    policy: Policy
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Run:
    policy: Policy
    curve: pd.DataFrame = field(repr=False)
    counts: dict[str, Any]
    warnings: tuple[str, ...]
    paths: dict[str, str]
    """Of everything in the output folder, by its name there."""
    manifest: Manifest = field(repr=False)
    _calibration: Calibration = field(repr=False)

    def _repr_html_(self) -> str:
        from truend_spark.report.page import render_summary

        return render_summary(self.manifest, self._calibration)


def run(
    source: Frame | str | os.PathLike[str],
    config: Config | None = None,
    *,
    output: str | os.PathLike[str],
) -> Run:
    """All that `truend run` does. `source` is what its INPUT takes, or a DataFrame."""
    origin = os.fspath(source) if isinstance(source, str | os.PathLike) else origin_of(source)
    with launched(_request("run", origin, config, os.fspath(output))) as job:
        manifest, search = commands.run(job)
    paths = {name: f"{manifest['output']}/{name}" for name in (*entries(manifest["files"]), RESULT)}
    curve, warnings = by_segment(search.calibration.curves), tuple(manifest["warnings"])
    return Run(search.policy, curve, manifest["counts"], warnings, paths, manifest, search.calibration)


def measure(panel: Frame, config: Config | None = None) -> Frame:
    """The measures and the true end, by account and threshold; under the dormancy rule, by account."""
    config = amended(config or Config(), {"cleaning.baseline": None, "output.measures": True})
    with launched(_request("optimise", origin_of(panel), config)) as job:
        rows = job.rule.measures(commands.optimise(job)[1])
        found: Frame = to_input_type(
            panel, rows, [name for name in rows.columns if name == "account" or "threshold" in name]
        )
    return found


def optimise(panel: Frame, config: Config | None = None) -> Optimisation:
    """Find the best threshold b*. See `policy.warnings` before you rely on it."""
    with launched(_request("optimise", origin_of(panel), config)) as job:
        _, search = commands.optimise(job)
    return Optimisation(search.policy, by_segment(search.calibration.curves))


def clean(
    panel: Frame,
    config: Config | None = None,
    policy: Policy | None = None,
    *,
    threshold: float | None = None,
) -> Cleaning[Frame]:
    """Remove the TZB rows under a policy or at a threshold; with neither, by what the panel itself suggests.

    Spark DataFrames in the result are lazy, and read `panel` again when they are used.
    """
    config = config or Config()
    require_scope(config)
    if policy is None and threshold is None and rule_named(config.method.rule).needs_search:
        policy = optimise(panel, config).policy
    origin = origin_of(panel, numbered=True)
    with launched(_request("clean", origin, config)) as job:
        manifest, checked, found = commands.clean(job, PolicyChoice(policy, threshold))
        order = [
            name
            for role in ("account", "period")
            if (name := manifest["input"]["columns"][role]) in found.cleaned.columns
        ]
        return Cleaning(
            own_rows(panel, found.cleaned, order, manifest["input"]["moved_columns"]),
            own_rows(panel, found.removed, order, ()),
            to_input_type(panel, found.accounts, ["account"]),
            to_input_type(panel, quarantine(checked.panel, checked.ledger), ["account"]),
            found.policy,
            tuple(manifest["warnings"]),
        )


def _request(command: str, source: Origin, config: Config | None, output: str | None = None) -> Request:
    return Request(command, source, output, overrides=flattened(config or Config(), given_only=True))
