"""The candidate thresholds: the paper's, the user's, or round numbers derived from the data."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import DataError, SettingsError
from truend_spark.settings import Method

# fmt: off
PAPER_THRESHOLDS = (
    0.0, 10.0, 25.0, 50.0, 75.0, 100.0, 150.0, 200.0, 250.0, 300.0, 400.0, 500.0,
    750.0, 1000.0, 1250.0, 1500.0, 1750.0, 2000.0, 2500.0, 3000.0, 4000.0, 5000.0, 7500.0, 10000.0,
)
RATIO_THRESHOLDS = (
    0.0, 0.00001, 0.000025, 0.00005, 0.0001, 0.0002, 0.0003, 0.0005, 0.00075, 0.001,
    0.0015, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05,
)
# fmt: on
MAX_SEGMENTS = 1_000
ABOVE_THE_TOP = (1.5, 2.0, 3.0, 5.0)
"""The multiples of the grid's top that `run` measures too, to show how much b* depends on that top."""

_ROUND_DIGITS = ("1", "1.5", "2", "3", "5", "7.5")
_ROUND_COUNT = 23
_TOP_SHARE_OF_PEAK = 0.05
_BINS_PER_DECADE = 20


@dataclass(frozen=True)
class Grid:
    thresholds: tuple[float, ...]
    ratio_thresholds: tuple[float, ...] = ()
    """Only with two controls. A ratio that is the sole control stands in `thresholds`."""
    own: Mapping[str | None, tuple[float, ...]] = field(default_factory=dict)
    """The part of `thresholds` that each segment searches (None: the whole portfolio), if not all of it."""

    def candidates(self) -> pd.DataFrame:
        """The kernel's numbering of thresholds, or of pairs of them."""
        table = pd.DataFrame({"threshold": self.thresholds})
        if self.ratio_thresholds:
            ratios = pd.DataFrame({"ratio_threshold": self.ratio_thresholds})
            table = ratios.merge(table, how="cross")[["threshold", "ratio_threshold"]]
        return table.rename_axis("candidate").reset_index()

    def candidate(self, threshold: float, ratio_threshold: float | None) -> int:
        block = 0 if ratio_threshold is None else self.ratio_thresholds.index(ratio_threshold)
        return block * len(self.thresholds) + self.thresholds.index(threshold)

    def searched_by(self, segment: str | None) -> tuple[float, ...]:
        return self.own.get(segment, self.own.get(None, self.thresholds))

    def measuring(self, more: Iterable[float]) -> "Grid":
        """Return a grid that measures these thresholds too, and searches the same ones as before."""
        measured = tuple(sorted({*self.thresholds, *more}))
        return Grid(measured, self.ratio_thresholds, {None: self.thresholds, **self.own})


def configured_grid(method: Method) -> Grid:
    """The grid for settings that do not ask for `auto`."""
    given = None if method.thresholds == "auto" else method.thresholds
    if method.control == "ratio":
        return Grid(given or method.ratio_thresholds or RATIO_THRESHOLDS)
    ratios = () if method.control == "balance" else method.ratio_thresholds or RATIO_THRESHOLDS
    return Grid(given or PAPER_THRESHOLDS, ratios)


def derived_grid(accounts: DataFrame, method: Method) -> Grid:
    """Round numbers up to a share of the median account's `peak` balance, for each `segment` and for all.

    The median comes from a histogram, as Spark's approximate one depends on the partitioning. No bin edge
    is a round number, so a change of unit by a power of ten moves every account by the same number of bins.
    """
    segment = F.col("segment") if "segment" in accounts.columns else F.lit(None).cast("string")
    size = F.round(F.log10("peak") * _BINS_PER_DECADE).cast("int")
    bins = accounts.where(F.col("peak") > 0).groupBy(segment.alias("segment"), size.alias("bin")).count()
    require_few_segments(bins.select("segment").distinct().count())
    histogram = pd.DataFrame(bins.collect(), columns=["segment", "bin", "count"])
    if histogram.empty:
        raise DataError(
            "No balance is positive, so no thresholds can be derived. Check --balance. If what is owed is "
            "stored below zero, give --balance-sign negative."
        )
    own: dict[str | None, tuple[float, ...]] = {None: _below_median(histogram)}
    own |= {str(name): _below_median(part) for name, part in histogram.groupby("segment")}
    return Grid(tuple(sorted(set().union(*own.values()))), configured_grid(method).ratio_thresholds, own)


def round_numbers(top: float) -> tuple[float, ...]:
    """Zero, and round numbers that end with the first one at or above `top`."""
    decade = math.floor(math.log10(top))
    powers = range(decade - 4, decade + 2)
    numbers = [float(f"{digits}e{power}") for power in powers for digits in _ROUND_DIGITS]
    end = next(index for index, number in enumerate(numbers) if number >= top * (1 - 1e-9)) + 1
    return (0.0, *numbers[end - _ROUND_COUNT : end])


def require_few_segments(segments: int) -> None:
    if segments > MAX_SEGMENTS:
        raise SettingsError(
            f"The segment column has over {MAX_SEGMENTS:,} values. Give --segment a column of a few groups, "
            "such as the product or the currency."
        )


def _below_median(histogram: pd.DataFrame) -> tuple[float, ...]:
    cumulative = histogram.groupby("bin")["count"].sum().cumsum()
    median = int(cumulative.index[cumulative >= cumulative.iloc[-1] / 2][0])
    return round_numbers(_TOP_SHARE_OF_PEAK * 10 ** (median / _BINS_PER_DECADE))
