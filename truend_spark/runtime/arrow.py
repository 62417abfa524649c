"""Converting what PyArrow has read to the types that Spark has."""

from collections.abc import Iterable
from functools import partial
from importlib import import_module
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from truend_spark.errors import DataError

import_module("pandas.core.arrays.arrow.extension_types")  # Only then does PyArrow know a period in a file.

_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
}
_MOST_DIGITS = 38


class Scan(NamedTuple):
    """Rows that have been opened, with what Spark's types cannot say about them."""

    frame: DataFrame
    nanoseconds: tuple[str, ...]
    """The columns whose timestamps were cut to microseconds."""
    zones: dict[str, str]
    """The time zone of each column of timestamps that names one."""


def plain_type(kind: pa.DataType, instants: bool = False) -> pa.DataType:
    """The type in which Spark holds such values. With `instants`, every timestamp is taken as one."""
    plain = partial(plain_type, instants=instants)
    if is_period(kind):
        return pa.date32()
    if isinstance(kind, pa.BaseExtensionType):
        return plain(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return plain(kind.value_type)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz or instants else None)
    if pa.types.is_map(kind):
        return pa.map_(plain(kind.key_type), plain(kind.item_type))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(plain(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, plain(field.type)) for field in kind])
    if pa.types.is_decimal(kind) and kind.precision <= _MOST_DIGITS:
        return pa.decimal128(kind.precision, kind.scale)
    if pa.types.is_time(kind):
        return pa.time64("us")
    if pa.types.is_duration(kind):
        return pa.int64()
    if pa.types.is_nested(kind):
        return kind
    if "string" in str(kind):
        return pa.string()
    return pa.binary() if "binary" in str(kind) else _WIDER.get(kind, kind)


def is_period(kind: pa.DataType) -> bool:
    """Whether it is pandas's type for days, months, quarters or years."""
    return getattr(kind, "extension_name", "") == "pandas.period" and kind.freq[0] in "DMQYA"


def plain_schema(fields: Iterable[pa.Field]) -> pa.Schema:
    return pa.schema((field.name, plain_type(field.type)) for field in fields)


def _decode_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Replace categories by their values, and each pandas period by its last day."""
    if is_period(column.type):
        return pa.chunked_array([pa.array(column.to_pandas().dt.end_time.dt.normalize()).cast(pa.date32())])
    is_coded = pa.types.is_dictionary(column.type)
    kind = column.type.value_type if is_coded else column.type
    # Polars keeps text as views, from which PyArrow cannot take values.
    kind = pa.string() if str(kind) == "string_view" else kind
    if not is_coded:
        return column.cast(kind)
    chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
    return _decode_column(pa.chunked_array(chunks, kind))


def cast_to_schema(table: pa.Table, schema: pa.Schema, cut: set[str]) -> pa.Table:
    """With nulls for the columns that it lacks. Those whose nanoseconds are lost are added to `cut`."""
    by_name = {name.lower(): column for name, column in zip(table.column_names, table.columns, strict=True)}
    columns = []
    for field in schema:
        column = _decode_column(by_name.get(field.name.lower(), pa.chunked_array([pa.nulls(len(table))])))
        if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
            # Rounding down keeps 23:59:59.999999999 in its month.
            exact = column.cast(pa.timestamp("ns"))
            column = pc.floor_temporal(exact, unit="microsecond")
            cut |= {field.name} if not column.equals(exact) else set()
        elif column.type == pa.time64("ns"):
            exact, column = column, column.cast(field.type, safe=False)
            cut |= {field.name} if not column.cast(exact.type).equals(exact) else set()
        columns.append(column.cast(field.type))
    return pa.table(columns, schema=schema)


def zones_of(fields: Iterable[pa.Field]) -> dict[str, str]:
    return {f.name: f.type.tz for f in fields if pa.types.is_timestamp(f.type) and f.type.tz}


def spark_schema(schema: pa.Schema) -> StructType:
    try:
        return from_arrow_schema(schema, prefer_timestamp_ntz=True)
    except TypeError as error:
        raise DataError(
            f"A column has a type that cannot be read: {error}. Store it as text or a number."
        ) from error


def decode_table(table: pa.Table) -> pa.Table:
    return pa.table(list(map(_decode_column, table.columns)), table.column_names)


def spellings(names_by_table: Iterable[Iterable[str]]) -> dict[str, str]:
    """Match the columns of several tables in any case. Return each first spelling by its lower case."""
    found: dict[str, str] = {}
    for name in chain.from_iterable(names_by_table):
        found.setdefault(name.lower(), name)
    return found
