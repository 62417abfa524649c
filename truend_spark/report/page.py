"""One self-contained page for a validator, with each figure also as a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import pandas as pd

from truend_spark.output.manifest import Manifest, findings_in
from truend_spark.report.figures.canvas import Picture, styled
from truend_spark.report.figures.curves import curve_pictures, objective_picture, stability_picture
from truend_spark.report.figures.effects import impact_pictures
from truend_spark.report.figures.loans import closures_picture, loans_picture, months_picture
from truend_spark.report.templates import rendered
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.studies.evidence import Evidence, Example
from truend_spark.studies.impact import ImpactStudy


@dataclass(frozen=True)
class Content:
    calibration: Calibration | None
    """None if the command made no search."""
    tops: pd.DataFrame | None
    evidence: Evidence
    checked: CheckedPanel
    breaks: Sequence[int]
    """The month in which each starts."""

    def loans(self) -> dict[str, list[Example]]:
        """Return the loans by the name of their figure, with a number for an id that is masked."""
        numbers = count(1)
        if not self.checked.config.output.mask_ids:
            return self.evidence.loans
        figures = self.evidence.loans.items()
        return {
            name: [each._replace(account=f"Loan {next(numbers)}") for each in its] for name, its in figures
        }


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


def draw_figures(content: Content) -> Pictures:
    """Draw all figures but those of the stability and impact studies, which are made later."""
    calibration, closures = content.calibration, content.evidence.closures
    is_calendar = content.checked.panel.is_calendar
    with styled():
        pictures = {
            "months": [months_picture(content.checked.months, content.breaks, is_calendar)],
            "curves": list(curve_pictures(calibration, content.evidence.means)) if calibration else [],
            "closures": [closures_picture(closures, is_calendar)] if closures["late"].any() else [],
        }
        for name, loans in content.loans().items():
            pictures[name] = [loans_picture(loans, name, *_LOAN_FIGURES[name])] if loans else []
    return pictures


def render_report(
    manifest: Manifest,
    content: Content,
    drawn: Pictures,
    stability: pd.DataFrame | None,
    impact: ImpactStudy | None,
) -> dict[str, bytes]:
    """Return `report.html` and the files in `figures/`, by name. `drawn` is from `draw_figures`."""
    paper, closures = content.calibration.policy if content.calibration else None, content.evidence.closures
    with styled():
        pictures = drawn | {
            "stability": [stability_picture(stability, paper)] if paper and stability is not None else [],
            "impact": list(impact_pictures(impact)) if impact else [],
        }
    segments = closures.groupby("segment").sum() if "segment" in closures else None
    page = rendered(
        manifest["policy"]["rule"],
        manifest=manifest,
        findings=findings_in(manifest),
        counts=manifest["counts"],
        policy=manifest["policy"],
        paper=paper.model_dump() if paper else manifest["policy"],
        content=content,
        evidence=content.evidence,
        pictures=pictures,
        loans=content.loans(),
        segments=segments,
        breaks=[content.checked.panel.label(month) for month in sorted(set(content.breaks))],
        overridden_rows=sum(content.evidence.removed.query("overridden == True")["rows"]),
    )
    figures = {f"figures/{each.name}.svg": each.svg for some in pictures.values() for each in some}
    return {"report.html": page.encode()} | figures


def curve_picture(calibration: Calibration) -> Picture:
    with styled():
        return objective_picture(calibration.curves[None], calibration.policy)
