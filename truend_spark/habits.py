"""How a column keeps its amounts, and the words in which --amount and a policy say that."""

from typing import Any, NamedTuple

MONTHLY, TO_DATE, REPEATED = "monthly", "to-date", "repeated"
AUTO = "auto"
"""In place of a kind: the column is an amount, and the rows are to tell how it is kept."""
RESTARTS = [tuple(range(first, 13, length)) for length in (12, 6, 3) for first in range(1, length + 1)]
"""A total may cover a year, a half-year or a quarter, and that may begin in any month."""


class Habit(NamedTuple):
    """Payments of 100, none and 50 are kept as `100 0 50`, to date as `100 100 150`, or as `100 100 50`."""

    kind: str = MONTHLY
    lag: int = 0
    """The rows by which an amount stands later than the balance that it moved. -1 is a row earlier."""
    sign: int = 1
    restarts: tuple[int, ...] = ()
    """The months of the year, from 1, in which a running total starts again."""
    is_trusted: bool = False
    """Whether an amount shows use although the balance does not move, since no column has what offsets it."""

    def __str__(self) -> str:
        unusual = {
            (field, value) for field, value in self._asdict().items() if value != getattr(Habit(), field)
        }
        words = (word for word, meaning in _WORDS.items() if meaning in unusual or word == self.kind)
        return ",".join(words)


class Reading(NamedTuple):
    """How one column is read in one run."""

    habit: Habit
    for_rule: Habit
    """The dormancy rule's. Under an approved policy, no part of it is learned from the book."""
    rival: Habit | None = None
    """Another habit, for which the rows speak."""
    is_decided: bool = True
    stated_by: str | None = None
    """The flag or the policy that gave its kind, if that is no guess."""
    is_contradicted: bool = False
    """Whether the book as a whole speaks for the rival."""


_WORDS: dict[str, tuple[str, Any]] = {
    **{kind: ("kind", kind) for kind in (MONTHLY, TO_DATE, REPEATED)},
    **{"restarts-" + "-".join(map(str, months)): ("restarts", months) for months in RESTARTS},
    "in-step": ("lag", 0),
    "late": ("lag", 1),
    "late-2": ("lag", 2),
    "early": ("lag", -1),
    "positive": ("sign", 1),
    "negative": ("sign", -1),
    "tested": ("is_trusted", False),
    "trusted": ("is_trusted", True),
}


def parse_habit(text: str) -> dict[str, Any]:
    """Return the fields of a `Habit` that a text such as "to-date,late" gives."""
    words = [word for word in text.lower().replace(" ", "").split(",") if word != AUTO]
    fields = dict(_WORDS[word] for word in words if word in _WORDS)
    if len(fields) < len(words):
        raise ValueError(
            f'"{text}" is no kind of amount. Give one of {MONTHLY}, {TO_DATE}, {REPEATED} and {AUTO}. It may '
            "be followed by ,late or ,early and by ,negative"
        )
    return fields
