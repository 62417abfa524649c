"""Finding out how each text column writes its amounts, from all of its values."""

from collections.abc import Mapping
from itertools import chain

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.panel.parse import values
from truend_spark.runtime.expressions import one_row
from truend_spark.settings import Input

_VOTES = (".", "0."), (",", "0,"), ("-",), ("0", "0.", "0,")
"""Those for a point, for a comma, of a dash and of a zero."""


def decimal_marks(
    engine: Engine, rows: DataFrame, columns: Mapping[str, str], settings: Input
) -> dict[str, str]:
    """Return the decimal mark of each text column, by all of its values. `columns` gives their names."""
    if not columns:
        return {}
    votes = rows.select([engine.isolate_codegen(_vote(F.col(column))).alias(column) for column in columns])
    evidence = (
        F.struct(
            *(F.count_if(vote.isin(*each)) for each in _VOTES),
            F.max(F.when(~vote.isin(*chain(*_VOTES)), vote)),
        )
        for vote in map(F.col, columns)
    )
    found, marks = dict(zip(columns, one_row(votes, *evidence), strict=True)), {}
    for column, (points, commas, dashes, zeros, _) in found.items():
        # A format that shows zero as a dash shows every zero so.
        if dashes and zeros and "-" not in values.missing_in_lower_case(settings):
            raise DataError(
                f'Column "{columns[column]}" has both zeros and dashes, so a dash may not mean zero. If it '
                'means "missing", give --missing "-", and if it means zero after all, --missing-as-zero too.'
            )
        if settings.decimal or points or commas:
            marks[column] = settings.decimal or ("." if points >= commas else ",")
    shared = set(marks.values())
    for column, (*_, undecided) in found.items():
        if column not in marks and undecided and len(shared) != 1:
            raise DataError(
                f'Column "{columns[column]}" has amounts such as "{undecided}", and nothing shows whether '
                'the mark groups thousands or starts decimals. Give --decimal "." or "," (input.decimal).'
            )
    return dict.fromkeys(columns, min(shared, default=".")) | marks


def _vote(raw: Column) -> Column:
    """Return one of the `_VOTES`, or the value itself if either mark could read it, or null."""
    text = values.sides_as_signs(values.trimmed(raw))
    point, comma = (text.rlike(values.amount_pattern(mark)) for mark in ".,")
    return (
        F.when(raw.isin("-", "0", "0.0", "0.00", "0,0", "0,00"), F.substring(raw, 1, 2))
        .when(~raw.contains(".") & ~raw.contains(","), None)
        .when(
            raw.rlike(r"^-?[0-9]+[.,](?:[0-9][0-9]?|[0-9]{4,})\z"),
            F.when(raw.contains("."), ".").otherwise(","),
        )
        .when(point, F.when(comma, text).otherwise("."))
        .when(comma, ",")
    )
