"""Each amount is counted once, however its column keeps it."""

import json
import os
import random
import re
import shlex
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import literal_amounts
from tests.pipeline.test_stops import remedy
from tests.rules.test_learning import kept_as
from truend_spark import (
    Config,
    DataError,
    GuardRailError,
    Policy,
    SettingsError,
    check,
    clean,
    explain,
    restore,
)
from truend_spark.habits import Habit, parse_habit

FLAGS = "--write-off write_off --settlement settled --receipt paid"
EVENTS, ALL = {"write_off": "write_off", "settlement": "settled"}, {"scope": "all"}


@pytest.fixture
def cleaning(truend, data, tmp_path):
    """Clean a file of the reference amounts. Return its rows, the manifest, and a reader of the result."""

    def run(name, flags):
        path = data.parent / "amounts" / f"{name}.csv"
        manifest = truend(
            "clean", path, *shlex.split(flags), "--output", tmp_path, "--overwrite", "--json"
        ).json
        return pd.read_csv(path), manifest, lambda dataset: pd.read_parquet(tmp_path / dataset)

    return run


def counts(manifest):
    return manifest["counts"]["treated_accounts"], manifest["counts"]["removed_rows"]


def said(manifest):
    return {each["code"]: each["message"] for each in manifest["findings"]}


def total(column):
    return pytest.approx(column.astype(float).sum(), abs=0.005)


@pytest.mark.once
def test_a_repeated_write_off_is_counted_once_unless_the_user_says_otherwise(cleaning):
    flags = "--write-off written_off --settlement settled --threshold 100"
    _, manifest, read = cleaning("write_off_repeated", flags)
    assert (counts(manifest), said(manifest)) == ((40, 100), {})
    assert round(read("cleaned")["written_off"].astype(float).sum()) == 986_730
    assert (
        manifest["input"]["guesses"]["columns.amount"]
        == manifest["policy"]["amounts"]
        == {"written_off": "repeated"}
    )
    assert read("moves").empty

    _, manifest, read = cleaning(
        "write_off_repeated", f"{flags} --carry-sum written_off --accept amount-kind"
    )
    assert round(read("cleaned")["written_off"].astype(float).sum()) == 3_333_416
    assert re.search(
        '2,346,686.50 too much, so give --amount "written_off=repeated"', said(manifest)["amount-kind"]
    )


@pytest.mark.parametrize(
    ("name", "more", "habit"),
    [
        ("last_payment_repeated", "", "repeated"),
        pytest.param("closing_entry", "--drawings drawn", "monthly", marks=pytest.mark.once),
        pytest.param("receipts_a_month_late", "", "monthly,late", marks=pytest.mark.once),
        pytest.param("paid_in_full", "--drawings drawn", "monthly", marks=pytest.mark.once),
        pytest.param("recoveries", "--recovery recovered", "monthly", marks=pytest.mark.once),
    ],
)
def test_the_reference_amounts_give_the_clean_books_ends(cleaning, name, more, habit):
    rows, manifest, read = cleaning(name, f"{FLAGS} {more}")
    cleaned = read("cleaned")
    assert (counts(manifest), said(manifest), manifest["policy"]["amounts"]["paid"]) == ((40, 100), {}, habit)
    if habit == "repeated":
        kept = rows.groupby("loan_id").cumcount() < rows["loan_id"].map(
            cleaned["loan_id"].astype(int).value_counts()
        )
        assert rows["paid"][kept].sum() == total(cleaned["paid"])
    else:
        assert all(rows[column].sum() == total(cleaned[column]) for column in rows.columns[5:])
    if name == "recoveries":
        moved, recovered = read("moves"), rows[rows["recovered"] > 0]
        expected = {
            (str(loan), "recovered", month, 50.0) for loan, month in recovered[["loan_id", "month"]].values
        }
        assert (set(map(tuple, moved.astype({"account": str, "period": str}).values)), len(moved)) == (
            expected,
            len(recovered),
        )


@pytest.mark.once
def test_activity_keeps_its_rows_and_the_warning_proposes_drawings(cleaning):
    _, manifest, read = cleaning("closing_entry", f"{FLAGS} --activity drawn")
    assert not read("removed")["drawn"].astype(float).any()
    assert "--drawings" in said(manifest)["cash-on-idle-rows"]


