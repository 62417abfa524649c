"""How a column keeps its amounts on this book, found by holding each reading against the balance. In NumPy.

docs/amounts.md has examples.
"""

from typing import NamedTuple

import numpy as np

from truend_spark.habits import REPEATED, RESTARTS, TO_DATE, Habit
from truend_spark.rules.amounts import flows
from truend_spark.rules.amounts.flows import IMMATERIAL, Accounts, Array, Column

_LAGS = (0, 1, -1, 2)
_FEWEST = 5
"""Fewer rises than this show no running total by themselves."""
_STRAY = 0.1
"""The share of rows or accounts that may go against a reading."""
_CLEARLY = 3
"""One reading is clearly better if it explains this many times as much as the other."""
_IN_USE = 0.01
"""A column is trusted only if this share of the accounts is used with no trace in the balance."""


class Verdict(NamedTuple):
    habit: Habit
    rival: Habit | None = None
    """Another reading, for which some accounts speak."""
    is_decided: bool = True
    """If not, the habit is monthly for want of a better. With no rival either, the rows show nothing."""


def learn(rows: Accounts, column: Column, opposite: Column | None, is_cash: bool) -> Verdict:
    """`is_cash` says that the column holds the receipts or the drawings, which every balance must follow."""
    # One loss may be followed by many small reversals, and one payout by many receipts.
    amounts = column.values if is_cash else rows.sum_by_account(np.nan_to_num(column.values))
    sign = -1 if np.sum(amounts < 0) > np.sum(amounts > 0) else 1
    monthly = column._replace(habit=Habit(sign=sign))
    running = column._replace(habit=Habit(TO_DATE, sign=sign, restarts=_restarts(rows, monthly)))
    if is_cash:
        monthly, running = _with_lag(rows, monthly, opposite), _with_lag(rows, running, opposite)
    rises = _rises_of_a_running_total(rows, monthly, running, opposite)
    if rises >= _FEWEST:
        return Verdict(running.habit)
    verdict = _monthly_or_repeated(rows, monthly, opposite)
    return verdict if verdict.rival or not rises else Verdict(verdict.habit, running.habit, is_decided=False)


def within_the_debt(rows: Accounts, write_offs: Column, verdict: Verdict) -> Verdict:
    """Return a verdict under which loans lose no more than they owed.

    Of a debt of 8,000, `8000 0 8000` is one loss that is shown twice. `8000 7700` is the loss so far, net of
    a recovery. Both are read as running totals, of which the last counts.
    """
    has_begun = flows.running_max(rows.owner, np.nan_to_num(write_offs.values) != 0)
    # The debt is the balance before the first write-off, with all that it rises by afterwards.
    at_risk = np.abs(np.nan_to_num(rows.balance)) * rows.shifted(has_begun, 1)
    owed = rows.sum_by_account(np.maximum(at_risk - np.nan_to_num(rows.previous(at_risk)), 0))

    def lost(habit: Habit) -> Array:
        return np.asarray(np.abs(rows.sum_by_account(flows.flows(rows, write_offs._replace(habit=habit)))))

    for kind, fewest in ((REPEATED, 1), (TO_DATE, _FEWEST)):
        other = verdict.habit._replace(kind=kind)
        so_far, instead = lost(verdict.habit), lost(other)
        fits = flows.about_or_below(instead, owed) & (instead > owed / 2)
        is_explained = fits & ~flows.about_or_below(so_far, owed)
        is_against = ~np.isclose(so_far, instead) & ~is_explained & (instead > 0)
        if is_explained.sum() > _CLEARLY * is_against.sum():
            is_enough = is_explained.sum() >= fewest
            verdict = Verdict(other) if is_enough else Verdict(verdict.habit, other, is_decided=False)
        elif is_explained.any():
            verdict = verdict._replace(rival=other)
    return verdict


def shows_unseen_use(rows: Accounts, column: Column, may_be_in_use: Array) -> bool:
    """Whether purchases offset payments on this book, so that an account in use may stand at 390, or at 0."""
    money, before = flows.in_step(rows, column), rows.previous(rows.balance)
    # Cash that follows a debt which went unpaid is a recovery.
    is_unpaid = (before > 0) & (rows.balance == 0) & (money <= 0)
    stands_still = (money > 0) & (rows.balance == before) & may_be_in_use
    is_new = np.where(before == 0, flows.unseen_money(rows, column) > 0, money == before) & stands_still
    owes_again = (before == 0) & (rows.reverse_cumsum(rows.balance > 0) > 0)
    in_use = (rows.sum_by_account(is_new * (1 + owes_again)) > 1) & (rows.sum_by_account(is_unpaid) == 0)
    has_echoes = rows.sum_by_account(stands_still & (before == 0)) > 0
    return bool(in_use.mean() >= _IN_USE and _CLEARLY * in_use.sum() >= has_echoes.sum())


