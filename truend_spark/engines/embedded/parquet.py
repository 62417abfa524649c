"""Reading Parquet on the embedded engine, with the names and the types that Spark would give."""

import datetime as dt
import re
from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine, rows_per_group
from truend_spark.errors import SettingsError, require_few_columns
from truend_spark.runtime import arrow
from truend_spark.runtime.arrow import Scan
from truend_spark.runtime.expressions import named
from truend_spark.storage import NULL_PARTITION, Listing, Storage


def read(engine: Engine, listing: Listing, *, type_partitions: bool = True) -> Scan:
    """The engine reads the files itself if they are plain and alike. PyArrow reads all others for it."""
    schemas, is_plain, zones = [], True, dict[str, str]()
    for file in listing.files:
        with pq.ParquetFile(file.path) as opened:
            refuse_spark_only(file.path, spark_only(opened.metadata))
            require_few_columns(len(opened.schema_arrow))
            schemas.append(_schema(opened))
            is_plain &= _is_plain(opened)
            zones = arrow.zones_of(opened.schema_arrow) | zones
    partitions, names = listing.partition_values, arrow.spellings(each.names for each in schemas)
    merged = pa.unify_schemas(
        [pa.schema(f.with_name(names[f.name.lower()]) for f in each) for each in schemas]
    )
    stored = [field for field in merged if field.name.lower() not in map(str.lower, partitions)]
    schema, cut = pa.schema([*stored, *((name, pa.string()) for name in partitions)]), set[str]()

    is_plain &= len(stored) == len(merged) and all(set(each.names) <= set(merged.names) for each in schemas)
    frame = _read_directly(engine, listing, schema) if is_plain else None
    if frame is None:
        frame = engine.datasets.staged(_tables(listing, schema, cut), schema)
    for name, values in partitions.items():
        value = named(name)
        value = F.when(value != NULL_PARTITION, value) if NULL_PARTITION in values else value
        frame = frame.withColumn(name, value.cast(_partition_type(values)) if type_partitions else value)
    return Scan(frame, tuple(cut), zones)


def spark_only(footer: pq.FileMetaData) -> str | None:
    """What Spark noted in a file that it wrote, if no other reader heeds it."""
    notes = {key.removeprefix(b"org.apache.spark."): value for key, value in (footer.metadata or {}).items()}
    # In the old calendar 0001-01-01, a usual way to write "never", is stored as another day.
    if b"legacyDateTime" in notes or b"legacyINT96" in notes or notes.get(b"version", b"").startswith(b"2."):
        return "Parquet in Spark's old calendar"
    if re.search(rb'ype":"(interval|udt)', notes.get(b"sql.parquet.row.metadata", b"")):
        return "Parquet with intervals or vectors"
    return None


def first_spark_only(storage: Storage, folder: str) -> tuple[str, str | None]:
    """Return the first Parquet file below a folder that needs Spark, with what `spark_only` says of it."""
    for file in storage.files(folder):
        if file.path.endswith(".parquet") and "/_delta_log/" not in file.path:
            # A damaged file may be none of the table's. If it is, reading it will say so.
            with suppress(pa.ArrowInvalid), storage.open(file.path) as opened:
                if what := spark_only(pq.read_metadata(opened)):
                    return file.path, what
    return folder, None


def refuse_spark_only(path: str, what: str | None) -> None:
    if what:
        raise SettingsError(f'"{path}" is {what}, which needs Spark. Give --engine spark.')


def _schema(file: pq.ParquetFile) -> pa.Schema:
    """Spark's old kind of timestamp is an instant, though it names no zone."""
    old = [f"{column.path}." for column in file.schema if column.physical_type == "INT96"]
    return pa.schema(
        (field.name, arrow.plain_type(field.type, any(path.startswith(f"{field.name}.") for path in old)))
        for field in file.schema_arrow
    )


def _is_plain(file: pq.ParquetFile) -> bool:
    """The engine goes by the types that the writer noted, even where PyArrow does not."""
    noted = (file.metadata.metadata or {}).get(b"ARROW:schema")
    fields = [*file.schema_arrow, *(pa.ipc.read_schema(pa.py_buffer(b64decode(noted))) if noted else ())]
    return all(field.type in (arrow.plain_type(field.type), pa.large_string()) for field in fields)


def _read_directly(engine: Engine, listing: Listing, schema: pa.Schema) -> DataFrame | None:
    names = list(listing.partition_values)
    if not names:
        return engine.datasets.read_parquet([file.path for file in listing.files], schema)
    # It takes partitions only as a whole folder, which it lists anew for each pass. Links pin the files.
    folder = engine.files.scratch()
    try:
        for at, file in enumerate(listing.files):
            found = listing.partitions_of(file)
            parts = (f"{quote(n, '')}={quote(found.get(n, NULL_PARTITION), '')}" for n in names)
            link = folder.joinpath(*parts, f"{at}.parquet")
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file.path)
    except OSError:  # Windows lets few users make links.
        return None
    is_simple = all(quote(name, "") == name for name in names)
    return engine.datasets.read_parquet([f"{folder}/"], schema) if is_simple else None


def _tables(listing: Listing, schema: pa.Schema, cut: set[str]) -> Iterator[pa.Table]:
    for file in listing.files:
        with pq.ParquetFile(file.path, coerce_int96_timestamp_unit="us") as opened:
            # Where a file and its folder both have a column, the folder decides.
            own = [
                name
                for name in opened.schema_arrow.names
                if name.lower() not in map(str.lower, listing.partition_values)
            ]
            for batch in opened.iter_batches(rows_per_group(4 * len(schema))):
                yield arrow.cast_to_schema(
                    listing.with_partitions(file, pa.table(batch).select(own)), schema, cut
                )


def _partition_type(values: set[str]) -> str:
    known = values - {NULL_PARTITION}
    if known and all(re.fullmatch(r"0|-?[1-9]\d{0,17}", value) for value in known):
        return "int" if all(-(2**31) <= int(value) < 2**31 for value in known) else "long"
    try:
        are_dates = all(dt.date.fromisoformat(value).isoformat() == value for value in known)
        return "date" if known and are_dates else "string"
    except ValueError:
        return "string"
