"""Seeded loan portfolios with planted TZB tails, whose true ends are known."""

import pickle
from collections.abc import Iterable, Iterator
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from truend_spark.engines.buckets import by_value
from truend_spark.simulate import classic, portfolios

FIRST_MONTH_END = "2007-01-31"

TRUTH = "_ends.csv"
"""The true ends, in the panel's folder, under a name that readers pass over."""

_BLOCKS_PER_TASK, _EXAMPLE_ACCOUNTS = 20, 1_000
_SCHEMA = (
    "account_id long, month int, age int, product string, principal double, balance double, rate double, "
    "receipt double, arrears int, in_default int, write_off int, settlement int, true_end int"
)


def simulate(
    spark: SparkSession,
    accounts: int,
    seed: int,
    portfolio: str = "mortgages",
    inflation: float = 0.0,
    partitions: int | None = None,
) -> DataFrame:
    """A row per account and month. `true_end` is the last real period; it is null for open accounts.

    Accounts are drawn in fixed blocks, each from its own random stream, so the portfolio depends on the seed
    and not on how Spark spreads the blocks.
    """
    size, products = classic.BLOCK_ACCOUNTS, classic.PORTFOLIOS.get(portfolio)
    if products:
        code = by_value(partial(classic.draw_block, seed, products=products, inflation=inflation))
    else:
        code = by_value(partial(portfolios.draw_block, seed, kind=portfolio, inflation=inflation, size=size))

    def draw(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for block in (int(block) for batch in batches for block in batch["id"]):
            rows = pickle.loads(code)(block)
            yield rows[rows["account_id"] <= accounts]

    blocks = -(-accounts // size)
    tasks = partitions or max(min(blocks, 2), blocks // _BLOCKS_PER_TASK)
    schema = _SCHEMA if products else f"{_SCHEMA}, drawing double"
    rows = spark.range(blocks, numPartitions=tasks).mapInPandas(draw, schema)
    first = F.to_date(F.lit(FIRST_MONTH_END))
    dates = {name: F.last_day(F.add_months(first, F.col(name))) for name in ("month", "true_end")}
    return rows.withColumns(dates).withColumnRenamed("month", "period")


def true_ends(panel: DataFrame) -> DataFrame:
    """Return the lines of an ends file for the closed accounts of a simulated panel.

    Where the panel lacks the true end's row, the end is the last row before it, or else the account's first.
    """
    period = F.col("period")
    end = F.coalesce(F.max(F.when(period <= F.col("true_end"), period)), F.min(period))
    closed = panel.where(F.col("true_end").isNotNull()).groupBy(F.col("account_id").alias("account"))
    return closed.agg(F.substring(end.cast("string"), 1, 7).alias("true_end")).orderBy("account")


def example_panel() -> pd.DataFrame:
    """Return 1,000 simulated mortgages, with a row for each account and month. It needs no Spark session.

    Many end in rows that should not be there. `true_end` says where each closed account really ended.
    """
    rows = classic.draw_block(1, 0, classic.PORTFOLIOS["mortgages"], 0.0)
    rows = rows[rows["account_id"] <= _EXAMPLE_ACCOUNTS].reset_index(drop=True)
    month_ends = pd.Series(pd.date_range(FIRST_MONTH_END, periods=classic.MONTHS, freq="ME"))
    dates = {name: rows[name].map(month_ends) for name in ("month", "true_end")}
    return rows.assign(**dates).rename(columns={"month": "period"})
