"""The steps of the commands, in order. Each adds its files to a result, and its part of the manifest."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql.types import StructType

from truend_spark.checks.guard_rails import (
    check_baseline,
    check_breaks,
    check_removed_share,
    check_revived_share,
)
from truend_spark.checks.invalid import quarantine
from truend_spark.checks.removal import removal_warnings
from truend_spark.checks.unmoved import lost_columns, lost_warning
from truend_spark.cleaning.invariants import require_unchanged, verify
from truend_spark.cleaning.treatment import Treatment, treat
from truend_spark.engines.base import FileLayout
from truend_spark.engines.documents import read_document
from truend_spark.errors import SettingsError
from truend_spark.output.csv_reports import as_csv, csvs_by_segment
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import described
from truend_spark.output.table_folders import TableFolder, is_folder
from truend_spark.output.tables import Table, output_table
from truend_spark.panel.canonical import Panel
from truend_spark.panel.months import labelled
from truend_spark.panel.prices import load_prices
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.reviewing.ends import read_ends
from truend_spark.reviewing.overrides import overridden
from truend_spark.rules.checked import CheckedPanel, prepare
from truend_spark.rules.interface import Review, Search
from truend_spark.rules.policy import Policy, adopted, fixed_policy, grid_of
from truend_spark.rules.scope import assess_terminations
from truend_spark.rules.threshold.calibration import Calibration, calibrate
from truend_spark.rules.threshold.measures import measure_spans
from truend_spark.rules.threshold.moments import moments_by_segment
from truend_spark.secrets import for_the_record
from truend_spark.sources.opening import TABLE
from truend_spark.studies.comparison import LONGEST_REVIEW, review_list

CURVE_FILES = ("curve.csv", "curve_portfolio.csv", "policy.json", "measures")
CLEANING_FILES = ("cleaned", "removed", "accounts", "policy.json", "review.csv", "months.csv")

_TIDY_ROWS_PER_FILE = 20_000
_NEED_TERMINATIONS = ("check", "run", "clean", "impact")
_TAKE_OVERRIDES = ("run", "clean", "impact", "explain")


class PolicyChoice(NamedTuple):
    """How the user named what to apply: a policy or its file, or thresholds."""

    policy: Policy | str | None = None
    threshold: float | None = None
    ratio_threshold: float | None = None


def adopt(job: Job, choice: PolicyChoice) -> Policy | None:
    """Load the policy, and take over its method settings. Return None if the rule is to make its own."""
    policy = choice.policy
    if choice == PolicyChoice() and not job.rule.needs_search:
        return None
    if (policy is None) == (choice.threshold is None) or (policy and choice.ratio_threshold is not None):
        raise SettingsError(
            "Give either --policy FILE or --threshold B, and not both; or --rule dormancy, which needs "
            "neither."
        )
    if policy is None:
        prices = load_prices(job.engine, job.config)
        return fixed_policy(choice.threshold, choice.ratio_threshold, job.config, prices)
    if isinstance(policy, str):
        policy = Policy.from_bytes(read_document(job.engine, policy, "policy"), policy)
    job.config = adopted(policy, job.config)
    return policy


def table_for(job: Job) -> AbstractContextManager[Table | TableFolder | None]:
    settings, location = job.config.output, job.request.location
    if job.output and settings.table and is_folder(settings.table) and not settings.table_url:
        paths = [job.output, *([] if location.startswith((TABLE, "jdbc:")) else [location])]
        return nullcontext(TableFolder.claim(job.engine, settings, paths))
    return output_table(job.engine, job.config, job.output, location)


def require_fit(table: Table | TableFolder | None, panel: Panel) -> None:
    if table:
        table.require_fit(StructType(panel.own_fields))


def inspect(
    job: Job, panel: Panel, policy: Policy | None = None, **more_thresholds: tuple[float, ...]
) -> CheckedPanel:
    """Make every check on the data. `truend check` prints the findings, and the others stop on a problem."""
    with job.step("checking the panel"):
        prices = load_prices(job.engine, job.config, policy.price_index if policy else None)
        checked = prepare(job.engine, panel, prices, grid_of(policy) if policy else None, **more_thresholds)
        check_breaks(checked.breaks, job.config)
        if guesses := checked.panel.guesses.keys() - panel.guesses.keys():
            job.request.say(
                "Detected " + "; ".join(f"{key} = {checked.panel.guesses[key]}" for key in sorted(guesses))
            )
        if job.request.command in _NEED_TERMINATIONS and not checked.findings.problems:
            return replace(checked, findings=checked.findings.plus(assess_terminations(checked)))
    return checked


def check(
    result: OutputFolder, panel: Panel, policy: Policy | None = None, **more_thresholds: tuple[float, ...]
) -> CheckedPanel:
    job = result.job
    if job.request.command in _TAKE_OVERRIDES and (path := job.config.cleaning.overrides):
        job.ends = read_ends(job.engine, path)  # A file that cannot be read stops the run before any work.
    if job.output or isinstance(job.request.source, str):
        job.engine.check_workers(job.step)
    checked = inspect(job, panel, policy, **more_thresholds)
    checked.findings.require_none()
    if result.claim and (invalid := checked.ledger.totals.invalid_accounts):
        result.write_parquet("quarantine", quarantine(checked.panel, checked.ledger), invalid)
    result.manifest |= described(checked, job.request.location)
    result.warn(checked.findings.warnings)
    result.require_unchanged = partial(require_unchanged, checked)
    if policy:
        record_policy(result, policy)
    return checked


def measure(
    result: OutputFolder, checked: CheckedPanel, scope: Column | None = None, *, keep: bool = True
) -> DataFrame:
    with result.job.step("measuring every account at every threshold"):
        spans = measure_spans(checked, scope=scope)
        return checked.engine.keep(spans) if keep else spans


def choose(
    result: OutputFolder, checked: CheckedPanel, spans: DataFrame, baseline: Policy | None = None
) -> Search:
    with result.job.step("aggregating the measures"):
        calibration = calibrate(
            checked, moments_by_segment(checked.engine, spans, checked.grid, checked.accounts)
        )
    check_baseline(calibration.policy, baseline)
    result.write(csvs_by_segment("curve", calibration.curves))
    rule = result.job.rule
    policy = estimate(result, checked, calibration)
    with result.job.step("finding each account's end"):
        search = Search(checked, spans, calibration, policy, rule.decide(checked, policy, spans))
        result.manifest["counts"]["tzb_accounts"] = rule.count_tzb(search)
    result.warn(rule.search_warnings(search))
    if result.claim and checked.config.output.measures:
        with result.job.step("writing the measures"):
            rows = checked.accounts * len(calibration.curves[None])
            result.write_parquet("measures", rule.measures(search), rows)
    return search


def estimate(result: OutputFolder, checked: CheckedPanel, calibration: Calibration | None = None) -> Policy:
    policy = result.job.rule.policy(checked, calibration, result.job.step)
    record_policy(result, policy)
    return policy


def record_policy(result: OutputFolder, policy: Policy) -> None:
    result.write({"policy.json": policy.to_bytes()})
    result.manifest["policy"] = policy.model_dump(mode="json", exclude={"price_index": {"levels"}})


def find_treatment(
    result: OutputFolder, checked: CheckedPanel, policy: Policy, decisions: DataFrame | None = None
) -> Treatment:
    with result.job.step("finding the rows to remove"):
        decisions = result.job.rule.decide(checked, policy) if decisions is None else decisions
        treatment = treat(checked, with_overrides(result, checked, policy, decisions), policy)
    counts = result.manifest["counts"]
    counts |= asdict(treatment.tally) | {"cleaned_rows": counts["rows"] - treatment.tally.removed_rows}
    return treatment


def with_overrides(
    result: OutputFolder, checked: CheckedPanel, policy: Policy, decisions: DataFrame
) -> DataFrame:
    job = result.job
    if not job.ends:
        return decisions
    # A Spark DataFrame that is handed back to Python is worked out later, when scratch files are gone.
    outlives_command = isinstance(job.request.source, DataFrame) and not job.output
    found = overridden(checked, policy, decisions, job.ends, outlives_command=outlives_command)
    check_revived_share(found.record["revived"], found.record["applied"], job.config)
    result.manifest["overrides"] = {"file": for_the_record(job.ends.path)} | found.record
    result.warn(found.warnings)
    return found.decisions


def look_over(result: OutputFolder, checked: CheckedPanel, treatment: Treatment) -> Review:
    """Hold the rows that are to go against the guard rail, and say what is doubtful about them."""
    counts = result.manifest["counts"]
    check_removed_share(counts["removed_rows"], counts["rows"], checked.config)
    with result.job.step("looking over the rows that go"):
        found = result.job.rule.review(checked, treatment.policy, treatment.decisions)
        lost = lost_columns(checked, treatment)
        result.manifest["unmoved_columns"] = [each._asdict() for each in lost]
        result.warn([*found.warnings, *removal_warnings(checked, treatment), *lost_warning(checked, lost)])
        if found.doubtful is not None and result.claim:
            listed = review_list(checked, found.doubtful.limit(LONGEST_REVIEW).collect())
            counts["close_calls"] = len(listed) if len(listed) < LONGEST_REVIEW else found.doubtful.count()
            result.write({"review.csv": as_csv(listed)})
    return found


def write_cleaning(result: OutputFolder, checked: CheckedPanel, treatment: Treatment) -> DataFrame:
    """Returns the cleaned panel as it was written."""
    step = result.job.step
    counts, layout = result.manifest["counts"], _layout(checked)
    result.write({"months.csv": as_csv(labelled(checked.months, checked.panel.is_calendar))})
    with step("writing the cleaned panel"):
        cleaned = result.write_panel("cleaned", treatment.cleaned, counts["cleaned_rows"], layout)
    with step("writing the removed rows and the accounts"):
        # The removed rows are few, and partitions would make tiny files of them.
        unpartitioned = replace(layout, partition_by=(), regroup=False)
        removed = result.write_panel("removed", treatment.removed, counts["removed_rows"], unpartitioned)
        result.write_parquet("accounts", treatment.accounts, counts["tzb_accounts"])
    with step("checking what was written"):
        verify(checked, treatment, cleaned, removed)
    return cleaned


def write_table(
    result: OutputFolder, checked: CheckedPanel, table: Table | TableFolder | None, cleaned: DataFrame
) -> None:
    if table and result.claim:
        with result.job.step("writing the table"):
            result.verify_before_publishing()
            result.claim.require_claim()
            table.publish(cleaned, _layout(checked))


def _layout(checked: CheckedPanel) -> FileLayout:
    panel, rows = checked.panel, checked.ledger.totals.rows
    source = panel.source
    is_tidy = not source.is_text and 0 < len(source.files) <= rows / _TIDY_ROWS_PER_FILE
    return layout_for(panel.config.output, panel.schema.names, source.partition_columns, is_tidy)
