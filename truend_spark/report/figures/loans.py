"""The figures of single loans, and of when they were closed."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from truend_spark.panel.parse.period_formats import month_label
from truend_spark.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN,
    RED,
    Picture,
    month_axis,
    panels,
    picture,
    shorten,
)
from truend_spark.reviewing.histories import last_real_row
from truend_spark.studies.evidence import Example

_KEPT_ROWS_SHOWN = 24
_LINEAR_UP_TO, _MOST_TICKS = 10, 5


def loans_picture(loans: Sequence[Example], name: str, title: str, reading: str) -> Picture:
    figure, all_axes = panels(len(loans), 3, height=2.3)
    for axes, loan in zip(all_axes, loans, strict=True):
        balances = pd.Series(loan.balances, range(1, len(loan.balances) + 1))
        end = len(balances) - loan.tzb_length
        earlier_end = len(balances) - max(loan.tzb_length, loan.other_length or 0)
        first = min(earlier_end - _KEPT_ROWS_SHOWN, last_real_row(list(balances), earlier_end - 1))
        shown = balances.iloc[max(first, 0) :]
        axes.plot(shown.loc[:end], ".-", color=BLUE, linewidth=1.2, markersize=4, label="kept")
        axes.plot(balances.iloc[end:], ".", color=RED, markersize=5, label="removed")
        axes.axvline(end, color=GREY, linestyle=":", linewidth=1, label="true end")
        if loan.other_length is not None:
            axes.axvline(
                len(balances) - loan.other_length, color=ORANGE, linewidth=1, label="the other rule's end"
            )
        _balance_axis(axes, shown.fillna(0))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set(title=shorten(loan.account), xlabel=f"Row (true end {loan.end(loan.tzb_length)})")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return picture(figure, name, title, reading)


def _balance_axis(axes: Axes, balances: pd.Series) -> None:
    """Make the axis logarithmic on both sides of zero, with a label on each side that has a balance."""
    sides = {sign: (sign * balances).max() for sign in (1, -1)}
    powers = {
        sign: math.ceil(math.log10(max(most, _LINEAR_UP_TO))) for sign, most in sides.items() if most > 0
    }
    step = math.ceil(max(sum(powers.values()), 1) / _MOST_TICKS)
    ticks = [0, *(sign * 10.0**power for sign, top in powers.items() for power in range(top, 0, -step))]
    axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO)
    axes.set_yticks(ticks)
    axes.set_ylim(min(-3, 2 * min(ticks)), max(_LINEAR_UP_TO, 2 * max(ticks)))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PLAIN)


def closures_picture(closures: pd.DataFrame, is_calendar: bool) -> Picture:
    table = closures.groupby("last_month")[["accounts", "late"]].sum()
    table = table.reindex(range(table.index.min(), table.index.max() + 1), fill_value=0)
    edges = np.append(table.index, table.index[-1] + 1) - 0.5
    figure, (axes,) = panels(height=2.6)
    axes.stairs(table["accounts"], edges, fill=True, color="#cccccc", label="in scope")
    axes.stairs(table["late"], edges, fill=True, color=RED, label="treated")
    month_axis(axes, is_calendar, 8)
    axes.set(xlabel="Month of the last row", ylabel="Accounts")
    axes.legend(loc="upper left")
    worst = int(table["late"].idxmax())
    reading = (
        f"The peak is {month_label(worst, is_calendar)}, with {table['late'].max():,} of that month's "
        f"{table['accounts'][worst]:,}. A spike points to a clean-up, and a step to a change of system."
    )
    return picture(
        figure, "closures", "Treated accounts by the month of their last row in the input", reading
    )


def months_picture(months: pd.DataFrame, breaks: Mapping[str, Sequence[int]], is_calendar: bool) -> Picture:
    figure, (present, moving, balance) = panels(3, 3, height=2.4)
    present.plot(months.index, months["accounts"], color=BLUE, linewidth=1.2)
    moving.plot(months.index, months["entering"], color=BLUE, linewidth=1, label="entering")
    moving.plot(months.index, months["leaving"], color=ORANGE, linewidth=1, linestyle="--", label="leaving")
    moving.legend()
    balance.plot(months.index, months["total_balance"], color=BLUE, linewidth=1.2)
    for axes, title in ((present, "Accounts"), (moving, "Entering and leaving"), (balance, "Total balance")):
        axes.set_title(title)
        month_axis(axes, is_calendar, 3)
        axes.yaxis.set_major_formatter(PLAIN)
        for span in breaks.values():
            axes.axvspan(span[0] - 0.5, span[-1] + 0.5, color=RED, alpha=0.3, linewidth=0.5)
    reading = f"Red marks where the extract breaks: {', '.join(breaks)}." if breaks else "No break was found."
    return picture(figure, "months", "The input by month", f"{reading} months.csv has the figures.")
