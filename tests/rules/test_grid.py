import pytest
from chispa import assert_df_equality
from hypothesis import given
from hypothesis import strategies as st
from pyspark.sql import functions as F

from tests.portfolios import RANDOM, awkward_portfolio, frame_of, shuffled
from truend_spark import Config, clean
from truend_spark.rules.grid import PAPER_THRESHOLDS, round_numbers


def test_the_default_grid_is_the_papers(data):
    lines = (data / "published_mortgage_curve.csv").read_text().splitlines()[1:]
    assert tuple(float(line.split(",")[0]) for line in lines) == PAPER_THRESHOLDS


@given(st.integers(-60, 240))
def test_round_numbers_reach_the_top_and_scale_with_it(step):
    top = 0.05 * 10 ** (step / 20)
    numbers = round_numbers(top)
    assert len(numbers) == 24
    assert numbers[-2] < top <= numbers[-1] * (1 + 1e-9)
    assert round_numbers(100 * top) == pytest.approx([100 * number for number in numbers])


@pytest.mark.once
def test_in_cents_the_threshold_is_a_hundredfold_and_the_same_accounts_are_treated(spark):
    panel = frame_of(spark, shuffled(awkward_portfolio(5)))
    config = Config(method={"thresholds": "auto"}, cleaning=RANDOM | {"scope": "all"})
    rand, cents = (clean(panel.withColumn("balance", F.col("balance") * unit), config) for unit in (1, 100))
    assert cents.policy.threshold == pytest.approx(100 * rand.policy.threshold)
    assert rand.policy.threshold > 0
    treated = [result.accounts.select("account", "true_end") for result in (rand, cents)]
    assert_df_equality(*treated, ignore_row_order=True)
