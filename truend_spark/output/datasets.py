"""Writing panels in sensible files, and reading them back exactly."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from truend_spark.engines.base import TABLE_FORMATS, Engine, FileLayout
from truend_spark.errors import DataError
from truend_spark.runtime.expressions import in_schema, named, one_row
from truend_spark.settings import Output
from truend_spark.sources.names import find_column

_EXACT_FORMATS = ("parquet", "orc")


def layout_for(
    settings: Output, names: Sequence[str], inherited: Sequence[str], is_tidy: bool = False
) -> FileLayout:
    """`inherited` are the input's partition columns, and `is_tidy` says that its files are not tiny."""
    given = settings.partition_by
    chosen = [names[find_column(names, "partition_by", name)] for name in given or () if name]
    columns = inherited if given is None else chosen
    regroup = bool(columns) and not (is_tidy and set(columns) <= set(inherited))
    return FileLayout(settings.format, tuple(settings.options.items()), tuple(columns), regroup)


def read_dataset(engine: Engine, path: str, schema: StructType, layout: FileLayout) -> DataFrame:
    if layout.format in TABLE_FORMATS:
        return in_schema(engine.datasets.read_table(path, layout.format, {}), schema)
    return in_schema(engine.datasets.read_written(path, schema, layout), schema)


def write_and_read_back(
    engine: Engine, frame: DataFrame, path: str, rows: int, layout: FileLayout
) -> DataFrame:
    """Write a panel and return it as stored. Where storage can alter values, the two are compared."""
    engine.datasets.write_files(frame, path, rows, layout)
    stored = read_dataset(engine, path, frame.schema, layout)
    is_exact = layout.format in _EXACT_FORMATS and not layout.regroup
    if not is_exact and text_checksum(stored) != text_checksum(frame):
        raise DataError(
            f"Some values do not survive being written as {layout.format}"
            f"{' in partition folders' * bool(layout.partition_by)}, so nothing was published. "
            "Use --format parquet, and partition by columns that are never empty text."
        )
    return stored


def text_checksum(frame: DataFrame) -> tuple[int, int]:
    """Tell whether storage has altered any value, even a nested one. Engines may differ in it."""
    # A hash passes over nulls, so their places are hashed too.
    parts = [
        F.xxhash64(named(name).isNull(), named(name).cast("binary" if kind == "binary" else "string"))
        for name, kind in frame.dtypes
    ]
    row = F.xxhash64(*parts)
    count, total = one_row(frame, F.count("*"), F.sum(row.cast("decimal(20, 0)")))
    return count, int(total or 0)


def require_same(stored: DataFrame, meant: DataFrame, name: str) -> None:
    """A table may hold a column in a wider type, but with the same values."""
    if text_checksum(in_schema(stored, meant.schema)) != text_checksum(meant):
        raise DataError(
            f'The table "{name}" did not keep the rows as they were written: it lost some, or rounded or '
            "cut a value. Cast such columns in the input to types that the table can hold, and partition it "
            "by columns that are never empty text."
        )
