"""Choosing b* and the optimal region on a curve, and saying when the choice is doubtful."""

import numpy as np
import pandas as pd

from truend_spark.errors import counted
from truend_spark.method.curve import thresholds_of
from truend_spark.method.policy import Choice

# Spark's order of summation varies, so values this close are taken as equal.
_TIE = 1e-12
_REGION_QUANTILE = 0.2


def best_row(curve: pd.DataFrame) -> pd.Series | None:
    """The row with the highest f, and the smallest threshold on a tie."""
    highest = curve["objective"].max()
    tied = curve[curve["objective"] >= highest - _TIE * abs(highest)]
    return None if tied.empty else tied.sort_values(thresholds_of(curve)).iloc[0]


def choose(curve: pd.DataFrame, weight: float | None) -> Choice:
    best = best_row(curve)
    if best is None:
        return Choice(threshold=None, weight=weight)
    axes = [*thresholds_of(curve), "objective"]
    points = curve[axes].dropna()
    distance = np.linalg.norm(points.to_numpy(float) - best[axes].to_numpy(float), axis=1)
    region = points[distance <= np.quantile(distance, _REGION_QUANTILE) * (1 + _TIE)]
    ranges = {name: (region[name].min(), region[name].max()) for name in axes}
    return Choice(
        threshold=best["threshold"],
        weight=weight,
        optimal_region=ranges["threshold"],
        ratio_threshold=best.get("ratio_threshold"),
        ratio_region=ranges.get("ratio_threshold"),
    )


def doubts(curve: pd.DataFrame, weight: float | None, min_tzb_accounts: int) -> list[str]:
    """Reasons not to trust the choice, each with something to try."""
    best, found = best_row(curve), []
    if weight is not None and not 0 <= weight <= 1:
        found.append(f"w = {weight:.4g} lies outside [0, 1]. Look for negative balances, or give --weight.")
    if best is None:
        return [*found, _why_no_threshold(curve, weight)]
    for name in thresholds_of(curve):
        label, flag = (
            ("b*", "--thresholds") if name == "threshold" else ("The best ratio", "--ratio-thresholds")
        )
        if best[name] == curve[name].max():
            found.append(
                f"{label} lies on the grid's upper edge, so a better one may lie above. Extend {flag}."
            )
        elif best[name] == curve[name].min():
            found.append(f"{label} lies on the grid's lower edge. Try {flag} with finer steps near zero.")
    if best["objective"] <= 0:
        found.append(
            "f(b*) is not positive: the tails are not small beside the balances before them. "
            "Try smaller --thresholds or a larger --weight, and check --balance."
        )
    if best["tzb_accounts"] < min_tzb_accounts:
        found.append(
            f"b* rests on only {counted(int(best['tzb_accounts']), 'TZB account')}, too few to trust. "
            "Use a larger portfolio, or clean with a --threshold of your own."
        )
    return found


def _why_no_threshold(curve: pd.DataFrame, weight: float | None) -> str:
    if curve["tzb_accounts"].max() == 0:
        cause = "there are no TZB accounts at any threshold. Check --balance, or try larger --thresholds"
    elif curve["tzb_accounts"].max() == 1:
        cause = "f needs two TZB accounts, and there is one. Clean with a --threshold of your own"
    elif weight == 0:
        cause = "w is 0, as when every tail is exactly zero. Give --weight, or clean with --threshold 0"
    else:
        cause = "l is the same for every TZB account. Clean with a --threshold of your own"
    return f"No threshold was chosen, and nothing is removed: {cause}."
