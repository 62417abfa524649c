"""What the commands return. The command line prints a result, and Python hands it to the caller."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from truend_spark.errors import SettingsError, TruEndError
from truend_spark.findings import Finding
from truend_spark.output.manifest import PANEL, RESULT, Manifest, entries, findings_in
from truend_spark.report.summaries import as_html, as_text
from truend_spark.reviewing.scoring import Estimate
from truend_spark.rules.policy import Policy
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.rules.threshold.curve import by_segment
from truend_spark.studies.loans import Loan

Frame = TypeVar("Frame")
"""A Spark, pandas or Polars DataFrame, or an Arrow table."""


@dataclass(frozen=True, repr=False)
class Result:
    manifest: Manifest
    """What --json prints."""
    stop: TruEndError | None = field(default=None, kw_only=True)
    """Why the command line would fail. `check` and `explain` give their result even so."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        return findings_in(self.manifest)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(each.message for each in self.findings)

    @property
    def counts(self) -> dict[str, Any]:
        return dict(self.manifest.get("counts", {}))

    @property
    def paths(self) -> dict[str, str]:
        """Of everything in the output folder, by its name there."""
        if not (folder := self.manifest.get("output")):
            return {}
        own = PANEL if self.manifest["command"] in ("restore", "simulate") else RESULT
        return {name: f"{folder}/{name}" for name in (*entries(self.manifest["files"]), own)}

    def __fspath__(self) -> str:
        if not self.paths:
            raise SettingsError("This result is in no folder. Make it again with output=DIR.")
        return str(self.manifest["output"])

    def __repr__(self) -> str:
        return as_text(self.manifest)

    def _repr_html_(self) -> str:
        return as_html(self.manifest)


@dataclass(frozen=True, repr=False)
class Profile(Result):
    problems: tuple[str, ...]
    """Why a run would stop."""
    tells_termination: bool

    @property
    def counts(self) -> dict[str, Any]:
        return {key: value for key, value in self.manifest.items() if isinstance(value, int)}


@dataclass(frozen=True, repr=False)
class Explanation(Loan, Result):
    __repr__ = Result.__repr__


@dataclass(frozen=True, repr=False)
class Optimisation(Result):
    policy: Policy
    _calibration: Calibration

    @property
    def curve(self) -> pd.DataFrame:
        """The columns of `curve.csv`: a row per threshold, and per segment if there are segments."""
        return by_segment(self._calibration.curves)

    def _repr_html_(self) -> str:
        from truend_spark.report.page import curve_picture

        return as_html(self.manifest, curve=curve_picture(self._calibration))


@dataclass(frozen=True, repr=False)
class Cleaning(Result, Generic[Frame]):
    policy: Policy
    cleaned: Frame
    removed: Frame
    accounts: Frame
    """A row per TZB account."""
    quarantined: Frame
    """A row per invalid account that was passed through, with the reason."""
    loans: Frame
    """A row per valid account, with its outcome."""
    moves: Frame
    """A row per amount that moved to a true end."""


@dataclass(frozen=True, repr=False)
class Studied(Result):
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    """By the name of their CSV file, such as `stability` or `ages`."""


@dataclass(frozen=True, repr=False)
class Impact(Studied, Generic[Frame]):
    loans: Frame
    spells: Frame | None = None
    """None if no column tells of defaults or write-offs."""
    spell_cash: Frame | None = None
    """None if there are no loss rates."""


@dataclass(frozen=True, repr=False)
class Review(Result):
    ends: pd.DataFrame
    """The rows of `ends.csv`, whose `true_end` is to be filled in."""


@dataclass(frozen=True, repr=False)
class Score(Result):
    exact: Estimate
    healthy_rows_removed: Estimate
    false_rows_left: Estimate
    wrong: pd.DataFrame


@dataclass(frozen=True, repr=False)
class Comparison(Result, Generic[Frame]):
    changes: Frame


@dataclass(frozen=True, repr=False)
class Restored(Result, Generic[Frame]):
    panel: Frame
