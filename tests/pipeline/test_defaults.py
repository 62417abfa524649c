"""What a command does when no rule is named."""

import json
import os
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import truend_spark
from tests.portfolios import small_panel
from truend_spark import Config

FLAGS = {
    "W": "--write-off write_off",
    "S": "--settlement settled",
    "R": "--receipt receipt",
    "C": "--status code --closed 1,4 --loss-codes 4",
}
once = pytest.mark.once


def flags_of(text):
    return " ".join(FLAGS.get(word, word) for word in text.split()).split()


@pytest.fixture
def samples(data):
    return data.parent / "defaults"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        pytest.param("no_tails", "S", marks=once),
        pytest.param("no_tails", "S --rule threshold", marks=once),
        pytest.param("slow_paydown", "S", marks=once),
        pytest.param("drawn_again", "S", marks=once),
        pytest.param("residue_paid_late", "S R", marks=once),
        ("fee_on_idle_line", "S R"),
        pytest.param("last_instalment_unpaid", "W S R", marks=once),
        pytest.param("pays_after_charge_off", "C R", marks=once),
        pytest.param("credit_after_charge_off", "C R", marks=once),
        pytest.param("blank_after_charge_off", "C R", marks=once),
        pytest.param("cleared_total", "S R", marks=once),
    ],
)
def test_each_sample_ends_on_its_true_ends_and_so_under_its_policy(truend, samples, tmp_path, name, flags):
    path, ends = samples / f"{name}.csv", pd.read_csv(samples / "true_ends.csv")
    truend("run", path, *flags_of(flags), "--no-report", "--output", tmp_path / "run")
    policy = ["--policy", tmp_path / "run/policy.json"]
    truend("clean", path, *flags_of(flags), *policy, "--output", tmp_path / "clean")
    rows, expected = pd.read_csv(path), ends[ends["file"] == path.name].set_index("account")["true_end"]
    for result in ("run", "clean"):
        cleaned = pd.read_parquet(tmp_path / result / "cleaned").astype({"account": int})
        assert dict(cleaned.groupby("account")["period"].max()) == dict(expected)
        if name == "cleared_total":
            assert cleaned.query("account == 1")["receipt"].astype(float).max() == 7851.54
            assert list(pd.read_parquet(tmp_path / result / "moves")["amount"]) == [10]
        elif "receipt" in rows:
            assert pd.to_numeric(cleaned["receipt"]).sum() == pytest.approx(rows["receipt"].sum())


@once
def test_a_blank_in_a_running_total_passes_the_check_of_a_patch(truend, samples, tmp_path):
    flags = flags_of("S R --amount receipt=to-date --patch --no-report")
    truend("run", samples / "blank_in_total.csv", *flags, "--output", tmp_path)
    assert pd.read_parquet(tmp_path / "updated")["receipt"].isna().sum() == 1


@once
def test_a_level_payment_stays_on_the_true_end(truend, samples, tmp_path):
    flags = flags_of("S R --amount receipt=repeated --no-report")
    truend("run", samples / "level_payment.csv", *flags, "--output", tmp_path)
    end = pd.read_parquet(tmp_path / "cleaned").query("account == '1'").sort_values("period").iloc[-1]
    assert (end["period"], float(end["receipt"])) == ("2019-06", 18_911.98)


@once
def test_real_cards_lose_few_payments_and_show_the_papers_search(truend, data, tmp_path):
    flags = ["--account", "ID", "--balance", "BILL_AMT", "--scope", "all", "--output", tmp_path]
    outcome = truend("run", data / "taiwan_cards.csv.gz", *flags)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    paper, limits = manifest["paper"], manifest["policy"]["dormancy"]
    assert (paper["threshold"], paper["optimal_region"]) == (100, [25, 150])
    assert paper["weight"] == pytest.approx(0.025485372903360434)
    assert (limits["fee"], limits["residue"], limits["accrual"]) == (100, 100, 0.05)
    assert (pd.read_parquet(tmp_path / "removed")["PAY_AMT"].astype(float) > 0).sum() <= 400
    assert {"Threshold b*      100", "Optimal region    25 to 150"} <= set(outcome.out.splitlines())
    assert "--rule threshold would remove 5,719 rows" in outcome.out
    assert "b* = 100" in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = tmp_path_factory.mktemp("defaults") / "in.parquet"
    small_panel().drop(columns="write_off").assign(kind="home", principal=1e5).to_parquet(path)
    return path


