"""The periods in an ends file, which a person or a spreadsheet may have respelled one by one."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable

import pandas as pd

from truend_spark.panel.canonical import Panel
from truend_spark.panel.parse import period_formats
from truend_spark.panel.parse.period_formats import COUNTDOWN, COUNTER, day_of, month_label, month_of

_WITH_ZONE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9:.]+ ?(Z|UTC|[-+][0-9:]{2,5})")

Fault = Callable[[int, str], Exception]


def months_of(texts: pd.Series, panel: Panel, fault: Fault) -> pd.Series:
    """Return the month of each text. Those of one shape, such as `99/99/9999`, are all read alike."""
    settings = panel.config.input
    own = settings.period_format or panel.guesses.get("input.period_format")
    zone = settings.time_zone or panel.guesses.get("input.time_zone")
    candidates = [
        *([own] if own else []),
        *(each for each in period_formats.FORMATS if each != COUNTER),
        "excel",
    ]
    shapes, months = defaultdict[str, dict[int, str]](dict), dict[int, int | None]()
    distinct = texts.drop_duplicates()
    for line, text in zip(distinct.index, period_formats.restore_last_zeros(list(distinct)), strict=True):
        if zone and _WITH_ZONE.fullmatch(text) and pd.notna(instant := pd.to_datetime(text, errors="coerce")):
            text = instant.tz_convert(zone).date().isoformat()
        text = period_formats.without_time(text)
        shapes[re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", text))][line] = text
    for group in shapes.values():
        formats, expected = (candidates, own) if panel.is_calendar else ([COUNTER], COUNTER)
        months |= _read(group, formats, expected, fault)
    if own == COUNTDOWN:  # The input writes 3 for three months ago, and our own files write -3.
        months = {line: month and -abs(month) for line, month in months.items()}
    return texts.map({distinct[line]: month for line, month in months.items()})


def _read(
    group: dict[int, str], candidates: list[str], own: str | None, fault: Fault
) -> dict[int, int | None]:
    readings = {
        each: {
            line: (month_of if each == own else period_formats.likely_month)(text, each)
            for line, text in group.items()
        }
        for each in candidates
    }
    fitting = [each for each, months in readings.items() if None not in months.values()]
    if not fitting:
        best = min(readings.values(), key=lambda months: list(months.values()).count(None))
        line = next(line for line, month in best.items() if month is None)
        example = "a whole number, as the input does" if own == COUNTER else "2019-04"
        raise fault(
            line, f'"{group[line]}" is not a period, or not written like the others. Write it as {example}.'
        )
    # Excel turns 2019-04 into the first of April, in the order of day and month that its user is used to.
    likely = [
        each
        for each in fitting
        if each == own or all(_is_first_or_last(day_of(text, each)) for text in group.values())
    ]
    first, *rivals = likely or fitting
    for rival in rivals:
        for line, text in group.items():
            if (one := readings[first][line] or 0) != (other := readings[rival][line] or 0):
                raise fault(
                    line,
                    f'"{text}" could be {month_label(one)} or {month_label(other)}. Write it in that form.',
                )
    return readings[first]


def _is_first_or_last(day: dt.date | None) -> bool:
    return day is not None and (day.day == 1 or pd.Period(day, "D").days_in_month == day.day)
