"""Splitting text into fields with PyArrow, which on one machine is many times faster than Spark.

Nothing is judged here. Rows that could be a heading, blank or broken are only set apart, for the same checks
that all rows get on a cluster.
"""

import codecs
import csv
import io
import os
from collections.abc import Iterator
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from truend_spark.errors import DataError
from truend_spark.sources.files.expansion import Allowance
from truend_spark.sources.text.layout import BOM, TextLayout, unpack
from truend_spark.sources.text.trailers import TAGS

_BLOCK_BYTES = 2**24
_LINES = {"newlines_in_values": True, "ignore_empty_lines": False}
_AS_TEXT = {"null_values": [""], "strings_can_be_null": True, "check_utf8": False}
_ODD = "[\r\n\ufffd]"


class _Utf8(io.RawIOBase):
    """Any text as UTF-8, with a replacement character for each bad byte."""

    def __init__(self, file: io.BufferedIOBase, encoding: str, allowance: Allowance) -> None:
        self._allowance = allowance
        self._file, self._decoder = file, codecs.getincrementaldecoder(encoding)("replace")
        self._keeps_ascii = encoding in ("utf-8", "cp1252")
        self.is_simple = True
        """Whether no field so far can hold a line break or a bad character."""

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        chunk = self._file.read(size // 3)  # A byte can become three.
        self._allowance.spend(len(chunk))
        if not (self._keeps_ascii and chunk.isascii() and not self._decoder.getstate()[0]):
            chunk = self._decoder.decode(chunk, final=not chunk).encode()
            self.is_simple &= "\ufffd".encode() not in chunk
        self.is_simple &= b'"' not in chunk
        return chunk


def split(path: str, layout: TextLayout) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Blocks of a file's plain rows, and of its others. Those have one more column: their text, if too long
    or short.
    """
    heading, uneven = layout.heading, list[str]()
    names = [f"_truend_{at}" for at in range(heading.width)]
    openers = pa.array([*(record[0] for record in heading.records), *TAGS], pa.string())

    def set_aside(row: Any) -> str:
        uneven.append(row.text)
        return "skip"

    with open(path, "rb") as file:
        allowance = Allowance(
            f'"{path}"', os.path.getsize(path), 2**62, "Check that it is what you expect, and unpack it."
        )
        text = _Utf8(unpack(file, path), layout.encoding, allowance)
        try:
            reading = pyarrow.csv.ReadOptions(
                column_names=names, block_size=3 * _BLOCK_BYTES, use_threads=False
            )
            parsing = pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, invalid_row_handler=set_aside, **_LINES
            )
            converting = pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), **_AS_TEXT
            )
            for batch in pyarrow.csv.open_csv(text, reading, parsing, converting):
                rows = pa.Table.from_batches([batch])
                start = pc.utf8_ltrim(rows[0], ' \t\r\n\f\v"\x1a')
                signs = [pc.equal(start, ""), pc.starts_with(start, BOM), pc.is_in(rows[0], openers)]
                if not text.is_simple:
                    signs += [pc.match_substring_regex(each, _ODD).fill_null(False) for each in rows.columns]
                is_odd = reduce(pc.or_, signs).fill_null(True)
                odd = rows.filter(is_odd)
                plain = rows.filter(pc.invert(is_odd)) if len(odd) else rows
                yield plain, odd.append_column("_truend_text", pa.nulls(len(odd), pa.string()))
        except pa.ArrowInvalid as error:
            if "straddl" not in str(error):
                raise
            raise DataError(
                f'"{path}" has a row of over {_BLOCK_BYTES >> 20} MB, which is the limit, or a quote that '
                f'swallows the rows after it.\nShorten the field. Or close the quote, or double it ("").'
            ) from error
    padding = [""] * len(names)
    records = [[*(_fields(line, layout.delimiter) + padding)[: len(names)], line] for line in uneven]
    columns = [pa.array([each[at] or None for each in records], pa.string()) for at in range(len(names) + 1)]
    odd = pa.table(columns, [*names, "_truend_text"])
    yield odd.select(names).slice(0, 0), odd


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader(io.StringIO(line, newline=""), delimiter=delimiter), [])
    except csv.Error:
        return [line]
