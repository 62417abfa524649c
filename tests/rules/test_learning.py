"""The habit of a column, learned with no engine."""

import numpy as np
import pandas as pd
import pytest

from truend_spark import Config, SettingsError
from truend_spark.habits import Habit, parse_habit
from truend_spark.rules.amounts.kernel import read_habits
from truend_spark.simulate import portfolios

pytestmark = pytest.mark.once


def learned(rows, *columns, roles=("receipt", "drawings")):
    """Return the habit, the rival and whether it is decided, for each column."""
    blocks = pd.DataFrame(
        {"account": rows["account_id"], "start": rows["month"], "balance_0": rows["balance"]}
    )
    blocks["written_off"] = rows.groupby("account_id")["write_off"].transform("max") > 0
    blocks["closure"] = rows.get("closure", np.nan)
    blocks = blocks.assign(**{f"amount_{at}": np.asarray(each, float) for at, each in enumerate(columns)})
    cash = {role: (at,) for role, at in zip(roles, range(len(columns)), strict=False)}
    write_off = cash.pop("write_off", ())
    found = read_habits(blocks.sample(frac=1, random_state=0), range(len(columns)), cash, write_off)
    return list(found.drop(columns="position").itertuples(index=False, name=None))


def kept_as(rows, name, habit):
    values, loans = rows[name], rows["account_id"]
    if habit.kind == "repeated":
        values = values.where(values != 0).groupby(loans).ffill().fillna(0)
    if habit.kind == "to-date":
        length = 12 // len(habit.restarts) if habit.restarts else np.inf
        period = (rows["month"] + 13 - min(habit.restarts, default=1)) // length
        values = values.groupby([loans, period]).cumsum().round(2)
    return habit.sign * values.groupby(loans).shift(habit.lag).fillna(0)


HABITS = ["monthly", "repeated", "to-date", "to-date,restarts-4", "monthly,late", "monthly,early"]
HABITS += ["monthly,late-2", "repeated,late", "to-date,late,negative"]
HABITS += ["to-date,restarts-1-4-7-10", "to-date,restarts-3-9"]


@pytest.mark.parametrize("text", HABITS)
@pytest.mark.parametrize("book", ["personal", "foreign-currency", "farm-loans", "yearly-fee"])
def test_every_habit_is_found_again(book, text):
    rows, habit = portfolios.draw_block(3, 0, book, 0, 300), Habit(**parse_habit(text))
    names = ["receipt", "drawing"] if book == "yearly-fee" else ["receipt"]
    found = learned(rows, *(kept_as(rows, name, habit) for name in names))
    assert [each[0] for each in found] == [str(habit)] * len(names) == [text] * len(names)


def book_of(*loans):
    """Each loan is its balances and its amounts."""
    return pd.DataFrame(
        {"account_id": loan, "month": month, "balance": balance, "amount": amount, "write_off": 0}
        for loan, (balances, amounts) in enumerate(loans)
        for month, (balance, amount) in enumerate(zip(balances, amounts, strict=True))
    )


LOST = [9000.0, 8000, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("amounts", "verdict"),
    [
        ([0, 0, 8000, 0, 0, 0], ("monthly", None, True)),
        ([0, 0, 8000, 8000, 8000, 8000], ("repeated", None, True)),
        ([0, 0, 8000, 8000, 8000, None], ("repeated", None, True)),
        ([0, 0, 0, 50, 50, 50], ("monthly", None, True)),
        ([0, 0, 0, 312.18, 312.18, 312.18], ("monthly", "repeated", False)),
        ([0, 0, 0, 40.1, 73.2, 73.2], ("monthly", "repeated", False)),
        ([0, 0, 73.2, 73.2, 40.1, 40.1], ("repeated", None, True)),
        ([0, 0, 0, 40.1, 73.2, 99.9], ("monthly", "to-date", False)),
        ([0, 0, 0, 0, 0, 7], ("monthly", None, False)),
    ],
)
def test_one_loan_decides_only_what_it_shows(amounts, verdict):
    rows = book_of((LOST, amounts))
    assert learned(rows, rows["amount"], roles=()) == [verdict]


def test_two_payments_of_which_the_second_is_larger_are_no_running_total():
    rows = book_of(*[(LOST, [0, 0, 400 + loan, 600 + loan, 0, 0]) for loan in range(8)])
    assert learned(rows, rows["amount"], roles=()) == [("monthly", None, True)]


@pytest.mark.parametrize("text", ["to-date,restarts-1", "to-date", "repeated", "monthly"])
def test_write_offs_in_two_parts_are_read_though_no_amount_follows_them(text):
    balances = [9000.0, 6000, 6000, *[0] * 9]
    rows = book_of(*[(balances, [0, 3000 + loan, 0, 6000, *[0] * 8]) for loan in range(24)])
    rows["month"] += rows["account_id"] % 6 + rows["account_id"] // 6 * 12
    assert learned(rows, kept_as(rows, "amount", Habit(**parse_habit(text))), roles=())[0][0] == text


