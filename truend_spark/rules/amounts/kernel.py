"""Amount columns on buckets of accounts: their habits, and what each row after a true end adds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from truend_spark.habits import MONTHLY, REPEATED, TO_DATE, Habit
from truend_spark.rules.amounts import flows, learning
from truend_spark.rules.amounts.flows import Accounts, Array, Column
from truend_spark.rules.blocks import Rows, owners, unpack_blocks

Cash = Mapping[str, tuple[int, ...]]
"""The positions of the columns that hold the `receipt` and the `drawings`, as far as they are named."""


def oldest_first(found: Rows, blocks: pd.DataFrame) -> Accounts:
    """Return the rows of the blocks in reverse, so that each account's are oldest first."""
    balance = np.ascontiguousarray(found.column(blocks, "balance")[::-1])
    return Accounts(len(found.size) - 1 - found.owner[::-1], found.month[::-1], balance)


def may_be_in_use(rows: Accounts, blocks: pd.DataFrame, block: Array) -> Array:
    """Whether a row's cash may be the customer's use: the loan is no loss, and has not been closed yet."""
    is_after_closure = rows.month > blocks["closure"].to_numpy(np.float64)[block]
    return np.asarray(~(blocks["written_off"].to_numpy(bool)[block] | is_after_closure))


def read_habits(
    blocks: pd.DataFrame, positions: Sequence[int], cash: Cash, write_offs: Sequence[int]
) -> pd.DataFrame:
    """Return the `Verdict` on each column. Each block has one row, with an `amount_<position>` for each."""
    found = unpack_blocks(blocks)
    rows, block, verdicts = oldest_first(found, blocks), found.block[::-1], {}
    columns: dict[int, Column] = {}
    # Receipts and drawings each help to read the other, so the first of them is read again.
    for at in [*positions, *(at for parts in sorted(cash.values())[:-1] for at in parts)]:
        column = _column(blocks, block, at, Habit(), cash)._replace(is_loss=at in write_offs)
        verdicts[at] = learning.learn(
            rows, column.whole, _opposite(columns, at, cash), bool(_parts(at, cash))
        )
        if column.total is not None:
            alone = learning.learn(rows, column._replace(total=None), None, is_cash=False)
            # A running total shows in a part by itself, even if the other parts are none.
            if alone.is_decided and (alone.habit.kind == TO_DATE) != (verdicts[at].habit.kind == TO_DATE):
                verdicts[at] = alone
        if column.is_loss:
            verdicts[at] = learning.within_the_debt(rows, column, verdicts[at])
        columns[at] = column._replace(habit=verdicts[at].habit)
    if len(cash) == 1 and "active_0" not in blocks:
        is_open = may_be_in_use(rows, blocks, block)
        for at in next(iter(cash.values())):
            is_trusted = learning.shows_unseen_use(rows, columns[at].whole, is_open)
            verdicts[at] = verdicts[at]._replace(habit=verdicts[at].habit._replace(is_trusted=is_trusted))
    records = [
        (at, str(habit), rival and str(rival), decided) for at, (habit, rival, decided) in verdicts.items()
    ]
    return pd.DataFrame(records, columns=["position", "habit", "rival", "is_decided"])


def count_once(
    histories: pd.DataFrame,
    habits: Mapping[int, Habit],
    rivals: Mapping[int, Habit],
    cash: Cash,
    write_offs: Sequence[int],
) -> pd.DataFrame:
    """Return the rows from each true end on, given whole histories with `order` and `true_end`.

    For each column a row has its `flow`, and whether its value `counts` in the sum that the true end gets.
    The true end's `excess` is how much less that sum would be under the rival habit.
    """
    owner, order = owners(histories), histories["order"].to_numpy()
    by_time = np.lexsort((order, owner))
    month, balance = (histories[name].to_numpy(np.float64)[by_time] for name in ("month", "balance"))
    rows, since_end = (
        Accounts(owner[by_time], month, balance),
        (order - histories["true_end"].to_numpy())[by_time],
    )
    columns = {
        at: _column(histories, by_time, at, habit, cash)._replace(is_loss=at in write_offs)
        for at, habit in habits.items()
    }
    found = {}
    for at, column in columns.items():
        opposite = _opposite(columns, at, cash)
        found[f"flow_{at}"] = flows.flows(rows, column, opposite)
        found[f"counts_{at}"] = counts = _counts(rows, column, opposite, since_end)
        by_rival = _counts(rows, column._replace(habit=rivals.get(at, column.habit)), opposite, since_end)
        excess = rows.sum_by_account(np.nan_to_num(column.values) * (counts * 1 - by_rival))
        found[f"excess_{at}"] = excess[rows.owner] * (since_end == 0)
    return histories[["account", "order"]].take(by_time).assign(**found)[since_end >= 0]


def _counts(rows: Accounts, column: Column, opposite: Column | None, since_end: Array) -> Array:
    """Return which rows add to the true end's total.

    If the true end has 20 and the later rows 50, 50 and 80, a repeated column gives it 150, and a running
    total 80.
    """
    if column.habit.kind == MONTHLY:
        return np.asarray(since_end >= 0)
    moved = flows.flows(rows, column, opposite) != 0
    if column.habit.kind == REPEATED:
        # The true end keeps its own value, even if that equals the one before. It may be a level payment.
        return np.asarray((since_end == 0) | (moved & (since_end > 0)))
    has_value = np.nan_to_num(column.values) != 0
    counts = has_value & (rows._replace(owner=flows.totals(rows, column)).reverse_cumsum(has_value) == 1)
    has_later = rows.sum_by_account(moved & (since_end > 0))[rows.owner] > 0
    return np.asarray(np.where(has_later, counts & (since_end >= 0), since_end == 0))


def _parts(at: int, cash: Cash) -> tuple[int, ...]:
    """Return all columns of the receipts or of the drawings, if this is one of them."""
    return next((parts for parts in cash.values() if at in parts), ())


def _column(frame: pd.DataFrame, rows: Array, at: int, habit: Habit, cash: Cash) -> Column:
    column = Column(frame[f"amount_{at}"].to_numpy(np.float64)[rows], habit, at in cash.get("drawings", ()))
    if len(names := [f"amount_{part}" for part in _parts(at, cash)]) < 2:
        return column
    total = frame[names].astype(np.float64).sum(axis="columns", min_count=1).round(6)
    return column._replace(total=total.to_numpy()[rows])


def _opposite(columns: Mapping[int, Column], at: int, cash: Cash) -> Column | None:
    others = [columns[parts[0]].whole for parts in cash.values() if at not in parts and parts[0] in columns]
    return others[0] if others and _parts(at, cash) else None
