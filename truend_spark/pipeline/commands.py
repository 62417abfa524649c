"""The commands that read a panel. Each is a list of outputs, for the command line and Python alike."""

from dataclasses import asdict

from pyspark.sql import DataFrame

from truend_spark import simulate as simulator
from truend_spark.checks.amounts import undecided_kinds
from truend_spark.checks.invalid import describe, quarantine
from truend_spark.cleaning import datasets
from truend_spark.cleaning.run import Run
from truend_spark.errors import DataError
from truend_spark.findings import Finding
from truend_spark.job import Job
from truend_spark.output.csv_reports import as_csv
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import PANEL, Manifest, findings_sections, profile_section
from truend_spark.pipeline import outputs
from truend_spark.pipeline.drafting import drafting
from truend_spark.pipeline.output_folder import output_folder
from truend_spark.pipeline.results import (
    Cleaning,
    Explanation,
    Impact,
    Optimisation,
    Profile,
    Result,
    Studied,
)
from truend_spark.pipeline.rule_choice import with_policy, with_studied_rule
from truend_spark.pipeline.starting import inspect, open_panel, preset_hint, reading_hint, start_run
from truend_spark.reviewing.overrides import match_overrides
from truend_spark.rules.scope import tells_termination
from truend_spark.rules.threshold.curve import by_segment
from truend_spark.runtime.expressions import to_pandas
from truend_spark.studies import Study, loans
from truend_spark.studies.impact import study_impact
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import study_stability

_ROWS_PER_SIMULATED_ACCOUNT = 77


def run(job: Job) -> Optimisation:
    job = with_policy(job)
    wanted = job.config.output
    done, manifest = publish(
        job,
        outputs.policy,
        outputs.curve,
        outputs.review_list,
        outputs.checked_ends,
        *[outputs.figures] * wanted.report,
        *outputs.cleaned_rows(wanted),
        *[outputs.stability] * wanted.stability,
        *[outputs.impact] * wanted.impact,
        *[outputs.report] * wanted.report,
    )
    return Optimisation(manifest, done.policy, done.calibration)


def publish(job: Job, *wanted: outputs.Output) -> tuple[Run, Manifest]:
    """Check the panel, write each output in turn, and publish them all at once."""
    with start_run(job, [name for each in wanted for name in each.names]) as (done, out):
        for each in wanted:
            each.write(done, out)
        return done, out.publish()


def optimise(job: Job) -> Optimisation:
    done, manifest = publish(with_studied_rule(job), outputs.policy, outputs.curve, outputs.prevalence)
    return Optimisation(manifest, done.policy, done.calibration)


def measure(job: Job) -> DataFrame:
    return publish(with_studied_rule(job), outputs.policy, outputs.curve)[0].measures


def clean(job: Job) -> Cleaning[DataFrame]:
    wanted = job.config.output
    has_report = bool(job.output) and wanted.report and "report" in wanted.model_fields_set
    job = with_policy(job.with_settings({"output.report": has_report}))
    done, manifest = publish(
        job,
        outputs.policy,
        *[outputs.curve] * (not job.given),
        *[outputs.review_list] * bool(job.output),
        outputs.checked_ends,
        *[outputs.figures] * has_report,
        *(outputs.cleaned_rows(wanted) if job.output else ()),
        *[outputs.report] * has_report,
    )
    rows = datasets.cleaned(done), datasets.removed(done), datasets.accounts(done)
    more = quarantine(done.ledger), datasets.loans(done), datasets.moved_amounts(done)
    return Cleaning(manifest, done.policy, *rows, *more)


def impact(job: Job) -> Impact[DataFrame]:
    job = with_policy(job.with_settings({"output.report": False}))
    search = [outputs.curve] * (not job.given)
    done, manifest = publish(
        job, outputs.policy, *search, outputs.checked_ends, outputs.loans, outputs.impact
    )
    study = done.once(study_impact)
    return Impact(
        manifest,
        study.summary,
        study.tables(),
        datasets.loans(done),
        *map(study.datasets.get, ("spells", "spell_cash")),
    )


def stability(job: Job) -> Studied:
    wanted = outputs.policy, outputs.curve, outputs.prevalence, outputs.stability
    done, manifest = publish(with_studied_rule(job), *wanted)
    return _study_result(manifest, done.once(study_stability))


def sensitivity(job: Job) -> Studied:
    done, manifest = publish(with_studied_rule(job), outputs.sensitivity)
    return _study_result(manifest, done.once(study_sensitivity))


def _study_result(manifest: Manifest, study: Study) -> Studied:
    return Studied(manifest, study.summary, {name: by_segment(each) for name, each in study.tables.items()})


def check(job: Job, write_config: str | None = None) -> Profile:
    job = with_policy(job)
    with drafting(job, write_config) as draft, open_panel(job) as panel:
        done, problems = inspect(job, panel)
        if not problems:
            # A run only counts the accounts that it quarantines, and points here for the causes.
            if invalid := done.totals.invalid_accounts:
                job.findings.add(Finding("quarantined", invalid, cause) for cause in describe(done.ledger))
            if done.ends_file:
                job.findings.add(match_overrides(done, done.ends_file)[2])
            job.findings.add(undecided_kinds(done))
        guesses = done.panel.guesses if problems else done.guesses
        summary = {"command": "check", "guesses": guesses, **profile_section(done)}
        draft(panel)
    if preset := preset_hint(panel.origin, job.config):
        summary["preset"] = preset
    if problems and (hint := preset or reading_hint(panel.source, job.config)):
        problems.append(hint)
    found = job.findings.found
    summary |= {"breaks": sum(bool(each.months) for each in found), "problems": problems}
    summary |= findings_sections(found) | {"engine": job.engine_choice}
    stop = DataError("\n".join(problems)) if problems else job.findings.breach()
    return Profile(summary, tuple(problems), tells_termination(job.config), stop=stop)


def explain(job: Job, account_id: str) -> Explanation:
    # Faults in other accounts do not bear on this one.
    job = with_policy(job).with_settings({"input.on_invalid": "quarantine"})
    with open_panel(job) as panel:
        done, problems = inspect(job, panel)
        if problems:
            raise DataError("\n".join(problems))
        loan = loans.explain(done, account_id)
    summary = {"command": "explain", **asdict(loan), **findings_sections(job.findings.found)}
    return Explanation(summary, **vars(loan), stop=job.findings.breach())


def simulate(
    job: Job, accounts: int, seed: int = 0, portfolio: str = "mortgages", inflation: float = 0.0
) -> Result:
    with output_folder(job, None) as out:
        job.engine.check_workers()
        frame = simulator.simulate(job.engine.spark, accounts, seed, portfolio, inflation)
        layout = layout_for(job.config.output, frame.columns, ())
        with job.engine.step("simulating"):
            written = out.write_panel("", frame, accounts * _ROWS_PER_SIMULATED_ACCOUNT, layout)
            counts = {"rows": written.count(), "accounts": accounts}
            out.write({simulator.TRUTH: as_csv(to_pandas(simulator.true_ends(written)))})
        recipe = {"seed": seed, "portfolio": portfolio, "inflation": inflation}
        return Result(out.publish({"simulation": recipe, "counts": counts}, PANEL))
