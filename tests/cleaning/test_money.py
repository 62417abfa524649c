"""`money.csv`, against pandas on the files that were read and written."""

import os
import random
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.portfolios import on_spark
from truend_spark.cleaning import datasets

KINDS = {"paid": "monthly,in-step", "fees": "to-date", "loss": "repeated"}
FLAGS = ["--threshold", 50, "--write-off", "write_off", "--period-format", "counter", "--receipt", "paid"]
FLAGS += [*(f"--amount={name}={kind}" for name, kind in KINDS.items()), "--leave", "cost,note,rate"]


def random_book(seed, accounts=60):
    """Return the rows, and beside them the money that each row really has."""
    draw, rows = random.Random(seed), []
    for account in range(accounts):
        life, fees, loss = draw.randint(2, 6), 0, 0
        for month in range(months := life + draw.randint(0, 5)):
            paid, fee, cost = (draw.choice([0, 0, round(draw.uniform(1, 99), 2)]) for _ in range(3))
            new_loss = round(draw.uniform(900, 999), 2) if month > life and not loss and paid else 0
            fees, loss = round(fees + fee, 2), loss + new_loss
            row = {
                "account": account,
                "month": month,
                "balance": 1000.0 * (month < life),
                "note": f"n{month}",
            }
            row |= {"paid": paid or None, "fees": fees, "loss": loss, "cost": cost, "rate": 0.1}
            row |= {"write_off": int(month == months - 1 and account % 4 > 0)}
            rows.append(row | {"new_paid": paid, "new_fees": fee, "new_loss": new_loss})
    book = pd.DataFrame(rows)
    return book.drop(columns=[f"new_{name}" for name in KINDS]), book


def with_earlier_loads(rows):
    return pd.concat([rows.assign(load=2), rows[::3].assign(load=1, paid=7.0, cost=3.0, balance=11.0)])


@pytest.mark.parametrize(
    ("suffix", "flags"),
    [
        ("parquet", []),
        pytest.param("csv", ["--patch"], marks=pytest.mark.once),
        pytest.param("csv", ["--latest", "load"], marks=pytest.mark.once),
    ],
)
@on_spark(int(os.environ.get("TRUEND_TEST_SEEDS", 2)))
@given(seed=st.integers(0, 2**32))
def test_it_agrees_with_pandas(truend, tmp_path_factory, suffix, flags, seed):
    (rows, truth), folder = random_book(seed), tmp_path_factory.mktemp("money")
    stored = with_earlier_loads(rows) if "--latest" in flags else rows
    getattr(stored, f"to_{suffix}")(folder / f"in.{suffix}", index=False)
    truend("clean", folder / f"in.{suffix}", *FLAGS, *flags, "--output", folder / "out")

    def read(name):
        found = pd.read_parquet(folder / "out" / name).drop(columns="note").astype(float)
        return found[found["load"] == 2] if "load" in found else found

    keys, names = ["account", "month"], [*KINDS, "cost"]
    gone = truth.merge(read("removed")[keys].astype(int))
    if "--patch" in flags:
        cleaned = pd.concat([read("updated"), rows, gone, gone]).drop_duplicates(keys, keep="first")
        cleaned = cleaned.merge(gone[keys], how="left", indicator=True).query("_merge == 'left_only'")
    else:
        cleaned = read("cleaned")
    expected = pd.DataFrame({"input": rows[names].sum(), "cleaned": cleaned[names].sum()}).rename_axis(
        "column"
    )
    left = pd.Series({"cost": gone["cost"].sum()}).reindex(names, fill_value=0)
    expected = expected.assign(repeats=expected["input"] - expected["cleaned"] - left, left=left)
    expected["moved"] = [*(gone[f"new_{name}"].sum() for name in KINDS), 0]
    found = pd.read_csv(folder / "out" / "money.csv", index_col="column")
    pd.testing.assert_frame_equal(found, expected, atol=0.001, rtol=0)
    assert found["repeats"]["fees"] > 0


@pytest.mark.once
def test_money_that_the_writer_loses_stops_the_run(truend, tmp_path, monkeypatch):
    random_book(1)[0].to_parquet(tmp_path / "in.parquet")
    cleaned = datasets.cleaned
    monkeypatch.setattr(datasets, "cleaned", lambda run: cleaned(run).replace(0.0, 0.01, "cost"))
    said = truend("clean", tmp_path / "in.parquet", *FLAGS, "--output", tmp_path / "out", status=1).err
    assert 'the money in "cost" does not add up' in said


@pytest.mark.once
def test_the_report_counts_each_month_once_and_says_what_the_other_rows_add(truend, tmp_path):
    rows = with_earlier_loads(random_book(1)[0])
    rows.to_parquet(tmp_path / "in.parquet")
    truend(
        "clean", tmp_path / "in.parquet", *FLAGS, "--latest", "load", "--report", "--output", tmp_path / "out"
    )
    removed, paid = pd.read_parquet(tmp_path / "out" / "removed"), rows.groupby("load")["paid"].sum()
    earlier, latest = (removed[removed["load"] == load] for load in (1, 2))
    text = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "out" / "report.html").read_text()).split())
    moved = latest["paid"].sum()
    for words in (
        f"Removed: {len(latest)} rows,",
        f"With the {len(earlier)} rows that later ones superseded, {len(removed)} go",
        "add up to 0.00 owed",
        f"The superseded rows would add {11 * len(earlier):,.2f}",
        f"paid {paid[2]:,.2f} {paid[2]:,.2f} 0.00 0.00 {moved:,.2f} {paid[1]:,.2f}",
        f"Of what moved in paid, {moved:,.2f} stood on rows with a zero balance",
    ):
        assert words in text
