"""Single loans, row by row, with the cut marked: for `truend explain` and the report's examples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.checks.invalid import quarantine
from truend_spark.errors import DataError, SettingsError, counted
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.reviewing.overrides import OVERRIDDEN
from truend_spark.rules.by_name import rule_named
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import WHY, WHY_NOT
from truend_spark.rules.threshold.measures import variant

M2_WINDOW, TRUE_END, TZB = "M2 window", "true end", "TZB"
EXAMPLES = 6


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


def explain(
    checked: CheckedPanel, policy: Policy, account: str, corrected: Callable[[DataFrame], DataFrame]
) -> Loan:
    """`corrected` applies any overrides to the rule's decisions."""
    is_it = F.col("account").cast("string") == account
    if invalid := quarantine(checked.panel, checked.ledger).where(is_it).collect():
        raise DataError(
            f'Account "{account}" is invalid ({invalid[0].reason}), so it is never treated. '
            "`truend check` shows examples and the remedy."
        )
    decisions = rule_named(policy.rule).decide(checked, policy, only=is_it)
    (loans,) = with_rows(checked, corrected(decisions).where(is_it).collect())
    if not loans:
        raise SettingsError(f'There is no account "{account}". Ids are matched as text: 0123 is not 123.')
    return loans[0]


def examples(decisions: DataFrame) -> list[Row]:
    """Pick treated accounts by a hash of the id: the same on every run, and not for their looks."""
    treated = decisions.where((F.col("tzb_length") > 0) & F.col("in_scope"))
    treated = treated.where(~F.col(OVERRIDDEN)) if OVERRIDDEN in treated.columns else treated
    return treated.orderBy(F.xxhash64("account"), "account").limit(EXAMPLES).collect()


def with_rows(checked: CheckedPanel, *groups: Sequence[Row]) -> list[list[Loan]]:
    """Groups of decisions as loans, for one pass over the input."""
    decisions, config, panel = [each for group in groups for each in group], checked.config, checked.panel
    if not decisions:
        return [[] for _ in groups]
    shown = rule_named(config.method.rule).evidence(checked, decisions)
    shown |= {"active": F.col("active") > 0} if panel.roles.activity else {}
    theirs = checked.rows.where(F.col("account").isin([decision.account for decision in decisions]))
    rows = sorted(
        theirs.select("account", "month", "balance", *(c.alias(n) for n, c in shown.items())).collect()
    )
    return [
        [_loan(checked, d, [row for row in rows if row.account == d.account]) for d in group]
        for group in groups
    ]


def _loan(checked: CheckedPanel, decision: Row, rows: list[Row]) -> Loan:
    method, is_calendar = checked.config.method, checked.panel.is_calendar
    end, window = len(rows) - decision.tzb_length, variant(method, method.tau, method.min_length).window
    fields = decision.asDict()

    def membership(t: int) -> str:
        return TZB if t > end else TRUE_END if t == end else M2_WINDOW if t > end - window else ""

    return Loan(
        account=str(decision.account),
        segment=fields.get("segment"),
        threshold=decision.threshold,
        ratio_threshold=decision.ratio_threshold,
        true_end=month_label(decision.true_end, is_calendar),
        tzb_length=decision.tzb_length,
        m1=decision.m1,
        m2=decision.m2,
        treated=bool(decision.tzb_length and fields.get("in_scope")),
        verdict=f"An override sets its end, so it loses {counted(decision.tzb_length, 'row')}."
        if fields.get(OVERRIDDEN)
        else _verdict(checked, decision.tzb_length, fields.get("in_scope"), rows),
        why=fields.get("why"),
        rule=method.rule,
        rows=[
            {"period": month_label(row.month, is_calendar), "t": t}
            | dict(list(row.asDict().items())[2:])
            | {"membership": membership(t)}
            for t, row in enumerate(rows, 1)
        ],
    )


def _verdict(checked: CheckedPanel, tzb_length: int, is_in_scope: bool | None, rows: list[Row]) -> str:
    config = checked.config
    if not tzb_length:
        return f"Not treated: {rule_named(config.method.rule).why_untreated(checked, rows)}."
    if is_in_scope is None:
        return (
            "A TZB account, but no column tells whether it is terminated. Give --write-off, --settlement or "
            "--status, or another --scope."
        )
    if not is_in_scope:
        return f"Not treated: it is a TZB account, but {WHY_NOT[config.cleaning.scope]}."
    why = WHY[config.cleaning.scope]
    return f"Treated: it is a TZB account and {why}, so it loses {counted(tzb_length, 'row')}."
