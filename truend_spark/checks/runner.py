"""How a check is written, and how checks are run.

A check registers its code, whether it stops a run, a table and the aggregates that it needs of that. Its
function judges their values, and the first paragraph of its docstring is its line in the docs:

    @check("several-closing-codes", "tzb", count="count_if(in_scope AND is_recoded)")
    def several_closing_codes(facts: Facts, count: int) -> Found: ...

A command runs the checks of each table once it has that table, with all their aggregates in one query. The
tables are `accounts` (`panel/ledger.py`), `tzb` (`cleaning/treatment.py`), `loans` (`cleaning/loan_table.py`)
and `dormant` (`removal.py`). A check with a suspicion yields a `question`, which may bring its own table.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple, Union

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark import checks
from truend_spark.cleaning.treatment import Treatment
from truend_spark.config import Config
from truend_spark.findings import Finding, Kind
from truend_spark.panel.ledger import Totals
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.tails import one_in
from truend_spark.runtime.expressions import Aggregator

Found = Iterator[Union["Said", "Problem", "Question"]]
Judge = Callable[..., Found]
Table = str | Callable[["Facts"], DataFrame]


class Facts(NamedTuple):
    """What every check is told, beside the values that it asked for."""

    config: Config
    totals: Totals
    months: pd.DataFrame
    names: Mapping[str, str]
    """The input's columns for each role, with commas."""
    is_calendar: bool
    one_in: int
    """The table `dormant` has one account in so many."""
    command: str
    checked: CheckedPanel
    policy: Policy | None = None
    has_fixed_terms: bool = False
    """Whether a stored policy has fixed the scope and the closing columns, so that no flag may differ."""
    treatment: Treatment | None = None

    @classmethod
    def of(cls, checked: CheckedPanel, command: str, policy: Policy | None, is_approved: bool) -> "Facts":
        panel, totals = checked.panel, checked.ledger.totals
        names = {role: panel.name(role) for role in panel.roles.parts}
        sampled = 1 if checked.config.method.rule == "dormancy" else one_in(checked)
        common = checked.config, totals, checked.months, names, panel.is_calendar
        return cls(*common, sampled, command, checked, policy, bool(is_approved and policy and policy.terms))

    @property
    def filled_months(self) -> pd.DataFrame:
        return self.months[self.months["accounts"] > 0]

    @property
    def is_for_cleaning(self) -> bool:
        """Whether the command removes rows, or says what a run would find."""
        return self.command in ("run", "clean", "impact", "check")


class Said:
    """A finding, but for its code. `more` are further fields of `Finding`."""

    def __init__(self, count: int, message: str, **more: Any) -> None:
        self.count, self.message, self.more = count, message, more


class Problem(str):
    """A reason why the data cannot be used. It stops a run with exit status 3, and cannot be accepted."""


class Question(NamedTuple):
    judge: Judge
    table: Table
    aggregates: Mapping[str, str]

    def on(self, table: Table) -> "Question":
        return self._replace(table=table)

    def given(self, **values: Any) -> "Question":
        """Return this question with further values for its function."""
        return self._replace(judge=partial(self.judge, **values))


class _Check(NamedTuple):
    question: Question
    kind: Kind | None
    when: Callable[[Facts], object] | None


_CHECKS: dict[str, _Check] = {}


def question(table: Table = "accounts", /, **aggregates: str) -> Callable[[Judge], Question]:
    return lambda judge: Question(judge, table, aggregates)


def check(
    code: str | None,
    table: str = "accounts",
    /,
    *,
    stops: bool | str = False,
    supersedes: Collection[str] = (),
    when: Callable[[Facts], object] | None = None,
    **aggregates: Any,
) -> Callable[[Judge], Question]:
    """Register a check that runs `when` that holds. One that only finds problems has no code."""

    def register(judge: Judge) -> Question:
        meaning = " ".join((judge.__doc__ or "").split("\n\n")[0].split())
        asked = Question(judge, table, aggregates)
        kind = Kind(code, meaning, stops, supersedes) if code else None
        _CHECKS[code or judge.__name__] = _Check(asked, kind, when)
        return asked

    return register


def accounts_where(condition: str) -> dict[str, Any]:
    """Return the aggregates for the `count` of such accounts, and an `example`."""
    return {"count": f"count_if({condition})", "example": f"min(account) FILTER (WHERE {condition})"}


def adding(flag: str, given: Sequence[str], more: Sequence[str]) -> tuple[str, ...]:
    """Return a flag that adds to a list. It repeats what was given, since it replaces a settings file's."""
    return (flag, ",".join([*given, *more])) if more else ()


def registered(table: str) -> list[_Check]:
    for module in iter_modules(checks.__path__):
        import_module(f"{checks.__name__}.{module.name}")
    return [each for _, each in sorted(_CHECKS.items()) if each.question.table == table]


def asked_of(table: str, facts: Facts | None = None) -> set[str]:
    """Return the aggregates that the checks need of a table. Without `facts`, those that they always need."""
    due = (each for each in registered(table) if not each.when or (facts and each.when(facts)))
    return {sql for each in due for sql in each.question.aggregates.values()}


def run_checks(facts: Facts, **tables: Aggregator) -> tuple[list[Finding], list[str]]:
    """Run the checks of these tables."""
    known = {"accounts": facts.checked.ledger.aggregator, **tables}
    known |= {"tzb": facts.treatment.tzb} if facts.treatment else {}
    findings, problems = list[Finding](), list[str]()

    def ask(asked: Question, kind: Kind | None) -> None:
        table = known[asked.table] if isinstance(asked.table, str) else Aggregator(asked.table(facts))
        for found in asked.judge(facts, **table.values(asked.aggregates)):
            if isinstance(found, Question):
                ask(found, kind)
            elif isinstance(found, Problem):
                problems.append(found)
            else:
                assert kind
                findings.append(kind(found.count, found.message, **found.more))

    for each in (each for table in tables for each in registered(table)):
        if not each.when or each.when(facts):
            ask(each.question, each.kind)
    return findings, problems
