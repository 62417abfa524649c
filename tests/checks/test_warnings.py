"""The paper's rule says when it should not be trusted."""

import re

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, clean, run
from truend_spark.simulate import simulate

pytestmark = pytest.mark.once

EVENTS = {"write_off": "write_off", "settlement": "settlement"}
EVERY_ACCOUNT = {"scope": "all"}
PAPER = {"rule": "threshold"}


def panel_of(spark, **loans):
    rows = [(name, month, float(b)) for name, balances in loans.items() for month, b in enumerate(balances)]
    return spark.createDataFrame(rows, "id string, month int, balance double")


@pytest.mark.parametrize("kind", ["mortgages", "cards", "personal", "resting-cards", "no-tails"])
def test_it_warns_when_many_removed_rows_are_healthy_and_not_on_mortgages(spark, kind):
    panel = simulate(spark, 500, 1, kind)
    result = clean(
        panel, Config(columns=EVENTS | {"receipt": "receipt", "leave": "in_default"}), threshold=500
    )
    healthy = result.removed.selectExpr("avg(int(period <= true_end))").collect()[0][0]
    found = [w for w in result.warnings if re.search(r"look alive.*such as account \d+.*--rule dormancy", w)]
    assert (healthy > 0.12, len(found)) == ((False, 0) if kind == "mortgages" else (True, 1))
    assert kind != "mortgages" or result.warnings == ()


@pytest.mark.parametrize("rule", ["threshold", "dormancy"])
def test_no_active_row_is_removed(truend, tmp_path, rule):
    spent = {
        "a": ["", "0", "0,00", "", "0"],
        "b": ["", "", "", "R 12,50", "0"],
        "c": ["N", "N", "N", "N", "Y"],
    }
    lines = [f"{loan};{t};{900 * (t == 0)};{value}" for loan in spent for t, value in enumerate(spent[loan])]
    (tmp_path / "in.csv").write_text("\n".join(["id;month;balance;spent", *lines]))
    flags = ["--threshold", 0] if rule == "threshold" else ["--rule", rule]
    truend(
        "clean",
        tmp_path / "in.csv",
        *flags,
        "--activity",
        "spent",
        "--scope",
        "all",
        "--output",
        tmp_path / "out",
    )
    assert dict(pd.read_parquet(tmp_path / "out" / "cleaned")["id"].value_counts()) == {
        "a": 2,
        "b": 4,
        "c": 5,
    }


def test_nothing_is_removed_when_f_is_not_positive(spark):
    repaid = {f"loan {n}": [9000 + 10 * n - 300 * t for t in range(25)] for n in range(5)}
    result = clean(panel_of(spark, **repaid), Config(method=PAPER, cleaning=EVERY_ACCOUNT))
    assert (result.policy.threshold, result.removed.count()) == (None, 0)
    assert re.search("nothing is removed: f is not positive", result.policy.warnings[-1])
    assert result.warnings == result.policy.warnings


def test_the_zeros_go_when_every_tail_is_zero(spark):
    result = clean(
        panel_of(spark, a=[5e4, 0, 0, 0], b=[7e4, 6e4, 0, 0], c=[9e4]),
        Config(method=PAPER, cleaning=EVERY_ACCOUNT),
    )
    assert (result.policy.threshold, result.removed.count()) == (0, 3)
    assert "Every tail is exactly zero" in result.policy.warnings[0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [([0, 0, 900, 880, 860], "seems to mask a young loan"), ([0, 0, 50, 700, 300], "were never used")],
)
def test_an_account_that_is_small_throughout_is_not_cut_in_silence(spark, other, cause):
    panel = panel_of(spark, a=[0, 0, 0, 0], repaid=[900, 0, 0], other=other).where("id != 'a' OR month > 0")
    (warning,) = clean(panel, Config(cleaning=EVERY_ACCOUNT), threshold=0).warnings
    assert warning.startswith("1 account small throughout, and cut to one row, such as account a")
    assert cause in warning


def test_a_residue_that_moves_with_an_exchange_rate_does_not_look_alive(spark):
    loans = {f"loan {n}": [9000, 8000, 2.44, 2.42, 2.41, 2.49, 2.4] for n in range(5)}
    result = clean(panel_of(spark, **loans), Config(cleaning=EVERY_ACCOUNT), threshold=100)
    assert (result.removed.count(), result.warnings) == (20, ())


def test_it_warns_when_the_residues_lie_above_the_grid(spark):
    warnings = clean(
        simulate(spark, 500, 1, "rupiah"), Config(method=PAPER, columns=EVENTS | {"receipt": "receipt"})
    ).warnings
    assert any(re.search("rows that show no life were kept.*--rule dormancy", each) for each in warnings)


@pytest.mark.parametrize(
    ("kind", "flows", "is_unsure"),
    [("mortgages", False, False), ("resting-cards", False, True), ("resting-cards", True, True)],
)
def test_dormancy_says_when_it_is_unsure(spark, kind, flows, is_unsure):
    columns = EVENTS | ({"receipt": "receipt", "activity": "drawing"} if flows else {})
    warnings = clean(
        simulate(spark, 800, 1, kind), Config(columns=columns, method={"rule": "dormancy"})
    ).warnings
    found = [each for each in warnings if re.search(r"in doubt for \d+.*such as account.*review\.csv", each)]
    assert ["--receipt would settle" in each for each in found] == ([not flows] if is_unsure else [])


@pytest.mark.once
def test_a_payment_that_repeats_on_idle_rows_is_warned_of(spark):
    rows = small_panel().assign(balance=lambda rows: rows["balance"].where(rows["balance"] > 200, 0))
    config = Config(columns={"receipt": "receipt", "leave": "write_off"}, cleaning=EVERY_ACCOUNT)
    warnings = "\n".join(clean(rows, config, threshold=0).warnings)
    assert '"receipt" is not zero on 60 rows where the balance stays at zero' in warnings


def test_real_cards_come_back(spark, data):
    config = Config(columns={"balance": "BILL_AMT", "receipt": "PAY_AMT"}, cleaning=EVERY_ACCOUNT)
    warnings = "\n".join(clean(pd.read_csv(data / "taiwan_cards.csv.gz"), config, threshold=100).warnings)
    assert re.search(r"open accounts treated.*\d+% of [\d,]+ that lasted 1 or more.*--min-length", warnings)
    assert "stays at zero" not in warnings  # Only 35 of their 10,829 idle rows have a payment.
    assert "mask" not in warnings


def test_a_threshold_that_swings_with_the_grids_top_is_shown_and_warned_of(spark, data, tmp_path):
    cards = pd.read_csv(data / "taiwan_cards.csv.gz")
    config = Config(columns={"balance": "BILL_AMT"}, method=PAPER, cleaning=EVERY_ACCOUNT)
    result = run(spark.createDataFrame(cards), config, output=tmp_path)
    assert any("as the top is 5,000, 10,000, 20,000, 50,000" in warning for warning in result.warnings)
    assert any(warning.startswith('Column "PAY_AMT"') for warning in result.warnings)
    page = (tmp_path / "report.html").read_text()
    assert ("Other tops of the grid" in page, "nearly as well" in page) == (True, False)
