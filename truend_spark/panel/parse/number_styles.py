"""Finding out how each text column writes its amounts, from all of its values."""

from collections.abc import Mapping
from functools import reduce
from operator import add

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.panel.parse import values
from truend_spark.runtime.expressions import one_row
from truend_spark.settings import Input


def plain_columns(
    engine: Engine, rows: DataFrame, columns: Mapping[str, str], settings: Input
) -> dict[str, str]:
    """Find the text columns that hold only plain numbers, such as `-1234.5`, and so need no patterns.

    Return the decimal mark of each, or "" for one with whole numbers alone. `columns` gives their own names.
    """
    if not columns:
        return {}

    def signs(column: str) -> Column:
        raw = F.col(column)
        text = F.when(~raw.isin(values.missing_spellings(settings)), raw)
        found = (
            ~text.rlike(r"^-?[0-9]{1,30}(?:[.,][0-9]+)?\z"),
            # With three digits after it, a mark may group thousands.
            text.rlike(r"[.,](?:[0-9][0-9]?|[0-9]{4,})\z"),
            *(text.contains(mark) for mark in ".,"),
            raw == "-",
            raw.isin("0", "0.0", "0.00", "0,0", "0,00"),
        )
        bits = reduce(add, (F.when(sign, 1 << bit).otherwise(0) for bit, sign in enumerate(found)))
        return engine.isolate_codegen(bits).alias(column)

    found, seen = {}, one_row(rows.select(*map(signs, columns)), *map(F.bit_or, columns))
    for column, bits in zip(columns, seen, strict=True):
        others, decisive, points, commas, dashes, zeros = ((bits or 0) >> bit & 1 for bit in range(6))
        # A format that shows zero as a dash shows every zero so.
        if dashes and zeros and "-" not in values.missing_in_lower_case(settings):
            raise DataError(
                f'Column "{columns[column]}" has both zeros and dashes, so a dash may not mean zero. If it '
                'means "missing", give --missing "-", and if it means zero after all, --missing-as-zero too.'
            )
        marks = ("." if points else "") + ("," if commas else "")
        if not others and marks in ("", settings.decimal or (marks[:1] if decisive else "")):
            found[column] = marks
    return found


def decimal_marks(
    engine: Engine, rows: DataFrame, columns: Mapping[str, str], settings: Input, plain: Mapping[str, str]
) -> dict[str, str]:
    """Return the decimal mark of each text column, judged by all of its values. See `plain_columns`."""
    if settings.decimal:
        return dict.fromkeys(columns, settings.decimal)
    others = [column for column in columns if column not in plain]
    votes = rows.select([engine.isolate_codegen(_vote(F.col(column))).alias(column) for column in others])
    evidence = [
        F.struct(F.count_if(vote == "."), F.count_if(vote == ","), F.max(F.when(~vote.isin(".", ","), vote)))
        for vote in map(F.col, others)
    ]
    found = dict(zip(others, one_row(votes, *evidence), strict=True)) if others else {}
    marks = {column: mark for column, mark in plain.items() if mark}
    marks |= {
        name: "." if dots >= commas else "," for name, (dots, commas, _) in found.items() if dots or commas
    }
    shared = set(marks.values())
    for column, (_, _, undecided) in found.items():
        if column not in marks and undecided and len(shared) != 1:
            raise DataError(
                f'Column "{columns[column]}" has amounts such as "{undecided}", and nothing shows whether '
                'the mark groups thousands or starts decimals. Give --decimal "." or "," (input.decimal).'
            )
    return dict.fromkeys(columns, min(shared, default=".")) | marks


def _vote(raw: Column) -> Column:
    """The decimal mark that a value shows, the value itself if it could be either, or null."""
    text = values.signed(values.trimmed(raw))
    point, comma = (text.rlike(values.amount_pattern(mark)) for mark in ".,")
    return (
        F.when(~raw.contains(".") & ~raw.contains(","), None)
        .when(raw.rlike(r"^-?[0-9]+[.,][0-9][0-9]?\z"), F.when(raw.contains("."), ".").otherwise(","))
        .when(point, F.when(comma, text).otherwise("."))
        .when(comma, ",")
    )
