"""A fingerprint is the number of some rows, and the sum of a hash of each.

It depends on no order, no file, no engine and no time zone. An edit escapes it once in four billion times.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.runtime.expressions import named

Fingerprint = dict[str, int]
METHOD = 2
"""Method 1 writes more types as text, and does not notice a value that moves into a blank beside it."""


def is_covered(kind: T.DataType) -> bool:
    """The engines do not hash maps alike, nor times and long decimals inside a list or a struct."""
    return _is_hashed_alike(kind) or not isinstance(kind, T.ArrayType | T.StructType | T.MapType)


def _is_hashed_alike(kind: T.DataType) -> bool:
    if isinstance(kind, T.ArrayType | T.StructType):
        parts = [kind.elementType] if isinstance(kind, T.ArrayType) else [each.dataType for each in kind]
        return all(map(_is_hashed_alike, parts))
    if isinstance(kind, T.DecimalType):
        return kind.precision <= 18
    return isinstance(kind, T.NumericType | T.StringType | T.BooleanType | T.DateType | T.BinaryType)


def row_hash(fields: Sequence[T.StructField], method: int = METHOD) -> Column:
    """Return half of a hash of these columns, which leaves room for the sum of four billion."""
    fields = [field for field in fields if is_covered(field.dataType)]
    values = [_hashable(named(field.name), field.dataType, method) for field in fields]
    # A hash passes over nulls, so their places are hashed too.
    blanks = [F.when(named(field.name).isNull(), at) for at, field in enumerate(fields) if method > 1]
    return F.shiftright(F.xxhash64(*values, *blanks), 32)


def _hashable(value: Column, kind: T.DataType, method: int) -> Column:
    if isinstance(kind, T.TimestampType):
        return F.unix_micros(value)
    if method == 1 and not isinstance(kind, T.IntegralType | T.DoubleType | T.DateType | T.BinaryType):
        return value.cast("string")
    return value if _is_hashed_alike(kind) else value.cast("string")


def fingerprints_query(frames: Mapping[str, DataFrame], isolate: Callable[[Column], Column]) -> DataFrame:
    """Return a row for each frame, with its `name`, `rows` and `sum`. `isolate` is the engine's."""

    def of(name: str, frame: DataFrame) -> DataFrame:
        # As a column of its own, the hash would move into Sail's scan, and fail on a file of equal rows.
        total = F.coalesce(F.sum(isolate(row_hash(frame.schema.fields))), F.lit(0))
        totals = frame.agg(F.count("*").alias("rows"), total.alias("sum"))
        return totals.withColumn("name", F.lit(name))

    return reduce(lambda done, more: done.union(more), (of(*each) for each in frames.items()))


def by_name(found: pd.DataFrame) -> dict[str, Fingerprint]:
    """Return the result of a `fingerprints_query` as a manifest has it."""
    return {
        name: {"rows": int(rows), "sum": int(total)}
        for rows, total, name in sorted(found.to_numpy(), key=str)
    }
