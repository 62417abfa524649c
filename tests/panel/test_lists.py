"""Several columns in one role, and the order of several rows in one month."""

import pandas as pd
import pyarrow as pa
import pytest

import truend_spark
from tests.portfolios import book
from truend_spark import Config, DataError, SettingsError
from truend_spark.cleaning import datasets
from truend_spark.rules import book as tables

BOOK = book()
CLEAN = ["--threshold", 200, "--json", "--overwrite"]


def in_order(rows):
    return rows.sort_values(list(rows.columns[:3]), ignore_index=True)


def test_each_of_several_flags_moves_by_itself(truend, tmp_path):
    is_sold = BOOK["write_off"] * (BOOK["account"] % 8 == 2)
    rows = BOOK.assign(write_off=BOOK["write_off"] - is_sold, sold=is_sold.map({0: "N", 1: "Y"}))
    rows.assign(fee=1.0, cost=2.0, a=3.0, b=4.0).to_parquet(tmp_path / "in.parquet")
    flags = [
        "--write-off",
        "write_off,sold",
        "--carry-sum",
        "fee,cost",
        "--amount",
        "a=monthly,positive,b=monthly",
    ]
    truend("clean", tmp_path / "in.parquet", *flags, *CLEAN, "--output", tmp_path / "out")
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned")
    assert (len(cleaned), cleaned["write_off"].sum(), (cleaned["sold"] == "Y").sum()) == (380, 15, 5)
    assert list(cleaned[["fee", "cost", "a", "b"]].sum()) == [400, 800, 1200, 1600]


def test_a_flag_for_one_column_says_so(spark):
    with pytest.raises(SettingsError, match="--segment takes one column"):
        truend_spark.check(BOOK, Config(columns={"segment": "account,write_off"}))


@pytest.mark.once
@pytest.mark.parametrize("portfolio", ["repeated-cash", "running-totals"])
def test_receipts_in_parts_give_the_result_of_their_sum(truend, tmp_path, portfolio):
    truend("simulate", "--accounts", 300, "--portfolio", portfolio, "--output", tmp_path / "book")
    rows = in_order(pd.read_parquet(tmp_path / "book").astype({"receipt": float}))
    rows["interest"] = (rows["receipt"] / 5).round(2)
    rows["capital"] = (rows["receipt"] - rows["interest"]).round(2)

    def cleaned(receipt):
        columns = {"write_off": "write_off", "settlement": "settlement", "receipt": receipt}
        columns["leave"] = [name for name in ("receipt", "interest", "capital") if name not in receipt]
        return in_order(
            truend_spark.clean(rows, Config(columns=columns, method={"rule": "dormancy"})).cleaned
        )

    whole, parts = cleaned("receipt"), cleaned("capital,interest")
    assert len(whole) < len(rows)
    assert list(parts["capital"] + parts["interest"]) == pytest.approx(list(whole["receipt"]), nan_ok=True)
    if portfolio == "running-totals":
        rows["interest"] = rows.groupby("account_id")["interest"].diff().clip(lower=0)
        with pytest.raises(SettingsError, match="in different ways"):
            cleaned("capital,interest")


@pytest.mark.once
def test_payments_in_the_order_of_the_balance_keep_their_receipts(truend, tmp_path):
    earlier = BOOK.assign(balance=BOOK["balance"] + 7, write_off=0)
    rows = pd.concat([BOOK, earlier]).assign(paid=range(800))
    rows.to_parquet(tmp_path / "in.parquet", index=False)
    flags = ["--write-off", "write_off", "--amount", "paid=monthly", "--latest=-balance", *CLEAN]
    found = truend("clean", tmp_path / "in.parquet", *flags, "--output", tmp_path / "out").json
    assert found["counts"]["removed_rows"] == 40
    assert pd.read_parquet(tmp_path / "out" / "cleaned")["paid"].sum() == rows["paid"].sum()
    truend("restore", tmp_path / "out", "--output", tmp_path / "back")
    assert list(in_order(pd.read_parquet(tmp_path / "back"))["paid"]) == list(in_order(rows)["paid"])
    truend("clean", tmp_path / "in.parquet", *flags, "--patch", "--output", tmp_path / "patch")
    assert f"{BOOK['balance'][9]:.2f}" in truend_spark.review(tmp_path / "patch").ends.to_csv()


