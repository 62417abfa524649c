"""How a reader of a file format is written, for a format that the engines do not read themselves.

A reader is one function in any module of `sources/files/`. It gets a file on this machine, and yields tables:

    @reader("feather", ".feather", first_bytes=(b"ARROW1",))
    def read_feather(path: Path, settings: Input) -> Iterator[Table]: ...

`stacking.py` then matches the tables' columns, adds partition values, and stacks them.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, NamedTuple

import pyarrow as pa

from truend_spark.errors import DataError
from truend_spark.settings import Input
from truend_spark.sources import files


class Table(NamedTuple):
    rows: pa.Table
    sheet: str = ""
    """Its name within a file that holds several."""
    guesses: Mapping[str, Any] = {}
    left_out: Mapping[str, int] = {}
    """As in `Source`."""


Read = Callable[[Path, Input], Iterator[Table]]


class Reader(NamedTuple):
    read: Read
    suffixes: tuple[str, ...]
    first_bytes: tuple[bytes, ...]
    """How a file starts, for one whose name does not tell its format."""
    megabytes: int | None
    """The limit on all files together. A reader with none is limited to one machine."""
    is_typed: bool
    """Whether a column has one type throughout. If not, people have typed in it, and may have padded ids."""


_READERS: dict[str, Reader] = {}


def reader(
    name: str,
    *suffixes: str,
    first_bytes: tuple[bytes, ...] = (),
    megabytes: int | None = 200,
    is_typed: bool = False,
) -> Callable[[Read], Read]:
    """Register a function for the format that --input-format calls `name`."""

    def register(read: Read) -> Read:
        _READERS[name] = Reader(read, suffixes, first_bytes, megabytes, is_typed)
        return read

    return register


@cache
def readers() -> dict[str, Reader]:
    for module in iter_modules(files.__path__):
        import_module(f"{files.__name__}.{module.name}")
    return _READERS


def library(name: str, path: Path) -> Any:
    """Import a reader's library when it is first needed, since most runs do without it."""
    if not find_spec(name):
        raise DataError(
            f'Reading "{path.name}" takes the package {name}, which needs Python 3.11 or later. Install '
            "truend-spark under such a Python, or export the file as Parquet or CSV."
        )
    return import_module(name)
