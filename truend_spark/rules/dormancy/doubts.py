"""When the dormancy rule is unsure: the rows that it removes may be alive, or the last ones dead."""

from enum import IntEnum

import numpy as np

from truend_spark.rules.amounts.flows import Array
from truend_spark.rules.dormancy.histories import DRAWING, Histories
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.dormancy.residues import CENTS, GOOD_PART, Sleeps, read_sleeps
from truend_spark.rules.dormancy.verdicts import Verdicts

NEARLY_USUAL = 3
"""A last balance is doubted up to this multiple of `residue`."""
_NO_REMAINDER = 0.003
"""As a share of a payment. What is left is so seldom below this that such a balance is surely a residue."""


class Doubt(IntEnum):
    """Of several, the highest counts. `wording.py` has a sentence for each."""

    NONE = 0
    MAY_BE_A_REST = 1
    MAY_END_ON_A_RESIDUE = 2
    UNCONFIRMED_CUT = 3
    KEEPS_IDLE_BALANCES = 4
    HAS_COME_BACK = 5


VERY_CLOSE = Doubt.KEEPS_IDLE_BALANCES
"""From here on, about one end in three is wrong. The others are common in a well-cleaned book too."""
_MAY_BE_ALIVE = (Doubt.MAY_BE_A_REST, Doubt.UNCONFIRMED_CUT, Doubt.HAS_COME_BACK)
"""These are about the rows after the end. The others are about the last rows that stay."""


def doubts_of(rows: Histories, verdicts: Verdicts, limits: Limits) -> tuple[Array, Array]:
    """Return each account's `Doubt`, and the rows that hang on it."""
    starts, events, at = np.flatnonzero(rows.first), verdicts.events, verdicts.end
    # Had the loan ended earlier, it would be on the last row before the end on which something happened.
    alternative = np.where(at > starts, events[np.searchsorted(events, at) - 1], starts)
    end, kept = read_sleeps(rows, events, at), read_sleeps(rows, events, alternative)
    kept_rows, is_cut = at - alternative, verdicts.length > 0
    keeps_small = (kept_rows > 0) & _may_be_a_residue(kept, limits)
    ends_small = ~is_cut & (kept_rows > 0) & (end.size > 0) & (end.size <= NEARLY_USUAL * limits.residue)
    loses_zeros = is_cut & (end.size == 0) & (rows.balance[at + verdicts.length] == 0)
    conditions = {
        Doubt.HAS_COME_BACK: (verdicts.rests > 0) & (is_cut | (verdicts.rested > 0)),
        Doubt.KEEPS_IDLE_BALANCES: keeps_small & (kept_rows > 1) & ~kept.is_ordinary,
        Doubt.UNCONFIRMED_CUT: is_cut & _may_be_a_debt(end, limits),
        Doubt.MAY_END_ON_A_RESIDUE: keeps_small | ends_small,
        Doubt.MAY_BE_A_REST: loses_zeros & end.row.revolves,
    }
    doubt = np.select(list(conditions.values()), list(map(int, conditions)))
    at_stake = np.where(np.isin(doubt, _MAY_BE_ALIVE), verdicts.length + verdicts.rested, kept_rows)
    return doubt, at_stake * (doubt > 0)


def _may_be_a_debt(end: Sleeps, limits: Limits) -> Array:
    """Whether a residue slept briefly, is unusual or was left by an instalment, and no receipts settle it."""
    is_soon = (end.slept < limits.patience) & ~end.was_due & (end.size > _NO_REMAINDER * end.step)
    is_unusual = (end.size > limits.residue) & (end.size > CENTS * end.step)
    return np.asarray((is_soon | is_unusual | (end.is_ordinary & (end.size > 0))) & ~end.is_swept)


def _may_be_a_residue(kept: Sleeps, limits: Limits) -> Array:
    """Whether a balance that was taken for a debt is small, and no last instalment that was paid on time."""
    is_left_over = (kept.size <= DRAWING * kept.row.peak) & (kept.size <= GOOD_PART * kept.step)
    is_unpaid = (kept.slept > 0) | ~kept.is_paid
    is_usual = (kept.size <= limits.residue) & is_unpaid
    is_odd_remainder = is_left_over & is_unpaid & ((kept.slept > 0) | (kept.size <= CENTS * kept.step))
    return np.asarray((kept.size > 0) & np.where(kept.is_ordinary, is_odd_remainder, is_left_over | is_usual))
