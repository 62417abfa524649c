"""Small queries and expressions that mean the same on every engine."""

import json
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StructType


def lookup(spark: SparkSession, records: Collection[Mapping[str, Any]], schema: str) -> DataFrame:
    """A small table from the driver, to broadcast. Unlike `createDataFrame`, it starts no Python worker."""
    rows = F.from_json(F.lit(json.dumps(list(records))), f"array<struct<{schema}>>")
    table = spark.range(1, numPartitions=1).select(F.inline(rows))
    # The embedded engine takes no hints. The limit tells it that the table is small.
    return table.limit(len(records)).hint("broadcast")


def to_pandas(frame: DataFrame) -> pd.DataFrame:
    """A small aggregate as pandas, whatever the session's Arrow settings. Null numbers become NaN."""
    return _as_pandas(frame, frame.collect())


def collect_together(*frames: DataFrame) -> list[pd.DataFrame]:
    """Return `to_pandas` of each frame, from one query."""
    return list(map(_as_pandas, frames, _rows_of_each(*frames)))


def _rows_of_each(*frames: DataFrame) -> list[list[Row]]:
    if len(frames) == 1:
        return [frames[0].collect()]
    parts = [frame.select(F.struct("*").alias(f"part_{at}")) for at, frame in enumerate(frames)]
    rows = reduce(lambda done, more: done.unionByName(more, allowMissingColumns=True), parts).collect()
    return [[row[at] for row in rows if row[at]] for at in range(len(frames))]


def _as_pandas(frame: DataFrame, rows: list[Row]) -> pd.DataFrame:
    numbers = {name: float for name, kind in frame.dtypes if kind == "double"}
    return pd.DataFrame([tuple(row) for row in rows], columns=frame.columns).astype(numbers)


class Aggregator:
    """Works out aggregates of one table, each once. They are SQL of ours, and never hold a user's text.

    Those that are `expected` come with the first query, so that they need none of their own.
    """

    def __init__(self, table: DataFrame, expected: Collection[str] = ()) -> None:
        self.table, self._expected = table, expected
        self._known: dict[str, Any] = {}

    def values(self, aggregates: Mapping[str, str]) -> dict[str, Any]:
        if not self._known.keys() >= set(aggregates.values()):
            self.collect_with(wanted=aggregates.values())
        return {name: self._known[sql] for name, sql in aggregates.items()}

    def collect_with(self, *frames: DataFrame, wanted: Collection[str] = ()) -> list[pd.DataFrame]:
        """Return `to_pandas` of these frames, from a query that also works out the aggregates still due."""
        due = sorted({"count(*)", *({*wanted, *self._expected} - self._known.keys())})
        totals = self.table.agg(*(F.expr(sql).alias(f"value_{at}") for at, sql in enumerate(due)))
        (row,), *others = _rows_of_each(totals, *frames)
        self._known |= dict(zip(due, row, strict=True))
        return list(map(_as_pandas, frames, others))


def accounts_where(condition: str) -> dict[str, Any]:
    """Return the aggregates for the `count` of such accounts, and an `example`."""
    return {"count": f"count_if({condition})", "example": f"min(account) FILTER (WHERE {condition})"}


def one_in(count: int) -> Column:
    """Pick one account in so many, by a hash that is the same whether the id is stored as text or not."""
    return F.pmod(F.xxhash64(F.col("account").cast("string")), F.lit(count)) == 0


def one_row(frame: DataFrame, *aggregates: Column) -> Row:
    return frame.agg(*aggregates).collect()[0]


def aliased(columns: Mapping[str, Column]) -> list[Column]:
    return [column.alias(name) for name, column in columns.items()]


def with_columns(frame: DataFrame, columns: dict[str, Column]) -> DataFrame:
    """For columns of which there may be none, which Spark Connect's `withColumns` refuses."""
    return frame.withColumns(columns) if columns else frame


def named(name: str) -> Column:
    """The column with exactly this name, which may hold dots or backticks."""
    return F.col(identifier(name))


def identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def filtered(aggregate: str, condition: str) -> Column:
    """An aggregate of the rows that meet a condition. Both are SQL of ours, never a user's text.

    Spark skips the other rows outright, where an aggregate of `when` would update its buffer for each.
    """
    return F.expr(f"{aggregate} FILTER (WHERE {condition})")


def quotient(dividend: Column, divisor: Column) -> Column:
    """Null where the divisor is zero, on every engine and with ANSI mode on or off."""
    return dividend / F.when(divisor != 0, divisor)


def try_cast(column: str, sql_type: str) -> Column:
    """Null where the value does not fit, with ANSI mode on or off."""
    return F.expr(f"try_cast({identifier(column)} AS {sql_type})")


def in_schema(frame: DataFrame, schema: StructType) -> DataFrame:
    """Select a schema's columns in its order and types. One that the frame lacks is null."""
    found = {field.name: field.dataType for field in frame.schema}

    def column(name: str, kind: DataType) -> Column:
        value = named(name) if name in found else F.lit(None)
        return value if found.get(name) == kind else value.cast(kind).alias(name)

    return frame.select([column(field.name, field.dataType) for field in schema])