@pytest.mark.once
def test_rows_that_follow_a_write_off_and_stay_are_counted(cleaning):
    _, manifest, _ = cleaning(
        "frozen_after_write_off", "--write-off write_off --settlement settled --threshold 100"
    )
    assert [(each["code"], each["count"]) for each in manifest["findings"]] == [("rows-after-write-off", 21)]


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "settings"),
    [("closing_entry", {"drawings": "drawn"}), ("recoveries", {"recovery": "recovered"})],
)
def test_check_proposes_the_new_roles(truend, data, tmp_path, name, settings):
    truend("check", data.parent / "amounts" / f"{name}.csv", "--write-config", tmp_path / "draft.toml")
    draft = (tmp_path / "draft.toml").read_text()
    ((role, column),) = settings.items()
    assert re.findall(rf'(?m)^# (\w+) = .*"{column}"', draft) == [role]


def drawn_book(seed):
    """Loans that end in tails, with payments that are never the same twice, before and after the true end."""
    draw, rows = random.Random(seed), []
    for loan in range(40):
        start, balance, life = draw.randrange(24), draw.randrange(30_000, 90_000), draw.randint(3, 14)
        for t in range(life + draw.randint(1, 16)):
            paid = draw.randrange(500, 2000) * (draw.random() < 0.8) if t else 0
            paid = (
                balance if t == life else draw.randrange(1, 400) * (draw.random() < 0.3) if t > life else paid
            )
            balance = max(balance - paid, 0)
            paid += len(rows) / 100 % 1 * bool(paid)
            rows.append(
                {"account_id": loan, "month": start + t, "balance": float(balance), "paid": round(paid, 2)}
            )
    return pd.DataFrame(rows)


def true_totals(rows, name, habit):
    rows = rows.astype({name: float}).astype({name: object}).replace({name: {np.nan: None}})
    loans = rows.sort_values("month").groupby("account_id")
    lists = {loan: its.rename(columns={name: "receipt"}).to_dict("records") for loan, its in loans}
    habits = {"receipt": habit._asdict()}
    return {
        loan: sum(literal_amounts.flow(its, "receipt", habits, t) for t in range(len(its)))
        for loan, its in lists.items()
    }


KINDS = ["monthly", "monthly,late", "repeated", "to-date", "to-date,restarts-4", "repeated,negative"]
KINDS += ["to-date,restarts-1-4-7-10"]


@pytest.mark.engine
@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 2)))
@given(seed=st.integers(1, 2**32))
def test_the_true_total_is_the_same_before_and_after_cleaning(spark, tmp_path_factory, seed):
    rows, folder = drawn_book(seed), tmp_path_factory.mktemp("totals")
    habits = {f"kept {at}": Habit(**parse_habit(text)) for at, text in enumerate(KINDS)}
    tape = rows.drop(columns="paid").assign(
        **{name: kept_as(rows, "paid", each) for name, each in habits.items()}
    )
    config = Config(columns={"period": "month", "amount": dict.fromkeys(habits, "auto")}, cleaning=ALL)
    result = clean(tape, config, threshold=0, output=folder)
    moves, is_removed = pd.read_parquet(folder / "moves"), rows.groupby("account_id")["balance"].shift() == 0
    assert len(result.removed) == is_removed.sum() > 0
    for name, habit in habits.items():
        assert parse_habit(result.policy.amounts[name])["kind"] == habit.kind
        before = true_totals(tape, name, habit)
        assert true_totals(result.cleaned, name, habit) == pytest.approx(before)
        if not habit.lag:
            assert before == pytest.approx(dict(habit.sign * rows.groupby("account_id")["paid"].sum()))
            assert habit.sign * rows["paid"][is_removed].sum() == total(
                moves["amount"][moves["column"] == name]
            )
    again = restore(folder).panel.sort_values(["account_id", "month"], ignore_index=True)
    pd.testing.assert_frame_equal(again, tape, check_dtype=False)


