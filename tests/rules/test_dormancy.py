import json
import os
import random
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import literal_dormancy
from tests.portfolios import RANDOM, Loans, awkward_portfolio, frame_of, shuffled
from truend_spark import Config, Policy, SettingsError, clean, measure
from truend_spark.cleaning.restoring import restore_input
from truend_spark.habits import Habit
from truend_spark.rules.blocks import BLOCK_MONTHS, slots
from truend_spark.rules.dormancy import estimation, kernel
from truend_spark.rules.dormancy.doubts import Doubt
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.dormancy.rule import estimate_limits
from truend_spark.rules.dormancy.wording import DOUBTS
from truend_spark.rules.policy import settings_under
from truend_spark.settings import Dormancy
from truend_spark.simulate import portfolios

LIMITS = {"immaterial": 0.05, "fee": 9.0, "accrual": 0.02, "residue": 250.0, "patience": 3, "comebacks": 2}
LIMITS["charges"] = (55.0,)
RECEIPTS, BOTH = {"receipt": {}}, {"receipt": {}, "drawings": {}}
STEPS = ["instalment"] * 4 + [
    "flat",
    "fee",
    "fee",
    "interest",
    "interest",
    "zero",
    "zero",
    "residue",
    "residue",
]
STEPS += [
    "draw",
    "overpay",
    "unknown",
    "most",
    "wobble",
    "deposit",
    "bill",
    "bounce",
    "charge",
    "creep",
    "pay_all",
]


def drawn_loan(draw, has_activity):
    balance, instalment = draw.choice([0.0, 40.0, 300.0, 1200.0, 1230.0, 50_000.0]), 300
    rows = [{"month": 0, "balance": balance, "write_off": False}]
    flows = draw.choice(
        [[None], [None, None, None, "paid", "paid", 5000.0, 6.0, "active", "drawn", "both", "entry"]]
    )
    for _ in range(draw.randint(0, 9)):
        step, months, flow = draw.choice(STEPS), draw.choice([1] * 8 + [3]), draw.choice(flows)
        for _ in range(draw.randint(1, 4)):
            before = balance
            balance = {
                "instalment": max(balance - instalment, 0),
                "fee": balance + 7,
                "interest": balance * 1.015,
                "zero": 0.0,
                "residue": 30.0,
                "draw": balance + 900,
                "overpay": -20.0,
                "most": balance / 25,
                "wobble": balance * 0.96,
                "deposit": balance - 400,
                "bill": balance + 100,
                "bounce": balance + 315,
                "charge": balance + 55,
                "creep": balance - 0.5,
                "pay_all": min(balance, 2.0),
            }.get(step, balance)
            receipt = {"paid": max(before - balance, 0), "both": 600, 5000: 5000, 6: 6}.get(flow, 0)
            drawings = {"drawn": max(balance - before, 0), "both": 600, "entry": 134}.get(flow, 0)
            row = {"month": rows[-1]["month"] + months, "balance": None if step == "unknown" else balance}
            rows.append(row | {"receipt": receipt, "drawings": drawings, "active": float(flow == "active")})
    draw.choice([rows[-1], draw.choice(rows)])[draw.choice(["write_off", "settlement", "nothing"])] = True
    return [
        {"active": 0.0} | row if has_activity else {k: row[k] for k in row.keys() - {"active"}}
        for row in rows
    ]


def drawn_book(seed):
    draw = random.Random(seed)
    return Loans(drawn_loan(draw, seed % 2) for _ in range(60))


books = st.integers(0, 2**32).map(drawn_book)
a_habit = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["monthly", "monthly", "repeated", "to-date"]),
        "lag": st.sampled_from([0, 0, 0, 1, -1]),
        "sign": st.sampled_from([1, 1, 1, -1]),
        "restarts": st.sampled_from([(), (4,), (1, 4, 7, 10)]),
        "is_trusted": st.booleans(),
    }
)
any_habits = st.fixed_dictionaries({}, optional={"receipt": a_habit, "drawings": a_habit})


