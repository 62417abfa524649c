"""Making one table of many: matching their columns by name, adding partition values, and stacking them."""

import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, quoted
from truend_spark.runtime import arrow
from truend_spark.runtime.expressions import aliased, named
from truend_spark.settings import Input
from truend_spark.sources import HOW_TO_JOIN, Source
from truend_spark.sources.cells import typed_column
from truend_spark.sources.readers import Table, readers
from truend_spark.storage import Listing, LocalStorage, Storage


def read_tables(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    """Read files through their format's `Reader`."""
    reader = readers()[str(settings.format)]
    if reader.megabytes and sum(file.size for file in listing.files) > reader.megabytes * 2**20:
        raise DataError(
            f"This kind of file is read in memory, up to {reader.megabytes} MB. Export it as CSV or Parquet."
        )
    if not (reader.megabytes or engine.files.is_one_machine):
        raise DataError("This kind of file is read on one machine, and not on a cluster. Save it as Parquet.")
    tables = dict(_tables(engine, storage, listing, settings))
    stacked = _stack_tables([each.rows for each in tables.values()], reader.is_typed)
    return Source(
        **engine.datasets.read_arrow(stacked)._asdict(),
        is_text=not reader.is_typed,
        is_slow=not engine.files.is_one_machine,
        guesses=dict(next(iter(tables.values())).guesses),
        left_out=sum((Counter(each.left_out) for each in tables.values()), Counter()),
        absent=absent_columns({place: each.rows.column_names for place, each in tables.items()}),
        hint=HOW_TO_JOIN if len(tables) > len(listing.files) else "",
    )


def _tables(
    engine: Engine, storage: Storage, listing: Listing, settings: Input
) -> Iterator[tuple[str, Table]]:
    """Yield each table, with its partition values, under the name that a message gives it."""
    for file in listing.files:
        path = Path(file.path)
        if not isinstance(storage, LocalStorage):
            path = engine.files.scratch() / path.name
            with storage.open(file.path) as original, path.open("wb") as copy:
                shutil.copyfileobj(original, copy)
        for table in readers()[str(settings.format)].read(path, settings):
            place = f"{file.path}: {table.sheet}" if table.sheet else file.path
            require_distinct(table.rows.column_names, place)
            yield place, table._replace(rows=listing.with_partitions(file, table.rows))


def _stack_tables(tables: list[pa.Table], is_typed: bool) -> pa.Table:
    """Whole numbers beside fractions become fractions. Other mixed cells become text, unless `is_typed`."""
    tables = [arrow.decode_table(table) for table in tables if len(table)] or tables[:1]
    names, columns = arrow.spellings(table.column_names for table in tables), {}
    by_name = [dict(zip(map(str.lower, each.column_names), each.columns, strict=True)) for each in tables]
    for key, name in names.items():
        parts = [its.get(key, pa.nulls(len(table))) for its, table in zip(by_name, tables, strict=True)]
        if not is_typed and len({part.type for part in parts}) > 1:
            parts = [typed_column([cell for part in parts for cell in part.to_pylist()])]
        try:
            joined = pa.concat_tables(
                [pa.table({name: part}) for part in parts], promote_options="permissive"
            )
        except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
            raise DataError(
                f"The files differ in the type of a column: {error}. Export them alike."
            ) from error
        columns[name] = joined[name]
    return pa.table(columns)


def with_periods(engine: Engine, parts: Mapping[str, Source], files: Sequence[str]) -> Source:
    """Stack sources that have their month in their paths alone. `files` has one path of each."""
    first, sources = next(iter(parts.values())), parts.values()
    absent = absent_columns({file: each.frame.columns for file, each in zip(files, sources, strict=True)})
    return replace(
        first,
        frame=engine.keep(
            stack([each.frame.withColumn("period", F.lit(month)) for month, each in parts.items()])
        ),
        guesses=first.guesses | {"shape": "the period is in the files' names"},
        findings=tuple(dict.fromkeys(finding for each in sources for finding in each.findings)),
        left_out=sum((each.left_out for each in sources), Counter[str]()),
        nanoseconds=tuple({name for each in sources for name in each.nanoseconds}),
        absent={name: file for each in sources for name, file in each.absent.items()} | absent,
    )


def stack(frames: Sequence[DataFrame]) -> DataFrame:
    """Match the frames' columns by name. One that a frame lacks is null in its rows."""
    if len(frames) == 1:
        return frames[0]
    names = arrow.spellings(frame.columns for frame in frames)
    kinds = {field.name.lower(): field.dataType for frame in reversed(frames) for field in frame.schema}

    def widened(frame: DataFrame) -> DataFrame:
        own = {name.lower(): named(name) for name in frame.columns}
        return frame.select(
            aliased({names[key]: own.get(key, F.lit(None).cast(kinds[key])) for key in names})
        )

    parts = list(map(widened, frames))
    while len(parts) > 1:  # In pairs, since a chain of hundreds would make too deep a plan.
        pairs = (parts[at : at + 2] for at in range(0, len(parts), 2))
        parts = [reduce(lambda one, other: one.union(other), pair) for pair in pairs]
    return parts[0]


def require_distinct(names: Sequence[str], place: str) -> None:
    counts = Counter(name.lower() for name in names)
    if repeated := [name for name in dict.fromkeys(names) if counts[name.lower()] > 1]:
        raise DataError(f'"{place}" has more than one column named {quoted(repeated)}. Rename them.')


def absent_columns(files: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return `Source.absent`, given the names of the columns in each file."""
    everywhere, found = arrow.spellings(files.values()), dict[str, str]()
    for file, names in files.items():
        lacking = sorted(everywhere.keys() - set(map(str.lower, names)))
        found = {everywhere[name]: file for name in lacking} | found
    return found
