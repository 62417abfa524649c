"""The signs of life: what a customer does to a loan, as against what happens to a dead balance.

A dead balance can do almost anything, so the rule tests for life. tests/literal_dormancy.md has an example
of each sign.
"""

import numpy as np

from truend_spark.rules.amounts.flows import ROUGHLY, Array, about_or_below, running_max, within
from truend_spark.rules.dormancy.histories import LARGEST_RESIDUE, Histories
from truend_spark.rules.dormancy.limits import NOISE, Limits

_DUST, _SMALL = 0.0001, 0.01
"""Shares of the loan's peak: a balance so tiny that it moves by whole cents, and a small amount."""
_WOBBLE = 0.1
"""An exchange rate takes at most this share off a balance in a month."""
_BILL_ROWS = 3
"""A last bill lands within so many rows of the loan's repayment."""


def signs_of_life(rows: Histories, limits: Limits) -> tuple[Array, Array]:
    """Return the rows that show life, and those on which a debt or a credit fell by a real amount."""
    balance, before = rows.balance, rows.before
    is_charge = _is_charge(balance - before, _interest(rows, np.abs(before), limits), limits)
    is_charge |= (before == 0) & (balance > 0) & within(balance, _SMALL * rows.peak)
    explained = _interest_and_fees(rows, limits, limits.immaterial * rows.has_activity)
    grew = _has_grown(rows, explained, limits) & ~is_charge

    lowest = _lowest_debt(rows, grew, limits)
    repaid = _was_repaid(rows, lowest, limits)
    credit_fell = (before < 0) & ((balance == 0) | ~(within(balance - before, explained) | is_charge))
    borrows = _has_drawn(rows, limits) | (_has_bounced(rows, repaid, limits) & ~is_charge)
    # A payment that clears the balance is no life by itself. That depends on whether it clears a residue.
    pays = np.where(rows.has_receipts, _has_paid(rows, lowest, limits), repaid & (balance > 0))
    shows_life = grew | borrows | pays | _falls_steadily(rows, lowest)
    is_used = rows.is_used | ~(within(rows.unseen, limits.fee) | _is_charge(rows.unseen, 0, limits))
    # A receipt in the month after a purchase pays for it, whatever it leaves.
    is_used |= (rows.earlier(rows.is_used) > 0) & (rows.paid > 0) & (balance != before)
    return is_used | (shows_life & ~_winds_up(rows, repaid, grew, borrows, limits)), repaid | credit_fell


def _is_large(amount: Array, rows: Histories, limits: Limits) -> Array:
    return ~within(amount, np.maximum(LARGEST_RESIDUE * rows.peak, limits.residue))


def _interest(rows: Histories, owed: Array, limits: Limits) -> Array:
    return np.asarray(limits.accrual * owed * rows.months)


def _interest_and_fees(rows: Histories, limits: Limits, fee_share: Array | float) -> Array:
    """Return the rise that they explain, if a fee may be this share of the peak."""
    share = np.maximum(np.maximum(rows.repeating_fee, fee_share), limits.fee_share)
    fee = np.maximum(limits.fee, share * rows.peak)
    return np.asarray(_interest(rows, np.abs(rows.before), limits) + fee * rows.months)


def _is_charge(amount: Array, interest: Array | float, limits: Limits) -> Array:
    """Whether the amount is one of the book's standard charges, give or take the interest."""
    found = np.zeros(len(amount), bool)
    for charge in limits.charges:
        found |= within(np.abs(amount - charge), interest + NOISE * charge)
    return found


def _has_grown(rows: Histories, explained: Array, limits: Limits) -> Array:
    """Whether the debt rose by more than is `explained`, or money went into or out of a credit."""
    balance, before = rows.balance, rows.before
    debt_rose = ~within(np.maximum(balance, 0) - np.maximum(before, 0), explained)
    # A rebate and its refund are neither a deposit nor a withdrawal. Cash flows would show those.
    cash_tells = (rows.earlier(rows.has_receipts) > 0) & rows.has_activity
    is_deposit = ((before < 0) & ~cash_tells) | _is_large(-balance, rows, limits)
    return np.asarray(
        debt_rose | (is_deposit & (balance != 0) & ~within(np.abs(balance - before), explained))
    )


