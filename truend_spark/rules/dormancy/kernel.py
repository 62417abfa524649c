"""The dormancy rule on blocks of rows: each account's end with its reason and doubts, and the residues.

This module travels to the executors by value, with the two that it imports.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from truend_spark.rules.dormancy import life as rule
from truend_spark.rules.dormancy.life import Array, Limits
from truend_spark.rules.threshold import kernel

_TELLING_ROWS = 4
_MASKED_MONTHS = 6
_DRAWING = 0.1
"""A rise of this share of the peak is a drawing, and a payment that leaves this share is a final one."""
NEARLY_IMMATERIAL, TINY_LOAN = 3, 20
"""A kept balance is doubted up to these multiples of the limits: after a last payment, and with none."""
REST_LENGTHS = (1, 3, 6, 12)
DOUBTS = (
    None,
    "it was cut after a short sleep, or on more than the usual residue, and no receipts confirm that",
    "a small balance was kept, though a final payment had left it",
    "it drew money and was written off, so its small balance may be an unpaid debt",
    "it has come back from a rest at zero as long as this one",
    "money moved after it owed nothing",
    "it keeps small balances on which nothing happened",
)
"""By the value of `doubt`. From `VERY_CLOSE` on, the end is wrong about as often as right."""
VERY_CLOSE = 4


class _Book(NamedTuple):
    rows: rule.Loans
    age: Array
    histories: rule.Histories
    last: Array
    """This and those below have a value for each account. It is the place of its last row."""
    size: Array
    labels: pd.DataFrame


def _book(blocks: pd.DataFrame, residue: float) -> _Book:
    found = kernel.unpacked(blocks)
    accounts, count = len(found.size), len(found.owner)

    def column(name: str) -> Array:
        return found.column(blocks, name)[::-1] if f"{name}_0" in blocks else np.full(count, np.nan)

    # Reversed, the accounts' rows are oldest first.
    owner, size, age = accounts - 1 - found.owner[::-1], found.size[::-1], column("age")
    last = np.cumsum(size) - 1
    names = [name for name in (*kernel.LABELS, "written_off") if name in blocks]
    labels = blocks[names].take(found.labelled(blocks)[::-1]).reset_index(drop=True)
    rows = rule.Loans(
        owner=owner,
        month=found.month[::-1],
        balance=np.ascontiguousarray(column("balance")),
        receipt=np.nan_to_num(column("receipt")),
        active=column("active"),
        written_off=labels.pop("written_off").to_numpy(bool)[owner],
        is_young=age <= _MASKED_MONTHS,
    )
    age = age if "age_0" in blocks else np.arange(count) - np.repeat(last - size, size)
    return _Book(rows, age, rule.histories(rows, residue), last, size, labels)


def find_ends(blocks: pd.DataFrame, limits: Limits, window: int, explain_all: bool) -> pd.DataFrame:
    """A row per account. `blocks` are as `kernel.measure_spans` reads them, with whole histories."""
    book = _book(blocks, limits.residue)
    verdicts, month, has_receipts = (
        rule.verdicts(book.histories, limits),
        book.rows.month,
        "receipt_0" in blocks,
    )
    length, end = verdicts.length, book.last - verdicts.length
    doubt, at_stake = _doubts(book.histories, verdicts, limits, has_receipts)
    known = ~np.isnan(book.rows.balance)
    amounts, counts = np.append(np.where(known, book.rows.balance, 0), 0), np.append(known, 0).astype(np.intp)
    moved, why = book.histories.moved[np.append(book.histories.first[1:], True)], np.full(len(end), None)
    for at in np.flatnonzero((length > 0) | (doubt > 0) | explain_all).tolist():
        why[at] = (
            _story(book, at, end[at], has_receipts)
            if length[at]
            else _no_tail(book, at, verdicts.rested[at], moved[at])
        )
    whole = {"tzb_length": length, "true_end": month[end], "observed_end": month[book.last]}
    whole |= {"doubt": doubt, "rows_at_stake": at_stake} | _idle_rows(book)
    return book.labels.assign(
        age=book.age[end].astype(np.float64),
        m1=kernel.means_of(amounts, counts, end + 1, book.last + 1),
        m2=kernel.means_of(amounts, counts, np.maximum(end - window, book.last - book.size) + 1, end + 1),
        why=why,
        **{name: values.astype(np.int32) for name, values in whole.items()},
    )


def _doubts(
    rows: rule.Histories, verdicts: rule.Verdicts, limits: Limits, has_receipts: bool
) -> tuple[Array, Array]:
    """Return each account's place in `DOUBTS`, and the rows that hang on it."""
    starts, length = np.flatnonzero(rows.first), verdicts.length
    end = np.append(starts[1:], len(rows.first)) - 1 - length
    # The last thing that happened before the end is where a more daring rule would have cut.
    earlier = np.maximum(verdicts.events[np.searchsorted(verdicts.events, end) - 1] * (end > starts), starts)
    kept, size = end - earlier, np.abs(rows.balance)
    limit = np.maximum(limits.residue, limits.immaterial * rows.peak[earlier])
    was_final = (rows.was_due | rows.was_settled | rows.opens)[earlier] & (rows.balance[earlier] != 0)
    is_final = (rows.was_due | rows.was_settled | rows.opens)[end]
    is_unexplained = has_receipts & ~rows.moved[end] & ~rows.written_off[end] & (length == 0)
    is_unpaid, is_believed = ~rows.moved[end] | rows.was_settled[earlier], rows.has_receipts[end]
    # `residue` is three times what nine in ten of the book's residues stay within.
    usual = limits.residue / 3
    is_unusual = (usual > 0) & (size[end] > np.where(is_final, limits.residue, usual))
    keeps_residue = (kept > 0) & (size[earlier] > 0) & (size[earlier] <= usual)
    has_drawn = rows.balance - np.maximum(rows.before, 0) > _DRAWING * rows.peak
    revolves = np.logical_or.reduceat(has_drawn & ~rows.first, starts)
    is_cut_owing = (length > 0) & (size[end] > 0)
    holds = (
        is_cut_owing & ~is_believed & (is_unusual | (length < limits.patience) & ~is_final),
        (was_final & (kept == 1) & (size[earlier] <= limit) & ~rows.opens[earlier] & is_unpaid)
        | (
            keeps_residue
            & np.where(
                is_believed,
                was_final & (length > 0),
                revolves & (size[earlier] <= _DRAWING * rows.before[earlier]),
            )
        ),
        is_cut_owing & revolves & rows.written_off[end],
        (verdicts.rests > 0) & (length + verdicts.rested > 0),
        (kept > 0) & rows.moved[end] & (rows.before[end] == 0) & (rows.balance[end] < 0) & (length > 0),
        (was_final & (kept > 1) & (size[earlier] <= NEARLY_IMMATERIAL * limit))
        | (keeps_residue & (kept > 1) & ~is_believed)
        | (is_unexplained & (kept > 2) & (size[earlier] > 0) & (size[earlier] <= TINY_LOAN * limits.residue)),
    )
    doubt = np.max(np.arange(1, len(DOUBTS))[:, None] * np.array(holds), axis=0)
    return doubt, np.where(np.isin(doubt, (1, 3, 4)), length + verdicts.rested, kept) * (doubt > 0)


