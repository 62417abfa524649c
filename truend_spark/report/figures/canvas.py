"""What all figures share: their look, their threshold axis and their file format."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from truend_spark.errors import number
from truend_spark.panel.parse.period_formats import month_label

# Okabe and Ito's colours, which people with colour blindness can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#666666"
PANEL_STYLES: dict[str, dict[str, Any]] = {
    "before": {"color": ORANGE, "linestyle": "--"},
    "after": {"color": BLUE, "linestyle": "-"},
}
PLAIN = FuncFormatter(lambda value, _: number(value))
PERCENT = FuncFormatter(lambda value, _: f"{number(100 * value, 4)}%")

_WIDTH = 8.6
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.hspace": 0.07,
    "figure.constrained_layout.wspace": 0.06,
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "svg.hashsalt": "truend",
    # Names from the data are text, whatever dollar signs they hold.
    "text.parse_math": False,
}


class Picture(NamedTuple):
    name: str
    title: str
    reading: str
    svg: bytes


@contextmanager
def figure_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int = 1, columns: int = 1, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(_WIDTH, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def picture(figure: Figure, name: str, title: str, reading: str) -> Picture:
    content = io.BytesIO()
    # `savefig` would draw a figure with a layout twice.
    FigureCanvasSVG(figure).print_svg(content, metadata={"Date": None, "Creator": None})  # type: ignore[no-untyped-call]
    return Picture(name, title, reading, content.getvalue())


def shorten(name: str) -> str:
    """Fit a name above a small figure. Ids differ at either end, so the middle goes."""
    return name if len(name) <= 22 else f"{name[:10]}…{name[-11:]}"


def band(axes: Axes, x: pd.Series, low: pd.Series, high: pd.Series, color: str = BLUE, **more: Any) -> None:
    axes.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0, **more)


def month_axis(axes: Axes, is_calendar: bool, ticks: int) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True))
    axes.xaxis.set_major_formatter(lambda month, _: month_label(int(month), is_calendar))


def threshold_axis(axes: Axes, thresholds: Sequence[float], best: float | None, ticks: int = 12) -> None:
    """Logarithmic beyond the first step, so that 0 to 500 can be read beside 10,000. b* has a label."""
    values = sorted(set(thresholds))
    step = next((value for value in values if value > 0), 1.0)
    axes.set_xscale("symlog", linthresh=step, linscale=0.3)
    places = dict(zip(values, axes.xaxis.get_transform().transform(np.array(values)), strict=True))
    room = (places[values[-1]] - places[values[0]]) / ticks
    chosen: list[float] = []
    for value in ([best] if best in places else []) + [values[0], values[-1], *sorted(values, key=_digits)]:
        if value is not None and all(abs(places[value] - places[other]) > room for other in chosen):
            chosen.append(value)
    axes.set_xticks(sorted(chosen), [number(value) for value in sorted(chosen)])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(values[0] - 0.2 * (values[0] or step), 1.15 * (values[-1] or step))
    axes.set_xlabel("Threshold b")
    axes.yaxis.set_major_formatter(PLAIN)
    if best is not None:
        axes.axvline(best, color=RED, linewidth=0.8, linestyle=":")


def _digits(value: float) -> tuple[int, str]:
    """Rounder numbers sort first."""
    digits = f"{value:.6e}".split("e")[0].replace(".", "").rstrip("0")
    return len(digits), digits
