"""What the job is held against."""

from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.method.grid import PAPER_THRESHOLDS


def floor(panel: DataFrame) -> None:
    """The least that any design must do: read three columns and group them by account."""
    accounts = panel.groupBy("account_id").agg(F.max("period"), F.sum("balance"))
    accounts.write.save(format="noop", mode="overwrite")


def copy(panel: DataFrame, target: Path, partition_by: list[str]) -> None:
    panel.write.parquet(str(target), "overwrite", partitionBy=partition_by or None)


def obvious(panel: DataFrame) -> None:
    """One `applyInPandas` group per account, a loop over the thresholds, and no checks."""
    thresholds = PAPER_THRESHOLDS

    def measure(loan: pd.DataFrame) -> pd.DataFrame:
        balances = loan.sort_values("period")["balance"].to_numpy()
        rows = []
        for threshold in thresholds:
            large = np.flatnonzero((balances < 0) | (balances > threshold))
            end = min(large[-1] + 2 if len(large) else 1, len(balances))
            m1 = balances[end:].mean() if end < len(balances) else np.nan
            rows.append((threshold, m1, balances[max(end - 6, 0) : end].mean()))
        return pd.DataFrame(rows, columns=["threshold", "m1", "m2"])

    loans = panel.select("account_id", "period", "balance").groupBy("account_id")
    measures = loans.applyInPandas(measure, "threshold double, m1 double, m2 double")
    loss = 0.001 * F.col("m2") - F.col("m1")
    measures.groupBy("threshold").agg(F.try_divide(F.sum(loss), F.stddev_samp(loss))).collect()
