"""Several rows for one account and month, of which the one with the greatest --latest decides.
With a minus in front of the column's name, the least decides.

Every row stays in the panel, and goes or stays with its month. These columns say what part it plays:

- `is_latest`: no row of its month has a greater --latest. Identical copies all have it.
- `is_counted`: it is the first of any identical copies.
- `order`: the month, less a fraction for each later row in it.

If --latest is the period or the balance, the rows are snapshots within a month. The one that decides then
gets the month's total of each amount, and keeps its own value in `own_amount_<position>`.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.panel.columns import FLAGS, FLOWS, Roles
from truend_spark.panel.month_masks import distinct_months, repeated_months
from truend_spark.panel.parse.periods import with_months
from truend_spark.panel.parse.values import as_text, parse_amount, present
from truend_spark.panel.reading import Texts, amount, flag_column, stored
from truend_spark.runtime.expressions import try_cast
from truend_spark.settings import Input
from truend_spark.sources.names import ROW_NUMBER

NUMBERS = "numbers"
_ROWS_PER_MONTH, _ID_BYTES = 1_000_000, 64


def reading_of(rows: DataFrame, column: str, field: T.StructField, settings: Input) -> str | None:
    """Return how a --latest column of text sorts: as `NUMBERS`, or by its format as dates."""
    if not isinstance(field.dataType, T.StringType):
        return None
    text = present(F.col(column), settings)
    if rows.where(text.isNotNull() & try_cast(column, "double").isNull()).isEmpty():
        return NUMBERS
    for period_format in dict.fromkeys((settings.period_format, None)):
        found = with_months(rows, column, field, settings.model_copy(update={"period_format": period_format}))
        unread = found.rows.where(text.isNotNull() & F.col("month").isNull()).select(column).take(1)
        if not unread:
            return period_format or str(found.guesses["input.period_format"])
    raise DataError(
        f'Column "{field.name}" has values such as "{unread[0][0]}", which are neither numbers nor dates, '
        "so none is the greatest. Check --latest."
    )


def with_sort_key(
    rows: DataFrame, column: str, field: T.StructField, reading: str | None, settings: Input
) -> DataFrame:
    """Add `moment`, by which a --latest column that is not the period sorts."""
    if reading in (None, NUMBERS):
        return rows.withColumn("moment", try_cast(column, "double") if reading else F.col(column))
    dated = settings.model_copy(update={"period_format": reading, "time_zone": "UTC"})
    return with_months(rows, column, field, dated, timed=True).rows.drop("month")


def _sort_keys(
    rows: DataFrame, schema: T.StructType, roles: Roles, texts: Texts, settings: Input
) -> list[Column]:
    """Return what a value of --latest means, and not how it is written, so that `1` and `1.0` tie."""
    at = roles.at["latest"]
    raw, kind = F.col(stored(at)), schema[at].dataType
    if at in roles.of("balance"):
        return [parse_amount(raw, kind, texts.marks.get(at, "."), settings)]
    keys = [F.col("moment")] if "moment" in rows.columns else []
    if not isinstance(kind, T.StringType):
        return [*keys, raw]
    # `moment` lacks the fractions of a second, and the last digits of a long number.
    fraction = F.regexp_extract(raw, r":[0-9]{2}[.,]([0-9]*[1-9])", 1)
    return [*keys, try_cast(stored(at), "decimal(38, 9)"), fraction]


def mark_latest(
    engine: Engine, rows: DataFrame, schema: T.StructType, roles: Roles, texts: Texts, settings: Input
) -> DataFrame:
    """Add the columns of `rank_all`. Only the months that have several rows are sorted for that."""

    def joinable(table: DataFrame) -> DataFrame:
        return engine.per_account(engine.keep(table), 2**63, _ID_BYTES)

    counts = rows.groupBy("account").agg((F.count("*") > distinct_months()).alias("may_repeat"))
    suspects = rows.join(joinable(counts.where("may_repeat").select("account")), "account")
    repeated, keys = joinable(repeated_months(suspects)), ["account", "month"]
    several = engine.keep(rank_all(rows.join(repeated, keys), schema, roles, texts, settings))
    single = rows.join(repeated, keys, "left").where(F.col("count").isNull()).drop("moment")
    marks = dict.fromkeys(("is_latest", "is_deciding", "is_counted"), F.lit(True))
    marks |= {"order": F.col("month").cast("double"), "stands_for": F.lit(1).cast("long")}
    # A month's only row has the whole of that month's flags and amounts.
    totals = (name for name in several.columns if name.startswith(("month_", "own_")))
    marks |= {name: F.col(name.partition("_")[2]) for name in totals}
    return single.withColumns(marks).unionByName(several).drop("count")


def rank_all(rows: DataFrame, schema: T.StructType, roles: Roles, texts: Texts, settings: Input) -> DataFrame:
    """Add the columns that this module's description names, and what `deciding_rows` needs."""
    keys = {f"key_{n}": key for n, key in enumerate(_sort_keys(rows, schema, roles, texts, settings))}
    cells = [(F.col(stored(at)), field) for at, field in enumerate(schema) if field.name != ROW_NUMBER]
    content = F.xxhash64(*(F.xxhash64(cell.isNull(), as_text(cell, field.dataType)) for cell, field in cells))
    month = Window.partitionBy("account", "month")
    latest_first = month.orderBy(*map(F.asc_nulls_last if roles.is_least_latest else F.desc_nulls_last, keys))
    tie = Window.partitionBy("account", "month", *keys)
    copies = Window.partitionBy("account", "month", "content").orderBy("content")
    marks = {
        "rank": F.dense_rank().over(latest_first),
        "is_tied": F.min("content").over(tie) != F.max("content").over(tie),
        "is_counted": F.row_number().over(copies) == 1,
        "month_rows": F.count("*").over(month),
    }
    rows = rows.withColumns(keys | {"content": content}).withColumns(marks)
    is_latest = F.col("rank") == 1
    is_deciding = F.col("is_counted") & (is_latest | F.col("is_tied"))
    is_first = F.row_number().over(month.orderBy(is_deciding.desc(), "content")) == 1
    marks = {
        "is_latest": is_latest,
        "is_deciding": is_deciding,
        "order": F.col("month") - (F.col("rank") - 1) / _ROWS_PER_MONTH,
        # One row of each month stands for all of them in the counts.
        "stands_for": F.when(is_first, F.col("month_rows")),
        "month_faults": F.bit_or("faults").over(month),
    }
    if roles.has_snapshots:
        flags = [name for name in (*FLAGS, "lost", "default", "active") if name in rows.columns]
        flags += map(flag_column, roles.plain_flags)
        flows = [name for name in (*FLOWS, *map(amount, roles.summed)) if name in rows.columns]
        marks |= {f"month_{name}": F.max(name).over(month) for name in flags}
        in_order = latest_first.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
        marks |= {f"month_{n}": F.sum(F.when(F.col("is_counted"), F.col(n))).over(in_order) for n in flows}
        marks |= {f"own_{name}": F.col(name) for name in map(amount, roles.summed)}
        if "closed" in rows.columns:
            marks["month_closed"] = F.first("closed", ignorenulls=True).over(in_order)
            marks["month_codes"] = F.bit_or("codes").over(month)
    return rows.withColumns(marks).drop("content", "rank", "is_tied", "month_rows", "moment", *keys)


def deciding_rows(ranked_rows: DataFrame) -> DataFrame:
    """Return a row for each account and month. Rows that tie and differ all stay, and so make it invalid."""
    of_month = [name for name in ranked_rows.columns if name.startswith("month_")]
    merged = {name.removeprefix("month_"): F.col(name) for name in of_month}
    return ranked_rows.where("is_deciding").withColumns(merged)
