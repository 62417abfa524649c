"""The evidence around a policy: stability, sensitivity, impact, single loans and changes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from truend_spark.findings import Finding, Kind

PARTIAL_STUDY = Kind("partial-study", "A study lacks a column, or leaves segments, accounts or cash out.")


class Study(NamedTuple):
    tables: dict[str, Mapping[str | None, pd.DataFrame]]
    """By the name of their file, and then by segment. The whole portfolio's is under None."""
    summary: dict[str, Any]
    """For the manifest."""
    findings: tuple[Finding, ...] = ()


def value_range(values: pd.Series) -> list[float | None]:
    return [None if pd.isna(value) else float(value) for value in (values.min(), values.max())]
