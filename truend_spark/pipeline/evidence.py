"""The steps that remove nothing: the studies and the report. Each adds its files to a result."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from importlib import import_module

from pyspark.sql import DataFrame

from truend_spark.cleaning.treatment import Treatment
from truend_spark.output.csv_reports import as_csv, csvs_by_segment
from truend_spark.output.manifest import as_json
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.rules.by_name import PAPERS_RULE
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy.kernel import DOUBTS
from truend_spark.rules.interface import Review, Search, Study
from truend_spark.rules.scope import in_scope
from truend_spark.rules.threshold.grid_tops import under_other_tops
from truend_spark.studies import loans
from truend_spark.studies.comparison import compare_rules, late_closures, listed_overrides, reasons_by_kind
from truend_spark.studies.impact import ImpactStudy, study_impact
from truend_spark.studies.stability import sample_size

REPORT_FILES = ("report.html", "figures")
STABILITY_FILES = tuple(
    f"stability{runs}{whole}.csv" for runs in ("", "_runs") for whole in ("", "_portfolio")
)
IMPACT_FILES = ("impact.json", "ages.csv", "spells", "survival.csv", "survival_bands.csv", "losses.csv")
SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity_portfolio.csv", "sensitivity.svg")


def stability(result: OutputFolder, search: Search) -> Study:
    size = sample_size(search.checked)
    with result.job.step(f"drawing samples of {size:,} accounts for the stability study"):
        study = result.job.rule.stability(search)
    _record(result, study)
    result.manifest["stability"] = {"sample": size} | study.summary
    return study


def _record(result: OutputFolder, study: Study) -> None:
    for name, tables in study.tables.items():
        result.write(csvs_by_segment(name, tables))
    result.warn(study.warnings)


def impact(
    result: OutputFolder, checked: CheckedPanel, treatment: Treatment, cleaned: DataFrame
) -> ImpactStudy:
    with result.job.step("comparing the panel before and after"):
        study = study_impact(checked, treatment, cleaned)
        if study.spells is not None:
            result.write_parquet("spells", study.spells, checked.accounts)
    sheets = {"ages.csv": study.ages, "losses.csv": study.losses}
    if study.survival is not None:
        key = ["panel", "event", "month"]
        sheets["survival.csv"] = study.survival[
            [*key, "at_risk", "events", "hazard", "cumulative", "incidence"]
        ]
        sheets["survival_bands.csv"] = study.survival[[*key, "cumulative_low", "cumulative_high"]]
    result.write({name: as_csv(table) for name, table in sheets.items() if table is not None})
    result.write({"impact.json": as_json(study.summary)})
    result.manifest["impact"] = study.summary
    result.warn(study.summary["notes"])
    return study


def sensitivity(result: OutputFolder, checked: CheckedPanel) -> None:
    # Matplotlib takes most of a second to import, and most commands draw nothing.
    from truend_spark.report.figures.canvas import styled
    from truend_spark.report.figures.heat_map import limits_picture, sensitivity_picture

    with result.job.step("measuring every account under every setting"):
        study = result.job.rule.sensitivity(checked)
    with styled():
        draw = {"limits": limits_picture, "thresholds": sensitivity_picture}[str(study.figure)]
        result.write({"sensitivity.svg": draw(study.tables["sensitivity"][None]).svg})
    _record(result, study)
    result.manifest["sensitivity"] = study.summary
    if in_scope(checked) is None:
        result.warn(["No column tells termination, so the treated share counts every TZB account."])


def load_report() -> None:
    """Import the report's code early. Matplotlib loads slowly, so a thread does this during the queries."""
    import_module("truend_spark.report.page")


def begin_report(
    result: OutputFolder, search: Search, treatment: Treatment, review: Review, beside: Executor
) -> Callable[[Study | None, ImpactStudy | None], None]:
    """Start to draw the figures `beside` other work. Return what writes the report, given the studies."""
    from truend_spark.report.page import Evidence, draw_figures, render_report

    checked, calibration = search.checked, search.calibration
    with result.job.step("picking the report's examples"):
        both = compare_rules(checked, PAPERS_RULE.decide(checked, calibration.policy, search.spans), review)
        doubtful = [] if review.doubtful is None else review.doubtful.limit(loans.EXAMPLES).collect()
        shown = loans.with_rows(checked, loans.examples(treatment.decisions), doubtful, both.disputed)
        evidence = Evidence(
            calibration=calibration,
            tops=under_other_tops(checked, calibration),
            comparison=both,
            reasons=reasons_by_kind(review.dormant),
            closures=late_closures(treatment.decisions),
            overrides=listed_overrides(treatment.decisions, checked.panel.is_calendar)
            if result.job.ends
            else [],
            months=checked.months,
            breaks=[each.months[0] for each in checked.breaks],
            is_calendar=checked.panel.is_calendar,
            loans=dict(zip(("examples", "closest", "disputed"), shown, strict=True)),
            doubts=[DOUBTS[each.doubt] for each in doubtful],
        )
    drawing = beside.submit(draw_figures, evidence, checked.config.output.mask_ids)

    def finish(sampled: Study | None, compared: ImpactStudy | None) -> None:
        samples = sampled.tables["stability"][None] if sampled and sampled.figure else None
        with result.job.step("writing the report"):
            whole = replace(evidence, stability=samples, impact=compared)
            result.write(render_report(result.manifest, whole, drawing.result()))

    return finish
