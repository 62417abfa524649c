"""The commands that read a panel. Each goes from a job to its result, for the command line and Python."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

from pyspark.sql import DataFrame

from truend_spark import simulate as simulator
from truend_spark.checks.amounts import undecided
from truend_spark.checks.guard_rails import load_baseline
from truend_spark.checks.invalid import describe, quarantine
from truend_spark.checks.profile import profile
from truend_spark.cleaning.loan_table import loan_table
from truend_spark.config import amended
from truend_spark.errors import DataError
from truend_spark.findings import Finding
from truend_spark.output.csv_reports import as_csv
from truend_spark.output.datasets import layout_for
from truend_spark.output.manifest import PANEL, Manifest, described, listed
from truend_spark.pipeline import steps, studying
from truend_spark.pipeline.drafting import drafting
from truend_spark.pipeline.intake import opened, reading_hint
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import OutputFolder, output_folder
from truend_spark.pipeline.results import Cleaning, Explanation, Optimisation, Profile, Result, Studied
from truend_spark.pipeline.rule_choice import PolicyChoice, adopt, with_default_rule, with_studied_rule
from truend_spark.reviewing.overrides import match_overrides, overridden
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.interface import Search
from truend_spark.rules.scope import tells_termination
from truend_spark.rules.tails import Tails, read_tails, sampled
from truend_spark.rules.threshold import grid_tops
from truend_spark.rules.threshold.curve import by_segment
from truend_spark.rules.threshold.measures import measure_spans
from truend_spark.runtime.expressions import collected
from truend_spark.studies import Study, loans
from truend_spark.studies.stability import sample_size

_ROWS_PER_SIMULATED_ACCOUNT = 77


def run(job: Job) -> Optimisation:
    job, wanted = with_default_rule(job), job.config.output
    load_baseline(job.engine, job.config)  # One that cannot be used stops the run before any pass.
    names, ends = [*steps.CURVE_FILES, *steps.cleaning_files(job)], job.ends(job.config.cleaning.overrides)
    if wanted.report:
        names += studying.REPORT_FILES
    if wanted.stability:
        names += studying.STABILITY_FILES
    if wanted.impact:
        names += studying.IMPACT_FILES
    with opened(job, names) as (out, panel):
        checked = steps.check(out, panel, multiples=grid_tops.ABOVE_THE_TOP)
        if wanted.stability:
            sample_size(checked)
        with ThreadPoolExecutor(1) as beside:
            if wanted.report:
                beside.submit(studying.load_report)
            plan = steps.check_removed_rows(out, steps.plan(out, checked, None, ends))
            report = studying.begin_report(out, plan, beside) if wanted.report else None
            cleaned, sections = steps.write_cleaning(out, plan)
        search, resampled, compared = plan.search, None, None
        assert search
        if wanted.stability:
            resampled = studying.stability(out, search)
            sections["stability"] = resampled.summary
        if wanted.impact:
            compared = studying.impact(out, plan, cleaned)
            sections["impact"] = compared.summary
        if report:
            report(sections, resampled, compared)
        return Optimisation(out.publish(sections), search.policy, search.calibration)


def optimise(job: Job) -> Optimisation:
    job, baseline = with_studied_rule(job), load_baseline(job.engine, job.config)
    with opened(job, steps.CURVE_FILES) as (out, panel):
        tails = _tails_to_search(job, steps.check(out, panel))
        search = steps.search(out, tails, baseline, keep=job.config.output.measures and bool(job.output))
        manifest = out.publish(_searched(job, search))
        return Optimisation(manifest, search.policy, search.calibration)


def measure(job: Job) -> DataFrame:
    job = with_studied_rule(job)
    with opened(job) as (out, panel):
        tails = _tails_to_search(job, steps.check(out, panel))
        search = steps.search(out, tails, keep=False)
        job.findings.require_no_breach()
        return job.rule.measures(search)


def _tails_to_search(job: Job, checked: CheckedPanel) -> Tails:
    """With no amounts to learn, a search for a threshold reads the tails once, and no whole histories."""
    is_enough = job.config.method.rule == "threshold" and not checked.has_unread_amounts
    return read_tails(checked) if is_enough else steps.read(job, checked, None)


def _searched(job: Job, search: Search) -> Manifest:
    tzb = search.decisions.where("tzb_length > 0")
    count = tzb.count() if search.policy.dormancy else search.calibration.tzb_accounts
    found = described(search.tails.checked, job.request.location, search.policy, tzb_accounts=count)
    return found | {"paper": search.calibration.summary()}


def _with_report(job: Job, is_wanted: bool) -> Job:
    return replace(job, config=amended(job.config, {"output.report": is_wanted}))


def clean(job: Job, choice: PolicyChoice) -> Cleaning[DataFrame]:
    wanted = job.config.output
    has_report = bool(job.output) and wanted.report and "report" in wanted.model_fields_set
    job, policy = adopt(_with_report(job, has_report), choice)
    ends = job.ends(job.config.cleaning.overrides)
    names = steps.cleaning_files(job) + (studying.REPORT_FILES if has_report else ())
    with opened(job, names + (() if policy else steps.CURVE_FILES)) as (out, panel):
        checked = steps.check(out, panel, policy)
        plan = steps.check_removed_rows(out, steps.plan(out, checked, policy, ends))
        with ThreadPoolExecutor(1) as beside:
            report = studying.begin_report(out, plan, beside) if has_report else None
            sections = (
                steps.write_cleaning(out, plan)[1] if job.output else plan.sections(job.request.location)
            )
        if report:
            report(sections, None, None)
        manifest, done = out.publish(sections), plan.treatment
    invalid = quarantine(checked.panel, checked.ledger)
    every_loan = loan_table(plan.tails.checked, done)
    return Cleaning(manifest, done.policy, done.cleaned, done.removed, done.accounts, invalid, every_loan)


def stability(job: Job) -> Studied:
    job = with_studied_rule(job)
    with opened(job, steps.CURVE_FILES + studying.STABILITY_FILES) as (out, panel):
        checked = steps.check(out, panel)
        sample_size(checked)
        search = steps.search(out, _tails_to_search(job, checked))
        return _studied(out, _searched(job, search), studying.stability(out, search))


def sensitivity(job: Job) -> Studied:
    job = with_studied_rule(job)
    with opened(job, studying.SENSITIVITY_FILES) as (out, panel):
        checked = steps.check(out, panel, also=job.config.sensitivity.upper_ends or ())
        checked = steps.learn_alone(job, checked)
        study = studying.sensitivity(out, checked)
        return _studied(out, described(checked, job.request.location, None), study)


def _studied(out: OutputFolder, sections: Manifest, study: Study) -> Studied:
    manifest = out.publish(sections | {out.job.request.command: study.summary})
    tables = {name: by_segment(table) for name, table in study.tables.items()}
    return Studied(manifest, study.summary, tables)


def impact(job: Job, choice: PolicyChoice) -> Studied:
    job, policy = adopt(_with_report(job, False), choice)
    ends = job.ends(job.config.cleaning.overrides)
    names = (*studying.IMPACT_FILES, "loans", *(["policy.json"] if policy else steps.CURVE_FILES))
    with opened(job, names) as (out, panel):
        checked = steps.check(out, panel, policy)
        plan = steps.plan(out, checked, policy, ends)
        out.write_parquet("loans", loan_table(plan.tails.checked, plan.treatment), checked.accounts)
        study = studying.impact(out, plan, plan.treatment.cleaned)
        manifest = out.publish(plan.sections(job.request.location) | {"impact": study.summary})
        return Studied(manifest, study.summary, study.tables())


def check(job: Job, write_config: str | None = None) -> Profile:
    job = with_default_rule(job)
    with drafting(job, write_config) as draft, opened(job) as (_, panel):
        checked, problems = steps.inspect(job, panel, None)
        # A run only counts the accounts that it quarantines, and points here for the causes.
        if (invalid := checked.ledger.totals.invalid_accounts) and not problems:
            causes = describe(checked.panel, checked.ledger)
            job.findings.add(Finding("quarantined", invalid, cause) for cause in causes)
        if not problems and (ends := job.ends(job.config.cleaning.overrides)):
            job.findings.add(match_overrides(checked, ends)[2])
        if not problems:
            checked = steps.learn_alone(job, checked)
            job.findings.add(undecided(checked))
        counts, guesses, found = profile(checked), checked.panel.guesses, job.findings.found
        draft(panel)
    if problems and (hint := reading_hint(panel.source, job.config)):
        problems.append(hint)
    summary = {"command": "check", "guesses": guesses, **counts}
    summary |= {"breaks": sum(bool(each.months) for each in found), "problems": problems}
    summary |= listed(found) | {"engine": job.engine_choice._asdict()}
    stop = DataError("\n".join(problems)) if problems else job.findings.breach()
    return Profile(summary, tuple(problems), tells_termination(job.config), stop=stop)


def explain(job: Job, account_id: str, choice: PolicyChoice) -> Explanation:
    job, policy = adopt(_with_report(job, False), choice)
    # Faults in other accounts do not bear on this one.
    job = replace(job, config=amended(job.config, {"input.on_invalid": "quarantine"}))
    ends = job.ends(job.config.cleaning.overrides)
    with opened(job) as (_, panel):
        checked, problems = steps.inspect(job, panel, policy)
        if problems:
            raise DataError("\n".join(problems))
        if policy:
            checked = steps.learn_alone(job, checked)
        else:
            tails = steps.learn(job, read_tails(checked, sampled(checked)).kept())
            checked, (_, policy) = tails.checked, steps.fit(job, tails, measure_spans(tails))
    with job.step("measuring the account"):
        decisions = loans.decide(checked, policy, account_id)
        decisions = overridden(checked, policy, decisions, ends).decisions if ends else decisions
        loan = loans.explain(checked, decisions, account_id)
    summary = {"command": "explain", **asdict(loan), **listed(job.findings.found)}
    return Explanation(summary, **vars(loan), stop=job.findings.breach())


def simulate(
    job: Job, accounts: int, seed: int = 0, portfolio: str = "mortgages", inflation: float = 0.0
) -> Result:
    with output_folder(job, None) as out:
        job.engine.check_workers(job.step)
        frame = simulator.simulate(job.engine.spark, accounts, seed, portfolio, inflation)
        layout = layout_for(job.config.output, frame.columns, ())
        with job.step("simulating"):
            written = out.write_panel("", frame, accounts * _ROWS_PER_SIMULATED_ACCOUNT, layout)
            counts = {"rows": written.count(), "accounts": accounts}
            out.write({simulator.TRUTH: as_csv(collected(simulator.true_ends(written)))})
        recipe = {"seed": seed, "portfolio": portfolio, "inflation": inflation}
        return Result(out.publish({"simulation": recipe, "counts": counts}, PANEL))
