"""Advice for a panel in which an account has several rows in one month."""

from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.errors import DataError
from truend_spark.panel import latest
from truend_spark.panel.canonical import Panel
from truend_spark.panel.month_masks import repeated_months
from truend_spark.panel.reading import stored
from truend_spark.runtime.expressions import to_pandas
from truend_spark.sources.names import ROW_NUMBER, likely_columns, name_score

_SAMPLE_ROWS, _MOST_COLUMNS = 5_000, 200


def duplicates_advice(panel: Panel, rows: DataFrame) -> str:
    """Say how to tell the rows apart, given all rows of the accounts that have some twice."""
    in_use = {*panel.keys, ROW_NUMBER, *(panel.schema[at].name for at in panel.roles.named)}
    free = {panel.schema[at].name: at for at in panel.atomic if panel.schema[at].name not in in_use}
    if part := _missing_part_of_the_key(panel, rows, free):
        return (
            f'These look like different loans with the same id, which "{part}" tells apart. Give --account '
            f'"{part},{panel.config.columns.account or panel.name("account")}".'
        )
    for at in [panel.roles.at["period"], *map(free.__getitem__, likely_columns([*free], "latest"))]:
        if _leaves_no_tie(panel, rows, at):
            return f'To let the latest row of each month decide, give --latest "{panel.schema[at].name}".'
    advice = "Keep one row a month, or name the column that shows the latest with --latest."
    if _leaves_no_tie(panel, rows, at := panel.roles.at["balance"]):
        advice += (
            " If each row is a payment, so that the least balance is the latest, give "
            f'--latest="-{panel.schema[at].name}".'
        )
    return advice


def _missing_part_of_the_key(panel: Panel, rows: DataFrame, free: dict[str, int]) -> str | None:
    """Find a column, such as the deal, that splits each id into whole histories with one row a month."""
    candidates = [name for name in free if name_score(name, "latest") <= 0]
    names = {stored(free[name]): name for name in candidates[:_MOST_COLUMNS]}
    texts = (panel.text(free[name]).alias(column) for column, name in names.items())
    rows = rows.select("account", "month", "balance", *texts).orderBy("account", "month")
    sample = to_pandas(rows.limit(_SAMPLE_ROWS))
    loans = sample.groupby(["account", "month"]).size().groupby("account").max().sum()
    are_other_loans = _have_other_balances(sample)
    fitting = [
        column
        for column, name in names.items()
        if (are_other_loans or name_score(name, "deal") > 0)
        and not sample.duplicated(["account", "month", column]).any()
        and len(sample.drop_duplicates(["account", column])) == loans < len(sample)
    ]
    # An original amount tells the loans apart too, but only by chance.
    fitting.sort(key=lambda column: (-name_score(names[column], "deal"), sample[column].nunique()))
    return names[fitting[0]] if fitting else None


def _have_other_balances(sample: pd.DataFrame) -> bool:
    """Two loans differ by more than one of them moves in a month. Two states of one loan seldom do."""
    balances = sample.groupby(["account", "month"])["balance"].agg(["min", "max"])
    spread, step = balances["max"] - balances["min"], balances["max"].groupby("account").diff().abs()
    is_compared = (spread > 0) & step.notna()
    return bool((spread > step).sum() > max(is_compared.sum() / 2, len(balances) / 10))


def _leaves_no_tie(panel: Panel, rows: DataFrame, at: int) -> bool:
    roles, settings = replace(panel.roles, parts=panel.roles.parts | {"latest": (at,)}), panel.config.input
    if not roles.has_snapshots:
        try:
            reading = latest.reading_of(panel.rows.select(stored(at)), stored(at), panel.schema[at], settings)
        except DataError:
            return False
        keyed = rows.withColumnRenamed("month", "own_month")
        keyed = latest.with_sort_key(keyed, stored(at), panel.schema[at], reading, settings)
        rows = keyed.withColumnRenamed("own_month", "month")
    elif at == roles.at["period"]:
        rows = rows.withColumn("moment", panel.raw("period"))
    ranked = latest.rank_all(rows, panel.schema, roles, panel.texts, settings)
    return repeated_months(ranked.where("is_deciding")).isEmpty()
