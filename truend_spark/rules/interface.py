"""What the rest of the package may ask of a rule. `by_name.py` has the two that there are."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from pyspark.sql import DataFrame

from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.tails import Tails
from truend_spark.rules.threshold.calibration import Calibration


class Search(NamedTuple):
    """What a search for a policy has found."""

    tails: Tails
    spans: DataFrame
    calibration: Calibration
    """The paper's, under either rule."""
    policy: Policy
    decisions: DataFrame


class Rule(ABC):
    @abstractmethod
    def tails(self, checked: CheckedPanel, policy: Policy | None) -> Tails:
        """Read the rows that it needs to apply a policy, or with None, to fit one first."""

    @abstractmethod
    def fit(self, tails: Tails, paper: Policy) -> Policy:
        """Make the policy that this book suggests, given the one that the paper's search found."""

    @abstractmethod
    def decide(self, tails: Tails, policy: Policy, spans: DataFrame | None = None) -> DataFrame:
        """Return a row per account, with `true_end`, `tzb_length`, `m1`, `m2`, `why` and the thresholds.

        After a search, which gives its `spans`, that has every account in scope. Otherwise accounts that are
        sure to keep their rows may be left out.
        """

    @abstractmethod
    def measures(self, search: Search) -> DataFrame:
        """Return the rows of `measures/`."""
