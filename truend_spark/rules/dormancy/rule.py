"""The dormancy rule on Spark: the limits that a book's own tails suggest, and each account's end."""

from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.habits import MONTHLY, Habit
from truend_spark.rules.amounts.flows import IMMATERIAL
from truend_spark.rules.book import Book
from truend_spark.rules.dormancy import estimation, kernel, wording
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.policy import Policy, policy_for
from truend_spark.rules.tails import SAMPLE, WHOLE, Tails
from truend_spark.runtime.expressions import to_pandas
from truend_spark.settings import Dormancy

COUNTS: tuple[str, ...] = ("doubt", "rows_at_stake", "idle", "idle_paid", "idle_active", "last_rest")
COUNTS += tuple(f"back_{least}" for least in kernel.REST_LENGTHS)
"""The columns of `find_ends` that are zero for an account with no small balance."""
_END_FIELDS = "age double, m1 double, m2 double, why string, arrival string, course string, "
_END_FIELDS += ", ".join(f"{name} int" for name in ("tzb_length", "true_end", *COUNTS))


def fit_policy(book: Book, paper: Policy) -> Policy:
    """Make a policy from the book's sample, within the b* of a threshold policy."""
    settings, columns = book.config.dormancy, book.config.columns
    if None in settings.model_dump().values():
        settings = estimate_limits(read_evidence(book, SAMPLE), settings, paper)
    cash_columns = {"receipt_column": columns.receipt, "drawings_column": columns.drawings}
    return policy_for(paper, book.config, None, rule="dormancy", dormancy=settings, **cash_columns)


def read_evidence(book: Book, part: str, with_rises: bool = True) -> pd.DataFrame:
    """Collect `estimation.read_evidence`, for which a loan is dormant by its own peak alone."""
    floors: dict[str, Any] = {name: least for name, (_, least) in estimation.ESTIMATED.items()}
    floors["charges"] = ()
    plain = Limits(**book.config.dormancy.model_dump() | floors, fee_share=IMMATERIAL)
    work = partial(estimation.read_evidence, habits=habits_of(book), limits=plain, with_rises=with_rises)
    fields = ", ".join(f"{name} double" for name in estimation.EVIDENCE)
    found = book.tails.on_histories(work, book.tails.labels(fields, ["account"]), part)
    return to_pandas(found).sort_values("account", ignore_index=True)


def estimate_limits(evidence: pd.DataFrame, settings: Dormancy, paper: Policy) -> Dormancy:
    """Return the settings, with an estimate in each place that they leave open."""
    small = paper.threshold or 0.0
    if paper.control == "ratio":
        small *= evidence["peak"].median() if len(evidence) else 0.0
    charges = estimation.charges_from_rises(evidence) if settings.charges is None else settings.charges
    found: dict[str, Any] = {"charges": charges, **estimation.limits_from_residues(evidence, small, charges)}
    return Dormancy(**found | settings.model_dump(exclude_none=True))


def limits_of(policy: Policy) -> Limits:
    assert policy.dormancy
    return Limits(**policy.dormancy.model_dump(), min_length=policy.min_length)


def habits_of(book: Book) -> dict[str, Habit]:
    """Return how the rule reads the receipts and the drawings, as far as it reads them."""
    habits = {role: book.readings[parts[0]].for_rule for role, parts in book.panel.roles.cash.items()}
    if book.panel.roles.has_snapshots:
        # The rule sees the sum of a month's snapshots, which means nothing if they repeat or accumulate.
        return {role: habit for role, habit in habits.items() if habit.kind == MONTHLY}
    return habits


def find_ends(
    book: Book, policy: Policy, tails: Tails, part: str = WHOLE, *, explain_all: bool = False
) -> DataFrame:
    """Return a row per account that was read whole, with its end, its doubt, and its counts of idle rows."""
    work = partial(
        kernel.find_ends,
        habits=habits_of(book),
        limits=limits_of(policy),
        window=policy.tau,
        explain_all=explain_all,
    )
    ends = tails.on_histories(work, tails.labels(_END_FIELDS), part)
    return ends.withColumn("why", F.replace("why", F.lit(wording.PERIOD), book.panel.labels("true_end")))
