"""The steps of the commands, in order. Each writes its own files, and returns what later steps need."""

from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.checks import guard_rails, outcomes, removal
from truend_spark.checks.approval import other_book, require_terms, with_origin
from truend_spark.checks.invalid import describe, quarantine
from truend_spark.checks.removal import Removal
from truend_spark.checks.runner import Facts, asked_of, run_checks
from truend_spark.cleaning.invariants import require_unchanged, verify, verify_patch
from truend_spark.cleaning.loan_table import loan_table, with_ends
from truend_spark.cleaning.patching import patch_record, require_patchable
from truend_spark.cleaning.spans import spans_of
from truend_spark.cleaning.treatment import Treatment, treat
from truend_spark.engines.base import FileLayout
from truend_spark.errors import DataError
from truend_spark.findings import Finding, for_readers
from truend_spark.output.csv_reports import as_csv, csv_names, csvs_by_segment
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import Manifest, described
from truend_spark.panel.canonical import Panel
from truend_spark.panel.months import labelled
from truend_spark.panel.outcomes import tells_default
from truend_spark.panel.prices import load_prices
from truend_spark.pipeline.intake import REMOVING
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.reviewing.ends import EndsFile
from truend_spark.reviewing.overrides import Overrides, overridden
from truend_spark.rules.amounts.readings import GUESS, with_amounts, with_readings
from truend_spark.rules.by_name import RULES, studied_rule
from truend_spark.rules.checked import CheckedPanel, prepare
from truend_spark.rules.interface import Search
from truend_spark.rules.policy import Policy, grid_of
from truend_spark.rules.tails import Tails, read_whole
from truend_spark.rules.threshold import grid_tops
from truend_spark.rules.threshold.calibration import Calibration, calibrate
from truend_spark.rules.threshold.measures import measure_spans
from truend_spark.rules.threshold.moments import moments_by_segment
from truend_spark.runtime.expressions import Aggregator
from truend_spark.studies.evidence import review_list

CURVE_FILES = (*csv_names("curve"), "policy.json", "measures")
_CLEANING_FILES = ("removed", "accounts", "loans", "moves", "policy.json", "review.csv", "months.csv")

_TIDY_ROWS_PER_FILE = 20_000
Thresholds = tuple[float, ...]


class Plan(NamedTuple):
    """The rows that are to go, and what is known of them."""

    tails: Tails
    treatment: Treatment
    facts: Facts
    overrides: Overrides | None
    counts: dict[str, int]
    """Further ones for the manifest."""
    search: Search | None
    """None if the user gave the policy."""
    removal: Removal | None = None

    def sections(self, location: str) -> Manifest:
        """Return its part of the manifest."""
        checked, tally = self.tails.checked, self.treatment.tally
        counts = asdict(tally) | {"cleaned_rows": checked.ledger.totals.rows - tally.removed_rows}
        found = described(checked, location, self.treatment.policy, **counts, **self.counts)
        if self.search:
            found["paper"] = self.search.calibration.summary()
        if self.overrides:
            found["overrides"] = asdict(self.overrides)
        if self.removal:
            found["unmoved_columns"] = [each._asdict() for each in self.removal.lost]
            found["counts"] |= self.removal.counts
        return found


def cleaning_files(job: Job) -> tuple[str, ...]:
    return (*_CLEANING_FILES, *(("updated", "spans") if job.config.output.patch else ("cleaned",)))


def inspect(
    job: Job, panel: Panel, policy: Policy | None, **more: Thresholds
) -> tuple[CheckedPanel, list[str]]:
    """Make every check on the data, and stop for none. Return the panel's tables, and its problems."""
    command = job.request.command
    if job.approved:
        require_terms(job.approved, panel)
    with job.step("checking the panel"):
        prices = load_prices(job.engine, job.config, policy.price_index if policy else None)
        grid = grid_of(policy) if policy else None
        checked = prepare(panel, prices, grid, asked_of("accounts"), lists_loans=command in REMOVING, **more)
        guesses = checked.panel.guesses
        job.say_guesses({key: guesses[key] for key in guesses if key not in panel.guesses})
        if checked.months.empty:
            findings, problems = list[Finding](), describe(checked.panel, checked.ledger)
            if checked.accounts:
                problems.append("To go on without such accounts, give --on-invalid quarantine.")
        else:
            facts = Facts.of(checked, command, policy, bool(job.approved))
            findings, problems = run_checks(facts, accounts=checked.ledger.aggregator)
    job.findings.add([*checked.panel.findings, *findings])
    # What stops the run may be the problem's cause.
    problems += [each.message for each in job.findings.found if each.stops and problems]
    return checked, [for_readers(each, job.config.output.mask_ids) for each in problems]


