"""Portfolios for tests: awkward ones from hypothesis, and small ones written out."""

import random
from decimal import Decimal
from itertools import accumulate

import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

THRESHOLDS = [0.0, 10.0, 100.0, 300.0]
RATIOS = [0.0, 0.001, 0.01]
SCHEMA = (
    "account long, month int, balance double, principal double, "
    "write_off int, status string, receipt decimal(12, 2)"
)
EVENTS = {"write_off": "write_off", "status": "status", "closed": ["closed"], "receipt": "receipt"}
RANDOM = {"accept": "all"}
"""For `cleaning`. An awkward portfolio has breaks, and values that leave with the removed rows."""

_SMALL = [0.0, 0.0, 0.0, 0.01, 9.99, 10.0, 10.01, 55.5, 100.0, 299.0, 300.0]
_AWKWARD = [None, float("nan"), -0.01, -10.0, -250.0, 300.01]
_IDS = [0, -1, 2**53, 2**53 + 1, 2**53 + 2, 2**63 - 2, 2**63 - 1, -(2**63)]


def on_spark(examples):
    """An example costs seconds there, so there are few, each is large, and none is shrunk."""
    return settings(max_examples=examples, phases=[Phase.generate])


def awkward_loan(draw, account):
    """With gaps, odd balances and balances on the thresholds. `draw` is a source of randomness."""
    large = [round(draw.uniform(0, 10 ** draw.randint(2, 7)), 2) for _ in range(draw.choice([0, 1, 4, 12]))]
    tail = [draw.choice(_SMALL) for _ in range(draw.choice([0, 1, 2, 3, 9]))]
    balances = [draw.choice(_AWKWARD) if draw.random() < 0.1 else value for value in large + tail] or [0.0]
    steps = [draw.randint(-20, 20), *(draw.choice([1] * 12 + [2, 7, 256]) for _ in balances[1:])]
    return [
        {
            "account": account,
            "month": month,
            "balance": balance,
            "principal": draw.choice([10_000.0] * 8 + [100_000.0, 0.0, -5.0, None]),
            "write_off": draw.choice([0] * 12 + [1, None]),
            "status": draw.choice(["open", "open", "closed", None]),
            "receipt": draw.choice([None, Decimal("0.00"), Decimal("0.10"), Decimal("-1234.56")]),
        }
        for month, balance in zip(accumulate(steps), balances, strict=True)
    ]


class Loans(list):
    def __repr__(self):
        return f"<{len(self)} loans>"


def awkward_portfolio(seed, accounts=120):
    draw = random.Random(seed)
    return Loans(awkward_loan(draw, account) for account in [*_IDS, *range(1, accounts)][:accounts])


portfolios = st.integers(0, 2**32).map(awkward_portfolio)
methods = st.fixed_dictionaries(
    {
        "thresholds": st.just(THRESHOLDS),
        "tau": st.sampled_from([6, 1, 2, 20]),
        "min_length": st.sampled_from([1, 2, 3]),
        "convention": st.sampled_from(["paper", "r"]),
        "small_negatives": st.booleans(),
        "missing_as_zero": st.booleans(),
    }
)


def frame_of(spark, rows, schema=SCHEMA):
    names = [field.split()[0] for field in schema.replace(", 2)", ")").split(", ")]
    return spark.createDataFrame([tuple(row[name] for name in names) for row in rows], schema)


def on_any_day(year):
    """The counter `month` as a date from that year on: the month's first, middle or last day."""
    first = f"add_months(make_date({year}, 1, 1), month)"
    return F.expr(
        f"get(array({first}, date_add({first}, 14), last_day({first})), pmod(hash(account, month), 3))"
    )


def shuffled(loans, seed=0):
    rows = [row for loan in loans for row in loan]
    return random.Random(seed).sample(rows, len(rows))


def small_panel(accounts=40):
    """Ten months an account. Three in four end in a TZB period; even ids end in a write-off."""
    return pd.DataFrame(
        {
            "account": account,
            "period": period.date(),
            "balance": 1000.0 * account * (11 - t) if t < 10 - account % 4 else float(account % 7 * 20),
            "write_off": int(t == 10 and account % 2 == 0),
            "receipt": 1.5,
        }
        for account in range(1, accounts + 1)
        for t, period in enumerate(pd.period_range("2012-01", periods=10, freq="M").end_time, 1)
    )


def numbers(values):
    """With NaN for null, as `pytest.approx` needs."""
    return [float("nan") if value is None else value for value in values]


def assert_same_numbers(found, expected, rel=1e-9):
    """Every column of `expected`, with null equal to null."""
    for name in expected:
        wanted = pytest.approx(list(expected[name].astype(float)), rel=rel, abs=1e-12, nan_ok=True)
        assert list(found[name].astype(float)) == wanted, name


def book():
    """20 rows go at b = 200. The histories cross the turn of a year, and half of them end early."""
    rows = small_panel().drop(columns="receipt")
    month = pd.PeriodIndex(rows["period"], freq="M") + 6 + rows["account"].to_numpy() % 2
    return rows.assign(period=month.to_timestamp())


def coded(rows, codes):
    """The code stands on the true end of those that are written off."""
    t = rows.groupby("account").cumcount() + 1
    ends = (t == 10 - rows["account"] % 4) & (rows["account"] % 2 == 0)
    return rows.drop(columns="write_off").assign(
        code=(rows["account"] % 4).map({0: codes[0], 2: codes[1]}).where(ends)
    )
