"""Counting what the removed rows hold of the columns that have no role. `checks/unmoved.py` judges that."""

from functools import partial

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.cleaning.endings import sample_ratio
from truend_spark.cleaning.lost_values import COUNTS, count_values
from truend_spark.cleaning.run import Run
from truend_spark.panel.canonical import Panel
from truend_spark.panel.parse import values
from truend_spark.panel.reading import stored
from truend_spark.runtime.expressions import aliased, to_pandas
from truend_spark.sources.stacking import stack

_COLUMNS_AT_ONCE = 50
"""The time to plan a query grows with the square of its columns."""


def count_unnamed(run: Run) -> pd.DataFrame:
    """Return the sums of `count_values` by `position` and `code`."""
    unnamed, step = run.panel.unnamed, _COLUMNS_AT_ONCE
    parts = stack([_count(run, unnamed[at : at + step]) for at in range(0, len(unnamed), step)])
    sums = (F.sum(name).alias(name) for name in COUNTS)
    return to_pandas(
        parts.groupBy("position", "code").agg(F.min("example").cast("string").alias("example"), *sums)
    )


def _count(run: Run, columns: list[int]) -> DataFrame:
    panel, rows = run.panel, run.endings.with_sample
    rows = rows.where("is_deciding") if panel.has("latest") and not panel.roles.has_snapshots else rows
    keys = ["account", "month", "is_removed", "weight", *["order"] * panel.roles.has_snapshots]
    rows = _as_numbers(panel, rows.select(*keys, *map(stored, columns)), columns)
    fields = f"position long, code string, example {dict(run.ledger.accounts.dtypes)['account']}"
    fields += "".join(f", {name} double" for name in COUNTS)
    work = partial(count_values, columns=columns, date=values.DATE.replace(r"\z", "$"))
    size = (run.counts["removed_rows"] + run.totals.rows // sample_ratio(run)) * (1 + len(columns) // 10)
    return run.engine.buckets(rows, size).apply(work, fields, size)


def with_numbers(panel: Panel, rows: DataFrame, columns: list[int]) -> DataFrame:
    """Add `number_<position>` for each of these columns. It is null where text is no number."""
    settings, mark = panel.config.input, next(iter(panel.marks.values()), panel.config.input.decimal or ".")
    texts = [at for at in columns if isinstance(panel.schema[at].dataType, T.StringType)]

    def number_in(text: Column) -> Column:
        parsed = values.parse_amount(text, T.StringType(), mark, settings)
        return values.readable(F.when(values.may_be_amount(text), parsed))

    def number(at: int) -> Column:
        raw, kind = F.col(stored(at)), panel.schema[at].dataType
        if at in texts:
            return panel.engine.isolate_codegen(F.col("numbers")[texts.index(at)])
        if isinstance(kind, T.NumericType):
            return values.parse_amount(raw, kind, mark, settings)
        return raw.cast("double") if isinstance(kind, T.BooleanType) else F.lit(0.0)

    if texts:
        # The patterns are long, so one expression serves all columns, or planning would take seconds.
        rows = rows.withColumn("numbers", F.transform(F.array(*map(stored, texts)), number_in))
    return rows.withColumns({f"number_{at}": number(at) for at in columns})


def _as_numbers(panel: Panel, rows: DataFrame, columns: list[int]) -> DataFrame:
    """Return each column as a number, and as text where it is none. A zero or an unset flag is nothing."""
    rows, sent = with_numbers(panel, rows, columns), {}
    for at in columns:
        raw, kind = F.col(stored(at)), panel.schema[at].dataType
        sent[f"number_{at}"] = number = F.col(f"number_{at}")
        if isinstance(kind, T.StringType):
            text = values.present(raw, panel.config.input)
            text = F.when(number.isNull() & ~F.lower(text).isin(*values.UNSET), text)
            sent[f"text_{at}"] = panel.engine.isolate_codegen(text)
        elif not isinstance(kind, T.NumericType | T.BooleanType):
            sent[f"text_{at}"] = raw.cast("string")
    keys = "account", "month", "is_removed", "weight"
    if panel.roles.has_snapshots:
        return rows.groupBy(*keys).agg(*aliased({name: _of_the_month(each) for name, each in sent.items()}))
    return rows.select(*keys, *aliased(sent))


def _of_the_month(value: Column) -> Column:
    """Return the value of a month's last snapshot, or else of an earlier one, such as a payment."""
    is_something = value.cast("string") != "0.0"
    return F.max(F.when(value.isNotNull(), F.struct(is_something, "order", value.alias("value"))))["value"]
