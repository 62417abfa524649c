"""Delta and Iceberg tables, read at one version for a whole run."""

import re
from contextlib import suppress
from itertools import dropwhile
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.findings import Kind
from truend_spark.runtime.expressions import named
from truend_spark.sources import Source
from truend_spark.storage import Storage, delta_log, iceberg

TIME_TRAVEL = {
    **dict.fromkeys(("versionasof", "snapshot-id"), str(2**62)),
    "timestampasof": "1971-01-01",
    "as-of-timestamp": "1",
    **dict.fromkeys(("branch", "tag"), "truend_no_such_name"),
}
"""The options that choose a version, each with a value that no table has."""
_UNCERTAIN = Kind("uncertain-snapshot", "Only its catalog knows the state of an Iceberg folder.", stops=True)
_SYNONYMS = ("versionAsOf", "snapshot-id")
_SAME_IN_SQL = r"boolean|int|long|float|double|date|string|binary|decimal\([0-9, ]+\)|timestamp(tz)?"
_IN_SQL = {"timestamp": "timestamp_ntz", "timestamptz": "timestamp"}


class EmptyTableError(DataError):
    """An Iceberg table has no snapshot yet."""


def read_versioned(engine: Engine, storage: Storage, path: str, kind: str, options: dict[str, str]) -> Source:
    """`path` is the table's folder, or for Iceberg one of its metadata files."""
    if chosen := {key: value for key, value in options.items() if key.lower() in TIME_TRAVEL}:
        return Source(engine.datasets.read_table(path, kind, options), snapshot=chosen)
    if kind == "iceberg":
        return _read_iceberg(engine, storage, path, options)
    version = delta_log.newest_version(storage, path)
    pin = {} if version is None else {"versionAsOf": str(version)}
    return Source(engine.datasets.read_table(path, kind, options | pin), snapshot={"version": version})


def describe_table(spark: SparkSession, table: str) -> dict[str, str]:
    """Return what the catalog says of a table, such as its Provider and Location. `table` is quoted."""
    # The lines about columns come first, so a column that is called Provider does not count.
    rows = [(row[0], row[1]) for row in spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect()]
    return dict(dropwhile(lambda row: not row[0].startswith("# Detailed"), rows))


def read_named(engine: Engine, table: str, kind: str, options: dict[str, str]) -> Source:
    """Read a catalog's table, at one version if that can be pinned. `table` is quoted."""
    spark = engine.spark
    for key in (key for key in options if key.lower() in TIME_TRAVEL):
        others = {other: value for other, value in options.items() if other != key}
        if (frame := _read_at_version(spark, table, others, key, options[key])) is None:
            raise SettingsError(
                f"The table {table} cannot be read with {key}={options[key]}: it has no such version, or "
                "its catalog ignores or refuses that option. Check it, or read a view of that version."
                + f"\n{delta_log.RETENTION}"
                * (kind == "delta")
            )
        # A branch moves on with each commit.
        return Source(frame, snapshot=None if key.lower() == "branch" else {key: options[key]})
    # A table with a row filter or a column mask, for one, hides its history.
    with suppress(TruEndError, PySparkException, Py4JJavaError, OSError):
        if source := _at_newest_version(engine, table, kind, options):
            return source
    return Source(spark.read.options(**options).table(table))


def _read_at_version(
    spark: SparkSession, table: str, options: dict[str, str], key: str, value: str
) -> DataFrame | None:
    """Read a table under an option for time travel, if that works and is heeded.

    Spark 3.5 ignores `versionAsOf` for an Iceberg table. So an option counts only if it fails for a version
    that cannot exist.
    """

    def at(name: str, version: str) -> DataFrame | None:
        with suppress(PySparkException, Py4JJavaError):
            frame = spark.read.options(**options, **{name: version}).table(table)
            frame.isEmpty()
            return frame
        return None

    for name in dict.fromkeys([key, *_SYNONYMS] if key.lower() in map(str.lower, _SYNONYMS) else [key]):
        if at(name, TIME_TRAVEL[name.lower()]) is None and (frame := at(name, value)) is not None:
            return frame
    return None