@pytest.mark.parametrize(
    ("balances", "amounts", "loans", "verdict"),
    [
        (LOST, [0, 0, 8000, 0, 0, 8000], 5, ("to-date", None, True)),
        (LOST, [0, 0, 8000, 0, 0, 8000], 1, ("monthly", "to-date", False)),
        (LOST, [0, 0, 8000, 8000, 7700, 7700], 5, ("to-date", None, True)),
        ([9000, *[8000] * 5], [0, 0, 8000, 8000, 8000, 8000], 1, ("repeated", None, True)),
        (LOST, [0, 0, 8000, -90, -70, 0], 5, ("monthly", None, True)),
        (LOST, [0, 0, 8000, 0, 2500, 0], 5, ("monthly", None, True)),
        ([9000, 6000, 3000, 0, 0, 0], [0, 3000, 3000, 3000, 0, 0], 5, ("monthly", None, True)),
        ([900, 0, 400, 950, 0, 0], [0, 900, 0, 0, 950, 0], 5, ("monthly", None, True)),
    ],
    ids=["shown again", "by one loan", "net", "frozen", "reversals", "costs", "equal parts", "a new debt"],
)
def test_a_loan_loses_no_more_than_it_owed(balances, amounts, loans, verdict):
    rows = book_of(*[(balances, amounts)] * loans)
    assert learned(rows, rows["amount"], roles=["write_off"]) == [verdict]


def test_two_reversals_in_one_month_of_the_year_are_no_restart():
    rows = book_of(*[(range(9000, 6000, -100), range(100, 3100, 100))] * 8)
    rows.loc[(rows["account_id"] < 2) & (rows["month"] == 15), "amount"] -= 200
    assert learned(rows, rows["amount"])[0][0] == "to-date"


@pytest.mark.parametrize("book", ["personal", "resting-cards", "non-payers"])
@pytest.mark.parametrize("months", [3, 6, 12])
def test_a_fee_that_is_larger_at_the_end_of_each_period_is_not_taken_for_a_running_total(book, months):
    rows = portfolios.draw_block(3, 0, book, 0, 300)
    fees = 5 + 30 * (rows["month"] % months == months - 1)
    assert learned(rows, fees, roles=())[0][0] == "monthly"


def test_a_fee_that_every_account_pays_is_no_repeat():
    rows = book_of(*[(LOST, [7.49] * 6)] * 3)
    assert learned(rows, rows["amount"], roles=()) == [("monthly", None, True)]


def test_the_principal_of_a_level_instalment_rises_and_is_no_running_total():
    repaid = np.round(100 * 1.01 ** np.arange(30), 2)
    rows = book_of((repaid.sum() - repaid.cumsum(), repaid))
    assert learned(rows, rows["amount"], roles=())[0][:2] == ("monthly", None)


def test_monthly_interest_with_the_principal_in_each_december_is_no_running_total():
    month = np.arange(60)
    balances = 90_000 - 15_000 * ((month + 1) // 12)
    paid = np.append(0, balances[:-1] * 0.004 - np.diff(balances))
    rows = book_of(*[(balances, paid)] * 3)
    assert learned(rows, rows["amount"])[0][0] == "monthly"


def test_an_overpayment_that_is_shown_again_is_a_repeat_even_beside_cards_that_stop():
    card = [90_000, 80_000, 0, 0, 0, 0]
    rows = book_of(*[(card, [0, 10_000, 80_120, 120, 120, 120])] * 3, (card, [0, 10_000, 80_000, 0, 0, 0]))
    assert learned(rows, rows["amount"]) == [("repeated", None, True)]


@pytest.mark.parametrize("card", [([500, 0, 0, 0, 0], [0, 500, 776, 833, 610]), ([390] * 5, [390] * 5)])
def test_receipts_are_trusted_where_cards_are_paid_in_full_and_no_drawings_are_named(card):
    rows = book_of(card, ([900, 0, 0, 0, 0], [0, 900, 0, 0, 0]))
    assert learned(rows, rows["amount"])[0][0] == "monthly,trusted"


def test_a_monthly_fee_that_is_paid_each_month_is_no_repeat():
    rows = book_of(([2000, 100, *[45] * 6], [0, 1945, 100, *[45] * 5]))
    assert learned(rows, rows["amount"])[0][0].startswith("monthly")


@pytest.mark.parametrize(
    ("cleared_by", "closure", "others"),
    [(0, np.nan, 1), (500, 1, 1), (500, np.nan, 150)],
    ids=["after an unpaid debt", "after the closure", "on one account of many"],
)
def test_stray_cash_on_zero_balances_does_not_make_receipts_trusted(cleared_by, closure, others):
    repaid = ([900, 0, 0, 0, 0], [0, 900, 0, 0, 0])
    rows = book_of(([500, 0, 0, 0, 0], [0, cleared_by, 76, 83, 61]), *[repaid] * others)
    assert learned(rows.assign(closure=closure), rows["amount"])[0][0] == "monthly"


@pytest.mark.parametrize("text", ["cumulative", "monthly,repeated", "", "late,early"])
def test_a_kind_that_is_unknown_or_says_two_things_is_refused(text):
    with pytest.raises(SettingsError, match="Give one of monthly, to-date, repeated"):
        Config(columns={"amount": {"paid": text}})
