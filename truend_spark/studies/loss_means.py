"""The mean loss rates, each with the spells and the exposure that it covers and that it leaves out."""

from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.runtime.expressions import aliased, to_pandas
from truend_spark.studies.spells import CENSORED, CURE, WRITE_OFF

_GROUPS = {"written_off": [WRITE_OFF], "resolved": [WRITE_OFF, CURE]}
_SUFFIXES = ("", "_at_own_dates")


def loss_totals(spells: DataFrame) -> pd.DataFrame:
    """Return the sums that the means need, by `panel`, `outcome` and `no_loss_rate`."""
    exposure = F.greatest("exposure", F.lit(0.0))
    sums = {"spells": F.count("*"), "owed": F.sum(exposure)}
    sums |= {name: F.sum(name) for name in ("recovered", "recoveries")}
    for suffix in _SUFFIXES:
        rate = F.col(f"loss_rate{suffix}")
        sums |= {f"rates{suffix}": F.sum(rate), f"lost{suffix}": F.sum(rate * exposure)}
    return to_pandas(spells.groupBy("panel", "outcome", "no_loss_rate").agg(*aliased(sums)))


def summarise_losses(totals: pd.DataFrame) -> dict[str, Any]:
    """Return one panel's part of `losses` in `impact.json`, given its `loss_totals`."""
    summary = {name: _means(totals[totals["outcome"].isin(each)]) for name, each in _GROUPS.items()}
    unfinished = totals[totals["outcome"] == CENSORED]
    return summary | {"unfinished": _size(unfinished) | {"recovered": float(unfinished["recovered"].sum())}}


def _means(totals: pd.DataFrame) -> dict[str, Any]:
    covered = totals[totals["no_loss_rate"].isna()]
    means = {
        name + suffix: float(covered[total + suffix].sum() / covered[weight].sum()) if len(covered) else None
        for suffix in _SUFFIXES
        for name, total, weight in (("mean", "rates", "spells"), ("weighted_mean", "lost", "owed"))
    }
    left_out = {reason: _size(its) for reason, its in totals.groupby("no_loss_rate")}
    return means | _size(covered) | {"left_out": left_out}


def _size(totals: pd.DataFrame) -> dict[str, Any]:
    return {"spells": int(totals["spells"].sum()), "exposure": float(totals["owed"].sum())}
