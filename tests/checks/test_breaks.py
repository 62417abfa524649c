import re

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, check, clean
from truend_spark.simulate import classic, portfolios

EVENTS = {"write_off": "write_off", "settlement": "settlement", "receipt": "receipt"}
BOOK = portfolios.draw_block(3, 0, "personal", 0, 600).query("40 <= month < 70")
LATE, LAST, HALF = BOOK["month"] >= 55, BOOK["month"] == 69, BOOK["account_id"] % 2 == 0
BREAKS = ("renumbered", "missing-month", "zeroed-balances", "blank-column", "reused-ids")


def breaks_of(rows):
    return [each.message for each in check(rows, Config(columns=EVENTS)).findings if each.code in BREAKS]


def respelled(spell):
    ids = BOOK["account_id"].map("{:06}".format)
    return BOOK.assign(account_id=ids.where(~LATE, BOOK["account_id"].map(spell)))


def zeroed(where):
    return BOOK.assign(balance=BOOK["balance"].mask(where, 0))


def seasonal(months, is_paid=False):
    """Lines that are drawn for ten months, and all cleared in month 10, 22 and so on."""
    lines = pd.MultiIndex.from_product([range(1, 101), range(months)], names=["account_id", "month"])
    rows = lines.to_frame(index=False).assign(write_off=0, settlement=0)
    season = rows["month"] % 12
    balance = ((season + 1) * (900 + rows["account_id"])).where(season < 10, 0)
    return rows.assign(balance=balance, receipt=balance.shift().where(is_paid & (season == 10), 0))


def with_loans(balances, start, is_closed=True, **more):
    """The book with 300 more loans, which all have these balances from a month on. None is no row."""
    rows = [
        {"account_id": 9_000 + loan, "month": start + t, "balance": balance * (50 + loan % 7), "receipt": 0.0}
        | {"write_off": 0, "settlement": int(is_closed and t == more.get("closed_at", len(balances) - 1))}
        for loan in range(300)
        for t, balance in enumerate(balances)
        if balance is not None
    ]
    return pd.concat([BOOK, pd.DataFrame(rows)])


BROKEN = {
    "lost zeros": (respelled(str), r"In 55, .*spelling.*\"0+\d+\" to \"[1-9]"),
    "a prefix": (respelled("LN-{:06}".format), "In 55, .*spelling"),
    "half renumbered": (
        BOOK.assign(account_id=BOOK["account_id"] + 7_000 * (LATE & HALF)),
        "In 55, .*renumbered",
    ),
    "half of a month": (BOOK[(BOOK["month"] != 55) | HALF], "lacks rows for 55:"),
    "a month of zeros": (zeroed(BOOK["month"] == 55), "In 55, .*turn zero"),
    "half of the last month": (BOOK[~(LAST & HALF)], "lacks rows for 69, its last month"),
    "a tenth of the last month": (
        BOOK[~LAST | (BOOK["account_id"] % 10 == 0)],
        "lacks rows for 69, its last",
    ),
    "zeros in half of the last month": (zeroed(LAST & HALF), "In 69, .*turn zero"),
    "zeros in half of two months": (zeroed(BOOK["month"].isin([55, 56]) & HALF), "In 55, .*turn zero"),
    "zeros in half from a month on": (zeroed(LATE & HALF), "In 55, .*turn zero"),
    "two months of zeros in loans that are closed later": (
        with_loans([900, 910, 920, 0, 0, 930, 0], 52),
        "In 55, .*turn zero",
    ),
    "a blank balance": (BOOK.assign(balance=BOOK["balance"].where(~LATE)), '"balance" is blank.* from 55 on'),
    "a blank receipt": (BOOK.assign(receipt=BOOK["receipt"].where(~LATE)), '"receipt" is blank.* from 55 on'),
}
ORDINARY = {
    "a sale": BOOK[~(LATE & HALF)],
    "a purchase": BOOK[LATE | HALF],
    "a sweep": zeroed(LATE & (BOOK["balance"] < 300)),
    "a purge before the last month": BOOK[~(LAST & (BOOK["balance"] < 300))],
    "a season that ends in the last month": seasonal(23),
    "a first season, with its receipts": seasonal(11, is_paid=True),
    "loans that turn zero together and are closed": with_loans([900, 910, 920, 0, 0, 0], 50),
    "short loans that mature together": with_loans([900, 600, 300, *[0] * 17], 50, is_closed=False),
    "short loans that mature before the last month": with_loans([900, 600, 300], 66, is_closed=False),
    "recoveries on closed loans": with_loans(
        [900, 910, 920, 920, None, None, 900, None, 880], 50, closed_at=3
    ),
}


@pytest.mark.parametrize("flaw", BROKEN)
def test_a_break_is_named_once_with_its_month_and_cause(spark, flaw):
    rows, said = BROKEN[flaw]
    (message,) = breaks_of(rows)
    assert re.search(said, message)


@pytest.mark.once
@pytest.mark.parametrize("name", [*ORDINARY, *portfolios.BOOKS, *classic.PORTFOLIOS])
def test_ordinary_business_is_no_break(spark, name):
    if name in portfolios.BOOKS:
        rows = portfolios.draw_block(5, 0, name, 0, 1000)
    else:
        rows = ORDINARY[name] if name in ORDINARY else classic.draw_block(5, 0, classic.PORTFOLIOS[name], 0)
    assert breaks_of(rows) == []


def test_the_months_are_written_and_a_break_can_stop_a_run(truend, tmp_path):
    rows = small_panel().query("account > 4 or period.astype('str') < '2012-09'")
    rows = rows[(rows["period"].astype(str) != "2012-04-30") & (rows.index != 390)]
    rows.assign(receipt=rows["receipt"].where(rows.index != 0)).to_parquet(tmp_path / "in.parquet")
    flags = ["--write-off", "write_off", "--receipt", "receipt", "--output", tmp_path / "out"]
    assert "lacks rows for 2012-04" in truend("clean", tmp_path / "in.parquet", *flags, status=4).err
    assert not (tmp_path / "out").exists()
    assert "Warning" not in truend("clean", tmp_path / "in.parquet", *flags, "--no-stop-on-break").err
    months = pd.read_csv(tmp_path / "out" / "months.csv", index_col="period")
    assert list(months["accounts"]) == [39, 40, 40, 0, 40, 40, 40, 40, 36, 36]
    assert (months["entering"]["2012-02"], months["leaving"]["2012-08"], months["blank_receipt"].sum()) == (
        1,
        4,
        1,
    )
    assert months["total_balance"]["2012-02"] == 9_000 * sum(range(41))


@pytest.mark.parametrize("zero", ["1960-01-01", "1899-12-30"], ids=["SAS", "Excel"])
def test_a_write_off_date_in_days_is_no_amount_and_no_break(spark, zero):
    rows = small_panel()
    days = (pd.Timestamp("2012-10-31") - pd.Timestamp(zero)).days
    rows["write_off"] = (days - rows["account"] % 3).where(rows["account"] % 2 == 0)
    result = clean(rows, Config(columns={"write_off": "write_off"}), threshold=200)
    assert (len(result.removed), result.findings, result.policy.amounts) == (20, (), {})
    assert result.cleaned["write_off"].max() == days
