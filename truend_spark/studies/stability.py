"""The paper's Monte Carlo study: how b*, or the limits, move between random samples of accounts."""

import math

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.cleaning.run import Run
from truend_spark.errors import SettingsError, TruEndError, quoted
from truend_spark.rules.dormancy.estimation import ESTIMATED
from truend_spark.rules.dormancy.rule import estimate_limits, limits_of, read_evidence
from truend_spark.rules.tails import WHOLE
from truend_spark.rules.threshold.curve import Z_95, objective, thresholds_of
from truend_spark.rules.threshold.moments import and_whole_portfolio, moments_by_segment
from truend_spark.rules.threshold.selection import best_row
from truend_spark.runtime.expressions import lookup
from truend_spark.settings import Stability
from truend_spark.studies import PARTIAL_STUDY, Study, value_range


def sample_size(run: Run) -> int:
    """Return the accounts in each sample. Unless --sample is given, a small book is sampled by halves."""
    settings = run.config.stability
    if settings.sample <= run.accounts:
        return settings.sample
    if "sample" in settings.model_fields_set:
        raise SettingsError(
            f"A sample of {settings.sample:,} accounts cannot be drawn without replacement from a "
            f"portfolio of {run.accounts:,}. Give a smaller --sample."
        )
    return (run.accounts + 1) // 2


def study_stability(run: Run) -> Study:
    settings = run.config.stability.model_copy(update={"sample": sample_size(run)})
    study = (_of_limits if run.config.studied_rule == "dormancy" else _of_threshold)(run, settings)
    return study._replace(summary={"sample": settings.sample} | study.summary)


def _of_limits(run: Run, settings: Stability) -> Study:
    """Estimate the dormancy rule's limits from each sample, with the b* and the charges of the whole book."""
    random, found = np.random.default_rng(settings.seed), []
    evidence = read_evidence(run, WHOLE, with_rises=False)
    given = run.config.dormancy.model_copy(update={"charges": limits_of(run.policy).charges})
    for number in range(1, settings.runs + 1):
        # Only the accounts with a residue bear on the estimates, so they are numbered first.
        drawn = random.choice(run.accounts, settings.sample, replace=False)
        limits = estimate_limits(evidence.iloc[drawn[drawn < len(evidence)]], given, run.policy)
        found.append({"run": number} | limits.model_dump(include=set(ESTIMATED)))
    runs = pd.DataFrame(found)
    spread = runs.drop(columns="run").agg(["mean", "std", "min", "max"]).T.rename(columns={"std": "sd"})
    tables = {"stability_runs": runs, "stability": spread.rename_axis("limit").reset_index()}
    ranges = {f"{name}_range": value_range(runs[name]) for name in ESTIMATED}
    return Study({name: {None: table} for name, table in tables.items()}, ranges)


def _of_threshold(run: Run, settings: Stability) -> Study:
    """Each segment is sampled on its own, and keeps the w of all its accounts."""
    grid, calibration = run.grid, run.calibration
    sizes = {name: int(curve["accounts"].iloc[0]) for name, curve in calibration.curves.items()}
    too_small = [name for name, size in sizes.items() if size < settings.sample]
    sampled = _samples(run.spans, {name: sizes[name] for name in sizes if name not in too_small}, settings)
    runs = {}
    for name, moments in moments_by_segment(
        run.engine, sampled, grid, settings.sample, "run", settings.runs, pool_segments=False
    ).items():
        if set(moments["accounts"]) != {settings.sample}:
            raise TruEndError("A sample came out short, which is very rare. Give another --seed.")
        searched = moments[moments["threshold"].isin(grid.searched_by(name))]
        table = searched.assign(objective=objective(searched, calibration.weights[name]))
        runs[name] = table[["run", *thresholds_of(table), "objective"]]
    summaries = {name: summarise(table) for name, table in runs.items()}
    best = best_row(summaries[None].rename(columns={"objective_mean": "objective"}))
    names = *thresholds_of(summaries[None]), "share_best"
    said = f"Segments with fewer accounts than --sample have no stability of their own: {quoted(too_small)}."
    return Study(
        {"stability": summaries, "stability_runs": runs},
        {name: None if best is None else float(best[name]) for name in names},
        (PARTIAL_STUDY(len(too_small), said),) if too_small else (),
    )


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Runs in which f is undefined at a threshold do not count towards its mean and interval."""
    keys = thresholds_of(runs)
    table = runs.groupby(keys, sort=False)["objective"].agg(["mean", "std", "count"]).reset_index()
    margin = Z_95 * table["std"] / table["count"] ** 0.5
    winners = [best_row(run) for _, run in runs.groupby("run")]
    picks = [tuple(best[keys]) for best in winners if best is not None]
    shares = [picks.count(key) / len(winners) for key in table[keys].itertuples(index=False, name=None)]
    spread = table[keys].assign(objective_mean=table["mean"], objective_sd=table["std"])
    return spread.assign(ci_low=table["mean"] - margin, ci_high=table["mean"] + margin, share_best=shares)


def _samples(spans: DataFrame, sizes: dict[str | None, int], settings: Stability) -> DataFrame:
    """The spans of each `run`: those of the accounts with the lowest hashes of seed, id and run.

    A hash owes nothing to the partitioning. Only the accounts that are likely to be among the lowest are
    sorted: eight standard deviations more than are needed.
    """
    enough = settings.sample + 8 * math.sqrt(settings.sample) + 50
    cutoffs = {name: min(int(2**64 * enough / size) - 2**63, 2**63 - 1) for name, size in sizes.items()}
    groups = ["run"]
    if "segment" in spans.columns:
        groups.append("segment")
        records = [{"name": name or "", "cutoff": cutoff} for name, cutoff in cutoffs.items()]
        table = lookup(spans.sparkSession, records, "name string, cutoff long")
        is_its = F.coalesce("segment", F.lit("")) == F.col("name")
        spans = and_whole_portfolio(spans).join(table, is_its, "inner")
    else:
        spans = spans.withColumn("cutoff", F.lit(cutoffs[None]))
    # By way of text, an id draws the same lot whether it was stored as a number or not.
    lots = spans.withColumn("lot", F.xxhash64(F.lit(str(settings.seed)), F.col("account").cast("string")))
    draw = F.xxhash64("lot", "run")
    every_run = lots.withColumn("run", F.explode(F.lit(list(range(1, settings.runs + 1)))))
    likely = every_run.where(draw <= F.col("cutoff"))
    rank = F.dense_rank().over(Window.partitionBy(*groups).orderBy(draw, "account"))
    return likely.withColumn("rank", rank).where(F.col("rank") <= settings.sample)
