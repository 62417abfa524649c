"""How b* depends on the settings that the paper fixes by judgement. One pass measures them all."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import pandas as pd

from truend_spark.config import Config
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.scope import in_scope
from truend_spark.rules.threshold.calibration import weight_for
from truend_spark.rules.threshold.curve import objective, thresholds_of
from truend_spark.rules.threshold.measures import measure_spans, variant
from truend_spark.rules.threshold.moments import moments_by_segment
from truend_spark.rules.threshold.selection import chosen_row

_SHARES_OF_TOP = (0.1, 0.25, 0.5)


def study_sensitivity(checked: CheckedPanel) -> dict[str | None, pd.DataFrame]:
    """By segment (None: the whole portfolio), a row per tau, min_length, upper end and factor on w."""
    config, grid = checked.config, checked.grid
    taus = sorted({*config.sensitivity.taus, config.method.tau})
    lengths = sorted({*config.sensitivity.min_lengths, config.method.min_length})
    pairs = list(product(taus, lengths))
    variants = [variant(config.method, tau, min_length) for tau, min_length in pairs]
    spans = measure_spans(checked, variants, scope=in_scope(checked))
    return {
        name: pd.DataFrame(
            row
            for index, (tau, min_length) in enumerate(pairs)
            for row in _rows(
                moments[moments["variant"] == index], grid.searched_by(name), config, tau, min_length
            )
        )
        for name, moments in moments_by_segment(
            checked.engine, spans, grid, checked.accounts, "variant", len(variants)
        ).items()
    }


def _rows(
    moments: pd.DataFrame, searched: tuple[float, ...], config: Config, tau: int, min_length: int
) -> Iterator[dict[str, Any]]:
    method, top = config.method, searched[-1]
    below = (max((b for b in searched if b <= share * top), default=0) for share in _SHARES_OF_TOP)
    for upper_end in sorted({*(config.sensitivity.upper_ends or filter(None, below)), top}):
        part = moments[moments["threshold"].isin([upper_end, *(b for b in searched if b < upper_end)])]
        calibrated = weight_for(part, method)
        for factor in sorted({*config.sensitivity.weight_factors, 1.0}):
            weight = None if calibrated is None else factor * calibrated
            best = chosen_row(part.assign(objective=objective(part, weight)))
            yield {
                "tau": tau,
                "min_length": min_length,
                "upper_end": upper_end,
                "weight_factor": factor,
                "weight": float("nan") if weight is None else weight,
                **{name: float("nan") if best is None else best[name] for name in thresholds_of(part)},
                "treated_share": 0.0 if best is None else best["treated_accounts"] / best["accounts"],
                "is_configured": (tau, min_length, upper_end, factor)
                == (method.tau, method.min_length, top, 1),
            }
