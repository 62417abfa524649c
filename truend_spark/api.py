"""The commands for Python. Each call leaves the session's settings, views and cache as it found them.

A panel or an ends file is a path or a frame, and a result is one with an `output`, or its folder.
"""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from truend_spark.config import Config, change_settings, settings_by_key
from truend_spark.errors import SettingsError, TruEndWarning
from truend_spark.job import Job, Request
from truend_spark.pipeline import commands, on_results, results
from truend_spark.pipeline.in_memory import ends_of, is_path, origin_of, own_rows, to_input_type
from truend_spark.pipeline.launching import launch
from truend_spark.pipeline.results import Frame
from truend_spark.rules.policy import Policy

Path = str | os.PathLike[str]
Settings = Config | Mapping[str, Any] | None


def check(panel: Any, config: Settings = None, *, overrides: Any = None) -> results.Profile:
    """Profile a panel. This raises for no finding and no problem: see `.findings` and `.problems`."""
    with _job("check", panel, config, None, [overrides]) as job:
        return commands.check(job)


def run(source: Any, config: Settings = None, *, output: Path, overrides: Any = None) -> results.Optimisation:
    """Fit a policy, clean the panel, and write the result with its report.

    Each loan ends by its own rows. For the paper's rows, give `Config(method={"rule": "threshold"})`.
    """
    with _job("run", source, config, output, [overrides]) as job:
        return commands.run(job)


def optimise(panel: Any, config: Settings = None, *, output: Path | None = None) -> results.Optimisation:
    """Find the best threshold b*. See `.findings` before you rely on it."""
    with _job("optimise", panel, config, output) as job:
        return commands.optimise(job)


def measure(panel: Frame, config: Settings = None) -> Frame:
    """Return the measures and the true end by account and threshold; under the dormancy rule, by account."""
    with _job("optimise", panel, change_settings(_as_config(config), {"output.measures": True})) as job:
        rows = commands.measure(job)
        order = [name for name in rows.columns if name == "account" or "threshold" in name]
        found: Frame = to_input_type(panel, rows, order)
    return found


def clean(
    panel: Frame,
    config: Settings = None,
    policy: Policy | Path | None = None,
    *,
    threshold: float | None = None,
    overrides: Any = None,
    output: Path | None = None,
) -> results.Cleaning[Frame]:
    """Remove the TZB rows under a policy or at a threshold; with neither, under a policy fitted as by `run`.

    Spark DataFrames in the result are lazy, and read `panel` again when they are used.
    """
    is_numbered = not (output or is_path(panel))
    with _job(
        "clean", origin_of(panel, numbered=is_numbered), config, output, [overrides], policy, threshold
    ) as job:
        done = commands.clean(job)
        source = done.manifest["input"]
        keys = source["columns"]["account"], source["columns"]["period"]
        order = [name for name in keys if name in done.cleaned.columns]
        if is_numbered:
            cleaned = own_rows(panel, done.cleaned, order, source["moved_columns"])
            rows = [cleaned, own_rows(panel, done.removed, order, ())]
        else:
            rows = [_unless_written(job, panel, each, order) for each in (done.cleaned, done.removed)]
        by_account = done.accounts, done.quarantined, done.loans
        rows += [_unless_written(job, panel, each, ["account"]) for each in by_account]
        rows.append(_unless_written(job, panel, done.moves, ["account", "column", "period"]))
        return results.Cleaning(done.manifest, done.policy, *rows)


def explain(
    panel: Any,
    config: Settings = None,
    policy: Policy | Path | None = None,
    *,
    account_id: object,
    threshold: float | None = None,
    overrides: Any = None,
) -> results.Explanation:
    """Show one loan, and why it is or is not treated."""
    with _job("explain", panel, config, None, [overrides], policy, threshold) as job:
        return commands.explain(job, str(account_id))


