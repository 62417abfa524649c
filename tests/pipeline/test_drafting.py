"""Getting started: every problem at once, and a draft of the settings."""

import re
import shlex

import pytest

from tests.portfolios import book, coded
from truend_spark import Config


def test_all_that_is_wrong_with_the_flags_is_said_at_once(truend, tmp_path):
    (tmp_path / "in.csv").write_text("cust_no,stmt_dt,BILL_AMT,written_off\n1,2012-01,5,0\n")
    error = truend("run", tmp_path / "in.csv", "--output", tmp_path / "out", status=2).err
    for line in (
        '--account: perhaps "cust_no"',
        '--period: perhaps "stmt_dt"',
        '--balance: perhaps "BILL_AMT"',
        'columns: "written_off"',
    ):
        assert line in error
    truend("check", tmp_path / "in.csv", "--write-config", tmp_path / "draft.toml", status=2)
    assert '# balance = "BILL_AMT"' in (tmp_path / "draft.toml").read_text()
    (tmp_path / "in.csv").write_text("2012-01,a1,5.5\n2012-02,a1,5.5\n")
    assert (
        "give --account, --period and --balance by position"
        in truend("check", tmp_path / "in.csv", status=3).err
    )


@pytest.mark.once
def test_check_drafts_settings_whose_suggestions_work_once_accepted(truend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = coded(book(), ["W", "S"]).assign(**{'paid "in"\n': book()["account"] * 1.5, "branch": "x"})
    rows.to_parquet("my loans.parquet")
    command = shlex.split(truend("check", "my loans.parquet", "--json").json["next"])
    following = truend(*command[1:], "--json").json["next"]
    draft = (tmp_path / "settings.toml").read_text()
    assert '{"S" = 10, "W" = 10}' in draft
    assert (
        Config.load("settings.toml").columns
        == Config(columns={n: n for n in ("account", "period", "balance")}).columns
    )
    assert "is not replaced" in truend(*command[1:], status=2).err
    (tmp_path / "settings.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", draft))
    summary = truend(*shlex.split(following.split("then: truend ")[1]), "--no-report", "--json").json
    assert (summary["counts"]["events_moved"], summary["input"]["moved_columns"]) == (
        {"closed": 0},
        ["code", 'paid "in"\n'],
    )
