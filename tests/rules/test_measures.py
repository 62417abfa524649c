"""The whole tuned path, from a DataFrame to the measures and the curve, against the literal method."""

import pandas as pd
import pytest
from chispa import assert_df_equality
from hypothesis import given
from pyspark.sql import functions as F

from tests import literal
from tests.portfolios import (
    RANDOM,
    RATIOS,
    THRESHOLDS,
    assert_same_numbers,
    awkward_portfolio,
    frame_of,
    methods,
    numbers,
    on_any_day,
    on_spark,
    portfolios,
    shuffled,
)
from truend_spark import Config, DataError, measure, optimise


def assert_literal_curve(found, loans, method):
    rows, weight = literal.curve(loans, method)
    assert found.policy.weight == pytest.approx(weight, rel=1e-9)
    assert_same_numbers(found.curve, pd.DataFrame(rows))


@on_spark(4)
@given(portfolios, methods)
def test_measures_agree_with_the_literal_method(spark, loans, method):
    config = Config(cleaning=RANDOM, method=method, spark={"bucket_rows": 200})
    found = measure(frame_of(spark, shuffled(loans)), config).collect()
    _, weight = literal.curve(loans, method)
    expected = {
        (loan[0]["account"], b): literal.measure(loan, b, None, method) for loan in loans for b in THRESHOLDS
    }
    assert sorted((row.account, row.threshold) for row in found) == sorted(expected)
    for row in found:
        wanted = expected[row.account, row.threshold]
        values = numbers(row[name] for name in wanted._fields)
        assert values == pytest.approx(numbers(wanted), rel=1e-12, nan_ok=True)
        assert row.l == (pytest.approx(weight * wanted.m2 - wanted.m1) if wanted.tzb_length else None)


@pytest.mark.parametrize(
    "control",
    [
        {},
        {"control": "ratio", "thresholds": RATIOS},
        {"control": "balance,ratio", "ratio_thresholds": RATIOS, "combine": "either"},
        {"control": "balance,ratio", "ratio_thresholds": RATIOS, "combine": "both"},
    ],
    ids=["balance", "ratio", "either", "both"],
)
@on_spark(3)
@given(loans=portfolios, method=methods)
def test_the_curve_of_each_control_agrees_with_the_literal_method(spark, control, loans, method):
    config = Config(cleaning=RANDOM, method=method | control, columns={"principal": "principal"})
    assert_literal_curve(optimise(frame_of(spark, shuffled(loans)), config), loans, method | control)


def test_row_order_buckets_joins_and_caching_change_no_bit(spark):
    loans, method = awkward_portfolio(7), {"thresholds": THRESHOLDS, "weight": 0.01}
    one = measure(frame_of(spark, shuffled(loans, 1)), Config(cleaning=RANDOM, method=method))
    scattered = {"bucket_rows": 25, "broadcast_accounts": 0, "cache": False}
    other = measure(
        frame_of(spark, shuffled(loans, 2)).repartition(3),
        Config(cleaning=RANDOM, method=method, spark=scattered),
    )
    assert_df_equality(one, other, ignore_row_order=True)


def test_the_window_counts_rows_across_gaps(spark):
    rows = [(1, 1, 600.0), (1, 50, 500.0), (1, 100, 400.0), (1, 101, 0.0), (1, 200, 0.0)]
    panel = spark.createDataFrame(rows, "account int, month int, balance double")
    (row,) = measure(panel, Config(cleaning=RANDOM, method={"thresholds": [0], "tau": 4})).collect()
    assert (row.true_end, row.tzb_length, row.m2) == (101, 1, 375.0)


@pytest.mark.parametrize("year", [1, 1582, 1969, 9998])
def test_dates_on_any_day_of_the_month_measure_as_counted_months_do(spark, year):
    loans = [[row | {"month": at} for at, row in enumerate(loan)] for loan in awkward_portfolio(5)]
    counted = frame_of(spark, shuffled(loans)).select("account", "month", "balance")
    config = Config(cleaning=RANDOM, method={"thresholds": THRESHOLDS, "weight": 0.01})
    assert_df_equality(
        measure(counted.withColumn("month", on_any_day(year)), config).drop("true_end"),
        measure(counted, config).drop("true_end"),
        ignore_row_order=True,
    )


def test_a_segment_that_changes_within_the_tail_changes_no_measure(spark):
    loans, method = awkward_portfolio(6), {"thresholds": THRESHOLDS, "weight": 0.01}
    panel = frame_of(spark, shuffled(loans)).withColumn("book", F.expr("string(pmod(month, 3))"))
    found = measure(panel, Config(cleaning=RANDOM, method=method, columns={"segment": "book"}))
    assert_df_equality(
        found.drop("segment"), measure(panel, Config(cleaning=RANDOM, method=method)), ignore_row_order=True
    )
    assert {(row.account, row.segment) for row in found.collect()} == {
        (loan[-1]["account"], str(loan[-1]["month"] % 3)) for loan in loans
    }


class TestPriceIndex:
    @staticmethod
    def index(tmp_path, level, months=range(-20, 2000)):
        path = tmp_path / "prices.csv"
        path.write_text("month,level\n" + "".join(f"{month},{level(month)}\n" for month in months))
        return {"price_index": str(path), "base_month": "0"}

    def test_balances_are_restated_as_the_literal_method_does(self, spark, tmp_path):
        def level(month):
            return 100 + abs(month) % 50 * 4

        loans = [
            [row | {"factor": 100 / level(row["month"])} for row in loan] for loan in awkward_portfolio(3)
        ]
        method = {"thresholds": THRESHOLDS}
        found = optimise(
            frame_of(spark, shuffled(loans)),
            Config(cleaning=RANDOM, method=method | self.index(tmp_path, level)),
        )
        assert_literal_curve(found, loans, method)

    def test_a_flat_index_changes_nothing(self, spark, tmp_path):
        loans, method = awkward_portfolio(4), {"thresholds": THRESHOLDS}
        config = Config(cleaning=RANDOM, method=method | self.index(tmp_path, lambda _: 103.7))
        assert_literal_curve(optimise(frame_of(spark, shuffled(loans)), config), loans, method)

    def test_a_month_that_it_lacks_is_an_error(self, spark, tmp_path):
        panel = spark.createDataFrame([(1, m, 5.0) for m in (0, 1, 2)], "id int, month int, balance double")
        with pytest.raises(DataError, match="lacks 1 month of the panel, such as 1"):
            optimise(panel, Config(cleaning=RANDOM, method=self.index(tmp_path, lambda _: 100, [0, 2])))
