import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.portfolios import small_panel
from truend_spark import Policy

FLAGS = ["--threshold", 200, "--write-off", "write_off", "--no-stop-on-break"]
"""A month that is added below has only a few loans."""


@pytest.mark.once
def test_what_changed_from_one_month_to_the_next(truend, tmp_path):
    old = small_panel()
    later = old[old["account"].isin([2, 3, 6])].groupby("account").tail(1)
    later = later.assign(
        period=pd.Timestamp("2012-11-30").date(), balance=[9000.0, 0, 0], write_off=[0, 1, 0]
    )
    new = pd.concat([old, later], ignore_index=True)
    new.loc[(new["account"] == 10) & (new["period"].astype(str) == "2012-08-31"), "balance"] = 700.0
    old.to_parquet(tmp_path / "old.parquet")
    new.to_csv(tmp_path / "new.csv", index=False)
    for name in ("old.parquet", "new.csv"):
        truend("clean", tmp_path / name, *FLAGS, "--output", tmp_path / name[:3])
        (tmp_path / name).unlink()

    results = [tmp_path / "old", tmp_path / "new", "--output", tmp_path / "out"]
    assert "1 of the 10 accounts" in truend("compare", *results, "--max-revived-share", 0.05, status=4).err
    assert not (tmp_path / "out").exists()
    assert "Alive again 1" in " ".join(truend("compare", *results, "--max-revived-share", 0.1).out.split())
    found = pd.read_parquet(tmp_path / "out" / "changes").set_index("account")
    assert dict(found["change"]) == {"2": "no_longer_treated", "3": "newly_treated", "10": "true_end_moved"}
    assert (list(found.index[found["revived"]]), str(found["new_true_end"]["10"])) == (["2"], "2012-09-30")
    assert (
        "1 of the 10 accounts cut before (10.00%) have a real"
        in (tmp_path / "out" / "report.html").read_text()
    )


@pytest.mark.once
def test_a_released_result_can_be_compared(truend, tmp_path):
    small_panel(8).to_parquet(tmp_path / "in.parquet")
    truend(
        "clean",
        tmp_path / "in.parquet",
        "--scope",
        "all",
        "--leave",
        "write_off",
        "--output",
        tmp_path / "new",
    )
    stored = ROOT / "tests" / "stored" / "1" / "result"
    same = truend("compare", stored, stored, "--output", tmp_path / "same", "--json").json["counts"]
    assert set(same.values()) == {0}
    other = truend("compare", stored, tmp_path / "new", "--output", tmp_path / "other").out
    assert "dormancy" in other
    found = pd.read_parquet(tmp_path / "other" / "changes").set_index("account")["change"]
    assert list(found[[1, 3, 5, 7]]) == ["newly_treated"] * 4


@pytest.mark.once
def test_a_loan_is_revived_though_its_end_has_not_moved(truend, tmp_path):
    rows = pd.DataFrame({"id": 1, "month": [1, 2, 3, 4], "balance": [9000.0, 100, 100, 800]})
    for name, size, threshold in (("old", 3, 200), ("new", 4, 1000)):
        rows[:size].to_parquet(tmp_path / "in.parquet")
        truend(
            "clean",
            tmp_path / "in.parquet",
            "--scope",
            "all",
            "--threshold",
            threshold,
            "--output",
            tmp_path / name,
        )
    counts = truend(
        "compare", tmp_path / "old", tmp_path / "new", "--output", tmp_path / "out", "--json"
    ).json["counts"]
    assert (counts["revived"], counts["same_true_end"], counts["true_end_moved"]) == (1, 1, 0)


@pytest.fixture
def compare(truend, tmp_path):
    """Clean two panels, compare the results, and return the manifest, `changes.csv` and the page."""

    def run(old, new, flags=FLAGS, more=()):
        for name, rows in (("old", old), ("new", new)):
            rows.to_parquet(tmp_path / f"{name}.parquet")
            truend("clean", tmp_path / f"{name}.parquet", *flags, "--patch", "--output", tmp_path / name)
        out = tmp_path / "out"
        manifest = truend(
            "compare", tmp_path / "old", tmp_path / "new", *more, "--output", out, "--json"
        ).json
        return manifest, pd.read_csv(out / "changes.csv"), (out / "report.html").read_text()

    return run