def _steps(rows: Accounts, column: Column) -> Array:
    """Return the change from the row before where that has an amount, and NaN elsewhere."""
    values = column.values * column.habit.sign
    before = rows.previous(values)
    # A total is often cleared for good, with the closure or after a long life. That is no drop.
    has_grown = rows.sum_by_account((values > before) & (before > 0))[rows.owner] >= _CLEARLY
    is_cleared = (rows.reverse_cumsum(np.nan_to_num(values) != 0) == 0) & (
        has_grown | np.roll(rows.opens, -1)
    )
    return np.where((before > 0) & ~is_cleared, values - before, np.nan)


def _restarts(rows: Accounts, column: Column) -> tuple[int, ...]:
    """Return the months of the year in which most amounts drop, if they have most of the drops."""

    def by_month(months: Array) -> Array:
        return np.bincount(months % 12, minlength=12)

    steps, month = _steps(rows, column), rows.month.astype(int)
    dropped, lasted = month[steps < 0], month[steps >= 0]
    is_usual = by_month(dropped) > by_month(lasted)
    # A column that stops for good has not started again, unless it does so in the same month of each year.
    is_yearly = is_usual & (by_month(np.unique(dropped)) > 1)
    goes_on = rows.reverse_cumsum(np.nan_to_num(column.values) != 0) > 0
    drops = by_month(month[(steps < 0) & (goes_on | is_yearly[month % 12])])

    def explained(months: tuple[int, ...]) -> int:
        at = np.array(months) - 1
        # A short panel does not show every month of the year.
        return int(drops[at].sum()) if np.all(is_usual[at] | (by_month(lasted)[at] == 0)) else 0

    best = max(RESTARTS, key=explained)
    return best if explained(best) > max(drops.sum() / 2, 1) else ()


def _rises_of_a_running_total(
    rows: Accounts, monthly: Column, running: Column, opposite: Column | None
) -> int:
    """Count the rises, unless the column is no running total. A rise that the balance shows counts fully."""
    goes_on = np.diff(flows.periods(rows, running.habit), prepend=0) == 0
    steps = np.where(goes_on, _steps(rows, monthly), np.nan)
    rises = steps > 0
    fits = (np.maximum(_fit(rows, each), _fit(rows, each, opposite)) for each in (running, monthly))
    as_total, as_monthly = (np.count_nonzero(rises & (fit > 0)) for fit in fits)
    # The principal in a level instalment rises every month too, but the balance falls by all of it.
    fits_as_it_stands = as_monthly >= as_total and as_monthly > rises.sum() / 2
    if np.sum(steps < 0) > _STRAY * rises.sum() or fits_as_it_stands:
        return 0
    # A fee of 5 a month and 30 a quarter, `5 5 35 5 5 35`, looks like a total too. It only rises at the end.
    ends_period = np.isin((rows.month + 1) % 12 + 1, running.habit.restarts)
    telling = max(np.count_nonzero(rises & ~ends_period), rises.any())
    balance_follows = as_total - as_monthly > rises.sum() / 2
    return int(telling + _FEWEST * balance_follows)


def _fit(rows: Accounts, column: Column, opposite: Column | None = None) -> Array:
    """Return 1 where the flow explains how the balance moved, -1 where it is too small for that, else 0."""
    money, moved = flows.in_step(rows, column), flows.balance_moved(rows, column, opposite)
    interest = IMMATERIAL * np.fmax(np.abs(rows.previous(rows.balance)), money)
    is_close = (moved > 0) & (money > 0) & flows.within(np.abs(money - moved), interest)
    # Interest makes a rise larger than the drawing, and a fall smaller than the receipt.
    if column.raises_balance:
        return np.asarray(1 * (is_close & flows.about_or_below(money, moved)))
    return np.where((moved > 0) & ~flows.about_or_below(moved, money), -1, is_close)


