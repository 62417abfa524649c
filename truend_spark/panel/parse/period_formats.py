"""The ways in which people write a month. A panel has few distinct periods, so the driver reads them."""

import datetime as dt
import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from truend_spark.errors import DataError
from truend_spark.sources.text.layout import MONTH_NAMES

COUNTER, COUNTDOWN = COUNTS = "counter", "countdown"
"""In a countdown, 3 means three months ago. It is read as the counter -3."""
_LARGEST_COUNTER = 9_999
_DAY_ZERO = {"sas": dt.date(1960, 1, 1), "excel": dt.date(1899, 12, 30)}
_EARLIEST_YEAR = 1900
_LIKELY_YEARS = {*range(_EARLIEST_YEAR, 2200), 9999}

_FIRST_USUAL_YEAR, _LAST_USUAL_YEAR = 1970, 2100
_FEWEST_DATES = 4
_RIVALS = ("%m%y", "sas", "excel", "%y%m", "%d%m%y", "%m%d%y", *(f"%y{s}%m{s}%d" for s in ("", *"-/.")))
"""Never guessed, since so many numbers fit them."""

FORMATS = (
    *(f"%Y{s}%m{s}%d" for s in ("-", "/", ".", "")),
    *(f"%Y{s}%m" for s in ("-", "/", ".", "", "M")),
    *(f"%m{s}%Y" for s in ("-", "/", ".", "")),
    *(f"%d{s}%m{s}{year}" for s in ("/", "-", ".") for year in ("%Y", "%y")),
    *(f"%m{s}%d{s}{year}" for s in ("/", "-") for year in ("%Y", "%y")),
    "%d%m%Y",
    "%m%d%Y",
    *(f"{day}%b{s}{year}" for s in ("-", " ", "") for day in (f"%d{s}", "") for year in ("%Y", "%y")),
    "%b %d, %Y",
    "%Y-%b",
    "%Y_%m",
    "%Y_%m_%d",
    "%m_%Y",
    "%b_%Y",
    "%b_%y",
    *(f"%Y{s}Q%q" for s in ("", "-", " ", "/")),
    *(f"Q%q{s}{year}" for s in (" ", "-", "/", "") for year in ("%Y", "%y")),
    "%qQ%Y",
    "%qQ%y",
    COUNTER,
)


def month_index(year: int, month: int) -> int:
    return year * 12 + month - 1


def month_label(index: int, is_calendar: bool = True) -> str:
    return f"{index // 12:04}-{index % 12 + 1:02}" if is_calendar else str(index)


def month_of(text: str, period_format: str) -> int | None:
    """The month index of a period in the given format, or None if it does not fit."""
    if period_format in COUNTS:
        count = _whole(text)
        return -count if count and period_format == COUNTDOWN else count
    day = day_of(text, period_format)
    return month_index(day.year, day.month) if day else None


def _whole(text: str) -> int | None:
    return int(float(text)) if re.fullmatch(r"[-+]?[0-9]{1,6}(\.0+)?", text) else None


def day_of(text: str, period_format: str) -> dt.date | None:
    """The date of a period, or None if it does not fit the format. A bare month stands as its first day."""
    if period_format in _DAY_ZERO:
        number = _whole(text)
        return None if number is None else _DAY_ZERO[period_format] + dt.timedelta(days=max(number, 0))
    match = _pattern(period_format).fullmatch(text)
    if not match:
        return None
    parts = match.groupdict()
    # Two-digit years run from 1969 to 2068, as in POSIX.
    year = int(parts["Y"]) if "Y" in parts else 1969 + (int(parts["y"]) - 69) % 100
    if "b" in parts:
        month = MONTH_NAMES.get(parts["b"].lower(), 0)
    else:
        month = int(parts["m"]) if "m" in parts else 3 * int(parts["q"])
    try:
        return dt.date(year, month, int(parts.get("d", 1))) if year >= _EARLIEST_YEAR else None
    except ValueError:
        return None


def without_time(text: str) -> str:
    return re.sub(r"(?<=[0-9])[T :] *[0-9]{1,2}:[0-9]{2}.*", "", text)


def restore_last_zeros(texts: Collection[str]) -> list[str]:
    """As a number, 2018.10 loses its last zero. It is October where January would be 2018.01."""
    padding = {match[1] for text in texts if (match := re.fullmatch(r"[0-9]+\.(0?)[1-9](?<!\.1)", text))}
    return [re.sub(r"^([0-9]+\.1)$", r"\g<1>0", text) if padding == {"0"} else text for text in texts]


