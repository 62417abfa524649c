"""Smoke runs, which keep the benchmarks working. Nothing here is timed."""

import pandas as pd
import pytest
from click.testing import CliRunner

from benchmarks import baselines, speed
from truend_spark import Config, optimise
from truend_spark.simulate import simulate


@pytest.mark.cluster
def test_the_obvious_design_computes_the_same_curve(spark):
    panel = simulate(spark, 60, 1)
    curve = optimise(panel, Config(method={"weight": baselines.WEIGHT})).curve
    assert [row.objective for row in baselines.obvious(panel)] == pytest.approx(list(curve["objective"]))


@pytest.mark.cluster
def test_speed(spark, tmp_path):
    sizes = [
        "--accounts",
        "60",
        "--sample",
        "60",
        "--scaling",
        "6",
        "--repeats",
        "1",
        "--layout",
        "by-account",
    ]
    cases = [f"--case={name}" for name in ("floor", "optimise", "copy", "clean", "obvious", "scaling")]
    result = CliRunner().invoke(
        speed.main, [*sizes, *cases, "--folder", str(tmp_path)], catch_exceptions=False
    )
    for ratio in ("x floor", "x optimise (scaled from 60 accounts)", "x copy", "x small"):
        assert ratio in result.stdout


@pytest.mark.cluster
def test_accuracy(spark):
    from benchmarks import accuracy

    panel = accuracy.portfolio(spark, "mixed currencies", 200, 1)
    trials = pd.DataFrame(accuracy.trial(panel, {"TruEnd": {}}, 20)).assign(kind="mixed")
    assert len(list(accuracy.table(trials))) == 2 + 4
    wrong = (trials["false left"] + trials["healthy removed"]).set_axis(trials["method"])
    assert wrong["Best fixed b in hindsight"] < wrong["b = 0"]
    scored = accuracy.score(pd.Series({1: 4, 2: 6, 3: 0}), pd.Series({1: 4, 3: 1}))
    assert scored == {"exact": 0.5, "false left": 0.6, "healthy removed": 0.1}