def impact(
    panel: Frame,
    config: Settings = None,
    policy: Policy | Path | None = None,
    *,
    threshold: float | None = None,
    overrides: Any = None,
    output: Path | None = None,
) -> results.Impact[Frame]:
    """Compare ages, survival and losses before and after a cleaning, which is chosen as for `clean`."""
    with _job("impact", panel, config, output, [overrides], policy, threshold) as job:
        done = commands.impact(job)
        spell = ["panel", "account", "start"]
        tables = (
            (done.loans, ["account"]),
            (done.spells, spell),
            (done.spell_cash, [*spell, "period", "role"]),
        )
        rows: list[Any] = [each and _unless_written(job, panel, each, order) for each, order in tables]
        return results.Impact(done.manifest, done.summary, done.tables, *rows)


def stability(panel: Any, config: Settings = None, *, output: Path | None = None) -> results.Studied:
    """Repeat the search on random samples of accounts."""
    with _job("stability", panel, config, output) as job:
        return commands.stability(job)


def sensitivity(panel: Any, config: Settings = None, *, output: Path | None = None) -> results.Studied:
    """Find the policy under other settings of the method."""
    with _job("sensitivity", panel, config, output) as job:
        return commands.sensitivity(job)


def review(
    result: Path, config: Settings = None, *, accounts: Any = None, output: Path | None = None
) -> results.Review:
    """Draw loans from a result, or take these `accounts`, for a person to check their ends."""
    with _job("review", os.fspath(result), config, output, [accounts]) as job:
        return on_results.review(job)


def score(result: Path, ends: Any, config: Settings = None, *, output: Path | None = None) -> results.Score:
    """Say how often a result agrees with these true ends. A list of files or frames is merged."""
    files = ends if isinstance(ends, list | tuple) else [ends]
    with _job("score", os.fspath(result), config, output, files) as job:
        return on_results.score(job)


def compare(
    old: Path, new: Path, config: Settings = None, *, output: Path | None = None
) -> results.Comparison[pd.DataFrame]:
    """Say what changed between two results."""
    with _job("compare", os.fspath(old), config, output, other=os.fspath(new)) as job:
        done = on_results.compare(job)
        return results.Comparison(done.manifest, _unless_written(job, old, done.changes, ["account"]))


def restore(
    result: Path, config: Settings = None, *, output: Path | None = None
) -> results.Restored[pd.DataFrame]:
    """Rebuild the input from a result."""
    with _job("restore", os.fspath(result), config, output) as job:
        done = on_results.restore(job)
        return results.Restored(done.manifest, _unless_written(job, result, done.panel, []))


def verify(result: Path, panel: Any = None, config: Settings = None) -> results.Result:
    """Raise a `DataError` unless a result holds what was published, and was made from any `panel` given."""
    with _job("verify", "" if panel is None else panel, config, other=os.fspath(result)) as job:
        return on_results.verify(job)


def _as_config(config: Settings) -> Config:
    if isinstance(config, Mapping | None):
        return Config(**config or {})
    if not isinstance(config, Config):
        raise SettingsError(
            f"The settings must be a Config or a dict of its sections, and not a {type(config).__name__}. "
            "Read a file with Config.load(path), and give a policy as policy=."
        )
    return config


@contextmanager
def _job(
    command: str,
    panel: Any,
    config: Settings,
    output: Path | None = None,
    ends: Sequence[Any] = (),
    policy: Policy | Path | None = None,
    threshold: float | None = None,
    other: str = "",
) -> Iterator[Job]:
    request = Request(
        command,
        origin_of(panel),
        None if output is None else os.fspath(output),
        other=other,
        policy=policy if isinstance(policy, Policy | None) else os.fspath(policy),
        threshold=threshold,
        ends=[ends_of(each) for each in ends if each is not None],
        settings=settings_by_key(_as_config(config), given_only=True),
    )
    with launch(request) as job:
        yield job
    for each in job.findings.found:
        if not each.is_accepted:
            warnings.warn(f"{each.message} [{each.code}]", TruEndWarning, stacklevel=4)  # At the user's call.


def _unless_written(job: Job, panel: Any, rows: Any, order: list[str]) -> Any:
    """Rows that came from files and went to files may not fit in memory, so they stay there."""
    return None if job.output and is_path(panel) else to_input_type(panel, rows, order)
