"""Delta and Iceberg tables on the embedded engine."""

from collections.abc import Sequence
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql.types import TimestampType

from truend_spark.runtime.engines.base import Engine
from truend_spark.runtime.expressions import named, with_columns
from truend_spark.runtime.storage import is_local

_ZONE = "spark.sql.session.timeZone"


def read(engine: Engine, folder: str, kind: str, options: dict[str, str]) -> DataFrame:
    return _in_session_zone(engine.spark.read.load(_url(folder), kind, None, **options))


def write(
    engine: Engine, frame: DataFrame, folder: str, kind: str, partition_by: Sequence[str], mode: str
) -> None:
    conf = engine.spark.conf
    zone = conf.get(_ZONE) or "UTC"
    conf.set(_ZONE, "UTC")  # Iceberg takes instants under no other name.
    try:
        _in_session_zone(frame).write.save(_url(folder), kind, mode, list(partition_by) or None)
    finally:
        conf.set(_ZONE, zone)


def _url(folder: str) -> str:
    return f"{Path(folder).as_uri() if is_local(folder) else folder}/"


def _in_session_zone(frame: DataFrame) -> DataFrame:
    """In Sail an instant keeps the zone that it came with. In Spark it has the session's."""
    instants = [field.name for field in frame.schema if isinstance(field.dataType, TimestampType)]
    return with_columns(frame, {name: named(name).cast("timestamp") for name in instants})
