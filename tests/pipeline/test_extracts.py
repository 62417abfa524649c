"""Extracts as lenders keep them. Each holds the book of `small_panel`, which loses 20 rows at b = 200."""

import datetime as dt
import sqlite3

import pandas as pd
import pytest
import rdata

from tests.conftest import ROOT
from tests.portfolios import small_panel

BOOK = small_panel()
FLAGS = ["--threshold", 200, "--write-off", "write_off", "--receipt", "receipt"]


def in_order(rows):
    return rows.sort_values(list(rows.columns), ignore_index=True)


@pytest.fixture
def clean(truend, tmp_path):
    def run(rows, *flags, status=0):
        rows.to_parquet(tmp_path / "in.parquet")
        arguments = [*FLAGS, *flags, "--output", tmp_path / "out", "--overwrite", "--json"]
        return truend("clean", tmp_path / "in.parquet", *arguments, status=status).json

    return run


def snapshots():
    """The payment and the write-off stand on a row in the middle of the month."""
    early = BOOK.assign(period=[day.replace(day=15) for day in BOOK["period"]], balance=9e5)
    return pd.concat([early, BOOK.assign(write_off=0, receipt=0.25)], ignore_index=True)


def restated():
    """The first load had wrong balances and payments."""
    first = BOOK.assign(balance=9e5, receipt=7.0, loaded=1)
    return pd.concat([BOOK.assign(loaded=2), first], ignore_index=True)


@pytest.mark.parametrize(
    ("rows", "latest", "paid"),
    [(snapshots(), "period", 1.75), pytest.param(restated(), "loaded", 1.5, marks=pytest.mark.once)],
    ids=["snapshots", "restated"],
)
def test_other_rows_go_or_stay_with_their_month(clean, truend, tmp_path, rows, latest, paid):
    assert f'--latest "{latest}"' in clean(rows, status=3)["error"]
    counts = clean(rows, "--latest", latest)["counts"]
    assert (counts["removed_rows"], counts["cleaned_rows"], counts["events_moved"]) == (
        40,
        760,
        {"write_off": 10},
    )
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned")
    end = cleaned.query("account == 2").sort_values(["period", latest]).iloc[-1]
    assert (end["period"], end["write_off"]) == (dt.date(2012, 8, 31), 1)
    assert end["receipt"] == 2 * paid + (0.25 if latest == "period" else paid)
    truend("restore", tmp_path / "out", "--output", tmp_path / "back")
    pd.testing.assert_frame_equal(in_order(pd.read_parquet(tmp_path / "back")), in_order(rows))
    assert clean(cleaned, "--latest", latest)["counts"]["removed_rows"] == 0


def test_rows_that_tie_and_differ_are_still_invalid(clean):
    rows = pd.concat([BOOK, BOOK[:1].assign(balance=5.0)]).assign(loaded=1)
    assert "1 account" in clean(rows, "--latest", "loaded", status=3)["error"]


def test_a_balance_in_parts_and_a_write_off_as_an_amount(clean, tmp_path):
    rows = BOOK.assign(capital=BOOK["balance"] - 500, fees=500.0, write_off=BOOK["write_off"] * 812.5)
    assert clean(rows.drop(columns="balance"), "--balance", "capital,fees")["counts"]["removed_rows"] == 20
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned")
    assert list(cleaned.sort_values("period").groupby("account")["write_off"].last()) == [0, 812.5] * 20


@pytest.mark.once
@pytest.mark.parametrize("name", ["in.rds", "in.RData", "in.feather"])
def test_the_files_of_r(truend, tmp_path, name):
    rows = BOOK.assign(period=BOOK["period"].astype(str))
    write = {"in.rds": rdata.write_rds, "in.RData": lambda path, rows: rdata.write_rda(path, {"loans": rows})}
    write.get(name, lambda path, rows: rows.to_feather(path))(tmp_path / name, rows)
    found = truend("clean", tmp_path / name, *FLAGS, "--output", tmp_path / "out", "--json").json
    assert found["counts"]["removed_rows"] == 20


