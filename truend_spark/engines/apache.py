"""Apache Spark: a session with its own JVM, or a client of a Spark Connect server."""

import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import ClassVar

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, DataFrameWriter
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from truend_spark.engines import columnar
from truend_spark.engines.base import TIME_FORMATS, Datasets, Engine, FileLayout, Files
from truend_spark.errors import SettingsError
from truend_spark.runtime import jars, preflight
from truend_spark.runtime.arrow import Scan
from truend_spark.runtime.conf import defaults, setting, size_in_bytes
from truend_spark.runtime.expressions import identifier, named
from truend_spark.runtime.failures import root_cause
from truend_spark.secrets import with_secrets
from truend_spark.storage import Listing, LocalStorage, Storage, is_local, is_volume, literal_path, spark_path
from truend_spark.storage.hadoop import default_scheme, hadoop_storage, hadoop_version

ROWS_PER_FILE = 1_000_000
# A broadcast table stands in the driver's heap several times while it is built and sent.
_BROADCAST_HEAP_SHARE = 1 / 8
_BROADCAST_HEAP_CAP = 8 * 2**30
_BYTES_PER_FIELD = 32
_DESCRIPTION = "spark.job.description"
# Spark 4 would cache even a few rows in all 200 shuffle partitions, and start 200 tasks at each use.
_FEW_CACHED_PARTITIONS = {"spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true"}
# A task that keeps its input's partitions meets few of them, so it need not sort its rows first.
_UNSORTED = {"spark.sql.maxConcurrentOutputFileWriters": "32"}
# Spark's own CSV escapes with a backslash and trims spaces.
_CSV = {"header": "true", "escape": '"', "lineSep": "\n", "ignoreLeadingWhiteSpace": "false"}
_CSV |= {"ignoreTrailingWhiteSpace": "false"} | TIME_FORMATS
_WRITING = {"csv": _CSV, "json": TIME_FORMATS}
# An empty field reads as the null marker, whatever that is. With one that no text equals, "" stays "".
_READING = {"csv": _CSV | {"multiLine": "true", "nullValue": "\ufffe\uffff"}, "json": TIME_FORMATS}
_WHOLE_TABLE = {"partitionOverwriteMode": "static", "overwrite-mode": "static"}


class _Files(Files):
    @property
    def is_one_machine(self) -> bool:
        return bool(re.fullmatch(r"local(\[.*\])?", setting(self.spark, "spark.master") or ""))

    def storage(self, path: str) -> Storage:
        """A path without a scheme means what it means to Spark: HDFS, on a cluster whose default that is."""
        # Databricks mounts its volumes on the driver, and does not support Hadoop's API for them.
        is_here = path.startswith("file:") or is_volume(path)
        is_here = is_here or (is_local(path) and default_scheme(self.spark) == "file")
        return LocalStorage() if is_here else hadoop_storage(self.spark, path)

    def shipped(self, name: str) -> list[str]:
        from pyspark import SparkFiles  # A bare Connect client lacks it.

        return [] if os.path.dirname(name) else [SparkFiles.get(name)]


class _ClientFiles(Files):
    @property
    def is_one_machine(self) -> bool:
        return False

    def storage(self, path: str) -> Storage:
        if not self.can_list(path):
            raise SettingsError(
                f'Spark Connect has no way to list or rename files at "{path}". Use a folder that is mounted '
                "on both sides (such as /Volumes/...), read a table:NAME, or run through spark-submit."
            )
        return LocalStorage()

    def can_list(self, path: str) -> bool:
        return is_local(path)


