"""What a command can put in its folder and its manifest. Each output is a function of the run."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from importlib import import_module
from typing import Any, NamedTuple

from pyspark.sql import DataFrame

from truend_spark.checks import guard_rails
from truend_spark.checks.runner import run_checks
from truend_spark.checks.unmoved import lost_columns
from truend_spark.cleaning import datasets
from truend_spark.cleaning.invariants import verify, verify_patch
from truend_spark.cleaning.patching import patch_record
from truend_spark.cleaning.run import Run
from truend_spark.engines.base import FileLayout
from truend_spark.errors import DataError
from truend_spark.output.csv_reports import as_csv, csv_names, csvs_by_segment
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import as_json, policy_section
from truend_spark.panel.months import with_period_labels
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.rules.threshold import grid_tops
from truend_spark.settings import Output as Settings
from truend_spark.studies import PARTIAL_STUDY, Study
from truend_spark.studies.evidence import gather_evidence
from truend_spark.studies.impact import study_impact
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import study_stability

_TIDY_ROWS_PER_FILE = 20_000
Writer = Callable[[Run, OutputFolder], None]


class Output(NamedTuple):
    names: tuple[str, ...]
    """The files and folders that it may write."""
    write: Writer


def output(*names: str) -> Callable[[Writer], Output]:
    return lambda write: Output(names, write)


@output("policy.json")
def policy(run: Run, out: OutputFolder) -> None:
    out.write({"policy.json": run.policy.to_bytes()})
    out.sections["policy"] = policy_section(run.policy)


@output(*csv_names("curve"), "measures")
def curve(run: Run, out: OutputFolder) -> None:
    found = run.calibration
    run.job.findings.add(grid_tops.swings(run, found))
    guard_rails.check_baseline(found.policy, run.job.baseline)
    out.write(csvs_by_segment("curve", found.curves))
    out.sections["paper"] = found.summary()
    if out.claim and run.config.output.measures:
        rows = run.measures
        with run.engine.step("writing the measures"):
            out.write_parquet("measures", rows, run.accounts * len(found.curves[None]))


@output()
def prevalence(run: Run, out: OutputFolder) -> None:
    out.sections["counts"]["tzb_accounts"] = run.tzb_accounts


@output("review.csv")
def review_list(run: Run, out: OutputFolder) -> None:
    out.write({"review.csv": as_csv(run.once(gather_evidence).in_doubt)})


@output()
def checked_ends(run: Run, out: OutputFolder) -> None:
    """Say what is doubtful about the rows that are to go, and hold them against the guard rails."""
    findings, counts = run.job.findings, run.counts
    out.sections["counts"] |= counts
    if run.overrides:
        guard_rails.check_revived_share(run.overrides.revived, run.overrides.applied, run.config)
        out.sections["overrides"] = asdict(run.overrides)
    with run.engine.step("checking the rows that go"):
        if problems := run_checks(run, "ends"):
            raise DataError("\n".join(problems))
    findings.require_no_breach()
    if run.command != "impact":  # It removes no rows from any file.
        guard_rails.check_removed_share(counts["removed_rows"], run.totals.rows, run.config, findings.found)
        out.sections["unmoved_columns"] = [each._asdict() for each in run.once(lost_columns)]


def cleaned_rows(settings: Settings) -> list[Output]:
    """Return the outputs that hold the cleaned panel, or a patch in its place, and account for every row."""
    return [months, accounts, loans, patch if settings.patch else copy]


@output("months.csv")
def months(run: Run, out: OutputFolder) -> None:
    out.write({"months.csv": as_csv(with_period_labels(run.months, run.is_calendar))})


@output("accounts", "moves")
def accounts(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the accounts and their moves"):
        out.write_parquet("accounts", datasets.accounts(run), run.counts["tzb_accounts"])
        if run.panel.roles.summed:
            out.write_parquet("moves", datasets.moved_amounts(run), run.counts["removed_rows"])


@output("loans")
def loans(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the loans"):
        out.write_parquet("loans", datasets.loans(run), run.accounts)


@output("cleaned", "removed")
def copy(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the removed rows and the cleaned panel"):
        removed = _write_few(run, out, "removed", datasets.removed(run))
        cleaned = out.write_panel("cleaned", datasets.cleaned(run), run.counts["cleaned_rows"], _layout(run))
    with run.engine.step("checking what was written"):
        verify(run, cleaned, removed)
    out.for_table = cleaned, _layout(run)


@output("updated", "removed", "spans")
def patch(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the removed and the updated rows"):
        removed = _write_few(run, out, "removed", datasets.removed(run))
        updated = _write_few(run, out, "updated", datasets.updated(run))
        out.write_parquet("spans", datasets.spans(run.ledger), run.accounts)
    with run.engine.step("checking what was written"):
        verify_patch(run, removed, updated)
        out.sections["counts"]["updated_rows"] = updated.count()
    out.sections["patch"] = patch_record(run, run.job.source if isinstance(run.job.source, str) else None)


def _write_few(run: Run, out: OutputFolder, name: str, rows: DataFrame) -> DataFrame:
    """These rows are few, and partitions would make tiny files of them."""
    layout = replace(_layout(run), partition_by=(), regroup=False)
    return out.write_panel(name, rows, run.counts["removed_rows"], layout)


def _layout(run: Run) -> FileLayout:
    source = run.panel.source
    is_tidy = not source.is_text and 0 < len(source.files) <= run.totals.rows / _TIDY_ROWS_PER_FILE
    return layout_for(run.config.output, run.panel.schema.names, source.partition_columns, is_tidy)


@output(*csv_names("stability"), *csv_names("stability_runs"))
def stability(run: Run, out: OutputFolder) -> None:
    with run.engine.step("drawing samples for the stability study"):
        _write_study(run, out, "stability", run.once(study_stability))


@output(*csv_names("sensitivity"), "sensitivity.svg")
def sensitivity(run: Run, out: OutputFolder) -> None:
    with run.engine.step("measuring every account under every setting"):
        study = run.once(study_sensitivity)
    out.write(
        {"sensitivity.svg": _drawing("figures.heat_map").study_picture(study.tables["sensitivity"][None])}
    )
    _write_study(run, out, "sensitivity", study)


def _write_study(run: Run, out: OutputFolder, name: str, study: Study) -> None:
    for file, tables in study.tables.items():
        out.write(csvs_by_segment(file, tables))
    run.job.findings.add(study.findings)
    out.sections[name] = study.summary


@output(
    *("impact.json", "spells", "spell_cash"),
    *("ages.csv", "rates.csv", "survival.csv", "survival_bands.csv", "losses.csv"),
)
def impact(run: Run, out: OutputFolder) -> None:
    with run.engine.step("comparing the panel before and after"):
        study = run.once(study_impact)
        for name, rows in study.datasets.items():
            out.write_parquet(name, rows, run.accounts)
    out.write({f"{name}.csv": as_csv(table) for name, table in study.tables().items()})
    out.write({"impact.json": as_json(study.summary)})
    run.job.findings.add(PARTIAL_STUDY(1, note) for note in study.summary["notes"])
    out.sections["impact"] = study.summary


@output()
def figures(run: Run, out: OutputFolder) -> None:
    """Start to draw the report's figures, which a thread does while the engine writes the rows."""
    run.once(_figures)


@output("report.html", "figures")
def report(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the report"):
        drawn = run.once(_figures).result()
        out.write(_drawing("page").render_report(run, out.manifest(), drawn))


def _figures(run: Run) -> Future[Any]:
    beside = run.engine.held.enter_context(ThreadPoolExecutor(1))
    return beside.submit(lambda: _drawing("page").draw_figures(run))


def _drawing(module: str) -> Any:
    """Matplotlib takes most of a second to import, and most commands draw nothing."""
    return import_module(f"truend_spark.report.{module}")
