"""The figures over the thresholds."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes

from truend_spark.errors import number
from truend_spark.report.facts import best_threshold
from truend_spark.report.figures import canvas
from truend_spark.report.figures.canvas import BLUE, GREY, ORANGE, PERCENT, RED, Picture, panels, picture
from truend_spark.rules.policy import Choice, Policy
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.rules.threshold.curve import Z_95
from truend_spark.rules.threshold.selection import best_row

_MOST_SEGMENTS = 15
"""So many fit on a printed page."""


def _best(curve: pd.DataFrame, policy: Policy) -> tuple[pd.Series, str]:
    """Return the curve's row at b*, or else its last, and the words with which a reading of it starts."""
    chosen = curve[curve["threshold"] == policy.threshold]
    best = curve.iloc[-1] if chosen.empty else chosen.iloc[0]
    at = f"{'b' if chosen.empty else 'b*'} = {number(best['threshold'], 12)}"
    return best, f"With the whole portfolio at one threshold, {at}" if policy.segments else f"At {at}"


def objective_picture(curve: pd.DataFrame, policy: Policy) -> Picture:
    curve = _at_best_ratio(curve, policy)
    best, at = _best(curve, policy)
    figure, (axes,) = panels()
    _objective(axes, curve, policy)
    axes.legend(*axes.get_legend_handles_labels(), loc="lower left")
    if policy.threshold is None:
        reading = "f never rises above zero, so the search chose no threshold."
    elif pd.isna(best["objective"]):
        reading = (
            f"{at}, every tail is exactly zero. So f cannot be worked out, and the lowest threshold is taken."
        )
    else:
        reading = f"{at}, f peaks at {number(best['objective'])}. The shading is the optimal region."
    return picture(figure, "objective", "The objective f", reading)


def curve_pictures(calibration: Calibration, tzb_means: Mapping[str, float]) -> Iterator[Picture]:
    """`tzb_means` has the mean `m1` and `m2` of the run's TZB accounts."""
    curves, policy = calibration.curves, calibration.policy
    curve = _at_best_ratio(curves[None], policy)
    best, at = _best(curve, policy)
    yield objective_picture(curve, policy)

    figure, (axes,) = panels(height=2.6)
    _line(axes, curve, "contamination", policy, "Contamination")
    axes.yaxis.set_major_formatter(PERCENT)
    if policy.weight is not None:
        label = f"w = {number(100 * policy.weight, 3)}%"
        axes.axhline(policy.weight, color=GREY, linestyle="--", linewidth=1, label=label)
        axes.legend(loc="upper left")
    reading = "Mean M1 as a share of mean M1 plus mean M2. Unless given, w follows from its two ends."
    yield picture(figure, "contamination", "Contamination and the weight w", reading)

    figure, (axes,) = panels(height=2.6)
    _line(axes, curve, "prevalence", policy, "Share of accounts")
    axes.yaxis.set_major_formatter(PERCENT)
    reading = f"{at}, {best['prevalence']:.1%} of the accounts have a TZB period."
    yield picture(figure, "prevalence", "Prevalence", reading)

    reading = f"{at}, the mean age at the true end is {number(best['age_mean'], 4)} months."
    if best["tzb_accounts"]:
        reading += f" A TZB period lasts {number(best['tzb_length_mean'], 3)} months on average."
    means = {"age": "Mean age at the true end, months", "tzb_length": "Mean TZB length, months"}
    yield _means(curve, policy, means, "ages_by_threshold", "Age and TZB length, with 95% bands", reading)
    reading = "The figure's M2 is over all accounts, as in the contamination."
    if pd.notna([tzb_means["m1"], tzb_means["m2"]]).all():
        reading += (
            f" The TZB periods in accounts/ hold {number(tzb_means['m1'], 4)} on average, against "
            f"{number(tzb_means['m2'])} up to the true ends of the same accounts."
        )
    means = {"m1": "Mean M1, TZB accounts", "m2": "Mean M2, all accounts"}
    yield _means(curve, policy, means, "balances_by_threshold", "M1 and M2, with 95% bands", reading)
    if policy.segments:
        yield _segments(curves, policy)


