"""A run that does too little says why, and so does a proposal that it makes."""

import re

import numpy as np
import pandas as pd
import pytest

import truend_spark
from tests.portfolios import book, coded
from truend_spark import Config, DataError, GuardRailError, SettingsError

pytestmark = pytest.mark.once

BOOK = book()
MONTH = BOOK.groupby("account").cumcount() + 1
LOST = {"write_off": "write_off"}


@pytest.fixture
def found(spark):
    """Clean some rows, and return the findings' messages by their codes, and any error under "stops"."""

    def clean(rows, threshold=200, **sections):
        try:
            findings = truend_spark.clean(rows, Config(**sections), threshold=threshold).findings
        except GuardRailError as stop:
            return {"stops": str(stop)} | {each.code: each.message for each in stop.findings}
        return {each.code: each.message for each in findings}

    return clean


def test_row_numbers_are_never_taken_for_the_id(found):
    rows = BOOK.rename(columns={"account": "asset_no"}).assign(row_key=range(len(BOOK)))
    with pytest.raises(SettingsError, match=r'--account: perhaps "asset_no"\.'):
        found(rows.assign(Column1=rows["row_key"]), columns=LOST)
    assert '--account: perhaps "asset_no".' in found(rows.assign(id=rows["row_key"]), columns=LOST)["stops"]
    assert list(found(rows, columns=LOST | {"account": "row_key"})) == ["stops", "single-rows"]
    assert "Give all months" in found(BOOK[BOOK["period"] == "2013-04"], columns=LOST)["single-rows"]


def test_a_flag_that_means_open_is_found_and_a_repeated_date_is_not(found):
    assert "means the opposite" in found(BOOK.assign(write_off=MONTH < 10), columns=LOST)["stops"]
    assert found(BOOK.assign(write_off=np.where(BOOK["account"] % 2, "", "2013-04-30")), columns=LOST) == {}


def test_numbered_months_need_their_order_unless_the_balances_show_it(found):
    def numbered(balances, numbers):
        rows = BOOK.assign(balance=balances, number=numbers).pivot(index="account", columns="number")
        return rows["balance"].add_prefix("BAL_").join(rows["write_off"].add_prefix("lost")).reset_index()

    columns = {"balance": "BAL", "write_off": "lost"}
    assert found(numbered(BOOK["balance"], MONTH), columns=columns) == {}
    said = found(numbered(BOOK["balance"], 11 - MONTH), columns=columns)
    assert (list(said), said["stops"].endswith("add: --period-format countdown")) == (
        ["stops", "order-guessed"],
        True,
    )
    backwards = Config(columns=columns, input={"period_format": "countdown"})
    result = truend_spark.clean(numbered(BOOK["balance"], 11 - MONTH), backwards, threshold=200)
    assert (len(result.removed), result.findings) == (20, ())
    revolving = BOOK["balance"].where(BOOK["balance"] < 200, 1000.0 + 500 * (MONTH % 2))
    assert "[order-guessed]" in found(numbered(revolving, MONTH), columns=columns)["stops"]


def test_a_run_that_treats_no_account_says_why(found):
    cleaned = truend_spark.clean(BOOK, Config(columns=LOST), threshold=200).cleaned
    assert "cleaned already" in found(cleaned.query("account % 2 == 0"), columns=LOST)["nothing-treated"]
    still_open = BOOK.query("account % 2 == 0").drop(columns="write_off")
    assert "10 end in dead rows" in (said := found(still_open, cleaning={"scope": "ended"})["nothing-ended"])
    assert ("--scope all" in said, found(still_open, cleaning={"scope": "all"})) == (True, {})


def test_tails_that_are_mostly_out_of_scope(found):
    rows = BOOK.assign(write_off=BOOK["write_off"] * (BOOK["account"] == 2))
    assert "--scope all" in found(rows, columns=LOST)["dormant-accounts"]


@pytest.mark.parametrize(("kept", "spread", "life"), [("some months", 60, 14), ("some rows", 1, 40)])
def test_a_sparse_sample_lacks_months_and_is_not_renumbered(spark, kept, spread, life):
    draw = np.random.default_rng(0)
    starts = draw.integers(0, spread, 1500)
    rows = pd.DataFrame(
        [(at, start + t, 900.0 - t) for at, start in enumerate(starts) for t in range(life)],
        columns=["account", "month", "balance"],
    )
    is_kept = rows["month"].isin([*range(14, 20), 34, 35, 50, 51, 52, 53, 66])
    rows = rows[is_kept if kept == "some months" else draw.random(len(rows)) < 0.1]
    codes = [each.code for each in truend_spark.check(rows, Config(cleaning={"scope": "all"})).findings]
    assert "missing-month" in codes
    assert set(codes) <= {"missing-month", "gaps"}


def test_a_draft_passes_over_a_region_and_can_be_accepted_whole(truend, tmp_path):
    has_moved = (BOOK["account"] % 3 == 0) & (MONTH > 6)
    rows = coded(BOOK, ["W", "S"]).assign(
        state=np.where(has_moved, "TX", "NY"),
        settled=(MONTH == 10) & (BOOK["account"] % 4 == 1),
        paid_off=(MONTH == 10) & (BOOK["account"] % 4 == 3),
        in_default=(MONTH > 8) & (BOOK["account"] % 4 == 2),
        settlement_terms="net " + BOOK["account"].astype(str),
        payment=BOOK["account"] * 1.5,
        interest_paid=BOOK["account"] * 0.5,
    )
    rows.to_parquet(panel := tmp_path / "in.parquet")
    truend("check", panel, "--write-config", draft := tmp_path / "draft.toml")
    assert not re.search("state|settlement_terms", draft.read_text())
    draft.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", draft.read_text()))
    columns = Config.load(draft).columns
    assert (columns.status, columns.settlement) == ("code", "settled,paid_off")
    assert truend("check", panel, "--config", draft, "--json").json["settlement_accounts"] == 20


def test_only_a_latest_that_works_is_proposed(found):
    again = BOOK[:3].assign(
        balance=1e6, originationDate="2001-01-01", fileName="b", seq=2, updated="2013-05-02"
    )
    first = BOOK.assign(originationDate="2000-01-01", fileName="a", seq=1, updated="2013-05-01")
    rows = pd.concat([first, again, again.assign(balance=2e6, updated="2013-05-03")])
    with pytest.raises(DataError, match='give --latest "updated"'):
        found(rows, columns=LOST)
    assert "unmoved-values" not in found(rows, columns=LOST | {"latest": "updated"})
