"""From the moments to a policy: a curve, a w and a b* for the whole portfolio and for each segment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.errors import DataError
from truend_spark.findings import Finding, Kind
from truend_spark.rules.book import Book
from truend_spark.rules.policy import Choice, Policy, SegmentChoice, choices, policy_for
from truend_spark.rules.threshold.curve import calibrated_weight, curve_table
from truend_spark.rules.threshold.moments import moments_by_segment
from truend_spark.rules.threshold.selection import best_row, choose, curve_findings
from truend_spark.settings import Method

_SMALL_SEGMENT = Kind("small-segment", "TZB accounts of a segment, if too few for a threshold of its own.")


@dataclass(frozen=True)
class Calibration:
    policy: Policy
    curves: dict[str | None, pd.DataFrame]
    """By segment, with the whole portfolio's under None. So are the weights."""
    weights: dict[str | None, float | None]
    tzb_accounts: int
    """Under the policy."""
    moments: pd.DataFrame
    """The whole portfolio's, at every threshold that was measured."""
    findings: list[Finding]

    def summary(self) -> dict[str, Any]:
        """Return what the manifest records of the search, under either rule."""
        prevalence = self.tzb_accounts / int(self.moments["accounts"].iloc[0])
        choice = self.policy.model_dump(mode="json", include=set(Choice.model_fields))
        return choice | {"tzb_accounts": self.tzb_accounts, "prevalence": prevalence}


def calibrate(book: Book, spans: DataFrame) -> Calibration:
    method, grid, panel = book.config.method, book.grid, book.panel
    moments = moments_by_segment(book.engine, spans, grid, book.accounts)
    if set(moments.get(None, pd.DataFrame({"accounts": []}))["accounts"]) != {book.accounts}:
        raise DataError("The input changed while it was being read. Run again on a copy that stays as it is.")
    searched = {name: its[its["threshold"].isin(grid.searched_by(name))] for name, its in moments.items()}
    weights = {name: weight_for(table, method) for name, table in searched.items()}
    curves = {name: curve_table(table, weights[name]) for name, table in searched.items()}

    whole = choose(curves[None], weights[None])
    findings = list(curve_findings(curves[None], weights[None], method.min_tzb_accounts))
    segments = {}
    for name in sorted(filter(None, curves)):
        segments[name], found = _segment_choice(curves[name], weights[name], whole, method)
        findings += [replace(each, message=f'Segment "{name}": {each.message}') for each in found]
    column = panel.name("segment") if segments else None
    policy = policy_for(whole, book.config, book.prices, segments=segments, segment_column=column)
    applied = {name: choice for name, choice in choices(policy).items() if name or not segments}
    tzb_accounts = sum(
        int(moments[name]["tzb_accounts"].iloc[grid.candidate(choice.threshold, choice.ratio_threshold)])
        for name, choice in applied.items()
        if choice.threshold is not None
    )
    return Calibration(policy, curves, weights, tzb_accounts, moments[None], findings)


def weight_for(moments: pd.DataFrame, method: Method) -> float | None:
    return calibrated_weight(moments, method.convention) if method.weight is None else method.weight


def _segment_choice(
    curve: pd.DataFrame, weight: float | None, whole: Choice, method: Method
) -> tuple[SegmentChoice, Iterable[Finding]]:
    best, own = best_row(curve), choose(curve, weight)
    at_lowest = curve["tzb_accounts"].iloc[0] * (own.threshold is not None)
    rests_on = at_lowest if best is None else best["tzb_accounts"]
    if rests_on < method.min_tzb_accounts:
        warning = (
            f"too few TZB accounts for a threshold of its own (method.min_tzb_accounts is "
            f"{method.min_tzb_accounts}), so it takes the whole portfolio's."
        )
        inherited = SegmentChoice(**whole.model_dump(), inherited=True)
        return inherited, [_SMALL_SEGMENT(int(rests_on), warning)]
    return SegmentChoice(**own.model_dump()), curve_findings(curve, weight, method.min_tzb_accounts)
