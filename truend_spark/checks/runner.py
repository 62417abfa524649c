"""How a check is written, and how checks are run.

A check registers its code, whether it stops a run, a table and the aggregates that it needs of that. Its
function judges their values, and the first paragraph of its docstring is its line in the docs:

    @check("several-closing-codes", "ends", count="count_if(treated AND is_recoded)")
    def several_closing_codes(run: Run, count: int) -> Found: ...

The tables are `accounts` (`panel/ledger.py`) and `ends` (`rules/decisions.py` and `cleaning/endings.py`). One
query gets the aggregates of all checks of a table. A check with a suspicion yields a `question`, which may
bring a table of its own.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple, Union

from pyspark.sql import DataFrame

from truend_spark import checks
from truend_spark.cleaning.run import Run
from truend_spark.findings import Kind, for_readers
from truend_spark.runtime.expressions import Aggregator

Found = Iterator[Union["Said", "Problem", "Question"]]
Judge = Callable[..., Found]
Table = str | Callable[[Run], DataFrame]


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
    when: Callable[[Run], object] | None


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
    when: Callable[[Run], object] | None = None,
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


def add_to_flag(flag: str, given: Sequence[str], more: Sequence[str]) -> tuple[str, ...]:
    """Return a flag that adds to a list. It repeats what was given, since it replaces a settings file's."""
    return (flag, ",".join([*given, *more])) if more else ()


def checks_of(table: str) -> list[_Check]:
    for module in iter_modules(checks.__path__):
        import_module(f"{checks.__name__}.{module.name}")
    return [each for _, each in sorted(_CHECKS.items()) if each.question.table == table]


def aggregates_of(table: str, run: Run | None = None) -> set[str]:
    """Return the aggregates that the checks need of a table. Without a `run`, those that they always need."""
    due = (each for each in checks_of(table) if not each.when or (run and each.when(run)))
    return {sql for each in due for sql in each.question.aggregates.values()}


def run_checks(run: Run, table: str) -> list[str]:
    """Run the checks of a table. Add their findings to the job's, and return the problems."""
    problems = []

    def ask(asked: Question, kind: Kind | None) -> None:
        for found in asked.judge(run, **_aggregator(run, asked.table).values(asked.aggregates)):
            if isinstance(found, Question):
                ask(found, kind)
            elif isinstance(found, Problem):
                problems.append(for_readers(found, run.config.output.mask_ids))
            else:
                assert kind
                run.job.findings.add([kind(found.count, found.message, **found.more)])

    for each in checks_of(table):
        if not each.when or each.when(run):
            ask(each.question, each.kind)
    return problems


def _aggregator(run: Run, table: Table) -> Aggregator:
    if isinstance(table, str):
        return run.ends if table == "ends" else run.ledger.aggregator
    return Aggregator(table(run))