@once
@pytest.mark.parametrize(
    ("arguments", "rule", "reason"),
    [
        ("run --no-report", "dormancy", None),
        ("clean", "dormancy", None),
        ("impact", "dormancy", None),
        ("clean --min-length 2 --missing-as-zero", "dormancy", None),
        ("clean --rule dormancy --thresholds auto --segment kind", "dormancy", None),
        ("clean --rule threshold", "threshold", None),
        ("clean --threshold 200", "threshold", "a threshold is given"),
        ("run --no-report --thresholds 0,200", "threshold", "method.thresholds is set"),
        ("run --no-report --convention paper", "threshold", "method.convention is set"),
        ("impact --segment kind", "threshold", "columns.segment is set"),
        ("clean --control ratio --principal principal", "threshold", "method.control is set"),
        ("optimise", "threshold", None),
        ("optimise --rule dormancy", "dormancy", None),
        ("stability --runs 2", "threshold", None),
    ],
)
def test_which_rule_applies_and_why(truend, panel, tmp_path, arguments, rule, reason):
    command, *flags = arguments.split()
    outcome = truend(command, panel, *flags, "--scope", "all", "--output", tmp_path, "--json")
    assert (outcome.json["policy"]["rule"], outcome.json.get("rule_reason")) == (rule, reason)
    assert (f"method.rule = threshold ({reason})" in outcome.err) == bool(reason)
    assert ("paper" in outcome.json) == ("--threshold" not in flags)


@once
def test_optimise_and_then_clean_is_the_published_job(truend, panel, tmp_path):
    best = truend("optimise", panel, "--output", tmp_path / "policy", "--json").json["policy"]["threshold"]
    policy = ["--policy", tmp_path / "policy/policy.json"]
    outcome = truend("clean", panel, *policy, "--scope", "all", "--output", tmp_path / "two")
    assert "threshold, since the policy is one of that rule" in outcome.out
    truend("run", panel, "--rule", "threshold", "--scope", "all", "--no-report", "--output", tmp_path / "one")
    is_small = small_panel().set_index("account")["balance"].le(best)
    expected = is_small[::-1].groupby("account").cumprod().groupby("account").sum().sub(1).clip(lower=0)
    for result in ("one", "two"):
        assert dict(pd.read_parquet(tmp_path / result / "removed")["account"].value_counts()) == dict(
            expected[expected > 0]
        )


@once
def test_python_has_the_same_defaults(spark, tmp_path):
    rows, config = small_panel().drop(columns="write_off"), Config(cleaning={"scope": "all"})
    cleaning = truend_spark.clean(rows, config)
    assert cleaning.policy.rule == truend_spark.run(rows, config, output=tmp_path).policy.rule == "dormancy"
    loan = truend_spark.explain(rows, config, account_id=7)
    assert (loan.rule, loan.tzb_length) == ("dormancy", (cleaning.removed["account"] == 7).sum())
    assert (
        truend_spark.impact(rows, config).manifest["policy"]["dormancy"]["residue"]
        <= cleaning.policy.threshold
    )
    assert truend_spark.clean(rows, config, threshold=200).policy.rule == "threshold"
    assert truend_spark.optimise(rows, config).policy.rule == "threshold"
    assert "threshold" in truend_spark.measure(rows, config)
    assert "threshold_range" in truend_spark.sensitivity(rows, config).summary


@once
@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 3)))
@given(st.integers(0, 2**32), st.sampled_from(["dormancy", "threshold"]))
def test_a_book_with_no_tails_gets_its_report_and_its_studies(spark, tmp_path_factory, seed, rule):
    draw, rows = random.Random(seed), []
    for loan in range(draw.choice([2, 3, 12])):
        step, months = draw.choice([300, 3000, 18_000, 90_000]), draw.randint(2, 8)
        is_settled = loan == 0 or draw.random() < 0.5
        balances = [step * (months - t + 30 * (not is_settled)) for t in range(months + 1)]
        rows += [(loan, t, float(balance), int(balance == 0)) for t, balance in enumerate(balances)]
    book = pd.DataFrame(rows, columns=["id", "month", "balance", "settled"])
    config = Config(
        columns={"settlement": "settled"},
        method={"rule": rule},
        stability={"runs": 2},
        output={"stability": True, "impact": True},
    )
    result = truend_spark.run(book, config, output=tmp_path_factory.mktemp("no-tails"))
    assert "report.html" in result.paths
    assert rule == "threshold" or result.counts["removed_rows"] == 0
