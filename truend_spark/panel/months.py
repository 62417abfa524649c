"""The book from month to month: the rows of `months.csv`."""

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.panel.canonical import Panel
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.periods import month_at
from truend_spark.panel.parse.values import present
from truend_spark.panel.reading import amount, flag_column, stored
from truend_spark.runtime.expressions import aliased

_LONGEST_CALENDAR = 2_400
"""Months. A longer panel has a placeholder for a date, and gets rows only for the months that occur."""


_WHOLE = 1.5 * 2**52
"""Doubles of this size have no fractions, so adding it and taking it away rounds, and faster than `rint`."""
_PARSED = ("status", "age", "principal", "default", "arrears", "rate", "segment")


def watched_columns(panel: Panel) -> dict[str, Column]:
    """Return the named columns by their names, each as a value that is null where the cell is blank."""
    roles, settings = panel.roles, panel.config.input
    parsed = {at: F.col(amount(at)) for at in roles.summed}
    parsed |= {at: F.col(flag_column(at)) for at in roles.plain_flags}
    named = {role: at for role, at in roles.at.items() if role in _PARSED}
    parsed |= {at: F.col("closed" if role == "status" else role) for role, at in named.items()}
    found = {panel.name("balance"): F.col("balance")}
    keys = {roles.at["account"], roles.at["period"]}
    balance = roles.of("balance") if len(roles.of("balance")) == 1 else ()
    for at in sorted(roles.named - {*keys, *balance}):
        raw, field = F.col(stored(at)), panel.schema[at]
        is_text = isinstance(field.dataType, T.StringType)
        found[field.name] = parsed.get(at, present(raw, settings) if is_text else raw)
    return found


def by_period(panel: Panel) -> DataFrame:
    """Return totals by `month`. Dates and text also stand apart by how the period is `written`."""
    watched = watched_columns(panel)
    facts = {"accounts": F.count("*"), "zeros": F.count(F.when(F.col("balance") == 0, 1))}
    # Whole cents add up to the same in any order, as long as the total is below 90 trillion.
    facts |= {"balance": F.sum(F.col("balance") * 100 + _WHOLE - _WHOLE)}
    facts |= {f"filled_{at}": F.count(value) for at, value in enumerate(watched.values())}
    written = panel.raw("period").alias("written")
    if panel.has_dates:
        # Grouping by a date as it is stored spares working out the month of every row.
        dates = panel.rows.groupBy(written).agg(*aliased(facts))
        return dates.withColumn("month", month_at(F.col("written")))
    keys = [written, F.col("month")] if panel.has_text_periods else [F.col("month")]
    return panel.rows.groupBy(*keys).agg(*aliased(facts))


def month_queries(periods: DataFrame, accounts: DataFrame) -> list[DataFrame]:
    """Return the two tables that `by_month` needs, given `by_period` and the ledger's accounts."""
    totals = {name: F.sum(name) for name in periods.columns if name not in ("written", "month")}
    ends = accounts.where(F.col("first_month").isNotNull()).groupBy("first_month", "last_month")
    return [
        periods.groupBy("month").agg(*aliased(totals)),
        ends.agg(F.count("*").alias("accounts"), F.count_if("terminated").alias("closed")),
    ]


def by_month(panel: Panel, table: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each month.

    `entering` counts the accounts whose first row is in that month, and `leaving` those whose last row is,
    but for the panel's first and last month. `closed` are the leaving ones that have a terminal event.
    """
    # An engine would move a filter on the month down to the rows, so pandas drops the unreadable periods.
    table = table.dropna(subset="month").astype({"month": int}).set_index("month").sort_index()
    step = int(np.gcd.reduce(np.diff(table.index))) or 1  # 3 for quarters.
    if table.index[-1] - table.index[0] <= _LONGEST_CALENDAR:
        table = table.reindex(range(table.index[0], table.index[-1] + 1, step), fill_value=0)
    leaving = spans[spans["last_month"] < table.index[-1]].groupby("last_month")
    moves = {
        "entering": spans[spans["first_month"] > table.index[0]].groupby("first_month")["accounts"].sum(),
        "leaving": leaving["accounts"].sum(),
        "closed": leaving["closed"].sum(),
    }
    watched = watched_columns(panel)
    blanks = {f"blank_{name}": table["accounts"] - table[f"filled_{at}"] for at, name in enumerate(watched)}
    counts = {name: each.reindex(table.index, fill_value=0) for name, each in moves.items()}
    balances = {"total_balance": table["balance"] / 100, "zeros": table["zeros"]}
    return pd.DataFrame({"accounts": table["accounts"], **counts, **balances, **blanks})


def with_period_labels(months: pd.DataFrame, is_calendar: bool) -> pd.DataFrame:
    """Return the table with its periods as people write them."""
    periods = [month_label(month) if is_calendar else month for month in months.index]
    return months.set_axis(pd.Index(periods, name="period")).reset_index()
