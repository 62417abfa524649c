"""One run of the method. Its tables follow each other from top to bottom, and each is built once.

the book (by account, by month, the tails) -> the policy -> the decisions -> the endings -> the ends
"""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, TypeVar, cast

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.cleaning.counting import money_aggregates
from truend_spark.cleaning.endings import Endings, cleaning_counts, count_aggregates, read_endings, with_moves
from truend_spark.job import Job
from truend_spark.panel.canonical import Panel
from truend_spark.reviewing.overrides import Overrides, apply_overrides
from truend_spark.rules.approval import with_origin
from truend_spark.rules.book import REMOVING, Book
from truend_spark.rules.decisions import compared_one_in, decide, fit_policy
from truend_spark.rules.policy import Policy
from truend_spark.rules.threshold.calibration import Calibration, calibrate
from truend_spark.rules.threshold.measures import measure_spans, per_threshold
from truend_spark.runtime.expressions import Aggregator

Built = TypeVar("Built")
Expected = Callable[[str, "Run | None"], Collection[str]]


class Run(Book):
    """`expected` gives the aggregates that the checks will ask of a table, so that one query serves all."""

    def __init__(self, job: Job, panel: Panel, expected: Expected = lambda *_: ()) -> None:
        self.job, self._expected, self._built = job, expected, dict[object, Any]()
        decides = job.command in (*REMOVING, "check", "explain")
        self.ends_file = job.read_ends(job.config.cleaning.overrides) if decides else None
        self.overrides: Overrides | None = None
        """What the ends file did. It is known once there are decisions."""
        super().__init__(panel, job.command, job.given, expected("accounts", None))
        self.names = {role: self.panel.name(role) for role in self.panel.roles.parts}
        """The input's columns for each role, with commas."""

    @cached_property
    def spans(self) -> DataFrame:
        """M1, M2 and the true end of every account at every threshold."""
        tails, is_reused = self.tails, self.command != "optimise" or self.config.output.measures
        with self.engine.step("measuring every account at every threshold"):
            spans = measure_spans(tails, self.grid)
            return self.engine.keep(spans) if is_reused or self.config.method.rule == "dormancy" else spans

    @cached_property
    def calibration(self) -> Calibration:
        """The paper's search for b*."""
        spans = self.spans
        with self.engine.step("searching for b*"):
            return calibrate(self, spans)

    @cached_property
    def policy(self) -> Policy:
        """The policy that the user gave, or a new one with the warnings for its approver."""
        job = self.job
        if self.given:
            return self.given if job.policy else with_origin(self.given, self, job.location)
        calibration = self.calibration
        with self.engine.step("fitting the policy"):
            policy = with_origin(fit_policy(self, calibration.policy), self, job.location)
        job.findings.add(() if policy.dormancy else calibration.findings)
        warnings = tuple(each.message for each in job.findings.found if each.code != "unsafe-publishing")
        return policy.model_copy(update={"warnings": warnings})

    @cached_property
    def by_rule(self) -> DataFrame:
        """The rule's own decisions: a row for each valid account, as `rules/decisions.py` describes it."""
        policy, _ = self.policy, self.tails
        search = (None, None) if self.given else (self.calibration.policy, self.spans)
        with self.engine.step("finding each account's end"):
            return self.engine.keep(decide(self, policy, *search))

    @cached_property
    def decisions(self) -> DataFrame:
        """The same, corrected by any overrides."""
        if not self.ends_file:
            return self.by_rule
        # A Spark DataFrame that goes back to Python is worked out later, when scratch files are gone.
        is_lazy = self.job.session is not None
        corrected, self.overrides, found = apply_overrides(
            self, self.policy, self.by_rule, self.ends_file, is_lazy
        )
        self.job.findings.add(found)
        return corrected

    @cached_property
    def endings(self) -> Endings:
        """The rows from the true ends on, in all their columns."""
        decisions = self.decisions
        with self.engine.step("finding the rows to remove"):
            return read_endings(self, decisions)

    @cached_property
    def ends(self) -> Aggregator:
        """The decisions, with what moves to each true end."""
        table = self.engine.keep(with_moves(self, self.decisions, self.endings))
        money = (sql for at in self.panel.roles.summed for sql in money_aggregates(self, at).values())
        return Aggregator(table, [*self._expected("ends", self), *count_aggregates(self).values(), *money])

    @cached_property
    def counts(self) -> dict[str, Any]:
        """What the cleaning does, as the manifest counts it."""
        return cleaning_counts(self, self.ends)

    @property
    def measures(self) -> DataFrame:
        """The rows of `measures/`."""
        if self.config.studied_rule == "threshold":
            return per_threshold(self, self.spans, self.calibration.weights)
        true_end = self.panel.month_end("true_end")
        return self.by_rule.select(self.panel.account_id(), "m1", "m2", "tzb_length", true_end, "age", "why")

    @property
    def tzb_accounts(self) -> int:
        """The accounts that have a tail. Under a threshold, the search has counted them."""
        return (
            self.by_rule.where("tzb_length > 0").count()
            if self.policy.dormancy
            else self.calibration.tzb_accounts
        )

    def once(self, build: Callable[["Run"], Built]) -> Built:
        """Return something else that is made of this run, such as a study, and build it only once."""
        if build not in self._built:
            self._built[build] = build(self)
        return cast(Built, self._built[build])

    @property
    def treated(self) -> DataFrame:
        """The ends of the accounts that lose rows."""
        return self.ends.table.where("treated")

    @property
    def one_in(self) -> int:
        return compared_one_in(self)

    @property
    def is_calendar(self) -> bool:
        return self.panel.is_calendar

    @property
    def filled_months(self) -> pd.DataFrame:
        return self.months[self.months["accounts"] > 0]

    @property
    def is_for_cleaning(self) -> bool:
        """Whether the command removes rows, or says what a run would find."""
        return self.command in (*REMOVING, "check")

    @property
    def has_fixed_terms(self) -> bool:
        """Whether a stored policy has fixed the scope and the closing columns, so that no flag may differ."""
        return bool(self.given and self.given.terms)
