import re

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, check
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
    assert (
        "lacks rows for 2012-04"
        in truend("clean", tmp_path / "in.parquet", *flags, "--stop-on-break", status=4).err
    )
    assert not (tmp_path / "out").exists()
    assert truend("clean", tmp_path / "in.parquet", *flags).err.count("Warning") == 1
    months = pd.read_csv(tmp_path / "out" / "months.csv", index_col="period")
    assert list(months["accounts"]) == [39, 40, 40, 0, 40, 40, 40, 40, 36, 36]
    assert (months["entering"]["2012-02"], months["leaving"]["2012-08"], months["blank_receipt"].sum()) == (
        1,
        4,
        1,
    )
    assert months["total_balance"]["2012-02"] == 9_000 * sum(range(41))
