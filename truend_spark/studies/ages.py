"""The accounts' ages at their last rows."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.runtime.expressions import to_pandas


def final_ages(rows: DataFrame) -> DataFrame:
    """Without an age column, an account is as old as its history is long."""
    months = (F.max("month") - F.min("month") + 1).cast("double")
    age = F.max_by("age", "month") if "age" in rows.columns else months
    return rows.groupBy("panel", "account").agg(age.alias("age")).where(F.col("age").isNotNull())


def age_histogram(ages: DataFrame, treated: DataFrame) -> pd.DataFrame:
    """A row per panel, `group` (all or treated) and month of age, with `accounts` and `age_sum`."""
    marked = ages.join(treated.select("account", F.lit(True).alias("is_treated")), "account", "left")
    groups = F.when(F.col("is_treated"), F.lit(["all", "treated"])).otherwise(F.lit(["all"]))
    members = marked.withColumn("group", F.explode(groups))
    grouped = members.groupBy("panel", "group", F.round("age").alias("age"))
    table = to_pandas(grouped.agg(F.count("*").alias("accounts"), F.sum("age").alias("age_sum")))
    return table.sort_values(["panel", "group", "age"], ascending=[False, True, True], ignore_index=True)


def mean_and_median(histogram: pd.DataFrame) -> tuple[float | None, float | None]:
    accounts = int(histogram["accounts"].sum())
    if not accounts:
        return None, None
    middle = histogram["accounts"].cumsum().searchsorted([(accounts + 1) // 2, accounts // 2 + 1])
    return float(histogram["age_sum"].sum()) / accounts, float(histogram["age"].to_numpy()[middle].mean())