def blocks_of(loans):
    blocks, names = {}, ["balance", "receipt", "drawings", *({"active", "age"} & loans[0][0].keys())]
    for account, loan in enumerate(loans):
        for row in loan:
            slot = row["month"] % BLOCK_MONTHS
            key = {
                "account": account,
                "start": row["month"] - slot,
                "written_off": any(r.get("write_off") for r in loan),
                "closure": literal_dormancy.closure_of(loan),
            }
            block = blocks.setdefault(tuple(key.values()), key | {"present": 0})
            block |= {"present": block["present"] | 1 << slot} | {slots(n)[slot]: row.get(n) for n in names}
    columns = [
        "account",
        "start",
        "written_off",
        "closure",
        "present",
        *(slot for name in names for slot in slots(name)),
    ]
    return pd.DataFrame(list(blocks.values()), columns=columns).sample(frac=1, random_state=0)


def ends(loans, habits=RECEIPTS, **limits):
    habits = {name: Habit(**fields) for name, fields in habits.items()}
    found = kernel.find_ends(blocks_of(loans), habits, Limits(**LIMITS | limits), 6, True)
    return found.sort_values("account")


def lengths(loans, habits=RECEIPTS, **limits):
    return list(ends(loans, habits, **limits)["tzb_length"])


def loan_of(balances, written_off=False, **flows):
    return [
        {"month": t, "balance": balance, "write_off": written_off and t == len(balances) - 1}
        | {name: flows[name].get(t, 0) for name in flows}
        for t, balance in enumerate(balances)
    ]


def simulated(kind, cash, size=300):
    rows = portfolios.draw_block(1, 0, kind, 0, size).rename(columns={"drawing": "drawings"})
    rows = rows if cash else rows.drop(columns=["receipt", "drawings"])
    return [loan.to_dict("records") for _, loan in rows.groupby("account_id")]


@pytest.mark.once
@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 30)))
@given(books, st.integers(1, 2), st.integers(1, 3), st.sampled_from([RECEIPTS, BOTH]) | any_habits)
def test_the_kernel_agrees_with_the_literal_rule(loans, min_length, comebacks, habits):
    limits = {"min_length": min_length, "comebacks": comebacks}
    expected = [literal_dormancy.tail_length(loan, LIMITS | limits, habits) for loan in loans]
    assert lengths(loans, habits, **limits) == expected


@pytest.mark.once
@pytest.mark.parametrize("cash", [False, True])
@pytest.mark.parametrize("kind", ["residues", "resting-cards", "gaps", "current-accounts", "leases"])
def test_it_agrees_on_simulated_books_too(kind, cash):
    book, habits = simulated(kind, cash, 60), BOTH if cash else {}
    expected = [literal_dormancy.tail_length(loan, LIMITS, habits) for loan in book]
    assert lengths(book, habits) == expected != [0] * 60


@pytest.mark.once
@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 30)))
@given(books, st.sampled_from([RECEIPTS, BOTH]))
def test_cleaning_twice_changes_nothing_the_unit_is_no_matter_and_no_active_row_goes(loans, habits):
    found, cleaned = lengths(loans, habits), []
    for loan, length in zip(loans, found, strict=True):
        end = len(loan) - length - 1
        sums = {name: sum(row.get(name, 0) for row in loan[end:]) for name in BOTH}
        flags = {name: any(row.get(name) for row in loan[end:]) for name in ("write_off", "settlement")}
        cleaned.append([*loan[:end], loan[end] | sums | flags])
        assert not any(row.get("active") for row in loan[end + 1 :])
    assert lengths(cleaned, habits) == [0] * len(loans)
    cents = [
        [row | {n: row.get(n) and 100 * row[n] for n in ("balance", *BOTH)} for row in loan] for loan in loans
    ]
    assert lengths(cents, habits, fee=900, residue=25_000, charges=(5500,)) == found


REPAID = [*range(12_000, 0, -300)]


