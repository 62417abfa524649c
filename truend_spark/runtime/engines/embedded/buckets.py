"""Calling a pandas function on each bucket of a frame's rows, in bounded memory.

Sail's `applyInPandas` holds all groups in memory at once, and cannot spill them. So the rows go to scratch
files that are sorted by bucket, and each call reads its own bucket back.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from truend_spark.runtime.engines.base import Work

_RUN_ROWS = 500_000


def through_files(rows: DataFrame, work: Work, schema: str, folder: Path) -> DataFrame:
    """The result is lazy, and reads the files in `folder`."""
    filled = rows.mapInArrow(lambda batches: _spill(batches, folder), "bucket int").distinct().collect()

    def on_buckets(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for at in (at for batch in batches for at in batch["id"]):
            yield work(_gathered(folder, filled[at][0]))

    return rows.sparkSession.range(len(filled), numPartitions=os.cpu_count()).mapInPandas(on_buckets, schema)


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
        size += len(batch)
        if size >= _RUN_ROWS:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if size:
        yield pa.Table.from_batches(held)


def _gathered(folder: Path, bucket: int) -> pd.DataFrame:
    parts = []
    for path in folder.iterdir():
        with pa.memory_map(str(path)) as file:
            run = pa.ipc.open_file(file).read_all()
        start, stop = np.searchsorted(run["bucket"].to_numpy(), np.array([bucket, bucket + 1], np.int32))
        parts.append(run[start:stop].drop_columns("bucket"))
    frame: pd.DataFrame = pa.concat_tables(parts).to_pandas(use_threads=False)
    return frame