def stability_picture(summary: pd.DataFrame, policy: Policy) -> Picture:
    table = _at_best_ratio(summary, policy)
    figure, (mean, share) = panels(2, 2)
    _line(mean, table, "objective_mean", policy, "Mean f, with its 95% interval", ticks=6)
    canvas.band(mean, table["threshold"], table["ci_low"], table["ci_high"])
    canvas.threshold_axis(share, list(table["threshold"]), policy.threshold, ticks=6)
    share.vlines(table["threshold"], 0, table["share_best"], color=BLUE, linewidth=4)
    share.set_title("Share of runs that pick the threshold")
    share.yaxis.set_major_formatter(PERCENT)
    best = best_row(summary.rename(columns={"objective_mean": "objective"}))
    reading = "f could not be worked out in any sample."
    if best is not None:
        peak = number(best["threshold"], 12)
        reading = f"Mean f peaks at {peak}, which {best['share_best']:.0%} of the runs pick."
    whose = "the whole portfolio's accounts" if policy.segments else "accounts"
    return picture(figure, "stability", f"Stability over random samples of {whose}", reading)


def _at_best_ratio(table: pd.DataFrame, choice: Choice) -> pd.DataFrame:
    if "ratio_threshold" not in table:
        return table
    ratio = table["ratio_threshold"].max() if choice.ratio_threshold is None else choice.ratio_threshold
    return table[table["ratio_threshold"] == ratio]


def _line(axes: Axes, table: pd.DataFrame, column: str, choice: Choice, title: str, ticks: int = 12) -> None:
    axes.plot(table["threshold"], table[column], color=BLUE, marker="o", markersize=3, linewidth=1.3)
    canvas.threshold_axis(axes, list(table["threshold"]), choice.threshold, ticks)
    if "ratio_threshold" in table:
        axes.set_xlabel(
            f"Threshold b, with the ratio threshold at {number(table['ratio_threshold'].iloc[0])}"
        )
    axes.set_title(title)


def _objective(axes: Axes, curve: pd.DataFrame, choice: Choice, title: str = "f(b)", ticks: int = 12) -> None:
    _line(axes, curve, "objective", choice, title, ticks)
    if choice.optimal_region:
        low, high = choice.optimal_region
        label = f"Optimal region, {number(low)} to {number(high)}"
        axes.axvspan(low, high, color=ORANGE, alpha=0.2, linewidth=0, label=label)
        best = curve[curve["threshold"] == choice.threshold]
        label = f"b* = {number(choice.threshold)}"
        axes.plot(best["threshold"], best["objective"], "o", color=RED, markersize=7, label=label)


def _means(
    curve: pd.DataFrame, policy: Policy, means: dict[str, str], name: str, title: str, reading: str
) -> Picture:
    figure, all_axes = panels(2, 2)
    for axes, (column, label) in zip(all_axes, means.items(), strict=True):
        _line(axes, curve, f"{column}_mean", policy, label, ticks=6)
        count = curve["tzb_accounts" if column in ("m1", "tzb_length") else "accounts"]
        mean, margin = curve[f"{column}_mean"], Z_95 * curve[f"{column}_sd"] / count**0.5
        canvas.band(axes, curve["threshold"], mean - margin, mean + margin)
    return picture(figure, name, title, reading)


def _segments(curves: Mapping[str | None, pd.DataFrame], policy: Policy) -> Picture:
    largest = sorted(policy.segments, key=lambda name: -curves[name]["accounts"].iloc[0])[:_MOST_SEGMENTS]
    figure, all_axes = panels(len(largest), 3, height=2.0)
    for axes, name in zip(all_axes, largest, strict=True):
        choice = policy.segments[name]
        title = f"{canvas.shorten(name)}\n{best_threshold(choice.model_dump())}"
        title += " (the portfolio's)" if choice.inherited else ""
        _objective(axes, _at_best_ratio(curves[name], choice), choice, title, ticks=4)
    which = f"the {len(largest)} largest segments" if len(largest) < len(policy.segments) else "each segment"
    reading = f"The curve of {which}, with its own w. A dotted line marks the b* that it was cleaned at."
    return picture(figure, "segments", "The objective f by segment", reading)
