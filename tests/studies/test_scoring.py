import numpy as np
import pandas as pd
import pytest

from truend_spark.reviewing.sampling import allocation
from truend_spark.reviewing.scoring import score

FIGURES = ("exact", "healthy_rows_removed", "false_rows_left")


def book(random, wrong):
    """A third of the accounts have a tail, and a few are very long. Doubt catches half of the misses."""
    accounts = 20_000
    tails, others = (np.ceil(random.lognormal(1.6, 1.1, accounts)).clip(max=120) for _ in range(2))
    false, is_wrong = tails * (random.random(accounts) < 0.3), random.random(accounts) < wrong
    removed = np.where(is_wrong, np.where(random.random(accounts) < 0.5, false + others, 0), false)
    is_doubted = random.random(accounts) < np.where(removed != false, 0.5, 0.005)
    strata = np.select([is_doubted, removed > 0], ["doubtful", "treated"], "untreated")
    return pd.DataFrame({"false": false, "removed": removed, "stratum": strata})


def test_accounts_that_are_no_sample_are_scored_as_they_stand():
    found = score(pd.DataFrame({"false": [4, 6, 0, 0], "removed": [4, 0, 1, 0]}))
    assert [set(found[name]) for name in FIGURES] == [{0.5}, {10}, {60}]


def test_with_no_false_row_there_is_nothing_to_count_per_hundred():
    assert score(pd.DataFrame({"false": [0], "removed": [2]}))["false_rows_left"].value is None


def test_a_sample_without_an_error_gives_the_textbook_bound():
    found = score(pd.DataFrame({"false": [3] * 150, "removed": 3, "stratum": "treated"}), {"treated": 10**6})
    assert found["exact"] == (1, pytest.approx(0.025 ** (1 / 150), abs=0.003), 1)


@pytest.mark.once
@pytest.mark.parametrize("wrong", [0, 0.002, 0.02, 0.3])
def test_the_intervals_hold_the_true_value_nine_times_in_ten(wrong):
    random = np.random.default_rng(1)
    accounts = book(random, wrong)
    truth, strata = score(accounts), dict(list(accounts.groupby("stratum")))
    sizes = {name: len(each) for name, each in strata.items()}
    drawn = allocation(sizes, 150)
    scores = [
        score(pd.concat(strata[name].sample(n, random_state=random) for name, n in drawn.items()), sizes)
        for _ in range(100)
    ]
    for name in FIGURES:
        assert sum(each[name].low <= truth[name].value <= each[name].high for each in scores) >= 90
    assert np.median([each["exact"].high - each["exact"].low for each in scores]) < 0.04 + wrong


def test_a_small_stratum_gets_its_share_or_is_taken_whole():
    assert allocation({"doubtful": 900, "treated": 200_000, "untreated": 400_000}, 150) == {
        "doubtful": 15,
        "treated": 58,
        "untreated": 77,
    }
    assert allocation({"doubtful": 2, "treated": 9}, 150) == {"doubtful": 2, "treated": 9}
