"""Datasets on the embedded engine, in the files and folders that Spark would write."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.engines.base import TIME_FORMATS, Engine, rows_per_group
from truend_spark.engines.embedded import parquet
from truend_spark.errors import SettingsError
from truend_spark.runtime import arrow
from truend_spark.runtime.expressions import named, with_columns
from truend_spark.storage import NULL_PARTITION, Listing, LocalStorage

_ESCAPED_BY_SPARK = re.compile(r"""[\x01-\x1f"#%'*/:=?\\\x7f{\[\]^]""")


def write(frame: DataFrame, path: str, kind: str, partition_by: Sequence[str]) -> None:
    fields = [field for field in frame.schema if field.name not in partition_by]
    if kind not in ("parquet", "csv") or not fields:
        raise SettingsError(
            f"Cannot write the rows as {kind} in these partitions.\nCheck --format and --partition-by."
        )
    # The engine would write a null partition as a zero or a day in 1970.
    texts = {name: named(name).cast("string") for name in partition_by}
    filled = {name: F.when(text != "", text).otherwise(NULL_PARTITION) for name, text in texts.items()}
    frame = with_columns(frame, filled)
    if kind == "csv":
        # Its own CSV does not tell empty text from null, so it writes whole lines, which are unpacked below.
        line = F.concat_ws(",", *map(_csv_field, fields))
        frame = frame.select(line.alias("_truend_line"), *map(named, partition_by))
    writer = frame.write.option("max_row_group_size", rows_per_group(len(fields)))
    writer.parquet(f"{Path(path).as_uri()}/", partitionBy=list(partition_by) or None)

    folder = Path(path)
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        pq.write_table(frame.drop(*partition_by).limit(0).toArrow(), folder / "empty")
    for parent, folders, files in os.walk(folder, topdown=False):
        for at, name in enumerate(sorted(files)):
            file, target = Path(parent, name), Path(parent, f"part-{at:05}.{kind}")
            if kind == "parquet":
                file.rename(target)
            else:
                _unpack_lines(file, target, [field.name for field in fields])
        for name in folders:
            as_spark = "=".join(_escape_as_spark(unquote(part)) for part in name.split("=", 1))
            Path(parent, name).rename(Path(parent, as_spark))
    (folder / "_SUCCESS").touch()


def read(engine: Engine, path: str, schema: T.StructType | None, kind: str) -> DataFrame:
    files = tuple(file for file in LocalStorage().files(path) if file.path.endswith(f".{kind}") and file.size)
    listing = Listing(path, (path,), files)
    if schema is None or (kind == "parquet" and files):
        return parquet.read(engine, listing, type_partitions=False).frame
    texts = pa.schema((name, pa.string()) for name in schema.names)
    return engine.datasets.staged(_csv_tables(listing, texts), texts)


def _escape_as_spark(text: str) -> str:
    return _ESCAPED_BY_SPARK.sub(lambda match: f"%{ord(match[0]):02X}", text)


def _csv_field(field: T.StructField) -> Column:
    value, kind = named(field.name), field.dataType
    if not isinstance(kind, T.AtomicType | T.NullType) or isinstance(kind, T.BinaryType):
        raise SettingsError(
            f'Column "{field.name}" is of type {kind.simpleString()}, which CSV cannot hold. Check --format.'
        )
    if isinstance(kind, T.TimestampType | T.TimestampNTZType):
        option = "timestampFormat" if isinstance(kind, T.TimestampType) else "timestampNTZFormat"
        value = F.date_format(value, TIME_FORMATS[option])
    text = value.cast("string")
    if isinstance(kind, T.StringType):
        in_quotes = F.concat(F.lit('"'), F.regexp_replace(text, '"', '""'), F.lit('"'))
        text = F.when(text.rlike('^\\z|[",\r\n]'), in_quotes).otherwise(text)
    return F.coalesce(text, F.lit(""))


def _unpack_lines(file: Path, target: Path, names: list[str]) -> None:
    with target.open("w", encoding="utf-8", newline="") as out, pq.ParquetFile(file) as lines:
        csv.writer(out, lineterminator="\n").writerow(names)
        for batch in lines.iter_batches():
            out.writelines(f"{line}\n" for line in batch[0].to_pylist())
    file.unlink()


def _csv_tables(listing: Listing, texts: pa.Schema) -> Iterator[pa.Table]:
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
    converting = pyarrow.csv.ConvertOptions(
        column_types=texts, null_values=[""], strings_can_be_null=True, quoted_strings_can_be_null=False
    )
    for file in listing.files:
        for batch in pyarrow.csv.open_csv(file.path, None, parsing, converting):
            yield arrow.cast_to_schema(listing.with_partitions(file, pa.table(batch)), texts, set())
