"""Running kernels on many buckets in bounded memory.

Sail's `applyInPandas` holds all groups in memory at once, and cannot spill them. So the rows go once to
scratch files that are sorted by bucket, and each call of each kernel reads its own buckets back.
"""

import os
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from truend_spark.engines.buckets import Buckets, Kernel

_RUN_BYTES, BUCKETS_AT_ONCE = 2**25, 16


class BucketFiles(Buckets):
    def __init__(self, rows: DataFrame, bucket_rows: int, size: int, folder: Path) -> None:
        super().__init__(rows, bucket_rows)
        self._folder, self._count = folder, self.count(size)
        files = self.numbered(rows, size).mapInArrow(lambda batches: _spill(batches, folder), "size long")
        self._size = sum(each.size for each in files.collect())

    def apply(
        self, kernel: Kernel, schema: str, size: int, only: str | None = None, unused: Collection[str] = ()
    ) -> DataFrame:
        folder, calls, cores = self._folder, self.count(min(size, self._size)), os.cpu_count() or 1
        # If few of the rows are wanted, one call gets several neighbouring buckets.
        edges = np.linspace(0, self._count, calls + 1).astype(np.int32)
        # There are more files and more calls as the rows grow, so each opening of the files serves several.
        step = min(-(-calls // (4 * cores)), BUCKETS_AT_ONCE)

        def on_buckets(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            for at in (at for batch in batches for at in batch["id"]):
                yield from map(kernel, _read_back(folder, edges[at : at + step + 1], only, unused))

        found = self.rows.sparkSession.range(0, calls, step, cores).mapInPandas(on_buckets, schema)
        return found.localCheckpoint()  # It may be used after the command, when the files are gone.


def _spill(batches: Iterable[pa.RecordBatch], folder: Path) -> Iterator[pa.RecordBatch]:
    """Write the rows to files that are each sorted by bucket, and yield the size of each."""
    for run in _runs(batches):
        buckets = run["bucket"].to_numpy()
        # NumPy sorts narrow numbers by radix.
        order = np.argsort(buckets.astype(np.min_scalar_type(buckets.max())), kind="stable")
        with pa.ipc.new_file(str(folder / uuid4().hex), run.schema) as file:
            file.write_table(run.take(order))
        yield pa.record_batch({"size": [len(run)]})


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= _RUN_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if size:
        yield pa.Table.from_batches(held)


def _read_back(
    folder: Path, edges: Iterable[int], only: str | None, unused: Collection[str]
) -> Iterator[pd.DataFrame]:
    """Yield the rows of the buckets between each two `edges`, if there are any."""
    parts: list[list[pa.Table]] = [[] for _ in pairwise(edges)]
    for path in folder.iterdir():
        with pa.memory_map(str(path)) as file:
            run = pa.ipc.open_file(file).read_all()
        places = np.searchsorted(run["bucket"].to_numpy(), np.asarray(edges))
        for part, (start, stop) in zip(parts, pairwise(places), strict=True):
            part.append(run[start:stop])
    for rows in map(pa.concat_tables, filter(None, parts)):
        used = rows.select([name for name in rows.column_names if name not in (*unused, "bucket")])
        if len(used := used.filter(rows[only]) if only else used):
            yield used.to_pandas(use_threads=False)
