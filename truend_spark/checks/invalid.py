"""Saying what is wrong with the invalid accounts. This runs only when there are some."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.checks.breaks import Break
from truend_spark.errors import DataError, counted, quoted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.latest import proposal
from truend_spark.panel.ledger import (
    DUPLICATE,
    HAS_BAD_VALUE,
    NO_ID,
    TOO_LONG,
    Ledger,
    are_many,
    repeated_months,
)
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.values import trimmed
from truend_spark.panel.reading import MOST_CODES, Check
from truend_spark.panel.suggest.ranking import transactions_hint
from truend_spark.sources.names import flag

_EXAMPLES, _SHOWN_CODES, _SAMPLE = 3, 20, 5_000
_REMEDIES = {
    "amounts": 'If that means "missing", name it with --missing. If the decimal mark was misjudged, '
    "give --decimal.",
    "flags": "A flag is 1/0, Y/N, yes/no or true/false, or the date or amount of an event. For codes, "
    'use --status and --closed. If that means "missing", name it with --missing.',
    "periods": "Correct them, or give --period-format, such as %d/%m/%Y. "
    "For counts of days, give --period-format sas or excel.",
}


class Findings(NamedTuple):
    """What a look at the data has found. A problem stops a run, and `truend check` prints them all."""

    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def plus(self, other: "Findings") -> "Findings":
        return Findings(self.problems + other.problems, self.warnings + other.warnings)

    def require_none(self) -> None:
        if self.problems:
            raise DataError("\n".join(self.problems))


def assess(panel: Panel, ledger: Ledger, breaks: Sequence[Break] = ()) -> Findings:
    """Invalid accounts are a problem, unless they are to be quarantined."""
    totals, warnings = ledger.totals, list(panel.warnings)
    if totals.invalid_accounts:
        has_valid = totals.invalid_accounts < totals.accounts
        if panel.config.input.on_invalid == "fail" or not has_valid:
            way_out = ["To go on without such accounts, give --on-invalid quarantine."] if has_valid else []
            return Findings((*describe(panel, ledger), *way_out), tuple(warnings))
        warnings.append(
            f"Quarantined {counted(totals.invalid_accounts, 'invalid account')} with "
            f"{counted(totals.invalid_rows, 'row')}: left out of the curve and passed through unchanged. "
            "`truend check` shows the causes."
        )
    explained = {each.explains for each in breaks}
    if totals.accounts_with_gaps and "gaps" not in explained:
        warnings.append(
            f"{counted(totals.missing_months, 'month')} missing inside the histories of "
            f"{counted(totals.accounts_with_gaps, 'account')}. {_about_gaps(panel, ledger)}"
        )
    if (
        totals.missing_balances
        and not panel.config.method.missing_as_zero
        and "blank balances" not in explained
    ):
        warnings.append(
            f"{counted(totals.missing_balances, 'balance')} missing, and so taken as unknown and not small. "
            "If missing means zero, give --missing-as-zero."
        )
    warnings += [*doubtful_labels(panel, ledger), *_blank_flags(panel, ledger)]
    return Findings((), (*warnings, *(each.message for each in breaks)))


def _about_gaps(panel: Panel, ledger: Ledger) -> str:
    """In a table that has a row only where something changes, no balance is repeated in the next month."""
    if are_many(ledger.totals.accounts_with_gaps, ledger.totals.accounts) and not ledger.totals.is_quarterly:
        history = Window.partitionBy("account").orderBy("month")
        some = panel.rows.where(
            F.pmod(F.xxhash64("account"), F.lit(1 + ledger.totals.accounts // _SAMPLE)) == 0
        )
        steps = some.select(
            (F.col("month") - F.lag("month").over(history)).alias("months"),
            F.abs(F.col("balance") - F.lag("balance").over(history)).alias("change"),
            F.abs(F.lag("balance").over(history) - F.lag("balance", 2).over(history)).alias("earlier"),
            F.lead("month").over(history).isNull().alias("is_last"),
        )
        is_gap = (F.col("months") > 1) & F.col("earlier").isNotNull()
        counts = (
            is_gap,
            is_gap & (F.col("change") < 1.5 * F.col("earlier")),
            (F.col("change") == 0) & ~F.col("is_last"),
        )
        gaps, still, repeats = steps.agg(*(F.count(F.when(each, 1)) for each in counts)).collect()[0]
        if gaps and still >= 0.8 * gaps and not repeats:
            return (
                "This looks like a table of changes only, in which the months that repeat a balance have no "
                "row. Those are the very rows to be found, so we need a row for every month: carry each row "
                "forward."
            )
    return "Windows and lengths count rows, not months."


def _blank_flags(panel: Panel, ledger: Ledger) -> Iterator[str]:
    for role in panel.roles.flags:
        if (
            not getattr(ledger.totals, f"{role}_accounts")
            and panel.rows.where(F.col(role).isNotNull()).isEmpty()
        ):
            yield (
                f'Column "{panel.name(role)}" is blank on all {counted(ledger.totals.rows, "row")}, so it '
                f"ends no account. Check the export, and {flag(role)}."
            )


def assess_sign(panel: Panel, ledger: Ledger) -> Findings:
    """It is a problem if most accounts seem to store debt under the other sign, and a warning if many do."""
    totals, sign = ledger.totals, panel.config.input.balance_sign
    if sign == "positive":
        return Findings()
    side, of_all = "above" if sign else "below", f"of {counted(totals.accounts, 'account')}"
    # An overpayment gives an account both signs, so its sum decides. Few books need this pass.
    if totals.any_credit > totals.only_debt:
        sums = panel.rows.groupBy("account").agg(F.sum("balance").alias("sum"))
        in_credit, in_debt = sums.agg(F.count_if(F.col("sum") < 0), F.count_if(F.col("sum") > 0)).collect()[0]
        if in_credit > in_debt:
            remedy = (
                "Leave --balance-sign out."
                if sign
                else "If what is owed is stored below zero, give --balance-sign negative; if not, positive."
            )
            return Findings((f"{in_credit:,} {of_all} have balances that lie mostly {side} zero. {remedy}",))
    warning = (
        f"{totals.only_credit:,} {of_all} never owe anything: their balances are {side} zero, or zero. If "
        "they come from a system that stores debt under that sign, clean them apart, with --where."
    )
    return Findings((), (warning,) if are_many(totals.only_credit, totals.accounts) else ())


def doubtful_labels(panel: Panel, ledger: Ledger) -> list[str]:
    named = ledger.totals.named_total
    warning = (
        f'{counted(named, "account")} with a word such as "total" in the id. Such rows were kept, since '
        "they do not add up to the others. If they are totals, remove them: they move b*."
    )
    return ([warning] if named else []) + doubtful_codes(panel, ledger)


def doubtful_codes(panel: Panel, ledger: Ledger) -> list[str]:
    """A warning if a value of --closed occurs nowhere, or if another value often follows it."""
    closed, totals = panel.config.columns.closed[:MOST_CODES], ledger.totals
    absent = [code for at, code in enumerate(closed) if not totals.codes >> at & 1]
    faults = [f"No row has {quoted(absent)} of --closed."] if absent else []
    if are_many(totals.reopened, totals.ever_closed):
        faults.append(
            f"{totals.reopened:,} accounts have another status after a --closed one, and so count as open. "
            "If that value only fills the column, name it with --missing."
        )
    if not faults:
        return []
    status = trimmed(panel.text(panel.roles.at["status"]))
    counts = panel.rows.where(status != "").groupBy(status.alias("status")).count()
    found = counts.orderBy(F.desc("count"), "status").limit(_SHOWN_CODES).collect()
    shown = ", ".join(f'"{value}" ({counted(count, "row")})' for value, count in found) or "all blank"
    return [" ".join([*faults, f'The values of "{panel.name("status")}" are {shown}.'])]


def quarantine(panel: Panel, ledger: Ledger) -> DataFrame:
    """The invalid accounts, each with its reason."""
    names = [
        F.when(_has_fault(bit), F.lit(panel.schema[check.position].name))
        for bit, check in enumerate(panel.checks)
    ]
    detailed = F.concat(F.lit("missing or unreadable value in "), F.concat_ws(", ", *names))
    reason = F.when(F.col("problem") == HAS_BAD_VALUE, detailed).otherwise(F.col("problem"))
    return ledger.invalid.select("account", F.col("stored_rows").alias("rows"), reason.alias("reason"))


def describe(panel: Panel, ledger: Ledger) -> list[str]:
    """For each kind of problem: how many, a few examples, and the remedy."""
    found = ledger.invalid.groupBy("problem").agg(F.count("*"), F.sum("rows"), F.bit_or("faults")).collect()
    messages = []
    for problem, accounts, rows, faults in sorted(found):
        affected = ledger.invalid.where(F.col("problem") == problem)
        if problem == TOO_LONG:
            messages.append(_too_long(panel, affected, accounts))
            continue
        keys = affected.select(F.col("account").alias("affected"))
        their_rows = panel.rows.join(keys, F.col("account").eqNullSafe(F.col("affected")), "left_semi")
        if problem == NO_ID:
            messages.append(_no_id(panel, their_rows, rows))
        elif problem == DUPLICATE:
            messages.append(_duplicates(panel, their_rows, accounts))
        else:
            for bit, check in enumerate(panel.checks):
                if faults >> bit & 1:
                    messages += _unreadable(panel, their_rows.where(_has_fault(bit)), check)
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


def _no_id(panel: Panel, rows: DataFrame, count: int) -> str:
    examples = _examples(rows, panel.text(panel.roles.at["period"]), panel.text(panel.roles.at["balance"]))
    shown = "; ".join(f"period {period}, balance {balance}" for period, balance in examples)
    return (
        f'Column "{panel.name("account")}" has no account id on {counted(count, "row")}, '
        f"such as: {shown}.\n"
        "Fill in the ids, or remove rows that are totals or notes."
    )


def _duplicates(panel: Panel, rows: DataFrame, accounts: int) -> str:
    examples = _examples(repeated_months(rows), F.col("account"), F.col("month"), F.col("count"))
    shown = "; ".join(
        f"account {account}, {month_label(month, panel.is_calendar)} ({count} rows)"
        for account, month, count in examples
    )
    zone = (
        " If the timestamps are local times, give --time-zone." if "input.time_zone" in panel.guesses else ""
    )
    if panel.has("latest"):
        remedy = f'They differ, and tie in "{panel.name("latest")}". Give a --latest that tells them apart.'
    else:
        column = proposal(rows, panel.schema, panel.roles)
        remedy = (
            f'To let the latest row of each month decide, give --latest "{column}".'
            if column
            else "Keep one row a month, or name the column that shows the latest with --latest."
        )
    return (
        f"Duplicate rows for one account and month, in {counted(accounts, 'account')}, such as: {shown}.\n"
        f"{remedy} Check --account and --period too.{zone}{transactions_hint(panel.schema.names)}"
    )


def _unreadable(panel: Panel, rows: DataFrame, check: Check) -> Iterator[str]:
    name, value = panel.schema[check.position].name, F.substring(panel.text(check.position), 1, 60)
    is_blank = F.coalesce(F.trim(value) == "", F.lit(True))
    blanks, others = rows.agg(F.count(F.when(is_blank, 1)), F.count(F.when(~is_blank, 1))).collect()[0]
    if blanks:
        shown = ", ".join(
            f"account {account}" for (account,) in _examples(rows.where(is_blank), F.col("account"))
        )
        yield f'Column "{name}" has no period on {counted(blanks, "row")}, such as: {shown}.\nFill them in.'
    if others:
        examples = _examples(rows.where(~is_blank), F.col("account"), F.col("month"), value)
        shown = ", ".join(
            f'"{text}" (account {account}'
            + (")" if month is None else f", {month_label(month, panel.is_calendar)})")
            for account, month, text in examples
        )
        one = f"1 value that is not {'an' if check.expects == 'amounts' else 'a'} {check.expects[:-1]}"
        what = one if others == 1 else f"{others:,} values that are not {check.expects}"
        yield f'Column "{name}" has {what}, such as {shown}.\n{_REMEDIES[check.expects]}'
