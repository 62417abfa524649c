"""The kinds of book that `portfolios.py` draws."""

from typing import NamedTuple


class Book(NamedTuple):
    """Chances are per month, and shares are of the accounts."""

    principal: float = 4_000
    """The median loan, or credit limit."""
    rate: float = 0.16
    terms: tuple[int, ...] = (6, 12, 18, 24, 36, 48, 60)
    """None for cards."""
    prepay: float = 0.01
    """A part payment, after which the last instalment is an odd one."""
    settle: float = 0.008
    miss: float = 0.015
    stop: float = 0.003
    """The borrower never pays again, and the balance accrues until it is written off."""
    holiday: float = 0.0
    balloon: float = 0.0
    """The share that leaves some or all of the principal to the last month."""
    full_payers: float = 0.0
    rest: float = 0.0
    """A card goes unused, for five months on average."""
    late: float = 0.3
    """The share of terminated accounts that get a TZB tail."""
    untidy: float = 0.0
    """The share of residues that are overpaid; as many again are paid off months later."""
    gaps: float = 0.0
    """The chance that a row is missing."""
    unit: float = 1.0
    """The size of residues and fees, beside those of the usual book."""
    fees: tuple[float, ...] = (0, 0, 2.5, 5, 8)
    """Each account with a residue is charged one of these, every `fee_months`."""
    fee_months: int = 1
    exchange: float = 0.0
    """The loans are in a foreign currency, whose rate moves by this share in a usual month."""
    reversal: float = 0.0
    """The fees on a residue are taken back."""
    rebates: float = 0.0
    """The share of tails in which a rebate puts the account in credit, until it is refunded."""
    yearly_fee: float = 0.0
    """It is charged on each anniversary, also after the true end."""
    deposits: float = 0.0
    """The share of the limit by which an account is in credit when nothing is drawn on it."""
    cut_months: int = 0
    """The extract leaves out the first months, so some loans are seen only in their tails."""
    pays_every: int = 1
    """Months between instalments."""
    recoveries: float = 0.0
    """A collector brings in a little on a loan that has been written off."""
    bills: float = 0.0
    """The share of repaid loans on which a small bill lands, to be paid a few months later."""
    bounces: float = 0.0
    """The share of repaid loans whose final payment bounces, and is collected again with a fee."""
    top_ups: float = 0.0
    """The share of early settlements that are rolled into a new one, so that no receipt ends them."""
    closing_entry: float = 0.0
    """Closing an account late books a drawing of this size, which the balance never shows."""
    cash: str = "monthly"
    """How the tape keeps receipts and drawings: monthly, late, repeated or to-date."""


_SECURED = Book(250_000, 0.07, (36, 60, 84, 120))
BOOKS = {
    "personal": Book(),
    "resting-cards": Book(6_000, 0.22, (), settle=0.012, full_payers=0.6, rest=0.04),
    "non-payers": _SECURED._replace(stop=0.015),
    "residues": Book(15_000, untidy=0.25),
    "no-tails": Book(late=0.0),
    "holidays": Book(20_000, 0.1, (24, 36, 48, 60), holiday=0.02),
    "balloons": _SECURED._replace(balloon=0.8),
    "gaps": Book(9_000, gaps=0.06),
    "foreign-currency": Book(60_000, 0.08, exchange=0.025, fees=(0,)),
    "current-accounts": Book(
        3_000, 0.15, (), settle=0.015, stop=0.001, full_payers=1, deposits=0.3, untidy=0.5
    ),
    "reversed-fees": Book(30_000, 0.2, fees=(0, 60, 60), reversal=0.15),
    "rebates": Book(9_000, rebates=0.3),
    "yearly-fee": Book(3_000, 0.22, (), settle=0.015, full_payers=0.4, fees=(0,), yearly_fee=30),
    "cut-short": Book(12_000, cut_months=48),
    "rupiah": Book(60_000_000, 0.25, unit=2_000),
    "farm-loans": Book(80_000, 0.09, (36, 60, 84), pays_every=6),
    "micro-loans": Book(400, 0.6, (3, 4, 6, 9), miss=0.05, stop=0.01, unit=0.2),
    "collected": Book(7_000, stop=0.02, recoveries=0.1, fees=(0, 20), fee_months=3),
    "leases": Book(30_000, 0.06, (24, 36, 48), balloon=1, late=0.6, bills=0.6),
    "bounced-debits": Book(8_000, bounces=0.3, cash="late"),
    "top-ups": Book(40_000, 0.18, unit=20, top_ups=0.4),
    "repeated-cash": Book(5_000, 0.22, (), settle=0.015, full_payers=0.4, closing_entry=134, cash="repeated"),
    "running-totals": Book(10_000, cash="to-date"),
}
