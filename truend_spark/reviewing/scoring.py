"""How often a result is right, from accounts whose true ends are known. It needs no Spark.

An account is two numbers: the rows that are `false`, and the rows that were `removed`. In a sample it also
stands for others of its stratum. docs/review.md describes the intervals.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

_DRAWS, _TAIL = 4_000, 0.025


class Estimate(NamedTuple):
    """A figure with its 95% interval. All are None if it is undefined."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def errors(accounts: pd.DataFrame) -> pd.DataFrame:
    """Return the healthy rows that each account lost, and the false ones that it kept."""
    excess = accounts["removed"] - accounts["false"]
    healthy, false = excess.clip(lower=0), (-excess).clip(lower=0)
    return pd.DataFrame({"healthy_rows_removed": healthy, "false_rows_left": false})


def score(accounts: pd.DataFrame, sizes: Mapping[str, int] | None = None) -> dict[str, Estimate]:
    """Score these accounts alone; or with the `sizes` of the strata, the book that they are a sample of."""
    strata = accounts["stratum"] if sizes else pd.Series("", accounts.index)
    alike = accounts.assign(stratum=strata).value_counts(["stratum", "false", "removed"])
    kinds = alike.sort_index().reset_index()
    counts, seen = kinds["count"].to_numpy(), kinds.groupby("stratum")["count"].transform("sum").to_numpy()
    weight = np.maximum(kinds["stratum"].map(sizes).to_numpy() / seen, 1) if sizes else np.ones(len(kinds))
    random = np.random.default_rng(0)

    # Each draw is a book that could have given this sample: the unseen accounts of a stratum are shared out
    # at random among the kinds of account that were seen in it. This is the Bayesian bootstrap.
    unseen = random.gamma(counts * (1 - 1 / weight), weight, (_DRAWS if sizes else 1, len(kinds)))
    for at in kinds.groupby("stratum").indices.values():
        drawn = np.maximum(unseen[:, at].sum(axis=1, keepdims=True), 1e-300)
        unseen[:, at] *= (counts * (weight - 1))[at].sum() / drawn
    books = counts + unseen
    # A sample with no error proves little, so each bound supposes one more account that speaks against it.
    stands_for = random.exponential(size=len(books))
    heaviest = float((weight - 1).max())

    def typical(lengths: pd.Series) -> float:
        """Return the root mean square of the tails, which gives the long ones their due."""
        weights = counts * weight * (lengths > 0)
        return float(np.sqrt(np.average(lengths**2, weights=weights))) if lengths.any() else 0.0

    def interval(part: pd.Series, whole: pd.Series, extra: float) -> list[float]:
        total, among, more = books @ part.to_numpy(float), books @ whole.to_numpy(float), extra * stands_for
        value = float((counts * weight) @ part / ((counts * weight) @ whole))
        low, high = np.quantile(total / (among + more), _TAIL), np.quantile((total + more) / among, 1 - _TAIL)
        return [value, min(float(low), value), max(float(high), value)]

    value, low, high = interval(kinds["false"] != kinds["removed"], pd.Series(1, kinds.index), heaviest)
    found = {"exact": Estimate(1 - value, max(1 - high, 0.0), 1 - low)}
    tail = max(typical(kinds["false"]), typical(kinds["removed"]))
    for name, rows in errors(kinds).items():
        most = 100.0 if name == "false_rows_left" else np.inf
        bounds = interval(rows, kinds["false"], heaviest * tail) if kinds["false"].any() else []
        found[str(name)] = Estimate(*(min(100 * each, most) for each in bounds))
    return found
