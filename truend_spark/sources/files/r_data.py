"""Reading a data frame that R saved, as .rds or .RData."""

import lzma
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.settings import Input


def read_r(path: Path, settings: Input) -> pd.DataFrame:
    """`settings.table` picks one of several data frames in a workspace."""
    import rdata  # It is slow to import, and most runs do without it.

    ours = {"Date": _dates, "POSIXct": _moments, "integer64": _long_integers}
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **ours}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A tibble or a data.table is read as the data frame that it is.
            parsed = rdata.parser.parse_file(path)
            found = rdata.conversion.convert(parsed, classes, default_encoding=settings.encoding)
    except (
        ValueError,
        NotImplementedError,
        AssertionError,
        IndexError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise DataError(
            f'Cannot read "{path.name}": {error}. In R, save it with arrow::write_parquet().'
        ) from error
    objects = found if isinstance(found, dict) else {settings.table: found}
    frames = {name: each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    chosen = [name for name in frames if settings.table in (None, name)]
    if not frames:
        raise DataError(f'"{path.name}" holds no data frame. Save the panel as one, with saveRDS().')
    if len(chosen) != 1:
        raise SettingsError(f'"{path.name}" holds the data frames {quoted(frames)}. Choose one with --table.')
    return frames[chosen[0]].rename(columns=str).astype(object)


def _numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return list(np.floor(_numbers(days)).astype("datetime64[D]").astype(object))


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Return the times as R shows them, in the zone that the column names."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    instants = pd.to_datetime(_numbers(seconds), unit="s", utc=True).round("us")
    return instants.tz_convert(zone).tz_localize(None).array


def _long_integers(bits: Any, _: Mapping[str, Any]) -> Any:
    """The package bit64 keeps a 64-bit integer in the bits of a double, and the lowest one means NA."""
    numbers = np.asarray(bits, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)
