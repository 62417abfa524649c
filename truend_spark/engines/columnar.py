"""Reading Parquet and ORC on Apache Spark, without the changes that Spark's defaults would make."""

import re
from itertools import compress

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import LongType, StringType, StructField, StructType

from truend_spark.errors import require_few_columns
from truend_spark.runtime.arrow import Scan, is_period, zones_of
from truend_spark.runtime.expressions import identifier, named, one_row, with_columns
from truend_spark.storage import Listing, Storage, literal_path, spark_path

# Whole numbers and dates as Spark would write them again. Anything else (007, 1.10, 2e5) stays text.
_SAFE_TO_INFER = re.compile(r"0|-?[1-9]\d{0,17}|\d{4}-\d\d-\d\d|__HIVE_DEFAULT_PARTITION__")


def read(spark: SparkSession, storage: Storage, listing: Listing, kind: str, options: dict[str, str]) -> Scan:
    partitions = listing.partition_values
    if kind == "parquet":
        require_few_columns(len(_first_fields(storage, listing, 1)))
    # Without merging, a column that the first file lacks would be dropped.
    base = {"basePath": spark_path(listing.base)} if partitions else {}
    options = {"mergeSchema": "true"} | base | options
    paths = [literal_path(file.path) for file in listing.files]
    frame = spark.read.load(paths, kind, None, **options)
    as_text = {name for name, values in partitions.items() if not all(map(_SAFE_TO_INFER.fullmatch, values))}
    if as_text:
        fields = [StructField(f.name, StringType()) if f.name in as_text else f for f in frame.schema]
        frame = spark.read.load(paths, kind, StructType(fields), **options)
    count = len(frame.columns) - len(partitions)
    stored = _first_fields(storage, listing, count) if kind == "parquet" else []
    return Scan(*_with_timestamps(_with_periods(frame, stored), stored), zones_of(stored))


def _first_fields(storage: Storage, listing: Listing, count: int) -> list[pa.Field]:
    """Each column as the first file that has it stores it."""
    fields: dict[str, pa.Field] = {}
    for file in listing.files:
        with storage.open(file.path) as opened:
            fields = {field.name.lower(): field for field in pq.read_schema(opened)} | fields
        if len(fields) >= count:
            break
    return list(fields.values())


def _with_periods(frame: DataFrame, stored: list[pa.Field]) -> DataFrame:
    """Turn pandas's periods, which Spark reads as their numbers since 1970, into their last days."""
    days = {}
    for field in (field for field in stored if is_period(field.type)):
        zero, one = (pd.Period(ordinal=n, freq=field.type.freq).end_time.date() for n in (0, 1))
        number, months = named(field.name).cast("int"), round((one - zero).days / 30)
        later = F.last_day(F.add_months(F.lit(zero), number * months))
        days[field.name] = later if months else F.date_add(F.lit(zero), number)
    return with_columns(frame, days)


def _with_timestamps(frame: DataFrame, stored: list[pa.Field]) -> tuple[DataFrame, tuple[str, ...]]:
    """Turn nanosecond timestamps, which Spark reads as numbers, into Spark's microsecond ones."""
    longs = {field.name for field in frame.schema if isinstance(field.dataType, LongType)}
    fields = [field for field in stored if field.name in longs and pa.types.is_timestamp(field.type)]
    if not fields:
        return frame, ()
    timestamps, remainders = {}, []
    for field in fields:
        nanos = identifier(field.name)
        # Rounding down keeps 23:59:59.999999999 in its month.
        micros = f"(({nanos} - pmod({nanos}, 1000)) DIV 1000)"
        naive = f"TIMESTAMP_NTZ'1970-01-01 00:00:00' + INTERVAL '0.000001' SECOND * {micros}"
        timestamps[field.name] = F.expr(f"timestamp_micros({micros})" if field.type.tz else naive)
        remainders.append(F.expr(f"max(pmod({nanos}, 1000))"))
    return frame.withColumns(timestamps), tuple(compress(timestamps, one_row(frame, *remainders)))
