"""The rows of `rates.csv`: the accounts and the events of each month, before and after cleaning."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.panel.outcomes import CLOSED, WRITTEN_OFF
from truend_spark.runtime.expressions import collect_together

_COLUMNS = ["at_risk", "defaults", "write_offs", "closures"]


def monthly_counts(rows: DataFrame, loans: DataFrame, spells: DataFrame | None) -> pd.DataFrame:
    """Return a row per `panel`, indexed by month. `loans` has each `outcome` and `event` in each panel."""
    outcome = F.col("outcome")
    ended = loans.where(F.col("event").isNotNull()).groupBy("panel", F.col("event").alias("month"))
    queries = [
        rows.groupBy("panel", "month").agg(F.count("*").alias("at_risk")),
        ended.agg(
            F.count_if(outcome == WRITTEN_OFF).alias("write_offs"),
            F.count_if(outcome == CLOSED).alias("closures"),
        ),
    ]
    if spells is not None:
        # A spell that is open on an account's first row began at some time before.
        begun = spells.where(~F.col("left_truncated")).groupBy("panel", F.col("start").alias("month"))
        queries.append(begun.agg(F.count("*").alias("defaults")))
    at_risk, *events = (each.set_index(["panel", "month"]) for each in collect_together(*queries))
    index = pd.MultiIndex.from_product([["before", "after"], sorted(at_risk.index.unique("month"))])
    counts = pd.concat([each.reindex(index, fill_value=0) for each in (at_risk, *events)], axis=1).astype(int)
    return counts.reindex(columns=_COLUMNS).rename_axis(["panel", "month"]).reset_index("panel")
