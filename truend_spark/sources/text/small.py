"""Reading a small CSV file that a person keeps, such as an ends file or a price index."""

import csv
import io
import re
from collections.abc import Callable, Iterator

from truend_spark.errors import DataError
from truend_spark.sources.text.encoding import HEAD_BYTES, encoding_of
from truend_spark.sources.text.layout import (
    BOM,
    VALUE_LIKE,
    Record,
    is_empty,
    split_head,
)

MOST_LINES = 500_000
_END = "\x1a"


def read_small_csv(
    content: bytes, path: str, is_header: Callable[[Record], bool] = lambda _: True
) -> dict[int, Record]:
    """Return the file's records by the number of their first line."""
    text = content.decode(encoding_of([content], path), errors="replace").lstrip(BOM)
    if (lines := max(text.count("\n"), text.count("\r")) - 1) > MOST_LINES:
        raise DataError(
            f'"{path}" has {lines:,} lines, and the limit is {MOST_LINES:,}. Keep only those that are '
            "needed, such as the ends that differ from the rule's."
        )
    delimiter, _ = split_head(text[:HEAD_BYTES], len(text) > HEAD_BYTES, None, 2, is_header)
    usual_limit = csv.field_size_limit(len(text) + len(_END) + 1)
    try:
        records = dict(_records(text, delimiter, path))
    finally:
        csv.field_size_limit(usual_limit)
    line, last = records.popitem()
    if last != (_END,):
        raise DataError(f'"{path}" has a quote at or before line {line:,} that is never closed. Remove it.')
    return {line: record for line, record in records.items() if not is_empty(record)}


def _records(text: str, delimiter: str, path: str) -> Iterator[tuple[int, Record]]:
    # The mark at the end shows whether a stray quote has swallowed the rest of the file.
    reader, line = csv.reader(io.StringIO(f"{text}\n{_END}", newline=""), delimiter=delimiter), 1
    for record in reader:
        swallowed = (later for cell in record if _END not in cell for later in re.split(r"[\r\n]+", cell)[1:])
        if reader.line_num > line and any(_is_row(later, delimiter) for later in swallowed):
            raise DataError(
                f'"{path}" has a quote on line {line:,} that swallows the rows up to line '
                f"{reader.line_num:,}. Remove it. If they are all one note, write that on one line."
            )
        yield line, tuple(record)
        line = reader.line_num + 1


def _is_row(line: str, delimiter: str) -> bool:
    """Whether a line in a quoted cell reads like `1002,2019-04,`, and not like "paid 1,200 in 2019, late"."""
    cells = re.sub(r"(?<![0-9])[0-9]{1,3},[0-9]{3}(?![0-9,])", "amount", line).split(delimiter)
    return len(cells) > 1 and not cells[1].startswith(" ") and any(map(VALUE_LIKE.fullmatch, cells))
