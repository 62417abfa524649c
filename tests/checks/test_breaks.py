import re

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, check
from truend_spark.simulate import classic, portfolios

EVENTS = {"write_off": "write_off", "settlement": "settlement", "receipt": "receipt"}
BOOK = portfolios.draw_block(3, 0, "personal", 0, 600).query("40 <= month < 70")
LATE, HALF = BOOK["month"] >= 55, BOOK["account_id"] % 2 == 0
BREAKS = ("renumbered", "missing-month", "zeroed-balances", "blank-column", "reused-ids")


def breaks_of(rows):
    return [each.message for each in check(rows, Config(columns=EVENTS)).findings if each.code in BREAKS]


def respelled(spell):
    ids = BOOK["account_id"].map("{:06}".format)
    return BOOK.assign(account_id=ids.where(~LATE, BOOK["account_id"].map(spell)))


BROKEN = {
    "lost zeros": (respelled(str), r"In 55, .*spelling.*\"0+\d+\" to \"[1-9]"),
    "a prefix": (respelled("LN-{:06}".format), "In 55, .*spelling"),
    "half renumbered": (
        BOOK.assign(account_id=BOOK["account_id"] + 7_000 * (LATE & HALF)),
        "In 55, .*renumbered",
    ),
    "half of a month": (BOOK[(BOOK["month"] != 55) | HALF], "lacks rows for 55:"),
    "a month of zeros": (
        BOOK.assign(balance=BOOK["balance"].where(BOOK["month"] != 55, 0)),
        "In 55, .*turn zero",
    ),
    "a blank balance": (BOOK.assign(balance=BOOK["balance"].where(~LATE)), '"balance" is blank.* from 55 on'),
    "a blank receipt": (BOOK.assign(receipt=BOOK["receipt"].where(~LATE)), '"receipt" is blank.* from 55 on'),
}
ORDINARY = {
    "a sale": BOOK[~(LATE & HALF)],
    "a purchase": BOOK[LATE | HALF],
    "a sweep": BOOK.assign(balance=BOOK["balance"].mask(LATE & (BOOK["balance"] < 300), 0)),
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
    flags = [
        "--threshold",
        0,
        "--write-off",
        "write_off",
        "--receipt",
        "receipt",
        "--output",
        tmp_path / "out",
    ]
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
