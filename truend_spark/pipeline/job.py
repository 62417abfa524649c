"""What the commands share: a session with settings, an opened input, and a result that is being written."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import SparkSession

from truend_spark.config import Config
from truend_spark.method.policy import Policy, adopted, fixed_policy, grid_of, parse_policy
from truend_spark.method.portfolio import Portfolio, prepare
from truend_spark.output import manifest as manifests
from truend_spark.output.datasets import Layout, write_dataset
from truend_spark.output.facts import shown
from truend_spark.output.manifest import Manifest
from truend_spark.output.publishing import Publication, publication, refuse_result
from truend_spark.panel.canonical import Panel, build_panel
from truend_spark.panel.opening import open_source
from truend_spark.panel.period_formats import month_label
from truend_spark.panel.prices import load_prices
from truend_spark.panel.problems import quarantine
from truend_spark.runtime.documents import read_document
from truend_spark.runtime.frames import Workspace
from truend_spark.runtime.preflight import check_workers
from truend_spark.runtime.steps import Steps


@dataclass(frozen=True)
class PolicyChoice:
    """How the user named what to apply: a policy file, or thresholds."""

    path: str | None
    threshold: float | None
    ratio_threshold: float | None


@dataclass
class Job:
    command: str
    run_id: str
    started: dt.datetime
    config: Config
    workspace: Workspace
    step: Steps
    say: Callable[[str], None]

    @property
    def spark(self) -> SparkSession:
        return self.workspace.spark

    def check_workers(self) -> None:
        with self.step("checking the workers"):
            check_workers(self.spark)

    def adopt(self, choice: PolicyChoice) -> Policy:
        """Load the policy, and take over its method settings."""
        if choice.threshold is not None:
            prices = load_prices(self.spark, self.config)
            return fixed_policy(choice.threshold, choice.ratio_threshold, self.config, prices)
        policy = parse_policy(read_document(self.spark, str(choice.path), "policy"), str(choice.path))
        self.config = adopted(policy, self.config)
        return policy

    def open(self, location: str) -> Panel:
        with self.step("opening the input"):
            panel = build_panel(
                self.workspace, open_source(self.workspace, location, self.config), self.config
            )
        if panel.guesses:
            self.say(
                "Detected " + "; ".join(f"{key} = {shown(value)}" for key, value in panel.guesses.items())
            )
        return panel

    def prepare(self, panel: Panel, policy: Policy | None = None, also: tuple[float, ...] = ()) -> Portfolio:
        self.check_workers()
        with self.step("checking the panel"):
            prices = load_prices(self.spark, self.config, policy.price_index if policy else None)
            return prepare(self.workspace, panel, prices, grid_of(policy) if policy else None, also)

    def manifest(self) -> Manifest:
        return manifests.heading(self.spark) | {
            "command": self.command,
            "run_id": self.run_id,
            "started": self.started.isoformat(timespec="seconds"),
            "settings": self.config.model_dump(mode="json"),
        }


@dataclass
class Result:
    job: Job
    publication: Publication
    portfolio: Portfolio
    manifest: Manifest = field(default_factory=dict)

    def write(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            self.publication.write(name, content)

    def warn(self, warnings: Sequence[str]) -> None:
        self.manifest["warnings"] = list(dict.fromkeys([*self.manifest["warnings"], *warnings]))

    def publish(self) -> Manifest:
        return self.publication.publish(self.manifest | {"timings": self.job.step.seconds})


@contextmanager
def result(
    job: Job,
    location: str,
    output: str,
    names: Sequence[str],
    policy: Policy | None = None,
    also: tuple[float, ...] = (),
) -> Iterator[Result]:
    """Open and check the input, and claim the output folder for entries with these `names`."""
    overwrite = job.config.output.overwrite
    refuse_result(job.spark, output, overwrite)
    panel = job.open(location)
    with publication(job.spark, output, overwrite, [*names, "quarantine"], panel.source.places) as claim:
        portfolio = job.prepare(panel, policy, also)
        totals = portfolio.ledger.totals
        if totals.invalid_accounts:
            write_dataset(
                quarantine(panel, portfolio.ledger),
                claim.path("quarantine"),
                totals.invalid_accounts,
                Layout(),
            )
        counts = {"rows": totals.rows, "accounts": totals.accounts}
        counts |= {"quarantined_rows": totals.invalid_rows, "quarantined_accounts": totals.invalid_accounts}
        counts |= {
            name: getattr(totals, name)
            for name in ("accounts_with_gaps", "missing_months", "missing_balances", "negative_balances")
        }
        described = {"input": _described(portfolio, location), "output": claim.folder, "counts": counts}
        yield Result(
            job, claim, portfolio, job.manifest() | described | {"warnings": list(portfolio.warnings)}
        )


def _described(portfolio: Portfolio, location: str) -> dict[str, Any]:
    panel, totals = portfolio.panel, portfolio.ledger.totals
    files, names = panel.source.files, panel.schema.names
    return {
        "location": location,
        "files": len(files) or None,
        "bytes": sum(file.size for file in files) or None,
        "first_period": month_label(totals.first_month, panel.is_calendar),
        "last_period": month_label(totals.last_month, panel.is_calendar),
        "guesses": panel.guesses,
        "columns": {role: names[at] for role, at in panel.roles.at.items()},
        "moved_columns": [names[at] for at in panel.roles.moved],
        "partition_columns": list(panel.source.partition_columns),
        "schema": panel.schema.jsonValue(),
    }
