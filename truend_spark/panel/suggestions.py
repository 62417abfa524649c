"""Proposing columns for their roles, by their names and by what their values do."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark import presets
from truend_spark.config import Config
from truend_spark.habits import AUTO
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.parse import values
from truend_spark.runtime.expressions import aliased, named, one_row, to_pandas
from truend_spark.sources import Source
from truend_spark.sources.names import bare, likely_columns

_MOST_CODES, _UNIQUE = 25, 0.8
_NEARLY_ALL, _FEW, _FEW_PAYING = 0.9, 0.5, 0.2
_IMMATERIAL = 0.05
"""As a share of the loan's largest balance."""
_FLOWS = {
    "receipt": "may hold payments received",
    "drawings": "may hold money that was advanced",
    "recovery": "may hold recoveries",
    "carry_sum": "may hold amounts that must add up",
}


class Suggestion(NamedTuple):
    column: str
    reading: str
    settings: dict[str, Any]
    counts: dict[str, int]
    """The accounts that have each value."""

    @property
    def key(self) -> str:
        return next(iter(self.settings))


def likely(frame: DataFrame, role: str) -> list[str]:
    """Rank the columns for a role by their names. An id must also have about one row in each period."""
    atomic = [field.name for field in frame.schema if isinstance(field.dataType, T.AtomicType)]
    names, periods = likely_columns(atomic, role), likely_columns(atomic, "period")
    if role != "account" or not names:
        return names
    ids, when = [named(name).cast("string") for name in names], list(map(named, periods))
    distinct = [F.count_distinct(F.xxhash64(each, *more)) for more in ([], when) for each in ids]
    rows, *counts = one_row(frame, F.count("*"), *distinct)
    # Each id may be in two deals. And one that differs on every row numbers the rows, unless all do.
    fitting = [at for at in range(len(names)) if not periods or 2 * counts[len(names) + at] >= rows]
    return [names[at] for at in [at for at in fitting if counts[at] < _UNIQUE * rows] or fitting]


def fitting_preset(source: Source, config: Config) -> str | None:
    """Return the preset whose layout the input has, unless the user has named one."""
    names = {*map(bare, source.frame.columns)}
    for name in () if config.input.preset else presets.NAMES:
        preset = presets.read_preset(name)
        if fields := preset["layout"].get("fields"):
            delimiter = source.guesses.get("input.delimiter", config.input.delimiter)
            fits = delimiter == "|" and "column1" in names and fields[0] <= len(names) <= fields[1]
        else:
            needed = presets.named_columns(preset["columns"]) - {*preset["columns"]["optional"]}
            fits = {*map(bare, needed)} <= names
        if fits:
            return str(name)
    return None


def suggest(panel: Panel) -> Iterator[Suggestion]:
    """Yield the columns that may mark termination or hold cash, the likeliest for each role first.

    Their names must fit. Whether their values can be read is for the run's own checks to say.
    """
    free = {panel.schema[at].name: at for at in panel.atomic if at not in panel.roles.named}
    closing = {role: likely_columns([*free], role) for role in (*FLAGS, "status")}
    texts = {
        free[name]: values.present(panel.text(free[name]), panel.config.input)
        for names in closing.values()
        for name in names
    }
    sizes = one_row(panel.rows, F.count("*"), *map(F.approx_count_distinct, texts.values()))[1:]
    few = {at: text for (at, text), size in zip(texts.items(), sizes, strict=True) if size <= _MOST_CODES}
    codes, reading = _codes(panel, few), "seems to mark termination. Accounts by value"
    closing["status"] += [*closing["write_off"], *closing["settlement"]]
    for role, name in ((role, name) for role, names in closing.items() for name in names):
        its = codes[codes["at"] == free[name]]
        if free[name] not in few and role in FLAGS:  # A date or an amount has too many values to judge.
            yield Suggestion(name, "may mark termination, by its name", {role: name}, {})
        elif final := _final_values(its):
            settings: dict[str, Any] = {role: name} | ({"closed": final} if role == "status" else {})
            counts = dict(zip(its["value"], map(int, its["accounts"]), strict=True))
            yield Suggestion(name, reading, settings, counts)
    # Of several drawings or recoveries, the total tends to have the shortest name.
    for role, reading in _FLOWS.items():
        for name in likely_columns(sorted(free, key=len), role):
            yield Suggestion(
                name, reading, {"amount": {name: AUTO}} if role == "carry_sum" else {role: name}, {}
            )


def _codes(panel: Panel, texts: dict[int, Column]) -> pd.DataFrame:
    """By column and value: the `accounts` that have it, and for how many it is the `first` and the `last`.

    `paying` counts those that go on repaying a real balance while they have it.
    """
    if not texts:
        return pd.DataFrame(columns=["at"])
    pairs = (F.struct(F.lit(at).alias("at"), text.alias("value")) for at, text in texts.items())
    cells = F.explode(F.array(*pairs))
    account, size = Window.partitionBy("account"), F.abs("balance")
    following = F.lead(size).over(account.orderBy("month"))
    rows = panel.rows.withColumn(
        "pays", (following < size) & (following > _IMMATERIAL * F.max(size).over(account))
    )
    rows = rows.select("account", "month", "pays", cells.alias("cell"))
    rows = rows.select("account", "month", "pays", "cell.at", "cell.value")
    facts = {"since": F.min("month"), "until": F.max("month"), "rows": F.count("*"), "paying": F.max("pays")}
    spans = rows.groupBy("account", "at", "value").agg(*aliased(facts))
    history, is_known = Window.partitionBy("account", "at"), F.col("value").isNotNull()
    is_first = F.col("since") == F.min("since").over(history)
    is_last = F.col("until") == F.max(F.when(is_known, F.col("until"))).over(history)
    marked = spans.withColumns({"history": F.sum("rows").over(history), "first": is_first, "last": is_last})
    counts = [
        F.count("*").alias("accounts"),
        *(F.count_if(name).alias(name) for name in ("first", "last", "paying")),
    ]
    counts += [F.sum(name).alias(name) for name in ("rows", "history")]
    return to_pandas(marked.where(is_known).groupBy("at", "value").agg(*counts)).sort_values(["at", "value"])


def _final_values(codes: pd.DataFrame) -> list[str]:
    """A value ends an account if accounts seldom start with it, and hardly ever leave it."""
    if codes.empty:
        return []
    final = codes[
        (codes["last"] >= _NEARLY_ALL * codes["accounts"]) & (codes["first"] < _FEW * codes["accounts"])
    ]
    # It is set near the account's end, and not on a good part of its rows.
    is_late = final["rows"].sum() < _FEW * final["history"].sum()
    # A borrower who moves to another state stays there too, but goes on paying.
    stops_paying = final["paying"].sum() <= _FEW_PAYING * final["accounts"].sum()
    return list(final["value"]) if is_late and stops_paying else []
