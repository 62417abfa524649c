"""The dormancy rule, in NumPy: a loan ends at the earliest immaterial balance with no sign of life after it.

This module travels to the executors by value, so it may use NumPy and pandas, and nothing of ours.

A dead balance can do almost anything, so the rule tests for life: money moved, the balance grew, or it fell
as an instalment would. docs/dormancy.md has an example of each. Rows are held oldest first within each
account.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Array = np.ndarray[Any, Any]  # `NDArray` would travel too, and does not load under another NumPy.

LARGEST_RESIDUE = 0.25
"""As a share of the loan's peak. Above this and `residue`, a balance is large."""
_NOISE, STEADY_FEE = 0.001, 0.02
"""Shares of the loan's peak that are allowed as a fee: always, and if the rise repeats."""
_WOBBLE = 0.1
"""An exchange rate takes at most this share off a balance in a month."""
_ROUGHLY, _LEVEL, _ON_SCHEDULE = 0.2, 0.05, 0.002
"""The shares by which two fees may differ, two instalments, and a last instalment from what it pays."""
_LUMP = 2.0
"""A payment of more than this many instalments settles a loan."""
_RECENT = 6
_LONGEST_DEFAULT = 24
"""Rows. A small debt that goes unpaid is written off sooner than this."""
_SLACK = 1e-9
"""Keeps a tie on the same side in any unit of money."""


class Limits(NamedTuple):
    immaterial: float
    fee: float
    accrual: float
    residue: float
    patience: int
    comebacks: int
    min_length: int = 1
    fee_share: float = _NOISE
    """A rise of this share of the loan's peak is allowed, however small `fee` is."""

    def scaled(self, factor: float) -> "Limits":
        """Above 1 the rule removes more."""
        sizes = {name: factor * getattr(self, name) for name in ("immaterial", "fee", "accrual", "residue")}
        counts = {"patience": round(self.patience / factor)}
        counts["comebacks"] = max(round(self.comebacks * factor), 1)
        return self._replace(**sizes, **counts)


class Loans(NamedTuple):
    """The rows of whole histories. `owner` counts the accounts from 0."""

    owner: Array
    month: Array
    balance: Array
    receipt: Array
    active: Array
    """1 where an activity column shows use and 0 where none does; NaN if no such column is named."""
    written_off: Array
    """Whether the row's account has been written off."""
    is_young: Array


class Histories(NamedTuple):
    """What the rule reads of each row that can matter. None of it depends on the limits."""

    position: Array
    """The row's place among all rows."""
    first: Array
    """Whether the row is its account's first here."""
    opens: Array
    """Whether it is the first of the whole history."""
    balance: Array
    before: Array
    """The balance on the row before."""
    months: Array
    """The months since the row before."""
    peak: Array
    """The loan's largest balance or receipt up to this row."""
    moved: Array
    """Whether a receipt or an activity column shows that money moved."""
    has_receipts: Array
    """Whether the loan has had a receipt, so that its receipts can be believed."""
    has_activity: Array
    """Whether an activity column is named, so that a drawing would show."""
    is_masked: Array
    """Whether the loan is young and has owed nothing yet. Some tapes hide such a balance as zero."""
    is_steady: Array
    """Whether the balance rose much as it did in the month before, or does in the next."""
    was_due: Array
    """Whether one more instalment like the last two would have cleared the loan."""
    was_settled: Array
    """Whether the balance fell by far more than an instalment."""
    written_off: Array

    def at(self, places: Array) -> "Histories":
        return Histories(*(values[places] for values in self))

    @property
    def is_final(self) -> Array:
        """Whether the row looks like a last payment, or is the loan's first."""
        return np.asarray(self.was_due | self.was_settled | self.opens)


class Verdicts(NamedTuple):
    """The first three have a value for each account."""

    length: Array
    """The rows that go."""
    rested: Array
    """The rows that would go, had the account not come back from such rests before."""
    rests: Array
    """How often it has come back from a rest at zero that was as long as its last."""
    events: Array
    """The places of the rows on which something happened: a sign of life, or a real fall."""


