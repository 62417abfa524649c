"""The figures that compare the panel before and after cleaning."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from truend_spark.errors import number
from truend_spark.report.facts import loss_coverage
from truend_spark.report.figures.canvas import (
    PANEL_STYLES,
    PERCENT,
    PLAIN,
    Picture,
    band,
    month_axis,
    panels,
    picture,
)
from truend_spark.studies.impact import ImpactStudy
from truend_spark.studies.survival import HORIZONS

_EVENTS = {"write_off": "Write-off", "cure": "Cure"}
_RATES = {"defaults": "Defaults", "write_offs": "Write-offs", "closures": "Other closures"}
_AGE_BINS = 40


def impact_pictures(study: ImpactStudy) -> Iterator[Picture]:
    if len(study.ages):
        yield _ages(study)
    yield _rates(study.rates, study.is_calendar)
    if study.losses is not None and study.losses["spells"].any():
        yield _losses(study.losses, study.summary)
    if study.survival is not None and study.survival["at_risk"].any():
        shown = study.survival[study.survival["month"] <= HORIZONS[-1][1]]
        gaps = study.summary["mean_absolute_difference"]["write_off"]
        reading = _gap_reading("F(t)", gaps["cumulative"])
        yield _cumulative(shown, f"{reading} The incidence does not take cures as censored.")
        yield _hazard(shown, _gap_reading("hazard", gaps["hazard"]))


def _ages(study: ImpactStudy) -> Picture:
    figure, all_axes = panels(2, 2)
    low, high = study.ages["age"].min(), study.ages["age"].max()
    width = max(np.ceil((high - low + 1) / _AGE_BINS), 1)
    edges = np.arange(low - 0.5, high + width, width)
    keys = {"all": "age_mean", "treated": "treated_age_mean"}
    for axes, (group, key) in zip(all_axes, keys.items(), strict=True):
        for name, style in PANEL_STYLES.items():
            part = study.ages[(study.ages["panel"] == name) & (study.ages["group"] == group)]
            heights = np.histogram(part["age"], edges, weights=part["accounts"])[0]
            mean = study.summary[key][name]
            label = f"{name}, no accounts" if mean is None else f"{name}, mean {number(mean, 4)}"
            axes.stairs(heights, edges, linewidth=1.4, label=label, **style)
        axes.set_title(f"{group.capitalize()} accounts")
        axes.set(xlabel="Age at the last row, months", ylabel="Accounts")
        axes.yaxis.set_major_formatter(PLAIN)
        axes.margins(y=0.2)
        axes.legend(loc="upper right")
    means = study.summary["age_mean"]
    reading = f"The mean age goes from {number(means['before'], 4)} to {number(means['after'], 4)} months."
    return picture(figure, "ages", "Account ages before and after", reading)


def _rates(counts: pd.DataFrame, is_calendar: bool) -> Picture:
    events = {key: title for key, title in _RATES.items() if counts[key].notna().all()}
    figure, all_axes = panels(len(events), height=1.8)
    readings = []
    for axes, (key, title) in zip(all_axes, events.items(), strict=True):
        means = []
        for name, style in PANEL_STYLES.items():
            part = counts[counts["panel"] == name]
            axes.plot(part[key] / part["at_risk"], linewidth=1, label=name, **style)
            means.append(f"{part[key].sum() / part['at_risk'].sum():.3%}")
        axes.set_title(title)
        month_axis(axes, is_calendar, 8)
        axes.yaxis.set_major_formatter(PERCENT)
        readings.append(f"{title.lower()} from {' to '.join(means)}")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    reading = (
        "Each is a share of the accounts that have a row in that month, and cleaning leaves fewer of those. "
        f"Over all months it moves {'; '.join(readings)}. rates.csv has the counts."
    )
    return picture(figure, "rates", "Monthly rates before and after", reading)


def _losses(histogram: pd.DataFrame, summary: dict[str, Any]) -> Picture:
    means = summary["loss_rate_mean"]
    figure, (axes,) = panels(height=2.8)
    words = {name: f"{mean:.1%}" for name, mean in means.items() if mean is not None}
    for name, style in PANEL_STYLES.items():
        spells = histogram["spells"][histogram["panel"] == name]
        edges = np.linspace(-0.05, 1.05, len(spells) + 1)
        label = f"{name}, mean {words[name]}" if name in words else f"{name}, no loss rates"
        axes.stairs(spells, edges, linewidth=1.4, label=label, **style)
    axes.set_xlabel("Realised loss rate (the outer bins hold all below 0% and all above 100%)")
    axes.set_ylabel("Written-off spells")
    axes.xaxis.set_major_formatter(PERCENT)
    axes.margins(y=0.2)
    axes.legend(loc="upper right", ncols=2)
    reading = "Only one of the two panels has written-off spells with a loss rate."
    if words.keys() == means.keys():
        reading = (
            f"The mean loss rate of written-off spells goes from {words['before']} to {words['after']}, and "
            f"is {words['at_own_dates']} with each amount discounted from its own month. The figure after "
            "cleaning applies if the cash on the removed rows had come in by the true end and was only "
            "booked late, and the one at own dates applies if it really came late."
        )
    for name, groups in summary["losses"].items():
        reading += f" The mean {name} cleaning covers {loss_coverage(groups['written_off'])}."
    return picture(figure, "losses", "Loss rates before and after", reading)


def _cumulative(survival: pd.DataFrame, reading: str) -> Picture:
    figure, all_axes = panels(2, 2, height=3.4)
    for axes, (event, title) in zip(all_axes, _EVENTS.items(), strict=True):
        for name, style in PANEL_STYLES.items():
            part = survival[(survival["panel"] == name) & (survival["event"] == event)]
            month, color = part["month"], style["color"]
            axes.step(month, part["cumulative"], where="post", linewidth=1.4, label=f"F(t), {name}", **style)
            band(axes, month, part["cumulative_low"], part["cumulative_high"], color, step="post")
            label = f"incidence, {name}"
            axes.step(month, part["incidence"], ":", where="post", color=color, linewidth=1.2, label=label)
        axes.set(title=title, xlabel="Months in default")
        axes.yaxis.set_major_formatter(PERCENT)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    title = "Kaplan-Meier F(t) with 95% bands, and cumulative incidence"
    return picture(figure, "cumulative", title, reading)


def _hazard(survival: pd.DataFrame, reading: str) -> Picture:
    figure, all_axes = panels(2, 2)
    # A hazard from a handful of spells jumps to 100%, and would flatten the rest of the figure.
    enough = min(20, survival["at_risk"].max() // 10)
    for axes, (event, title) in zip(all_axes, _EVENTS.items(), strict=True):
        for name, style in PANEL_STYLES.items():
            part = survival[(survival["panel"] == name) & (survival["event"] == event)]
            hazard = part["hazard"].where(part["at_risk"] > enough)
            axes.plot(part["month"], hazard, linewidth=1.2, label=name, **style)
        axes.set(title=title, xlabel=f"Months in default, while over {enough} spells are at risk")
        axes.yaxis.set_major_formatter(PERCENT)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return picture(figure, "hazard", "The monthly hazard", reading)


def _gap_reading(what: str, gaps: dict[str, float | None]) -> str:
    parts = [f"{100 * gap:.2f} points over months {span}" for span, gap in gaps.items() if gap is not None]
    if not parts:
        return f"The write-off {what} before and after cleaning cannot be compared in any month."
    return f"On average, cleaning moves the write-off {what} by {' and '.join(parts)}."
