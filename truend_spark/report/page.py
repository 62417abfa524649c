"""One self-contained page for a validator, with each figure also as a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import pandas as pd

from truend_spark.output.manifest import Manifest
from truend_spark.report import facts
from truend_spark.report.figures.canvas import Picture, styled
from truend_spark.report.figures.curves import curve_pictures, stability_picture
from truend_spark.report.figures.effects import impact_pictures
from truend_spark.report.figures.loans import closures_picture, loans_picture, months_picture
from truend_spark.report.templates import rendered
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.studies.comparison import Comparison
from truend_spark.studies.impact import ImpactStudy
from truend_spark.studies.loans import Loan


@dataclass(frozen=True)
class Evidence:
    calibration: Calibration
    tops: pd.DataFrame
    comparison: Comparison
    reasons: pd.DataFrame
    closures: pd.DataFrame
    overrides: Sequence[Mapping[str, object]]
    months: pd.DataFrame
    breaks: Sequence[int]
    """The month in which each starts."""
    is_calendar: bool
    loans: Mapping[str, Sequence[Loan]]
    """By the name of their figure."""
    doubts: Sequence[str | None]
    """One for each of the `closest` loans."""
    stability: pd.DataFrame | None = None
    impact: ImpactStudy | None = None


Pictures = dict[str, list[Picture]]
"""By their place on the page."""


_LOAN_FIGURES = {
    "disputed": (
        "Loans on which the rules differ",
        "A random sample of loans, coloured as the dormancy rule cuts them.",
    ),
    "closest": (
        "The most doubtful ends",
        "A person should look at these. review.csv lists them all.",
    ),
    "examples": (
        "Example loans",
        "The last balances of a random sample of treated loans, on a logarithmic scale.",
    ),
}


def _labelled_loans(evidence: Evidence, mask_ids: bool) -> dict[str, list[tuple[str, Loan]]]:
    numbers = count(1)
    return {
        name: [(f"Loan {next(numbers)}" if mask_ids else loan.account, loan) for loan in evidence.loans[name]]
        for name in _LOAN_FIGURES
    }


def draw_figures(evidence: Evidence, mask_ids: bool) -> Pictures:
    """Draw all figures but those of the stability and impact studies, which are made later."""
    paper, closures = evidence.calibration.policy, evidence.closures
    loans = _labelled_loans(evidence, mask_ids)
    with styled():
        pictures = {
            "months": [months_picture(evidence.months, evidence.breaks, evidence.is_calendar)],
            "curves": list(curve_pictures(evidence.calibration.curves, paper)),
            "closures": [closures_picture(closures, evidence.is_calendar)] if closures["late"].any() else [],
        }
        for name, words in _LOAN_FIGURES.items():
            rivals = (
                [row.threshold_length for row in evidence.comparison.disputed] if name == "disputed" else []
            )
            labels = [label for label, _ in loans[name]]
            pictures[name] = (
                [loans_picture(evidence.loans[name], labels, name, *words, rivals)] if labels else []
            )
    return pictures


def render_report(manifest: Manifest, evidence: Evidence, drawn: Pictures) -> dict[str, bytes]:
    """Return `report.html` and the files in `figures/`, by name. `drawn` is from `draw_figures`."""
    paper, closures = evidence.calibration.policy, evidence.closures
    mask_ids = manifest["settings"]["output"]["mask_ids"]
    with styled():
        pictures = drawn | {
            "stability": [] if evidence.stability is None else [stability_picture(evidence.stability, paper)],
            "impact": list(impact_pictures(evidence.impact)) if evidence.impact else [],
        }
    segments = (
        closures.groupby("segment").sum().sort_values("late", ascending=False)
        if "segment" in closures
        else None
    )
    # A condition that picks accounts may well name them.
    settings = [
        (key, "(masked)" if mask_ids and value and key == "input.where" else value, is_set)
        for key, value, is_set in facts.setting_rows(manifest)
    ]
    page = rendered(
        manifest["policy"]["rule"],
        manifest=manifest,
        counts=manifest["counts"],
        policy=manifest["policy"],
        paper=paper.model_dump(),
        evidence=evidence,
        pictures=pictures,
        loans=_labelled_loans(evidence, mask_ids),
        segments=segments,
        settings=settings,
    )
    figures = {f"figures/{each.name}.svg": each.svg for some in pictures.values() for each in some}
    return {"report.html": page.encode()} | figures


def render_summary(manifest: Manifest, calibration: Calibration) -> str:
    """A few lines and the curve, for a notebook."""
    with styled():
        picture = next(curve_pictures(calibration.curves, calibration.policy))
    return rendered("summary", manifest=manifest, picture=picture)