def check(out: OutputFolder, panel: Panel, policy: Policy | None = None, **more: Thresholds) -> CheckedPanel:
    """Stop if the panel cannot be used. `more` are thresholds to measure, as `prepare` takes them."""
    job = out.job
    if job.output or isinstance(job.request.source, str):
        job.engine.check_workers(job.step)
    checked, problems = inspect(job, panel, policy, **more)
    if problems:
        raise DataError("\n".join(problems))
    if job.approved:
        job.findings.add(other_book(job.approved, checked, job.request.location))
    if out.is_patch:
        require_patchable(checked.panel)
    if job.request.command not in REMOVING:  # The others go on, to name all that stops them at once.
        job.findings.require_no_breach()
    if invalid := checked.ledger.totals.invalid_accounts:
        out.write_parquet("quarantine", quarantine(checked.panel, checked.ledger), invalid)
    out.require_unchanged = partial(require_unchanged, checked)
    return checked


def learn(job: Job, tails: Tails) -> Tails:
    """Find out from the tails, which should be kept, how each amount column keeps its amounts."""
    if not tails.checked.has_unread_amounts:
        return tails
    with job.step("testing the amounts against the balances"):
        tails = with_readings(tails, job.approved)
    job.say_guesses({key: value for key, value in tails.checked.panel.guesses.items() if key == GUESS})
    return tails


def learn_alone(job: Job, checked: CheckedPanel) -> CheckedPanel:
    """Do that in a pass of its own, for a command that keeps no tails."""
    return learn(job, read_whole(checked, F.lit(False))).checked if checked.has_unread_amounts else checked


def read(job: Job, checked: CheckedPanel, policy: Policy | None) -> Tails:
    with job.step("reading the tails"):
        tails = job.rule.tails(checked, policy)
    return learn(job, tails)


def fit(job: Job, tails: Tails, spans: DataFrame) -> tuple[Calibration, Policy]:
    """Make the paper's search, and from it the rule's policy, with the warnings for its approver."""
    checked = tails.checked
    with job.step("searching for b*"):
        moments = moments_by_segment(job.engine, spans, checked.grid, checked.accounts)
        calibration = calibrate(checked, moments)
    with job.step("fitting the policy"):
        policy = job.rule.fit(tails, calibration.policy)
    if not policy.dormancy:
        job.findings.add(calibration.findings)
    warnings = tuple(each.message for each in job.findings.found if each.code != "unsafe-publishing")
    return calibration, _completed(job, policy, checked).model_copy(update={"warnings": warnings})


def search(out: OutputFolder, tails: Tails, baseline: Policy | None = None, *, keep: bool = True) -> Search:
    """Fit a policy, write it with the paper's curve, and find each account's end under it."""
    job, checked = out.job, tails.checked
    with job.step("measuring every account at every threshold"):
        spans = job.engine.keep(measure_spans(tails)) if keep else measure_spans(tails)
    calibration, policy = fit(job, tails, spans)
    if not policy.dormancy:
        job.findings.add(grid_tops.swings(grid_tops.under_other_tops(checked, calibration)))
    guard_rails.check_baseline(calibration.policy, baseline)
    out.write(csvs_by_segment("curve", calibration.curves) | {"policy.json": policy.to_bytes()})
    with job.step("finding each account's end"):
        found = Search(tails, spans, calibration, policy, job.rule.decide(tails, policy, spans))
    if out.claim and job.config.output.measures:
        with job.step("writing the measures"):
            measures = RULES[studied_rule(job.config)].measures(found)
            out.write_parquet("measures", measures, checked.accounts * len(calibration.curves[None]))
    return found


def _completed(job: Job, policy: Policy, checked: CheckedPanel) -> Policy:
    """Add to a new policy what it must remember of this run."""
    return with_origin(with_amounts(policy, checked), checked, job.request.location)


