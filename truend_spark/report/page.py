"""One self-contained page for a validator, with each figure also as a file."""

from truend_spark.checks.breaks import broken_months
from truend_spark.cleaning.run import Run
from truend_spark.output.manifest import Manifest
from truend_spark.report.figures.canvas import Picture, figure_style
from truend_spark.report.figures.curves import curve_pictures, objective_picture, stability_picture
from truend_spark.report.figures.effects import impact_pictures
from truend_spark.report.figures.loans import closures_picture, loans_picture, months_picture
from truend_spark.report.templates import render
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.rules.threshold.grid_tops import under_other_tops
from truend_spark.studies.evidence import gather_evidence
from truend_spark.studies.impact import study_impact
from truend_spark.studies.stability import study_stability

Pictures = dict[str, list[Picture]]
"""By their place on the page."""

_LOAN_FIGURES = {
    "disputed": (
        "Loans on which the rules differ",
        "A random sample of such loans, coloured as this run cut them.",
    ),
    "closest": ("The most doubtful ends", "A person should look at these. They are the first in review.csv."),
    "examples": (
        "Example loans",
        "The last balances of a random sample of treated loans, on a logarithmic scale.",
    ),
}


def draw_figures(run: Run) -> Pictures:
    """Draw all figures but those of the stability and impact studies, which are made later."""
    evidence = run.once(gather_evidence)
    closures, means = evidence.tables["closures"], dict(evidence.tables["means"].iloc[0])
    with figure_style():
        pictures = {
            "months": [months_picture(run.months, broken_months(run), run.is_calendar)],
            "curves": [] if run.given else list(curve_pictures(run.calibration, means)),
            "closures": [closures_picture(closures, run.is_calendar)] if closures["late"].any() else [],
        }
        for name, loans in evidence.loans.items():
            pictures[name] = [loans_picture(loans, name, *_LOAN_FIGURES[name])] if loans else []
    return pictures


def render_report(run: Run, manifest: Manifest, drawn: Pictures) -> dict[str, bytes]:
    """Return `report.html` and the files in `figures/`, by name. `drawn` is from `draw_figures`."""
    evidence, pictures = run.once(gather_evidence), dict(drawn, stability=[], impact=[])
    with figure_style():
        if "stability" in manifest and run.config.studied_rule == "threshold":
            samples = run.once(study_stability).tables["stability"][None]
            pictures["stability"] = [stability_picture(samples, run.calibration.policy)]
        if "impact" in manifest:
            pictures["impact"] = list(impact_pictures(run.once(study_impact)))
    page = render(
        run.policy.rule,
        manifest=manifest,
        counts=manifest["counts"],
        policy=manifest["policy"],
        paper=manifest["policy"] if run.given else run.calibration.policy.model_dump(),
        tops=None if run.given else under_other_tops(run, run.calibration),
        evidence=evidence.tables,
        pictures=pictures,
        loans=evidence.loans,
        overridden_rows=sum(evidence.tables["removed"].query("overridden == True")["rows"]),
    )
    figures = {f"figures/{each.name}.svg": each.svg for some in pictures.values() for each in some}
    return {"report.html": page.encode()} | figures


def curve_picture(calibration: Calibration) -> Picture:
    with figure_style():
        return objective_picture(calibration.curves[None], calibration.policy)
