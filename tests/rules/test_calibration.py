"""Segments."""

import pandas as pd
import pytest

from tests import literal
from tests.portfolios import (
    RANDOM,
    SCHEMA,
    THRESHOLDS,
    assert_same_numbers,
    awkward_portfolio,
    frame_of,
    shuffled,
)
from truend_spark import Config, SettingsError, clean, optimise

METHOD = {"thresholds": THRESHOLDS, "min_tzb_accounts": 10}
CONFIG = Config(method=METHOD, columns={"segment": "kind"}, cleaning=RANDOM | {"scope": "all"})


def segment(name, seed, accounts, scale=1):
    """Only an account's last row names its segment."""
    return [
        [
            row
            | {"account": 1000 * seed + at, "kind": name if row is loan[-1] else "earlier"}
            | {"balance": row["balance"] and row["balance"] * (scale if row["balance"] > 300 else 1)}
            for row in loan
        ]
        for at, loan in enumerate(awkward_portfolio(seed, accounts))
    ]


SEGMENTS = {"home": segment("home", 1, 100, 50), "it's": segment("it's", 2, 100), "few": segment("few", 3, 6)}


def frame(spark, *segments):
    return frame_of(spark, shuffled([loan for loans in segments for loan in loans]), f"{SCHEMA}, kind string")


@pytest.fixture(scope="module")
def found(spark):
    return optimise(frame(spark, *SEGMENTS.values()), CONFIG)


@pytest.mark.parametrize("name", ["home", "it's"])
def test_a_segmented_run_equals_separate_runs(spark, found, name):
    alone = optimise(frame(spark, SEGMENTS[name]), Config(method=METHOD, cleaning=RANDOM))
    choice = found.policy.segments[name]
    assert_same_numbers(found.curve[found.curve["segment"] == name], alone.curve)
    assert (choice.threshold, choice.optimal_region) == (alone.policy.threshold, alone.policy.optimal_region)
    assert choice.weight == pytest.approx(alone.policy.weight)


def test_a_small_segment_takes_the_whole_portfolios_threshold(found):
    rows, weight = literal.curve([loan for loans in SEGMENTS.values() for loan in loans], METHOD)
    best = THRESHOLDS[pd.DataFrame(rows)["objective"].idxmax()]
    assert found.policy.weight == pytest.approx(weight)
    assert (found.policy.segments["few"].threshold, found.policy.segments["few"].inherited) == (best, True)
    assert any(warning.startswith('Segment "few": too few') for warning in found.policy.warnings)


def test_each_segment_is_cleaned_at_its_own_threshold_and_a_new_one_at_the_portfolios(spark, found):
    thresholds = {"home": 300.0, "it's": 0.0, "new": 10.0}
    choices = {
        name: found.policy.segments[name].model_copy(update={"threshold": thresholds[name]})
        for name in ("home", "it's")
    }
    policy = found.policy.model_copy(update={"threshold": 10.0, "segments": choices})
    loans = {"home": SEGMENTS["home"], "it's": SEGMENTS["it's"], "new": segment("new", 4, 30)}
    result = clean(frame(spark, *loans.values()), Config(cleaning=RANDOM | {"scope": "all"}), policy)

    expected = [row for name in loans for row in literal.clean(loans[name], thresholds[name], "all", {})[1]]
    removed = {(row.account, row.month) for row in result.removed.collect()}
    assert removed == {(row["account"], row["month"]) for row in expected}
    assert any("new to the policy" in warning and '"new"' in warning for warning in result.warnings)


def test_an_id_given_as_the_segment_is_refused(spark):
    panel = spark.range(1500).selectExpr(
        "id", "explode(array(1, 2)) AS month", "5.0 AS balance", "id AS copy"
    )
    with pytest.raises(SettingsError, match="over 1,000 values"):
        optimise(panel, Config(columns={"segment": "copy"}, method={"thresholds": [0]}))
