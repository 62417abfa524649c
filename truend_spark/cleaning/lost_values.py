"""What the removed rows hold of each column that does not move, and what the other rows hold. In NumPy."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from truend_spark.rules.amounts.flows import Array
from truend_spark.rules.blocks import owners

MOST_CODES = 30
COUNTS = (
    # Of the removed rows: all, those with a value, with one that the true end lacks, and with a repeat.
    *("removed", "filled", "new", "repeated"),
    # Their sum, and how far they lie above the account's first row and above its true end.
    *("total", "above_first", "above_end"),
    # Of the rows that stay, as a sample shows them: all, those with a value, and their sizes.
    *("kept", "kept_filled", "kept_size"),
    # Of the steps from one value to the next, in the whole book as the sample shows it.
    *("steps", "changes", "rises", "falls", "ticks", "runs"),
    # Of the distinct values.
    *("values", "dates", "numbers", "small_numbers", "digits"),
)


def count_values(rows: pd.DataFrame, columns: Sequence[int], date: str) -> pd.DataFrame:
    """Return a row of `COUNTS` for each column, and one for each of its values if they are few.

    `rows` has the first row and the ending of each treated account, and the whole of some others. A row
    stands for `weight` rows that stay. Each column is a `number_<n>`, and may have `text_<n>` beside it.
    """
    ids = owners(rows)
    order = np.lexsort((rows["month"].to_numpy(), ids))
    rows, ids = rows.iloc[order], ids[order]
    opens, place = np.append(True, np.diff(ids) != 0), np.arange(len(rows))
    is_removed, weight = rows["is_removed"].to_numpy(bool), rows["weight"].to_numpy(float)
    first, end = (np.maximum.accumulate(np.where(marks, place, 0)) for marks in (opens, ~is_removed))
    month = rows["month"].to_numpy(float)
    months = np.diff(month, prepend=np.nan)
    stands_for, kept = weight + is_removed, np.flatnonzero(weight)
    follows = ~opens & (stands_for > 0)

    def counts_of(at: int) -> Iterator[dict[str, Any]]:
        given = rows[f"number_{at}"].to_numpy(float)
        number = np.nan_to_num(given, posinf=0, neginf=0)
        key, values = pd.factorize(np.where(number != 0, number, np.nan))
        if f"text_{at}" in rows:
            text_key, texts = pd.factorize(rows[f"text_{at}"].to_numpy(object))
            key, values = np.where(text_key < 0, key, len(values) + text_key), np.append(values, texts)
        is_filled = key >= 0
        # A column may have been added in some month. The rows before that say nothing of it.
        exists = month >= month[is_filled | ~np.isnan(given)].min(initial=np.inf)
        size = np.where(number != 0, np.abs(number), is_filled)
        is_new = is_removed & is_filled & (key != key[end])
        steps, earlier = follows & is_filled & np.roll(is_filled, 1), np.roll(size, 1)
        is_same = key == np.roll(key, 1)
        tick = _ticks(np.where(follows, number - np.roll(number, 1), 0), months)
        above_first = np.maximum(size - size[first], 0) * is_removed
        on_removed_rows = {
            "removed": exists,
            "filled": is_filled,
            "new": is_new,
            "repeated": steps & is_same,
            "total": number,
            "above_first": above_first,
            "above_end": np.maximum(size - size[end], 0),
        }
        on_kept_rows = {"kept": exists, "kept_filled": is_filled, "kept_size": size}
        on_all_rows = {
            "steps": steps,
            "changes": steps & ~is_same,
            "rises": steps & (size > earlier),
            "falls": steps & (size < earlier),
            "ticks": steps & (tick != 0),
            "runs": (tick != 0) & (tick == np.roll(tick, 1)),
        }
        sums = {name: each.sum(where=is_removed) for name, each in on_removed_rows.items()}
        sums |= {name: (each[kept] * weight[kept]).sum() for name, each in on_kept_rows.items()}
        sums |= {name: stands_for.sum(where=each) for name, each in on_all_rows.items()}
        losing = rows["account"][is_new | (above_first > 0)]
        example = losing.min() if len(losing) else None
        yield {"position": at, "code": None, "example": example, **sums, **_kinds_of_values(values, date)}
        if len(values) <= MOST_CODES:
            weights = {"filled": is_removed, "new": is_new, "kept": weight * exists}
            by_code = {
                name: np.bincount(key + 1, each, len(values) + 1)[1:] for name, each in weights.items()
            }
            for index, value in enumerate(values):
                its = {name: each[index] for name, each in by_code.items()}
                yield {"position": at, "code": _as_text(value), "example": None, **its}

    found = pd.DataFrame([each for at in columns for each in counts_of(at)], dtype=object)
    return found.astype({"position": int} | dict.fromkeys(COUNTS, float)).fillna(dict.fromkeys(COUNTS, 0))


def _ticks(step: Array, months: Array) -> Array:
    """Return 1 or -1 for a step such as a counter of rows, months or days takes, and otherwise 0."""
    with np.errstate(invalid="ignore", divide="ignore"):
        pace = np.abs(step / months)
    return np.asarray(np.sign(step) * ((np.abs(step) == 1) | (pace == 1) | ((pace >= 28) & (pace <= 31))))


def _kinds_of_values(values: Array, date: str) -> dict[str, int]:
    """Count the first few values by what they look like."""
    texts = [_as_text(value) for value in values[: 2 * MOST_CODES]]
    patterns = {"dates": rf"(?i){date}|(19|20)\d\d$", "small_numbers": r"\d\d?$", "digits": r"\d$"}
    counts = {
        name: sum(bool(re.match(pattern, text)) for text in texts) for name, pattern in patterns.items()
    }
    numbers = sum(isinstance(value, float) for value in values[: len(texts)])
    return counts | {"values": len(texts), "numbers": numbers}


def _as_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
