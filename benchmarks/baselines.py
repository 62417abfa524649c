"""What the job is held against."""

from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.rules.grid import PAPER_THRESHOLDS

TAU, WEIGHT = 6, 0.001
_MEASURES = "account long, threshold double, m1 double, m2 double, l double, tzb_length long, age long"


def floor(panel: DataFrame) -> None:
    """The least that any design must do: read three columns and group them by account."""
    accounts = panel.groupBy("account_id").agg(F.max("period"), F.sum("balance"))
    accounts.write.save(format="noop", mode="overwrite")


def copy(panel: DataFrame, target: Path, partition_by: list[str]) -> None:
    panel.write.parquet(str(target), "overwrite", partitionBy=partition_by or None)


def obvious(panel: DataFrame) -> list[Row]:
    """One `applyInPandas` group per account and a loop over the thresholds: the same measures, unchecked."""
    thresholds = PAPER_THRESHOLDS

    def measure(loan: pd.DataFrame) -> pd.DataFrame:
        balances = loan.sort_values("period")["balance"].to_numpy()
        account, rows = loan["account_id"].iloc[0], []
        for threshold in thresholds:
            not_small = np.flatnonzero(~((balances >= 0) & (balances <= threshold)))
            end = min(not_small[-1] + 2 if len(not_small) else 1, len(balances))
            m1 = balances[end:].mean() if end < len(balances) else np.nan
            m2 = np.nanmean(balances[max(end - TAU, 0) : end])
            rows.append((account, threshold, m1, m2, WEIGHT * m2 - m1, len(balances) - end, end))
        return pd.DataFrame(rows, columns=[field.split()[0] for field in _MEASURES.split(", ")])

    loans = panel.select("account_id", "period", "balance").groupBy("account_id")
    moments = [summary(name) for name in ("m1", "m2", "tzb_length", "age") for summary in (F.avg, F.stddev)]
    objective = F.try_divide(F.sum("l"), F.stddev("l")).alias("objective")
    return sorted(
        loans.applyInPandas(measure, _MEASURES).groupBy("threshold").agg(objective, *moments).collect()
    )
