"""Spells, losses, outcomes and monthly counts: worked examples, and a loan-by-loan implementation."""

import os
import random
from collections import Counter
from itertools import accumulate
from statistics import fmean

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import literal, literal_losses
from tests.portfolios import assert_same_numbers, on_spark

STATUS = ["--status", "status", "--closed", "PAID,LOSS,SOLD", "--write-off", "write_off"]
ROLES = [*STATUS, "--receipt", "receipt", "--recovery", "recovery", "--rate", "rate"]
MONTHLY = ["--amount", "receipt=monthly,in-step", "--amount", "recovery=monthly"]


def history(account, balance, arrears, end="OPEN", **more):
    """`end` is the last row's status, or "write_off"."""
    rows = pd.DataFrame({"account": account, "month": range(1, len(balance) + 1), "balance": balance})
    last = rows["month"] == len(rows)
    status = last.map({True: end if end != "write_off" else "OPEN", False: "OPEN"})
    plain = {"write_off": last * int(end == "write_off"), "receipt": 0.0, "recovery": 0.0, "rate": 0.12}
    return rows.assign(arrears=arrears, status=status, **plain | more)


def studied(truend, folder, rows, *flags, status=0):
    rows.to_parquet(folder / "in.parquet")
    flags = ["--period-format", "counter", "--threshold", 50, "--arrears", "arrears", *ROLES, *flags]
    return truend(
        "impact", folder / "in.parquet", *flags, "--output", folder / "out", "--json", status=status
    ).json


@pytest.fixture(scope="module")
def examples(truend, tmp_path_factory):
    owing, lost = [1000] * 10, [1000, 1000, 1000, 0, 0]
    late = {"write_off": [0, 0, 0, 1, 0], "receipt": [0, 0, 0, 0, 600]}
    rows = [
        history("cured twice", owing, [0, 3, 0, 0, 0, 0, 4, 0, 0, 0]),
        history("relapse in probation", owing[:8], [0, 3, 0, 0, 3, 0, 0, 0]),
        history("open", owing[:4], [0, 2, 3, 4]),
        history("paid", [900, 900, 0, 0], [0, 3, 4, 0], "PAID"),
        history("never", owing[:3], [0, 1, 2], "write_off"),
        history("worked out", [90, 100, 0], [0, 3, 4], "write_off", receipt=[0, 0, 51.005]),
        history("one month", [200, 0], [0, 3], "write_off", receipt=[0, 50.5]),
        history("nothing owed", [900, -5, -5], [0, 3, 4], "write_off"),
        history("no rate", owing[:3], [0, 3, 4], "write_off", receipt=[0, 0, 5], rate=float("nan")),
        history("truncated", owing[:2], [5, 6], "write_off"),
        history("late cash", lost, [0, 3, 4, 5, 5], **late, rate=0.0),
        history("recovered", lost, [0, 3, 4, 5, 5], "write_off", recovery=[0, 0, 0, 0, 600]),
        history("residue", [900, 9, 9, 9, 9, 0], [0, 0, 1, 2, 3, 4], "write_off"),
        history("closed residue", [900, 9, 9, 9, 9, 0], [0, 0, 1, 2, 3, 4], "PAID"),
        history("sudden", [1300, 1000, 0], [0, 0, 1], "write_off", receipt=[300, 300, 400], rate=0.0),
        history("swept", [600, 300, 0.4], [0, 0, 0], "write_off", receipt=[300, 300, 299.6]),
        history("sold", [900, 900, 900, 0], [0, 3, 4, 5], "SOLD"),
        history(
            "forgiven", [1000, 1000, 600, 600, 600], [0, 3, 0, 0, 0], receipt=[0, 0, 300, 0, 0], rate=0.0
        ),
    ]
    folder = tmp_path_factory.mktemp("examples")
    manifest = studied(truend, folder, pd.concat(rows), *MONTHLY, "--probation", 2)
    return manifest, *(pd.read_parquet(folder / "out" / name) for name in ("spells", "spell_cash", "loans"))


@pytest.mark.once
@pytest.mark.parametrize(
    ("account", "before", "after"),
    [
        ("cured twice", [(0, 3, "cure"), (0, 3, "cure")], None),
        ("relapse in probation", [(0, 6, "cure")], None),
        ("open", [(0, 2, "censored")], None),
        ("paid", [(0, 3, "cure")], [(0, 2, "cure")]),
        ("never", [(0, 1, "write_off")], None),
        ("worked out", [(0, 2, "write_off")], None),
        ("truncated", [(1, 2, "write_off")], None),
        ("residue", [(0, 2, "write_off")], None),
        ("closed residue", [(0, 2, "cure")], []),
    ],
)
def test_spells_from_arrears(examples, account, before, after):
    spells = examples[1][examples[1]["account"] == account].sort_values("start")
    for name, expected in {"before": before, "after": before if after is None else after}.items():
        found = spells.loc[spells["panel"] == name, ["entry", "duration", "outcome"]]
        assert list(found.itertuples(index=False, name=None)) == expected


