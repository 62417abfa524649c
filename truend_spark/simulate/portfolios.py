"""Books whose living loans look like dead ones, and whose tails are untidy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from truend_spark.simulate.books import BOOKS, Book

Array = NDArray[Any]

MONTHS = 120


class _History(NamedTuple):
    """The first four have a row per month and a column per account."""

    balance: Array
    receipt: Array
    drawing: Array
    arrears: Array
    end: Array
    """The month of termination, or MONTHS."""
    written_off: Array


def draw_block(seed: int, block: int, kind: str, inflation: float, size: int) -> pd.DataFrame:
    book, random = BOOKS[kind], np.random.default_rng([seed, block, *kind.encode()])
    opened = random.integers(0, MONTHS - 12, size)
    prices = (1 + inflation) ** (opened / 12)
    principal = np.round(book.principal * random.lognormal(0, 0.7, size) * prices, -1)
    rate = np.round(book.rate * random.uniform(0.7, 1.3, size), 4)
    history = _live_through(book, random, opened, principal, rate / 12)
    closed = _plant_tails(book, random, history, rate / 12, prices)

    _add_oddities(book, np.random.default_rng([seed, block]), history, opened, closed, prices)
    _change_endings(book, np.random.default_rng([seed, block, 1]), history, opened, closed)
    receipt, drawing = (as_kept(flows, book.cash) for flows in (history.receipt, history.drawing))
    months = np.arange(MONTHS)[:, None]
    is_landmark = (months == opened) | (months == history.end) | (months == closed)
    is_there = is_landmark | (random.random((MONTHS, size)) >= book.gaps)
    is_there &= months >= book.cut_months
    account, month = np.nonzero(((months >= opened) & (months <= closed) & is_there).T)
    closing, written_off = month == closed[account], history.written_off[account]
    true_end, arrears = history.end[account].astype(np.int32), history.arrears[month, account]
    return pd.DataFrame(
        {
            "account_id": block * size + account + 1,
            "month": month.astype(np.int32),
            "age": (month - opened[account] + 1).astype(np.int32),
            "product": kind,
            "principal": principal[account],
            "balance": history.balance[month, account].round(2),
            "rate": rate[account],
            "receipt": receipt[month, account].round(2),
            "arrears": arrears,
            "in_default": (arrears >= 3).astype(np.int32),
            "write_off": (closing & written_off).astype(np.int32),
            "settlement": (closing & ~written_off).astype(np.int32),
            "true_end": pd.arrays.IntegerArray(true_end, true_end == MONTHS),
            "drawing": drawing[month, account].round(2),
        }
    )


def _live_through(
    book: Book, random: np.random.Generator, opened: Array, principal: Array, rate: Array
) -> _History:
    size, is_card = len(opened), not book.terms

    def chance(probability: float | Array) -> Array:
        return random.random(size) < probability

    term = random.choice(book.terms or (10 * MONTHS,), size)
    balloon = principal * chance(book.balloon) * random.choice([0.3, 0.5, 1.0], size)
    instalment = (principal - balloon * (1 + rate) ** -term) * rate / (1 - (1 + rate) ** -term)
    repaid_share = np.where(chance(book.full_payers), 1, random.uniform(0.04, 0.3, size))
    habit = principal * random.uniform(0.05, 0.25, size)

    money, arrears_by_month = np.zeros((3, MONTHS, size)), np.zeros((MONTHS, size), np.int32)
    end, written_off = np.full(size, MONTHS), np.zeros(size, bool)
    history = _History(money[0], money[1], money[2], arrears_by_month, end, written_off)
    balance, arrears, paused = np.zeros(size), np.zeros(size, int), np.zeros(size, int)
    stopped, resting = np.zeros((2, size), bool)
    for month in range(MONTHS):
        live = (opened < month) & (history.end == MONTHS)
        owed = balance * (1 + rate * ((repaid_share < 1) | (arrears > 0)))
        owed += book.yearly_fee * (live & ((month - opened) % 12 == 0))
        stopped |= live & (owed > 0) & chance(book.stop)
        pauses = live & (paused <= 0) & chance(book.holiday)
        paused = np.where(pauses, random.integers(2, 7, size), paused - 1)
        misses = stopped | chance(np.where(arrears > 0, 0.35, book.miss))
        missed = live & (owed > 0) & (paused <= 0) & misses
        due = np.maximum(repaid_share * owed, 25) if is_card else instalment * (1 + arrears)
        if book.pays_every > 1:
            due = due * book.pays_every * ((month - opened) % book.pays_every == 0)
        due = due + (not is_card) * chance(book.prepay) * random.uniform(0, 0.3, size) * owed
        due = np.where((balloon > 0) & (month - opened >= term), owed, due)
        paid = np.where(missed | (paused > 0), 0, np.minimum(due, owed))
        arrears = np.where(missed, arrears + 1, 0)
        written_off = (arrears >= 6) & chance(0.15)
        settled = live & ~missed & (chance(book.settle) | ((owed - paid < 0.01) & (not is_card)))
        paid = np.select([written_off, settled], [owed * random.beta(1.2, 2.5, size), owed], paid)

        resting = live & np.where(resting, ~chance(0.2), chance(book.rest))
        spent = np.clip(habit * random.lognormal(0, 0.7, size), 0, np.maximum(principal - owed + paid, 0))
        is_spending = is_card & live & ~resting & ~missed & ~settled
        drawn = np.where(opened == month, spent if is_card else principal, spent * is_spending)
        balance = np.where(written_off | settled, 0, (owed - paid) * live + drawn)
        history.balance[month], history.receipt[month] = balance, paid * live
        history.drawing[month], history.arrears[month] = drawn, arrears
        history.end[written_off | settled] = month
        history.written_off[written_off] = True
    return history


def _plant_tails(
    book: Book, random: np.random.Generator, history: _History, rate: Array, prices: Array
) -> Array:
    """Close some accounts late. Returns the month of closure."""
    size, end, accounts = len(rate), history.end, np.arange(len(rate))

    def chance(probability: float) -> Array:
        return random.random(size) < probability

    late = chance(book.late) & (end < MONTHS)
    closed = end + late * np.where(chance(0.75), random.geometric(0.2, size), random.integers(6, 48, size))
    last = np.minimum(end, MONTHS - 1)
    # What is left unpaid comes off the last payment.
    before = history.balance[last - 1, accounts]
    unpaid = np.minimum(20 * book.unit * prices * random.lognormal(0, 1, size), 0.8 * before)
    residue = unpaid * (late & chance(0.45))
    untidy = random.random(size)
    residue = np.where(untidy < book.untidy, -residue, residue)
    history.receipt[last, accounts] -= residue * ~history.written_off
    is_paid_later = (untidy > 1 - book.untidy) & (not book.deposits) & (residue > 0) & (closed > end + 1)
    paid_in = random.integers(end + 1, np.maximum(closed, end + 2))
    cleared = np.where(is_paid_later, paid_in, closed + chance(0.15))

    growth = rate * (residue > 0) * chance(0.5)
    is_charged = (residue > 0) | (book.deposits * residue < 0)
    fee = random.choice(book.fees, size) * book.unit * prices * is_charged
    balance = residue
    for since in range(MONTHS):
        month = end + since
        there = late & (month <= closed) & (month < MONTHS)
        at = month[there], accounts[there]
        history.balance[at] = np.where(month < cleared, balance, 0)[there]
        if since:
            history.receipt[at] = (balance * (is_paid_later & (month == cleared)))[there]
            history.arrears[at] = (history.arrears[last, accounts] * history.written_off)[there]
        balance = balance * (1 + growth) + fee * ((since + 1) % book.fee_months == 0)
        if book.reversal:
            balance = np.where(chance(book.reversal), residue, balance)

    # The proceeds of a sale are often booked with the closure, and not when they came in.
    delayed = np.flatnonzero(history.written_off & late & (closed < MONTHS) & chance(0.5))
    history.receipt[closed[delayed], delayed] += history.receipt[end[delayed], delayed]
    history.receipt[end[delayed], delayed] = 0
    return np.asarray(closed)


def _add_oddities(
    book: Book, random: np.random.Generator, history: _History, opened: Array, closed: Array, prices: Array
) -> None:
    """Change the balances and receipts in the ways that only some kinds of book have."""
    size, month, balance = len(opened), np.arange(MONTHS)[:, None], history.balance
    in_tail = (month > history.end) & (month <= closed)
    lingers = in_tail & ((month < closed) | (balance != 0))
    if book.deposits:
        habit = balance.max(axis=0) * ~history.written_off
        balance -= book.deposits * habit * ((month >= opened) & (month < history.end))
    if book.yearly_fee:
        balance += book.yearly_fee * np.cumsum(in_tail & ((month - opened) % 12 == 0), axis=0) * lingers
    if book.rebates:
        granted = history.end + random.geometric(0.5, size)
        is_owed = (month >= granted) & (month < granted + random.geometric(0.2, size))
        rebate = 40 * prices * random.lognormal(0, 0.6, size) * (random.random(size) < book.rebates)
        balance -= rebate * (is_owed & lingers)
    if book.recoveries:
        brings = in_tail & history.written_off & (random.random(balance.shape) < book.recoveries)
        history.receipt[brings] += (0.05 * balance.max(axis=0) * np.ones_like(balance))[brings]
    if book.exchange:
        rates = np.exp(np.cumsum(random.normal(0, book.exchange, MONTHS)))[:, None]
        for money in (balance, history.receipt, history.drawing):
            money *= rates


def _change_endings(
    book: Book, random: np.random.Generator, history: _History, opened: Array, closed: Array
) -> None:
    """Add the bills, bounced payments, top-ups and closing entries that some kinds of book have."""
    balance, receipt, end = history.balance, history.receipt, history.end
    is_repaid = (closed < MONTHS) & ~history.written_off & (end > opened + 3)

    def some(share: float) -> list[int]:
        return list(np.flatnonzero(is_repaid & (random.random(len(end)) < share)))

    for loan in some(book.bills):
        last = end[loan]
        if closed[loan] > last + 1 and not balance[last:, loan].any():
            paid_in = min(last + 1 + random.geometric(0.5), closed[loan])
            bill = balance[:, loan].max() * random.uniform(0.005, 0.06)
            balance[last + 1 : paid_in, loan], receipt[paid_in, loan] = bill, bill
    for loan in some(book.bounces):
        last, owed = end[loan], balance[end[loan] - 3, loan]
        balance[last - 2 : last, loan] = 0, owed + 15
        receipt[last - 2 : last + 1, loan] = owed, 0, owed + 15 - balance[last, loan]
    for loan in some(book.top_ups):
        last = end[loan]
        if not balance[last, loan] and receipt[last, loan] > 2 * receipt[:last, loan].max():
            receipt[last, loan] = 0
    late = np.flatnonzero((closed > end) & (closed < MONTHS))
    history.drawing[closed[late], late] += book.closing_entry


def as_kept(flows: Array, kind: str) -> Array:
    """Return monthly amounts, with a row for each month, as a tape of this kind keeps them."""
    if kind == "late":
        return np.concatenate([np.zeros_like(flows[:1]), flows[:-1]])
    if kind == "repeated":
        return np.asarray(pd.DataFrame(flows).replace(0, np.nan).ffill().fillna(0).to_numpy())
    return flows.round(2).cumsum(axis=0) if kind == "to-date" else flows
