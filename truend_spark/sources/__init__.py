"""Opening the input. In: the name of files, a table or a database.
Out: a `Source`, which is a DataFrame with the input's own columns, and how it was read.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from truend_spark.errors import DataError
from truend_spark.runtime.storage import File


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    is_text: bool = False
    """Whether every column is text that a person may have padded."""
    is_slow: bool = False
    """Whether every pass would split the text into fields again."""
    guesses: dict[str, Any] = field(default_factory=dict)
    """What was worked out rather than set, by the key of the setting that would decide it."""
    warnings: tuple[str, ...] = ()
    zones: dict[str, str] = field(default_factory=dict)
    """The time zone of each column of timestamps that names one."""
    partition_columns: tuple[str, ...] = ()
    files: tuple[File, ...] = ()
    snapshot: dict[str, Any] | None = None
    """The version or the files that every pass reads, if those could be pinned."""
    is_unchanged: Callable[[], bool] = lambda: True
    find_damage: Callable[[], DataError | None] = lambda: None
    """Looks for the file to blame, once a read has failed."""
    places: tuple[str, ...] = ()
    """The real paths of the files and folders that hold it, which no output may overlap."""
