"""The steps that remove nothing: the studies and the report."""

from collections.abc import Callable
from concurrent.futures import Executor
from importlib import import_module

from pyspark.sql import DataFrame

from truend_spark.output.csv_reports import as_csv, csv_names, csvs_by_segment
from truend_spark.output.manifest import Manifest, as_json
from truend_spark.pipeline.output_folder import OutputFolder
from truend_spark.pipeline.steps import Plan
from truend_spark.rules.by_name import studied_rule
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.interface import Search
from truend_spark.rules.threshold.grid_tops import under_other_tops
from truend_spark.studies import PARTIAL_STUDY, Study
from truend_spark.studies.evidence import gather_evidence
from truend_spark.studies.impact import ImpactStudy, study_impact
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import sample_size, study_stability

REPORT_FILES = ("report.html", "figures")
STABILITY_FILES = (*csv_names("stability"), *csv_names("stability_runs"))
_IMPACT_TABLES = ("ages.csv", "rates.csv", "survival.csv", "survival_bands.csv", "losses.csv")
IMPACT_FILES = ("impact.json", "spells", "spell_cash", *_IMPACT_TABLES)
SENSITIVITY_FILES = (*csv_names("sensitivity"), "sensitivity.svg")


def stability(out: OutputFolder, search: Search) -> Study:
    size = sample_size(search.tails.checked)
    with out.job.step(f"drawing samples of {size:,} accounts for the stability study"):
        return _written(out, study_stability(search))


def sensitivity(out: OutputFolder, checked: CheckedPanel) -> Study:
    # Matplotlib takes most of a second to import, and most commands draw nothing.
    from truend_spark.report.figures.canvas import styled
    from truend_spark.report.figures.heat_map import limits_picture, sensitivity_picture

    with out.job.step("measuring every account under every setting"):
        study = study_sensitivity(checked)
    table = study.tables["sensitivity"][None]
    with styled():
        draw = limits_picture if "limit" in table else sensitivity_picture
        out.write({"sensitivity.svg": draw(table).svg})
    return _written(out, study)


def _written(out: OutputFolder, study: Study) -> Study:
    for name, tables in study.tables.items():
        out.write(csvs_by_segment(name, tables))
    out.job.findings.add(study.findings)
    return study


def impact(out: OutputFolder, plan: Plan, cleaned: DataFrame) -> ImpactStudy:
    checked = plan.tails.checked
    with out.job.step("comparing the panel before and after"):
        study = study_impact(checked, plan.treatment, cleaned)
        for name, rows in study.datasets.items():
            out.write_parquet(name, rows, checked.accounts)
    out.write({f"{name}.csv": as_csv(table) for name, table in study.tables().items()})
    out.write({"impact.json": as_json(study.summary)})
    out.job.findings.add(PARTIAL_STUDY(1, note) for note in study.summary["notes"])
    return study


def load_report() -> None:
    """Import the report's code early. Matplotlib loads slowly, so a thread does this during the queries."""
    import_module("truend_spark.report.page")


def begin_report(
    out: OutputFolder, plan: Plan, beside: Executor
) -> Callable[[Manifest, Study | None, ImpactStudy | None], None]:
    """Start to draw the figures `beside` other work. Return what writes the report, given the studies."""
    from truend_spark.report.page import Content, draw_figures, render_report

    assert plan.removal
    job, checked, calibration = out.job, plan.tails.checked, plan.search.calibration if plan.search else None
    with job.step("picking the report's examples"):
        evidence = gather_evidence(plan.tails, plan.treatment, plan.removal.dormant)
    breaks = [each.months[0] for each in job.findings.found if each.months]
    tops = under_other_tops(checked, calibration) if calibration else None
    content = Content(calibration, tops, evidence, checked, breaks)
    drawing = beside.submit(draw_figures, content)

    def finish(sections: Manifest, sampled: Study | None, compared: ImpactStudy | None) -> None:
        is_of_paper = studied_rule(job.config) == "threshold"
        samples = sampled.tables["stability"][None] if sampled and is_of_paper else None
        with job.step("writing the report"):
            out.write(render_report(out.manifest(sections), content, drawing.result(), samples, compared))

    return finish
