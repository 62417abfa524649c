"""Telling the rows of a text file from its titles, trailers, blank lines and damaged ones."""

import re

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, counted
from truend_spark.runtime.expressions import named
from truend_spark.sources.text.layout import BOM, MIN_COLUMNS, Record, TextLayout
from truend_spark.sources.text.trailers import SHORT_LINE, TAGS

_REPLACEMENT = "\ufffd"
MALFORMED, KIND, FILE = "_truend_malformed", "_truend_kind", "_truend_file"
_WRONG_WIDTH, _OPEN_QUOTE, BAD_BYTES = "width", "quote", "bytes"
ROW, TRAILER, _BLANK = "row", "trailer", "blank"
TAGGED = "tagged"
"""A line that has the fields of a row, and starts with a trailer's word."""


def with_kinds(
    engine: Engine, raw: DataFrame, fields: list[Column], layout: TextLayout, partitions: list[str]
) -> DataFrame:
    """Return the lines under the header's names, each with its `KIND`: a row, or why it is none."""
    heading = layout.heading
    opens_file = F.coalesce(fields[0].startswith(BOM), F.lit(False))
    unmarked = F.regexp_replace(fields[0], f'^{BOM}(?:"(.*)"$)?', "$1")
    fields[0] = F.when(opens_file, unmarked).otherwise(fields[0])
    last = F.when(fields[-1] != "\r", F.regexp_replace(fields[-1], "\r\\z", ""))
    fields[-1] = F.when(fields[-1].endswith("\r"), last).otherwise(fields[-1])
    # A file may have thousands of columns, so they are named once, and then judged as one array.
    lines = raw.select(
        F.array(*fields).alias("_truend_cells"),
        opens_file.alias("_truend_opens"),
        *map(named, partitions),
        MALFORMED,
        FILE,
    )
    cells, first = F.col("_truend_cells"), F.get("_truend_cells", 0)
    leftover = F.regexp_replace(F.coalesce(F.col(MALFORMED), F.lit("")), _java_literal(layout.delimiter), "")
    # The characters of a blank row all sort before "#", so nearly every row is spared the pattern.
    may_be_blank = F.coalesce(first < "#", F.lit(True))
    kind = F.when(
        may_be_blank & F.concat(F.array_join(cells, ""), leftover).rlike(r'^[ \t-\r"\x1a]*\z'), _BLANK
    )
    # Titles and the header are known by their content, which also finds them in files that were joined up.
    for record, role in zip(heading.records, heading.roles, strict=True):
        # After a byte order mark a quote is not heeded, so a first field that holds the delimiter is split.
        start = F.concat(first, F.lit(layout.delimiter))
        is_split = F.col("_truend_opens") & F.lit(f'"{record[0]}').startswith(start)
        kind = kind.when(_equals(cells, record, heading.width) | is_split, role)
    kind = F.coalesce(kind, _kind_of_data(cells, layout))
    return lines.select(
        *(F.get(cells, at).alias(name) for at, name in enumerate(heading.names())),
        *map(named, partitions),
        F.coalesce(F.col(MALFORMED), F.lit("")).alias(MALFORMED),
        F.coalesce(engine.isolate_codegen(kind), F.lit(ROW)).alias(KIND),
        FILE,
    )


def _equals(cells: Column, record: Record, width: int) -> Column:
    expected = "".join(f"{text}\0" for text in [*record, *[""] * width][:width])
    # A title is shorter than a row, so the CR of its line's end can be in any field.
    line = F.replace(F.concat(F.array_join(cells, "\0", ""), F.lit("\0")), F.lit("\r\0"), F.lit("\0"))
    return F.coalesce(F.get(cells, 0), F.lit("")).isin(record[0], f"{record[0]}\r") & (line == expected)


def _java_literal(character: str) -> str:
    return f"\\x{{{ord(character):x}}}"


def _kind_of_data(cells: Column, layout: TextLayout) -> Column:
    delimiter = _java_literal(layout.delimiter)
    # A quote that is never closed takes the rows after it into one field, and Spark does not mind.
    whole_row = f"[\\r\\n](?:[^\\r\\n{delimiter}]*{delimiter}){{{layout.heading.width - 1}}}"
    joined, first = F.array_join(cells, "\n"), F.get(cells, 0)
    is_uneven = F.col(MALFORMED).isNotNull()
    filled = F.size(F.filter(cells, lambda field: F.trim(field) != ""))
    return (
        F.when(is_uneven & first.rlike(SHORT_LINE), TRAILER)
        .when(joined.contains(_REPLACEMENT), BAD_BYTES)
        .when(joined.contains(layout.delimiter) & joined.rlike(whole_row), _OPEN_QUOTE)
        .when(is_uneven, _WRONG_WIDTH)
        .when(first.isin(*TAGS), F.when(filled < MIN_COLUMNS, TRAILER).otherwise(TAGGED))
    )


def count_lines(rows: DataFrame) -> list[Row]:
    """Return, by `kind` and `file`, the number of `lines`, the `first` in sort order, and all `trailers`."""
    line = F.when(F.col(KIND) != ROW, _line(rows))
    files = rows.groupBy(F.col(KIND).alias("kind"), F.col(FILE).alias("file"))
    counts = files.agg(
        F.count("*").alias("lines"),
        F.min(F.substring(line, 1, 120)).alias("first"),
        F.collect_list(F.when(F.col(KIND) == TRAILER, line)).alias("trailers"),
    )
    return sorted(counts.collect())


def _line(rows: DataFrame) -> Column:
    fields = [named(name) for name in rows.columns if name not in (MALFORMED, KIND, FILE)]
    return F.when(F.col(MALFORMED) != "", F.col(MALFORMED)).otherwise(F.concat_ws(" | ", *fields))


def refuse_damaged(lines: list[Row], layout: TextLayout) -> None:
    problems = {
        _WRONG_WIDTH: (
            f"without the {layout.heading.width} fields of the others",
            "Remove totals and notes, and put quotes around values that hold the delimiter. "
            "If the file was misjudged, give --delimiter or --skip-rows.",
        ),
        _OPEN_QUOTE: ("with a quote that swallows the rows after it", 'Close the quote, or double it ("").'),
        BAD_BYTES: (
            f"with characters that are not {layout.encoding}, or were damaged by an earlier conversion",
            "Give the right --encoding, or export the file again.",
        ),
    }
    messages = []
    for kind, (what, remedy) in sorted(problems.items()):
        if found := [each for each in lines if each.kind == kind]:
            count = counted(sum(each.lines for each in found), "row")
            example = f"{found[0].first.strip()!r} in {re.sub('.*/', '', found[0].file)}"
            messages.append(f"The input has {count} {what}, such as {example}.\n{remedy}")
    if messages:
        raise DataError("\n".join(messages))
