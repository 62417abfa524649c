"""The checks on whether the input was read as it is meant, and on a run that does nothing."""

from truend_spark.checks.accounts import steps_of_a_sample
from truend_spark.checks.runner import Found, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted, quoted
from truend_spark.panel.shapes import ORDER_GUESS
from truend_spark.panel.suggestions import likely
from truend_spark.rules.scope import WHY_NOT
from truend_spark.sources.names import ROW_NUMBER, offer_columns

_FEWEST_ACCOUNTS, _FEWEST_EVENTS = 10, 3
_NEARLY_ALL = 0.8
_COUNTDOWN = "--period-format countdown"
_ECHOES = ("renumbered", "missing-month", "reused-ids", "vanished-accounts", "nothing-treated")
"""What else is found in a panel that was misread."""


@check("single-rows", stops=True, supersedes=_ECHOES)
def single_rows(run: Run) -> Found:
    """Accounts, if nearly every one has one row. Row numbers were taken for ids, or INPUT is one month."""
    totals, name = run.totals, run.names["account"]
    if totals.accounts < max(_FEWEST_ACCOUNTS, _NEARLY_ALL * totals.rows):
        return
    said = (
        f'By column "{name}", the {totals.rows:,} rows are of {totals.accounts:,} accounts. With one row '
        "for each account there is no history to clean."
    )
    if len(run.filled_months) == 1:
        said += f' All have the same "{run.names["period"]}". Give all months as INPUT, or check --period.'
    else:
        ids = likely(run.panel.source.frame, "account")
        said += f" Name the loans' id with --account{offer_columns([each for each in ids if each != name])}."
    yield Said(totals.accounts, said)


_ENDS_EARLY = "greatest(write_off, settlement, closed) < last_month"


@check(
    "events-come-first",
    stops=True,
    supersedes=_ECHOES,
    among=f"count_if(problem IS NULL AND (first_event > first_month OR {_ENDS_EARLY}))",
    count=f"count_if(problem IS NULL AND first_event = first_month AND {_ENDS_EARLY})",
)
def events_come_first(run: Run, among: int, count: int) -> Found:
    """Accounts that start closed and end open. Time runs backwards, or a closing flag means "open".

    An event that is repeated on all of an account's rows is no sign either way.
    """
    if count < max(_FEWEST_EVENTS, _NEARLY_ALL * among):
        return
    closing = quoted(run.names[role] for role in ("write_off", "settlement", "status") if role in run.names)
    remedy = "Check --period" if run.is_calendar else f"If it counts months ago, give {_COUNTDOWN}"
    said = (
        f"{count:,} of the {among:,} accounts with a closing event have it on their first row, and not on "
        f'their last. Either "{run.names["period"]}" runs backwards, or {closing} means the opposite. '
        f"{remedy}. If no column marks the closure, give --scope ended in its place."
    )
    yield Said(count, said)


@check("order-guessed", stops=True, supersedes=[*_ECHOES, "events-come-first"])
def order_of_numbered_months(run: Run) -> Found:
    """The balances do not show that numbered months count forward. Give `--period-format`."""
    if ORDER_GUESS in run.panel.guesses:
        yield _unless_balances_fall


@question(steps_of_a_sample, rises="count_if(change > 0)", falls="count_if(change < 0)")
def _unless_balances_fall(run: Run, rises: int, falls: int) -> Found:
    """Loans that are repaid show which way time runs. The balances of cards do not."""
    if falls >= _NEARLY_ALL * (rises + falls):
        return
    said = (
        "The numbered months were read with the lowest number as the earliest, and then the balances rise "
        f"{rises:,} times and fall {falls:,} times. If the lowest number is the latest month, the wrong end "
        "is cleaned: give --period-format countdown. If it is the earliest, give --period-format counter."
    )
    is_backwards = rises >= _NEARLY_ALL * (rises + falls)
    yield Said(1, said, flags=tuple(_COUNTDOWN.split()) if is_backwards else ())


@check("nanoseconds-lost", stops="Unless it is only the period")
def nanoseconds(run: Run) -> Found:
    """Columns whose timestamps have nanoseconds, where Spark keeps microseconds. Store them as text."""
    panel, cut = run.panel, set(run.panel.source.nanoseconds)
    if ROW_NUMBER in panel.schema.names:  # The rows that go back to Python are picked from the caller's own.
        cut &= {panel.schema[at].name for at in panel.roles.moved}
    if cut and run.command in ("run", "clean", "check"):
        said = (
            f"Timestamps in {quoted(sorted(cut))} would be written to the microsecond, Spark's finest unit, "
            "and so lose their nanoseconds. If those matter, store the column as a number or as text."
        )
        yield Said(len(cut), said, stops=cut != {run.names["period"]})


@check(
    "nothing-ended",
    "ends",
    stops=True,
    supersedes=["nothing-treated", "dormant-accounts"],
    spared="count_if(tzb_length > 0 AND NOT in_scope)",
    treated="count_if(treated)",
)
def nothing_ended(run: Run, spared: int, treated: int) -> Found:
    """Accounts whose dead rows stay under `--scope ended`, in a panel where no history ends early."""
    is_padded = run.config.cleaning.scope == "ended" and not run.months["leaving"].any()
    if is_padded and spared >= _FEWEST_ACCOUNTS and not treated:
        said = (
            f"No account is treated, though {spared:,} end in dead rows. Every history runs to the last "
            "month, so --scope ended picks none. Closed loans have probably been kept at zero. Give "
            "--scope all, or name the column that marks their closure."
        )
        yield Said(spared, said, flags=() if run.has_fixed_terms else ("--scope", "all"))


@check(
    "nothing-treated",
    "ends",
    treated="count_if(treated)",
    spared="count_if(tzb_length > 0 AND NOT in_scope)",
    still_open="count_if(tzb_length > 0 AND is_open)",
)
def nothing_treated(run: Run, treated: int, spared: int, still_open: int) -> Found:
    """Accounts, if none loses a row and no other finding says why."""
    if treated:
        return
    if spared:
        why = (
            f"Each of the {counted(spared, 'account')} with a tail of small balances is "
            f"{WHY_NOT[run.config.cleaning.scope]}. To treat them, give --scope "
            f"{'all' if still_open else 'ended'}."
        )
    else:
        rule = "--activity" if run.config.method.rule == "dormancy" else "the threshold"
        why = (
            f'None ends in dead rows of "{run.names["balance"]}", so the input may have been cleaned '
            f"already. If it was not, check --balance, --period and {rule}."
        )
        why += "" if run.is_calendar else f" If the period counts months ago, give {_COUNTDOWN}."
    yield Said(run.totals.accounts, f"No account is treated. {why}")
