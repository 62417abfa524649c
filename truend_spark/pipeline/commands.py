"""The commands that read a panel. Each returns what it prints."""

from dataclasses import asdict
from typing import Any

from truend_spark.config import amended
from truend_spark.method.decisions import spans_to_clean
from truend_spark.method.guard_rails import load_baseline
from truend_spark.method.measures import measure_spans
from truend_spark.method.scope import require_scope
from truend_spark.output.manifest import Manifest
from truend_spark.output.tables import output_table
from truend_spark.panel.profile import profile
from truend_spark.pipeline import stages
from truend_spark.pipeline.job import Job, PolicyChoice, result
from truend_spark.studies import loans
from truend_spark.studies.stability import require_sample


def run(job: Job, location: str, output: str) -> Manifest:
    wanted = job.config.output
    require_scope(job.config)
    baseline = load_baseline(job.spark, job.config)
    names = [*stages.CURVE_FILES, *stages.CLEANING_FILES, *(("report.html", "figures") * wanted.report)]
    names += stages.STABILITY_FILES * wanted.stability + stages.IMPACT_FILES * wanted.impact
    with (
        output_table(job.spark, job.config, output, location) as table,
        result(job, location, output, names) as out,
    ):
        if wanted.stability:
            require_sample(out.portfolio)
        spans = job.workspace.keep(measure_spans(out.portfolio, with_scope=True))
        calibration = stages.optimise(out, spans, baseline)
        treatment = stages.find_treatment(out, spans, calibration.policy)
        cleaned = stages.write_cleaning(out, treatment)
        sampled = stages.stability(out, spans, calibration) if wanted.stability else None
        compared = stages.impact(out, treatment, cleaned) if wanted.impact else None
        if wanted.report:
            # Matplotlib takes most of a second to import, and most commands draw nothing.
            from truend_spark.output.report import Evidence, render_report

            with job.step("writing the report"):
                examples = loans.examples(out.portfolio, spans, calibration.policy)
                out.write(render_report(out.manifest, Evidence(calibration, examples, sampled, compared)))
        stages.write_table(out, table, cleaned)
        return out.publish()


def optimise(job: Job, location: str, output: str) -> Manifest:
    baseline = load_baseline(job.spark, job.config)
    with result(job, location, output, stages.CURVE_FILES) as out:
        spans = measure_spans(out.portfolio)
        stages.optimise(out, job.workspace.keep(spans) if job.config.output.measures else spans, baseline)
        return out.publish()


def clean(job: Job, location: str, output: str, choice: PolicyChoice) -> Manifest:
    require_scope(job.config)
    policy = job.adopt(choice)
    with (
        output_table(job.spark, job.config, output, location) as table,
        result(job, location, output, stages.CLEANING_FILES, policy) as out,
    ):
        stages.record_policy(out, policy)
        treatment = stages.find_treatment(out, spans_to_clean(out.portfolio, policy), policy)
        stages.write_table(out, table, stages.write_cleaning(out, treatment))
        return out.publish()


def stability(job: Job, location: str, output: str) -> Manifest:
    with result(job, location, output, stages.CURVE_FILES + stages.STABILITY_FILES) as out:
        require_sample(out.portfolio)
        spans = job.workspace.keep(measure_spans(out.portfolio))
        stages.stability(out, spans, stages.optimise(out, spans, None))
        return out.publish()


def impact(job: Job, location: str, output: str, choice: PolicyChoice) -> Manifest:
    require_scope(job.config)
    policy = job.adopt(choice)
    with result(job, location, output, (*stages.IMPACT_FILES, "policy.json"), policy) as out:
        stages.record_policy(out, policy)
        treatment = stages.find_treatment(out, spans_to_clean(out.portfolio, policy), policy)
        stages.impact(out, treatment, treatment.cleaned)
        return out.publish()


def sensitivity(job: Job, location: str, output: str) -> Manifest:
    upper_ends = job.config.sensitivity.upper_ends or ()
    with result(job, location, output, stages.SENSITIVITY_FILES, also=upper_ends) as out:
        stages.sensitivity(out)
        return out.publish()


def check(job: Job, location: str) -> dict[str, Any]:
    panel = job.open(location)
    with job.step("checking the panel"):
        found: dict[str, Any] = {"guesses": panel.guesses, **profile(job.workspace, panel)}
    found["warnings"] = list(panel.warnings)
    if job.config.input.on_invalid == "quarantine" and found["invalid_accounts"] < found["accounts"]:
        # A run with these settings would go on, so they are no errors.
        found |= {"problems": [], "warnings": found["warnings"] + found["problems"]}
    return found


def explain(job: Job, location: str, account_id: str, choice: PolicyChoice) -> dict[str, Any]:
    policy = job.adopt(choice)
    # Faults in other accounts do not bear on this one.
    job.config = amended(job.config, {"input.on_invalid": "quarantine"})
    portfolio = job.prepare(job.open(location), policy)
    with job.step("measuring the account"):
        return asdict(loans.explain(portfolio, policy, account_id))
