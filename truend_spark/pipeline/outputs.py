"""What a command can put in its folder and its manifest. Each output is a function of the run."""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from importlib import import_module
from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.checks import guard_rails
from truend_spark.checks.breaks import broken_months
from truend_spark.checks.runner import run_checks
from truend_spark.checks.unmoved import AMOUNT_KINDS, lost_columns
from truend_spark.cleaning import datasets, money
from truend_spark.cleaning.invariants import Written, verify, verify_patch
from truend_spark.cleaning.patching import patch_record
from truend_spark.cleaning.run import Run
from truend_spark.engines.base import FileLayout
from truend_spark.errors import DataError
from truend_spark.output.csv_reports import as_csv, csv_names, csvs_by_segment
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import as_json, policy_section
from truend_spark.output.settings_file import OVERRIDES, settings_file
from truend_spark.panel.months import with_period_labels
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.rules.policy import is_typed_by_hand
from truend_spark.rules.threshold import grid_tops
from truend_spark.runtime.fingerprints import METHOD, by_name
from truend_spark.secrets import for_the_record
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
    job = run.job
    content = job.policy_bytes or run.policy.to_bytes()
    # A policy is copied byte for byte, so that its checksum is that of the approved file.
    is_current = json.loads(content)["format_version"] == run.policy.format_version
    out.write({"policy.json": content if is_current else run.policy.to_bytes()})
    out.sections |= {
        "policy": policy_section(run.policy),
        "policy_sha256": hashlib.sha256(content).hexdigest(),
        "policy_file": for_the_record(job.policy) if isinstance(job.policy, str) else None,
        "threshold_by_hand": is_typed_by_hand(run.policy),
    }


@output("settings.toml", OVERRIDES)
def repeatable_settings(run: Run, out: OutputFolder) -> None:
    out.write({"settings.toml": settings_file(run)})
    out.write({OVERRIDES: run.ends_file.content} if run.ends_file else {})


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
    out.sections["input"]["breaks"] = list(broken_months(run))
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
    return [repeatable_settings, months, accounts, loans, patch if settings.patch else copy]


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


@output("cleaned", "removed", "money.csv")
def copy(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the removed rows and the cleaned panel"):
        removed = _write_few(run, out, "removed", datasets.removed(run))
        cleaned = out.write_panel("cleaned", datasets.cleaned(run), run.counts["cleaned_rows"], _layout(run))
    with run.engine.step("checking what was written"):
        ends = {"ends_before": datasets.not_updated(run), "ends_after": datasets.updated(run)}
        written = verify(
            run, cleaned, removed, out.fingerprints_due(cleaned=cleaned, removed=removed, **ends)
        )
        found = by_name(*written.beside)
        before, after = map(found.pop, ends)
        # Fingerprints add up, so the input's follows from the rows that were kept, removed and replaced.
        out.sections["input"]["fingerprint"] = {
            key: found["cleaned"][key] + found["removed"][key] + before[key] - after[key] for key in before
        }
        out.fingerprints |= found
        _write_money(run, out, written, cleaned)
    out.for_table = cleaned, _layout(run)


@output("updated", "removed", "spans", "money.csv")
def patch(run: Run, out: OutputFolder) -> None:
    with run.engine.step("writing the removed and the updated rows"):
        removed = _write_few(run, out, "removed", datasets.removed(run))
        updated = _write_few(run, out, "updated", datasets.updated(run))
        out.write_parquet("spans", datasets.spans(run.ledger), run.accounts)
    with run.engine.step("checking what was written"):
        written = verify_patch(run, removed, updated, out.fingerprints_due(removed=removed, updated=updated))
        out.fingerprints |= by_name(*written.beside)
        out.sections["counts"]["updated_rows"] = out.fingerprints["updated"]["rows"]
        _write_money(run, out, written, removed)
    columns = [run.panel.schema[at].name for at in run.panel.hashed]
    out.sections["input"]["fingerprint"] = {"sum": run.checksum, "method": METHOD, "columns": columns}
    out.sections["patch"] = patch_record(run, run.job.source if isinstance(run.job.source, str) else None)


def _write_money(run: Run, out: OutputFolder, written: Written, rows: DataFrame) -> None:
    unnamed = [each.column for each in run.once(lost_columns) if each.kind in AMOUNT_KINDS]
    out.sections["money"] = table = money.money_table(run, written.gains, rows, unnamed)
    out.write({"money.csv": as_csv(pd.DataFrame(table, columns=money.COLUMNS))})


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
