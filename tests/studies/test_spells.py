import pytest

from truend_spark.settings import Impact
from truend_spark.studies.spells import find_spells

SCHEMA = (
    "panel string, account string, month int, arrears double, write_off boolean, settlement boolean, "
    "balance double, receipt double, rate double"
)


def history(account, arrears, end=None, balances=None, receipt=0.0, rate=0.12):
    last = len(arrears) - 1
    return [
        (
            "before",
            account,
            t,
            float(late),
            (t, end) == (last, "write_off"),
            (t, end) == (last, "settlement"),
            float(balances[t]) if balances else 100.0,
            receipt if t == last else 0.0,
            rate,
        )
        for t, late in enumerate(arrears)
    ]


@pytest.fixture(scope="module")
def spells(spark):
    rows = [
        *history("cured twice", [0, 3, 0, 0, 0, 0, 4, 0, 0, 0]),
        *history("relapse in probation", [0, 3, 0, 0, 3, 0, 0, 0]),
        *history("open", [0, 2, 3, 4]),
        *history("settled", [0, 3, 4], "settlement"),
        *history("never", [0, 1, 2], "write_off"),
        *history("worked out", [0, 3, 4], "write_off", [90, 100, 0], receipt=51.005),
        *history("one month", [0, 3], "write_off", [200, 0], receipt=50.5),
        *history("nothing owed", [0, 3, 4], "write_off", [0, 0, 0]),
        *history("no rate", [0, 3, 4], "write_off", receipt=5.0, rate=None),
        *history("truncated", [5, 6], "write_off"),
    ]
    found = find_spells(spark.createDataFrame(rows[::-1], SCHEMA), Impact(probation=2))
    return found.orderBy("start").collect()


@pytest.mark.parametrize(
    ("account", "expected"),
    [
        ("cured twice", [(0, 3, "cure"), (0, 3, "cure")]),
        ("relapse in probation", [(0, 6, "cure")]),
        ("open", [(0, 2, "censored")]),
        ("settled", [(0, 2, "cure")]),
        ("never", []),
        ("worked out", [(0, 2, "write_off")]),
        ("truncated", [(1, 2, "write_off")]),
    ],
)
def test_spells_from_arrears(spells, account, expected):
    assert [(s.entry, s.duration, s.outcome) for s in spells if s.account == account] == expected


@pytest.mark.parametrize(
    ("account", "rate", "why_not"),
    [
        ("worked out", 0.5, None),
        ("one month", 0.75, None),
        ("nothing owed", None, "no positive exposure"),
        ("no rate", None, "a receipt without a rate"),
        ("truncated", None, None),
        ("settled", None, None),
    ],
)
def test_loss_rates(spells, account, rate, why_not):
    (spell,) = (s for s in spells if s.account == account)
    assert (spell.loss_rate, spell.no_loss_rate) == (pytest.approx(rate), why_not)
