import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from truend_spark.studies.survival import estimate, mean_absolute_differences


def drawn(seed, size=400):
    random = np.random.default_rng(seed)
    entry = np.where(random.random(size) < 0.3, random.integers(1, 15, size), 0)
    outcome = random.choice(["write_off", "cure", "censored"], size)
    return pd.DataFrame(
        {"entry": entry, "duration": entry + random.geometric(0.08, size), "outcome": outcome}
    )


def estimated(spells, event):
    table = estimate(spells.value_counts().reset_index())
    return table[table["event"] == event].set_index("month")


@pytest.mark.parametrize("event", ["write_off", "cure"])
@pytest.mark.parametrize("seed", range(3))
def test_kaplan_meier_with_left_truncation_agrees_with_lifelines(seed, event):
    spells = drawn(seed)
    fit = KaplanMeierFitter().fit(spells["duration"], spells["outcome"] == event, entry=spells["entry"])
    found = estimated(spells, event).loc[fit.timeline]
    assert found["cumulative"].to_numpy() == pytest.approx(fit.cumulative_density_.to_numpy()[:, 0], abs=1e-9)
    band = np.sort(fit.confidence_interval_cumulative_density_.to_numpy(), axis=1)
    assert found[["cumulative_low", "cumulative_high"]].to_numpy() == pytest.approx(band, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_incidence_agrees_with_a_product_of_transition_matrices(seed):
    spells, state = drawn(seed), np.array([1.0, 0, 0])
    write_off, cure = estimated(spells, "write_off"), estimated(spells, "cure")
    for month in range(1, spells["duration"].max() + 1):
        at_risk = spells[(spells["entry"] < month) & (spells["duration"] >= month)]
        leaving = at_risk["outcome"][at_risk["duration"] == month]
        a, b = ((leaving == event).sum() / max(len(at_risk), 1) for event in ("write_off", "cure"))
        state = state @ np.array([[1 - a - b, a, b], [0, 1, 0], [0, 0, 1]])
        assert (write_off["incidence"][month], cure["incidence"][month]) == pytest.approx(
            state[1:], abs=1e-12
        )
        assert (write_off["at_risk"][month], write_off["hazard"][month]) == (len(at_risk), a)


def test_the_mean_absolute_difference_is_taken_over_each_horizon():
    table = pd.DataFrame(
        {
            "panel": panel,
            "event": event,
            "month": month,
            "cumulative": shift * (1 + (month > 60)),
            "hazard": 0.0,
        }
        for panel, shift in (("before", 0.0), ("after", 0.25))
        for event in ("write_off", "cure")
        for month in range(130)
    )
    assert mean_absolute_differences(table)["cure"]["cumulative"] == {"0-60": 0.25, "61-120": 0.5}
