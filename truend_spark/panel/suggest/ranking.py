"""Ranking the columns for the period and the balance, by their names and by a sample of accounts."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.errors import DataError, SettingsError
from truend_spark.panel.parse.period_formats import COUNTER, guess_format, month_of, without_time
from truend_spark.panel.parse.values import read_number
from truend_spark.runtime.expressions import collected, named, one_row
from truend_spark.settings import Columns
from truend_spark.sources.names import find_column, likely_columns, name_score, words

_FIRST_ROWS, _ACCOUNTS, _MOST_ROWS = 5_000, 100, 20_000
_UNIQUE = 0.8
_WORTH_OF_DATA = 6
"""A column whose values behave as they should outranks any that merely has the words."""


class Ranker:
    """It reads its sample only when asked, which is when a column has not been found."""

    def __init__(self, frame: DataFrame, columns: Columns) -> None:
        self._frame, self._columns = frame, columns

    def __call__(self, role: str) -> list[str]:
        if role == "account":
            return self._likely_ids
        fits = {"period": self._fit_as_period, "balance": self._fit_as_balance}.get(role)
        if fits is None or self._sample is None:
            return likely_columns(self._frame.columns, role)
        scores = {name: name_score(name, role) + _WORTH_OF_DATA * fits(name) for name in self._sample.columns}
        likely = [name for name in scores if name_score(name, role) > 0 or scores[name] > _WORTH_OF_DATA / 2]
        return sorted(likely, key=lambda name: -scores[name])

    @cached_property
    def _likely_ids(self) -> list[str]:
        """A column that differs on every row is none, unless all do, as in a single month."""
        names = likely_columns(self._atomic, "account")
        rows, *distinct = one_row(
            self._frame, F.count("*"), *(F.approx_count_distinct(named(n).cast("string")) for n in names)
        )
        return [name for name, count in zip(names, distinct, strict=True) if count < _UNIQUE * rows] or names

    @property
    def _atomic(self) -> list[str]:
        atomic = (field for field in self._frame.schema if isinstance(field.dataType, T.AtomicType))
        return [field.name for field in atomic if field.dataType != T.BinaryType()]

    def _choice(self, role: str) -> str | None:
        names = self._frame.columns
        try:
            return names[find_column(names, role, getattr(self._columns, role))]
        except SettingsError:
            return next(iter(self(role)), None)

    @cached_property
    def _sample(self) -> pd.DataFrame | None:
        """All rows of a few accounts, as text, with the account as the index."""
        names, account = self._atomic, self._choice("account")
        if account is None or account not in names:
            return None
        rows = self._frame.select([named(name).cast("string").alias(name) for name in names])
        first = sorted({each for (each,) in rows.select(named(account)).limit(_FIRST_ROWS).collect() if each})
        chosen = rows.where(named(account).isin(first[:: 1 + len(first) // _ACCOUNTS])).limit(_MOST_ROWS)
        return collected(chosen).set_index(account)

    def _months(self, name: str) -> pd.Series:
        """The column read as periods; all NaN if it is none."""
        assert self._sample is not None
        texts = self._sample[name].astype(object).map(without_time, "ignore")
        distinct = list(texts.dropna().unique()[:_ACCOUNTS])
        with suppress(DataError):
            if distinct and (found := guess_format(distinct, name)) != COUNTER:
                return texts.map(lambda text: month_of(text, found), "ignore").astype(float)
        return texts.map(lambda _: np.nan).astype(float)

    def _fit_as_period(self, name: str) -> float:
        """A period differs on each of an account's rows."""
        months = self._months(name)
        return float(months.groupby(level=0).nunique().sum() / max(len(months), 1))

    @cached_property
    def _order(self) -> NDArray[np.intp]:
        assert self._sample is not None
        period = self._choice("period")
        is_known = period is not None and period in self._sample
        months = self._months(str(period)) if is_known else pd.Series(0, self._sample.index)
        return np.argsort(months.to_numpy(), kind="stable")

    def _fit_as_balance(self, name: str) -> float:
        """A balance mostly falls, and often ends at zero."""
        assert self._sample is not None
        texts = self._sample[name].astype(object).iloc[self._order]
        readings = (texts.map(partial(read_number, mark=mark), "ignore").astype(float) for mark in ".,")
        amounts = max(readings, key=pd.Series.count)
        by_account = amounts.groupby(level=0)
        steps = by_account.diff().dropna()
        if steps.empty or set(steps) <= {0, -1}:  # It is no amount, or counts down the months.
            return 0.0
        ends_at_zero = (by_account.last() == 0) & (by_account.first() > 0)
        owing = max((amounts > 0).sum() - by_account.ngroups, len(steps) / 2, (steps < 0).sum())
        return float(0.8 * (steps < 0).sum() / owing + 0.2 * ends_at_zero.any())


def transactions_hint(names: Sequence[str]) -> str:
    """Say so if a table without a balance has the columns of single transactions."""
    text = ", ".join(map(words, names))
    has_postings = re.search(r"\b(transaction|txn|trans?|posting|debit)\b", text)
    has_flows = has_postings and re.search("amount|amt|debit", text)
    if not has_flows or re.search(r"\b(bal|outstanding)", text):
        return ""
    return (
        "\nThis looks like a table of transactions. We need a row for each account and month with its "
        "balance: add up each account's transactions to each month's end, and keep the months in which it "
        "has none."
    )
