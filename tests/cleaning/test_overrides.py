import datetime as dt
import hashlib

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, clean

# Account 2 is written off and has two dead rows. 3 and 5 are open. 4 is written off on a large balance.
ENDS = "account,true_end,note\n2,2012-10,<b>keep</b>\n3,2012-08,=open\n4,2012-05,\n6,2012-08,\n999,2012-01,\n"
FLAGS = ["--write-off", "write_off", "--receipt", "receipt"]


@pytest.fixture
def book(tmp_path):
    rows = small_panel()
    rows = rows.assign(receipt=1.5 * (rows["balance"] > 200))
    rows.to_parquet(tmp_path / "in.parquet")
    (tmp_path / "ends.csv").write_text(ENDS)
    return rows


@pytest.mark.parametrize("rule", ["threshold", pytest.param("dormancy", marks=pytest.mark.once)])
def test_an_override_holds_whatever_the_rule_and_the_scope_say(truend, book, tmp_path, rule):
    flags = [*FLAGS, "--rule", rule, "--overrides", tmp_path / "ends.csv", "--output", tmp_path / "out"]
    assert "a real balance" in truend("clean", tmp_path / "in.parquet", *flags, status=4).err
    found = truend("run", tmp_path / "in.parquet", *flags, "--accept", "overrides-remove-life", "--json").json
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned").sort_values(["account", "period"])
    assert list(cleaned.groupby("account").size()[:6]) == [10, 10, 8, 5, 10, 8]
    assert list(cleaned.query("account == 4").iloc[-1][["write_off", "receipt"]]) == [1, 7.5]

    audit = pd.read_parquet(tmp_path / "out" / "accounts").query("overridden").sort_values("account")
    assert [
        (row.rule_end.month, row.true_end.month, row.treated, row.note, row.revived)
        for row in audit.itertuples()
    ] == [
        (8, 10, False, "<b>keep</b>", False),
        (10, 8, True, "=open", False),
        (10, 5, True, None, True),
        (8, 8, True, None, False),
    ]
    record = {
        "sha256": hashlib.sha256(ENDS.encode()).hexdigest(),
        "applied": 4,
        "changed": 3,
        "not_in_panel": 1,
    }
    assert record.items() <= found["overrides"].items()
    warnings = "\n".join(found["warnings"])
    assert "1 account that the panel lacks or has quarantined, such as account 999" in warnings
    assert "show life from 1 account, such as account 4" in warnings
    assert "&lt;b&gt;keep" in (tmp_path / "out" / "report.html").read_text()

    truend("restore", tmp_path / "out", "--output", tmp_path / "back")
    back = pd.read_parquet(tmp_path / "back").sort_values(["account", "period"], ignore_index=True)
    pd.testing.assert_frame_equal(back, book)


def test_from_python_the_policy_stays_and_cleaning_twice_changes_nothing(spark, book, tmp_path):
    plain = Config(columns={"write_off": "write_off"})
    config = Config(
        columns={"write_off": "write_off"},
        cleaning={
            "overrides": str(tmp_path / "ends.csv"),
            "accept": "overrides-remove-life,unapproved-input",
        },
    )
    once = clean(spark.createDataFrame(book), config)
    assert once.policy == clean(book, plain).policy
    assert once.cleaned.where("account = 4").agg({"period": "max"}).first()[0] == dt.date(2012, 5, 31)
    assert clean(
        pd.DataFrame(once.cleaned.collect(), columns=book.columns), config, once.policy
    ).removed.empty


@pytest.mark.once
def test_the_other_commands_and_the_guard_rail(truend, book, tmp_path):
    flags = [tmp_path / "in.parquet", *FLAGS, "--overrides", tmp_path / "ends.csv"]
    loan = truend("explain", *flags, "--threshold", 200, "--account-id", 3, "--json").json
    assert (loan["true_end"], loan["verdict"]) == ("2012-08", "An override sets its end, so it loses 2 rows.")
    cleaning = ["clean", *flags, "--threshold", 200, "--output", tmp_path / "out"]
    assert "1 of the 4 accounts" in truend(*cleaning, "--max-revived-share", 0, status=4).err
    (tmp_path / "ends.csv").write_text(ENDS + "8,2013-01,\n")
    for command in (cleaning, ["check", *flags]):
        assert 'line 7: account "8" has no row for 2013-01' in truend(*command, status=3).err
