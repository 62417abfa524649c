"""A price index by month, which restates balances in one month's money."""

import csv
import io
import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.engines.documents import read_document
from truend_spark.errors import DataError, SettingsError, counted
from truend_spark.panel.parse.period_formats import COUNTER, guess_format, month_label, month_of
from truend_spark.runtime.expressions import lookup
from truend_spark.settings import Input
from truend_spark.sources.text.layout import decode_document

_SHAPE = "It needs two columns: a month such as 2012-01, and a positive number."


class PriceLevels(BaseModel):
    """A price index as a policy stores it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    base_month: str
    levels: dict[str, Annotated[float, Field(gt=0, allow_inf_nan=False)]]


@dataclass(frozen=True)
class PriceIndex:
    levels: dict[int, float]
    base: int
    is_calendar: bool

    def stored(self) -> PriceLevels:
        levels = {month_label(month, self.is_calendar): level for month, level in sorted(self.levels.items())}
        return PriceLevels(base_month=month_label(self.base, self.is_calendar), levels=levels)

    def with_factor(self, rows: DataFrame) -> DataFrame:
        """Add `factor`, which turns a month's money into the base month's."""
        factors = [{"month": m, "factor": self.levels[self.base] / level} for m, level in self.levels.items()]
        return rows.join(lookup(rows.sparkSession, factors, "month int, factor double"), "month", "left")

    def require_cover(self, rows: DataFrame, first_month: int, last_month: int, is_calendar: bool) -> None:
        if is_calendar != self.is_calendar:
            raise DataError("The panel and the price index must both have dates, or both count months.")
        if all(month in self.levels for month in range(first_month, last_month + 1)):
            return
        uncovered = rows.where(F.col("factor").isNull() & F.col("month").between(first_month, last_month))
        lacking = sorted(row.month for row in uncovered.select("month").distinct().collect())
        if lacking:
            shown = ", ".join(month_label(month, is_calendar) for month in lacking[:5])
            raise DataError(
                f"The price index lacks {counted(len(lacking), 'month')} of the panel, such as {shown}. "
                "Give a --price-index that has them."
            )


def load_prices(engine: Engine, config: Config, stored: PriceLevels | None = None) -> PriceIndex | None:
    """The index that the settings name, which may have grown since a policy `stored` its own."""
    path, base_month = config.method.price_index, config.method.base_month
    if path:
        return parse_price_index(read_document(engine, path, "price index"), path, base_month, config.input)
    if stored:
        text = "\n".join(f"{month},{level!r}" for month, level in stored.levels.items())
        return parse_price_index(text.encode(), "in the policy", stored.base_month, Input())
    if base_month:
        raise SettingsError("--base-month needs --price-index, a CSV file with a price level for each month.")
    return None


def parse_price_index(content: bytes, name: str, base_month: str | None, settings: Input) -> PriceIndex:
    """Without a base month, the index's last month is the base."""
    text = decode_document(content)
    delimiter = next((mark for mark in ";\t|" if mark in text), ",")
    records = [[f.strip() for f in record] for record in csv.reader(io.StringIO(text), delimiter=delimiter)]
    records = [record for record in records if any(record)]
    # What stands above the first row with a number is a title or the header.
    start = next((i for i, record in enumerate(records) if len(record) > 1 and _level(record[1])), None)
    if start is None:
        raise DataError(f'The price index "{name}" has no rows that can be read. {_SHAPE}')
    records = records[start:]
    periods = [record[0] for record in records]
    fits_panel = settings.period_format and None not in (month_of(p, settings.period_format) for p in periods)
    period_format = str(settings.period_format) if fits_panel else guess_format(periods, f"month of {name}")

    levels: dict[int, float] = {}
    for record in records:
        month, level = month_of(record[0], period_format), _level(record[-1]) if len(record) == 2 else None
        if month is None or level is None:
            raise DataError(f'The price index "{name}" has the row "{delimiter.join(record)}". {_SHAPE}')
        if month in levels:
            raise DataError(f'The price index "{name}" has two rows for {record[0]}. Keep one.')
        levels[month] = level
    base = month_of(base_month, guess_format([base_month], "--base-month")) if base_month else max(levels)
    if base is None or base not in levels:
        raise SettingsError(f'The base month "{base_month}" is not in the price index. Give one that is.')
    return PriceIndex(levels, base, period_format != COUNTER)


def _level(text: str) -> float | None:
    try:
        level = float(text.replace(",", "."))
    except ValueError:
        return None
    return level if 0 < level < math.inf else None
