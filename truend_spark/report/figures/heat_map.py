"""The figures of the sensitivity study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from truend_spark.errors import number
from truend_spark.report.figures.canvas import BLUE, RED, Picture, figure_style, panels, picture

_SETTINGS = {
    "tau": "tau",
    "min_length": "min_length",
    "upper_end": "Upper end of the grid",
    "weight_factor": "Factor on w",
}


def sensitivity_picture(table: pd.DataFrame) -> Picture:
    configured = table[table["is_configured"]].iloc[0]
    figure, all_axes = panels(2, 2, height=3.4)
    levels = np.sort(table["threshold"].dropna().unique())
    pairs = ("tau", "min_length"), ("upper_end", "weight_factor")
    for axes, (down, across) in zip(all_axes, pairs, strict=True):
        held = [name for name in _SETTINGS if name not in (down, across)]
        part = table[(table[held] == configured[held]).all(axis="columns")]
        best = part.pivot(index=down, columns=across, values="threshold")
        share = part.pivot(index=down, columns=across, values="treated_share")
        _cells(axes, best, np.where(best.isna(), np.nan, np.searchsorted(levels, best)) / max(len(levels), 1))
        for (y, x), value in np.ndenumerate(best.to_numpy()):
            is_configured = (best.index[y], best.columns[x]) == (configured[down], configured[across])
            label = f"{'none' if np.isnan(value) else number(value)}\n{share.iat[y, x]:.1%}"
            weight = "bold" if is_configured else "normal"
            axes.text(x, y, label, ha="center", va="center", fontsize=8.5, weight=weight)
        axes.set_title("b* and the share of accounts treated")
        axes.set(xlabel=_SETTINGS[across], ylabel=_SETTINGS[down])
    reading = "Each cell varies two settings and holds the others. Bold marks the configured ones."
    return picture(figure, "sensitivity", "Sensitivity of b*", reading)


def _cells(axes: Axes, table: pd.DataFrame, shades: ArrayLike) -> None:
    # The scale stops short of the dark end, so that black text stays readable.
    axes.imshow(shades, cmap="Blues", vmin=-0.1, vmax=1.7, aspect="auto")
    axes.set_xticks(range(table.shape[1]), [number(float(value)) for value in table.columns])
    axes.set_yticks(range(table.shape[0]), [number(float(value)) for value in table.index])
    axes.grid(False)


def limits_picture(table: pd.DataFrame) -> Picture:
    figure, all_axes = panels(table["limit"].nunique(), 4, height=2.2)
    for axes, (name, part) in zip(all_axes, table.groupby("limit"), strict=True):
        colours = [RED if is_configured else BLUE for is_configured in part["is_configured"]]
        axes.bar([number(value, 3) for value in part["value"]], part["removed_rows"], color=colours)
        axes.set_title(str(name))
        axes.tick_params(axis="x", labelrotation=45)
    all_axes[0].set_ylabel("Rows removed")
    reading = "Red marks the policy's own limits."
    return picture(figure, "sensitivity", "Sensitivity of the dormancy rule", reading)


def study_picture(table: pd.DataFrame) -> bytes:
    """Draw the table of the sensitivity study, of either rule, as SVG."""
    with figure_style():
        return (limits_picture if "limit" in table else sensitivity_picture)(table).svg