def plan(out: OutputFolder, checked: CheckedPanel, policy: Policy | None, ends: EndsFile | None) -> Plan:
    """Find the rows that go under a policy, which is fitted first if there is none."""
    job, tails, searched, record = out.job, read(out.job, checked, policy), None, None
    checked = tails.checked
    if policy is None:
        searched = search(out, tails, guard_rails.load_baseline(job.engine, job.config))
        policy, decisions = searched.policy, searched.decisions
    else:
        policy = policy if job.approved else _completed(job, policy, checked)
        out.write({"policy.json": policy.to_bytes()})
        decisions = job.rule.decide(tails, policy)
    with job.step("finding the rows to remove"):
        if ends:
            # A Spark DataFrame that goes back to Python is worked out later, when scratch files are gone.
            is_lazy = job.request.session is not None
            decisions, record, findings = overridden(checked, policy, decisions, ends, is_lazy)
            job.findings.add(findings)
            guard_rails.check_revived_share(record.revived, record.applied, job.config)
        treatment = treat(checked, decisions, policy, asked_of("tzb"))
        tables, counts = {"tzb": treatment.tzb}, {}
        if tells_default(checked.panel):
            loans = tables["loans"] = Aggregator(with_ends(checked, treatment))
            counts["defaults_removed"] = loans.values(outcomes.defaults_removed.aggregates)["count"]
        facts = Facts.of(checked, job.request.command, policy, bool(job.approved))
        facts = facts._replace(treatment=treatment)
        findings, problems = run_checks(facts, **tables)
    job.findings.add(findings)
    if problems:
        raise DataError(for_readers("\n".join(problems), job.config.output.mask_ids))
    return Plan(tails, treatment, facts, record, counts, searched)


def check_removed_rows(out: OutputFolder, plan: Plan) -> Plan:
    """Say what is doubtful about the rows that are to go, and hold them against the guard rails."""
    job, checked = out.job, plan.tails.checked
    with job.step("checking the rows that go"):
        found = removal.check_removed_rows(plan.facts, plan.tails, plan.search)
        job.findings.add(found.findings)
        job.findings.require_no_breach()
        removed = plan.treatment.tally.removed_rows
        guard_rails.check_removed_share(removed, checked.ledger.totals.rows, job.config, job.findings.found)
        if out.claim:
            listed = review_list(found.dormant, plan.treatment.policy, checked.panel.is_calendar)
            out.write({"review.csv": as_csv(listed)})
    return plan._replace(removal=found)


def write_cleaning(out: OutputFolder, plan: Plan) -> tuple[DataFrame, Manifest]:
    """Write a copy or a patch, and check it. Return the cleaned panel, and the run's part of the manifest."""
    step, checked, treatment = out.job.step, plan.tails.checked, plan.treatment
    tally, layout, request = treatment.tally, _layout(checked), out.job.request
    sections = plan.sections(request.location)
    out.write({"months.csv": as_csv(labelled(checked.months, checked.panel.is_calendar))})
    # These rows are few, and partitions would make tiny files of them.
    unpartitioned = replace(layout, partition_by=(), regroup=False)
    with step("writing the removed rows and the accounts"):
        removed = out.write_panel("removed", treatment.removed, tally.removed_rows, unpartitioned)
        out.write_parquet("accounts", treatment.accounts, tally.tzb_accounts)
        out.write_parquet("loans", loan_table(checked, treatment), checked.accounts)
        if treatment.moves is not None:
            out.write_parquet("moves", treatment.moves, tally.removed_rows)
    if out.is_patch:
        with step("writing the updated rows"):
            updated = out.write_panel("updated", treatment.updated, tally.treated_accounts, unpartitioned)
            out.write_parquet("spans", spans_of(checked), checked.accounts)
        with step("checking what was written"):
            verify_patch(checked, treatment, removed, updated)
            sections["counts"]["updated_rows"] = updated.count()
        sections["patch"] = patch_record(checked, request.source if isinstance(request.source, str) else None)
        return treatment.cleaned, sections
    with step("writing the cleaned panel"):
        cleaned = out.write_panel("cleaned", treatment.cleaned, sections["counts"]["cleaned_rows"], layout)
    with step("checking what was written"):
        verify(checked, treatment, cleaned, removed)
    out.for_table = cleaned, layout
    return cleaned, sections


def _layout(checked: CheckedPanel) -> FileLayout:
    panel, rows = checked.panel, checked.ledger.totals.rows
    source = panel.source
    is_tidy = not source.is_text and 0 < len(source.files) <= rows / _TIDY_ROWS_PER_FILE
    return layout_for(panel.config.output, panel.schema.names, source.partition_columns, is_tidy)
