import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import literal
from tests.portfolios import RATIOS, THRESHOLDS
from truend_spark.rules.blocks import BLOCK_MONTHS, slots
from truend_spark.rules.threshold.kernel import Rules, Variant, measure_spans

balances = st.none() | st.sampled_from([*THRESHOLDS, -10.0, 10.01]) | st.integers(-500, 10**6).map(float)
rows = st.tuples(st.integers(1, 3), balances, st.sampled_from([10_000.0, 1e6, 0.0, None]))
histories = st.lists(st.lists(rows, min_size=1, max_size=12), min_size=1, max_size=6)


def tails_of(loans, seed=0):
    """Each row joins one of two blocks that cover its month, so blocks overlap and have holes."""
    draw, blocks = random.Random(seed), {}
    for account, loan in loans.items():
        for row in loan:
            slot = (row["month"] + draw.choice([0, 3])) % BLOCK_MONTHS
            key = {"account": account, "start": row["month"] - slot, "rows": len(loan)}
            block = blocks.setdefault(tuple(key.values()), key | {"present": 0})
            balance = np.nan if row["balance"] is None else row["balance"]
            ratio = balance / row["principal"] if row["principal"] and balance >= 0 else np.nan
            block["present"] |= 1 << slot
            block |= {slots("balance")[slot]: balance, slots("ratio")[slot]: ratio}
    columns = ["account", "start", "rows", "present", *slots("balance"), *slots("ratio")]
    return pd.DataFrame(draw.sample(list(blocks.values()), len(blocks)), columns=columns)


def loan_of(history):
    months = np.cumsum([step for step, _, _ in history]) - 5
    return [{"month": m, "balance": b, "principal": p} for m, (_, b, p) in zip(months, history, strict=True)]


@settings(max_examples=300)
@given(
    histories,
    st.lists(st.tuples(st.integers(1, 7), st.integers(1, 3)), min_size=1, max_size=2),
    st.sampled_from(["paper", "r"]),
    st.sampled_from([None, "either", "both"]),
    st.integers(0, 99),
)
def test_agrees_with_the_literal_method(histories, variants, convention, combine, seed):
    loans = {2**53 + at: loan_of(history) for at, history in enumerate(histories)}
    rules = Rules(
        tuple(THRESHOLDS),
        tuple(Variant(tau + (convention == "r"), min_length) for tau, min_length in variants),
        tuple(RATIOS) if combine else (),
        needs_both=combine == "both",
        all_small_is_tzb=convention == "paper",
    )
    spans = measure_spans(tails_of(loans, seed), rules)
    found = [
        ((span.account, span.variant, at), (span.tzb_length, span.true_end, span.age, span.m1, span.m2))
        for span in spans.itertuples()
        for at in range(span.first, span.last + 1)
    ]

    method = {"thresholds": THRESHOLDS, "ratio_thresholds": RATIOS, "convention": convention}
    method |= {"control": "balance,ratio", "combine": combine} if combine else {}
    expected = {
        (account, index, at): literal.measure(loan, *candidate, method | {"tau": tau, "min_length": length})
        for account, loan in loans.items()
        for index, (tau, length) in enumerate(variants)
        for at, candidate in enumerate(literal.candidates(method))
    }
    assert sorted(key for key, _ in found) == sorted(expected)
    for key, values in found:
        assert values == pytest.approx(tuple(np.array(expected[key], float)), rel=1e-12, nan_ok=True)


def test_a_huge_neighbour_does_not_round_away_an_accounts_cents():
    small = loan_of([(1, balance, None) for balance in (500.01, 0.01, 0.02, 0.03)])
    huge = loan_of([(1, 1e18, None)] * 4)
    rules = Rules((1.0,), (Variant(6, 1),))
    alone = measure_spans(tails_of({2: small}), rules).iloc[0]
    tails = tails_of({1: huge, 2: small, 3: huge}).sort_values("account")
    between = measure_spans(tails, rules).iloc[1]
    assert (between.m1, between.m2) == (alone.m1, alone.m2) == (0.025, 250.01)


def test_text_ids_that_pandas_would_merge_stay_apart():
    loan = loan_of([(1, 5.0, None)])
    spans = measure_spans(tails_of({"a\0b": loan, "a\0c": loan, "a": loan}), Rules((0.0,), (Variant(6, 1),)))
    assert sorted(spans["account"]) == ["a", "a\0b", "a\0c"]