def _lowest_debt(rows: Histories, grew: Array, limits: Limits) -> Array:
    """Return the least that was owed before each row, since the debt began, grew or was large.

    Fees that are paid or taken back return the balance to that level. An instalment takes it lower.
    """
    was_large = _is_large(np.abs(rows.before), rows, limits)
    stretch = np.cumsum(rows.first | grew | was_large | (rows.before <= 0))
    lowest = -running_max(stretch, -np.nan_to_num(np.maximum(rows.balance, 0)))
    return np.where(was_large, np.maximum(rows.before, 0), rows.earlier(lowest))


def _was_repaid(rows: Histories, lowest: Array, limits: Limits) -> Array:
    """Whether the debt fell below its `lowest`. Only a small one may drift down with an exchange rate."""
    drift = np.minimum(_interest(rows, lowest, limits) + NOISE * rows.peak, _WOBBLE * lowest * rows.months)
    allowed = np.where(within(lowest, _SMALL * rows.peak), drift, 0)
    return ~within(lowest - allowed, np.maximum(rows.balance, 0)) & (lowest > 0)


def _falls_steadily(rows: Histories, lowest: Array) -> Array:
    """Whether a debt has reached a new low three times, by like falls: `1570 1558 1546 1534`."""
    at = np.flatnonzero(~within(rows.balance, _DUST * rows.peak) & (rows.balance < lowest))
    fall, whose = rows.fall[at], np.cumsum(rows.first)[at]
    is_like_the_last = within(np.abs(fall - np.roll(fall, 1)), ROUGHLY * fall) & (
        np.diff(whose, prepend=0) == 0
    )
    found = np.zeros(len(lowest), bool)
    found[at] = is_like_the_last & np.roll(is_like_the_last, 1)
    return found


def _has_paid(rows: Histories, lowest: Array, limits: Limits) -> Array:
    """Whether a receipt paid a part of a debt or just its interest, or left a credit."""
    interest = _interest(rows, lowest, limits)
    # Cleaning adds later receipts to the true end's, which must not change its verdict. So the receipt that
    # is held against the interest is that of the row before, or else that sum.
    last_paid = rows.earlier(rows.paid)
    pays_interest = ((last_paid > 0) & within(last_paid, interest)) | within(rows.paid_from_here, interest)
    pays_a_debt = (rows.balance < lowest) | pays_interest
    is_deposit = (rows.balance < 0) & (rows.balance < rows.before)
    return np.asarray((rows.paid > 0) & np.where(rows.balance > 0, pays_a_debt, is_deposit))


def _has_drawn(rows: Histories, limits: Limits) -> Array:
    """Whether the balance bears a drawing out. One that pays out a credit in full may be a refund."""
    rise, drawn = rows.balance - rows.before, rows.drawn_from_here
    has_risen = within(drawn / 2, rise) | ~within(rise, _interest_and_fees(rows, limits, 0))
    return np.asarray((drawn > 0) & has_risen & (rows.balance != 0))


def _has_bounced(rows: Histories, repaid: Array, limits: Limits) -> Array:
    """Whether the payment of the row before has come back, perhaps with a fee: `343 0 358`."""
    fall, rise = rows.earlier(rows.before - rows.balance), rows.balance - rows.before
    was_payment = (rows.earlier(repaid) > 0) & ~within(fall, limits.fee)
    return np.asarray(was_payment & about_or_below(fall, rise) & within(rise, 2 * fall))


def _winds_up(rows: Histories, repaid: Array, grew: Array, borrows: Array, limits: Limits) -> Array:
    """Whether the row only winds up a loan that is over, with a last bill, an overpayment or a recovery.

    A loan that was paid out once is not drawn again. So in `22509 0 395 395 0` the 395 is a bill: it is the
    first rise, it comes soon, and it is not paid down in parts.
    """
    balance, before = rows.balance, rows.before
    is_over = (rows.count_so_far(repaid & (balance <= 0)) > 0) & ~rows.revolves
    rises = is_over & (grew | borrows) & (balance > 0)
    following = np.where(np.roll(rows.first, -1), np.nan, np.roll(balance, -1))
    is_bill = rises & (rows.count_so_far(rises) == 1) & (before <= 0) & ~borrows
    is_bill &= (rows.count_so_far(is_over) <= 1 + _BILL_ROWS) & ((following >= balance) | (following <= 0))
    is_over &= rows.count_so_far(rises & ~is_bill) == 0
    is_overpayment = is_over & ~_is_large(-balance, rows, limits)
    is_recovery = rows.written_off & (is_over | (rows.earlier(rows.is_closed) > 0))
    return np.asarray(is_bill | ((balance <= 0) & ~np.isnan(before) & (is_overpayment | is_recovery)))
