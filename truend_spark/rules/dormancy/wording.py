"""The dormancy rule's reasons, as codes and in words. This module travels to the executors by value."""

import numpy as np

from truend_spark.rules.dormancy.doubts import Doubt
from truend_spark.rules.dormancy.life import Array, Loans

DOUBTS = {
    Doubt.UNCONFIRMED_CUT: (
        "it was cut after a short sleep, or on more than the usual residue, and no receipts confirm that"
    ),
    Doubt.KEPT_AFTER_FINAL_PAYMENT: "a small balance was kept, though a final payment had left it",
    Doubt.MAY_BE_UNPAID: "it drew money and was written off, so its small balance may be an unpaid debt",
    Doubt.HAS_COME_BACK: "it has come back from a rest at zero as long as this one",
    Doubt.LATE_MONEY: "money moved after it owed nothing",
    Doubt.KEEPS_IDLE_BALANCES: "it keeps small balances on which nothing happened",
}


def story(rows: Loans, tail: slice, size: int, age: float, has_receipts: bool) -> tuple[str, str, str]:
    """Return the code for how a loan came to its end, that for what followed, and both as a sentence.

    `tail` are its rows from the true end on, and `size` counts all of its rows.
    """
    balance, month = rows.balance[tail], rows.month[tail]
    is_first = size == len(balance) and not rows.receipt[tail.start]
    arrival, arrived = _arrival(balance[0], is_first, rows.written_off[tail.start])
    course, went_on = _course(balance, month)
    months = month[-1] - month[0]
    when = "" if np.isnan(age) else f" in month {age:.0f}"
    span = "1 month" if months == 1 else f"{months} months"
    lacking = "receipt" if has_receipts else "repayment"
    return arrival, course, f"{arrived}{when}; then {span} with no {lacking}, {went_on}"


def _arrival(residue: float, is_first: bool, is_written_off: bool) -> tuple[str, str]:
    if is_first:
        return "small from the first row", f"first seen at {_money(residue)}"
    if is_written_off:
        return "written down", f"written down to {_money(residue)}"
    if residue > 0:
        return "repaid but for a residue", f"repaid but for {_money(residue)}"
    return ("overpaid", f"overpaid by {_money(-residue)}") if residue else ("repaid", "repaid")


def _course(balance: Array, month: Array) -> tuple[str, str]:
    held = np.trim_zeros(balance, "b")
    if len(held) < 2:
        return ("swept to zero", "swept to zero") if balance[0] else ("at zero", "at zero")
    swept = " until swept to zero" if balance[-1] == 0 else ""
    if (held[1:] < held[:-1]).any():
        return "moving both ways", f"moving between {_money(held.min())} and {_money(held.max())}{swept}"
    if rise := (held[-1] - held[0]) / (month[len(held) - 1] - month[0]):
        return "growing", f"growing by {_money(float(f'{rise:.2g}'))} a month{swept}"
    return "standing still", f"standing still{swept}"


def why_no_tail(balances: Array, rested: int, moved: bool) -> str:
    if rested:
        return f"at zero for its last {rested + 1} rows, but it has come back from rests as long before"
    if len(balances) == 1:
        return "it has one row"
    before, now = balances[-2:]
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
