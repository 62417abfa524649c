"""Reading Excel, SAS, Stata, SPSS and R files. Spark cannot, so they pass through the driver."""

import datetime as dt
import shutil
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.settings import Input
from truend_spark.sources import HOW_TO_JOIN, Source, absent_columns, require_distinct
from truend_spark.sources.files.excel import read_sheets
from truend_spark.sources.files.r_data import read_r
from truend_spark.sources.files.sas_stata_spss import read_statistics
from truend_spark.sources.names import has_usual_name
from truend_spark.sources.text.layout import heading_of, is_empty, name_month
from truend_spark.storage import Listing, Storage
from truend_spark.storage.scratch import scratch_folder

MAX_MEGABYTES = {"excel": 50, "sas": 200, "stata": 200, "spss": 200, "r": 200}
_HEADING_ROWS = 50
_LARGEST_EXACT_WHOLE = 2**53


class Table(NamedTuple):
    names: list[str]
    columns: Sequence[Collection[Any]]
    guesses: dict[str, Any]
    left_out: Counter[str]


def read_workbooks(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    limit = MAX_MEGABYTES[str(settings.format)]
    if sum(file.size for file in listing.files) > limit * 2**20:
        raise DataError(
            f"This kind of file is read in memory, up to {limit} MB. Export it as CSV or Parquet."
        )
    tables = dict(each for file in listing.files for each in _read_file(storage, file.path, settings))
    spellings: dict[str, str] = {}
    for place, table in tables.items():
        require_distinct(table.names, place)
        spellings |= {name.lower(): name for name in table.names if name.lower() not in spellings}
    columns = {
        name: _typed([cell for table in tables.values() for cell in _cells(table, key)])
        for key, name in spellings.items()
    }
    frame, nanoseconds, _ = engine.datasets.read_arrow(pa.table(columns))
    return Source(
        frame,
        is_text=True,
        is_slow=not engine.files.is_one_machine,
        guesses=next(iter(tables.values())).guesses,
        nanoseconds=nanoseconds,
        left_out=sum((table.left_out for table in tables.values()), Counter()),
        absent=absent_columns({place: table.names for place, table in tables.items()}),
        hint=HOW_TO_JOIN if len(tables) > len(listing.files) else "",
    )


def _cells(table: Table, key: str) -> Iterable[Any]:
    """Return the column with this name in lower case, or blanks if the table lacks it."""
    found = (column for name, column in zip(table.names, table.columns, strict=True) if name.lower() == key)
    return next(found, repeat(None, len(table.columns[0])))


def _read_file(storage: Storage, path: str, settings: Input) -> list[tuple[str, Table]]:
    with scratch_folder() as folder:
        copy = Path(folder, Path(path).name)
        with storage.open(path) as original, copy.open("wb") as target:
            shutil.copyfileobj(original, target)
        if settings.format != "excel":
            table = (read_r if settings.format == "r" else read_statistics)(copy, settings)
            columns = [column for _, column in table.items()]
            return [(path, Table(list(table.columns), columns, {}, Counter()))]
        sheets = read_sheets(copy, settings.sheet)
    return [
        (f"{path}: {name}", _sheet(name, cells, copy.name, settings, len(sheets) > 1))
        for name, cells in sheets.items()
    ]


def _sheet(name: str, cells: list[list[Any]], file: str, settings: Input, has_others: bool) -> Table:
    rows: list[Sequence[Any]] = [row for row in cells if not is_empty([str(cell) for cell in row])]
    top = [tuple(map(_text, row)) for row in rows[:_HEADING_ROWS]]
    heading = heading_of(top, f"{file}: {name}", settings)
    found = {"sheet": name, "header": heading.header is not None, "skip_rows": len(heading.titles)}
    found |= {"units_row": True} if heading.units else {}
    guesses = {f"input.{key}": value for key, value in found.items() if getattr(settings, key) is None}
    left_out = Counter(heading.roles) + Counter(blank=len(cells) - len(rows))
    names, rows = heading.names(), rows[len(heading.records) :]
    if has_others and (month := name_month(name)) and not has_usual_name(names, "period"):
        names, rows = [*names, "period"], [[*row, month] for row in rows]
        guesses["shape"] = "the period is in the sheets' names"
    return Table(names, [[row[at] for row in rows] for at in range(len(names))], guesses, left_out)


def _typed(cells: list[Any]) -> pa.Array:
    """The narrowest type that holds every cell. A column of mixed cells becomes text."""
    cells = [None if pd.isna(cell) or cell == "" else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    choices: list[tuple[pa.DataType, Any, Any]] = [
        (pa.string(), lambda cell: isinstance(cell, str), str),
        (pa.bool_(), lambda cell: isinstance(cell, bool), bool),
        (pa.int64(), _is_whole, int),
        (pa.float64(), lambda cell: isinstance(cell, int | float), float),
        (pa.date32(), lambda cell: type(cell) is dt.date, lambda cell: cell),
        (pa.timestamp("us", "UTC"), lambda cell: getattr(cell, "tzinfo", None), lambda cell: cell),
        (pa.timestamp("us"), lambda cell: isinstance(cell, dt.date), _datetime),
    ]
    kind, convert = next(((k, c) for k, fits, c in choices if all(map(fits, present))), (pa.string(), _text))
    return pa.array([None if cell is None else convert(cell) for cell in cells], kind)


def _is_whole(cell: object) -> bool:
    largest = 2**63 - 1 if isinstance(cell, int) else _LARGEST_EXACT_WHOLE
    return isinstance(cell, int | float) and abs(cell) <= largest and cell == int(cell)


def _datetime(cell: dt.date) -> dt.datetime:
    return dt.datetime.combine(cell, cell.time() if isinstance(cell, dt.datetime) else dt.time())


def _text(cell: Any) -> str:
    return str(int(cell)) if _is_whole(cell) else str(cell)
