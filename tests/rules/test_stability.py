import pandas as pd
import pytest
from pyspark.sql import functions as F

from tests import literal
from tests.portfolios import THRESHOLDS, assert_same_numbers, awkward_portfolio, frame_of, shuffled
from truend_spark.studies.stability import summarise

LOANS = awkward_portfolio(11, 400)
FLAGS = ["--thresholds", "0,10,100,300", "--runs", "3", "--seed", "5", "--accept", "all"]


def test_the_published_runs_give_the_published_summary(data):
    summary = summarise(pd.read_csv(data / "published_monte_carlo.csv"))
    best = summary.loc[summary["objective_mean"].idxmax()]
    assert (best["threshold"], best["share_best"]) == (300, 0.42)
    assert (best["objective_mean"], best["objective_sd"]) == pytest.approx((1016.7529, 76.9378), abs=5e-5)
    assert (best["ci_low"], best["ci_high"]) == pytest.approx((1001.6731, 1031.8327), abs=1e-4)
    assert summary["share_best"].sum() == pytest.approx(1)


def test_each_run_is_the_literal_f_of_a_sample_that_only_the_seed_decides(spark, truend, tmp_path):
    panel = frame_of(spark, shuffled(LOANS))
    panel.repartition(3).write.parquet(str(tmp_path / "in"))
    truend("stability", tmp_path / "in", "--output", tmp_path / "out", "--sample", 50, *FLAGS)
    runs = pd.read_csv(tmp_path / "out" / "stability_runs.csv")
    assert list(runs) == ["run", "threshold", "objective"]
    summary = ["threshold", "objective_mean", "objective_sd", "ci_low", "ci_high", "share_best"]
    assert list(pd.read_csv(tmp_path / "out" / "stability.csv")) == summary

    lot = F.xxhash64(F.lit("5"), F.col("account").cast("string"))
    draws = panel.select("account", F.array(*(F.xxhash64(lot, F.lit(run)) for run in (1, 2, 3))))
    draws = dict(draws.distinct().collect())
    _, weight = literal.curve(LOANS, {"thresholds": THRESHOLDS})
    for run, found in runs.groupby("run"):
        sample = sorted(LOANS, key=lambda loan, run=run: draws[loan[0]["account"]][run - 1])[:50]
        rows, _ = literal.curve(sample, {"thresholds": THRESHOLDS, "weight": weight})
        assert found["objective"].notna().any()
        assert_same_numbers(found, pd.DataFrame(rows)[["objective"]])

    refused = truend(
        "stability", tmp_path / "in", "--output", tmp_path / "no", "--sample", 401, *FLAGS, status=2
    )
    assert "from a portfolio of 400. Give a smaller --sample" in refused.err
