"""Unpacking a bucket of whole histories into what the dormancy rule reads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from truend_spark.habits import Habit
from truend_spark.rules.amounts.flows import Accounts, Array, Column
from truend_spark.rules.amounts.kernel import may_be_in_use, oldest_first
from truend_spark.rules.blocks import LABELS, unpack_blocks
from truend_spark.rules.dormancy.cash import Cash, read_cash
from truend_spark.rules.dormancy.histories import Histories, read_histories

_MASKED_MONTHS = 6

Habits = Mapping[str, Habit]
"""Those of the cash columns that the rule is to read, under the keys `receipt` and `drawings`."""


class Bucket(NamedTuple):
    rows: Accounts
    """With the blank balances that stand for zero filled in."""
    balance: Array
    """This and the next three are as they are stored."""
    receipt: Array
    drawings: Array
    active: Array
    cash: Cash
    written_off: Array
    age: Array
    histories: Histories
    last: Array
    """This and those below have a value for each account. It is the place of its last row."""
    size: Array
    labels: pd.DataFrame


def read_bucket(blocks: pd.DataFrame, habits: Habits, residue: float) -> Bucket:
    """`blocks` are those of `Tails.on_histories`. `residue` is the largest that any limits will allow."""
    found = unpack_blocks(blocks)
    stored, block, count = oldest_first(found, blocks), found.block[::-1], len(found.owner)

    def column(name: str) -> Array:
        return found.column(blocks, name)[::-1] if f"{name}_0" in blocks else np.full(count, np.nan)

    written_off = blocks["written_off"].to_numpy(bool)[block]
    closure = blocks["closure"].to_numpy(np.float64)[block]
    rows, age, active = _with_blanks_as_zero(stored, ~np.isnan(closure)), column("age"), column("active")
    named = {role: Column(column(role), habit, role == "drawings") for role, habit in habits.items()}
    cash = read_cash(rows, named, active, written_off, may_be_in_use(rows, blocks, block))
    size = found.size[::-1]
    last, labels = np.cumsum(size) - 1, blocks[[name for name in LABELS if name in blocks]]
    return Bucket(
        rows=rows,
        balance=stored.balance,
        receipt=np.nan_to_num(column("receipt")),
        drawings=np.nan_to_num(column("drawings")),
        active=active,
        cash=cash,
        written_off=written_off,
        age=age if "age_0" in blocks else np.arange(count) - np.repeat(last - size, size),
        histories=read_histories(
            rows, cash, residue, age <= _MASKED_MONTHS, written_off, rows.month >= closure
        ),
        last=last,
        size=size,
        labels=labels.take(found.labelled(blocks)[::-1]).reset_index(drop=True),
    )


def _with_blanks_as_zero(rows: Accounts, has_ended: Array) -> Accounts:
    """Read a blank balance as zero after a zero, and at the end of a loan that `has_ended`."""
    is_known = ~np.isnan(rows.balance)
    if is_known.all():
        return rows
    last_known = rows.balance[np.maximum.accumulate(np.arange(len(is_known)) * (is_known | rows.opens))]
    is_zero = (last_known == 0) | (has_ended & (rows.reverse_cumsum(is_known) == 0))
    return rows._replace(balance=np.where(is_zero, 0, rows.balance))
