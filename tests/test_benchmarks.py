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


@pytest.mark.embedded
def test_the_duckdb_query_finds_the_same_curve_and_the_same_rows(truend, tmp_path):
    duck = pytest.importorskip("benchmarks.duck")
    truend("simulate", "--accounts", 1500, "--output", tmp_path / "in")
    flags = ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt", "--no-report"]
    truend("run", tmp_path / "in", *flags, "--rule", "threshold", "--output", tmp_path / "ours")
    curve = duck.search(f"{tmp_path}/in/*.parquet", tmp_path / "theirs")
    assert curve == pytest.approx(list(pd.read_csv(tmp_path / "ours/curve.csv")["objective"]), rel=1e-9)
    for name in ("cleaned", "removed"):
        ours, theirs = (pd.read_parquet(tmp_path / side / name) for side in ("ours", "theirs"))
        pd.testing.assert_frame_equal(
            *(t.sort_values(["account_id", "period"], ignore_index=True) for t in (ours, theirs))
        )


@pytest.mark.embedded
@pytest.mark.once
def test_the_benchmarks_of_the_rules_and_of_whole_processes(spark, tmp_path):
    pytest.importorskip("ruptures")
    from benchmarks import processes, rules

    trials = pd.DataFrame(rules.trial(simulate(spark, 300, 1, "personal"))).assign(kind="personal")
    exact = trials.set_index("case")["exact"]
    assert exact["threshold"] < exact["balances"] <= exact["cash flows"]
    assert "| personal |" in "".join(rules.table(trials))
    flags = ["--accounts", "600", "--repeats", "1", "--case", "optimise", "--folder", str(tmp_path)]
    assert "optimise    truend" in CliRunner().invoke(processes.main, flags, catch_exceptions=False).stdout
