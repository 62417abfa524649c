"""Tapes in other shapes: a key or a period in several columns, and a column for each month."""

import re
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import Config
from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.panel.parse.period_formats import guess_format, month_of
from truend_spark.panel.parse.values import as_text, present, trimmed
from truend_spark.runtime.expressions import aliased, named
from truend_spark.sources import Source
from truend_spark.sources.names import bare, find_column, has_usual_name, name_score, parts_of
from truend_spark.sources.text.layout import MIN_COLUMNS, MONTH_LIKE, require_narrow

YEAR_NAME = re.compile(r"year|(?<![a-z])(yr|yyyy|yy|jaar|jahr|ann[eé]e|a[nñ]o)(?![a-z])", re.IGNORECASE)
ORDER_GUESS = "order of the months"
_LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9]*$)")
Cells = dict[str, dict[str, T.StructField]]
"""The columns of a table with a column for each month, by measure and period."""
_QUARTER_NAME = re.compile(r"quarter|qtr|^q$", re.IGNORECASE)


def with_keys(frame: DataFrame, account: str | None, period: str | None) -> DataFrame:
    """Add a column of text for each of the two that names several, under that very name."""
    names = frame.columns
    for role, given in (("account", account), ("period", period)):
        if len(parts := parts_of(names, given)) == 1:
            continue
        fields = [frame.schema[find_column(names, role, part)] for part in parts]
        joined = _joined_key(fields) if role == "account" else _joined_period(fields)
        frame = frame.select(*map(named, frame.columns), joined.alias(str(given)))
    return frame


def _part(field: T.StructField) -> Column:
    text = trimmed(as_text(named(field.name), field.dataType))
    return F.when(text != "", text)


def _joined_key(fields: list[T.StructField]) -> Column:
    # Doubled commas and a comma with a space keep ("1,", "2") apart from ("1", ",2").
    parts = [F.regexp_replace(_part(field), ",", ",,") for field in fields]
    return F.concat(*[each for part in parts for each in (part, F.lit(", "))][:-1])


def _joined_period(fields: list[T.StructField]) -> Column:
    def text(field: T.StructField) -> Column:
        number = F.regexp_replace(_part(field), r"\.0+$", "")
        return F.regexp_replace(number, "^([1-4])$", "Q$1") if _QUARTER_NAME.search(field.name) else number

    ordered = sorted(fields, key=lambda each: (not YEAR_NAME.search(each.name), "day" in each.name.lower()))
    parts = map(text, ordered)
    return F.concat(*[each for part in parts for each in (part, F.lit("-"))][:-1])


def months_as_rows(source: Source, config: Config) -> Source:
    """A row per account and month, from its first filled cell to its last, if the months are columns."""
    frame, columns = source.frame, config.columns
    if columns.period not in (None, "period") or has_usual_name(frame.columns, "period"):
        return source
    dated = _by_measure(frame.schema, MONTH_LIKE)
    if not (cells := dated or _numbered_months(frame.schema, columns.balance)):
        return source
    periods = list(dict.fromkeys(period for fields in cells.values() for period in fields))
    require_narrow(len(periods))
    monthly = {field.name for fields in cells.values() for field in fields.values()}
    fixed = [name for name in frame.columns if name not in monthly]
    _refuse_repeats(fixed, cells, config)

    period_format = config.input.period_format or guess_format(periods, "period")
    unread = [period for period in periods if month_of(period, period_format) is None]
    if unread := unread or (_lookalikes(fixed, monthly) if dated else []):
        raise DataError(
            f"The columns for {quoted(unread[:3])} do not name a month as the others do. Name them all "
            "alike, such as 2018-10, or remove those that are no months."
        )
    periods.sort(key=lambda period: month_of(period, period_format) or 0)

    def is_filled(period: str) -> Column:
        found = [fields[period] for fields in cells.values() if period in fields]
        texts = (present(as_text(named(each.name), each.dataType), config.input) for each in found)
        return F.coalesce(*texts).isNotNull()

    filled = [F.when(is_filled(period), at) for at, period in enumerate(periods)]
    # An account with no filled cell keeps one row, so that it does not disappear.
    first, last = (F.coalesce(extreme(*filled), F.lit(0)) for extreme in (F.least, F.greatest))
    arrays = [_array(fields, periods).alias(f"_truend_{at}") for at, fields in enumerate(cells.values())]
    rows = frame.select(*map(named, fixed), *arrays, F.explode(F.sequence(first, last)).alias("_truend_at"))
    spread = {"period": F.array(*map(F.lit, periods))}
    spread |= {name: F.col(f"_truend_{at}") for at, name in enumerate(cells)}
    picked = {name: F.get(array, F.col("_truend_at")) for name, array in spread.items()}
    rows = rows.select(*map(named, fixed), *aliased(picked))
    guesses = source.guesses | {"shape": f"a column for each of {len(periods)} months"}
    guesses |= (
        {} if dated or config.input.period_format else {ORDER_GUESS: "the lowest number is the earliest"}
    )
    return replace(source, frame=rows, is_slow=True, guesses=guesses)