def _idle_rows(book: _Book) -> dict[str, Array]:
    """Count each account's steps from zero to zero, those with a cash flow, and its rests of each length."""
    rows, starts = book.rows, book.last - book.size + 1
    is_zero = rows.balance == 0
    at = np.flatnonzero(is_zero & np.roll(is_zero, 1) & (np.roll(rows.owner, 1) == rows.owner))
    at, accounts = at[at > 0], len(starts)
    owner, is_active = rows.owner[at], rows.active[at] > 0
    # Proceeds come after a write-off. And a purchase that is repaid within the month shows in both columns.
    is_paid = (rows.receipt[at] != 0) & ~rows.written_off[at]
    found = {"idle": np.bincount(owner, minlength=accounts)}
    found["idle_paid"] = np.bincount(owner, is_paid & ~is_active, accounts)
    found["idle_active"] = np.bincount(owner, is_active & ~is_paid, accounts)
    closes = np.flatnonzero(np.diff(at, append=-1) != 1)
    lengths, is_last = np.diff(closes, prepend=-1), at[closes] == book.last[owner[closes]]
    has_owed = at[closes] - lengths > starts[owner[closes]]
    found["last_rest"] = np.bincount(owner[closes], lengths * is_last * has_owed, accounts)
    for least in REST_LENGTHS:
        found[f"back_{least}"] = np.bincount(
            owner[closes], (lengths >= least) & ~is_last & has_owed, accounts
        )
    return found


