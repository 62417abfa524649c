"""Mortgages and cards, shaped to the paper's history length, prevalence and tail lengths."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]

MONTHS = 192
BLOCK_ACCOUNTS = 2_000
DEFAULT_AT, PROBATION = 3, 6


class Product(NamedTuple):
    """Chances are per month, and money is that of the first month."""

    name: str
    principal: float
    """The median loan, or credit limit."""
    rate: float
    terms: tuple[int, ...]
    """None for a revolving product."""
    seasoned: float
    """The share of accounts that were opened before the first month."""
    miss: float
    write_off: float
    settle: float
    recovery: float
    late_closure: float
    """The share of terminated accounts that get a TZB tail."""
    residue: float
    """The median residue in a tail that is not zero."""


MORTGAGE = Product("mortgage", 480_000, 0.105, (120, 240, 240, 240), 0.5, 0.01, 0.03, 0.007, 0.62, 0.27, 30)
CARD = Product("card", 18_000, 0.19, (), 0.35, 0.025, 0.09, 0.007, 0.2, 0.33, 35)
PORTFOLIOS = {"mortgages": (MORTGAGE,), "cards": (CARD,), "mixed": (MORTGAGE, CARD)}


def price_level(month: Array, inflation: float) -> Array:
    return (1 + inflation) ** (month / 12)


def draw_block(seed: int, block: int, products: tuple[Product, ...], inflation: float) -> pd.DataFrame:
    ids = np.arange(block * BLOCK_ACCOUNTS, (block + 1) * BLOCK_ACCOUNTS) + 1
    parts = []
    for index, product in enumerate(products):
        random = np.random.default_rng([seed, block, index])
        loans = _Loans(random, ids[index :: len(products)], product, inflation)
        history = _live_through(loans)
        parts.append(_rows(loans, history, *_plant_tails(loans, history)))
    return pd.concat(parts, ignore_index=True)


class _Loans:
    """What is fixed when the accounts are opened, and their balances when first observed."""

    def __init__(self, random: np.random.Generator, ids: Array, product: Product, inflation: float) -> None:
        self.random, self.ids, self.product, self.inflation = random, ids, product, inflation
        size = len(ids)
        self.term = random.choice(product.terms or (10**6,), size)
        age = np.floor(np.minimum(self.term, 240) * random.beta(1, 2.6, size)).astype(int)
        self.opened = np.where(self.chance(product.seasoned), -age, random.integers(0, MONTHS, size))
        real = product.principal * random.lognormal(0, 0.85, size)
        self.principal = np.round(real * price_level(self.opened, inflation), -1)
        self.rate = np.round(product.rate + random.uniform(-0.025, 0.03, size), 4)
        monthly, seasoning = self.rate / 12, np.maximum(-self.opened, 0)
        if product.terms:
            # Some borrowers pay ahead, and those who keep the facility open then run it down slowly.
            ahead = np.where(self.chance(0.25), random.uniform(1.0, 1.5, size), 1.0)
            scheduled = self.principal * monthly / (1 - (1 + monthly) ** -self.term)
            self.instalment = scheduled * ahead
            self.balance = scheduled * (1 - (1 + monthly) ** (seasoning - self.term)) / monthly
            self.lingers = self.chance(0.15)
        else:
            self.repaid_share = np.where(self.chance(0.3), 0.95, random.uniform(0.05, 0.3, size))
            self.balance = self.principal * random.beta(1.5, 3, size)

    def chance(self, probability: float | Array) -> Array:
        return self.random.random(len(self.ids)) < probability

    def due(self, owed: Array) -> Array:
        due = (
            np.where(self.lingers, np.minimum(self.instalment, 0.3 * owed + 300), self.instalment)
            if self.product.terms
            else np.maximum(self.repaid_share * owed, 50)
        )
        return np.asarray(np.minimum(due, owed))

    def spending(self, balance: Array) -> Array:
        if self.product.terms:
            return np.zeros(len(balance))
        room = np.maximum(self.principal - balance, 0)
        return np.where(self.chance(0.75), room * self.random.beta(1, 6, len(balance)), 0)


class _History(NamedTuple):
    """The first four have a row per month and a column per account."""

    balance: Array
    receipt: Array
    arrears: Array
    in_default: Array
    end: Array
    """The month of termination, or MONTHS."""
    written_off: Array


def _live_through(loans: _Loans) -> _History:
    size, product = len(loans.ids), loans.product
    money, counts = np.zeros((2, MONTHS, size)), np.zeros((2, MONTHS, size), np.int32)
    history = _History(money[0], money[1], counts[0], counts[1], np.full(size, MONTHS), np.zeros(size, bool))
    balance = loans.balance
    arrears = np.where((loans.opened < -6) & loans.chance(0.02), DEFAULT_AT, 0)
    clean_months = np.full(size, PROBATION + 1)
    for month in range(MONTHS):
        live = (loans.opened <= month) & (history.end == MONTHS)
        owed = balance * (1 + loans.rate / 12)
        missed = loans.chance(np.select([arrears == 0, arrears < DEFAULT_AT], [product.miss, 0.5], 0.75))
        missed &= owed > 0
        caught_up = ~missed & loans.chance(np.where(arrears < DEFAULT_AT, 0.7, 0.22))
        paid = np.where(missed, 0, np.minimum(loans.due(owed) * (1 + caught_up * arrears), owed))
        arrears = np.where(live, np.where(caught_up, 0, arrears + missed), arrears)
        written_off = live & (arrears >= 5) & loans.chance(product.write_off)
        repaid = (owed - paid < 0.01) & bool(product.terms)
        settled = live & ~written_off & (repaid | ((arrears == 0) & loans.chance(product.settle)))
        recovered = owed * loans.random.beta(3 * product.recovery, 3 * (1 - product.recovery), size)
        paid = np.select([written_off, settled], [recovered, owed], paid)
        spent = np.where(arrears == 0, loans.spending(owed - paid), 0)
        balance = np.select([written_off | settled, live], [0, owed - paid + spent], balance)
        clean_months = np.where(arrears >= DEFAULT_AT, 0, clean_months + 1)
        history.balance[month], history.receipt[month] = balance, paid
        history.arrears[month], history.in_default[month] = arrears, clean_months <= PROBATION
        history.end[written_off | settled] = month
        history.written_off[written_off] = True
    return history


def _plant_tails(loans: _Loans, history: _History) -> tuple[Array, Array]:
    """Close some accounts late. Returns the month of closure, and the mask of the rows that are false."""
    random, product, size = loans.random, loans.product, len(loans.ids)
    late = loans.chance(product.late_closure)
    length = np.where(loans.chance(0.64), random.geometric(0.19, size), 5 + random.geometric(1 / 78, size))
    closed = history.end + np.where(late, length, 0)
    month = np.arange(MONTHS)[:, None]
    since = month - history.end
    tail = (since > 0) & (month <= closed)

    prices = price_level(history.end, loans.inflation)
    residue = np.where(late & loans.chance(0.38), product.residue * random.lognormal(0, 1.1, size), 0)
    fee = np.where((residue > 0) & loans.chance(0.5), random.uniform(0.5, 6, size), 0)
    # The residue is swept away on the day that the account is at last closed.
    lingering = (since >= 0) & (month < closed)
    history.balance[lingering] = ((residue + fee * since) * prices)[lingering]
    history.receipt[tail] = 0
    at_end = np.minimum(history.end, MONTHS - 1), np.arange(size)
    for state in (history.arrears, history.in_default):
        state[tail] = np.broadcast_to(state[at_end] * history.written_off, state.shape)[tail]

    # The proceeds of a sale are often booked with the closure, and not when they came in.
    delayed = np.flatnonzero(history.written_off & late & (closed < MONTHS) & loans.chance(0.5))
    history.receipt[closed[delayed], delayed] = history.receipt[history.end[delayed], delayed]
    history.receipt[history.end[delayed], delayed] = 0
    return closed, tail


def _rows(loans: _Loans, history: _History, closed: Array, tail: Array) -> pd.DataFrame:
    months = np.arange(MONTHS)[:, None]
    account, month = np.nonzero(((months >= loans.opened) & ((months <= history.end) | tail)).T)
    closing, written_off = month == closed[account], history.written_off[account]
    true_end = history.end[account].astype(np.int32)
    return pd.DataFrame(
        {
            "account_id": loans.ids[account],
            "month": month.astype(np.int32),
            "age": (month - loans.opened[account] + 1).astype(np.int32),
            "product": loans.product.name,
            "principal": loans.principal[account],
            "balance": history.balance[month, account].round(2),
            "rate": loans.rate[account],
            "receipt": history.receipt[month, account].round(2),
            "arrears": history.arrears[month, account],
            "in_default": history.in_default[month, account],
            "write_off": (closing & written_off).astype(np.int32),
            "settlement": (closing & ~written_off).astype(np.int32),
            "true_end": pd.arrays.IntegerArray(true_end, true_end == MONTHS),
        }
    )