def _by_measure(schema: T.StructType, period: re.Pattern[str]) -> Cells:
    """Sort the columns whose names have a `period` by the rest of the name: `fee_2018-08` is one of `fee`."""
    cells: Cells = {}
    for field in schema:
        if month := period.search(field.name):
            measure = field.name[: month.start()] + field.name[month.end() :].removesuffix(" 00:00:00")
            cells.setdefault(measure.strip(" _-.") or "balance", {})[month[0]] = field
    return {measure: fields for measure, fields in cells.items() if len(fields) >= MIN_COLUMNS}


def _numbered_months(schema: T.StructType, balance: str | None) -> Cells:
    """Return columns such as BAL1 to BAL12 if --balance is BAL, with all others that have those numbers."""
    cells = _by_measure(schema, _LAST_NUMBER)
    named_parts = {bare(part) for part in (balance or "").split(",")} - {*map(bare, schema.names)}
    for measure, numbers in cells.items():
        if bare(measure) in named_parts:
            return {other: fields for other, fields in cells.items() if fields.keys() == numbers.keys()}
    for measure, numbers in cells.items():
        is_likely = name_score(measure, "balance") > 1 or bare(measure) in ("m", "month")
        alike = sum(len(fields) for fields in cells.values() if fields.keys() == numbers.keys())
        if is_likely and len(schema) - alike < 4 * len(numbers):
            first = quoted(field.name for field in list(numbers.values())[:3])
            raise DataError(
                f"The input seems to have one column per month ({first}, ...). If so, give --balance "
                f'"{measure}", and if the lowest number is the latest month, --period-format countdown too.'
            )
    return {}


def _lookalikes(fixed: list[str], monthly: set[str]) -> list[str]:
    """Names such as `Okt 2018` beside `Sep 2018`. Taken for ordinary columns, their months would be lost."""

    def marks(name: str) -> set[tuple[str, str]]:
        form = re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", name))
        return {(form, number) for number in re.findall(r"\d{2,}", name)}

    known = {mark for name in monthly for mark in marks(name)}
    return [name for name in fixed if marks(name) & known and "total" not in name.lower()]


def _array(fields: dict[str, T.StructField], periods: list[str]) -> Column:
    """In one type. A column that is blank throughout is text in a workbook, and so makes text of all."""
    kinds = {field.dataType for field in fields.values()}
    are_numbers = all(isinstance(kind, T.NumericType) for kind in kinds)

    def cell(field: T.StructField | None) -> Column:
        if field is None:
            return F.lit(None)
        value = named(field.name)
        return value if len(kinds) == 1 or are_numbers else as_text(value, field.dataType)

    return F.array(*(cell(fields.get(period)) for period in periods))


def _refuse_repeats(fixed: list[str], cells: Cells, config: Config) -> None:
    columns = config.columns
    flows = columns.receipt, columns.drawings, columns.recovery
    given = filter(None, (*flows, *columns.amount, *columns.carry_sum, *columns.activity))
    summed = [str(part) for each in given for part in parts_of(fixed, each)]
    if repeated := [name for name in fixed if bare(name) in map(bare, summed)]:
        raise SettingsError(
            f"{quoted(repeated)} has one value for all months, so it cannot be a cash flow. Leave it out."
        )
    if clashes := [name for name in fixed if name.lower() in map(str.lower, cells)]:
        raise DataError(
            f"The columns for the months would become {quoted(clashes)}, which is there already. Rename it."
        )
