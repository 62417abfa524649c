"""Which unnamed columns stop a run, which inform, and which stay quiet."""

import numpy as np
import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, GuardRailError, clean, example_panel
from truend_spark.checks import unmoved
from truend_spark.cleaning import endings

ROWS = small_panel(200).drop(columns="receipt")
T, LOAN, IS_LAST = ROWS.groupby("account").cumcount() + 1, ROWS["account"], ROWS["write_off"] == 1
IS_DEAD = (LOAN % 4 == 2) & (T >= 8)
"""The true ends of the treated accounts, and their two removed rows."""
DAYS, NOISE = pd.to_datetime(ROWS["period"]), pd.Series(np.random.default_rng(0).random(len(ROWS)))

STOP = {
    "loss": 250.5 * IS_LAST,
    "recovered": 50 * IS_DEAD,
    "collateral_value": (700 * NOISE).round(2) * IS_DEAD,
    "fee": 5 + 45 * IS_DEAD,
    "sold": IS_LAST,
    "reason": IS_LAST.map({True: "FRAUD", False: None}),
    "state": IS_LAST.map({True: "WO", False: "OPEN"}),
    "stage": 1 + IS_LAST,
    "phase": 1 + (IS_DEAD & (T >= 9)) + IS_LAST * IS_DEAD,
    "status_code": 900 - 800 * IS_LAST,
    "rare": 900.0 * (IS_LAST & (LOAN == 198)),
}
INFORM = {
    "paid": (1000 * NOISE).round(2).where(~IS_DEAD, 3.5 * (T == 9)),
    "comment": ("note " + LOAN.astype(str)).mask(IS_LAST, "gone"),
    "closed_on": ROWS["period"].where(IS_LAST),
    "closed_in": (DAYS.dt.year * 100 + DAYS.dt.month).where(IS_LAST),
}
QUIET = {
    "principal": 1000.0 * LOAN,
    "branch": (LOAN % 4).map(dict(enumerate(["JHB", "CPT", "DBN", "PLZ"]))),
    "guarantee": 5000.0 * (LOAN % 4 == 2),
    "age": T,
    "left": 60 - T,
    "past_due": (30 * (T - 7)).where(IS_DEAD, 0),
    "interest_rate": 0.1 + T / 1000,
    "valuation": (1e5 + 1e4 * NOISE).round(2),
    "paid_to_date": 512.3 * T.clip(upper=10 - LOAN % 4),
    "loaded": ROWS["period"],
    "batch": DAYS.dt.strftime("load of %B"),
    "in_default": IS_DEAD,
    "added_later": pd.Series(1, ROWS.index).where(T >= 9),
}


def findings(rows, **sections):
    with pytest.raises(GuardRailError) as stop:
        clean(rows, Config(columns={"write_off": "write_off"}, **sections), threshold=200)
    return stop.value.findings


@pytest.mark.parametrize("as_text", [False, pytest.param(True, marks=pytest.mark.once)])
def test_each_kind_of_column(spark, monkeypatch, as_text):
    monkeypatch.setattr(unmoved, "_SHOWN", 99)
    rows = ROWS.assign(**STOP, **INFORM, **QUIET)
    stop, warning = findings(
        rows.astype(str).replace("nan", "") if as_text else rows, output={"mask_ids": as_text}
    )
    named = [{line.split('"')[1] for line in each.message.splitlines()[:-1]} for each in (stop, warning)]
    assert (named, stop.stops, warning.stops) == ([set(STOP), set(INFORM)], True, False)
    assert "50 values with the removed rows, which hold 12,525.00 in all" in stop.message
    assert ("such as account" in stop.message) != as_text


@pytest.mark.once
def test_a_sample_and_many_buckets_miss_no_loss(spark, monkeypatch):
    monkeypatch.setattr(endings, "_SAMPLE_CELLS", 1)
    monkeypatch.setattr(endings, "_FEWEST_SAMPLED", 40)
    (stop,) = findings(ROWS.assign(rare=STOP["rare"], **QUIET), spark={"bucket_rows": 300})
    assert (stop.count, stop.flags) == (1, ("--carry-sum", "rare"))


@pytest.mark.once
@pytest.mark.parametrize(("lost", "stops"), [(0.9, False), (1.1, True)])
def test_a_stop_begins_at_a_hundredth_of_the_column(spark, lost, stops):
    rows = ROWS.assign(
        write_off=IS_LAST & (LOAN == 2), cost=99.0 * ((LOAN == 1) & (T == 2)) + lost * (IS_LAST & (LOAN == 2))
    )
    config = Config(columns={"write_off": "write_off"}, cleaning={"accept": "all"})
    (column,) = clean(rows, config, threshold=200).manifest["unmoved_columns"]
    assert (column["total"], column["stops"]) == (lost, stops)


@pytest.mark.once
def test_an_amount_on_an_earlier_snapshot_of_a_removed_month_stops(spark):
    rows = ROWS.assign(**QUIET, costs=0.0, period=DAYS + pd.offsets.MonthEnd(0))
    earlier = rows.assign(period=rows["period"] - pd.Timedelta(days=12), costs=70.5 * IS_LAST, write_off=0)
    rows, columns = pd.concat([rows, earlier]), {"write_off": "write_off", "latest": "period"}
    with pytest.raises(GuardRailError, match=r"add: --amount costs=auto$"):
        clean(rows, Config(columns=columns), threshold=200)
    result = clean(rows, Config(columns=columns | {"amount": {"costs": "auto"}}), threshold=200)
    assert result.cleaned["costs"].sum() == rows["costs"].sum()


@pytest.mark.once
@pytest.mark.parametrize("sampled", [20, 10_000])
def test_arrears_and_totals_that_freeze_on_dead_rows_stop_nothing(spark, monkeypatch, sampled):
    """On a large book most of the rows that are read are removed ones, and on those nothing moves."""
    monkeypatch.setattr(endings, "_SAMPLE_CELLS", 1)
    monkeypatch.setattr(endings, "_FEWEST_SAMPLED", sampled)
    rows = example_panel()
    is_alive = rows["period"] <= rows["true_end"]
    rows["interest_so_far"] = (0.01 * rows["balance"].abs() * is_alive).groupby(rows["account_id"]).cumsum()
    columns = {"write_off": "write_off", "settlement": "settlement", "receipt": "receipt"}
    lost = clean(rows, Config(columns=columns)).manifest["unmoved_columns"]
    assert [each["column"] for each in lost if each["stops"] or each["column"] == "arrears"] == []