@pytest.mark.parametrize(
    ("one", "other", "is_tie"),
    [
        ("1", "1.0", True),
        ("2013-05-01", "2013-05-01 00:00:00", True),
        ("2013-05-01 10:00:00.25", "2013-05-01 10:00:00.5", False),
        ("1700000000000000001", "1700000000000000002", False),
    ],
)
def test_values_of_latest_tie_by_their_meaning(read, tmp_path, one, other, is_tie):
    (tmp_path / "in.csv").write_text(f"id,month,balance,load\n1,2013-01,5,{one}\n1,2013-01,6,{other}\n")
    for latest, balance in (("load", 6), ("-load", 5)):
        rows = read(tmp_path / "in.csv", columns={"latest": latest}).rows.select("balance").collect()
        assert sorted(row.balance for row in rows) == ([5, 6] if is_tie else [balance])


@pytest.mark.once
@pytest.mark.parametrize("kind", [str, float])
def test_write_offs_that_add_up_to_a_small_whole_number_are_cleaned_again(spark, kind):
    amounts = list(map(kind, ["0", "0", "60.50", "9.50"]))
    rows = pd.DataFrame({"id": 1, "month": [21, 22, 23, 24], "balance": [900, 70, 9.5, 0], "lost": amounts})
    config = Config(columns={"write_off": "lost"})
    once = truend_spark.clean(rows, config, threshold=100).cleaned
    assert list(truend_spark.clean(once, config, threshold=100).cleaned["lost"].astype(float)) == [0, 70]


@pytest.mark.parametrize("where", ["sum(balance) > 0", "stddev(balance) > 0"])
def test_a_condition_that_is_not_of_one_row_is_refused(read, tmp_path, where):
    BOOK.assign(**{"sum (x)": "rand()"}).to_parquet(path := tmp_path / "in.parquet")
    with pytest.raises(SettingsError, match="--where"):
        read(path, input={"where": where}).rows.count()
    advised = "pmod(xxhash64(`account`), 10) = 0 AND `sum (x)` = 'rand()'"
    assert 0 < read(path, input={"where": advised}).rows.count() < 100


@pytest.mark.once
@pytest.mark.parametrize("rule", ["threshold", "dormancy"])
def test_a_receipt_of_arrows_null_type(truend, tmp_path, rule):
    BOOK.assign(paid=None, note=None).to_parquet(path := tmp_path / "in.parquet")
    assert pa.parquet.read_schema(path).field("paid").type == pa.null()
    flags = ["--write-off", "write_off", "--receipt", "paid", "--rule", rule, "--output", tmp_path / "out"]
    assert truend("run", path, *flags, "--json").json["counts"]["removed_rows"] > 0


@pytest.mark.once
@pytest.mark.parametrize(("module", "step"), [(tables, "read_tails"), (datasets, "accounts")])
@pytest.mark.parametrize("rows", [BOOK[:150], BOOK.assign(balance="text")], ids=["shorter", "retyped"])
def test_an_input_that_is_written_again_in_mid_run_is_blamed(
    spark, tmp_path, monkeypatch, module, step, rows
):
    BOOK.to_parquet(path := tmp_path / "in.parquet")
    original = getattr(module, step)
    monkeypatch.setattr(
        module, step, lambda *given, **more: (rows.to_parquet(path), original(*given, **more))[1]
    )
    with pytest.raises(DataError, match="The input changed during the run"):
        truend_spark.clean(
            path, Config(columns={"write_off": "write_off"}), threshold=200, output=tmp_path / "out"
        )


@pytest.mark.once
@pytest.mark.parametrize("content", ["account,true_end\n2,2013-01\n2,2013-02\n", "notes\n"])
def test_review_goes_on_after_review_csv_was_edited(truend, tmp_path, content):
    BOOK.to_parquet(tmp_path / "in.parquet")
    truend("clean", tmp_path / "in.parquet", "--write-off", "write_off", *CLEAN, "--output", tmp_path / "out")
    (tmp_path / "out" / "review.csv").write_text(content)
    assert (
        truend("review", tmp_path / "out", "--output", tmp_path / "page", "--json").json["counts"]["loans"]
        == 20
    )


@pytest.mark.parametrize("where", ["rand() < 0.1", "account in (select 1) or rand() < 0.1"])
def test_a_condition_picks_its_accounts_once(read, tmp_path, where):
    BOOK.to_parquet(path := tmp_path / "in.parquet")
    panel = read(path, input={"where": where}, spark={"cache": False})
    first, again = (
        sorted(panel.rows.repartition(parts).select("account", "month").collect()) for parts in (1, 3)
    )
    assert first == again
    assert len(first) + panel.source.left_out["where"] == len(BOOK)
    assert len(first) == 10 * len({row.account for row in first})
