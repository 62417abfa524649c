"""The dormancy rule's reasons, as codes and in words."""

from itertools import dropwhile
from operator import not_
from typing import NamedTuple

import numpy as np

from truend_spark.rules.amounts.flows import Array
from truend_spark.rules.dormancy.doubts import Doubt

PERIOD = "{period}"
"""Stands in a reason for the period of the true end, which a kernel knows only as a number."""

DOUBTS = {
    Doubt.MAY_BE_A_REST: "it was drawn on like a card, so its last zeros may be a rest and no late closure",
    Doubt.MAY_END_ON_A_RESIDUE: "its last step was taken for life, but the balance was as small as a residue",
    Doubt.UNCONFIRMED_CUT: (
        "it was cut after a short sleep, or on more than the usual residue, and no receipts confirm that"
    ),
    Doubt.KEEPS_IDLE_BALANCES: "it keeps small balances on which nothing happened",
    Doubt.HAS_COME_BACK: "it has come back from a rest at zero as long as this one",
}


class Tail(NamedTuple):
    """A loan's rows from its true end on."""

    before: float | None
    """The balance before them, or None if the true end is the loan's first row."""
    balance: list[float]
    month: list[int]
    receipt: list[float]
    written_off: bool


def story(tail: Tail, names_receipts: bool) -> tuple[str, str, str]:
    """Return the code for how a loan came to its end, that for what followed, and both as a sentence."""
    arrival, arrived = _arrival(tail)
    course, went_on = _course(tail.balance, tail.month)
    months = tail.month[-1] - tail.month[0]
    span = "1 month" if months == 1 else f"{months} months"
    lacking = "with no receipt" if names_receipts else "with no repayment"
    if any(tail.receipt[1:]):
        lacking = "whose receipts show no life"
    return arrival, course, f"{arrived} in {PERIOD}; then {span} {lacking}, {went_on}"


def _arrival(tail: Tail) -> tuple[str, str]:
    residue, before = tail.balance[0], tail.before
    if before is None:
        return "small from the first row", f"first seen at {_money(residue)}"
    if not 0 < before > residue:
        return "last used", f"last used at a balance of {_money(residue)}"
    if tail.written_off:
        is_paid = abs(tail.receipt[0]) >= before - residue
        return "written down", f"{'paid' if is_paid else 'written'} down to {_money(residue)}"
    if residue > 0:
        return "repaid but for a residue", f"repaid but for {_money(residue)}"
    return ("overpaid", f"overpaid by {_money(-residue)}") if residue else ("repaid", "repaid")


def _course(balance: list[float], month: list[int]) -> tuple[str, str]:
    held = list(dropwhile(not_, reversed(balance)))[::-1]
    if len(held) < 2:
        return ("swept to zero", "swept to zero") if balance[0] else ("at zero", "at zero")
    swept = " until swept to zero" if balance[-1] == 0 else ""
    if held != sorted(held):
        return "moving both ways", f"moving between {_money(min(held))} and {_money(max(held))}{swept}"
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
