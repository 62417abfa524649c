"""Kaplan-Meier and Aalen-Johansen estimates with left truncation, from counts of spells."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from truend_spark.errors import DataError
from truend_spark.studies.spells import CURE, WRITE_OFF

EVENTS = (WRITE_OFF, CURE)
HORIZONS = ((0, 60), (61, 120))

_LONGEST_SPELL = 12_000
_Z = 1.959963984540054


def estimate(counts: pd.DataFrame) -> pd.DataFrame:
    """A row per event and month. `counts` has `entry`, `duration`, `outcome` and `count`.

    A spell is at risk in month t when entry < t <= duration.
    """
    counts = counts[counts["duration"] > counts["entry"]]
    last = int(counts["duration"].max()) if len(counts) else 0
    if last > _LONGEST_SPELL:
        raise DataError(f"A default spell lasts {last:,} months. Check that --age counts months.")

    def per_month(spells: pd.DataFrame, column: str) -> NDArray[np.int64]:
        totals = np.bincount(spells[column].to_numpy(int), spells["count"].to_numpy(float), last + 1)
        return totals.astype(np.int64)

    at_risk = np.append(0, np.cumsum(per_month(counts, "entry") - per_month(counts, "duration"))[:-1])
    events = {event: per_month(counts[counts["outcome"] == event], "duration") for event in EVENTS}
    hazards = {event: events[event] / np.maximum(at_risk, 1) for event in EVENTS}
    unresolved_before = np.append(1, np.cumprod(1 - sum(events.values()) / np.maximum(at_risk, 1))[:-1])
    tables = []
    for event in EVENTS:
        survival = np.cumprod(1 - hazards[event])
        low, high = _band(survival, at_risk, events[event])
        table = {
            "event": event,
            "month": np.arange(last + 1),
            "at_risk": at_risk,
            "events": events[event],
            "hazard": hazards[event],
            "cumulative": 1 - survival,
            "incidence": np.cumsum(unresolved_before * hazards[event]),
            "cumulative_low": 1 - high,
            "cumulative_high": 1 - low,
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def mean_absolute_differences(survival: pd.DataFrame) -> dict[str, dict[str, dict[str, float | None]]]:
    """Between the panels, by event, estimate and horizon, over the months that both panels reach."""
    wide = survival.pivot(index=["event", "month"], columns="panel", values=["cumulative", "hazard"]).dropna()
    found: dict[str, dict[str, dict[str, float | None]]] = {event: {} for event in EVENTS}
    for event, by_estimate in found.items():
        for name in ("cumulative", "hazard"):
            gap = (wide[name]["before"] - wide[name]["after"]).abs().loc[event]
            parts = {f"{low}-{high}": gap.loc[low:high] for low, high in HORIZONS}
            by_estimate[name] = {span: float(its.mean()) if len(its) else None for span, its in parts.items()}
    return found


def _band(
    survival: NDArray[np.float64], at_risk: NDArray[np.int64], events: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Greenwood's 95% band on the log-log scale, which stays within [0, 1]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.cumsum(np.where(at_risk > events, events / at_risk / (at_risk - events), 0))
        spread = np.exp(_Z * np.sqrt(variance) / -np.log(survival))
    is_open = (survival > 0) & (survival < 1)
    spread = np.where(is_open, spread, 1)
    return survival**spread, survival ** (1 / spread)