def _at_newest_version(engine: Engine, table: str, kind: str, options: dict[str, str]) -> Source | None:
    spark, snapshot, may_be_altered = engine.spark, dict[str, Any](), False
    if kind == "delta":
        snapshot["version"] = spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0]["version"]
    elif kind == "iceberg":
        log = spark.table(f"{table}.metadata_log_entries").orderBy(F.desc("timestamp")).limit(2).collect()
        snapshot = {"version": log[0].latest_snapshot_id, "metadata": log[0].file}
        # If the last commit wrote no rows, it may have changed the columns. Only the metadata file tells how.
        may_be_altered = len(log) > 1 and log[1].latest_snapshot_id == snapshot["version"]
    version = snapshot.get("version")
    if (
        version is None
        or (frame := _read_at_version(spark, table, options, "versionAsOf", str(version))) is None
    ):
        return None
    if may_be_altered:
        storage = engine.files.storage(snapshot["metadata"])
        metadata = iceberg.read_metadata(storage, storage.absolute(snapshot["metadata"]))
        frame = _in_current_schema(frame, metadata, _current_snapshot(metadata) or {})
    return Source(frame, snapshot=snapshot)


def _current_snapshot(metadata: dict[str, Any]) -> dict[str, Any] | None:
    snapshots = {each["snapshot-id"]: each for each in metadata.get("snapshots", ())}
    return snapshots.get(metadata.get("current-snapshot-id"))


def table_folder(path: str) -> str:
    return path.rsplit("/", 2)[0] if iceberg.is_metadata(path) else path


def _read_iceberg(engine: Engine, storage: Storage, path: str, options: dict[str, str]) -> Source:
    file, is_guess = (path, False) if iceberg.is_metadata(path) else iceberg.current_metadata(storage, path)
    metadata = iceberg.read_metadata(storage, file)
    if (snapshot := _current_snapshot(metadata)) is None:
        raise EmptyTableError(f'The table "{path}" has no rows. Check that it has been loaded.')
    pin = {"snapshot-id": str(snapshot["snapshot-id"])}
    frame = engine.datasets.read_table(table_folder(path), "iceberg", options | pin, file)
    frame = _in_current_schema(frame, metadata, snapshot)
    warning = (
        f'The table "{path}" belongs to a catalog. Its newest metadata was read, '
        f'"{file.rpartition("/")[2]}", '
        "but only the catalog knows whether that commit succeeded. To be sure, give the table's "
        "metadata_location as INPUT, or read table:NAME on Spark."
    )
    found = {"version": snapshot["snapshot-id"], "metadata": file}
    findings = (_UNCERTAIN(1, warning),) if is_guess else ()
    return Source(frame, snapshot=found, findings=findings)


def _in_current_schema(frame: DataFrame, metadata: dict[str, Any], snapshot: dict[str, Any]) -> DataFrame:
    """Apply the drops, renames and new columns since the snapshot, which is read with those of its day."""
    schemas = {each["schema-id"]: each["fields"] for each in metadata.get("schemas", ())}
    then, now = schemas.get(snapshot.get("schema-id")), schemas.get(metadata.get("current-schema-id"))
    if then is None or now is None or then == now:
        return frame
    earlier, columns = {field["id"]: field for field in then}, []
    for field in now:
        was, kind = earlier.get(field["id"]), field["type"]
        if was and was["type"] == kind:
            columns.append(named(was["name"]).alias(field["name"]))
        elif isinstance(kind, str) and re.fullmatch(_SAME_IN_SQL, kind) and "initial-default" not in field:
            value = named(was["name"]) if was else F.lit(None)
            columns.append(value.cast(_IN_SQL.get(kind, kind)).alias(field["name"]))
        else:
            raise DataError(
                f'Column "{field["name"]}" has changed since the table was last written, in a way that '
                "cannot be followed from its folder. Read it through its catalog, as table:NAME."
            )
    return frame.select(columns)