@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 2)))
@given(seed=st.integers(1, 2**32), is_patch=st.booleans())
def test_a_true_end_keeps_its_own_amount_and_gains_what_moves_among_blanks_and_zeros(
    spark, tmp_path_factory, seed, is_patch
):
    rows, folder, draw = drawn_book(seed), tmp_path_factory.mktemp("blanks"), np.random.default_rng(seed)
    habits = {
        text: Habit(**parse_habit(text)) for text in ("monthly", "repeated", "to-date", "to-date,restarts-4")
    }
    names = {text: f"kept {at}" for at, text in enumerate(habits)}
    tape = rows.drop(columns="paid")
    for text, habit in habits.items():
        lot = draw.random(len(rows))
        tape[names[text]] = kept_as(rows, "paid", habit).mask(lot < 0.25).mask(lot > 0.85, 0)
    # Some totals are cleared, and then start again.
    tape[names["to-date"]] = tape[names["to-date"]].mask(tape[names["to-date"]].shift() == 0, 10.0)
    columns = {"period": "month", "amount": {name: text for text, name in names.items()}}
    tape.to_parquet(folder / "in.parquet")
    config = Config(columns=columns, cleaning=ALL, output={"patch": is_patch})
    clean(folder / "in.parquet", config, threshold=0, output=folder / "out")
    ends = pd.read_parquet(folder / "out" / ("updated" if is_patch else "cleaned")).sort_values("month")
    ends, moves = (
        ends.groupby("account_id").tail(1).set_index("account_id"),
        pd.read_parquet(folder / "out/moves"),
    )
    own = tape.merge(ends.reset_index()[["account_id", "month"]]).set_index("account_id")
    for text, name in names.items():
        moved = (
            moves[moves["column"] == name]
            .groupby("account")["amount"]
            .sum()
            .reindex(ends.index, fill_value=0)
        )
        kept = true_totals(tape[tape["month"] <= tape["account_id"].map(ends["month"])], name, habits[text])
        whole = true_totals(tape, name, habits[text])
        assert list(moved) == pytest.approx([whole[loan] - kept[loan] for loan in ends.index], abs=1e-6)
        # A running total that is not shown on the true end comes back there whole.
        shown = ends.index[(own[name].reindex(ends.index) > 0) | (habits[text].kind != "to-date")]
        expected = own[name][shown].fillna(0) + moved[shown]
        assert list(ends[name][shown].fillna(0)) == pytest.approx(list(expected))


def loan(balances, account=1, **columns):
    return pd.DataFrame({"id": account, "month": range(1, len(balances) + 1), "balance": balances, **columns})


LOST = [9000.0, 8000, 0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("repeated", ["0", "0", "8.000,10", "8.000,10", "0,25"], "8000,35"),
        pytest.param("repeated", [0, 7, 7, None, 9], 16, marks=pytest.mark.once),
        ("to-date", [Decimal(each) for each in ("1.10", "2.20", "3.30", "4.40", "0.00")], Decimal("4.40")),
        pytest.param("to-date", [1.0, 2.0, 2.0, 2.0, None], 2.0, marks=pytest.mark.once),
        pytest.param("to-date", [100, 800, 900, 0, 850], 1750, marks=pytest.mark.once),
        pytest.param("to-date", [100, 800, 900, 0, 910], 910, marks=pytest.mark.once),
    ],
    ids=[
        "text",
        "whole numbers with a blank",
        "decimals that are cleared",
        "nothing later",
        "new cash",
        "shown again",
    ],
)
def test_the_true_end_gets_each_amount_once_in_the_columns_own_type(spark, kind, values, expected):
    config = Config(columns={"amount": {"cash": kind}}, cleaning=ALL, input={"decimal": ","})
    assert clean(loan(LOST, cash=values), config, threshold=0).cleaned["cash"].iloc[-1] == expected


@pytest.mark.once
def test_where_the_rows_cannot_decide_a_run_stops_only_if_it_matters_and_its_remedies_work(spark):
    rows = loan(LOST, recovered=[0, 0, 312.18, 312.18, 312.18])
    columns = {"recovery": "recovered"}
    with pytest.raises(DataError, match=r"differ by 624\.36, in 1 account") as stop:
        clean(rows, Config(columns=columns, cleaning=ALL), threshold=0)
    assert [each.code for each in check(rows, Config(columns=columns)).findings] == ["amount-kind"]
    assert clean(rows, Config(columns=columns, cleaning={"scope": "ended"}), threshold=0).policy.amounts == {
        "recovered": "auto"
    }
    sums = {}
    for kind in re.findall(r'--amount "recovered=(\w+)"', str(stop.value)):
        result = clean(
            rows, Config(columns=columns | {"amount": {"recovered": kind}}, cleaning=ALL), threshold=0
        )
        sums[kind] = (round(result.cleaned["recovered"].sum(), 2), result.findings)
    assert sums == {"monthly": (936.54, ()), "repeated": (312.18, ())}


