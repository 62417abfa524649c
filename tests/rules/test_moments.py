import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import optimise
from truend_spark.engines import embedded
from truend_spark.rules.threshold import moments


@pytest.mark.embedded
def test_a_large_book_is_aggregated_a_few_parts_at_a_time_with_the_same_curve(spark, monkeypatch):
    panel = spark.createDataFrame(small_panel())
    whole = optimise(panel).curve
    monkeypatch.setattr(moments, "_ACCOUNTS_PER_SORT", 2)
    in_turns = optimise(panel).curve
    monkeypatch.setattr(embedded, "_PARTS_AT_ONCE", 100)
    pd.testing.assert_frame_equal(in_turns, optimise(panel).curve, check_exact=True)
    pd.testing.assert_frame_equal(in_turns, whole, rtol=1e-9)
