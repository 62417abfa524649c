import datetime as dt
from decimal import Decimal

import pytest
from chispa import assert_df_equality
from hypothesis import given
from hypothesis import strategies as st

from tests import literal
from tests.portfolios import (
    EVENTS,
    RANDOM,
    THRESHOLDS,
    awkward_portfolio,
    frame_of,
    methods,
    on_any_day,
    on_spark,
    portfolios,
    shuffled,
)
from truend_spark import Config, DataError, SettingsError, clean
from truend_spark.cleaning.restoring import restore_input


def assert_same_rows(found, expected):
    """chispa cannot sort NaN beside null, so the rows are put in order here."""
    one, other = (frame.orderBy("account", "month") for frame in (found, expected))
    assert_df_equality(one, other, ignore_nullable=True, allow_nan_equality=True)


@pytest.mark.engine
@pytest.mark.parametrize(
    "scope", ["terminated", *(pytest.param(name, marks=pytest.mark.once) for name in ("ended", "all"))]
)
@on_spark(2)
@given(loans=portfolios, method=methods, threshold=st.sampled_from(THRESHOLDS[::-1]))
def test_cleaning_agrees_with_the_literal_method_and_can_be_undone(spark, scope, loans, method, threshold):
    panel = frame_of(spark, shuffled(loans))
    config = Config(columns=EVENTS, method=method, cleaning=RANDOM | {"scope": scope})
    result = clean(panel, config, threshold=threshold)
    cleaned, removed, accounts = (
        spark.createDataFrame(frame.collect(), frame.schema)
        for frame in (result.cleaned, result.removed, result.accounts)
    )

    kept, gone = literal.clean(loans, threshold, scope, method)
    assert gone
    assert_same_rows(cleaned, frame_of(spark, kept))
    assert_same_rows(removed, frame_of(spark, gone))
    assert_same_rows(restore_input(cleaned, removed, accounts, "account", "month"), panel)


@on_spark(2)
@given(portfolios, methods)
def test_what_is_always_true(spark, loans, method):
    def facts(rows):
        last = {row["account"]: row for row in sorted(rows, key=lambda row: row["month"])}
        stated = {row["account"]: row for row in sorted(rows, key=lambda row: row["month"]) if row["status"]}
        return {
            "accounts": set(last),
            "written off": {row["account"] for row in rows if row["write_off"]},
            "closed": {account for account, row in stated.items() if row["status"] == "closed"},
            "receipts": sum(row["receipt"] or 0 for row in rows),
        }

    rows, config = (
        shuffled(loans),
        Config(columns=EVENTS, method=method, cleaning=RANDOM, spark={"broadcast_accounts": 0}),
    )
    result = clean(frame_of(spark, rows), config, threshold=100)
    cleaned = result.cleaned.collect()
    assert len(cleaned) + result.removed.count() == len(rows) > len(cleaned)
    assert facts(cleaned) == facts(rows)
    again = clean(frame_of(spark, cleaned), config, result.policy)
    assert_same_rows(again.cleaned, frame_of(spark, cleaned))


def test_dates_on_any_day_are_cut_by_their_month_and_an_undated_row_stays(spark):
    def dated(rows):
        return frame_of(spark, rows).withColumn("month", on_any_day(1990))

    loans = awkward_portfolio(5)
    undated = [loans[0][0] | {"account": 999, "month": month, "balance": 0.0} for month in (None, 1, 2, 3)]
    config = Config(columns=EVENTS, cleaning=RANDOM | {"scope": "all"}, input={"on_invalid": "quarantine"})
    result = clean(dated(shuffled(loans) + undated), config, threshold=100)
    kept, gone = literal.clean(loans, 100, "all", {})
    assert gone
    assert_same_rows(result.cleaned, dated(kept + undated))
    assert_same_rows(result.removed, dated(gone))