@pytest.mark.once
def test_a_policy_keeps_its_reading_and_says_when_the_book_no_longer_fits_it(spark):
    config = Config(columns={"receipt": "paid"}, cleaning=ALL)
    policy = clean(loan(LOST, paid=[0, 1000.0, 8000, 0, 0]), config).policy
    repeating = loan(LOST, paid=[0, 1000.0, 8000, 8000, 8000])
    with pytest.raises(GuardRailError, match="as the policy says"):
        clean(repeating.rename(columns=str.upper), Config(cleaning=ALL), policy)
    with pytest.raises(GuardRailError, match=r'new policy with --amount "paid=repeated". \[amount-kind'):
        clean(repeating, Config(cleaning=ALL), policy)
    with pytest.raises(SettingsError, match='differs from the policy, which reads "paid" as monthly'):
        clean(repeating, Config(columns={"amount": {"paid": "repeated"}}, cleaning=ALL), policy)


@pytest.mark.once
def test_a_total_that_restarts_in_other_months_than_was_said_gets_a_finding_whose_advice_works(spark):
    rows, said = drawn_book(1), "paid=to-date,restarts-1"
    tape = rows.assign(paid=kept_as(rows, "paid", Habit("to-date", restarts=(1, 4, 7, 10))))

    def findings(setting):
        config = Config(columns={"period": "month", "amount": dict([setting.split("=")])}, cleaning=ALL)
        return [each.message for each in clean(tape, config, threshold=0).findings if "paid" in each.message]

    (message,) = findings(said)
    assert "looks like a total that restarts in Jan/Apr/Jul/Oct" in message
    assert findings(re.search(r'--amount "(.+?)"', message)[1]) == []


@pytest.mark.once
def test_an_earlier_policy_that_knows_no_habits_multiplies_nothing(spark, request):
    stored = json.loads((request.config.rootpath / "tests/stored/3/result/policy.json").read_text())
    policy = Policy(**stored | {"receipt_column": "paid"})
    echoes = loan(LOST, paid=[0, 1000.0, 8000, 8000, 8000], lost=0.0)
    rows = pd.concat([echoes, loan(LOST, 2, paid=0.0, lost=[0, 0, 8000, 8000, 8000.0])])
    result = clean(rows, Config(columns={"write_off": "lost"}, cleaning=ALL), policy)
    assert (list(result.removed["id"]), list(result.cleaned[["paid", "lost"]].sum())) == (
        [1, 1, 2, 2],
        [9000, 8000],
    )
    assert [each.code for each in result.findings] == ["earlier-rule"]
    assert result.policy.to_bytes() == policy.to_bytes()


@pytest.mark.once
def test_the_advice_names_payments_spares_a_minimum_instalment_and_multiplies_nothing(truend, tmp_path):
    columns = {
        "liquidationProceeds": [0, 0, 0, 5100.5, 5100.5],
        "AMT_PAYMENT": [10.5, 1000.5, 8000.5, 120.5, 120.5],
        "AMT_INST_MIN": [0, 450.0, 0, 300, 0],
    }
    loan(LOST, **columns).to_csv(tmp_path / "in.csv", index=False)
    flags = ["clean", tmp_path / "in.csv", "--threshold", 0, "--scope", "all", "--json", "--output"]
    stop = truend(*flags, tmp_path / "a", "--fail-on", "all", status=4).json["error"]
    assert '--recovery "liquidationProceeds"' in stop
    assert remedy(stop).count("--amount") == 2
    assert "--carry-last AMT_INST_MIN" in stop
    assert not said(truend(*flags, tmp_path / "b", *remedy(stop)).json)
    assert list(pd.read_parquet(tmp_path / "b/cleaned").iloc[-1, 3:5].astype(float)) == [5100.5, 8121]


