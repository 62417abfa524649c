"""A price index by month, which restates balances in one month's money."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from pyspark.sql import DataFrame

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.engines.documents import read_document
from truend_spark.errors import DataError, SettingsError
from truend_spark.panel.parse.period_formats import COUNTER, guess_format, month_label, month_of
from truend_spark.panel.parse.values import read_number
from truend_spark.runtime.expressions import lookup
from truend_spark.settings import Input
from truend_spark.sources.text.small import read_small_csv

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


def load_prices(engine: Engine, config: Config, stored: PriceLevels | None = None) -> PriceIndex | None:
    """The index that the settings name, which may have grown since a policy `stored` its own."""
    path, base_month = config.method.price_index, config.method.base_month
    if path:
        return parse_price_index(read_document(engine, path, "price index"), path, base_month, config.input)
    if stored:
        text = "\n".join(f"{month},{level!r}" for month, level in stored.levels.items())
        return parse_price_index(text.encode(), "in the policy", stored.base_month, Input(decimal="."))
    if base_month:
        raise SettingsError("--base-month needs --price-index, a CSV file with a price level for each month.")
    return None


def parse_price_index(content: bytes, name: str, base_month: str | None, settings: Input) -> PriceIndex:
    """Without a base month, the index's last month is the base."""
    records = [[field.strip() for field in record] for record in read_small_csv(content, name).values()]
    # What stands above the first row with a number is a title or the header.
    with_numbers = (at for at, each in enumerate(records) if each[1:] and re.match(r"[.,]?[0-9]", each[1]))
    start = next(with_numbers, None)
    if start is None:
        raise DataError(f'The price index "{name}" has no rows that can be read. {_SHAPE}')
    records = records[start:]
    periods = [record[0] for record in records]
    fits_panel = settings.period_format and None not in (month_of(p, settings.period_format) for p in periods)
    period_format = str(settings.period_format) if fits_panel else guess_format(periods, f"month of {name}")

    levels: dict[int, float] = {}
    numbers = _levels([record[-1] for record in records], settings.decimal)
    for record, level in zip(records, numbers, strict=True):
        month = month_of(record[0], period_format)
        if month is None or not level or len(record) != 2:
            row = ",".join(record)
            raise DataError(f'The price index "{name}" has the row "{row}". {_SHAPE}')
        if month in levels:
            raise DataError(f'The price index "{name}" has two rows for {record[0]}. Keep one.')
        levels[month] = level
    base = month_of(base_month, guess_format([base_month], "--base-month")) if base_month else max(levels)
    if base is None or base not in levels:
        raise SettingsError(f'The base month "{base_month}" is not in the price index. Give one that is.')
    return PriceIndex(levels, base, period_format != COUNTER)


def _levels(texts: list[str], given: str | None) -> list[float]:
    """Read all levels with one decimal mark: that under which prices jump least. After 998, 1,000 is 1000."""

    def roughness(mark: str) -> tuple[int, float, bool, float]:
        levels = [_level(text, mark) for text in texts]
        jumps = [abs(math.log(one / other)) for one, other in pairwise(filter(None, levels))]
        return levels.count(0), round(max(jumps, default=0), 6), mark != given, sum(levels)

    mark = min(".,", key=roughness)
    return [_level(text, mark) for text in texts]


def _level(text: str, mark: str) -> float:
    """Return a positive number, or 0 if the text is none."""
    return max(float(read_number(text, mark) or 0), 0.0)
