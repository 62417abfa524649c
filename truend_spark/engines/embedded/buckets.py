"""Calling a pandas function on each bucket of a frame's rows, in bounded memory.

Sail's `applyInPandas` holds all groups in memory at once, and cannot spill them. So the rows go to scratch
files that are sorted by bucket, and each call reads its own bucket back.
"""

import os
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from truend_spark.engines.base import Work

_RUN_BYTES, BUCKETS_AT_ONCE = 2**24, 16


def through_files(rows: DataFrame, work: Work, schema: str, folder: Path) -> DataFrame:
    """The result is lazy, and reads the files in `folder`."""
    found = rows.mapInArrow(lambda batches: _spill(batches, folder), "bucket int").distinct().collect()
    filled, cores = sorted(row[0] for row in found), os.cpu_count() or 1
    # There are more files and more buckets as the rows grow, so each opening of the files serves several.
    size = min(-(-len(filled) // (4 * cores)), BUCKETS_AT_ONCE) or 1
    groups = [filled[at : at + size] for at in range(0, len(filled), size)]

    def on_buckets(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for at in (at for batch in batches for at in batch["id"]):
            yield from map(work, _gathered(folder, groups[at]))

    return rows.sparkSession.range(len(groups), numPartitions=cores).mapInPandas(on_buckets, schema)


def _spill(batches: Iterable[pa.RecordBatch], folder: Path) -> Iterator[pa.RecordBatch]:
    """Write the rows to files that are each sorted by bucket, and yield the buckets that occur."""
    for run in _runs(batches):
        buckets = run["bucket"].to_numpy()
        # NumPy sorts narrow numbers by radix.
        order = np.argsort(buckets.astype(np.min_scalar_type(buckets.max())), kind="stable")
        with pa.ipc.new_file(str(folder / uuid4().hex), run.schema) as file:
            file.write_table(run.take(order))
        yield pa.record_batch({"bucket": run["bucket"].unique()})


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


def _gathered(folder: Path, buckets: list[int]) -> Iterator[pd.DataFrame]:
    parts: list[list[pa.Table]] = [[] for _ in buckets]
    for path in folder.iterdir():
        with pa.memory_map(str(path)) as file:
            run = pa.ipc.open_file(file).read_all()
        edges = np.searchsorted(run["bucket"].to_numpy(), np.array([*buckets, buckets[-1] + 1], np.int32))
        rest = run.drop_columns("bucket")
        for part, (start, stop) in zip(parts, pairwise(edges), strict=True):
            part.append(rest[start:stop])
    for part in parts:
        yield pa.concat_tables(part).to_pandas(use_threads=False)
