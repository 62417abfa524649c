"""M1, M2 and the true end of many accounts at many thresholds, in NumPy.

Rows are held newest first within each account. A row's *level* is the index of the first threshold at
which it is small. The running maximum of the levels is then the first threshold at which the trailing run
reaches that row, which gives the run at every threshold in one sweep. Neighbouring thresholds mostly agree,
so the result is a row per *span* of candidates with the same true end.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from truend_spark.rules.blocks import LABELS, Floats, Ints, Rows, means_of, unpack_blocks


class Variant(NamedTuple):
    window: int
    """Rows in M2's window."""
    min_length: int


class Rules(NamedTuple):
    thresholds: tuple[float, ...]
    """Ascending. Candidate `j * len(thresholds) + i` pairs threshold `i` with ratio threshold `j`."""
    variants: tuple[Variant, ...]
    ratio_thresholds: tuple[float, ...] = ()
    needs_both: bool = False
    """Whether both controls must call a row small, rather than either."""
    all_small_is_tzb: bool = True


class _Spans(NamedTuple):
    owner: Ints
    first: Ints
    last: Ints
    length: Ints


def measure_spans(tails: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """One row per account, variant and span of candidates.

    `tails` has, in any order, each account's rows from M2's earliest window onwards, packed into blocks:
    `account`, the month `start`, and a bit in `present` for each month from there that has a row. The rows'
    values are in `slots`: `balance` (NaN if unknown) or its restated `value`, and `age` unless the block
    gives `rows`, the length of the whole history. The thresholds screen `control` and perhaps `ratio` (NaN
    if never small), or else a balance that is not negative. Without `present`, each block is one row. A row
    that is `active` can be a true end, and nothing after one.
    """
    rows = unpack_blocks(tails)
    column = partial(rows.column, tails)
    ratio = column("ratio") if rules.ratio_thresholds else None
    balance, month = column("value" if "value_0" in tails else "balance"), rows.month.astype(np.int32)
    control = column("control") if "control_0" in tails else np.where(balance >= 0, balance, np.nan)
    if "active_0" in tails:
        # No run reaches past an active row if the row before it is never small.
        is_barred = np.append(False, column("active")[:-1] > 0) & (_depth(rows) > 0)
        control = np.where(is_barred, np.nan, control)
        ratio = None if ratio is None else np.where(is_barred, np.nan, ratio)
    runs = _runs(rows, _levels(control, ratio, rules), len(rules.thresholds))
    known = ~np.isnan(balance)
    amounts, counts = np.append(np.where(known, balance, 0.0), 0.0), np.append(known, False).astype(np.intp)
    ages = None if "rows" in tails else column("age")
    labels, labelled = [name for name in LABELS if name in tails], rows.labelled(tails)

    results = []
    for index, variant in enumerate(rules.variants):
        spans = _tzb_periods(runs, rows, variant.min_length, rules.all_small_is_tzb)
        last_row = rows.start[spans.owner]
        true_end = last_row + spans.length
        window_end = np.minimum(true_end + variant.window, last_row + rows.size[spans.owner])
        age = (
            tails["rows"].to_numpy()[rows.block[last_row]] - spans.length if ages is None else ages[true_end]
        )
        result = {name: tails[name].array.take(labelled[spans.owner]) for name in labels} | {
            "variant": np.full(len(true_end), index, np.int32),
            "first": spans.first.astype(np.int32),
            "last": spans.last.astype(np.int32),
            "tzb_length": spans.length.astype(np.int32),
            "true_end": month[true_end],
            "observed_end": month[last_row],
            "age": age.astype(np.float64),
            "m1": means_of(amounts, counts, last_row, true_end),
            "m2": means_of(amounts, counts, true_end, window_end),
        }
        results.append(pd.DataFrame(result))
    return pd.concat(results, ignore_index=True)


def _depth(rows: Rows) -> Ints:
    """How many rows of the same account are later than each row."""
    return np.arange(len(rows.owner)) - rows.start[rows.owner]


def _levels(control: Floats, ratio: Floats | None, rules: Rules) -> Iterator[Ints]:
    """Each row's level, once for each ratio threshold. NaN sorts last, and so is never small."""
    level = np.searchsorted(rules.thresholds, control, side="left")
    if ratio is None:
        yield level
        return
    never = len(rules.thresholds)
    for limit in rules.ratio_thresholds:
        small = ratio <= limit
        yield np.where(small, level, never) if rules.needs_both else np.where(small, 0, level)


def _runs(rows: Rows, levels: Iterator[Ints], width: int) -> _Spans:
    """The length of the trailing run of small rows, for spans that cover every candidate."""
    accounts = np.arange(len(rows.start))
    run_through = _depth(rows) + 1
    # Lifting each account above the one before restarts the running maximum, exactly.
    lift = rows.owner * (width + 1)
    pieces = []
    for block, level in enumerate(levels):
        reached = np.maximum.accumulate(level + lift) - lift
        passed = np.append(reached[1:], width)
        passed[rows.start + rows.size - 1] = width
        ends = np.flatnonzero(reached < passed)
        no_run = accounts[reached[rows.start] > 0]
        zeros, offset = np.zeros_like(no_run), block * width
        pieces.append((no_run, zeros + offset, reached[rows.start[no_run]] - 1 + offset, zeros))
        first, last = reached[ends] + offset, passed[ends] - 1 + offset
        pieces.append((rows.owner[ends], first, last, run_through[ends]))
    owner, first, last, length = (np.concatenate(part) for part in zip(*pieces, strict=True))
    order = np.argsort(owner, kind="stable")
    return _Spans(owner[order], first[order], last[order], length[order])


def _tzb_periods(runs: _Spans, rows: Rows, min_length: int, all_small_is_tzb: bool) -> _Spans:
    """Turn runs into TZB lengths (0 for none), and join the neighbours that then agree."""
    is_tzb = runs.length - 1 >= min_length
    if not all_small_is_tzb:
        is_tzb &= runs.length < rows.size[runs.owner]
    length = np.where(is_tzb, runs.length - 1, 0)
    differs = (np.diff(runs.owner) != 0) | (np.diff(length) != 0)
    opens, closes = np.append(True, differs), np.append(differs, True)
    return _Spans(runs.owner[opens], runs.first[opens], runs.last[closes], length[opens])
