"""What the rest of the package may ask of an engine: to reach files, to move rows, and to run queries."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql.types import StructType

from truend_spark.engines.buckets import Buckets
from truend_spark.errors import DataError, require_few_columns
from truend_spark.runtime import arrow
from truend_spark.runtime.arrow import Scan
from truend_spark.settings import Spark
from truend_spark.storage import Listing, Storage
from truend_spark.storage.scratch import scratch_folder

_CELLS_PER_GROUP, _MOST_GROUP_ROWS = 8_000_000, 1_000_000
TABLE_FORMATS = ("delta", "iceberg")
TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
"""For CSV and JSON. Spark's own formats drop the microseconds."""

Announcer = Callable[[str], AbstractContextManager[object]]


@dataclass(frozen=True)
class FileLayout:
    """How a dataset is stored."""

    format: str = "parquet"
    options: tuple[tuple[str, str], ...] = ()
    partition_by: tuple[str, ...] = ()
    regroup: bool = False
    """Whether the rows must be shuffled first, for each partition to get few files."""


def rows_per_group(columns: int) -> int:
    """Return how many rows to hold in memory at once, so that a wider table takes no more of it."""
    return min(_CELLS_PER_GROUP // max(columns, 1), _MOST_GROUP_ROWS)


class _Part:
    def __init__(self, engine: "Engine") -> None:
        self.engine, self.spark = engine, engine.spark


class Files(_Part, ABC):
    """The places that an engine and this process can reach."""

    def scratch(self) -> Path:
        """Return a new, private folder on this machine."""
        return self.engine.held.enter_context(scratch_folder())

    @property
    @abstractmethod
    def is_one_machine(self) -> bool:
        """Whether the engine can read what this process writes to its own disk."""

    @abstractmethod
    def storage(self, path: str) -> Storage:
        """Return what lists, reads and renames the files at this path."""

    def can_list(self, path: str) -> bool:
        return True

    def shipped(self, name: str) -> list[str]:
        """Return the places where a file would be if it had been sent with `spark-submit --files`."""
        return []


class Datasets(_Part, ABC):
    """How an engine reads and writes rows."""

    def missing_jar(self, said: str) -> str | None:
        """If an error with this text comes from a jar that the engine lacks, say how to add it."""
        return None

    def require_format(self, kind: str) -> None:
        """Fail now if a jar for this format is missing."""
        return

    @abstractmethod
    def read_columnar(self, storage: Storage, listing: Listing, kind: str, options: dict[str, str]) -> Scan:
        """Read Parquet or ORC files, matching their columns by name."""

    @abstractmethod
    def write_files(self, frame: DataFrame, path: str, rows: int, layout: FileLayout) -> None:
        """Write a dataset to a new folder. `rows` is about how many there are."""

    @abstractmethod
    def read_written(self, path: str, schema: StructType | None, layout: FileLayout) -> DataFrame:
        """Read what `write_files` wrote, on either engine. Only Parquet can do without its `schema`."""

    @abstractmethod
    def read_table(
        self, folder: str, kind: str, options: dict[str, str], metadata: str | None = None
    ) -> DataFrame:
        """Read the Delta or Iceberg table in a folder. `metadata` is the Iceberg file that describes it."""

    def why_unwritable(self, folder: str, features: Collection[str]) -> str | None:
        """Say why it cannot commit to a table that lies in this folder and has these Delta features."""
        return None

    @abstractmethod
    def write_table(
        self, frame: DataFrame, folder: str, kind: str, partition_by: Sequence[str], mode: str = "error"
    ) -> None:
        """Make a Delta or Iceberg table, or with the mode "overwrite" replace its rows, in one commit."""

    @abstractmethod
    def local_path(self, path: str) -> str:
        """Spell the path of a file on this machine as the engine's reader takes it."""

    def read_parquet(self, paths: list[str], schema: pa.Schema) -> DataFrame:
        """Read Parquet files on this machine, or a folder whose name ends in a slash."""
        return self.spark.read.schema(arrow.spark_schema(schema)).parquet(*map(self.local_path, paths))

    def staged(self, tables: Iterable[pa.Table], schema: pa.Schema) -> DataFrame:
        """Hand the engine what PyArrow has read, through a scratch file. The types must be Spark's."""
        path, names = self.engine.files.scratch() / "rows.parquet", [f"c{at}" for at in range(len(schema))]
        positional = pa.schema(zip(names, schema.types, strict=True))
        # Compression and dictionaries would cost more than they save in a file that is soon gone.
        writer = pq.ParquetWriter(
            path, positional, compression="none", use_dictionary=False, write_statistics=False
        )
        with writer, ThreadPoolExecutor(1) as beside:
            # One table is written while the next is read.
            written = beside.submit(lambda: None)
            for table in tables:
                written.result()
                renamed = table.rename_columns(names)
                written = beside.submit(writer.write_table, renamed, rows_per_group(4 * len(names)))
            written.result()
        return self.read_parquet([str(path)], positional).toDF(*schema.names)

    def read_arrow(self, table: pa.Table, *, outlives_command: bool = False) -> Scan:
        """Hand the engine a table in memory. With `outlives_command`, it needs no scratch file."""
        if not len(table):
            raise DataError("The input has no rows. Check how it was made.")
        require_few_columns(table.num_columns)
        table = arrow.decode_table(table)
        schema, cut = arrow.plain_schema(table.schema), set[str]()
        plain = arrow.cast_to_schema(table, schema, cut)
        if self.engine.files.is_one_machine and not outlives_command:
            frame = self.staged([plain], schema)
        else:
            rows = list(zip(*(column.to_pylist() for column in plain.columns), strict=True))
            frame = self.spark.createDataFrame(rows, arrow.spark_schema(schema))
        return Scan(frame, tuple(cut), arrow.zones_of(table.schema))


class Engine(ABC):
    """Runs queries and kernels. Its caches and scratch files last until the `with` block ends."""

    name: ClassVar[str]
    """As --engine spells it."""
    libraries: ClassVar[tuple[str, ...]] = ()
    """Further packages whose versions belong in a manifest."""
    prefers_packed_rows: ClassVar[bool]
    """Whether a shuffle costs so much more by the row than by the value that packing rows pays."""
    parts: ClassVar[tuple[type[Files], type[Datasets]]]

    def __init__(self, spark: SparkSession, settings: Spark, announce: Announcer = nullcontext) -> None:
        self.spark, self.settings, self._announce = spark, settings, announce
        self.seconds: dict[str, float] = {}
        """The time that each step has taken."""
        self.held = ExitStack()
        """What is released when the block ends."""
        self.files, self.datasets = self.parts[0](self), self.parts[1](self)

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        # After a lost session there is nothing to release, and the first error is the one to show.
        with suppress(Exception):
            self.held.close()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Announce a step of a command, show it in Spark's UI, and time it for the manifest."""
        started, announce = time.monotonic(), self._announce
        self._announce = nullcontext  # A terminal shows one step at a time, so those within it are silent.
        try:
            with announce(name), self.running(f"truend: {name}"):
                yield
        finally:
            self._announce = announce
        self.seconds[name] = round(time.monotonic() - started, 3)

    @abstractmethod
    def running(self, description: str) -> AbstractContextManager[object]:
        """Wrap the queries of one step."""

    def check_workers(self) -> None:
        """Fail now, with a remedy, if the workers cannot run a kernel."""
        return

    @abstractmethod
    def keep(self, frame: DataFrame) -> DataFrame:
        """Cache a frame that is used more than once, where the settings and the platform allow it."""

    def freeze(self, frame: DataFrame) -> DataFrame:
        """Work a frame out once and for good, so that `rand()` in it gives the same at each use."""
        try:
            return frame.localCheckpoint()
        except (PySparkException, NotImplementedError):  # Some Connect servers have no checkpoints.
            return self.spark.createDataFrame(frame.collect(), frame.schema)

    def expect_columns(self, count: int) -> None:
        """Size batches for rows that are this wide, if the engine does not do that by itself."""
        return

    def per_account(self, table: DataFrame, accounts: int, id_bytes: int) -> DataFrame:
        """Prepare a table by account, with at most so many rows, for a join with the panel's rows."""
        return table

    def isolate_codegen(self, column: Column) -> Column:
        """Mark a long expression that can be null, such as one that parses text, for code of its own."""
        return column

    def in_parts(self, rows: DataFrame, parts: int, query: Callable[[DataFrame], DataFrame]) -> DataFrame:
        """Return `query(rows)`, which an engine may work out for a few parts of the rows at a time.

        The column `part` runs from 0 to `parts - 1`. No window or group of the query may span two parts.
        """
        return query(rows)

    def buckets(self, rows: DataFrame, size: int, *, keep: bool = False) -> Buckets:
        """Prepare at most `size` rows for kernels. `keep` says that more than one will read them."""
        return Buckets(self.keep(rows) if keep else rows, self.settings.bucket_rows)
