"""Making columns of the cells that people have typed, or that a statistics program has stored."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

_LARGEST_EXACT_WHOLE = 2**53


def typed_table(names: Sequence[str], columns: Iterable[Iterable[Any]]) -> pa.Table:
    return pa.table(list(map(typed_column, columns)), list(names))


def typed_column(cells: Iterable[Any]) -> pa.Array:
    """Return them in the narrowest type that holds every cell. A column of mixed cells becomes text."""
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
    kind, convert = next(
        ((k, c) for k, fits, c in choices if all(map(fits, present))), (pa.string(), cell_text)
    )
    return pa.array([None if cell is None else convert(cell) for cell in cells], kind)


def _is_whole(cell: object) -> bool:
    largest = 2**63 - 1 if isinstance(cell, int) else _LARGEST_EXACT_WHOLE
    return isinstance(cell, int | float) and abs(cell) <= largest and cell == int(cell)


def _datetime(cell: dt.date) -> dt.datetime:
    return dt.datetime.combine(cell, cell.time() if isinstance(cell, dt.datetime) else dt.time())


def cell_text(cell: Any) -> str:
    return str(int(cell)) if _is_whole(cell) else str(cell)
