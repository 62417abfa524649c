"""Opening files, a table or a database as a `Source`, which has the input's own columns."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from truend_spark.errors import DataError
from truend_spark.findings import Finding
from truend_spark.storage import File

CHANGED = "The input changed during the run, so nothing was published. Run again when it is at rest."

HOW_TO_JOIN = """We need one table, with a row for each account and month. Join any others to it first:
  SELECT * FROM balances LEFT JOIN (
    SELECT account, month, sum(amount) AS receipt FROM cash GROUP BY account, month
  ) AS paid USING (account, month)
docs/inputs.md shows the same for a workbook with a sheet for each measure."""


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    is_text: bool = False
    """Whether every column is text that a person may have padded."""
    is_slow: bool = False
    """Whether every pass would split the text into fields again."""
    guesses: dict[str, Any] = field(default_factory=dict)
    """What was worked out rather than set, by the key of the setting that would decide it."""
    findings: tuple[Finding, ...] = ()
    left_out: Counter[str] = field(default_factory=Counter)
    """The lines of the input that are no rows of the panel, by reason, such as "header" or "trailer"."""
    nanoseconds: tuple[str, ...] = ()
    """The columns whose timestamps were cut to microseconds."""
    zones: dict[str, str] = field(default_factory=dict)
    """The time zone of each column of timestamps that names one."""
    absent: dict[str, str] = field(default_factory=dict)
    """For each column that not every file has, the first file without it."""
    hint: str = ""
    """What to add to an error about its columns or rows, if it may be several tables and not one."""
    partition_columns: tuple[str, ...] = ()
    files: tuple[File, ...] = ()
    snapshot: dict[str, Any] | None = None
    """The version or the files that every pass reads, if those could be pinned."""
    is_unchanged: Callable[[], bool] = lambda: True
    find_damage: Callable[[], DataError | None] = lambda: None
    """Looks for the file to blame, once a read has failed."""
    places: tuple[str, ...] = ()
    """The real paths of the files and folders that hold it, which no output may overlap."""
