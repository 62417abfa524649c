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
from truend_spark.panel.reading import DATES, stored
from truend_spark.runtime.expressions import aliased, named, one_row, to_pandas
from truend_spark.sources import Source
from truend_spark.sources.names import bare, likely_columns, name_score

_MOST_CODES, _UNIQUE = 25, 0.8
_NEARLY_ALL, _FEW, _FEW_PAYING = 0.9, 0.5, 0.2
_IMMATERIAL = 0.05
"""As a share of the loan's largest balance."""


class Suggestion(NamedTuple):
    column: str
    reading: str
    settings: dict[str, Any]
    counts: dict[str, int]
    """The accounts that have each value."""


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


def suggest(panel: Panel) -> list[Suggestion]:
    """Return the columns that look as if they mark termination or hold cash flows."""
    taken = panel.roles.named
    free = [at for at in panel.atomic if at not in taken]
    if not free:
        return []
    text = {at: values.present(panel.text(at), panel.config.input) for at in free}
    kinds = [
        F.struct(
            F.approx_count_distinct(text[at]).alias("n"),
            F.count(text[at]).alias("filled"),
            F.count(F.when(_is_amount(panel, at), 1)).alias("amounts"),
            F.count(F.when(text[at].isNotNull() & _is_event(panel, at), 1)).alias("events"),
        )
        for at in free
    ]
    row = one_row(panel.rows, *(kind.alias(stored(at)) for at, kind in zip(free, kinds, strict=True)))
    found = dict(zip(free, row, strict=True))
    codes = _codes(panel, {at: text[at] for at in free if 0 < found[at].n <= _MOST_CODES})
    endings = sorted(_terminations(panel, codes), key=lambda each: -name_score(each.column, "status"))
    marking = {each.column for each in endings}
    rest = {panel.schema[at].name: found[at] for at in free if panel.schema[at].name not in marking}
    # A date or an amount has too many values to be found among the codes.
    dated = [
        name
        for name, each in rest.items()
        if each.filled == each.events > each.amounts
        or (each.n > _MOST_CODES and each.filled in (each.amounts, each.events))
    ]
    for role in FLAGS:
        reading, fitting = "may mark termination, by its name", likely_columns(dated, role)
        endings += [Suggestion(name, reading, {role: name}, {}) for name in fitting]
        dated = [name for name in dated if name not in fitting]
    amounts = [name for name, each in rest.items() if each.filled == each.amounts and each.n > 1]
    return [*endings, *_flows(amounts)]


def _is_event(panel: Panel, at: int) -> Column:
    """Whether the value is a flag or a date."""
    kind = panel.schema[at].dataType
    if not isinstance(kind, T.StringType | T.NumericType | T.BooleanType | DATES):
        return F.lit(False)
    return values.parse_flag(stored(at), kind, panel.config.input, dates=True) < values.UNREADABLE


def _is_amount(panel: Panel, at: int) -> Column:
    kind = panel.schema[at].dataType
    if not isinstance(kind, T.StringType | T.NumericType):
        return F.lit(False)
    return values.size_with_either_mark(stored(at), kind, panel.config.input) < values.UNREADABLE


def _codes(panel: Panel, texts: dict[int, Column]) -> pd.DataFrame:
    """By column and value: the `accounts` that have it, and for how many it is the `first` and the `last`.

    `paying` counts those that go on repaying a real balance while they have it.
    """
    if not texts:
        return pd.DataFrame(columns=["at", "value"])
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


def _terminations(panel: Panel, codes: pd.DataFrame) -> Iterator[Suggestion]:
    """A value ends an account if accounts seldom start with it, and hardly ever leave it."""
    for at in codes["at"].unique():
        name, its = panel.schema[int(at)].name, codes[codes["at"] == at]
        is_final = (its["last"] >= _NEARLY_ALL * its["accounts"]) & (its["first"] < _FEW * its["accounts"])
        final = list(its["value"][is_final])
        counts = dict(zip(its["value"], map(int, its["accounts"]), strict=True))
        others = {value.lower() for value in its["value"][~is_final]}
        are_dates = all(len(value) > 5 and value[:2].isdigit() for value in final)
        is_flag = len(final) == 1 and final[0].lower() in values.SET and others <= set(values.UNSET)
        # Many flags are set late and for good, such as that of a repossession. So its name must fit too.
        roles = [role for role in (FLAGS if is_flag or are_dates else ()) if name_score(name, role) > 0]
        is_status = not (is_flag or are_dates) and any(
            name_score(name, role) > 0 for role in ("status", *FLAGS)
        )
        # A value that closes an account is set near its end, and not on a good part of its rows.
        is_late = its["rows"][is_final].sum() < _FEW * its["history"][is_final].sum()
        # A borrower who moves to another state stays there too, but goes on paying.
        marked, paying = (its[count][is_final].sum() for count in ("accounts", "paying"))
        if final and (roles or is_status) and is_late and paying <= _FEW_PAYING * marked:
            settings: dict[str, Any] = {roles[0]: name} if roles else {"status": name, "closed": final}
            yield Suggestion(name, "seems to mark termination. Accounts by value", settings, counts)


def _flows(names: list[str]) -> Iterator[Suggestion]:
    """Of several drawings or recoveries, the total tends to have the shortest name."""
    for name in likely_columns(names, "receipt"):
        yield Suggestion(name, "may hold payments received", {"receipt": name}, {})
    for role, reading in (
        ("drawings", "may hold money that was advanced"),
        ("recovery", "may hold recoveries"),
    ):
        for name in likely_columns(sorted(names, key=len), role)[:1]:
            yield Suggestion(name, reading, {role: name}, {})
            names = [other for other in names if other != name]
    if found := likely_columns(names, "activity"):
        yield Suggestion(", ".join(found), "may show that the account is in use", {"activity": found}, {})
    if found := likely_columns(names, "carry_sum"):
        amounts = {"amount": dict.fromkeys(found, AUTO)}
        yield Suggestion(", ".join(found), "may hold amounts that must add up", amounts, {})
