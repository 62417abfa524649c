"""How the result depends on the settings that are fixed by judgement. One pass measures them all."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, product
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from truend_spark.cleaning.run import Run
from truend_spark.config import Config
from truend_spark.rules.dormancy.kernel import count_tails
from truend_spark.rules.dormancy.limits import SCALED
from truend_spark.rules.dormancy.rule import habits_of, limits_of
from truend_spark.rules.scope import tells_termination
from truend_spark.rules.tails import read_tails
from truend_spark.rules.threshold.calibration import weight_for
from truend_spark.rules.threshold.curve import objective, thresholds_of
from truend_spark.rules.threshold.measures import measure_spans
from truend_spark.rules.threshold.moments import moments_by_segment
from truend_spark.rules.threshold.selection import chosen_row
from truend_spark.runtime.expressions import to_pandas
from truend_spark.studies import PARTIAL_STUDY, Study, value_range

_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
_SHARES_OF_TOP = (0.1, 0.25, 0.5)


def study_sensitivity(run: Run) -> Study:
    is_dormancy = run.config.method.rule == "dormancy"
    tables = (_of_limits if is_dormancy else _of_threshold)(run)
    whole = tables[None]
    ranges = {
        f"{name}_range": value_range(whole[name]) for name in ("threshold", "treated_share") if name in whole
    }
    said = "No column tells termination, so the treated share counts every TZB account."
    findings = (PARTIAL_STUDY(1, said),) if not tells_termination(run.config) else ()
    return Study({"sensitivity": tables}, {"settings": len(whole), **ranges}, findings)


def _of_limits(run: Run) -> dict[str | None, pd.DataFrame]:
    """Return a row per limit of the dormancy rule and value, with the other limits as they are."""
    limits = limits_of(run.policy)
    scaled = [limits.scaled(factor) for factor in _FACTORS]
    tried = {(name, getattr(each, name)) for name in SCALED for each in scaled}
    tried |= {("min_length", rows) for rows in (limits.min_length, *run.config.sensitivity.min_lengths)}
    changes = sorted(tried)
    variants = [limits._replace(**{name: value}) for name, value in changes]
    work = partial(count_tails, habits=habits_of(run), variants=variants)
    parts = read_tails(run.ledger, None, F.lit(True)).on_histories(
        work, "variant long, accounts long, rows long"
    )
    counts = to_pandas(parts).groupby("variant").sum().reindex(range(len(changes)), fill_value=0)
    table = pd.DataFrame(changes, columns=["limit", "value"])
    table["treated_share"] = counts["accounts"].to_numpy() / run.accounts
    table["removed_rows"] = counts["rows"].to_numpy()
    return {None: table.assign(is_configured=[getattr(limits, name) == value for name, value in changes])}


def _of_threshold(run: Run) -> dict[str | None, pd.DataFrame]:
    """By segment (None: the whole portfolio), a row per tau, min_length, upper end and factor on w."""
    config, grid = run.config, run.grid
    taus = sorted({*config.sensitivity.taus, config.method.tau})
    lengths = sorted({*config.sensitivity.min_lengths, config.method.min_length})
    pairs = list(product(taus, lengths))
    spans = measure_spans(read_tails(run.ledger, F.lit(True), tau=taus[-1]), grid, pairs)
    measured = moments_by_segment(run.engine, spans, grid, run.accounts, "variant", len(pairs))
    tables = {}
    for name, moments in measured.items():
        variants = ((moments[moments["variant"] == index], pair) for index, pair in enumerate(pairs))
        rows = (_rows(its, grid.searched_by(name), config, *pair) for its, pair in variants)
        tables[name] = pd.DataFrame(chain.from_iterable(rows))
    return tables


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
