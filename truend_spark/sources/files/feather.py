"""Reading Feather, which is Arrow's own file format."""

import struct
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from truend_spark.errors import DataError
from truend_spark.runtime import arrow
from truend_spark.runtime.machine import available_memory
from truend_spark.settings import Input
from truend_spark.sources.files.expansion import Allowance
from truend_spark.sources.readers import Table, reader


@reader(
    "feather", ".feather", ".arrow", ".ipc", first_bytes=(b"ARROW1", b"FEA1"), megabytes=None, is_typed=True
)
def read_feather(path: Path, settings: Input) -> Iterator[Table]:
    content = path.read_bytes()
    # The files that were read before this one are still in memory.
    allowance = Allowance(
        f'"{path.name}"', len(content), available_memory() // 2 - pa.total_allocated_bytes()
    )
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
    yield Table(table)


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
