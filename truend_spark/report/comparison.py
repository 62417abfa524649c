"""The page of `truend compare`, with its figure."""

import pandas as pd

from truend_spark.output.manifest import Manifest
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.report.figures.canvas import (
    BLUE,
    PANEL_STYLES,
    PLAIN,
    Picture,
    figure_style,
    month_axis,
    panels,
    picture,
)
from truend_spark.report.templates import render
from truend_spark.studies.changes import Changes

_LISTED = 200


def render_comparison(manifest: Manifest, changes: Changes, first_rows: pd.DataFrame) -> dict[str, bytes]:
    """Return `report.html` and the file in `figures/`, by name."""
    with figure_style():
        pictures = [_restated_picture(changes.months, changes.is_calendar)] if len(changes.months) else []
    loans = first_rows.head(_LISTED)
    if manifest["settings"]["output"]["mask_ids"]:
        loans = loans.assign(account=[f"Loan {number}" for number in range(1, len(loans) + 1)])
    page = render(
        "comparison",
        manifest=manifest,
        counts=manifest["counts"],
        pictures=pictures,
        loans=loans.to_dict("records"),
        is_calendar=changes.is_calendar,
    )
    return {"report.html": page.encode()} | {f"figures/{each.name}.svg": each.svg for each in pictures}


def _restated_picture(months: pd.DataFrame, is_calendar: bool) -> Picture:
    figure, (closed, accounts) = panels(2, 2, height=2.8)
    for side, style in (("old", "before"), ("new", "after")):
        closed.plot(months[f"closed_{side}"], label=side, linewidth=1.2, marker=".", **PANEL_STYLES[style])
    closed.legend()
    closed.set_title("Closures")
    accounts.bar(months.index, months["accounts_new"] - months["accounts_old"], color=BLUE)
    accounts.set_title("Accounts, new less old")
    for axes in (closed, accounts):
        month_axis(axes, is_calendar, 5)
        axes.yaxis.set_major_formatter(PLAIN)
    differs = "accounts_old != accounts_new or closed_old != closed_new"
    reading = "No month differs."
    if restated := list(months.query(differs).index):
        first = month_label(restated[0], is_calendar)
        reading = f"They differ in {len(restated):,} of {len(months):,} months, from {first} on."
    title = "The two cleaned panels, in the months that both have"
    return picture(figure, "restated", title, f"{reading} restated.csv has the figures.")
