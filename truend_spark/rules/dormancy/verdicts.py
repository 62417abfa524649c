"""The dormancy rule: a loan ends at the earliest immaterial balance with no sign of life after it."""

from typing import NamedTuple

import numpy as np

from truend_spark.rules.amounts.flows import Array
from truend_spark.rules.dormancy.histories import Histories
from truend_spark.rules.dormancy.life import signs_of_life
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.dormancy.residues import is_immaterial, read_sleeps


class Verdicts(NamedTuple):
    """The first four have a value for each account."""

    length: Array
    """The rows that go."""
    rested: Array
    """The rows that would go, had the account not come back from such rests before."""
    rests: Array
    """How often it has come back from a rest at zero that was as long as its last."""
    end: Array
    """The place of its true end among the rows."""
    events: Array
    """The places of the rows on which something happened: a sign of life, or a real fall."""


def find_verdicts(rows: Histories, limits: Limits) -> Verdicts:
    at, starts = np.arange(len(rows.first)), np.flatnonzero(rows.first)
    last = np.append(starts[1:], len(at)) - 1
    life, fell = signs_of_life(rows, limits)
    # The end is a row on which something happened, and never one in the middle of a sleep.
    events = np.flatnonzero(life | fell | rows.first)
    whose, slept = np.cumsum(rows.first)[events] - 1, np.diff(events, append=len(at)) - 1
    candidates = events[events >= np.maximum.reduceat(at * life, starts)[whose]]
    ends = candidates[is_immaterial(read_sleeps(rows, events, candidates), limits)]
    end = np.minimum(np.append(ends, len(at))[np.searchsorted(ends, starts)], last)
    length = np.where(last - end >= limits.min_length, last - end, 0)

    was_rest = (rows.balance[events] == 0) & (slept >= length[whose]) & (events < end[whose])
    rests = np.bincount(whose, was_rest, len(starts)) * (rows.balance[end] == 0) * (rows.balance[last] == 0)
    rested = length * (rests >= limits.comebacks)
    return Verdicts(length - rested, rested, rests, last - length + rested, events)
