import json

import pandas as pd
import pytest

ROLES = ["--write-off", "write_off", "--settlement", "settlement"]
RULE = ["--rule", "dormancy"]


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dormancy")
    truend("simulate", "--accounts", 600, "--portfolio", "resting-cards", "--output", folder / "panel")
    flows = ["--receipt", "receipt", "--activity", "drawing", "--segment", "product"]
    studies = ["--stability", "--sample", 400, "--runs", 3, "--mask-ids"]
    truend("run", folder / "panel", *RULE, *ROLES, *flows, *studies, "--output", folder / "out")
    return folder


def test_a_run_lists_and_draws_its_close_calls_and_compares_the_rules(folder):
    manifest, review = (
        json.loads((folder / "out/manifest.json").read_text()),
        pd.read_csv(folder / "out/review.csv"),
    )
    assert len(review) == manifest["counts"]["close_calls"] > 0
    assert review["why"].str.contains("come back from rests").any()
    assert manifest["stability"]["residue_range"][0] > 0
    page = (folder / "out/report.html").read_text()
    for words in ("fell asleep", "figures/closest.svg", "Both cut the same rows", "<td>resting-cards</td>"):
        assert words in page
    assert page.index("The limits") < page.index("Why the loans end") < page.index("figures/objective.svg")


@pytest.mark.once
def test_its_policy_brings_the_rule_and_its_evidence_and_finds_nothing_more(truend, folder, tmp_path):
    approved = ["--policy", folder / "out/policy.json", *ROLES, "--json"]
    counts = json.loads((folder / "out/manifest.json").read_text())["counts"]
    same = truend("clean", folder / "panel", *approved, "--output", tmp_path / "same").json
    assert same["counts"]["removed_rows"] == counts["removed_rows"] > 0
    again = truend("clean", folder / "out/cleaned", *approved, "--output", tmp_path / "again").json
    assert again["counts"]["removed_rows"] == 0
    assert (
        "needs no threshold" in truend("clean", "x", *RULE, "--threshold", 1, "--output", "y", status=2).err
    )


@pytest.mark.once
def test_the_studies_take_the_rule(truend, folder, tmp_path):
    ages = truend("impact", folder / "panel", *RULE, *ROLES, "--output", tmp_path / "a", "--json").json[
        "impact"
    ]
    assert ages["age_mean"]["after"] < ages["age_mean"]["before"]
    assert (
        "Treated share"
        in truend("sensitivity", folder / "panel", *RULE, *ROLES, "--output", tmp_path / "b").out
    )
    removed = pd.read_csv(tmp_path / "b/sensitivity.csv").query("limit == 'min_length'")["removed_rows"]
    assert removed.is_monotonic_decreasing
    assert removed.nunique() > 1
