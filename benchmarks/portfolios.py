"""Simulated portfolios on disk, made once and then reused."""

from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from truend_spark.simulate import simulate

SEED = 1
SEGMENTS = 20


def by_account(spark: SparkSession, folder: Path, accounts: int) -> Path:
    """Each account's rows together. `region` is there to segment by."""
    path = folder / f"{accounts}-by-account"
    if not (path / "_SUCCESS").exists():
        region = F.concat(F.lit("region "), F.col("account_id") % SEGMENTS)
        simulate(spark, accounts, SEED).withColumn("region", region).write.parquet(str(path), "overwrite")
    return path


def by_month(spark: SparkSession, folder: Path, accounts: int) -> Path:
    """A partition for each month's snapshot, as a warehouse stores them."""
    path = folder / f"{accounts}-by-month"
    if not (path / "_SUCCESS").exists():
        rows = spark.read.parquet(str(by_account(spark, folder, accounts)))
        rows.repartition("period").write.parquet(str(path), "overwrite", partitionBy="period")
    return path


LAYOUTS = {"by-account": by_account, "by-month": by_month}
