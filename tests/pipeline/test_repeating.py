"""A result repeats from its own files, and says which policy made it."""

import hashlib
import json
import shutil

import pandas as pd
import pytest

from tests.portfolios import book
from truend_spark import Config, SettingsError, clean

pytestmark = pytest.mark.once
BOOK = book().assign(fee=1.5, receipt=2.0, kind=lambda rows: rows["account"] % 2, limit=1e5)
W = ["--write-off", "write_off"]


def repeat(truend, source, result, *flags, status=0):
    own = ["--config", result / "settings.toml", "--policy", result / "policy.json"]
    return truend("clean", source, *own, *flags, "--output", f"{result}-again", "--json", status=status).json


def assert_repeats(truend, source, result, *flags):
    first, again = json.loads((result / "manifest.json").read_text()), repeat(truend, source, result, *flags)
    assert first["counts"]["removed_rows"]
    for key in ("policy_sha256", "money", "threshold_by_hand"):
        assert again[key] == first[key]
    for name in first["fingerprints"].keys() & {"cleaned", "removed", "updated", "moves", "loans"}:
        assert again["fingerprints"][name] == first["fingerprints"][name]


@pytest.mark.parametrize(
    "command",
    [
        "run --receipt receipt --carry-sum fee --impact --as-of 2013-03 --scope all --accept all",
        "run --no-report --segment kind --thresholds auto --patch --leave fee",
        "clean --threshold 0.01 --control ratio --principal limit --where account>3 --format csv",
        "clean --price-index prices.csv --base-month 2012-06 --min-length 2 --scope all",
    ],
)
def test_a_run_repeats(truend, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    BOOK.to_csv("in.csv", sep=";", decimal=",", date_format="28/%m/%Y", index=False)
    months = pd.period_range("2012-01", "2014-01", freq="M")
    pd.DataFrame({"month": months, "level": range(100, 125)}).to_csv("prices.csv", index=False)
    name, *flags = command.split()
    truend(name, "in.csv", *W, *flags, "--output", "the-result", "--overwrite")
    (tmp_path / "prices.csv").unlink()
    assert "the-result" not in (tmp_path / "the-result" / "settings.toml").read_text()
    settings = Config.load("the-result/settings.toml")
    assert (settings.input.delimiter, settings.columns.account, settings.output.overwrite) == (
        ";",
        "account",
        False,
    )
    assert_repeats(truend, "in.csv", tmp_path / "the-result")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("file_per_month", []),
        ("two_part_key.csv", ["--account", "branch,loan_id"]),
        ("sheet_per_year.xlsx", ["--sheet=all"]),
    ],
)
def test_a_run_on_a_reshaped_tape_repeats_and_verifies(truend, data, tmp_path, name, flags):
    tape = data.parent / "tapes" / name
    truend(
        "clean",
        tape,
        *flags,
        "--threshold",
        300,
        "--scope",
        "all",
        "--accept",
        "all",
        "--output",
        tmp_path / "out",
    )
    assert_repeats(truend, tape, tmp_path / "out")
    truend("verify", tmp_path / "out", tape)


def test_overrides_from_a_frame_travel_with_the_result(truend, tmp_path):
    BOOK.to_parquet(tmp_path / "in.parquet")
    ends = pd.DataFrame({"account": [2], "true_end": ["2013-04"]})
    settings = {"columns": {"write_off": "write_off"}}
    clean(tmp_path / "in.parquet", settings, threshold=200, overrides=ends, output=tmp_path / "out")
    shutil.move(tmp_path / "out", tmp_path / "moved")
    assert_repeats(truend, tmp_path / "in.parquet", tmp_path / "moved")


def test_what_was_hidden_must_be_given_again(truend, tmp_path):
    BOOK.to_parquet(path := tmp_path / "in.parquet")
    where = ["--where", "account != 17"]
    truend("clean", path, *W, *where, "--mask-ids", "--output", tmp_path / "out")
    assert "!= 17" not in (tmp_path / "out" / "settings.toml").read_text()
    assert "Give it again" in repeat(truend, path, tmp_path / "out", status=2)["error"]
    assert_repeats(truend, path, tmp_path / "out", *where)


def test_an_edited_policy_shows_in_the_manifest_the_report_and_the_comparison(truend, tmp_path):
    BOOK.to_parquet(path := tmp_path / "in.parquet")
    first = truend("clean", path, *W, "--rule", "threshold", "--output", tmp_path / "old", "--json").json
    policy = json.loads((tmp_path / "old" / "policy.json").read_text())
    (edited := tmp_path / "edited.json").write_text(json.dumps(policy | {"threshold": 1e7}))
    flags = ["--policy", edited, "--report", "--accept", "all", "--output", tmp_path / "new", "--json"]
    second, checksum = truend("clean", path, *flags).json, hashlib.sha256(edited.read_bytes()).hexdigest()
    assert (second["policy_sha256"], second["sha256"]["policy.json"]) == (checksum, checksum)
    assert (first["threshold_by_hand"], second["threshold_by_hand"]) == (False, True)
    report = (tmp_path / "new" / "report.html").read_text()
    assert all(words in report for words in (checksum, "edited.json", "typed by hand"))
    printed = truend("compare", tmp_path / "old", tmp_path / "new", "--output", tmp_path / "changes").out
    assert printed.strip().startswith("The policies differ  in threshold.")
    page = (tmp_path / "changes" / "report.html").read_text()
    assert page.index("The policies differ") < page.index("have a real balance again")
    assert (
        "policies differ"
        not in truend("compare", tmp_path / "old", tmp_path / "old", "--output", tmp_path / "same").out
    )


def test_python_takes_a_dict_and_lists_and_gives_the_moves(spark):
    columns = {"account": ["kind", "account"], "write_off": ("write_off",), "receipt": pd.Index(["receipt"])}
    result = clean(BOOK, {"columns": columns | {"amount": {"fee": ["monthly", "in-step"]}}}, threshold=200)
    totals = result.moves.groupby("column")["amount"].sum()
    assert totals.to_dict() == result.removed[["fee", "receipt"]].sum().to_dict()
    assert clean(BOOK, {"columns": {"write_off": "write_off"}}, threshold=200).moves.empty
    with pytest.raises(SettingsError, match="not a Policy"):
        clean(BOOK, result.policy)
    with pytest.raises(SettingsError, match=r'Did you mean "columns\.write_off"'):
        clean(BOOK, {"write_off": "write_off"})
