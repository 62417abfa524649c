"""pandas, Polars and Arrow tables on their way into a command, and its results on their way back.

The rows that come back are picked from the caller's own table by their numbers. So a column that cleaning
does not change keeps its type and its values, whatever the engine could make of them.
"""

import os
from collections.abc import Collection
from importlib import import_module
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema

from truend_spark.errors import DataError, SettingsError
from truend_spark.output.csv_reports import as_csv
from truend_spark.runtime import arrow
from truend_spark.runtime.expressions import named
from truend_spark.sources.names import ROW_NUMBER
from truend_spark.sources.opening import Origin


def is_spark(panel: object) -> TypeGuard[DataFrame]:
    """On PySpark 3.5, a DataFrame of Spark Connect is no subclass of `DataFrame`."""
    return isinstance(panel, DataFrame) or type(panel).__module__ == "pyspark.sql.connect.dataframe"


def is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(value, str | os.PathLike)


def ends_of(ends: Any) -> str | bytes:
    """Return the path of an ends file, or a frame as the content of one."""
    if is_path(ends):
        return os.fspath(ends)
    table = _collect_as_arrow(ends, []) if is_spark(ends) else arrow.decode_table(_as_arrow(ends))
    return as_csv(table.to_pandas(integer_object_nulls=True))


def origin_of(panel: Any, *, numbered: bool = False) -> Origin:
    """Return what the engine can read. With `numbered`, a table gets a last column that counts its rows."""
    if is_spark(panel):
        return panel
    if is_path(panel):
        return os.fspath(panel)
    table = _as_arrow(panel)
    return table.append_column(ROW_NUMBER, pa.array(np.arange(len(table)))) if numbered else table


def _as_arrow(panel: Any) -> pa.Table:
    if isinstance(panel, pa.Table):
        return panel
    if isinstance(panel, pd.DataFrame):
        frame = _with_index(panel)
        if not frame.columns.is_unique:
            raise DataError("The DataFrame has two columns of one name. Give each column a name of its own.")
        return pa.table({str(name): _arrow_column(frame[name]) for name in frame})
    if type(panel).__module__.startswith("polars"):
        return panel.lazy().collect().to_arrow()
    raise SettingsError(
        "Give a path, a Spark, pandas or Polars DataFrame, or an Arrow table. This is a "
        f"{type(panel).__module__}.{type(panel).__name__}."
    )


def _with_index(panel: pd.DataFrame) -> pd.DataFrame:
    """A named index becomes the last columns."""
    names = [name for name in panel.index.names if name is not None and name not in panel.columns]
    return panel.reset_index(names)[[*panel.columns, *names]] if names else panel


def _arrow_column(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, ValueError, OverflowError):  # Objects of several types are read as text.
        return pa.array(column.astype(str), pa.string(), mask=column.isna().to_numpy())


def to_input_type(panel: Any, frame: DataFrame, order: list[str]) -> Any:
    """Convert a Spark result to the type of the caller's panel, or to pandas if that was a path."""
    return frame if is_spark(panel) else _from_arrow(panel, _collect_as_arrow(frame, order))


def own_rows(panel: Any, frame: DataFrame, order: list[str], moved: Collection[str]) -> Any:
    """Return the rows of the caller's table that `frame` has, with the new values of the `moved` columns."""
    if is_spark(panel):
        return frame
    source: Any = _with_index(panel) if isinstance(panel, pd.DataFrame) else _as_arrow(panel)
    labels = {str(name): name for name in (source.column_names if isinstance(source, pa.Table) else source)}
    names = [name for name in frame.columns if name != ROW_NUMBER]
    # A table with a column for each month comes back with columns that it did not have.
    new = [name for name in names if name in moved or name not in labels]
    found = _collect_as_arrow(frame, order, [ROW_NUMBER, *new])
    if isinstance(source, pa.Table):
        kept = source.select([name for name in names if name in labels]).take(found[ROW_NUMBER])
        for name in new:
            if name in labels:
                at = kept.schema.get_field_index(name)
                kept = kept.set_column(at, kept.field(at), _in_arrow_type(found[name], source[name]))
            else:
                kept = kept.append_column(name, found[name])
        return _from_arrow(panel, kept.select(names))
    rows = source.iloc[found[ROW_NUMBER].to_numpy()].reset_index(drop=True)
    for name in new:
        label = labels.get(name, name)
        values = found[name]
        rows[label] = _in_pandas_type(values, source[label]) if name in labels else values.to_pandas()
    rows = rows[[labels.get(name, name) for name in names]]
    index = [name for name in panel.index.names if name is not None]
    return rows.set_index(index, drop=not set(index) & set(panel.columns)) if index else rows


def _collect_as_arrow(frame: DataFrame, order: list[str], names: list[str] | None = None) -> pa.Table:
    ordered = frame.orderBy(*map(named, order)) if order else frame
    ordered = ordered.select(*map(named, names or frame.columns))
    if hasattr(ordered, "toArrow"):
        return ordered.toArrow()
    # Spark 3.5 has no such method, and its `toPandas` makes floats of whole numbers beside a null.
    return pa.Table.from_pylist([row.asDict() for row in ordered.collect()], to_arrow_schema(ordered.schema))


def _from_arrow(panel: Any, table: pa.Table) -> Any:
    if isinstance(panel, pd.DataFrame) or is_path(panel):
        return table.to_pandas()
    if isinstance(panel, pa.Table):
        return table
    return import_module("polars").from_arrow(table)


def _in_arrow_type(values: pa.ChunkedArray, own: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_dictionary(own.type):
        return values.cast(own.type)
    # A moved value is one of the column's own, unless it is a sum.
    plain = values.cast(own.type.value_type).combine_chunks()
    known = pc.unique(pa.concat_arrays([own.combine_chunks().dictionary, plain.drop_null()]))
    codes = pc.index_in(plain, known).cast(own.type.index_type)
    return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, known, ordered=own.type.ordered)])


def _in_pandas_type(values: pa.ChunkedArray, own: pd.Series) -> pd.Series:
    found = pd.Series(values.to_pylist(), dtype=object)
    if isinstance(own.dtype, pd.CategoricalDtype):
        sums = found[found.notna() & ~found.isin(own.cat.categories)].unique()
        return found.astype(own.cat.add_categories(sums).dtype if len(sums) else own.dtype)
    if own.dtype == object and pa.types.is_string(values.type):  # It may have been made text on its way in.
        originals = {str(value): value for value in own}
        return pd.Series([value and originals.get(value, value) for value in found], dtype=object)
    return found.astype(own.dtype)