def is_format(period_format: str) -> bool:
    if period_format in (*COUNTS, *_DAY_ZERO):
        return True
    fields = "".join(sorted(re.findall("%(.?)", period_format.replace("%B", "%b"))))
    return bool(re.fullmatch("Y(bd?|d?m|q)|(bd?|d?m|q)y", fields))


def guess_format(texts: Collection[str], column: str) -> str:
    """The format that fits the most values. Two that fit equally well and disagree are an error."""
    readings = {candidate: [likely_month(text, candidate) for text in texts] for candidate in FORMATS}
    unread = {candidate: months.count(None) for candidate, months in readings.items()}
    best, *rivals = (candidate for candidate in FORMATS if unread[candidate] == min(unread.values()))
    for rival in rivals:
        for text, one, other in zip(texts, readings[best], readings[rival], strict=True):
            if one is not None and other is not None and one != other:
                raise DataError(
                    f'Column "{column}" has periods such as "{text}", which could be {month_label(one)} or '
                    f'{month_label(other)}, and no value shows which. Give --period-format "{best}" or '
                    f'"{rival}" (input.period_format).'
                )
    _refuse_false_reading(dict(zip(texts, readings[best], strict=True)), best, column)
    return best


def _refuse_false_reading(reading: dict[str, int | None], best: str, column: str) -> None:
    """Numbers fit formats by chance. A reading with absurd years, or mostly gaps, is no reading."""
    months = {text: month for text, month in reading.items() if month is not None}
    if len(set(months.values())) < 2:
        return
    are_bare = all(re.fullmatch(r"[0-9]+(\.0+)?", text) for text in reading)
    in_order = sorted(months, key=months.__getitem__)
    steps = np.diff(sorted(set(months.values())))
    is_strange = np.median(steps) > 12 or np.median(list(months.values())) // 12 > _LAST_USUAL_YEAR
    is_absurd = are_bare and best != COUNTER and is_strange
    likelier = []
    for rival in _RIVALS:
        theirs = [month_of(text, rival) or 0 for text in in_order]
        is_usual = all(_FIRST_USUAL_YEAR <= month // 12 <= _LAST_USUAL_YEAR for month in theirs)
        if (
            is_usual
            and len(set(theirs)) >= (2 if are_bare else max(len(set(months.values())), _FEWEST_DATES))
            and _density(theirs) > 2 * _density(list(months.values()))
            and (is_absurd or theirs != sorted(theirs))
        ):
            likelier.append(rival)
    if likelier or is_absurd:
        shown = (month_label(months[text], best != COUNTER) for text in (in_order[0], in_order[-1]))
        raise DataError(
            f'Column "{column}" has periods such as "{in_order[-1]}". Read as {best} they run from '
            f"{' to '.join(shown)}, mostly in gaps. Give --period-format "
            f"{' or '.join(likelier or ('sas', 'excel', '%m%y'))}, or {best} if that is right "
            "(input.period_format)."
        )


def _density(months: list[int]) -> float:
    return len(set(months)) / (max(months) - min(months) + 1)


def likely_month(text: str, candidate: str) -> int | None:
    """An unlikely month is not guessed: its text is a mistyped one or a count of days far more often."""
    month = month_of(text, candidate)
    if month is None:
        return None
    is_likely = abs(month) <= _LARGEST_COUNTER if candidate == COUNTER else month // 12 in _LIKELY_YEARS
    return month if is_likely else None


@lru_cache
def _pattern(period_format: str) -> re.Pattern[str]:
    """Stricter than `strptime`, which reads 2012111 as a date, and free of the machine's locale."""
    fields = {"%Y": "(?P<Y>[0-9]{4})", "%y": "(?P<y>[0-9]{2})", "%b": "(?P<b>[a-z]+)", "%B": "(?P<b>[a-z]+)"}
    fields["%q"] = "(?P<q>[1-4])"
    tokens = re.findall("%.|.", period_format)
    is_compact = all(token in ("%Y", "%y", "%m", "%d") for token in tokens)
    parts = []
    for position, token in enumerate(tokens):
        # A number loses its leading zero, so the first field may be short even without separators.
        digits = "{2}" if is_compact and position else "{1,2}"
        short = {"%m": f"(?P<m>[0-9]{digits})", "%d": f"(?P<d>[0-9]{digits})"}
        parts.append((fields | short).get(token, re.escape(token)))
    return re.compile("".join(parts), re.IGNORECASE)
