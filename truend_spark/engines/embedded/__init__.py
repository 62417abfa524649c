"""The embedded engine: Sail, a Spark Connect server inside this process, which needs no Java."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path

from pyspark.cloudpickle import dumps
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from truend_spark.engines.base import TABLE_FORMATS, Datasets, Engine, FileLayout, Files
from truend_spark.engines.buckets import Buckets
from truend_spark.engines.embedded import files, parquet, port_guard, server, tables
from truend_spark.engines.embedded.buckets import BUCKETS_AT_ONCE, BucketFiles
from truend_spark.errors import quoted
from truend_spark.runtime.arrow import Scan
from truend_spark.storage import Listing, Storage
from truend_spark.storage.s3 import S3Storage, is_s3, storage_at

_CELLS_PER_BATCH, _PARTS_AT_ONCE = 800_000, 8
_WRITABLE_FEATURES = {
    *("appendOnly", "invariants", "checkConstraints", "changeDataFeed", "generatedColumns", "columnMapping"),
    *("timestampNtz", "deletionVectors", "v2Checkpoint", "inCommitTimestamp", "typeWidening", "variantType"),
    *("vacuumProtocolCheck", "domainMetadata"),
}


class _Files(Files):
    @property
    def is_one_machine(self) -> bool:
        return True

    def storage(self, path: str) -> Storage:
        return storage_at(path)


class _Datasets(Datasets):
    def local_path(self, path: str) -> str:
        return Path(path).as_uri() + ("/" if path.endswith("/") else "")

    def read_columnar(self, storage: Storage, listing: Listing, kind: str, options: dict[str, str]) -> Scan:
        return parquet.read(self.engine, listing)

    def write_files(self, frame: DataFrame, path: str, rows: int, layout: FileLayout) -> None:
        self.engine.expect_columns(len(frame.columns))
        if layout.format in TABLE_FORMATS:
            self.write_table(frame, path, layout.format, layout.partition_by)
        else:
            files.write(frame, path, layout.format, layout.partition_by)

    def read_written(self, path: str, schema: StructType | None, layout: FileLayout) -> DataFrame:
        return files.read(self.engine, path, schema, layout.format)

    def read_table(
        self, folder: str, kind: str, options: dict[str, str], metadata: str | None = None
    ) -> DataFrame:
        self._reach(folder)
        parquet.refuse_spark_only(*parquet.first_spark_only(storage_at(folder), folder))
        return tables.read(self.engine, folder, kind, options, metadata)

    def why_unwritable(self, folder: str, features: Collection[str]) -> str | None:
        if is_s3(folder) and not tables.is_plain(folder):
            return (
                "has a space or an unusual character in its path, which the embedded engine cannot "
                "write to S3"
            )
        unknown = sorted(set(features) - _WRITABLE_FEATURES)
        return f"uses {quoted(unknown)}, which takes --engine spark" if unknown else None

    def _reach(self, folder: str) -> None:
        """Sail has an S3 client of its own, which knows nothing of the endpoint in a profile."""
        if is_s3(folder):
            self.engine.held.enter_context(server.environment(S3Storage().variables()))

    def write_table(
        self, frame: DataFrame, folder: str, kind: str, partition_by: Sequence[str], mode: str = "error"
    ) -> None:
        self._reach(folder)
        tables.write(self.engine, frame, folder, kind, partition_by, mode)


class Embedded(Engine):
    name = "embedded"
    libraries = ("pysail",)
    prefers_packed_rows = False
    parts = _Files, _Datasets
    _batch_rows = server.BATCH_ROWS

    @contextmanager
    def running(self, description: str) -> Iterator[None]:
        yield
        port_guard.require_alone(server.port_of(self.spark))

    def expect_columns(self, count: int) -> None:
        if (rows := min(max(_CELLS_PER_BATCH // count, 128), server.BATCH_ROWS)) < self._batch_rows:
            self.held.callback(self.spark.sql, f"SET datafusion.execution.batch_size = {self._batch_rows}")
            self.spark.sql(f"SET datafusion.execution.batch_size = {rows}")
            self._batch_rows = rows

    def keep(self, frame: DataFrame) -> DataFrame:
        """Sail ignores `persist`. A checkpoint writes scratch files, which last as long as the session."""
        return frame.localCheckpoint() if self.settings.cache else frame

    def in_parts(self, rows: DataFrame, parts: int, query: Callable[[DataFrame], DataFrame]) -> DataFrame:
        """Sail holds all rows of a query's windows in memory, so it gets a few parts at a time."""
        if parts <= _PARTS_AT_ONCE:
            return query(rows)
        starts = range(0, parts, _PARTS_AT_ONCE)
        turns = (rows.where(F.col("part").between(at, at + _PARTS_AT_ONCE - 1)) for at in starts)
        return reduce(lambda done, more: done.union(more), (query(each).localCheckpoint() for each in turns))

    def buckets(self, rows: DataFrame, size: int, *, keep: bool = False) -> Buckets:
        """Sail holds all groups in memory at once, so more than a few go through scratch files."""
        if size <= BUCKETS_AT_ONCE * self.settings.bucket_rows:
            # Its workers are threads of this process, which has our code.
            return Buckets(self.keep(rows) if keep else rows, self.settings.bucket_rows, dumps)
        return BucketFiles(rows, self.settings.bucket_rows, size, self.files.scratch())