def database(path):
    BOOK.to_sql("loans", sqlite3.connect(path))


@pytest.mark.once
@pytest.mark.parametrize(
    ("write", "said"),
    [
        (database, "an SQLite database"),
        (lambda path: path.write_bytes(b"12345678DUCK@\0\0\0" + bytes(99)), "a DuckDB database"),
        (
            lambda path: path.write_text("".join(f"{n:08}201201{n * 7:012}\n" for n in range(9))),
            "fixed-width",
        ),
        (
            lambda path: path.write_text("account,date,transaction_amount\n1,2012-01-05,9\n"),
            "table of transactions",
        ),
    ],
    ids=["sqlite", "duckdb", "fixed", "transactions"],
)
def test_what_is_no_panel_is_recognised(truend, tmp_path, write, said):
    write(tmp_path / "loans")
    assert said in truend("check", tmp_path / "loans", status=2 if "trans" in said else 3).err


@pytest.mark.once
@pytest.mark.parametrize(
    ("owed", "is_changes_only"), [([90, 80, 70, 60, 50], True), ([90, 80, 70, 20, 10], False)]
)
def test_a_table_of_changes_only_is_told_from_one_that_lacks_months(truend, tmp_path, owed, is_changes_only):
    """Four months have no rows. If they only repeated a balance, it has fallen just once since."""
    rows = [(n, 20 + n + month, b) for n in range(20) for month, b in zip((0, 1, 2, 7, 8), owed, strict=True)]
    pd.DataFrame(rows, columns=["account", "month", "balance"]).to_parquet(tmp_path / "in.parquet")
    found = truend("check", tmp_path / "in.parquet", "--json", status=4 * is_changes_only).json["findings"]
    assert [each["code"] for each in found] == ["changes-only" if is_changes_only else "gaps"]


def filing():
    t = BOOK.groupby("account").cumcount()
    decoys = {
        f"{name}BalanceAmount": 5e4 for name in ("original", "next", "scheduled", "other", "deferred", "fee")
    }
    ended = (t == 9 - BOOK["account"] % 4) & (BOOK["account"] % 2 == 0)
    balance = BOOK["balance"].where(BOOK["balance"] > 200, 0)
    return pd.DataFrame(
        {
            "assetNumber": BOOK["account"],
            "filingDate": "2013-01-15",
            **decoys,
            "reportingPeriodEndingDate": BOOK["period"].map("{:%m-%d-%Y}".format),
            "reportingPeriodActualEndBalanceAmount": balance,
            "underwritingIndicator": True,
            "zeroBalanceCode": ended.map({True: "4", False: None}),
            "zeroBalanceEffectiveDate": None,
            "chargedoffPrincipalAmount": ended * 3_000.5,
            "totalActualAmountPaid": (balance > 0) * 1_000.0,
            "recoveredAmount": BOOK["write_off"] * 40.0,
        }
    )


@pytest.mark.once
def test_a_filing_gets_the_right_suggestions_and_its_settings_work(truend, tmp_path):
    filing().to_csv(tmp_path / "in.csv", index=False)
    said = truend("check", tmp_path / "in.csv", status=2).err
    assert (
        'ikely: "reportingPeriodEndingDate"' in said
        or '"reportingPeriodEndingDate", ' in said.split("--period")[1][:80]
    )
    assert '"reportingPeriodActualEndBalanceAmount"' in said.split("--balance")[1][:80]
    settings = ROOT / "conf" / "sec-auto-loans.toml"
    found = truend(
        "clean", tmp_path / "in.csv", "--config", settings, "--output", tmp_path / "out", "--json"
    ).json
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned")
    assert (found["counts"]["removed_rows"], cleaned["recoveredAmount"].astype(float).sum()) == (20, 800)
