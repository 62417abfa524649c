"""Reading Feather, which is Arrow's own file format."""

import struct
from collections.abc import Iterator
from importlib import import_module

import pyarrow as pa
import pyarrow.compute as pc

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.runtime import arrow
from truend_spark.runtime.machine import available_memory
from truend_spark.settings import Input
from truend_spark.sources import Source, absent_columns, require_distinct
from truend_spark.sources.files.expansion import Allowance
from truend_spark.storage import Listing, Storage


def read_feather(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    if not engine.files.is_one_machine:
        raise DataError("Feather is read on one machine, which a cluster cannot reach. Save it as Parquet.")
    allowance = Allowance("The input", sum(file.size for file in listing.files), available_memory() // 2)
    tables = {}
    for file in listing.files:
        with storage.open(file.path) as opened:
            table = _table(opened.read(), allowance)
        for name, value in listing.partitions_of(file).items():
            table = table.append_column(name, pa.repeat(value, len(table)))
        require_distinct(table.column_names, file.path)
        tables[file.path] = arrow.periods_as_days(table)
    filled = [table for table in tables.values() if len(table)]
    if not filled:
        raise DataError("The input has no rows. Check that the export has finished.")
    scan = engine.datasets.read_arrow(_stacked(filled))
    absent = absent_columns({path: table.column_names for path, table in tables.items()})
    return Source(**scan._asdict(), absent=absent)


def _stacked(tables: list[pa.Table]) -> pa.Table:
    """Match the columns by name. Whole numbers in one file and fractions in the next become fractions."""
    spellings = {name.lower(): name for table in reversed(tables) for name in table.column_names}
    alike = [
        table.rename_columns([spellings[name.lower()] for name in table.column_names]) for table in tables
    ]
    try:
        return pa.concat_tables(alike, promote_options="permissive")
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise DataError(f"The files differ in the type of a column: {error}. Export them alike.") from error


def _table(content: bytes, allowance: Allowance) -> pa.Table:
    try:
        for size in _unpacked_sizes(content) if content.startswith(b"ARROW1") else ():
            allowance.spend(size)
    except struct.error as error:
        raise DataError("A Feather file is damaged or cut short. Copy it again.") from error
    table = import_module("pyarrow.feather").read_table(pa.BufferReader(content))
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        # A category is stored once, and will be written out on each of its rows.
        if pa.types.is_dictionary(chunk.type) and arrow.plain_type(chunk.type) in (pa.string(), pa.binary()):
            lengths = pc.binary_length(chunk.dictionary.cast(arrow.plain_type(chunk.type)))
            allowance.spend(pc.sum(lengths.take(chunk.indices)).as_py() or 0)
    return table


def _unpacked_sizes(content: bytes) -> Iterator[int]:
    """Yield the size of each buffer. PyArrow tells that only once it has taken the memory.

    The footer lists the batches, and each batch its buffers. Both are flatbuffers, as in Arrow's File.fbs and
    Message.fbs. A compressed buffer starts with its full size.
    """

    def number(kind: str, at: int) -> int:
        return int(struct.unpack_from(f"<{kind}", content, at)[0])

    def field(table: int, index: int) -> int | None:
        """Return where a field's table or vector starts, if it has one."""
        layout, slot = table - number("i", table), 4 + 2 * index
        offset = number("H", layout + slot) if slot < number("H", layout) else 0
        return table + offset + number("I", table + offset) if offset else None

    def items(vector: int | None, width: int) -> range:
        return range(vector + 4, vector + 4 + width * number("I", vector), width) if vector else range(0)

    footer = len(content) - 10 - number("i", len(content) - 10)
    footer += number("I", footer)
    for index, is_dictionary in ((2, True), (3, False)):
        for block in items(field(footer, index), 24):
            start = number("q", block)
            body, message = start + number("i", block + 8), start + (8 if number("i", start) == -1 else 4)
            batch = field(message + number("I", message), 2) or 0
            batch = (field(batch, 1) or 0) if is_dictionary else batch
            for buffer in items(field(batch, 2), 16):
                stored, is_compressed = number("q", buffer + 8), field(batch, 3)
                yield (
                    max(stored, number("q", body + number("q", buffer)))
                    if stored and is_compressed
                    else stored
                )
