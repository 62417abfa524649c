"""From the moments at each threshold to contamination, w and f. These tables are small, and need no Spark."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from truend_spark.settings import Convention

THRESHOLD_COLUMNS = ("threshold", "ratio_threshold")
Z_95 = 1.96
"""Standard errors either side of a mean in the paper's 95% intervals."""

# A spread this small, beside the terms that it is computed from, is rounding and not data.
_ROUNDING = 1e-13


def contamination(moments: pd.DataFrame) -> pd.Series:
    total = moments["m1_mean"] + moments["m2_mean"]
    return moments["m1_mean"] / total.where(total != 0)


def calibrated_weight(moments: pd.DataFrame, convention: Convention) -> float | None:
    """From the contamination at the two ends of the grid; None where there is none."""
    defined = contamination(moments).dropna()
    if defined.empty:
        return None
    if convention == "paper":
        return float(defined.iloc[0] + defined.iloc[-1]) / 2
    return float(defined.iloc[-1] - next(iter(defined[defined > 0]), 0.0)) / 2


def objective(moments: pd.DataFrame, weight: float | None) -> pd.Series:
    """f = sum(l) / sd(l), where l = w * M2 - M1 over the TZB accounts."""
    w = np.nan if weight is None else weight
    m1, scaled_m2 = moments["m1_mean"], w * moments["tzb_m2_mean"]
    terms = w**2 * moments["tzb_m2_var"] + moments["m1_var"]
    variance = terms - 2 * w * moments["covariance"]
    noise = _ROUNDING * terms + (_ROUNDING * (scaled_m2.abs() + m1.abs())) ** 2
    return moments["tzb_accounts"] * (scaled_m2 - m1) / variance.where(variance > noise) ** 0.5


def curve_table(moments: pd.DataFrame, weight: float | None) -> pd.DataFrame:
    def described(name: str) -> dict[str, pd.Series]:
        return {f"{name}_mean": moments[f"{name}_mean"], f"{name}_sd": moments[f"{name}_var"] ** 0.5}

    columns = {name: moments[name] for name in (*thresholds_of(moments), "accounts", "tzb_accounts")}
    columns |= {"prevalence": moments["tzb_accounts"] / moments["accounts"]}
    columns |= described("m1") | described("m2") | {"contamination": contamination(moments)}
    columns |= described("tzb_length") | described("age") | {"objective": objective(moments, weight)}
    return pd.DataFrame(columns).reset_index(drop=True)


def thresholds_of(table: pd.DataFrame) -> list[str]:
    """The one or two columns that name a candidate."""
    return [name for name in THRESHOLD_COLUMNS if name in table]


def by_segment(tables: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
    """The segments' tables as one, with a `segment` column; the portfolio's own if there are no segments."""
    parts = [its.assign(segment=name)[["segment", *its]] for name, its in tables.items() if name is not None]
    return pd.concat(parts, ignore_index=True) if parts else tables[None]