@pytest.mark.engine
def test_types_names_and_other_columns_are_left_as_they_are(spark):
    schema = (
        "`Loan.ID` decimal(30, 0), `as of` date, `bal``ance` decimal(18, 2), paid boolean, "
        "fee float, units short, note string, matures date, tags array<string>"
    )
    big, far = Decimal(10**25 + 1), dt.date(9999, 12, 31)
    rows = [
        (big, dt.date(2012, 1, 31), Decimal("900.10"), False, 1.5, 1, "a", far, ["x"]),
        (big, dt.date(2012, 2, 29), Decimal("3.00"), False, 0.25, 2, "b", far, ["y"]),
        (big, dt.date(2012, 3, 31), Decimal("0.00"), True, 0.5, 3, "c", None, None),
        (big + 1, dt.date(2012, 2, 29), Decimal("0.00"), False, 1.0, 1, "d", far, []),
        (big + 1, dt.date(2012, 3, 31), Decimal("0.00"), False, 1.0, 1, "e", far, []),
    ]
    columns = {"account": "Loan.ID", "period": "as of", "balance": "bal`ance", "settlement": "paid"}
    config = Config(columns=columns | {"carry_sum": ["fee", "units"], "carry_last": ["note"]})
    panel = spark.createDataFrame(rows, schema)
    result = clean(panel, config, threshold=5)

    assert result.cleaned.dtypes == result.removed.dtypes == panel.dtypes
    moved = (*rows[1][:3], True, 0.75, 5, "c", far, ["y"])
    assert sorted(map(tuple, result.cleaned.collect())) == [rows[0], moved, *rows[3:]]
    treated, spared = sorted(result.accounts.collect())
    assert (treated.true_end, treated.observed_end) == (dt.date(2012, 2, 29), dt.date(2012, 3, 31))
    assert (treated.treated, treated.before_units, treated.before_note) == (True, 2, "b")
    assert (spared.account, spared.treated, spared.reason) == (big + 1, False, "not terminated")


def test_sums_and_flags_in_text_keep_the_columns_own_spelling(spark):
    rows = [
        ("a", "1", "1.900,50", "N", "5,5"),
        ("a", "2", "0,00", "N", "0,10"),
        ("a", "3", "0,00", "N", "NA"),
        ("a", "4", "0,00", "Y", "1.000,20"),
        ("b", "1", "0", "no", "R 100,00"),
        ("b", "2", "0", "yes", "0"),
        ("c", "1", "0", "no", "60"),
        ("c", "2", "0", "yes", "40"),
    ]
    panel = spark.createDataFrame(rows, "id string, month string, balance string, gone string, paid string")
    cleaned = clean(panel, Config(columns={"write_off": "gone", "receipt": "paid"}), threshold=0).cleaned
    assert sorted(map(tuple, cleaned.collect()))[1:] == [
        ("a", "2", "0,00", "Y", "1000,3"),
        ("b", "1", "0", "yes", "R 100,00"),
        ("c", "1", "0", "yes", "100"),
    ]


@pytest.mark.engine
def test_floating_point_sums_are_taken_in_period_order(spark):
    paid = {1: [1e16, 1.0, -1e16, 1.0], 2: [None, 0.0, None, None], 3: [None] * 4}
    rows = [(loan, month, 0, value) for loan in paid for month, value in enumerate(paid[loan])]
    panel = spark.createDataFrame(rows[::-1], "id int, month int, balance int, paid double")
    cleaned = clean(
        panel, Config(columns={"receipt": "paid"}, cleaning={"scope": "all"}), threshold=0
    ).cleaned
    assert dict(cleaned.select("id", "paid").collect()) == {1: 1.0, 2: 0.0, 3: None}


@pytest.mark.engine
def test_a_sum_that_outgrows_its_type_is_refused(spark):
    panel = spark.createDataFrame(
        [(7, 1, 0, 100), (7, 2, 0, 100)], "id int, month int, balance int, paid byte"
    )
    with pytest.raises(DataError, match=r'sum of "paid" does not fit its type, tinyint.*such as 7'):
        clean(panel, Config(columns={"receipt": "paid"}, cleaning={"scope": "all"}), threshold=0)


def test_without_a_sign_of_termination_the_choices_are_named(spark):
    with pytest.raises(SettingsError, match=r"(?s)--write-off.*--status.*--scope ended.*--scope all"):
        clean(spark.range(1), threshold=0)


def test_without_tzb_accounts_nothing_is_removed(spark):
    panel = spark.createDataFrame(
        [(1, 1, 9e5), (1, 2, 8e5), (2, 1, 7e5)], "id int, month int, balance double"
    )
    result = clean(panel, Config(method={"rule": "threshold"}, cleaning={"scope": "all"}))
    assert result.policy.threshold is None
    assert "no TZB accounts" in result.policy.warnings[0]
    assert_df_equality(result.cleaned, panel, ignore_row_order=True)