@pytest.mark.once
def test_a_column_that_a_flag_takes_out_of_the_settings_files_list_stops_the_run(truend, tmp_path):
    loan(LOST, fee=[0, 0, 0, 12.5, 0], cost=[0, 0, 0, 0, 7.5]).to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "s.toml").write_text('[columns]\ncarry_sum = ["fee"]\n[cleaning]\nscope = "all"')
    flags = [
        "clean",
        tmp_path / "in.csv",
        "--config",
        tmp_path / "s.toml",
        "--output",
        tmp_path / "out",
        "--json",
    ]
    assert remedy(truend(*flags, "--carry-sum", "cost", status=4).json["error"]) == [
        "--carry-sum",
        "cost,fee",
    ]
    assert truend(*flags, *remedy(truend(*flags, status=4).json["error"])).json["input"]["moved_columns"] == [
        "fee",
        "cost",
    ]


@pytest.mark.once
@pytest.mark.parametrize(("reversal", "removed", "outcome"), [(-8000.5, 0, "open"), (-500, 2, "written_off")])
def test_only_a_write_off_that_is_reversed_in_full_is_none(spark, reversal, removed, outcome):
    rows = loan(LOST, lost=[0, 0, 8000.5, 0, reversal])
    result = clean(rows, Config(columns={"write_off": "lost"}), threshold=0)
    assert (len(result.removed), result.loans["outcome"][0]) == (removed, outcome)


@pytest.mark.parametrize("latest", ["loaded", "day"])
def test_rows_that_a_later_one_replaces_are_reported_and_snapshots_are_counted_once(spark, latest):
    days = pd.to_datetime(
        ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-15", "2020-04-30", "2020-05-31"]
    )
    rows = loan(
        [9000.0, 8000, 0, 0, 0, 0], lost=[0, 0, 8000.5, 8000.5, 8000.5, 8000.5], paid=[0, 1000.0, 0, 40, 0, 0]
    )
    rows = rows.drop(columns="month").assign(day=days.date, loaded=range(6))
    columns = {"period": "day", "latest": latest, "write_off": "lost", "receipt": "paid"}
    result = clean(rows, Config(columns=columns), threshold=0)
    found = {each.code: each.count for each in result.findings}
    expected = ({"superseded-values": 1}, [8000.5, 0]) if latest == "loaded" else ({}, [8000.5, 40])
    assert (found, list(result.cleaned[["lost", "paid"]].iloc[-1])) == expected


@pytest.mark.once
def test_a_reason_gives_the_month_however_the_input_writes_it(spark):
    rows = loan(LOST, paid=[0, 1000.0, 8000, 0, 5000]).assign(
        month=[f"2020-0{month}-17 00:00:00" for month in range(1, 6)]
    )
    config = Config(columns={"receipt": "paid"}, cleaning=ALL)
    why = "repaid in 2020-03; then 2 months whose receipts show no life, at zero"
    assert (clean(rows, config).accounts["why"][0], explain(rows, config, account_id=1).why) == (why, why)


def test_the_threshold_rule_lists_the_ends_on_which_the_rules_differ(truend, tmp_path):
    loans = [loan([9000.0, 8000, 30, 30, 30]), loan([300.0, 200, 90, 45, 0], 2), loan(LOST, 3)]
    pd.concat(loans).to_csv(tmp_path / "in.csv", index=False)
    outcome = truend(
        "clean", tmp_path / "in.csv", "--threshold", 100, "--scope", "all", "--output", tmp_path / "a"
    )
    assert "on 33.3% (1 of 3 in scope), listed in review.csv" in outcome.out
    assert re.search(r"review\.csv lists them with both ends.*rules-disagree", outcome.err)
    listed = pd.read_csv(tmp_path / "a/review.csv")[["account", "true_end", "dormancy_end", "rows_at_stake"]]
    assert listed.to_numpy().tolist() == [[2, 3, 5, 2]]


@pytest.mark.once
def test_real_cards_keep_their_subscriptions_and_their_purchases_are_no_fees(spark, data):
    cards = pd.read_csv(data / "taiwan_cards.csv.gz")
    columns = {"balance": "BILL_AMT", "receipt": "PAY_AMT"}
    result = clean(cards, Config(columns=columns, cleaning=ALL))
    assert (result.policy.amounts, result.policy.dormancy.fee) == ({"PAY_AMT": "monthly,trusted"}, 0)
    assert result.removed.query("BILL_AMT == PAY_AMT == 390").empty
