"""A policy brings its scope, its closing columns and the columns that move."""

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, SettingsError, clean

ROWS = small_panel()
IS_LAST = ROWS["write_off"] == 1
ROWS = ROWS.assign(
    recovered=40.5 * IS_LAST, cost=7.5 * IS_LAST, reason=IS_LAST.map({True: "X", False: None}), sold=0
)
COLUMNS = {"write_off": "write_off", "recovery": "recovered", "carry_last": "reason", "leave": "cost"}


@pytest.fixture(scope="module")
def first(spark):
    return clean(ROWS, Config(columns=COLUMNS))


def test_a_policy_alone_repeats_its_run(first):
    again = clean(ROWS, None, first.policy)
    pd.testing.assert_frame_equal(again.cleaned, first.cleaned)
    assert (len(again.removed), again.cleaned["recovered"].sum()) == (20, 20 * 40.5)
    assert (again.manifest["input"]["columns"], again.findings) == (first.manifest["input"]["columns"], ())


@pytest.mark.once
def test_flags_may_repeat_the_terms_by_position_and_add_a_column_that_moves(first):
    rows = ROWS.drop(columns="cost").assign(fee=2.5 * IS_LAST)
    again = clean(rows, Config(columns={"write_off": "4", "carry_sum": "FEE"}), first.policy)
    assert list(again.cleaned[["recovered", "fee"]].sum()) == [20 * 40.5, 20 * 2.5]


@pytest.mark.once
@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"settlement": "sold"}, '--settlement is "sold" here and none in the policy'),
        ({"receipt": "receipt"}, '--receipt is "receipt" here and none in the policy'),
        ({"recovery": "sold"}, '--recovery is "sold" here and "recovered" in the policy'),
        ({"carry_sum": "cost"}, '"cost" is left in the policy'),
        ({"leave": "reason"}, '"reason" keeps its last value in the policy'),
    ],
)
def test_a_flag_that_contradicts_them_is_refused(first, columns, said):
    with pytest.raises(SettingsError, match=said):
        clean(ROWS, Config(columns=columns), first.policy)


@pytest.mark.once
def test_a_cleaned_panel_is_still_the_policys_book(spark):
    rows = small_panel().assign(write_off=lambda rows: rows["write_off"] * (rows["account"] % 4 == 2))
    rows = rows[rows["account"] % 4 % 2 == 0].assign(
        balance=lambda rows: rows["balance"].mask(rows["account"] % 4 == 0, 5e5)
    )
    first = clean(rows, Config(columns={"write_off": "write_off"}), threshold=200)
    assert (len(first.removed), len(clean(first.cleaned, None, first.policy).removed)) == (20, 0)
