"""What the dormancy rule reads of each row: its balance and cash, beside those of the rows before it."""

from typing import NamedTuple

import numpy as np

from truend_spark.rules.amounts.flows import ROUGHLY, Accounts, Array, running_max, within
from truend_spark.rules.dormancy.cash import Cash

LARGEST_RESIDUE = 0.25
"""As a share of the loan's peak. Above this and `residue`, a balance is large."""
DRAWING = 0.1
"""A rise of more than this share of the peak is a drawing, and no bill."""
LOOK_BACK = 12
"""The rule compares a row with so many before it, which covers a yearly instalment or fee."""
_REPEATING_FEES = ((1, ROUGHLY, 0.02), (3, ROUGHLY, 0.02), (12, ROUGHLY, 0.02), (12, 0.001, 0.1))
"""The rows between two fees, the share by which they may differ, and their largest share of the peak."""


class Histories(NamedTuple):
    """Each field has a value for every row that can matter. Rows are oldest first within each account."""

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
    """The loan's largest balance or earlier receipt, up to this row."""
    paid: Array
    """This and the next four are those of `Cash`."""
    paid_from_here: Array
    drawn_from_here: Array
    is_used: Array
    unseen: Array
    has_receipts: Array
    """Whether the loan has had a receipt, so that its receipts can be believed."""
    revolves: Array
    """Whether the loan has drawn more money since its first row."""
    is_masked: Array
    """Whether the loan is young and has owed nothing yet. Some tapes hide such a balance as zero."""
    repeating_fee: Array
    """The share of the peak that the row's rise may have and be a fee, since it repeats. Otherwise 0."""
    written_off: Array
    """Whether the loan is written off, on this row or on any other."""
    is_closed: Array
    """Whether its write-off or closure is on this row or an earlier one."""

    def at(self, places: Array) -> "Histories":
        return Histories(*(values[places] for values in self))

    def earlier(self, values: Array) -> Array:
        """Return the value of the row before, or NaN on an account's first row."""
        return np.where(self.first, np.nan, np.roll(values, 1))

    def count_so_far(self, holds: Array) -> Array:
        """Count an account's rows on which this holds, up to and including each row."""
        counts = np.cumsum(holds)
        return np.asarray(counts - np.maximum.accumulate((counts - holds) * self.first))

    @property
    def fall(self) -> Array:
        """How far the balance fell in a month. A rise is below zero."""
        return np.asarray((self.before - self.balance) / self.months)

    @property
    def has_activity(self) -> Array:
        """Whether a column of drawings or of activity is named, so that a purchase would show."""
        return np.asarray(~np.isnan(self.drawn_from_here))


def read_histories(
    rows: Accounts, cash: Cash, residue: float, is_young: Array, written_off: Array, is_closed: Array
) -> Histories:
    """`residue` is the largest that any limits will allow."""
    (owner, month, balance), opens, paid = rows, rows.opens, cash.paid
    owed, starts = rows.previous(balance), np.flatnonzero(opens)
    # Cleaning adds later receipts to the true end's own, which must not make its balance look smaller.
    peak = running_max(owner, np.fmax(np.abs(balance), np.where(opens, paid, np.roll(paid, 1))))

    def first_with(holds: Array) -> Array:
        """Return each account's first such row, or a place after all of its rows."""
        found = np.append(np.flatnonzero(holds), len(owner))
        return found[np.searchsorted(found, starts)]

    # No row before the first low balance can be the end, so the rest looks no further back than it must.
    low = first_with(within(balance, np.maximum(LARGEST_RESIDUE * peak, residue)))
    low = np.minimum(low, np.append(starts[1:], len(owner)) - 1)
    at = np.flatnonzero(np.arange(len(owner)) >= (low - LOOK_BACK - 1)[owner])
    months = np.where(opens[at], 1, month[at] - month[at - 1])
    has_drawn = (balance - owed > DRAWING * peak) & (balance != 0)
    return Histories(
        first=np.append(True, np.diff(owner[at]) != 0),
        opens=opens[at],
        balance=balance[at],
        before=np.where(opens[at], balance[at] + paid[at], owed[at]),
        months=months,
        peak=peak[at],
        **{name: values[at] for name, values in cash._asdict().items()},
        has_receipts=at >= first_with(paid > 0)[owner[at]],
        revolves=at >= first_with(has_drawn)[owner[at]],
        is_masked=is_young[at] & (peak[at] == 0) & (paid[at] <= 0),
        repeating_fee=_repeating_fee(owner[at], (balance[at] - owed[at]) / months),
        written_off=written_off[at],
        is_closed=is_closed[at],
    )


def _repeating_fee(owner: Array, rise: Array) -> Array:
    found = np.zeros(len(rise))
    for rows, tolerance, share in _REPEATING_FEES:
        now, then = slice(rows, None), slice(None, -rows)
        is_alike = (rise[now] > 0) & within(np.abs(rise[now] - rise[then]), tolerance * rise[now])
        at = np.flatnonzero(is_alike & (owner[now] == owner[then]))
        found[at] = found[at + rows] = share
    return found
