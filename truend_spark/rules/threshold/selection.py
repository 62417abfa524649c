"""Choosing b* and the optimal region on a curve, and saying when the choice is doubtful."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from truend_spark.errors import counted
from truend_spark.findings import Finding, Kind
from truend_spark.rules.policy import Choice
from truend_spark.rules.threshold.curve import thresholds_of

NO_THRESHOLD = Kind(
    "no-threshold",
    "No threshold was chosen, so the threshold rule removes nothing.",
    supersedes=["nothing-treated"],
)
_ONLY_ZEROS = Kind("only-zero-tails", "Every tail is exactly zero, so f is undefined. The zeros are removed.")
_ODD_WEIGHT = Kind("weight-out-of-range", "w lies outside 0 to 1, as it can with negative balances.")
_GRID_EDGE = Kind("grid-edge", "b* is the first or the last threshold that was tried.")
_FEW_ACCOUNTS = Kind("few-tzb-accounts", "TZB accounts on which b* rests, if they are too few.")
# The engines round differently, so values this close are taken as equal.
_TIE = 1e-12
_REGION_QUANTILE = 0.2


def best_row(curve: pd.DataFrame) -> pd.Series | None:
    """The row with the highest f, and the smallest threshold on a tie."""
    highest = curve["objective"].max()
    tied = curve[curve["objective"] >= highest - _TIE * abs(highest)]
    return None if tied.empty else tied.sort_values(thresholds_of(curve)).iloc[0]


def chosen_row(curve: pd.DataFrame) -> pd.Series | None:
    """Return the row of b*, or None if there is none. Every command and study picks b* here."""
    best = best_row(curve)
    if best is None:
        return curve.sort_values(thresholds_of(curve)).iloc[0] if _has_only_zeros(curve) else None
    return best if best["objective"] > 0 else None


def choose(curve: pd.DataFrame, weight: float | None) -> Choice:
    best = chosen_row(curve)
    if best is None:
        return Choice(threshold=None, weight=weight)
    axes = [*thresholds_of(curve), "objective"]
    # Where f is undefined, the region is b* alone.
    only_best = pd.DataFrame([np.nan_to_num(best[axes].to_numpy(float))], columns=axes)
    points = curve[axes].dropna() if pd.notna(best["objective"]) else only_best
    distance = np.linalg.norm(points.to_numpy(float) - np.nan_to_num(best[axes].to_numpy(float)), axis=1)
    region = points[distance <= np.quantile(distance, _REGION_QUANTILE) * (1 + _TIE)]
    ranges = {name: (region[name].min(), region[name].max()) for name in axes}
    return Choice(
        threshold=best["threshold"],
        weight=weight,
        optimal_region=ranges["threshold"],
        ratio_threshold=best.get("ratio_threshold"),
        ratio_region=ranges.get("ratio_threshold"),
    )


def curve_findings(curve: pd.DataFrame, weight: float | None, min_tzb_accounts: int) -> Iterator[Finding]:
    """Yield the reasons not to trust the choice, each with something to try."""
    best = best_row(curve)
    if best is None and _has_only_zeros(curve):
        lowest = curve["threshold"].min()
        said = f"Every tail is exactly zero, so w is 0 and f is undefined. b* = {lowest:g} removes the zeros."
        yield _ONLY_ZEROS(1, said)
        return
    if weight is not None and not 0 <= weight <= 1:
        said = f"w = {weight:.4g} lies outside [0, 1]. Look for negative balances, or give --weight."
        yield _ODD_WEIGHT(1, said)
    if best is None or best["objective"] <= 0:
        yield NO_THRESHOLD(1, _why_no_threshold(curve, weight))
        return
    for name in thresholds_of(curve):
        label = "b*" if name == "threshold" else "The best ratio"
        flag = "--thresholds" if name == "threshold" else "--ratio-thresholds"
        if best[name] == curve[name].max():
            said = f"{label} lies on the grid's upper edge, so a better one may lie above. Extend {flag}."
            yield _GRID_EDGE(1, said)
        elif best[name] == curve[name].min():
            said = f"{label} lies on the grid's lower edge. Try {flag} with finer steps near zero."
            yield _GRID_EDGE(1, said)
    if (accounts := int(best["tzb_accounts"])) < min_tzb_accounts:
        said = (
            f"b* rests on only {counted(accounts, 'TZB account')}, too few to trust. "
            "Use a larger portfolio, or clean with a --threshold of your own."
        )
        yield _FEW_ACCOUNTS(accounts, said)


def _has_only_zeros(curve: pd.DataFrame) -> bool:
    """Whether the lowest threshold finds tails, and every tail at every threshold is zero."""
    means = curve.sort_values(thresholds_of(curve))["m1_mean"]
    return bool(means.iloc[0] == 0 and not means.dropna().any())


def _why_no_threshold(curve: pd.DataFrame, weight: float | None) -> str:
    if (best := best_row(curve)) is not None:
        cause = (
            f"f is not positive even at its best, b = {best['threshold']:g}, so the tails are not small "
            "beside the balances before them. Try smaller --thresholds or the dormancy rule, and "
            "check --balance"
        )
    elif curve["tzb_accounts"].max() == 0:
        cause = "there are no TZB accounts at any threshold. Check --balance, or try larger --thresholds"
    elif curve["tzb_accounts"].max() == 1:
        cause = "f needs two TZB accounts, and there is one. Clean with a --threshold of your own"
    elif weight == 0:
        cause = "w is 0. Give another --weight, or clean with a --threshold of your own"
    else:
        cause = "l is the same for every TZB account. Clean with a --threshold of your own"
    return f"No threshold was chosen, and nothing is removed: {cause}."
