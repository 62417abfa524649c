"""Other ways to find a true end. Each takes rows in period order, and counts each account's false rows."""

import numpy as np
import pandas as pd
import ruptures

_HINDSIGHT_GRID = [0.0, *(float(f"{b:.2g}") for b in np.geomspace(0.1, 1e7, 81))]
# In decades of balance: a segment must explain a tenfold step, and a tail must lie tenfold below.
_PENALTY = _DROP = 1.0


def fixed_threshold(rows: pd.DataFrame, threshold: float) -> pd.Series:
    newest_first = rows[::-1]
    accounts = newest_first["account_id"]
    in_run = newest_first["balance"].between(0, threshold).groupby(accounts).cummin()
    return (in_run.groupby(accounts).sum() - 1).clip(lower=0)


def best_in_hindsight(rows: pd.DataFrame, planted: pd.Series) -> float:
    """The threshold that gets the fewest rows wrong, which only the truth can tell."""
    return min(_HINDSIGHT_GRID, key=lambda b: (fixed_threshold(rows, b) - planted).abs().sum())


def change_points(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("account_id")["balance"].agg(_tail_length)


def _tail_length(balances: pd.Series) -> int:
    """The tail is the last stretch of segments that all lie far below the loan's highest."""
    decades = np.log10(1 + balances.abs().to_numpy())
    if len(decades) < 3:
        return 0
    ends = ruptures.KernelCPD(kernel="linear", min_size=1).fit_predict(decades, pen=_PENALTY)
    starts = [0, *ends[:-1]]
    levels = np.array([decades[start:end].mean() for start, end in zip(starts, ends, strict=True)])
    last_high = np.flatnonzero(levels > levels.max() - _DROP)[-1]
    return max(len(decades) - int(ends[last_high]) - 1, 0)
