import json

import pandas as pd
import pytest

from tests.portfolios import assert_same_numbers

COLUMNS = ["--account", "ID", "--period", "month", "--balance", "BILL_AMT"]
CURVE = (
    "threshold,accounts,tzb_accounts,prevalence,m1_mean,m1_sd,m2_mean,m2_sd,contamination,"
    "tzb_length_mean,tzb_length_sd,age_mean,age_sd,objective"
)


@pytest.mark.parametrize(
    ("command", "convention", "threshold", "region", "weight", "removed"),
    [
        ("run", "paper", 100, [25, 150], 0.025485372903360434, 5719),
        ("optimise", "r", 250, [100, 300], 0.03739348078707379, None),
    ],
)
def test_the_taiwan_cards(truend, data, tmp_path, command, convention, threshold, region, weight, removed):
    flags = [*COLUMNS, "--scope", "all", "--convention", convention, "--output", tmp_path, "--json"]
    outcome = truend(command, data / "taiwan_cards.csv.gz", *flags)
    curve = pd.read_csv(tmp_path / "curve.csv")
    assert ",".join(curve) == CURVE
    assert_same_numbers(curve, pd.read_csv(data / f"taiwan_cards.curve-{convention}.csv"))
    policy = json.loads((tmp_path / "policy.json").read_text())
    assert (policy["threshold"], policy["optimal_region"]) == (threshold, region)
    assert policy["weight"] == pytest.approx(weight, rel=1e-9)
    assert outcome.json["counts"].get("removed_rows") == removed
