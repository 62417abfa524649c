"""Reading a data frame that R saved, as .rds or .RData."""

import bz2
import datetime as dt
import gzip
import lzma
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.settings import Input
from truend_spark.sources.cells import typed_table
from truend_spark.sources.files.expansion import Allowance
from truend_spark.sources.readers import Table, library, reader
from truend_spark.sources.stacking import require_distinct

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (ValueError, NotImplementedError, AssertionError, LookupError, EOFError, zlib.error, lzma.LZMAError)
_FIRST_AND_LAST = np.array(["0001-01-01", "9999-12-31T23:59:59.999999"], "datetime64[us]")


class _DataFrame(NamedTuple):
    """As R stored it. Only the one that is chosen needs to be fit for use."""

    columns: Mapping[str, Any]
    attributes: Mapping[str, Any]


@reader("r", ".rds", ".rdata", ".rda")
def read_r(path: Path, settings: Input) -> Iterator[Table]:
    """`settings.table` picks one of several data frames in a workspace."""
    try:
        found = _parse_file(path, settings)
    except _DAMAGE as error:
        raise DataError(
            f'Cannot read "{path.name}": {error}. In R, save it with arrow::write_parquet().'
        ) from error
    objects = found if isinstance(found, dict) else {settings.table: found}
    frames = {name: each for name, each in objects.items() if isinstance(each, _DataFrame)}
    chosen = [name for name in frames if settings.table in (None, name)]
    if not frames:
        raise DataError(f'"{path.name}" holds no data frame. Save the panel as one, with saveRDS().')
    if len(chosen) != 1:
        raise SettingsError(f'"{path.name}" holds the data frames {quoted(frames)}. Choose one with --table.')
    columns, attributes = frames[chosen[0]]
    require_distinct(list(map(str, attributes["names"])), path.name)
    yield Table(
        typed_table(list(map(str, columns)), (_cells(each, str(name)) for name, each in columns.items()))
    )


def _parse_file(path: Path, settings: Input) -> Any:
    rdata, allowance = library("rdata", path), Allowance(f'"{path.name}"', path.stat().st_size)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _DataFrame,
        "Date": _dates,
        "POSIXct": partial(_moments, settings.time_zone),
        "POSIXlt": _clock_times,
        "integer64": _long_integers,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A tibble or a data.table is read as the data frame that it is.
        parsed = rdata.parser.parse_data(
            _decompress(path, allowance), altrep_constructor_dict=_expanders(rdata, allowance)
        )
        return rdata.conversion.convert(parsed, classes, default_encoding=settings.encoding)


def _expanders(rdata: Any, allowance: Allowance) -> dict[bytes, Any]:
    """Return how to expand each kind of vector that R stores in a short form."""
    usual = rdata.parser.DEFAULT_ALTREP_MAP

    def sequence(expand: Callable[[Any], Any], state: Any) -> Any:
        allowance.spend(8 * int(state.value[0]))  # R stores 1:1e9 as its length, its start and its step.
        return expand(state)

    def numbers_as_text(state: Any) -> Any:
        """This is what as.character() gives. An id of 100000 must not become 1e+05, nor NA a word."""
        numbers = _numbers(state.value[0].value)
        state.value[0].value, state.value[1].value = numbers, np.inf  # The penalty on exponents.
        info, texts = usual[b"deferred_string"](state)
        for at in np.flatnonzero(np.isnan(numbers)):
            texts[at].value = None
        return info, texts

    found = {name: partial(sequence, each) if b"seq" in name else each for name, each in usual.items()}
    # R's arrow package stores the plain vector in place of its own.
    for kind in ("dbl_vector", "int_vector", "string_vector", "large_string_vector", "factor"):
        found[f"arrow::array_{kind}".encode()] = lambda state: (
            replace(state.info, attributes=False),
            state.value,
        )
    return found | {b"wrap_list": usual[b"wrap_real"], b"deferred_string": numbers_as_text}


def _decompress(path: Path, allowance: Allowance) -> bytearray:
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((each for mark, each in _PACKINGS.items() if start.startswith(mark)), open)
    content = bytearray()
    with opener(path, "rb") as file:
        while part := file.read(2**20):
            allowance.spend(len(part))
            content += part
    if content.startswith(tuple(_PACKINGS)):
        raise ValueError("it is packed twice")
    return content


def _cells(values: Any, name: str) -> pd.Series:
    """Return a column that has one plain value on each row."""
    if isinstance(values, list) and all(np.shape(each) == (1,) for each in values):
        values = np.array([each.tolist()[0] for each in values], object)
    if hasattr(values, "coords"):
        values = values.data  # Its values have names.
    if getattr(values, "shape", ())[1:] == (1,):
        values = np.asanyarray(values).ravel()  # `scale()` gives a matrix of one column.
    if not isinstance(values, np.ndarray | pd.api.extensions.ExtensionArray) or values.ndim != 1:
        raise DataError(
            f'Column "{name}" is a list, a matrix or a data frame. In R, drop it or make it plain columns.'
        )
    if isinstance(values, np.ma.MaskedArray):
        values = np.array(values.tolist(), object)
    return pd.Series(values, dtype=object if values.dtype == object else None)


def _numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _times(seconds: Any) -> Any:
    """Nanoseconds would end in 2262, and 9999-12-31 is a usual way to write "never". So is R's Inf."""
    return np.round(np.clip(_numbers(seconds), -3e11, 3e11) * 1e6).astype("datetime64[us]")


def _datetimes(times: Any) -> Any:
    return np.clip(times, *_FIRST_AND_LAST).astype(object)


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return np.array([each and each.date() for each in _datetimes(_times(_numbers(days) * 86_400))])


def _moments(given_zone: str | None, seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Return the times as R shows them, if the column names its zone and the user names none.

    Otherwise they are instants, which fall into months as those of any other input do.
    """
    times, zone = _times(seconds), str(next(iter(attributes.get("tzone", ())), ""))
    if given_zone or not zone:
        return np.array([each and each.replace(tzinfo=dt.timezone.utc) for each in _datetimes(times)])
    local = pc.local_timestamp(pa.array(times).cast(pa.timestamp("us", zone)))
    return _datetimes(local.to_numpy(zero_copy_only=False))


def _clock_times(parts: Mapping[str, Any], _: Mapping[str, Any]) -> Any:
    """A POSIXlt has a vector for each part of the time. Its years count from 1900, and its months from 0."""
    year, month, day, hour, minute, second = (
        _numbers(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    first = ((year - 70) * 12 + month).astype("datetime64[M]").astype("datetime64[D]")
    days = (first - np.datetime64(0, "D")) / np.timedelta64(1, "D") + day - 1
    return _datetimes(_times(((days * 24 + hour) * 60 + minute) * 60 + second))


def _long_integers(bits: Any, _: Mapping[str, Any]) -> Any:
    """The package bit64 keeps a 64-bit integer in the bits of a double, and the lowest one means NA."""
    numbers = np.asarray(bits, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)
