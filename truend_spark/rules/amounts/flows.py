"""The money that moved in each month, worked out from a column and its `Habit`. In NumPy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truend_spark.habits import MONTHLY, TO_DATE, Habit

Array = np.ndarray[Any, Any]  # `NDArray` would be sent to executors, and not load under another NumPy.

ROUGHLY = 0.2
"""The share by which two amounts may differ and still be taken for the same money."""
IMMATERIAL = 0.05
"""As a share of the loan's largest balance."""
SLACK = 1e-9
"""Keeps a tie on the same side in any unit of money."""


class Accounts(NamedTuple):
    """The rows of whole histories, oldest first within each account. `owner` counts the accounts from 0."""

    owner: Array
    month: Array
    balance: Array

    @property
    def opens(self) -> Array:
        """Whether the row is its account's first."""
        return np.asarray(np.diff(self.owner, prepend=-1) != 0)

    def previous(self, values: Array) -> Array:
        """Return the value of the row before, or NaN on an account's first row."""
        return np.where(self.opens, np.nan, np.roll(values, 1))

    def shifted(self, values: Array, rows: int) -> Array:
        """Return the value so many `rows` later. At the edge of a history, a row keeps its own."""
        return np.where(np.roll(self.owner, -rows) == self.owner, np.roll(values, -rows), values)

    def sum_by_account(self, values: Array) -> Array:
        """Return the total of each account."""
        return np.bincount(self.owner, values)

    def reverse_cumsum(self, values: Array) -> Array:
        """Return each row's value together with all later ones of its account."""
        if not values.any():
            return np.zeros(len(values))
        later = pd.Series(values[::-1]).groupby(self.owner[::-1], sort=False).cumsum()
        return np.asarray(later.to_numpy()[::-1])


class Column(NamedTuple):
    values: Array
    """As they are stored. A blank is NaN."""
    habit: Habit
    raises_balance: bool = False
    total: Array | None = None
    """If it is one part of the receipts or the drawings, the sum of all parts. The balance follows that."""
    is_loss: bool = False
    """Whether it holds write-offs, whose running total falls when something is recovered."""

    @property
    def whole(self) -> "Column":
        return self if self.total is None else self._replace(values=self.total, total=None)


def flows(rows: Accounts, column: Column, opposite: Column | None = None) -> Array:
    """Return the money of each row, with the column's own sign and on the row on which the column has it.

    The `opposite` column moves the balance the other way, as drawings do beside receipts.
    """
    values, habit = np.nan_to_num(column.values), column.habit
    if habit.kind == MONTHLY:
        return values
    if habit.kind == TO_DATE:
        so_far = _standing(totals(rows, column), values, values != 0)
        # The total on an account's first row may have grown for years before the extract starts.
        return np.where((values != 0) & ~rows.opens, values - so_far, 0)
    total = np.nan_to_num(column.whole.values)
    is_new = total != _standing(rows.owner, total, ~np.isnan(column.whole.values))
    return np.where(is_new | is_borne_out(rows, column.whole, opposite), values, 0)


def in_step(rows: Accounts, column: Column, opposite: Column | None = None) -> Array:
    """Return the `flows` above zero, each on the row whose balance it moved."""
    return rows.shifted(flows(rows, column, opposite) * column.habit.sign, column.habit.lag)


def balance_moved(rows: Accounts, column: Column, opposite: Column | None = None) -> Array:
    """Return how far the balance moved in the column's direction, leaving out what the opposite one did."""
    rise = rows.balance - rows.previous(rows.balance)
    return np.asarray(
        (rise if column.raises_balance else -rise) + (in_step(rows, opposite) if opposite else 0)
    )


def is_borne_out(rows: Accounts, column: Column, opposite: Column | None = None) -> Array:
    """Whether the balance moved as if the value were money. 400 is in `900 500`, and is not in `30 0`."""
    size, moved = np.abs(column.values), balance_moved(rows, column, opposite)
    # Interest takes a part of a payment, so the fall may be far smaller. What was owed may not be.
    room = moved if column.raises_balance else moved + np.maximum(rows.balance, 0)
    # After a month with no payment, only a close match tells a payment from a sweep.
    margin = 1 + np.where(rows.previous(moved) > 0, ROUGHLY, IMMATERIAL)
    moved, room, margin = (rows.shifted(each, -column.habit.lag) for each in (moved, room, margin))
    return np.asarray((moved > 0) & within(moved, size * margin) & within(size, room * margin))


def unseen_money(rows: Accounts, column: Column) -> Array:
    """Return the part of each amount that the balance does not show, as when purchases offset a payment.

    Between two zero balances, an amount that is small or only echoes the last payment is none.
    """
    money, before = in_step(rows, column), rows.previous(rows.balance)
    is_idle = (rows.balance == 0) & (before == 0)
    cleared_by = money[np.maximum.accumulate(np.where(is_idle, 0, np.arange(len(money))))]
    is_material = money > IMMATERIAL * running_max(rows.owner, np.nan_to_num(np.abs(rows.balance)))
    stands_alone = (money != rows.previous(money)) & (money != rows.shifted(money, 1))
    is_new = ~is_idle | ((money != cleared_by) & (is_material | stands_alone))
    shown = np.maximum(balance_moved(rows, column), 0)
    return np.where(is_new & ~about_or_below(money, shown), np.nan_to_num(money - shown), 0)


def periods(rows: Accounts, habit: Habit) -> Array:
    """Return a number for each stretch of rows over which a running total adds up."""
    restarted = sum(((rows.month - month + 1) // 12 for month in habit.restarts), np.zeros(len(rows.month)))
    return np.cumsum(restarted != rows.previous(restarted))


def totals(rows: Accounts, column: Column) -> Array:
    """Return a number for each running total in a column, which tells the rows that it adds up over.

    A total that turns to zero has only been cleared, so `800 0 810` is one total. But in `800 0 10` a new
    one begins. A loss that comes back at over half its size is the same loss, less a recovery.
    """
    size, period = np.abs(np.nan_to_num(column.values)), periods(rows, column.habit)
    was_cleared = _standing(period, size, ~np.isnan(column.values)) == 0
    least = _standing(period, size, size > 0) / (2 if column.is_loss else 1)
    return np.asarray(period + np.cumsum(was_cleared & (size > 0) & (size < least)))


def _standing(group: Array, values: Array, is_known: Array) -> Array:
    """Return the last known value before each row in its group, or 0."""
    at = np.roll(np.maximum.accumulate(np.where(is_known, np.arange(len(values)), 0)), 1)
    return np.where((at < np.arange(len(values))) & is_known[at] & (group[at] == group), values[at], 0)


def running_max(group: Array, values: Array) -> Array:
    """Complex numbers order by their real part first, which restarts the maximum with each group."""
    return np.asarray(np.maximum.accumulate(group + 1j * values).imag)


def within(value: Array, limit: Array | float) -> Array:
    return np.asarray(value <= limit + SLACK * np.abs(limit))


def about_or_below(value: Array, limit: Array) -> Array:
    return within(value, limit * (1 + ROUGHLY))
