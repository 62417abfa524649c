"""Saying what is wrong with the invalid accounts. This runs only when there are some."""

from collections.abc import Iterator
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.duplicates import duplicates_advice
from truend_spark.panel.ledger import DUPLICATE, HAS_BAD_VALUE, NO_ID, TOO_LONG, Ledger
from truend_spark.panel.month_masks import repeated_months
from truend_spark.panel.reading import Parsed
from truend_spark.runtime.expressions import one_row
from truend_spark.sources.names import transactions_hint

_EXAMPLES = 3
_REMEDIES = {
    "amounts": 'If that means "missing", name it with --missing. If the decimal mark was misjudged, '
    "give --decimal.",
    "flags": "A flag is 1/0, Y/N, yes/no or true/false, or the date or amount of an event. For codes, "
    'use --status and --closed. For small amounts, give --amount "COL=auto". If that means "missing", name '
    "it with --missing.",
    "periods": "Correct them, or give --period-format, such as %d/%m/%Y. "
    "For counts of days, give --period-format sas or excel.",
}


def quarantine(ledger: Ledger) -> DataFrame:
    """Return the invalid accounts, each with its reason."""
    panel = ledger.panel
    names = [
        F.when(_has_fault(bit), F.lit(panel.schema[column.position].name))
        for bit, column in enumerate(panel.parsed)
    ]
    detailed = F.concat(F.lit("missing or unreadable value in "), F.concat_ws(", ", *names))
    reason = F.when(F.col("problem") == HAS_BAD_VALUE, detailed).otherwise(F.col("problem"))
    return ledger.invalid.select("account", F.col("stored_rows").alias("rows"), reason.alias("reason"))


def describe(ledger: Ledger) -> list[str]:
    """For each kind of problem: how many, a few examples, and the remedy."""
    found = ledger.invalid.groupBy("problem").agg(F.count("*"), F.sum("rows"), F.bit_or("faults")).collect()
    panel, messages = ledger.panel, []
    for problem, accounts, rows, faults in sorted(found):
        affected = ledger.invalid.where(F.col("problem") == problem)
        if problem == TOO_LONG:
            messages.append(_too_long(panel, affected, accounts))
            continue
        keys = affected.select(F.col("account").alias("affected"))
        their_rows = panel.rows.join(keys, F.col("account").eqNullSafe(F.col("affected")), "left_semi")
        if problem == NO_ID:
            messages.append(_no_id(panel, their_rows, rows, ledger.totals.has_ids_once))
        elif problem == DUPLICATE:
            messages.append(_duplicates(panel, their_rows, accounts))
        else:
            for bit, column in enumerate(panel.parsed):
                if faults >> bit & 1:
                    messages += _unreadable(panel, their_rows.where(_has_fault(bit)), column)
    return messages


def _has_fault(bit: int) -> Column:
    return F.col("faults").bitwiseAND(1 << bit) != 0


def _examples(rows: DataFrame, *columns: Column) -> list[Any]:
    chosen = rows.select([column.alias(f"e{index}") for index, column in enumerate(columns)])
    return chosen.orderBy(*chosen.columns).limit(_EXAMPLES).collect()


def _too_long(panel: Panel, affected: DataFrame, accounts: int) -> str:
    examples = _examples(affected, -F.col("rows"), F.col("account"))
    shown = ", ".join(f'"{account}" ({-rows:,} rows)' for rows, account in examples)
    return (
        f"{counted(accounts, 'account')} with more than {panel.config.input.max_account_rows:,} rows, far "
        f"beyond any monthly history: {shown}.\nCheck --account, or remove the placeholder id. The limit is "
        "input.max_account_rows."
    )


def _no_id(panel: Panel, rows: DataFrame, count: int, has_ids_once: bool) -> str:
    examples = _examples(rows, panel.text(panel.roles.at["period"]), panel.text(panel.roles.at["balance"]))
    shown = "; ".join(f"period {period}, balance {balance}" for period, balance in examples)
    remedy = "Fill in the ids, or remove rows that are totals or notes."
    if has_ids_once:
        remedy = "Each id seems to stand on its loan's first line only. Repeat it on all lines of the loan."
    return (
        f'Column "{panel.name("account")}" has no account id on {counted(count, "row")}, '
        f"such as: {shown}.\n{remedy}"
    )


def _duplicates(panel: Panel, rows: DataFrame, accounts: int) -> str:
    examples = _examples(repeated_months(rows), F.col("account"), F.col("month"), F.col("count"))
    shown = "; ".join(
        f"account {account}, {panel.label(month)} ({count} rows)" for account, month, count in examples
    )
    zone = (
        " If the timestamps are local times, give --time-zone." if "input.time_zone" in panel.guesses else ""
    )
    if panel.has("latest"):
        remedy = f'They differ, and tie in "{panel.name("latest")}". Give a --latest that tells them apart.'
    else:
        remedy = duplicates_advice(panel, rows)
    return (
        f"Duplicate rows for one account and month, in {counted(accounts, 'account')}, such as: {shown}.\n"
        f"{remedy} Check --account and --period too.{zone}{transactions_hint(panel.schema.names)}"
    )


def _unreadable(panel: Panel, rows: DataFrame, column: Parsed) -> Iterator[str]:
    name, value = panel.schema[column.position].name, F.substring(panel.text(column.position), 1, 60)
    is_blank = F.coalesce(F.trim(value) == "", F.lit(True))
    blanks, others = one_row(rows, F.count(F.when(is_blank, 1)), F.count(F.when(~is_blank, 1)))
    if blanks:
        shown = ", ".join(
            f"account {account}" for (account,) in _examples(rows.where(is_blank), F.col("account"))
        )
        yield f'Column "{name}" has no period on {counted(blanks, "row")}, such as: {shown}.\nFill them in.'
    if others:
        examples = _examples(rows.where(~is_blank), F.col("account"), F.col("month"), value)
        shown = ", ".join(
            f'"{text}" (account {account}' + (")" if month is None else f", {panel.label(month)})")
            for account, month, text in examples
        )
        one = f"1 value that is not {'an' if column.expects == 'amounts' else 'a'} {column.expects[:-1]}"
        what = one if others == 1 else f"{others:,} values that are not {column.expects}"
        yield f'Column "{name}" has {what}, such as {shown}.\n{_REMEDIES[column.expects]}'
