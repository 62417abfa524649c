"""Turning a period column of any type into `month`, an integer that counts months."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.errors import DataError, SettingsError
from truend_spark.findings import Finding, Kind
from truend_spark.panel.parse import period_formats
from truend_spark.panel.parse.period_formats import COUNTER, COUNTS, day_of, month_of
from truend_spark.panel.parse.values import as_text, present, trimmed
from truend_spark.runtime.conf import is_zone
from truend_spark.runtime.expressions import lookup, one_row
from truend_spark.settings import Input

_ZONE_GUESSED = Kind(
    "time-zone-guessed", "The time zone decides the month of some timestamps. Give `--time-zone`.", stops=True
)
_MAX_DISTINCT = 50_000
_TIME = (
    r"(?i)([0-9])[T \t:] *([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,][0-9]+)?)? *([AP]M)? *"
    r"(Z|UTC|([-+][0-9]{2}):?([0-9]{2})?)?\z"
)
"""Its groups: the date's last digit, hour, minute, second, AM or PM, the zone, and its hours and minutes."""
_IN_UTC = r"(?i):[0-9., ]*(?:[AP]M *)?(?:Z|UTC|[-+]00:?(?:00)?)\s*\z"
_NAMES_OF_UTC = ("UTC", "Etc/UTC", "GMT", "+00:00")
_EPOCH = dt.date(1970, 1, 1)
_WIDEST_OFFSET_HOURS = 14
_DAYS_IN_4_YEARS, _DAYS_IN_400_YEARS = 1_461, 146_097
# Days are counted from a 1 March that is earlier than any date of Spark's, so that divisions round down.
_ERAS = 15_000
_DAYS_TO_1970, _FIRST_MONTH = _ERAS * _DAYS_IN_400_YEARS + 719_468, 2 - _ERAS * 400 * 12

Isolate = Callable[[Column], Column]


class Months(NamedTuple):
    rows: DataFrame
    """With `month`, which is null where the period is missing or unreadable."""
    is_calendar: bool
    guesses: dict[str, Any]
    findings: tuple[Finding, ...] = ()
    may_lack_year: bool = False
    """Whether it was taken for a counter, and never exceeds 12."""


def with_months(
    rows: DataFrame,
    column: str,
    field: T.StructField,
    settings: Input,
    own_zone: str | None = None,
    *,
    timed: bool = False,
    isolate: Isolate = lambda column: column,
) -> Months:
    """`own_zone` is the time zone that the column's type names, if it does.

    With `timed`, a period that is text or a number also gives `moment`, which sorts as its date and time do.
    `isolate` is the engine's `isolate_codegen`, since reading a time from text takes much code.
    """
    kind = field.dataType
    if isinstance(kind, T.DateType | T.TimestampNTZType):
        return Months(rows.withColumn("month", month_at(F.col(column).cast("date"))), True, {})
    if isinstance(kind, T.TimestampType):
        return _from_instants(rows, F.col(column), field.name, settings, own_zone)
    if isinstance(kind, T.StringType | T.NumericType):
        key = F.col(column)
        if isinstance(kind, T.StringType):
            # Cutting off the time keeps the distinct values few. All else is done to those alone.
            key = F.when(key.contains(":"), F.regexp_replace(trimmed(key), _TIME, "$1")).otherwise(key)
        return _from_values(rows.withColumn("period_key", key), column, field, settings, timed, isolate)
    raise DataError(f'Column "{field.name}" is of type {kind.simpleString()}, not a period. Check --period.')


def month_at(date: Column) -> Column:
    """`year * 12 + month - 1`, without the cost of decoding the date on every row.

    Were February 30 days long, every year from March would have 367 days, spread evenly over its months.
    So the days that the calendar lacks are put in: first the centuries' leap days, then each February's.
    """

    def quotient(dividend: Column, divisor: int) -> Column:
        return F.call_function("div", dividend, F.lit(divisor))

    day = F.unix_date(date).cast("long") + _DAYS_TO_1970
    day += F.shiftright(3 * quotient(4 * day + 3, _DAYS_IN_400_YEARS) + 3, 2)
    day += F.shiftright(7 * quotient(4 * day + 3, _DAYS_IN_4_YEARS) + 3, 2)
    return (quotient(12 * day + 4, 367) + _FIRST_MONTH).cast("int")


def first_day(month: Column) -> Column:
    return F.make_date(F.floor(month / 12).cast("int"), F.pmod(month, F.lit(12)) + 1, F.lit(1))


