"""The commands. Each is one function that reads from top to bottom, for the command line and Python alike."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from typing import Any

from pyspark.sql import functions as F

from truend_spark import simulate as simulator
from truend_spark.checks.guard_rails import check_revived_share, load_baseline
from truend_spark.checks.invalid import describe
from truend_spark.checks.profile import profile
from truend_spark.cleaning.treatment import Treatment
from truend_spark.config import amended
from truend_spark.errors import DataError
from truend_spark.output.csv_reports import as_csv
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import PANEL
from truend_spark.output.stored import StoredResult
from truend_spark.pipeline import evidence, steps
from truend_spark.pipeline.drafting import drafting
from truend_spark.pipeline.intake import headerless_hint, opened
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import output_folder
from truend_spark.pipeline.steps import PolicyChoice
from truend_spark.report.templates import rendered
from truend_spark.reviewing.ends import read_ends
from truend_spark.reviewing.overrides import match_overrides
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.interface import Search
from truend_spark.rules.scope import in_scope, tells_termination
from truend_spark.rules.threshold import grid_tops
from truend_spark.runtime.expressions import collected
from truend_spark.studies import changes, loans
from truend_spark.studies.stability import sample_size

_ROWS_PER_SIMULATED_ACCOUNT = 77


Summary = dict[str, Any]
"""What the command line prints: the manifest, if there is one. Some commands add what Python needs."""


def run(job: Job) -> tuple[Summary, Search]:
    wanted = job.config.output
    baseline = load_baseline(job.engine, job.config)
    names = [*steps.CURVE_FILES, *steps.CLEANING_FILES, *evidence.REPORT_FILES * wanted.report]
    names += evidence.STABILITY_FILES * wanted.stability + evidence.IMPACT_FILES * wanted.impact
    with steps.table_for(job) as table, opened(job, names, needs_scope=True) as (out, panel):
        steps.require_fit(table, panel)
        checked = steps.check(out, panel, multiples=grid_tops.ABOVE_THE_TOP)
        if wanted.stability:
            sample_size(checked)
        spans = steps.measure(out, checked, in_scope(checked))
        search = steps.choose(out, checked, spans, baseline)
        with ThreadPoolExecutor(1) as beside:
            if wanted.report:
                beside.submit(evidence.load_report)
            treatment = steps.find_treatment(out, checked, search.policy, search.decisions)
            review = steps.look_over(out, checked, treatment)
            report = evidence.begin_report(out, search, treatment, review, beside) if wanted.report else None
            cleaned = steps.write_cleaning(out, checked, treatment)
        sampled = evidence.stability(out, search) if wanted.stability else None
        compared = evidence.impact(out, checked, treatment, cleaned) if wanted.impact else None
        if report:
            report(sampled, compared)
        steps.write_table(out, checked, table, cleaned)
        return out.publish(), search


def optimise(job: Job) -> tuple[Summary, Search]:
    baseline = load_baseline(job.engine, job.config)
    with opened(job, steps.CURVE_FILES) as (out, panel):
        checked = steps.check(out, panel)
        spans = steps.measure(out, checked, keep=job.config.output.measures and bool(job.output))
        search = steps.choose(out, checked, spans, baseline)
        return out.publish(), search


def clean(job: Job, choice: PolicyChoice) -> tuple[Summary, CheckedPanel, Treatment]:
    policy = steps.adopt(job, choice)
    with (
        steps.table_for(job) as table,
        opened(job, steps.CLEANING_FILES, needs_scope=True) as (out, panel),
    ):
        steps.require_fit(table, panel)
        checked = steps.check(out, panel, policy)
        policy = policy or steps.estimate(out, checked)
        treatment = steps.find_treatment(out, checked, policy)
        steps.look_over(out, checked, treatment)
        if job.output:
            steps.write_table(out, checked, table, steps.write_cleaning(out, checked, treatment))
        return out.publish(), checked, treatment


def stability(job: Job) -> Summary:
    with opened(job, steps.CURVE_FILES + evidence.STABILITY_FILES) as (out, panel):
        checked = steps.check(out, panel)
        sample_size(checked)
        evidence.stability(out, steps.choose(out, checked, steps.measure(out, checked)))
        return out.publish()


def impact(job: Job, choice: PolicyChoice) -> Summary:
    policy = steps.adopt(job, choice)
    with opened(job, (*evidence.IMPACT_FILES, "policy.json"), needs_scope=True) as (out, panel):
        checked = steps.check(out, panel, policy)
        policy = policy or steps.estimate(out, checked)
        treatment = steps.find_treatment(out, checked, policy)
        evidence.impact(out, checked, treatment, treatment.cleaned)
        return out.publish()


def sensitivity(job: Job) -> Summary:
    with opened(job, evidence.SENSITIVITY_FILES) as (out, panel):
        evidence.sensitivity(out, steps.check(out, panel, also=job.config.sensitivity.upper_ends or ()))
        return out.publish()


def check(job: Job, write_config: str | None = None) -> Summary:
    with drafting(job, write_config) as draft, opened(job, ()) as (_, panel):
        checked = steps.inspect(job, panel)
        (problems, warnings), ledger = checked.findings, checked.ledger
        # A run only counts the accounts that it quarantines, and points here for the causes.
        causes = describe(checked.panel, ledger) if ledger.totals.invalid_accounts and not problems else []
        if (path := job.config.cleaning.overrides) and not problems:
            causes += match_overrides(checked, read_ends(job.engine, path))[2]
        found: Summary = {"guesses": checked.panel.guesses, **profile(checked.panel, ledger)}
        found["breaks"] = len(checked.breaks)
        found |= {"problems": list(problems), "warnings": [*warnings, *causes]}
        draft(panel)
    if found["problems"] and (hint := headerless_hint(panel.source, job.config)):
        found["problems"].append(hint)
    return found | {"engine": job.engine_choice._asdict(), "tells_termination": tells_termination(job.config)}


def explain(job: Job, account_id: str, choice: PolicyChoice) -> Summary:
    policy = steps.adopt(job, choice)
    # Faults in other accounts do not bear on this one.
    job.config = amended(job.config, {"input.on_invalid": "quarantine", "cleaning.max_revived_share": None})
    with opened(job, ()) as (out, panel):
        checked = steps.check(out, panel, policy)
        policy = policy or steps.estimate(out, checked)
    with job.step("measuring the account"):
        return asdict(
            loans.explain(checked, policy, account_id, partial(steps.with_overrides, out, checked, policy))
        )


def compare(job: Job) -> Summary:
    old, new = (StoredResult.open(job.engine, each) for each in (job.request.location, job.request.other))
    with output_folder(job, ("changes", "report.html"), [old.place, new.place], new.table) as out:
        with job.step("comparing the results"):
            sides = (
                changes.side(job.engine, r.manifest, r.rows("cleaned"), r.rows("removed")) for r in (old, new)
            )
            changed = job.engine.keep(changes.changes(*sides))
            found = changed.agg(
                F.count_if("revived"), *(F.count_if(F.col("change") == kind) for kind in changes.KINDS)
            )
            counts = dict(
                zip(("revived", *changes.KINDS), (count or 0 for count in found.collect()[0]), strict=True)
            )
        check_revived_share(counts["revived"], old.manifest["counts"]["treated_accounts"], job.config)
        out.write_parquet("changes", changed, sum(counts.values()))
        kept = ("run_id", "started", "output", "policy", "counts", "settings")
        out.manifest |= {
            name: {key: r.manifest[key] for key in kept} for name, r in (("old", old), ("new", new))
        }
        for name in ("old", "new"):
            out.manifest[name]["settings"] = {
                "cleaning": {"scope": out.manifest[name]["settings"]["cleaning"]["scope"]}
            }
        out.manifest["counts"] = counts
        out.write({"report.html": rendered("comparison", manifest=out.manifest).encode()})
        return out.publish()


def restore(job: Job) -> Summary:
    stored = StoredResult.open(job.engine, job.request.location)
    source, expected = stored.manifest["input"], stored.manifest["counts"]["rows"]
    frame = stored.input_rows()
    with output_folder(job, None, [stored.place], stored.table) as out:
        layout = layout_for(job.config.output, frame.columns, source["partition_columns"])
        with job.step("restoring the input"):
            rows = out.write_panel("", frame, expected, layout).count()
        if rows != expected:
            raise DataError(
                f'"{stored.folder}" gives {rows:,} rows, and its input had {expected:,}. Use a complete copy.'
            )
        out.manifest |= {"restored_run_id": stored.manifest["run_id"], "counts": {"rows": rows}}
        return out.publish(PANEL)


def simulate(
    job: Job, accounts: int, seed: int = 0, portfolio: str = "mortgages", inflation: float = 0.0
) -> Summary:
    with output_folder(job, None) as out:
        job.engine.check_workers(job.step)
        frame = simulator.simulate(job.spark, accounts, seed, portfolio, inflation)
        layout = layout_for(job.config.output, frame.columns, ())
        with job.step("simulating"):
            written = out.write_panel("", frame, accounts * _ROWS_PER_SIMULATED_ACCOUNT, layout)
            rows = written.count()
            out.write({simulator.TRUTH: as_csv(collected(simulator.true_ends(written)))})
        recipe = {"seed": seed, "portfolio": portfolio, "inflation": inflation}
        out.manifest |= {"simulation": recipe, "counts": {"rows": rows, "accounts": accounts}}
        return out.publish(PANEL)
