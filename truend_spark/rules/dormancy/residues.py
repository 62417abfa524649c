"""Whether a balance is immaterial, judged by its size, by how the loan came to it, and by what followed.

A last instalment of 150 and a dead residue of 150 look alike in one row. But the first is what an ordinary
payment leaves, and is soon paid or written off.
"""

from typing import NamedTuple

import numpy as np

from truend_spark.rules.amounts.flows import Array, within
from truend_spark.rules.dormancy.histories import LARGEST_RESIDUE, LOOK_BACK, Histories
from truend_spark.rules.dormancy.limits import Limits

CENTS, _TINY, GOOD_PART = 0.01, 0.04, 0.15
"""Shares of the step that left a balance. After a payment of 1,000, these are 10, 40 and 150."""
_LIKE_FALLS, _LIKE_RECEIPTS = 0.08, 0.01
"""The shares by which two instalments may differ. Falls differ more, since the interest in them changes."""
_ON_SCHEDULE = 0.002
"""The share by which a last instalment may fall short of the debt, through rounding."""
_CATCH_UP = 3
"""One ordinary payment makes up for at most so many instalments."""
_LONGEST_DEFAULT = 24
"""Rows. A small debt that goes unpaid is collected or written off sooner than this."""


class Sleeps(NamedTuple):
    """How loans came to the balances on some of their rows, and what followed. Each field is by row."""

    row: Histories
    slept: Array
    """The rows that follow before anything happens again."""
    paused: Array
    """The rows before it on which nothing happened, up to `LOOK_BACK`."""
    was_due: Array
    """Whether one more instalment like the last two would have cleared the loan."""
    is_ordinary: Array
    """Whether an ordinary instalment left the balance, and was not meant to clear it."""
    is_purchase: Array
    """Whether the row's debt was drawn on it, and is paid or written off later."""
    is_written_down: Array
    """Whether a written-off loan fell to this balance after it had stopped paying."""
    is_paid: Array
    """Whether the cash flows show that the customer ends the sleep, by paying a debt or drawing a credit."""
    is_swept: Array
    """Whether they would show that, and do not."""

    @property
    def size(self) -> Array:
        return np.asarray(np.abs(self.row.balance))

    @property
    def step(self) -> Array:
        """How far the balance moved on the row."""
        return np.asarray(np.abs(self.row.before - self.row.balance))


def read_sleeps(rows: Histories, events: Array, at: Array) -> Sleeps:
    """`events` are the places of the rows on which something happened, and `at` those to describe."""
    row, back = rows.at(at), at[:, None] - np.arange(1, LOOK_BACK + 1)
    starts = np.flatnonzero(rows.first)
    is_own = back >= starts[np.searchsorted(starts, at, "right") - 1, None]
    back = np.maximum(back, 0)
    # These have a column for the row before, one for the row before that, and so on.
    falls = np.where(is_own & ~rows.opens[back], rows.fall[back], np.nan)
    receipts = np.where(is_own, rows.paid[back], np.nan)
    missed = np.logical_and.accumulate(falls <= 0, axis=1).sum(axis=1)

    is_level = (falls[:, 0] > 0) & within(np.abs(falls[:, 0] - falls[:, 1]), _LIKE_FALLS * falls[:, 0])
    next_fall = falls[:, 0] ** 2 / np.where(is_level, falls[:, 1], np.nan)
    was_due = (row.fall > 0) & within(row.before, next_fall * row.months * (1 + _ON_SCHEDULE))
    # A card's balance also moves by its purchases, so its falls say nothing of its payments.
    by_falls = _is_instalment(row.fall, falls, missed, _LIKE_FALLS) & ~row.revolves
    by_receipts = _is_instalment(row.paid, receipts, missed, _LIKE_RECEIPTS)

    next_event = np.append(events, len(rows.first))[np.searchsorted(events, at, "right")]
    last_event = events[np.searchsorted(events, at) - 1]
    is_credit, waking = row.balance < 0, rows.at(next_event % len(rows.first))
    has_cash = ~waking.first & (np.where(is_credit, waking.drawn_from_here, waking.paid) > 0)
    # On a written-off loan a receipt may be proceeds, and one of far more than was owed a closing entry.
    is_too_much = has_cash & ~is_credit & ~within(waking.paid_from_here, 2 * (waking.before - waking.balance))
    cash_tells = row.has_receipts & ~row.written_off & ~is_too_much & (~is_credit | row.has_activity)
    return Sleeps(
        row,
        slept=next_event - at - 1,
        paused=np.where(row.first, 0, np.minimum(at - last_event - 1, LOOK_BACK)),
        was_due=was_due,
        is_ordinary=np.where(row.has_receipts, by_receipts, by_falls) & ~was_due & ~is_credit,
        is_purchase=(row.drawn_from_here > 0) & ~is_credit & (has_cash | row.written_off),
        is_written_down=row.written_off & ~row.revolves & (missed > 1) & (row.fall > 0),
        is_paid=cash_tells & has_cash,
        is_swept=cash_tells & ~has_cash,
    )


