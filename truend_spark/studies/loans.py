"""One loan, row by row, with the cut marked: what `truend explain` shows."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from truend_spark.checks.invalid import quarantine
from truend_spark.cleaning.run import Run
from truend_spark.errors import DataError, SettingsError, counted
from truend_spark.reviewing.overrides import apply_overrides
from truend_spark.rules.book import Book
from truend_spark.rules.controls import is_small
from truend_spark.rules.decisions import OVERRIDDEN, decide_one
from truend_spark.rules.scope import WHY, WHY_NOT
from truend_spark.rules.tails import window_of
from truend_spark.runtime.expressions import aliased

M2_WINDOW, TRUE_END, TZB = "M2 window", "true end", "TZB"


@dataclass(frozen=True)
class Loan:
    account: str
    segment: str | None
    threshold: float | None
    ratio_threshold: float | None
    true_end: str
    tzb_length: int
    m1: float | None
    m2: float | None
    treated: bool
    verdict: str
    why: str | None
    """Why it ends where it does."""
    rule: str
    rows: list[dict[str, Any]]
    """In period order: `period`, `t`, `balance` and `membership`, and what the rule looks at."""


def explain(run: Run, account: str) -> Loan:
    is_it, policy = F.col("account").cast("string") == account, run.policy
    if invalid := quarantine(run.ledger).where(is_it).collect():
        raise DataError(
            f'Account "{account}" is invalid ({invalid[0].reason}), so it is never treated. '
            "`truend check` shows examples and the remedy."
        )
    if not policy.dormancy and policy.threshold is None:
        raise SettingsError(
            "The policy has no threshold, so no account is treated. To try one, give --threshold."
        )
    with run.engine.step("measuring the account"):
        decisions = decide_one(run, policy, is_it)
        if run.ends_file:
            decisions = apply_overrides(run, policy, decisions, run.ends_file, is_lazy=False)[0]
        if not (found := decisions.where(is_it).collect()):
            raise SettingsError(f'There is no account "{account}". Ids are matched as text: 0123 is not 123.')
        rows = run.rows.where(F.col("account") == found[0].account)
        rows = rows.select("month", "balance", *aliased(_looked_at(run, found[0])))
        return _loan(run, found[0], sorted(rows.collect()))


def _looked_at(book: Book, decision: Row) -> dict[str, Column]:
    """Return the columns that the rule reads beside the balance."""
    method, panel, shown = book.config.method, book.panel, dict[str, Column]()
    if method.rule == "threshold":
        shown |= {"principal": F.col("principal")} if method.control != "balance" else {}
        shown |= {"restated_balance": F.col("value")} if book.prices else {}
        shown["small"] = is_small(method, F.lit(decision.threshold), F.lit(decision.ratio_threshold))
    else:
        shown |= {role: F.col(role) for role in panel.roles.cash}
    return shown | ({"active": F.col("active") > 0} if panel.roles.activity else {})


def _loan(book: Book, decision: Row, rows: list[Row]) -> Loan:
    method, label = book.config.method, book.panel.label
    end = len(rows) - decision.tzb_length
    window = window_of(method, method.tau) if method.rule == "threshold" else 0

    def membership(t: int) -> str:
        return TZB if t > end else TRUE_END if t == end else M2_WINDOW if t > end - window else ""

    return Loan(
        account=str(decision.account),
        segment=decision.segment,
        threshold=decision.threshold,
        ratio_threshold=decision.ratio_threshold,
        true_end=label(decision.true_end),
        tzb_length=decision.tzb_length,
        m1=decision.m1,
        m2=decision.m2,
        treated=bool(decision.tzb_length and decision.in_scope),
        verdict=f"An override sets its end, so it loses {counted(decision.tzb_length, 'row')}."
        if decision[OVERRIDDEN]
        else _verdict(book, decision.tzb_length, decision.in_scope, rows),
        why=decision.why,
        rule=method.rule,
        rows=[
            {"period": label(row.month), "t": t}
            | dict(list(row.asDict().items())[1:])
            | {"membership": membership(t)}
            for t, row in enumerate(rows, 1)
        ],
    )


def _verdict(book: Book, tzb_length: int, is_in_scope: bool | None, rows: list[Row]) -> str:
    config = book.config
    if not tzb_length:
        return f"Not treated: {_why_no_tail(book, rows)}."
    if is_in_scope is None:
        return (
            "A TZB account, but no column tells whether it is terminated. Give --write-off, --settlement or "
            "--status, or another --scope."
        )
    if not is_in_scope:
        return f"Not treated: it is a TZB account, but {WHY_NOT[config.cleaning.scope]}."
    why = WHY[config.cleaning.scope]
    return f"Treated: it is a TZB account and {why}, so it loses {counted(tzb_length, 'row')}."


def _why_no_tail(book: Book, rows: list[Row]) -> str:
    if book.config.method.rule == "dormancy":
        return "it does not end asleep, so it is not a TZB account"
    least = book.config.method.min_length
    run = [*(row.small for row in reversed(rows)), False].index(False)
    if not run:
        return "its last balance is not small, so it is not a TZB account"
    if run > 1 and book.panel.roles.activity and any(row.active for row in rows[-least:]):
        return "its last balances are small, but it was in use until the end"
    if run > least:
        return "it is small throughout, which convention r does not count as TZB"
    return f"it ends on {counted(run, 'small row')}, and a TZB account needs the true end and {least} more"
