"""Proposing columns for their roles, by their names and by what their values do."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.errors import DataError, SettingsError
from truend_spark.habits import AUTO
from truend_spark.panel import latest
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import FLAGS, assign_roles
from truend_spark.panel.month_masks import repeated_months
from truend_spark.panel.parse import values
from truend_spark.panel.reading import DATES, stored
from truend_spark.panel.shapes import YEAR_NAME
from truend_spark.runtime.expressions import aliased, named, one_row, to_pandas
from truend_spark.settings import Columns
from truend_spark.sources.names import likely_columns, name_score

_MOST_CODES, _UNIQUE = 25, 0.8
_NEARLY_ALL, _FEW, _FEW_PAYING, _RARE = 0.9, 0.5, 0.2, 0.02
_IMMATERIAL = 0.05
"""As a share of the loan's largest balance."""


class Suggestion(NamedTuple):
    column: str
    reading: str
    settings: dict[str, Any]
    counts: dict[str, int]
    """The accounts that have each value."""


def likely(frame: DataFrame, role: str) -> list[str]:
    """Rank the columns for a role by their names. One that differs on every row is no id, unless all do."""
    names = likely_columns(
        [field.name for field in frame.schema if isinstance(field.dataType, T.AtomicType)], role
    )
    if role != "account":
        return names
    rows, *distinct = one_row(
        frame, F.count("*"), *(F.approx_count_distinct(named(n).cast("string")) for n in names)
    )
    return [name for name, count in zip(names, distinct, strict=True) if count < _UNIQUE * rows] or names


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
    return list(_compatible(panel, [*endings, *_flows(amounts)]))


def _compatible(panel: Panel, suggestions: list[Suggestion]) -> Iterator[Suggestion]:
    """Leave out each one that would give a column a second role, if those before it were accepted."""
    accepted = panel.config.columns.model_dump(exclude_defaults=True)
    for each in suggestions:
        with suppress(SettingsError):
            assign_roles(panel.schema.names, Columns(**accepted | each.settings))
            accepted = each.settings | accepted
            yield each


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
        settings: dict[str, Any] = {"status": name, "closed": final}
        if len(final) == 1 and final[0].lower() in values.SET and others <= set(values.UNSET):
            settings = {"write_off" if likely_columns([name], "write_off") else "settlement": name}
        elif are_dates and (roles := [role for role in FLAGS if likely_columns([name], role)]):
            settings = {roles[0]: name}
        # A flag that closes an account is set near its end, and not on a good part of its rows.
        is_late = its["rows"][is_final].sum() < _FEW * its["history"][is_final].sum()
        is_amount = any(likely_columns([name], role) for role in ("carry_sum", "drawings", "recovery"))
        # A borrower who moves to another region stays there too, but goes on paying.
        marked, paying = (its[count][is_final].sum() for count in ("accounts", "paying"))
        is_named = any(likely_columns([name], role) for role in FLAGS)
        ends_accounts = paying <= _FEW_PAYING * marked and (is_named or marked >= _RARE * its["first"].sum())
        if is_late and ends_accounts and not YEAR_NAME.search(name) and not is_amount:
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
