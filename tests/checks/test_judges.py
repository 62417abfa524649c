"""Checks are pure functions of their aggregates, so their limits are tested with no engine."""

from dataclasses import fields
from types import SimpleNamespace

import pandas as pd
import pytest

from truend_spark import Config
from truend_spark.checks import accounts, breaks, ends
from truend_spark.checks.runner import Problem, Question, Said
from truend_spark.panel.ledger import Totals


def judged(check, months=None, names=(), sections=(), **values):
    """Return what a check finds, on a book of 100 accounts in five months."""
    usual = {"accounts": [100] * 5, "entering": 0, "leaving": 0, "closed": 0, "zeros": 0, "blank_balance": 0}
    table = pd.DataFrame(usual | {"total_balance": 1e6} | (months or {}))
    totals = Totals(**{each.name: 0 for each in fields(Totals)} | {"accounts": 100, "rows": 500})
    run = SimpleNamespace(
        config=Config(**dict(sections)),
        totals=totals,
        months=table,
        filled_months=table[table["accounts"] > 0],
        names={"balance": "balance", **dict(names)},
        panel=SimpleNamespace(source=SimpleNamespace(absent={})),
        is_calendar=False,
        is_for_cleaning=True,
        one_in=1,
    )
    kinds = {Question: "looks closer", Problem: "problem", Said: "finding"}
    return [kinds[type(each)] for each in check.judge(run, **values)]


@pytest.mark.parametrize(
    ("check", "months", "found"),
    [
        (breaks.missing_months, {"accounts": [100, 100, 80, 100, 100]}, ["looks closer"]),
        (breaks.missing_months, {"accounts": [100, 100, 96, 100, 100]}, []),
        (breaks.missing_months, {"accounts": [100, 100, 50, 50, 50], "leaving": [0, 50, 0, 0, 0]}, []),
        (breaks.renumbering, {"leaving": [0, 40, 0, 0, 0], "entering": [0, 0, 40, 0, 0]}, ["looks closer"]),
        (
            breaks.renumbering,
            {"leaving": [0, 40, 0, 0, 0], "closed": [0, 40, 0, 0, 0], "entering": [0, 0, 40, 0, 0]},
            [],
        ),
        (
            breaks.zeroed_balances,
            {"zeros": [0, 0, 90, 0, 0], "total_balance": [9, 9, 1, 9, 9]},
            ["looks closer"],
        ),
        (breaks.zeroed_balances, {"zeros": [0, 0, 30, 30, 30]}, []),
        (breaks.blank_columns, {"blank_paid": [0, 0, 0, 100, 100]}, ["finding"]),
        (breaks.blank_columns, {"blank_paid": [100, 0, 0, 0, 0]}, []),
        (
            breaks.blank_columns,
            {"accounts": [9, 9, 1, 1, 1], "leaving": [0, 8, 0, 0, 0], "blank_paid": [0, 0, 1, 1, 1]},
            [],
        ),
        (breaks.blank_columns, {"blank_paid": [99, 100, 99, 100, 99]}, []),
    ],
)
def test_a_break_stands_out_from_ordinary_months(check, months, found):
    assert judged(check, months) == found


@pytest.mark.parametrize(
    ("check", "quiet", "change"),
    [
        (ends.doubtful_ends, {"among": 100, "count": 3}, {"count": 4}),
        (ends.doubtful_ends, {"among": 10, "count": 2}, {"count": 3}),
        (ends.doubtful_ends, {"among": 100, "count": 9, "slight": 6}, {"slight": 5}),
        (ends.live_rows_removed, {"removed": 100, "rows": 8, "count": 2}, {"rows": 9}),
        (ends.dead_rows_kept, {"removed": 70, "dead": 100, "rows": 30, "count": 3}, {"rows": 31}),
        (ends.rules_disagree, {"among": 100, "count": 9}, {"count": 10}),
    ],
)
def test_a_finding_begins_at_its_limit(check, quiet, change):
    given = {"names": {"receipt": "paid"}, "example": 7}
    assert (judged(check, **given, **quiet), judged(check, **given, **quiet | change)) == ([], ["finding"])


@pytest.mark.parametrize(("terminated", "ended", "found"), [(0, 10, ["problem"]), (0, 9, []), (1, 50, [])])
def test_histories_that_end_with_no_termination_are_a_problem(terminated, ended, found):
    months, sections = {"leaving": [0, ended, 0, 0, 0]}, {"columns": {"write_off": "lost"}}
    assert judged(accounts.terminations, months, sections=sections, terminated=terminated) == found