class _Datasets(Datasets):
    def missing_jar(self, said: str) -> str | None:
        # After most other errors Spark is not asked anything, since it may be gone.
        if not jars.is_missing(said):
            return None
        hadoop = "HADOOP_VERSION" if isinstance(self.engine, SparkConnect) else hadoop_version(self.spark)
        return jars.remedy(said, self.spark.version, hadoop)

    def require_format(self, kind: str) -> None:
        try:
            _ = self.spark.read.load(f"file:/truend-{uuid.uuid4().hex}/absent", kind).schema
        except (PySparkException, Py4JJavaError) as error:
            if self.missing_jar(str(error)):
                raise

    def local_path(self, path: str) -> str:
        return literal_path(path)

    def read_arrow(self, table: pa.Table, *, outlives_command: bool = False) -> Scan:
        """Spark has no type for a time of day, so it gets such a column as text."""
        columns = [each.cast(pa.string()) if pa.types.is_time(each.type) else each for each in table.columns]
        return super().read_arrow(pa.table(columns, table.column_names), outlives_command=outlives_command)

    def read_columnar(self, storage: Storage, listing: Listing, kind: str, options: dict[str, str]) -> Scan:
        return columnar.read(self.spark, storage, listing, kind, options)

    def write_files(self, frame: DataFrame, path: str, rows: int, layout: FileLayout) -> None:
        files = -(-max(rows, 1) // ROWS_PER_FILE)
        partitions = map(named, layout.partition_by)
        frame = frame.repartition(*partitions) if layout.regroup else frame.coalesce(files)
        options = {"maxRecordsPerFile": str(8 * ROWS_PER_FILE)} | _WRITING.get(layout.format, {})
        writer = frame.write.options(**options | with_secrets(dict(layout.options)))
        try:
            with defaults(self.spark, {} if layout.regroup else _UNSORTED):
                self._save(writer, path, layout.format, "error", layout.partition_by)
        except (PySparkException, Py4JJavaError) as error:
            if not isinstance(error, AnalysisException) and "DATA_SOURCE_NOT_FOUND" not in str(error):
                raise
            raise SettingsError(
                f"Cannot write the rows as {layout.format}: {root_cause(error)}.\n"
                "Check --format and --partition-by."
            ) from error

    def read_written(self, path: str, schema: StructType | None, layout: FileLayout) -> DataFrame:
        options = {"mode": "FAILFAST"} | _READING.get(layout.format, {}) | with_secrets(dict(layout.options))
        # Other formats may know their schema, and refuse to be given one.
        given = schema if layout.format in ("parquet", "orc", *_READING) else None
        return self.spark.read.load(literal_path(path), layout.format, given, **options)

    def read_table(
        self, folder: str, kind: str, options: dict[str, str], metadata: str | None = None
    ) -> DataFrame:
        # Newer Iceberg takes only Spark's own name for this option, and older ones take both.
        options = {"versionAsOf" if key == "snapshot-id" else key: value for key, value in options.items()}
        return self.spark.read.load(spark_path(metadata or folder), kind, None, **options)

    def write_table(
        self, frame: DataFrame, folder: str, kind: str, partition_by: Sequence[str], mode: str = "error"
    ) -> None:
        self._save(frame.write.options(**_WHOLE_TABLE), folder, kind, mode, partition_by)

    def _save(
        self, writer: DataFrameWriter, path: str, kind: str, mode: str, partition_by: Sequence[str]
    ) -> None:
        if kind != "iceberg" or mode == "overwrite":
            writer.save(spark_path(path), kind, mode, list(partition_by) or None)
            return
        # To make a table at a path, Iceberg would ask Hive. A catalog for the folder above needs no server.
        (above, _, name), catalog = spark_path(path).rpartition("/"), f"truend_{uuid.uuid4().hex[:8]}"
        settings = {"": "org.apache.iceberg.spark.SparkCatalog", ".type": "hadoop", ".warehouse": above}
        settings = {f"spark.sql.catalog.{catalog}{key}": value for key, value in settings.items()}
        with defaults(self.spark, settings, "to write Iceberg to a folder. Give another --format"):
            writer.saveAsTable(f"{catalog}.{identifier(name)}", kind, mode, list(partition_by) or None)


class ApacheSpark(Engine):
    name = "spark"
    prefers_packed_rows = True
    parts: ClassVar[tuple[type[Files], type[Datasets]]] = _Files, _Datasets

    @contextmanager
    def running(self, description: str) -> Iterator[None]:
        context = self.spark.sparkContext
        earlier = context.getLocalProperty(_DESCRIPTION)
        context.setJobDescription(description)
        try:
            yield
        finally:
            context.setLocalProperty(_DESCRIPTION, earlier)  # type: ignore[arg-type]

    def check_workers(self) -> None:
        with self.step("checking the workers"):
            preflight.try_workers(self.spark)

    def keep(self, frame: DataFrame) -> DataFrame:
        if self.settings.cache:
            # Serverless platforms refuse to cache. The frame is then worked out again at each use.
            with suppress(PySparkException), defaults(self.spark, _FEW_CACHED_PARTITIONS):
                self.held.callback(frame.persist().unpersist)
        return frame

    def per_account(self, table: DataFrame, accounts: int, id_bytes: int) -> DataFrame:
        """Broadcast it if it is sure to fit in memory."""
        limit = self.settings.broadcast_accounts
        if limit is None:
            heap = min(self._heap_bytes(), _BROADCAST_HEAP_CAP)
            limit = int(heap * _BROADCAST_HEAP_SHARE) // (id_bytes + _BYTES_PER_FIELD * len(table.columns))
        # Spark's own estimate of a filtered aggregate can be far too low, so the other case is hinted too.
        return table.hint("broadcast" if accounts <= limit or table.count() <= limit else "merge")

    def _heap_bytes(self) -> int:
        local = (setting(self.spark, "spark.master") or "").startswith("local")
        roles = ("driver",) if local else ("driver", "executor")
        return min(size_in_bytes(setting(self.spark, f"spark.{role}.memory") or "1g") for role in roles)

    def isolate_codegen(self, column: Column) -> Column:
        """Spark makes one Java method of a stage, and the JVM compiles a method only up to 8,000 bytes.

        A longer one is interpreted, and takes five times as long. Spark cannot generate code for `zip_with`,
        so it leaves a projection that has one out of the stage, and splits it into methods that fit.
        """
        return F.coalesce(column, F.get(F.zip_with(F.array(), F.array(), lambda nothing, _: nothing), 0))


class SparkConnect(ApacheSpark):
    """Spark on a server, whose JVM and disks are out of this process's reach."""

    parts = _ClientFiles, _Datasets

    @contextmanager
    def running(self, description: str) -> Iterator[None]:
        with defaults(self.spark, {_DESCRIPTION: description}):
            yield
