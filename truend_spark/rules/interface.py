"""What the rest of the package may ask of a rule. `rules.py` has the two that there are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Row

from truend_spark.engines.base import Announcer
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.threshold.calibration import Calibration


class Search(NamedTuple):
    """What a search for a policy has found."""

    checked: CheckedPanel
    spans: DataFrame
    calibration: Calibration
    """The paper's, under either rule."""
    policy: Policy
    decisions: DataFrame


class Review(NamedTuple):
    """A second look at a rule's decisions."""

    dormant: DataFrame
    """The dormancy rule's decisions, for one account in `one_in`."""
    one_in: int
    warnings: list[str]
    doubtful: DataFrame | None = None
    """The decisions that a person should look at, the most doubtful first, if the rule can tell."""


class Study(NamedTuple):
    tables: dict[str, Mapping[str | None, pd.DataFrame]]
    """By the name of their file, and then by segment. The whole portfolio's is under None."""
    summary: dict[str, Any]
    """For the manifest."""
    figure: Literal["thresholds", "limits"] | None
    """What its figure is drawn over."""
    warnings: tuple[str, ...] = ()


class Rule(ABC):
    name: ClassVar[str]
    """As --rule spells it. The report has a template of this name."""
    needs_search: ClassVar[bool]
    """Whether it has no policy until a curve has been computed, or the user gives one."""
    cuts_every_small_row: ClassVar[bool]
    """Whether a treated account must end on a single small row."""

    @abstractmethod
    def policy(self, checked: CheckedPanel, calibration: Calibration | None, step: Announcer) -> Policy:
        """Make the policy that this portfolio suggests."""

    @abstractmethod
    def decide(
        self,
        checked: CheckedPanel,
        policy: Policy,
        spans: DataFrame | None = None,
        only: Column | None = None,
    ) -> DataFrame:
        """Return a row per account, with `true_end`, `tzb_length`, `m1`, `m2`, `why` and the thresholds.

        After a search, which gives its `spans`, that has every account in scope. Otherwise accounts that are
        sure to keep their rows may be left out, unless `only` picks them from the ledger.
        """

    @abstractmethod
    def count_tzb(self, search: Search) -> int:
        """Count the TZB accounts under the policy of a search."""

    @abstractmethod
    def search_warnings(self, search: Search) -> list[str]: ...

    @abstractmethod
    def measures(self, search: Search) -> DataFrame:
        """Return the rows of `measures/`."""

    @abstractmethod
    def review(self, checked: CheckedPanel, policy: Policy, decisions: DataFrame) -> Review: ...

    @abstractmethod
    def stability(self, search: Search) -> Study: ...

    @abstractmethod
    def sensitivity(self, checked: CheckedPanel) -> Study: ...

    @abstractmethod
    def evidence(self, checked: CheckedPanel, decisions: Sequence[Row]) -> dict[str, Column]:
        """Return the columns to show beside the balance, for the rows of these accounts."""

    @abstractmethod
    def why_untreated(self, checked: CheckedPanel, rows: Sequence[Row]) -> str:
        """Say why an account with these rows, which have its `evidence`, is no TZB account."""

    @abstractmethod
    def headlines(self, policy: Mapping[str, Any]) -> list[tuple[str, str]]:
        """Describe a stored policy, as labels and values."""


def value_range(values: pd.Series) -> list[float | None]:
    return [None if pd.isna(value) else float(value) for value in (values.min(), values.max())]