def histories(loans: Loans, residue: float) -> Histories:
    """`residue` is the largest that any limits will allow."""
    owner, balance = loans.owner, loans.balance
    opens = np.append(True, owner[1:] != owner[:-1])
    owed, paid = np.where(opens, np.nan, np.roll(balance, 1)), loans.receipt.copy()
    # The proceeds of a write-off are booked late, and are more than the balance that is left. They move to
    # the true end, so a receipt is taken together with all that follow.
    late = np.flatnonzero(loans.written_off & (paid != 0))[::-1]
    to_come = pd.Series(paid[late]).groupby(owner[late], sort=False).cumsum().to_numpy()
    paid[late[to_come > np.abs(owed[late]) * (1 + _ROUGHLY + _SLACK)]] = 0
    peak = _running_max(owner, np.fmax(np.abs(balance), paid))
    starts = np.flatnonzero(opens)

    def first_with(holds: Array) -> Array:
        """Return each account's first such row, or a place after all of its rows."""
        found = np.append(np.flatnonzero(holds), len(owner))
        return found[np.searchsorted(found, starts)]

    # No row before the first low balance can be the end, so the rest looks no further back than it must.
    low = first_with(_within(np.abs(balance), np.maximum(LARGEST_RESIDUE * peak, residue)))
    low = np.minimum(low, np.append(starts[1:], len(owner)) - 1)
    at = np.flatnonzero(np.arange(len(owner)) >= (low - _RECENT - 1)[owner])
    first, before = np.append(True, np.diff(owner[at]) != 0), owed[at]

    months = np.where(opens[at], 1, loans.month[at] - loans.month[at - 1])
    fall = (before - balance[at]) / months
    falls = [fall]
    for _ in range(_RECENT):
        falls.append(np.where(first, np.nan, np.roll(falls[-1], 1)))
    falls = falls[1:]  # Those of the row before, of the one before that, and so on.
    is_level = _within(np.abs(falls[0] - falls[1]), _LEVEL * falls[0]) & (falls[0] > 0)
    instalment = falls[0] ** 2 / np.where(is_level, falls[1], np.nan)
    missed = np.logical_and.accumulate([each <= 0 for each in falls]).sum(axis=0) * ~loans.written_off[at]
    usual = np.fmax.reduce(falls) * (1 + missed)
    # After six rows without a payment, the next may be a yearly instalment. Half of the loan is none.
    is_usual_known = (missed < _RECENT) | ~_within(fall, peak[at] / 2)
    repeats = (fall < 0) & _within(np.abs(fall - falls[0]), _ROUGHLY * -fall)
    return Histories(
        position=at,
        first=first,
        opens=opens[at],
        balance=balance[at],
        before=np.where(opens[at], balance[at] + paid[at], before),
        months=months,
        peak=peak[at],
        moved=(paid[at] != 0) | (loans.active[at] > 0),
        has_receipts=at >= first_with(paid > 0)[owner[at]],
        has_activity=~np.isnan(loans.active[at]),
        is_masked=loans.is_young[at] & (peak[at] == 0),
        is_steady=repeats | np.append(repeats[1:], False),
        was_due=_within(before, instalment * months * (1 + _ON_SCHEDULE)),
        was_settled=(fall > _LUMP * np.maximum(usual, 0) * (1 + _SLACK)) & is_usual_known,
        written_off=loans.written_off[at],
    )


