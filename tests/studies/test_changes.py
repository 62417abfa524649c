import pandas as pd

from tests.conftest import ROOT
from tests.portfolios import small_panel

FLAGS = ["--threshold", 200, "--write-off", "write_off"]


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
    assert truend("compare", *results, "--max-revived-share", 0.1).out.split()[:3] == ["Alive", "again", "1"]
    found = pd.read_parquet(tmp_path / "out" / "changes").set_index("account")
    assert dict(found["change"]) == {"2": "no_longer_treated", "3": "newly_treated", "10": "true_end_moved"}
    assert (list(found.index[found["revived"]]), str(found["new_true_end"]["10"])) == (["2"], "2012-09-30")
    assert (
        "1 of the 10 accounts cut before (10.00%) have a real"
        in (tmp_path / "out" / "report.html").read_text()
    )


def test_a_released_result_can_be_compared(truend, tmp_path):
    small_panel(8).to_parquet(tmp_path / "in.parquet")
    truend(
        "clean", tmp_path / "in.parquet", "--rule", "dormancy", "--scope", "all", "--output", tmp_path / "new"
    )
    stored = ROOT / "tests" / "stored" / "1" / "result"
    same = truend("compare", stored, stored, "--output", tmp_path / "same", "--json").json["counts"]
    assert set(same.values()) == {0}
    other = truend("compare", stored, tmp_path / "new", "--output", tmp_path / "other").out
    assert "dormancy" in other
    found = pd.read_parquet(tmp_path / "other" / "changes").set_index("account")["change"]
    assert list(found[[1, 3, 5, 7]]) == ["newly_treated"] * 4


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
