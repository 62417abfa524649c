"""The checks on what a modeller will take from a result: outcomes, defaults, and dead rows that stay."""

from truend_spark.checks.runner import Found, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted
from truend_spark.findings import such_as
from truend_spark.panel.outcomes import VANISHED, WRITTEN_OFF, tells_default, with_outcomes
from truend_spark.runtime.expressions import accounts_where

_VANISHED_SHARE, _DORMANT_SHARE = 0.02, 0.15
"""Of the accounts, and of the cleaned rows. Late closures alone leave up to 5% dormant rows."""
_FEWEST = 3
_MOSTLY = 4
"""Most tails are out of scope if their rows are this many times those that go."""
_IN_DAYS_SHARE, _REMOVED_DEFAULTS_SHARE = 0.1, 0.01
"""Of the accounts whose arrears rise far, and of those that are ever in default."""


# Months in arrears grow by one with each row, or by three in a quarterly panel, and never reach fifty years.
_RISE = "most_arrears - least_arrears"
_TOO_FAST = f"{_RISE} > 3 * rows_in_arrears + 12 OR most_arrears > 600"


def _has_arrears_with_no_unit(run: Run) -> bool:
    is_used = run.is_for_cleaning and "arrears" in run.names and "default" not in run.names
    return is_used and run.config.impact.arrears_unit is None


@check(
    "arrears-in-days",
    stops=True,
    supersedes=["defaults-removed"],
    when=_has_arrears_with_no_unit,
    among=f"count_if({_RISE} > 12 OR most_arrears > 600)",
    most="max(most_arrears)",
    **accounts_where(_TOO_FAST),
)
def arrears_in_days(run: Run, among: int, most: float, count: int, example: object) -> Found:
    """Accounts whose arrears rise faster than months pass. Give `--arrears-unit`."""
    if count and count >= _IN_DAYS_SHARE * among:
        said = (
            f'Column "{run.names["arrears"]}" looks like days past due: it reaches {most:,.0f}, and is '
            f"more than the months allow in {counted(count, 'account')}{such_as(example)}. Give "
            "--arrears-unit days, or --arrears-unit months if it does count months. If a value such as 999 "
            'means "unknown", name it with --missing.'
        )
        yield Said(count, said, flags=() if run.command == "check" else ("--arrears-unit", "days"))


@check("vanished-accounts", when=lambda run: run.is_for_cleaning and run.panel.events)
def unclosed_endings(run: Run) -> Found:
    """Accounts that stop before the panel does with no closing event, if they are 2% or more."""
    unclosed = run.months["leaving"].sum() - run.months["closed"].sum()
    if run.config.cleaning.scope == "terminated" and _are_material(run, unclosed):
        yield _vanished_accounts


def _are_material(run: Run, accounts: int) -> bool:
    return accounts >= max(_FEWEST, _VANISHED_SHARE * run.totals.accounts)


@question(
    lambda run: with_outcomes(run.ledger),
    among="count(*)",
    **accounts_where(f"outcome = '{VANISHED}' AND closed IS NULL"),
)
def _vanished_accounts(run: Run, among: int, count: int, example: object) -> Found:
    if _are_material(run, count):
        said = (
            f"{count:,} of {among:,} accounts stop before the panel does, with no closing event"
            f"{such_as(example)}. They keep all their rows, and loans/ calls them vanished. If they were "
            "closed, name the column that says so, or give --scope ended to treat them. That scope spares "
            "every account that has a row in the last month."
        )
        yield Said(count, said)


_DORMANT = "tzb_length > 0 AND NOT in_scope"


@check(
    "dormant-accounts",
    "ends",
    supersedes=["nothing-treated"],
    rows=f"sum(tzb_length) FILTER (WHERE {_DORMANT})",
    removed="coalesce(sum(later_rows) FILTER (WHERE treated), 0)",
    still_open=f"count_if({_DORMANT} AND is_open)",
    **accounts_where(_DORMANT),
)
def dormant_accounts(
    run: Run, rows: int, removed: int, still_open: int, count: int, example: object
) -> Found:
    """Accounts out of scope, if their tails are 15% of the cleaned rows or 4 times those removed."""
    if count < _FEWEST:
        return
    share = rows / (run.totals.rows - removed)
    if share >= _DORMANT_SHARE or 0 < _MOSTLY * removed < rows:
        said = (
            f"{rows:,} of the cleaned rows ({share:.0%}) are the small-balance tails of {count:,} accounts "
            f"that are out of scope{such_as(example)}. They stay in the denominator of every default rate. "
            "loans/ gives each one's dormant_since. If such accounts do not come back, give --scope "
            f"{'all' if still_open else 'ended'} to treat them."
        )
        yield Said(count, said if removed else f"No account is treated. {said}")


@check(
    "defaults-removed",
    "ends",
    when=lambda run: tells_default(run.panel),
    among="count(last_default)",
    **accounts_where(f"default_removed AND outcome != '{WRITTEN_OFF}'"),
)
def defaults_removed(run: Run, among: int, count: int, example: object) -> Found:
    """Accounts whose default begins on removed rows and ends in no write-off, if over 1% of defaulters."""
    if count > _REMOVED_DEFAULTS_SHARE * among:
        name = run.names.get("default") or run.names["arrears"]
        said = (
            f"A default begins on the removed rows of {counted(count, 'account')}{such_as(example)}, so the "
            "cleaned panel lacks it. None of them is written off. loans/ marks each as "
            "default_removed. An unpaid residue is often no real default. If these are, give "
            f'--carry-last "{name}", which moves the last state to the true end.'
        )
        yield Said(count, said)
