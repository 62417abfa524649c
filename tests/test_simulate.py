import pandas as pd
import pytest

from truend_spark.cli.main import BOOKS
from truend_spark.output.datasets import text_checksum
from truend_spark.simulate import portfolios, simulate
from truend_spark.simulate.classic import PORTFOLIOS, draw_block


@pytest.fixture(scope="module")
def mortgages():
    return pd.concat(draw_block(1, block, PORTFOLIOS["mortgages"], 0) for block in range(4))


def test_the_portfolio_depends_on_the_seed_and_not_on_the_partitioning(spark):
    one, same, other = (
        text_checksum(simulate(spark, 2100, seed, partitions=partitions).where("account_id % 50 = 0"))
        for seed, partitions in ((1, 1), (1, 2), (2, 1))
    )
    assert one == same != other


def test_the_mortgages_resemble_the_published_ones(mortgages):
    def tzb_length(balances):
        return max(balances.between(0, 300)[::-1].cummin().sum() - 1, 0)

    lengths = mortgages.groupby("account_id")["balance"].agg(tzb_length)
    assert len(mortgages) / len(lengths) == pytest.approx(77, abs=4)
    assert (lengths > 0).mean() == pytest.approx(0.23, abs=0.02)
    assert lengths[lengths > 0].mean() == pytest.approx(18, abs=2)
    assert lengths[lengths > 0].median() == pytest.approx(5, abs=1)


def test_the_task_is_not_too_easy(mortgages):
    is_false = (mortgages["month"] > mortgages["true_end"]).fillna(False)
    false, healthy = mortgages[is_false], mortgages[~is_false & (mortgages["month"] != mortgages["true_end"])]
    assert (false["balance"] == 0).sum() > 1000
    assert (false["balance"] > 300).sum() > 100
    assert healthy["balance"].between(0.01, 1000).sum() > 100


@pytest.mark.parametrize("kind", PORTFOLIOS)
def test_every_kind_of_event_occurs(kind):
    rows = draw_block(2, 0, PORTFOLIOS[kind], 0)
    accounts = rows.groupby("account_id")
    assert (accounts["age"].first() > 1).any()
    assert (accounts["in_default"].diff() == -1).any()
    assert rows["write_off"].any()
    assert rows["settlement"].any()
    assert not rows[rows["month"] < accounts["month"].transform("max")][["write_off", "settlement"]].any(
        axis=None
    )


def test_the_first_books_are_as_they_were_released():
    rows = draw_block(1, 0, PORTFOLIOS["mixed"], 0)
    assert (len(rows), round(rows["balance"].sum()), rows["write_off"].sum()) == (147845, 36301188326, 301)


@pytest.mark.parametrize("kind", portfolios.BOOKS)
def test_a_hard_book_keeps_its_accounts_and_shows_its_difficulty(kind):
    rows = portfolios.draw_block(1, 0, kind, 0, 400)
    loans, is_false = rows.groupby("account_id"), (rows["month"] > rows["true_end"]).fillna(False)
    is_living = ~is_false & (rows["month"] != rows["true_end"]).fillna(True)
    unpaid = (is_living & (rows["receipt"] == 0) & (rows["age"] > 1)).mean()
    step = loans["balance"].diff()[is_false & (rows["balance"] != 0)]
    shows = {
        "foreign-currency": 0.3 < (step < 0).mean() < 0.7,
        "current-accounts": (is_living & (rows["balance"] < 0)).mean() > 0.05,
        "reversed-fees": (step < -50).any(),
        "rebates": (is_false & (rows["balance"] < 0)).sum() > 20,
        "yearly-fee": step.between(30, 32).any(),
        "cut-short": is_false.groupby(rows["account_id"]).mean().max() > 0.9,
        "rupiah": (is_false & (rows["balance"] > 10_000)).sum() > 100,
        "farm-loans": unpaid > 0.5,
        "micro-loans": (is_living & rows["balance"].between(1, 100)).mean() > 0.05,
        "collected": (is_living & (rows["arrears"] > 6) & (rows["receipt"] > 0)).any()
        or (is_false & (rows["receipt"] > 0) & (rows["write_off"] == 0)).any(),
        "personal": (is_living & rows["balance"].between(1, 200)).sum() > 100,
        "resting-cards": (is_living & (rows["balance"] == 0)).mean() > 0.05,
        "non-payers": rows["arrears"][is_living].max() > 12,
        "residues": (rows["balance"] < 0).any()
        and (is_false & (rows["receipt"] > 0) & (rows["write_off"] == 0)).any(),
        "no-tails": not is_false.any(),
        "holidays": unpaid - (is_living & (rows["arrears"] > 0)).mean() > 0.03,
        "balloons": (is_living & (rows["receipt"] > 0) & (loans["balance"].diff() == 0)).mean() > 0.05,
        "leases": (is_false & (rows["balance"] > 100) & (loans["balance"].shift() == 0)).sum() > 10,
        "bounced-debits": (is_living & (rows["balance"] == 0) & (loans["balance"].shift(-1) > 0)).sum() > 10,
        "top-ups": (
            (rows["settlement"] == 1) & (rows["receipt"] == 0) & (loans["balance"].diff() < -5000)
        ).any(),
        "repeated-cash": (rows["receipt"][is_false] > 0).mean() > 0.9 and (rows["drawing"] == 134).any(),
        "running-totals": loans["receipt"].diff().min() == 0,
        "gaps": (loans["month"].diff() > 1).mean() > 0.03,
    }
    assert shows[kind]
    assert (loans.ngroups == 400, is_false.any()) == (kind != "cut-short", kind != "no-tails")
    assert kind in BOOKS