@pytest.mark.once
@pytest.mark.parametrize(
    ("account", "rates", "why_not"),
    [
        ("worked out", [0.5] * 3, None),
        ("one month", [0.75] * 3, None),
        ("late cash", [0.4] * 3, None),
        ("recovered", [1 - 0.6 / 1.01**4, 1 - 0.6 / 1.01**3, 1 - 0.6 / 1.01**4], None),
        ("nothing owed", None, "no positive exposure"),
        ("no rate", None, "a receipt without a rate"),
        ("truncated", None, "a default that began before the data"),
        ("open", None, "an unfinished workout"),
        ("never", [1] * 3, None),
        ("residue", [1] * 3, None),
        ("sudden", [0.6] * 3, None),
        ("swept", None, "a repaid loan whose residue was written off"),
        ("sold", None, "a closure with no cash"),
        ("forgiven", [0.1] * 3, None),
        ("relapse in probation", [1 - 1.01**-6] * 3, None),
    ],
)
def test_loss_rates_before_after_and_at_own_dates(examples, account, rates, why_not):
    spells = examples[1][examples[1]["account"] == account].set_index("panel")
    found = [*spells["loss_rate"][["before", "after"]], spells["loss_rate_at_own_dates"]["after"]]
    assert found == pytest.approx(rates or [float("nan")] * 3, nan_ok=True)
    assert list(spells["no_loss_rate"]) == [why_not] * 2


@pytest.mark.once
def test_a_loss_can_be_redone_by_hand(examples):
    _, spells, cash, _ = examples
    (spell,) = spells.query("account == 'recovered' and panel == 'after'").itertuples()
    (row,) = cash.query("account == 'recovered' and panel == 'after'").itertuples()
    assert (spell.start, spell.end, spell.exposure, spell.receipts, spell.recoveries) == (2, 4, 1000, 0, 600)
    assert (row.role, row.period, row.amount, row.rate, row.t) == ("recovery", 5, 600, 0.12, 3)
    assert spell.recovered == row.discounted == pytest.approx(600 / 1.01**3)


@pytest.mark.once
def test_a_rate_that_could_be_either_stops_and_the_unit_settles_it(truend, tmp_path):
    rows = history(1, [1000, 1000, 1000, 0], [0, 3, 4, 5], "write_off", receipt=[0, 0, 0, 600], rate=0.9)
    rows = pd.concat([rows, history(2, [1000] * 30, 0, rate=0.0)])
    for unit, monthly in {"percent": 0.00075, "fraction": 0.075}.items():
        means = studied(truend, tmp_path, rows, "--rate-unit", unit, "--overwrite")["impact"][
            "loss_rate_mean"
        ]
        assert means["after"] == pytest.approx(1 - 0.6 / (1 + monthly) ** 3)
    assert "give --rate-unit percent" in studied(truend, tmp_path, rows, "--overwrite", status=3)["error"]


@pytest.mark.once
def test_probation_and_ages_count_months_in_a_quarterly_panel(truend, tmp_path):
    rows = history(1, [1000] * 10, [0, 3, *[0] * 8])
    summary = studied(truend, tmp_path, rows.assign(month=3 * rows["month"]))["impact"]
    assert list(pd.read_parquet(tmp_path / "out" / "spells")["duration"]) == [7, 7]
    assert summary["age_mean"]["after"] == 28


@pytest.mark.once
def test_a_default_on_removed_rows_is_counted_and_marked(examples):
    manifest, *_, loans = examples
    assert set(loans["account"][loans["default_removed"]]) == {"residue", "closed residue"}
    (finding,) = (each for each in manifest["findings"] if each["code"] == "defaults-removed")
    assert (finding["count"], manifest["counts"]["defaults_removed"]) == (1, 2)
    assert 'give --carry-last "arrears"' in finding["message"]


@pytest.mark.once
def test_carrying_the_last_state_keeps_such_a_default(truend, tmp_path):
    rows = history("residue", [900, 9, 9, 9, 9, 0], [0, 0, 1, 2, 3, 4], "PAID")
    manifest = studied(truend, tmp_path, rows, "--carry-last", "arrears")
    assert manifest["counts"]["defaults_removed"] == 0
    assert manifest["impact"]["spells"]["after"]["cure"] == 1


