"""What a scheduler sees of the findings, and how --fail-on and --accept act on them."""

import warnings

import pandas as pd
import pytest

from tests.pipeline.test_stops import remedy
from tests.portfolios import small_panel
from truend_spark import Config, GuardRailError, Policy, SettingsError, TruEndWarning, check, clean
from truend_spark.checks.runner import checks_of
from truend_spark.collector import Collector
from truend_spark.findings import Finding, such_as

pytestmark = pytest.mark.once

checks_of("accounts")
CLEAN = ["--threshold", 200, "--write-off", "write_off"]
MILD, LOST = (
    Finding("quarantined", 2, f"Invalid{such_as('A1')}."),
    Finding("missing-month", 9, "A month is lost.", stops=True, months=(4,)),
)


@pytest.fixture
def broken(tmp_path):
    rows = small_panel().drop(columns="receipt")
    rows[rows["period"].astype(str) != "2012-04-30"].to_parquet(tmp_path / "in.parquet")
    return tmp_path / "in.parquet"


@pytest.mark.parametrize(
    ("settings", "fatal"),
    [
        ({}, "missing-month"),
        ({"stop_on_break": False}, None),
        ({"accept": "missing-month,no-such-code"}, None),
        ({"stop_on_break": False, "fail_on": "quarantined"}, "quarantined"),
        ({"stop_on_break": False, "fail_on": "renumbered,unapproved-settings"}, None),
        ({"fail_on": "all"}, "quarantined,missing-month"),
        ({"fail_on": ["all"], "accept": ["quarantined"]}, "quarantined,missing-month"),
        ({"fail_on": "all", "accept": "all"}, None),
    ],
)
def test_which_findings_stop_a_run(settings, fatal):
    collector = Collector(Config(cleaning=settings))
    collector.add([MILD, LOST, MILD])
    assert [each.message for each in collector.found] == ["Invalid, such as account A1.", LOST.message]
    error = collector.breach()
    assert (error and str(error).split()[-1].rstrip(".")) == fatal


def test_ids_are_masked_in_one_place():
    collector = Collector(Config(output={"mask_ids": True}))
    collector.add([MILD])
    assert collector.found[0].message == "Invalid."


def test_an_unknown_code_to_fail_on_is_an_error():
    with pytest.raises(SettingsError, match='Did you mean "gaps"'):
        Collector(Config(cleaning={"fail_on": "gap"}))


def test_a_stop_names_the_finding_and_its_advice_works(truend, broken, tmp_path):
    flags = [*CLEAN, "--output", tmp_path / "out", "--json", "--fail-on", "all"]
    stop = truend("clean", broken, *flags, status=4)
    assert [(each["code"], each["count"]) for each in stop.json["findings"]] == [("missing-month", 40)]
    assert (stop.err.count("lacks rows"), (tmp_path / "out").exists()) == (1, False)
    done = truend("clean", broken, *flags, *stop.json["error"].rstrip(".").split()[-2:])
    assert (done.json["findings"], "Warning" in done.err) == (stop.json["findings"], False)
    assert done.json["accepted"] == ["missing-month"]
    assert done.json["warnings"] == [stop.json["findings"][0]["message"]]


def test_another_guard_rail_shows_what_was_found_before_it(truend, tmp_path):
    small_panel().drop(index=3).to_parquet(tmp_path / "in.parquet")
    flags = [*CLEAN, "--output", tmp_path / "out", "--max-removed-share", 0]
    stop = truend("clean", tmp_path / "in.parquet", *flags, status=4)
    assert "Warning: 1 month missing" in stop.err
    assert "Look first at what the run found (gaps)" in stop.err


def test_one_error_has_the_flags_for_every_stop(truend, broken, tmp_path):
    rows = pd.read_parquet(broken)
    rows.assign(**{"legal cost": 80.5 * rows["write_off"]}).to_parquet(broken)
    (tmp_path / "s.toml").write_text('[cleaning]\naccept = ["gaps"]')
    flags = [*CLEAN, "--config", tmp_path / "s.toml", "--output", tmp_path / "out", "--json"]
    more = remedy(truend("clean", broken, *flags, status=4).json["error"])
    assert more == ["--carry-sum", "legal cost", "--accept", "gaps,missing-month"]
    truend("clean", broken, *flags, *more)
    assert pd.read_parquet(tmp_path / "out/cleaned")["legal cost"].sum() == 20 * 80.5


@pytest.mark.parametrize(
    ("accept", "months", "found"),
    [
        ("", (4,), ["renumbered"]),
        ("renumbered", (4,), ["renumbered"]),
        ("", (7,), ["renumbered", "missing-month"]),
    ],
)
def test_a_break_hides_only_its_own_echo(accept, months, found):
    collector = Collector(Config(cleaning={"accept": accept}))
    collector.add([Finding("renumbered", 9, "New ids.", stops=True, months=months), LOST])
    assert [each.code for each in collector.found] == found


def test_an_accepted_cause_hides_no_stop():
    collector = Collector(Config(cleaning={"accept": "events-come-first"}))
    collector.add([Finding("events-come-first", 9, "Backwards.", stops=True), LOST])
    assert "A month is lost" in str(collector.breach())


def test_python_warns_at_the_call_of_what_informs(spark):
    rows, columns = small_panel().drop(index=3), {"write_off": "write_off"}
    with pytest.warns(TruEndWarning, match=r"1 month missing.*\[gaps\]") as said:
        clean(rows, Config(columns=columns), threshold=200)
    assert [each.filename for each in said if each.category is TruEndWarning] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error", TruEndWarning)
        clean(rows, Config(columns=columns, cleaning={"accept": "gaps"}), threshold=200)


@pytest.mark.parametrize(
    ("flags", "shown"), [(["check"], "Missing months"), (["explain", "--account-id", 2, *CLEAN], "true end")]
)
def test_a_diagnosis_is_shown_before_a_guard_rail_sets_the_status(truend, broken, flags, shown):
    outcome = truend(*flags, broken, "--stop-on-break", status=4)
    assert (shown in outcome.out, "lacks rows for 2012-04" in outcome.err) == (True, True)
    found = truend(*flags, broken, "--stop-on-break", "--json", status=4).json
    assert (found["exit_status"], found["findings"][0]["code"]) == (4, "missing-month")


def test_python_gets_the_findings_of_a_stop(spark, broken):
    config = Config(columns={"write_off": "write_off"})
    with pytest.raises(GuardRailError) as stop:
        clean(broken, config, threshold=0)
    profile = check(broken, config)
    assert str(stop.value) == str(profile.stop)
    assert [each[0].code for each in (stop.value.findings, profile.findings)] == ["missing-month"] * 2


def test_a_policy_with_no_threshold_says_so_and_why(spark):
    policy = Policy(threshold=None, warnings=["There were no tails."])
    result = clean(small_panel(), Config(cleaning={"scope": "all"}), policy)
    (found,) = result.findings
    assert (len(result.removed), found.code, "There were no tails." in found.message) == (
        0,
        "no-threshold",
        True,
    )