def _from_values(
    rows: DataFrame, column: str, field: T.StructField, settings: Input, timed: bool, isolate: Isolate
) -> Months:
    if settings.period_format and not period_formats.is_format(settings.period_format):
        raise SettingsError(
            f'"{settings.period_format}" is not a period format. Write the date without its time, with %Y or '
            "%y, %m, %b or %q (a quarter), and perhaps %d; or give counter, countdown, sas or excel."
        )
    kind = rows.schema["period_key"].dataType
    # A time in UTC is an instant, whose month depends on the zone. So is any with an offset, given a zone.
    raw, is_instant = F.col(column), F.lit(False)
    if isinstance(kind, T.StringType):
        has_zone = _time_part(raw, 6) != "" if settings.time_zone else raw.rlike(_IN_UTC)
        is_instant = F.when(raw.contains(":"), has_zone).otherwise(False)
    keys = rows.where(F.col("period_key").isNotNull()).groupBy("period_key")
    distinct = keys.agg(F.max(is_instant).alias("is_instant")).limit(_MAX_DISTINCT + 1)
    text = as_text(F.col("period_key"), kind)
    text = present(text, settings) if isinstance(kind, T.StringType) else text
    found = distinct.select(F.col("period_key").cast("string"), text.alias("text"), "is_instant").collect()
    if len(found) > _MAX_DISTINCT:
        raise DataError(
            f'Column "{field.name}" has over {_MAX_DISTINCT:,} values, so it is no period. Check --period.'
        )
    texts = dict(sorted((key, text) for key, text, _ in found if text))
    texts = dict(zip(texts, period_formats.restore_last_zeros(texts.values()), strict=True))
    period_format = settings.period_format or period_formats.guess_format(texts.values(), field.name)
    is_calendar = period_format not in COUNTS
    has_instants = is_calendar and any(row.is_instant for row in found)
    needs_days = has_instants or (timed and is_calendar)
    records = [
        {"key": key, "month": month_of(text, period_format)}
        | ({"day": (day - _EPOCH).days} if needs_days and (day := day_of(text, period_format)) else {})
        for key, text in texts.items()
    ]
    table = lookup(rows.sparkSession, records, "key string, month int, day long")
    table = table.select(F.col("key").cast(kind).alias("period_key"), "month", "day")
    guesses = {} if settings.period_format else {"input.period_format": period_format}
    joined = rows.join(table, "period_key", "left").drop("period_key")
    if timed:
        joined = joined.withColumn("moment", isolate(_instant(F.col("day"), raw.cast("string"))))
    if has_instants:
        instants = joined.withColumn("instant", isolate(F.when(is_instant, _instant(F.col("day"), raw))))
        instants = instants.withColumnRenamed("month", "written")
        zoned = _from_instants(instants, F.col("instant"), field.name, settings)
        months = zoned.rows.withColumn("month", F.coalesce("month", "written"))
        return Months(months.drop("day", "instant", "written"), True, guesses | zoned.guesses, zoned.findings)
    months, is_short = joined.drop("day"), {record["month"] for record in records} <= {None, *range(1, 13)}
    may_lack_year = is_short and bool(guesses) and period_format == COUNTER
    return Months(months, is_calendar, guesses, (), may_lack_year)


def _time_part(text: Column, group: int) -> Column:
    return F.regexp_extract(trimmed(text), _TIME, group)


def _instant(day: Column, text: Column) -> Column:
    """Join a count of days since 1970 with the time and the offset that end the text."""
    hour, minute, second, zone_hours, zone_minutes = (
        F.concat(F.lit("0"), F.regexp_replace(_time_part(text, group), "[-+]", "")).cast("long")
        for group in (2, 3, 4, 7, 8)
    )
    half = F.upper(_time_part(text, 5))
    hour = F.when(half == "", hour).otherwise(hour % 12 + F.when(half == "PM", 12).otherwise(0))
    offset = (60 * zone_hours + zone_minutes) * F.when(_time_part(text, 7).startswith("-"), -1).otherwise(1)
    return F.timestamp_seconds(86_400 * day + 60 * (60 * hour + minute - offset) + second)


def _from_instants(
    rows: DataFrame, instant: Column, name: str, settings: Input, own_zone: str | None = None
) -> Months:
    """An instant has no month until a time zone is chosen, and the session's is seldom the data's."""
    zone, findings = settings.time_zone, ()
    # Many writers store every instant in UTC, so only another zone tells where the data is from.
    if zone is None and own_zone and own_zone not in _NAMES_OF_UTC and is_zone(own_zone):
        zone = own_zone
    elif zone is None:
        zone, findings = _guess_zone(rows, instant, name)
    elif not is_zone(zone):
        raise SettingsError(
            f'"{zone}" is not a time zone. Give one such as UTC, +02:00 or Africa/Johannesburg.'
        )
    months = rows.withColumn("month", month_at(_date_in(instant, zone)))
    return Months(months, True, {} if settings.time_zone else {"input.time_zone": zone}, findings)


def _guess_zone(rows: DataFrame, instant: Column, name: str) -> tuple[str, Any]:
    """The zone in which every timestamp is the start or the end of a day; UTC if it makes no difference."""
    zones = ("UTC", rows.sparkSession.conf.get("spark.sql.session.timeZone") or "UTC")
    earliest, latest = (month_at(_date_in(instant, f"{s}{_WIDEST_OFFSET_HOURS}:00")) for s in "-+")
    on_the_day = [F.min((_seconds_in(instant, zone) + 1) % 86_400 < 2) for zone in zones]
    matters, *fits = one_row(rows, F.max(earliest != latest), *on_the_day)
    if not matters or any(fits):
        return zones[fits.index(True)] if matters else "UTC", ()
    warning = (
        f'Column "{name}" has timestamps so near the turn of a month that the time zone decides their month. '
        "Name the zone that the data is from, as in --time-zone UTC or --time-zone Africa/Johannesburg."
    )
    return "UTC", (_ZONE_GUESSED(1, warning),)


def _micros_in(instant: Column, zone: str) -> Column:
    if offset := re.fullmatch(r"([-+])(\d\d):(\d\d)", zone):
        minutes = int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3]))
        return F.unix_micros(instant) + minutes * 60_000_000
    return F.unix_micros(F.from_utc_timestamp(instant, zone))


def _seconds_in(instant: Column, zone: str) -> Column:
    return F.pmod(F.floor(_micros_in(instant, zone) / 1e6), F.lit(86_400))


def _date_in(instant: Column, zone: str) -> Column:
    micros = _micros_in(instant, zone)
    day = 86_400_000_000
    return F.date_from_unix_date(((micros - F.pmod(micros, F.lit(day))) / day).cast("int"))
