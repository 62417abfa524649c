"""What a scheduler sees of the findings, and how --fail-on and --accept act on them."""

import pytest

from tests.portfolios import small_panel
from truend_spark import Config, GuardRailError, Policy, SettingsError, check, clean
from truend_spark.checks.collector import Collector
from truend_spark.findings import Break, Finding, such_as

pytestmark = pytest.mark.once

CLEAN = ["--threshold", 200, "--write-off", "write_off"]
GAPS, LOST = Finding("gaps", 2, f"Gaps{such_as('A1')}."), Break("missing-month", 9, "A month is lost.")


@pytest.fixture
def broken(tmp_path):
    rows = small_panel().drop(columns="receipt")
    rows[rows["period"].astype(str) != "2012-04-30"].to_parquet(tmp_path / "in.parquet")
    return tmp_path / "in.parquet"


@pytest.mark.parametrize(
    ("settings", "fatal"),
    [
        ({}, None),
        ({"fail_on": "gaps"}, "gaps"),
        ({"fail_on": "renumbered,grid-edge"}, None),
        ({"fail_on": "all"}, "gaps,missing-month"),
        ({"fail_on": ["all"], "accept": ["gaps"]}, "missing-month"),
        ({"fail_on": "all", "accept": "all"}, None),
        ({"stop_on_break": True}, "missing-month"),
        ({"stop_on_break": True, "accept": "missing-month"}, None),
    ],
)
def test_which_findings_stop_a_run(settings, fatal):
    collector = Collector(Config(cleaning=settings))
    collector.add([GAPS, LOST, GAPS])
    assert [each.message for each in collector.found] == ["Gaps, such as account A1.", LOST.message]
    error = collector.breach()
    assert (error and str(error).split()[-1].rstrip(".")) == fatal


def test_ids_are_masked_in_one_place():
    collector = Collector(Config(output={"mask_ids": True}))
    collector.add([GAPS])
    assert collector.found[0].message == "Gaps."


def test_an_unknown_code_is_an_error():
    with pytest.raises(SettingsError, match='Did you mean "gaps"'):
        Config(cleaning={"accept": "gap"})


def test_a_stop_names_the_finding_and_its_advice_works(truend, broken, tmp_path):
    flags = [*CLEAN, "--output", tmp_path / "out", "--json", "--fail-on", "all"]
    stop = truend("clean", broken, *flags, status=4)
    assert [(each["code"], each["count"]) for each in stop.json["findings"]] == [("missing-month", 40)]
    assert (stop.err.count("lacks rows"), (tmp_path / "out").exists()) == (1, False)
    done = truend("clean", broken, *flags, *stop.json["error"].rstrip(".").split()[-2:])
    assert (done.json["findings"], "Warning" in done.err) == (stop.json["findings"], False)
    assert done.json["accepted"] == ["missing-month"]
    assert done.json["warnings"] == [stop.json["findings"][0]["message"]]


def test_another_guard_rail_shows_what_was_found_before_it(truend, broken, tmp_path):
    stop = truend("clean", broken, *CLEAN, "--output", tmp_path / "out", "--max-removed-share", 0, status=4)
    assert "Warning: The extract lacks rows for 2012-04" in stop.err
    assert "Look first at what the run found (missing-month)" in stop.err


@pytest.mark.parametrize(
    ("flags", "shown"), [(["check"], "Missing months"), (["explain", "--account-id", 2, *CLEAN], "true end")]
)
def test_a_diagnosis_is_shown_before_a_guard_rail_sets_the_status(truend, broken, flags, shown):
    outcome = truend(*flags, broken, "--stop-on-break", status=4)
    assert (shown in outcome.out, "lacks rows for 2012-04" in outcome.err) == (True, True)
    found = truend(*flags, broken, "--stop-on-break", "--json", status=4).json
    assert (found["exit_status"], found["findings"][0]["code"]) == (4, "missing-month")


def test_python_gets_the_findings_of_a_stop(spark, broken):
    config = Config(cleaning={"scope": "all", "fail_on": ["missing-month"]})
    with pytest.raises(GuardRailError) as stop:
        clean(broken, config, threshold=0)
    profile = check(broken, config)
    assert str(stop.value) == str(profile.stop)
    assert [each.code for each in (*stop.value.findings, *profile.findings)] == ["missing-month"] * 2


def test_a_policy_with_no_threshold_says_so_and_why(spark):
    policy = Policy(threshold=None, warnings=["There were no tails."])
    result = clean(small_panel(), Config(cleaning={"scope": "all"}), policy)
    (found,) = result.findings
    assert (len(result.removed), found.code, "There were no tails." in found.message) == (
        0,
        "no-threshold",
        True,
    )
