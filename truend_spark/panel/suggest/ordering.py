"""Proposing the --latest that tells a month's rows apart. Each candidate is tried before it is named."""

from dataclasses import replace

from pyspark.sql import DataFrame

from truend_spark.errors import DataError
from truend_spark.panel import latest
from truend_spark.panel.canonical import Panel
from truend_spark.panel.month_masks import repeated_months
from truend_spark.panel.reading import stored
from truend_spark.sources.names import likely_columns


def latest_advice(panel: Panel, rows: DataFrame) -> str:
    """Say how to put duplicates in order, given all rows of the accounts that have some."""
    free = {panel.schema[at].name: at for at in panel.atomic if at not in panel.roles.named}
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
