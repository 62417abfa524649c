"""Which of a loan's cash flows the dormancy rule takes for money that moved.

An amount in a cash column may be an echo of the last payment, a closing entry, or proceeds that are booked
late. So it counts only if the balance bears it out.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from truend_spark.rules.amounts import flows
from truend_spark.rules.amounts.flows import Accounts, Array, Column


class Cash(NamedTuple):
    """Each has a value for every row. Amounts are above zero, and in step with the balance."""

    paid: Array
    """The row's receipt."""
    paid_from_here: Array
    """This row's receipt with all later ones, which is what the row would hold if it were the true end."""
    drawn_from_here: Array
    """The same of the drawings, on the rows that have one. It is NaN if no column would show a drawing."""
    is_used: Array
    """Whether the row shows life whatever the balance does."""
    unseen: Array
    """The part of a `trusted` column's amount that the balance does not show."""


def read_cash(
    rows: Accounts, columns: Mapping[str, Column], active: Array, written_off: Array, may_be_in_use: Array
) -> Cash:
    """`active` is 1 where an activity column shows use and 0 where none does; NaN if none is named."""
    receipts, drawings = columns.get("receipt"), columns.get("drawings")
    nothing = unseen = np.zeros(len(active))
    paid = flows.in_step(rows, receipts, drawings) if receipts else nothing
    drawn = flows.in_step(rows, drawings, receipts) if drawings else nothing
    is_used = active > 0
    if receipts and drawings:
        is_used |= _is_drawn_and_repaid(rows, paid, drawn, written_off)
    for column in columns.values():
        if column.habit.is_trusted:
            unseen = np.maximum(unseen, flows.unseen_money(rows, column) * may_be_in_use)

    # A column that lags says nothing of a loan's last row, so the balances alone must tell of the rest.
    paid = paid if receipts and not receipts.habit.lag else nothing
    drawn_from_here = (
        rows.reverse_cumsum(drawn) * (drawn > 0) if drawings and not drawings.habit.lag else active * 0
    )
    return Cash(np.maximum(paid, 0), rows.reverse_cumsum(paid), drawn_from_here, is_used, unseen)


def _is_drawn_and_repaid(rows: Accounts, paid: Array, drawn: Array, written_off: Array) -> Array:
    """A card that is paid in full within the month shows nothing in its balance.

    On a written-off loan, proceeds and a closing entry often share a row, so there the two must add up.
    """
    fall = rows.previous(rows.balance) - rows.balance
    adds_up = flows.within(
        np.abs(rows.reverse_cumsum(paid - drawn) - fall), flows.ROUGHLY * rows.reverse_cumsum(drawn)
    )
    return np.asarray((paid > 0) & (drawn > 0) & (adds_up | ~written_off))