def verdicts(rows: Histories, limits: Limits) -> Verdicts:
    at, starts = np.arange(len(rows.first)), np.flatnonzero(rows.first)
    last = np.append(starts[1:], len(at)) - 1
    life, fell = _signs_of_life(rows, limits)
    # The end is a row on which something happened, and never one in the middle of a sleep.
    events = np.flatnonzero(life | fell | rows.first)
    whose, slept = np.cumsum(rows.first)[events] - 1, np.diff(events, append=len(at)) - 1
    may_end = _is_immaterial(rows.at(events), slept, limits)
    ends = events[may_end & (events >= np.maximum.reduceat(at * life, starts)[whose])]
    end = np.minimum(np.append(ends, len(at))[np.searchsorted(ends, starts)], last)
    length = np.where(last - end >= limits.min_length, last - end, 0)
    was_rest = (rows.balance[events] == 0) & (slept >= length[whose]) & (events < end[whose])
    rests = np.bincount(whose, was_rest, len(starts)) * (rows.balance[end] == 0)
    is_resting = rests >= limits.comebacks
    return Verdicts(length * ~is_resting, length * is_resting, rests, events)


def _signs_of_life(rows: Histories, limits: Limits) -> tuple[Array, Array]:
    """Return the rows that show life, and those on which the balance fell by a real amount."""
    balance, before, months = rows.balance, rows.before, rows.months
    owed, owed_before = np.maximum(balance, 0), np.maximum(before, 0)
    large = np.maximum(LARGEST_RESIDUE * rows.peak, limits.residue)
    share = np.maximum(STEADY_FEE * rows.is_steady, limits.immaterial * rows.has_activity)
    fee = np.maximum(limits.fee, np.maximum(share, limits.fee_share) * rows.peak)
    explained = (limits.accrual * np.abs(before) + fee) * months
    grew = ~_within(owed - owed_before, explained)
    # In credit, a change either way is a deposit or a withdrawal. A rebate and its refund are neither.
    is_deposit = ((before < 0) & ~(rows.has_receipts & rows.has_activity)) | ~_within(-balance, large)
    grew |= is_deposit & (balance != 0) & ~_within(np.abs(balance - before), explained)
    # Fees that are taken back return the balance to where it was. An instalment takes it lower.
    was_large = ~_within(np.abs(before), large)
    lowest = -_running_max(np.cumsum(rows.first | grew | was_large), -np.nan_to_num(owed))
    lowest = np.where(was_large, owed_before, np.roll(lowest, 1))
    wobble = np.minimum(limits.accrual * lowest * months + _NOISE * rows.peak, _WOBBLE * lowest * months)
    repaid = ~_within(lowest - owed, wobble)
    life = rows.moved | grew | (repaid & (balance > 0) & ~rows.has_receipts)
    return life, repaid | ((before < 0) & ((balance == 0) | ~_within(balance - before, explained)))


def _is_immaterial(row: Histories, slept: Array, limits: Limits) -> Array:
    """Whether the balance is immaterial. `slept` counts the eventless rows after each."""
    # A loan that is paid twice a year pauses for five rows, so only a longer sleep says anything about it.
    paused = np.where(row.first | row.written_off, 0, np.roll(slept, 1))
    size, is_credit = np.abs(row.balance), row.balance < 0
    is_left_over = _within(size, min(limits.immaterial, LARGEST_RESIDUE) * row.peak)
    is_left_over &= is_credit | _within(size, np.abs(row.before - row.balance) / 2)
    is_usual = _within(size, limits.residue) & (_within(size, LARGEST_RESIDUE * row.peak) | row.opens)
    is_usual &= (slept >= limits.patience) | row.was_due | row.has_receipts | row.opens
    # From balances alone, two histories of a living loan look just like a residue.
    may_be_paid = (slept <= paused) & ~row.is_final
    may_be_unpaid = row.written_off & ~row.is_final & (slept < _LONGEST_DEFAULT)
    is_residue = (is_left_over | is_usual) & (row.has_receipts | ~(may_be_paid | may_be_unpaid))
    return np.asarray(np.where(size == 0, ~row.is_masked, is_residue))


def _running_max(group: Array, values: Array) -> Array:
    """Complex numbers order by their real part first, which restarts the maximum with each group."""
    return np.asarray(np.maximum.accumulate(group + 1j * values).imag)


def _within(value: Array, limit: Array | float) -> Array:
    return np.asarray(value <= limit + _SLACK * np.abs(limit))