@pytest.mark.parametrize(
    ("loan", "length", "why"),
    [
        (loan_of([*REPAID, 0, 0, 0]), 2, "repaid in {period}; then 2 months with no receipt, at zero"),
        (
            loan_of([*REPAID, 30, 37, 44, 0]),
            3,
            "repaid but for 30 in {period}; then 3 months with no receipt, growing by 7",
        ),
        (loan_of([*REPAID, 30, 0]), 1, "swept to zero"),
        (loan_of([*REPAID, -20, -20, 0]), 2, "overpaid by 20"),
        (loan_of([12_030, *(b + 30 for b in REPAID[1:]), 30, 0]), 0, "from 30 to zero, looks like a payment"),
        (loan_of([*REPAID, 303, 306, 309, 312, 0]), 0, "looks like a payment"),
        (loan_of([9000, 9090, 9181, 9273, 0, 0], True), 1, "written down to 0 in {period}"),
        (loan_of([9000, 9000, 40, 40, 40, 0], True, receipt={5: 5000}), 3, "standing still until swept"),
        (loan_of([9000, 40, 0], receipt={1: 8960, 2: 40}), 0, "money moved"),
        (loan_of([900, 0, 0, 700, 0, 0, 800, 0, 0]), 0, "come back from rests"),
        (loan_of([0, 0, 0, 0], age={t: t + 1 for t in range(4)}), 0, "too briefly"),
        (loan_of([0.01, 0.01, 0.01, 0]), 3, "first seen at 0.01"),
        (loan_of([3900, 3797, 2.44, 2.42, 2.41, 2.49, 2.54]), 4, "moving between 2.41 and 2.54"),
        (loan_of([-3000, -3364, -2.11, -2.11, -2.11]), 2, "last used at a balance of -2.11"),
        (loan_of([-700, -752, -7.27, -2.27, 2.73, 7.77, 0]), 4, "growing by 5 a month"),
        (loan_of([9000, 2441, 1.59, 71, 141, 212, 1.59, 0]), 5, "moving between 1.59 and 212"),
        (loan_of([21818, 0, -61, -61, -61, 0]), 4, "repaid in {period}"),
        (loan_of([900, 793, 7.14, 32.27, 32.85, 0], active={}), 3, "repaid but for 7.14"),
        (loan_of([900, 0, 0, 400]), 0, "shows life"),
        (loan_of([900, 0, 0, -400]), 0, "shows life"),
        (loan_of([900, 500, 120, 60, 30, 31, 32, 33, 0], True), 0, "from 33 to zero"),
        (
            loan_of([9000, 5000, 100, 100, 100, 0], True, receipt={1: 4000, 2: 4900, 5: 150}),
            3,
            "paid down to 100",
        ),
        (
            loan_of([9000, 8000, 0, 0, 0], receipt={1: 1000, 2: 8120, 3: 120, 4: 120}),
            2,
            "whose receipts show no life",
        ),
        (loan_of([22509, 0, 395, 395, 0, 0]), 4, "repaid in {period}"),
        (loan_of([22509, 0, 395, 395, 0, 0], receipt={1: 22509, 4: 395}), 4, "repaid in {period}"),
        (loan_of([22509, 0, 395, 0, 410, 0, 0]), 1, "repaid in {period}"),
        (loan_of([9000, 675, 343, 0, 358, 0, 0]), 1, "repaid in {period}"),
        (loan_of([0, 1000, 2000, 3000, 4000, 0]), 0, "from 4,000 to zero"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_telling_cases(loan, length, why):
    (found,) = ends([loan]).itertuples()
    assert (found.tzb_length, why in found.why) == (length, True), found.why


def test_a_drawing_is_life_only_if_the_balance_or_a_receipt_bears_it_out():
    unpaid = loan_of([900, 0, 0, 0], receipt={1: 900}, drawings={3: 134})
    paid = loan_of([900, 0, 0, 0], receipt={1: 900, 2: 600}, drawings={2: 600})
    shown = loan_of([900, 0, 8, 8], receipt={1: 900}, drawings={2: 8})
    found = ends([unpaid, paid, shown], BOTH, residue=5)
    assert list(found["tzb_length"]) == [2, 1, 0]
    assert found["why"].iloc[1].startswith("last used at a balance of 0")


def test_receipts_do_not_confirm_a_residue_of_several_instalments():
    loan = loan_of([40_000, *range(4624, 2131, -178), 0, 0], receipt=dict.fromkeys(range(1, 16), 284))
    assert lengths([loan], residue=5000) == [1]


def test_the_total_that_an_extract_starts_with_is_no_receipt():
    """Taken for one, the 90,000 would make the last debt of 800 look like a residue."""
    balances, paid = [2500, 3000, 800, 800, 800, 0], dict.fromkeys(range(2, 6), 2200)
    to_date = {t: 90_000 + paid.get(t, 0) for t in range(6)}
    assert lengths([loan_of(balances, receipt=to_date)], {"receipt": {"kind": "to-date"}}) == [0]


def evidence_of(loans, habits=()):
    habits = dict.fromkeys(habits, Habit())
    return estimation.read_evidence(blocks_of(loans), habits, Limits(**LIMITS, fee_share=0.05), True)


def test_a_bounced_payment_is_no_fee():
    loan = loan_of([*range(9000, 0, -340), 1, 175, 177, 179, 181, 0])
    assert evidence_of([loan])["fee"].dropna().empty


PAID_DOWN = "3000(r450) 2550(r450) 2100(r450) 1650(r450) 1200(r450) 750(r450)"
MARKED = {
    "a slow fall beside a large peak": "1450000 3045 3038 3030 3022 3015 0]",
    "a slow fall of a tiny debt": "900000 400 398 396 394 392 0]",
    "a slow fall, paid each quarter": "200000 900 905 910 895 900 905 890 895 900 885 0]",
    "two slow falls": "60000 1570 1558 1546 0]",
    "a debt that pays its interest, and is then repaid": "90000 1500(r88500) 1500(r8) 1500(r8) 0(r1508)]",
    "a residue that drifts": "60000 37.6] 36.5 36.2 34.7 33.7 34.1 0",
    "a redraw that is paid down": "980000 969000 0 80500 79292 0]",
    "a small redraw that is paid down": "980000 969000 0 0 5000 4900 4800 4700 0]",
    "a late redraw that is repaid at once": "980000 969000 0 0 0 0 0 0 80500 0]",
    "a last instalment that is paid late": f"{PAID_DOWN} 300(r450) 300 300 300 300 0(r325)]",
    "a last instalment that is written off": "9120 8670 8220 7770 1020 570 120 120 120 120 0W]",
    "a last instalment after a missed one": "9000 1920 1470 1020 1020 120 120 120 120 120 0]",
    "the cents that an instalment leaves": "9003 8553 1353 903 453 3] 3 3 3 0W",
    "a residue that is paid after a sleep": "4000(r400) 5(r4019)] 5 0(r5)",
    "a remainder that is paid at once": "4000(r400) 5(r4019) 0(r5)]",
    "a closing entry on the sweep": "4000(r400) 5(r4019)] 0(r800)",
    "a standard charge and its payment": "900(r90) 0(r900)] 0 55 0(r55) 0 0",
    "a standard charge that goes unpaid": "900 0] 0 55 56 57 113 115W",
    "a yearly fee of this loan's own": "900 3000 0] 0 195 0 0 0 0 0 0 0 0 0 0 0 195 0",
    "a small charge on a zero balance": "40000 90000 0] 0 0 0 0 0 300 0 0",
    "a purchase of that size": "40000(d40000) 90000(d50000) 0(r90000) 0 0 0 0 300(d300) 0(r300)] 0",
    "recoveries": "5000(r300) 5000 5000 0W] 0(r80) 0(r41)",
    "recoveries that stand as a credit": "5000 5000 -2750W] -2900 -4000",
    "a credit before a late write-off": "5000 5000 -2750] -2750 -2750W",
    "instalments after a partial write-off": "9000(r300) 9000 9000 400W 380(r25) 360(r25) 0(r365)]",
    "blanks on a closed loan": "5000 4000 _S] _ _",
    "blanks after a zero": "5000 0] _ _ 0 _",
    "a blank before the last payment": "5000 _ 0] 0S",
    "blanks on an open loan": "5000 4000 _ _ _]",
}


def marked_loan(text):
    """Return the rows of a loan as the docs write it, and how many follow the `]` that marks its true end."""
    rows = []
    for t, word in enumerate(text.split()):
        balance = re.match(r"-?[0-9.]+|_", word)[0]
        cash = {
            "receipt" if key == "r" else "drawings": float(n)
            for key, n in re.findall(r"([rd])([0-9]+)", word)
        }
        flags = {"write_off": "W" in word, "settlement": "S" in word}
        rows.append({"month": t, "balance": None if balance == "_" else float(balance)} | cash | flags)
    return rows, len(text.partition("]")[2].split())


@pytest.mark.parametrize("case", MARKED)
def test_a_loan_ends_where_its_customer_stopped(case):
    loan, length = marked_loan(MARKED[case])
    habits = BOTH if "(d" in MARKED[case] else RECEIPTS
    assert (lengths([loan], habits), literal_dormancy.tail_length(loan, LIMITS, habits)) == ([length], length)


@pytest.mark.parametrize(
    ("text", "doubt", "rows"),
    [
        ("9000 6000 3000 0] 0 0", Doubt.NONE, 0),
        ("9000 8000 30] 30 30 30 30", Doubt.NONE, 0),
        ("9100(r1) 1000(r450) 550(r450) 100(r450) 0(r100)]", Doubt.NONE, 0),
        ("900 5000 0] 0 0", Doubt.MAY_BE_A_REST, 2),
        ("900 500 300 200]", Doubt.MAY_END_ON_A_RESIDUE, 1),
        ("9030 6030 3030 30 0]", Doubt.MAY_END_ON_A_RESIDUE, 1),
        ("9000(r1) 30(r8970) 0(r30)]", Doubt.MAY_END_ON_A_RESIDUE, 1),
        ("9000 6000 4000 30] 31 0", Doubt.UNCONFIRMED_CUT, 2),
        ("9000 400] 400 400 400 400", Doubt.UNCONFIRMED_CUT, 4),
        ("900 9000 900 100 100 100 0W]", Doubt.KEEPS_IDLE_BALANCES, 3),
        ("900 0 0 700 0] 0", Doubt.HAS_COME_BACK, 1),
        ("900 0 0 800 0 0 700 0 0]", Doubt.HAS_COME_BACK, 1),
    ],
)
def test_each_doubt_names_the_rows_that_hang_on_it(text, doubt, rows):
    loan, length = marked_loan(text)
    (found,) = ends([loan]).itertuples()
    assert (found.tzb_length, found.doubt, found.rows_at_stake) == (length, doubt, rows)
    assert set(DOUBTS) == set(Doubt) - {Doubt.NONE}


def test_the_limits_come_from_the_books_own_tails_within_b_star_unless_they_are_set():
    def limits(rate, b_star, accounts=6, control="balance", **given):
        evidence = evidence_of([loan_of([50_000, *(200 * rate ** np.arange(8) - 100)])] * accounts)
        found = estimate_limits(evidence, Dormancy(**given), Policy(threshold=b_star, control=control))
        return found.fee, found.accrual, found.residue

    assert limits(1.03, 500) == (4.5, 0.045, 300)
    assert limits(1.04, 4) == (4, 0.05, 4)
    assert limits(1.03, 500, charges=[3]) == (0, 0.045, 300)
    assert limits(1.03, None) == (0, 0.045, 0)
    assert limits(1.03, 0.002, control="ratio") == (4.5, 0.045, 100)
    assert limits(1.03, 4, fee=70, accrual=0.1) == (70, 0.1, 4)
    assert limits(1.03, 500, accounts=4) == (0, 0.02, 0)


@pytest.mark.parametrize(
    ("rises", "drawn", "charges"),
    [
        ({2: 450, 14: 450}, False, (450,)),
        ({2: 95}, False, ()),
        ({15: 95}, False, (95,)),
        ({15: 450}, False, ()),
        ({2: 450, 14: 450}, True, ()),
        ({2: 2000, 14: 2000}, False, ()),
    ],
    ids=["yearly", "not again in a year", "small and shared", "large and shared", "drawn", "too large"],
)
def test_a_charge_is_known_by_its_small_size_and_its_repeating(rises, drawn, charges):
    loan = loan_of([3000, *(rises.get(t, 0) for t in range(1, 18))], drawings=rises)
    assert estimation.charges_from_rises(evidence_of([loan] * 5, ["drawings"] * drawn)) == charges


@pytest.mark.once
@pytest.mark.parametrize(("cash", "exact", "healthy"), [(False, 0.97, 0.02), (True, 0.99, 0.01)])
def test_it_finds_the_planted_ends_of_personal_loans(cash, exact, healthy):
    book = [
        loan for loan in simulated("personal", cash, 3000) if loan[-1]["write_off"] or loan[-1]["settlement"]
    ]
    planted = np.array([loan[-1]["month"] - loan[-1]["true_end"] for loan in book])
    excess = lengths(book, BOTH if cash else {}) - planted
    assert (excess[planted > 0] == 0).mean() >= exact
    assert excess.clip(min=0).sum() <= healthy * planted.sum()


@pytest.mark.engine
def test_on_spark_it_agrees_with_the_literal_rule_and_can_be_undone(spark):
    loans = awkward_portfolio(3)
    panel = frame_of(spark, shuffled(loans))
    config = Config(
        columns={
            "write_off": "write_off",
            "receipt": "receipt",
            "amount": {"receipt": "monthly,in-step,tested"},
        },
        method={"rule": "dormancy"},
        dormancy=LIMITS,
        cleaning=RANDOM | {"scope": "all"},
        spark={"bucket_rows": 200},
    )
    floats = [[row | {"receipt": float(row["receipt"] or 0)} for row in loan] for loan in loans]
    expected = {loan[0]["account"]: literal_dormancy.tail_length(loan, LIMITS) for loan in floats}
    assert dict(measure(panel, config).select("account", "tzb_length").collect()) == expected
    result = clean(panel, config)
    assert result.removed.count() == sum(expected.values()) > 0
    again = restore_input(result.cleaned, result.removed, result.accounts, "account", "month")
    assert sorted(map(str, again.collect())) == sorted(map(str, panel.collect()))


@pytest.mark.once
@settings(max_examples=int(os.environ.get("TRUEND_TEST_SEEDS", 3)))
@given(books)
def test_under_a_policy_no_account_with_a_tail_is_passed_over(spark, loans):
    loans = [
        [row | {"balance": row["balance"] and round(row["balance"], 2)} for row in loan] for loan in loans
    ]
    panel = pd.DataFrame(row | {"account": at} for at, loan in enumerate(loans) for row in loan)
    panel = panel.reindex(columns=["account", "month", "balance", "write_off", "settlement"])
    panel[["write_off", "settlement"]] = panel[["write_off", "settlement"]].eq(True)
    columns = {"write_off": "write_off", "settlement": "settlement"}
    config = Config(columns=columns, cleaning={"scope": "all"}, input={"balance_sign": "positive"})
    removed = clean(panel, config, Policy(threshold=None, rule="dormancy", dormancy=LIMITS)).removed
    expected = [
        literal_dormancy.tail_length(
            [{name: row.get(name) for name in panel} for row in loan],
            LIMITS,
            {},
            loan[-1]["month"] < panel["month"].max(),
        )
        for loan in loans
    ]
    assert list(removed["account"].value_counts().reindex(range(len(loans)), fill_value=0)) == expected


@pytest.mark.once
def test_a_fee_that_is_charged_each_quarter_is_estimated(spark):
    balances = [2000, 1500, 1000, 500, 10, 10, 10, 15, 15, 15, 20, 20]
    rows = [
        (loan, month, float(b * (1 + loan * (b > 20))))
        for loan in range(5)
        for month, b in enumerate(balances)
    ]
    panel = spark.createDataFrame(rows, "id int, month int, balance double")
    result = clean(panel, Config(cleaning={"scope": "all"}))
    assert (result.policy.dormancy.fee, result.removed.count()) == (1.5 * 5, 5 * 7)


def test_both_of_the_papers_loans_end_at_row_61(truend, data, tmp_path):
    flags = [data / "two_mortgages.csv", "--scope", "all", "--carry-last", "WOff_Ind"]
    truend("clean", *flags, "--output", tmp_path)
    assert dict(pd.read_parquet(tmp_path / "cleaned")["LoanID"].value_counts()) == {"A": 61, "B": 61}
    why = "repaid but for 156.47 in 2012-01; then 8 months with no repayment, growing by 7 a month"
    assert why in pd.read_parquet(tmp_path / "accounts").set_index("account")["why"]["B"]
    assert why in truend("explain", *flags, "--account-id", "B").out


def test_a_policy_holds_every_limit_and_is_written_in_todays_format(tmp_path):
    policy = Policy(threshold=None, rule="dormancy", dormancy=LIMITS, receipt_column="paid")
    for each in (policy, Policy(threshold=5, format_version=1)):
        each.save(tmp_path / "policy.json")
        assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 6
        assert Policy.load(tmp_path / "policy.json") == each
    config = settings_under(policy, Config())
    assert (config.method.rule, config.dormancy.fee, config.columns.receipt) == ("dormancy", 9, "paid")
    with pytest.raises(SettingsError, match=r"dormancy\.fee is 1\.0 here and 9\.0 in the policy"):
        settings_under(policy, Config(dormancy={"fee": 1}))
    with pytest.raises(SettingsError, match="needs all of its limits"):
        Policy.from_bytes(b'{"format_version": 2, "threshold": null, "rule": "dormancy"}', "a")


@pytest.mark.once
@pytest.mark.parametrize(
    ("book", "least"),
    [
        ("fx_loan", 1),
        ("fee_reversal", 1),
        ("overdraft", 1),
        ("refund", 1),
        ("lease", 1),
        ("bounced_debit", 0.98),
        ("payroll_topup", 0.99),
        ("left_truncated", 0.97),
        ("credit_card", 0.99),
        ("mortgage_clean", 1),
        ("idr_motorbike", 1),
        ("charge_card", 0.96),
    ],
)
def test_the_books_of_independent_simulators(truend, data, tmp_path, book, least):
    rows = pd.read_csv(data.parent / "books" / f"{book}.csv.gz")
    rows.drop(columns="false_row").to_parquet(tmp_path / "in.parquet")
    flags = "--write-off write_off --settlement settled --balance-sign positive --receipt receipt"
    flags += " --activity activity" * ("activity" in rows) + " --drawings drawn" * ("drawn" in rows)
    truend("clean", tmp_path / "in.parquet", *flags.split(), "--output", tmp_path / "out")
    loans = rows.groupby("loan_id")
    is_closed = loans[["write_off", "settled"]].max().any(axis=1)
    planted = loans["false_row"].sum().clip(upper=loans.size() - 1)[is_closed]
    removed = pd.read_parquet(tmp_path / "out" / "removed")["loan_id"].value_counts()
    excess = removed.sub(planted, fill_value=0)
    assert ((excess == 0).mean() >= least, excess.max()) == (True, 0)
    # A loan that is seen only asleep, on more than the usual residue, is kept with no doubt.
    wrong = excess.index[(excess != 0) & (planted < loans.size()[is_closed] - 1)]
    assert set(wrong) <= set(pd.read_csv(tmp_path / "out" / "review.csv")["account"])
