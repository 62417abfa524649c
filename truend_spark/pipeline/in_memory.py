"""pandas, Polars and Arrow tables on their way into a command, and its results on their way back."""

from importlib import import_module
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from truend_spark.errors import DataError, SettingsError
from truend_spark.runtime.arrow import is_period
from truend_spark.runtime.expressions import named
from truend_spark.sources.opening import Origin


def origin_of(panel: Any) -> Origin:
    if isinstance(panel, DataFrame | pa.Table):
        return panel
    if isinstance(panel, pd.DataFrame):
        try:
            return pa.Table.from_pandas(panel, preserve_index=any(panel.index.names))
        except (pa.ArrowException, ValueError) as error:
            raise DataError(
                f"The DataFrame cannot be read: {error}. Give each column one name and one type."
            ) from error
    if type(panel).__module__.startswith("polars"):
        return panel.lazy().collect().to_arrow()
    raise SettingsError(
        "A panel is a Spark, pandas or Polars DataFrame or an Arrow table, and this is a "
        f"{type(panel).__name__}."
    )


def to_input_type(panel: Any, frame: DataFrame, order: list[str], schema: pa.Schema | None = None) -> Any:
    """Convert a Spark result to the caller's type: pandas, Polars or Arrow."""
    if isinstance(panel, DataFrame):
        return frame
    ordered = frame.orderBy(*map(named, order)) if order else frame
    table = ordered.toArrow() if hasattr(ordered, "toArrow") else pa.Table.from_pandas(ordered.toPandas())
    if schema is not None and schema.names == table.column_names:
        columns = (_as(column, field.type) for column, field in zip(table.columns, schema, strict=True))
        table = pa.table(list(columns), schema=schema)
    if isinstance(panel, pd.DataFrame):
        return table.to_pandas()
    return table if isinstance(panel, pa.Table) else import_module("polars").from_arrow(table)


def _as(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if is_period(kind):
        return pa.chunked_array([pa.array(pd.PeriodIndex(column.to_pandas(), freq=kind.freq))])
    return (
        column.cast(kind.value_type).dictionary_encode() if pa.types.is_dictionary(kind) else column
    ).cast(kind)