def count_tails(blocks: pd.DataFrame, variants: Sequence[Limits]) -> pd.DataFrame:
    """The accounts and the rows that each set of limits treats."""
    book = _book(blocks, max(limits.residue for limits in variants))
    in_scope = book.labels["in_scope"].to_numpy(bool) if "in_scope" in book.labels else True
    lengths = np.array([rule.verdicts(book.histories, limits).length * in_scope for limits in variants])
    return pd.DataFrame(
        {
            "variant": np.arange(len(variants)),
            "accounts": (lengths > 0).sum(axis=1),
            "rows": lengths.sum(axis=1),
        }
    )


def read_residues(blocks: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """A row per account that sleeps long on a `residue`, with the `fee` and `accrual` that it grows by."""
    book = _book(blocks, limits.residue)
    balance, month = book.rows.balance, book.rows.month
    end = book.last - rule.verdicts(book.histories, limits).length
    last = book.last - (balance[book.last] == 0)
    tells = (last - end >= _TELLING_ROWS) & (balance[end] != 0) & (balance[last] != 0)
    end, last = end[tells], last[tells]

    def rise(row: Array) -> Array:
        return np.asarray((balance[row] - balance[row - 1]) / (month[row] - month[row - 1]))

    # A fee stays as it is, and interest grows with the balance.
    grown = balance[last - 1] - balance[end]
    accrual = (rise(last) - rise(end + 1)) / np.where(grown > 0, grown, np.nan)
    accrual = np.clip(accrual, 0, np.maximum(rise(end + 1), 0) / np.abs(balance[end]))
    # A fee need not be charged every month, so the largest counts.
    sleeps = (np.arange(start, stop) + 1 for start, stop in zip(end, last, strict=True))
    fee = [(rise(rows) - rate * balance[rows - 1]).max() for rows, rate in zip(sleeps, accrual, strict=True)]
    found = {"residue": np.abs(balance[end]), "fee": np.array(fee), "accrual": accrual}
    return book.labels.loc[tells, ["account"]].assign(**found)


def _story(book: _Book, at: int, end: int, has_receipts: bool) -> str:
    last, balance, month = book.last[at], book.rows.balance, book.rows.month
    residue, is_swept = balance[end], balance[last] == 0
    if book.size[at] == last - end + 1 and not book.rows.receipt[end]:
        arrival = f"first seen at {_money(residue)}"
    elif book.rows.written_off[end]:
        arrival = f"written down to {_money(residue)}"
    elif residue:
        arrival = f"{'repaid but for' if residue > 0 else 'overpaid by'} {_money(abs(residue))}"
    else:
        arrival = "repaid"
    held = np.trim_zeros(balance[end : last + 1], "b")
    if len(held) < 2:
        course = "swept to zero" if residue else "at zero"
    else:
        if (held[1:] < held[:-1]).any():
            course = f"moving between {_money(held.min())} and {_money(held.max())}"
        elif rise := (held[-1] - residue) / (month[end + len(held) - 1] - month[end]):
            course = f"growing by {_money(float(f'{rise:.2g}'))} a month"
        else:
            course = "standing still"
        course += " until swept to zero" if is_swept else ""
    months = month[last] - month[end]
    when = "" if np.isnan(book.age[end]) else f" in month {book.age[end]:.0f}"
    span = "1 month" if months == 1 else f"{months} months"
    return f"{arrival}{when}; then {span} with no {'receipt' if has_receipts else 'repayment'}, {course}"


def _no_tail(book: _Book, at: int, rested: int, moved: bool) -> str:
    now, before = book.rows.balance[book.last[at]], book.rows.balance[book.last[at] - 1]
    if rested:
        return f"at zero for its last {rested + 1} rows, but it has come back from rests as long before"
    if book.size[at] == 1:
        return "it has one row"
    if np.isnan(now + before):
        return "one of its last two balances is unknown"
    if moved:
        return "money moved on its last row"
    if now == 0 and before:
        return f"its last step, from {_money(before)} to zero, looks like a payment or a write-off"
    if now == before == 0:
        return "it ends at zero, but too briefly to count"
    return f"its last step, from {_money(before)} to {_money(now)}, shows life, or the balance is material"


def _money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")