@pytest.mark.once
@pytest.mark.parametrize(
    ("kind", "receipt"),
    [
        ("to-date,in-step", [70, 70, 170, 170, 470, 470]),
        ("monthly,late,negative", [0, -70, 0, -100, 0, -300]),
    ],
)
def test_cash_counts_once_however_the_column_keeps_it(truend, tmp_path, kind, receipt):
    rows = history(1, [1000, 1000, 900, 0, 0, 0], [0, 3, 4, 5, 5, 5], "write_off", receipt=receipt)
    means = studied(truend, tmp_path, rows, "--amount", f"receipt={kind}")["impact"]["loss_rate_mean"]
    own, moved = (1 - (100 / 1.01**2 + 300 / 1.01**t) / 1000 for t in (4, 3))
    assert means == pytest.approx({"before": own, "after": moved, "at_own_dates": own})


@pytest.mark.once
def test_a_recovery_that_stands_before_the_default_is_reported_and_the_remedy_works(truend, tmp_path):
    found = []
    for recovery in (600.0, [None, None, None, 600.0]):
        rows = history(1, [1000, 1000, 1000, 0], [0, 3, 4, 5], "write_off", recovery=recovery, rate=0.0)
        study = studied(truend, tmp_path, rows, "--amount", "recovery=repeated", "--overwrite")["impact"]
        found.append((study["loss_rate_mean"]["before"], [note[:73] for note in study["notes"]]))
    assert found == [
        (1, ['Of the 600.00 in "recovery" on accounts that defaulted, 600.00 comes befo']),
        (0.4, []),
    ]


def random_loan(draw, account):
    """A life with arrears that come and go, then perhaps a tail, with its events and cash anywhere in it."""
    life = [round(draw.uniform(100, 9_000), 2) for _ in range(draw.randint(1, 14))]
    balances = life + [draw.choice([0, 0, 20]) for _ in range(draw.choice([0, 1, 2, 7]))]
    code, arrears, rows = draw.choice([None, "PAID", "PAID", "LOSS", "LOSS"]), draw.choice([0, 0, 0, 4]), []
    coded, flagged = (draw.randint(len(life) - 1, len(balances) - 1) for _ in range(2))
    flagged, later_code = draw.choice([flagged, None]), draw.choice([code] * 6 + ["SOLD", "LOSS"])
    last_payment = draw.choice([0, 0, life[-1] / 3, life[-1]])
    steps = [draw.randint(1, 9), *(draw.choice([1] * 20 + [3]) for _ in life[1:]), *[1] * len(balances)]
    for at, (month, balance) in enumerate(zip(accumulate(steps), balances, strict=False)):
        arrears = draw.choice([0, arrears + 1, arrears + 1, arrears + 1])
        status = (later_code if at > coded else code) if code and at >= coded else "OPEN"
        row = {"account": account, "month": month, "balance": float(balance), "status": status}
        row |= {"arrears": None if draw.random() < 0.1 else arrears}
        row |= {"write_off": int(at == flagged), "rate": draw.choice([0.0, 0.12, 0.2, None])}
        row |= {name: draw.choice([0, 0, round(draw.uniform(1, 400), 2)]) for name in ("receipt", "recovery")}
        row["receipt"] += last_payment * (at == len(life))
        rows.append(row)
    return rows