def _with_lag(rows: Accounts, column: Column, opposite: Column | None) -> Column:
    """Return the column with the lag under which it fits the balance better than chance would have it."""
    # The opposite column makes the test sharp, unless it is itself misread.
    others = (None, opposite) if opposite else (None,)
    fits = {
        (lag, at): _fit(rows, column._replace(habit=column.habit._replace(lag=lag)), other)
        for lag in _LAGS
        for at, other in enumerate(others)
    }
    lag, at = max(fits, key=lambda key: fits[key].sum())
    gain = np.sign(fits[lag, at] - fits[0, at])
    is_clear = gain.sum() > 2 * np.sqrt(np.count_nonzero(gain))
    return column._replace(habit=column.habit._replace(lag=lag * is_clear.item()))


class _Votes(NamedTuple):
    """Counts of accounts, by what the column does once their balance has run out."""

    repeated: int
    monthly: int
    unclear: int
    paused: int
    """These had a month with no amount while they still owed something."""
    seldom_stands: bool
    """Whether nearly every value there differs from the one before."""


def _monthly_or_repeated(rows: Accounts, column: Column, opposite: Column | None) -> Verdict:
    votes, repeated = _votes(rows, column, opposite), column.habit._replace(kind=REPEATED)
    if _CLEARLY * votes.repeated > votes.monthly and votes.repeated >= _STRAY / 2 * votes.unclear:
        return Verdict(repeated)
    if votes.monthly + votes.paused > _STRAY * votes.unclear or votes.seldom_stands:
        return Verdict(column.habit, repeated if votes.repeated else None)
    return Verdict(column.habit, repeated if votes.unclear else None, is_decided=False)


def _votes(rows: Accounts, column: Column, opposite: Column | None) -> _Votes:
    """After a last balance of 400, `400 0 0` is monthly, and `37.20 37.20` may be either.

    `400 400 400` is repeated, since it would pay the debt three times. So is `37.20 37.20 81.15 81.15`.
    """
    size, lag = np.abs(np.nan_to_num(column.values)), column.habit.lag
    is_borne_out = flows.is_borne_out(rows, column, opposite)
    if opposite:  # A subscription that is paid in full is the same in both columns, month after month.
        is_borne_out |= size == np.abs(opposite.values)
    size, is_borne_out = rows.shifted(size, lag), rows.shifted(is_borne_out, lag)
    # A monthly fee that is billed and paid leaves the balance standing at that very amount.
    is_borne_out |= size == rows.previous(rows.balance)
    earlier, (has_run_out, last_owed) = rows.previous(size), _run_out(rows)
    # At the edge of a history, a column that lags has no value of its own.
    is_known = rows.shifted(rows.month, lag) != rows.month if lag else True
    is_asked = has_run_out & (earlier > 0) & is_known & (last_owed > 0)[rows.owner]
    stands = is_asked & (size == earlier) & ~is_borne_out
    is_odd = stands & ~_is_agreed_amount(rows, size, stands)

    has_repeats, odd_values = (
        rows.sum_by_account(stands) > 0,
        rows.sum_by_account(is_odd & ~np.roll(is_odd, 1)),
    )
    is_too_much = (rows.sum_by_account(size * has_run_out) > last_owed) | column.raises_balance
    stops = rows.sum_by_account(is_asked & (size == 0)) > 0
    is_repeated = has_repeats & (is_too_much | ((odd_values > 1) & ~stops))
    return _Votes(
        repeated=int(np.sum(is_repeated)),
        monthly=int(np.sum((has_repeats | stops) & ~is_repeated & (odd_values == 0))),
        unclear=int(np.sum(~is_repeated & (odd_values > 0))),
        paused=int(np.sum(rows.sum_by_account(~has_run_out & (earlier > 0) & (size == 0)))),
        seldom_stands=stands.sum() < _STRAY * is_asked.sum(),
    )


def _run_out(rows: Accounts) -> tuple[Array, Array]:
    """Return whether each row follows its account's last material balance, and that balance by account."""
    owed = np.abs(np.nan_to_num(rows.balance))
    is_material = owed > IMMATERIAL * np.maximum.reduceat(owed, np.flatnonzero(rows.opens))[rows.owner]
    to_come = rows.reverse_cumsum(is_material)
    return to_come == 0, rows.sum_by_account(owed * is_material * (to_come == 1))


def _is_agreed_amount(rows: Accounts, size: Array, stands: Array) -> Array:
    """Whether a value that stands is small and round, or is shared with other accounts, as a fee is."""
    pairs = np.unique(np.column_stack([size[stands], rows.owner[stands]]), axis=0)
    values, accounts = np.unique(pairs[:, 0], return_counts=True)
    return np.asarray(np.isin(size, values[accounts > 1]) | ((size % 5 == 0) & (size < 1000)))
