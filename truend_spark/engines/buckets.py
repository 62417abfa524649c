"""Rows in buckets of whole accounts, on which NumPy kernels run through `applyInPandas`."""

import pickle
from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd
from pyspark import cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import truend_spark

Kernel = Callable[[pd.DataFrame], pd.DataFrame]


def by_value(work: Callable[..., object]) -> bytes:
    """Pickle a function with all the code of ours that it uses, so that executors need not have that."""
    cloudpickle.register_pickle_by_value(truend_spark)  # type: ignore[no-untyped-call]
    try:
        return bytes(cloudpickle.dumps(work))  # type: ignore[no-untyped-call]
    finally:
        cloudpickle.unregister_pickle_by_value(truend_spark)  # type: ignore[no-untyped-call]


@dataclass
class Buckets:
    rows: DataFrame
    bucket_rows: int
    """About how many rows one call of a kernel is to get."""
    pack: Callable[[Kernel], bytes] = by_value

    def apply(
        self, kernel: Kernel, schema: str, size: int, only: str | None = None, unused: Collection[str] = ()
    ) -> DataFrame:
        """Run a kernel on all rows, or `only` on those where this column is true. `size` bounds their number.

        The kernel does not get the `unused` columns.
        """
        code = self.pack(kernel)

        def on_bucket(rows: pd.DataFrame) -> pd.DataFrame:
            found: pd.DataFrame = pickle.loads(code)(rows)
            return found

        rows = self.numbered(self.rows.where(only) if only else self.rows, size).drop(*unused)
        return rows.groupBy("bucket").applyInPandas(on_bucket, schema)

    def count(self, size: int) -> int:
        """Return the number of buckets that so many rows need."""
        return max(-(-size // self.bucket_rows), 1)

    def numbered(self, rows: DataFrame, size: int) -> DataFrame:
        return rows.withColumn("bucket", F.pmod(F.xxhash64("account"), F.lit(self.count(size))).cast("int"))
