import re

import pytest

from tests.portfolios import small_panel


def test_explain_prints_table_1(truend, data):
    flags = ["--account-id", "B", "--threshold", 500, "--write-off", "WOff_Ind"]
    out = re.sub(" +", " ", truend("explain", data / "two_mortgages.csv", *flags).out)
    for line in ("2011-07 55 ", "2012-01 61 156.47 yes true end", "2012-09 69 0.00 yes TZB", "M1 161.36"):
        assert line in out
    assert (out.count("M2 window"), out.count("yes TZB")) == (5, 8)
    assert "M2 6,053.66\n\nTreated: it is a TZB account and terminated, so it loses 8 rows." in out


@pytest.mark.parametrize(
    ("account", "status", "verdict"),
    [
        (3, 0, "Not treated: it is a TZB account, but not terminated."),
        (4, 0, "Not treated: it ends on 1 small row,"),
        ("04", 2, 'There is no account "04"'),
    ],
)
def test_explain_says_why_not(truend, tmp_path, account, status, verdict):
    small_panel(4).to_parquet(tmp_path / "in.parquet")
    flags = ["--account-id", account, "--threshold", 200, "--write-off", "write_off"]
    outcome = truend("explain", tmp_path / "in.parquet", *flags, status=status)
    assert verdict in outcome.out + outcome.err


def test_under_dormancy_explain_shows_nothing_of_the_papers_measures(truend, data):
    out = truend("explain", data / "two_mortgages.csv", "--account-id", "B", "--write-off", "WOff_Ind").out
    assert ("true end" in out, "M1" in out, "M2" in out) == (True, False, False)
