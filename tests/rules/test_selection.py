import numpy as np
import pandas as pd
import pytest

from truend_spark.rules.threshold.curve import calibrated_weight, objective
from truend_spark.rules.threshold.selection import choose, curve_findings


def curve(objectives, tzb_accounts=100, m1_mean=5):
    thresholds = 10.0 * np.arange(len(objectives))
    columns = {"objective": objectives, "tzb_accounts": tzb_accounts, "m1_mean": m1_mean}
    return pd.DataFrame({"threshold": thresholds, **columns})


def test_the_published_curve_gives_the_published_choice(data):
    published = pd.read_csv(data / "published_mortgage_curve.csv")
    choice = choose(published, None)
    assert (choice.threshold, choice.optimal_region) == (300, (200, 500))
    assert calibrated_weight(published, "paper") == pytest.approx(0.0006463273, abs=5e-11)
    assert calibrated_weight(published, "r") == pytest.approx(0.0006459068, abs=5e-11)


@pytest.mark.parametrize(("third", "best"), [(5.0, 10), (5 * (1 + 1e-13), 10), (5 * (1 + 1e-11), 20)])
def test_a_tie_goes_to_the_smaller_threshold(third, best):
    assert choose(curve([1, 5, third, np.nan]), 0.1).threshold == best


def test_w_comes_from_the_first_and_last_threshold_where_contamination_is_defined():
    moments = pd.DataFrame({"m1_mean": [np.nan, 0, 1, 3, np.nan], "m2_mean": [9, 9, 9, 7, 9]})
    assert calibrated_weight(moments, "paper") == pytest.approx(0.15)
    assert calibrated_weight(moments, "r") == pytest.approx(0.1)


def test_a_spread_that_is_only_rounding_leaves_f_undefined():
    moments = {"m1_mean": 0.1, "tzb_m2_mean": 1e3, "m1_var": 1e-34, "tzb_m2_var": 1e-27, "covariance": 0.0}
    assert objective(pd.DataFrame([moments | {"tzb_accounts": 3}]), 0.5).isna().all()


@pytest.mark.parametrize(
    ("table", "weight", "warning"),
    [
        (curve([1, 2, 3]), 0.1, "upper edge"),
        (curve([3, 2, 1]), 0.1, "lower edge"),
        (curve([-3, -1, -2]), 0.1, "not positive"),
        (curve([1, 3, 2]), 1.5, "outside [0, 1]"),
        (curve([1, 3, 2], tzb_accounts=4), 0.1, "only 4 TZB accounts"),
        (curve([np.nan] * 3, tzb_accounts=0), None, "no TZB accounts"),
        (curve([np.nan] * 3, tzb_accounts=1), 0.1, "needs two TZB accounts"),
        (curve([np.nan] * 3), 0, "w is 0"),
        (curve([np.nan] * 3, m1_mean=0), 0, "Every tail is exactly zero"),
        (curve([np.nan] * 3, [0, 0, 1], [np.nan, np.nan, 0]), 0, "needs two TZB accounts"),
    ],
)
def test_each_doubt_is_voiced(table, weight, warning):
    (found,) = curve_findings(table, weight, 30)
    assert warning in found.message


def test_an_interior_peak_raises_no_doubt():
    assert list(curve_findings(curve([1, 3, 2]), 0.1, 30)) == []