def expected_of(loans, by_code, probation):
    """Return the rows of loans/ and spells/, and the counts of rates.csv."""
    last_month, accounts, spells, counts = max(loan[-1]["month"] for loan in loans), [], [], Counter()
    for loan in loans:
        outcome, event = literal_losses.outcome_of(loan, by_code, last_month)
        dormant = literal.measure(loan, 50, None, {})
        is_terminated = loan[-1]["status"] != "OPEN" or any(row["write_off"] for row in loan)
        kept = loan[: dormant.age] if is_terminated else loan
        end, last = kept[-1]["month"], literal_losses.last_balance(loan, dormant.tzb_length, outcome)
        late = [
            row["month"] for row in loan if (row["arrears"] or 0) >= 3 and row["month"] >= end - probation
        ]
        accounts.append(
            {
                "account": loan[0]["account"],
                "first": loan[0]["month"],
                "observed_end": loan[-1]["month"],
                "true_end": end,
                "months": min(event or end, end) - loan[0]["month"] + 1,
                "treated": kept != loan,
                "outcome": outcome,
                "dormant_since": dormant.true_end if dormant.tzb_length and not is_terminated else None,
                "default_removed": bool(late) and late[0] > end,
                "event": event and min(event, end),
                "ending": last.ending,
                "unpaid": last.unpaid,
                "entry_age": 1,
                "peak": max(row["balance"] for row in loan),
                "receipt": loan[0]["receipt"],
            }
        )
        for name, rows in (("before", loan), ("after", kept)):
            month = event and min(event, rows[-1]["month"])
            counts.update(
                (name, row["month"], "at_risk") for row in rows if row["month"] <= (month or last_month)
            )
            if event:
                counts[name, month, "closures" if outcome == "closed" else "write_offs"] += 1
            for spell in literal_losses.spells(loan, rows, outcome, month, last, probation):
                counts[name, spell["start"], "defaults"] += not spell["left_truncated"]
                (receipt,) = (row["receipt"] for row in loan if row["month"] == spell["start"])
                spells.append({"panel": name, "account": loan[0]["account"], "receipt": receipt} | spell)
    return pd.DataFrame(accounts), pd.DataFrame(spells), +counts


def assert_means_of(spells, found):
    covered = spells.dropna()
    for suffix in ("", "_at_own_dates"):
        rates = covered[f"loss_rate{suffix}"]
        assert found[f"mean{suffix}"] == pytest.approx(fmean(rates))
        assert found[f"weighted_mean{suffix}"] == pytest.approx(
            np.average(rates, weights=covered["exposure"])
        )
    assert (found["spells"], found["exposure"]) == pytest.approx((len(covered), covered["exposure"].sum()))
    whole = pd.DataFrame([found, *found["left_out"].values()])[["spells", "exposure"]].sum()
    assert list(whole) == pytest.approx([len(spells), spells["exposure"].sum()])


@pytest.mark.parametrize(
    ("by_code", "probation"),
    [pytest.param(True, 2, marks=pytest.mark.engine), pytest.param(False, 0, marks=pytest.mark.once)],
)
@on_spark(int(os.environ.get("TRUEND_TEST_SEEDS", 1)))
@given(seed=st.integers(0, 2**32))
def test_it_agrees_with_a_loan_by_loan_implementation(truend, tmp_path_factory, by_code, probation, seed):
    draw, folder = random.Random(seed), tmp_path_factory.mktemp("book")
    loans = [random_loan(draw, account) for account in range(1_000)]
    rows = pd.DataFrame([row for loan in loans for row in loan]).sample(frac=1, random_state=0)
    flags = [
        *MONTHLY,
        "--probation",
        probation,
        "--covariates",
        "receipt",
        *["--loss-codes", "loss"] * by_code,
    ]
    summary = studied(truend, folder, rows, *flags)["impact"]
    accounts, spells, counts = expected_of(loans, by_code, probation)
    out, order = folder / "out", ["panel", "account", "start"]

    found = pd.read_parquet(out / "loans").sort_values("account", ignore_index=True)
    pd.testing.assert_frame_equal(found, accounts, check_dtype=False)
    assert accounts["default_removed"].any()

    found = pd.read_parquet(out / "spells").sort_values(order, ignore_index=True)
    spells = spells.sort_values(order, ignore_index=True)
    assert found[["panel", "outcome"]].equals(spells[["panel", "outcome"]])
    assert_same_numbers(found, spells.drop(columns=["panel", "outcome"]))
    assert found["loss_rate"].isna().equals(found["no_loss_rate"].notna())
    written_off = accounts[accounts["outcome"] == "written_off"]
    after = found.query("panel == 'after' and outcome == 'write_off'")
    assert after[["account", "end"]].values.tolist() == written_off[["account", "event"]].values.tolist()
    assert (found["outcome"] == "write_off").sum() == 2 * len(written_off)
    for name, groups in summary["losses"].items():
        for group, outcomes in {"written_off": ["write_off"], "resolved": ["write_off", "cure"]}.items():
            assert_means_of(
                spells[(spells["panel"] == name) & spells["outcome"].isin(outcomes)], groups[group]
            )
        assert summary["loss_rate_mean"][name] == groups["written_off"]["mean"]
        unfinished = found[(found["panel"] == name) & (found["outcome"] == "censored")]
        assert groups["unfinished"]["recovered"] == pytest.approx(unfinished["recovered"].sum())

    rates = pd.read_csv(out / "rates.csv").set_index(["panel", "period"]).stack()
    assert rates[rates > 0].to_dict() == counts