def a_month_later(rows, balances):
    last = rows[rows["account"].isin(balances)].groupby("account").tail(1)
    month = last.assign(period=pd.Timestamp("2012-11-30").date(), balance=last["account"].map(balances))
    return pd.concat([rows, month], ignore_index=True)


def codes(manifest):
    return [each["code"] for each in manifest["findings"]]


def test_the_revived_come_first_with_both_ends_and_the_reason(compare, truend, tmp_path):
    old = small_panel()
    new = a_month_later(old, {38: 9000.0, 3: 0.0}).query("account != 6")
    new.loc[(new["account"] == 3) & (new["balance"] == 0), "write_off"] = 1
    manifest, listed, page = compare(old, new)
    assert listed[["account", "change", "old_end", "new_end"]].fillna("").to_numpy().tolist() == [
        [38, "no_longer_treated", "2012-08-31", "2012-11-30"],
        [6, "vanished", "2012-08-31", ""],
        [3, "newly_treated", "2012-10-31", "2012-07-31"],
    ]
    assert [reason.partition(";")[0] for reason in listed["reason"]] == [
        "it has a real balance in 2012-11, after the rule's end",
        "the new input has no row of it",
        "it has been closed since",
    ]
    assert (codes(manifest), manifest["restated"]) == (
        ["histories-lost"],
        {"rows": 380, "gone": 11, "back": 2},
    )
    assert all(words in page for words in ("old.parquet", "new.parquet", "2012-11", "What to do next"))
    assert page.index("findings") < page.index("have a real balance again")
    review = ["--accounts", tmp_path / "out" / "changes.csv", "--output", tmp_path / "review", "--json"]
    assert truend("review", tmp_path / "new", *review).json["counts"]["loans"] == 2


@pytest.mark.once
def test_results_in_the_wrong_order_are_noticed_and_ids_can_be_masked(compare, truend, tmp_path):
    early = small_panel().assign(account=lambda rows: rows["account"] + 70_000)
    more = ["--mask-ids", "--accept", "old-is-later"]
    manifest, listed, page = compare(a_month_later(early, {70_002: 9000.0}), early, more=more)
    swapped = truend("compare", tmp_path / "old", tmp_path / "new", "--output", tmp_path / "no", status=4)
    assert "Give the earlier result first" in swapped.err
    assert (codes(manifest), list(listed["account"])) == (["old-is-later"], [70_002])
    assert ("Loan 1" in page, "70002" in page) == (True, False)


@pytest.mark.once
def test_a_balance_revives_a_loan_only_above_its_own_segments_threshold(compare, tmp_path):
    segments = {"0": {"threshold": 50}, "1": {"threshold": 300}}
    Policy(threshold=100, segment_column="kind", segments=segments).save(tmp_path / "policy.json")
    old = small_panel().assign(kind=lambda rows: rows["account"] // 21)
    old["balance"] = old["balance"].where(old["balance"] > 200, 0)
    new = a_month_later(old, {2: 0.5, 6: 60.0, 22: 60.0})
    manifest, listed, _ = compare(old, new, ["--policy", tmp_path / "policy.json", *FLAGS[2:]])
    assert (manifest["counts"]["revived"], list(listed["account"])) == (1, [6])


@pytest.mark.once
def test_an_end_that_an_override_set_is_not_blamed_on_the_rule(compare, tmp_path):
    (tmp_path / "ends.csv").write_text("account,true_end\n2,2012-03\n6,2012-03\n")
    flags, old = (
        [*FLAGS, "--overrides", tmp_path / "ends.csv", "--accept", "overrides-remove-life"],
        small_panel(),
    )
    manifest, listed, page = compare(old, a_month_later(old, {6: 9000.0}), flags)
    assert (list(listed["account"]), manifest["counts"]["revived_overrides"]) == ([6], 1)
    assert "after the end that an override set" in listed["reason"][0]
    assert ("The rule ended loans" in page, "Kept their true end</th><td>10<" in page) == (False, True)


@pytest.mark.once
def test_under_a_ratio_a_balance_is_held_against_the_loans_own_principal(compare):
    old = small_panel().assign(principal=lambda rows: rows["account"] * 10_000.0)
    flags = ["--control", "ratio", "--principal", "principal", "--threshold", 0.005, *FLAGS[2:]]
    manifest, listed, _ = compare(old, a_month_later(old, {2: 500.0, 38: 500.0}), flags)
    assert (manifest["counts"]["revived"], list(listed["account"])) == (1, [2])