def _is_instalment(payment: Array, earlier: Array, missed: Array, tolerance: float) -> Array:
    """Whether a payment is like an earlier one, or makes up for the instalments that were just missed."""
    ratio = payment[:, None] / np.where(earlier > 0, earlier, np.nan)
    instalments = np.clip(np.floor(ratio + 0.5), 1, np.minimum(1 + missed, _CATCH_UP)[:, None])
    return np.asarray(within(np.abs(ratio - instalments), tolerance * instalments).any(axis=1))


def is_immaterial(sleeps: Sleeps, limits: Limits) -> Array:
    row, size, step, is_credit = sleeps.row, sleeps.size, sleeps.step, sleeps.row.balance < 0
    is_low = within(size, LARGEST_RESIDUE * row.peak)
    is_left_over = is_low & within(size, limits.immaterial * row.peak) & (is_credit | within(size, step / 2))
    is_usual = within(size, limits.residue) & (is_low | row.opens)
    is_residue = (is_left_over | is_usual) & (sleeps.slept >= _rows_to_sleep(sleeps, limits))
    is_overpaid = is_low & ~row.revolves & ~row.opens
    is_recovery = row.written_off & (row.is_closed | ~row.revolves)
    return np.where(size == 0, ~row.is_masked, is_residue | (is_credit & (is_overpaid | is_recovery)))


def _rows_to_sleep(sleeps: Sleeps, limits: Limits) -> Array:
    """Return how long a small balance must sleep to be a residue. The first case that fits decides."""
    size, step, paused = sleeps.size, sleeps.step, sleeps.paused
    is_ordinary, written_off = sleeps.is_ordinary, sleeps.row.written_off
    is_tiny = within(size, np.where(is_ordinary & written_off, CENTS, _TINY) * step)
    is_final = sleeps.was_due | (~is_ordinary & (is_tiny | sleeps.is_written_down))
    cases: list[tuple[Array, Array | float]] = [
        (is_ordinary & ~within(size, GOOD_PART * step), np.inf),
        (sleeps.is_purchase, np.inf),
        (sleeps.is_swept, 0),
        (is_final, sleeps.is_paid),
        ((written_off | (is_ordinary & sleeps.is_paid)) & ~is_tiny, _LONGEST_DEFAULT),
        (is_ordinary & (sleeps.is_paid | ~is_tiny), limits.patience * (paused + 1)),
        (sleeps.is_paid, np.maximum(limits.patience, paused + 1)),
        # A loan that is paid twice a year pauses for five rows. If it then wakes, that is its next payment.
        (sleeps.slept == paused, np.inf),
    ]
    return np.select([fits for fits, _ in cases], [rows for _, rows in cases], default=1)
