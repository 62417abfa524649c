"""Reading delimited text with every field as text, and every row accounted for."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_, or_
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from truend_spark.errors import DataError, SettingsError, counted, quoted
from truend_spark.runtime.conf import setting
from truend_spark.runtime.engines.base import Engine
from truend_spark.runtime.expressions import named
from truend_spark.runtime.storage import (
    NULL_PARTITION,
    File,
    Listing,
    LocalStorage,
    Storage,
    literal_path,
    spark_path,
)
from truend_spark.secrets import resolved
from truend_spark.settings import Input
from truend_spark.sources import Source, absent_columns, united
from truend_spark.sources.layout import BOM, Record, TextLayout, sniff
from truend_spark.sources.splitting import split
from truend_spark.sources.trailers import SHORT_LINE, TAGS, check_count

_SPREAD_ABOVE_BYTES = 32 * 2**20
_USUAL_PARTITIONS = 200
"""Spark's default. On Databricks the setting can be "auto"."""
_REPLACEMENT = "\ufffd"
_JAVA_CHARSETS = {
    "utf-8": "UTF-8",
    "utf-8-sig": "UTF-8",
    "utf-16": "UTF-16",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32": "UTF-32",
    "utf-32-le": "UTF-32",
    "utf-32-be": "UTF-32",
}
_MALFORMED, _FAULT, _FILE = "_truend_malformed", "_truend_fault", "_truend_file"
_WRONG_WIDTH, _OPEN_QUOTE, _BAD_BYTES, _TRAILER = "width", "quote", "bytes", "trailer"


def read_delimited(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    for assumed_encoding in ("utf-8", "cp1252"):
        groups: dict[TextLayout, list[str]] = {}
        for file in listing.files:
            with storage.open(file.path) as opened:
                groups.setdefault(sniff(opened, file.path, settings, assumed_encoding), []).append(file.path)
        _check_headers(groups)
        here = engine.is_one_machine and isinstance(storage, LocalStorage) and not settings.options
        plain_rows = Counter[str]()
        parts = [
            _split_here(engine, layout, paths, listing, plain_rows)
            if here
            else (None, _split_by_spark(engine, layout, paths, listing, settings))
            for layout, paths in groups.items()
        ]
        rows = united([checked for _, checked in parts])
        if not here and max(file.size for file in listing.files) > _SPREAD_ABOVE_BYTES:
            # A file with quoted line breaks cannot be split, so one task reads it. Spread what follows.
            partitions = setting(engine.spark, "spark.sql.shuffle.partitions") or ""
            rows = rows.repartition(int(partitions) if partitions.isdecimal() else _USUAL_PARTITIONS)
        rows = engine.keep(rows)
        faults = _faults(rows)
        # A file can be plain ASCII at its start and Windows-1252 further on.
        if _BAD_BYTES not in faults or settings.encoding:
            break
    layout = next(iter(groups))
    has_trailers = faults.pop(_TRAILER, None)
    _refuse(faults, layout, settings)
    warnings = _count_rows(rows, groups, plain_rows) if has_trailers else ()
    rows = rows.where(F.col(_FAULT).isNull()) if has_trailers else rows
    plain, rest = [plain for plain, _ in parts if plain], rows.drop(_MALFORMED, _FAULT, _FILE)
    return Source(
        united(plain if here and rest.isEmpty() else [*plain, rest]),
        is_text=True,
        is_slow=not here,
        guesses=_guesses(list(groups), settings) | ({"trailer": "passed over"} if has_trailers else {}),
        warnings=warnings,
        absent=absent_columns({paths[0]: each.heading.names() for each, paths in groups.items()}),
        partition_columns=tuple(listing.partition_values()),
    )


def _count_rows(
    rows: DataFrame, groups: dict[TextLayout, list[str]], plain_rows: Counter[str]
) -> tuple[str, ...]:
    """Hold each file's trailer against its rows. `plain_rows` are those that are not among `rows`."""
    trailer = F.when(F.col(_FAULT).isNotNull(), _line(rows))
    files = rows.groupBy(_FILE).agg(F.count("*") - F.count(trailer), F.collect_list(trailer)).collect()
    headings = {path: len(layout.heading.records) for layout, paths in groups.items() for path in paths}
    found = (
        check_count(path, trailers, count + plain_rows[path], headings.get(path, max(headings.values())))
        for path, count, trailers in sorted(files)
        if trailers
    )
    return tuple(filter(None, found))[:1]


def _line(rows: DataFrame) -> Column:
    fields = [named(name) for name in rows.columns if name not in (_MALFORMED, _FAULT, _FILE)]
    return F.when(F.col(_MALFORMED) != "", F.col(_MALFORMED)).otherwise(F.concat_ws(" | ", *fields))


def _check_headers(groups: dict[TextLayout, list[str]]) -> None:

    for layout, paths in groups.items():
        names = [name.lower() for name in layout.heading.names()]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise DataError(f'"{paths[0]}" has more than one column named {quoted(repeated)}. Rename them.')
    kinds = {
        0 if layout.heading.header else layout.heading.width: (layout, paths)
        for layout, paths in groups.items()
    }
    if len(kinds) > 1:
        shown = (
            f'"{paths[0]}" has {quoted(layout.heading.names())}' for layout, paths in list(kinds.values())[:2]
        )
        raise DataError(
            f"The files have different columns, and no header to match them by. {'; '.join(shown)}. Export "
            f"them alike."
        )


def _split_here(
    engine: Engine, layout: TextLayout, paths: list[str], listing: Listing, counts: Counter[str]
) -> tuple[DataFrame, DataFrame]:
    """Return the rows that need no check, and the others `_checked`. The first are added to `counts`."""
    partitions, odd = list(listing.partition_values()), []

    def texts(*names: str) -> pa.Schema:
        return pa.schema((name, pa.string()) for name in names)

    def extended(table: pa.Table, values: list[str | None]) -> pa.Table:
        for value in values:
            table = table.append_column("", pa.repeat(pa.scalar(value, pa.string()), len(table)))
        return table

    def plain_rows() -> Iterator[pa.Table]:
        for path in paths:
            found = listing.partitions_of(File(path, 0))
            values = [None if found.get(name) == NULL_PARTITION else found.get(name) for name in partitions]
            for plain, others in split(path, layout):
                counts[path] += len(plain)
                odd.append(extended(others, [*values, path]))
                yield extended(plain, values)

    rows = engine.staged(plain_rows(), texts(*layout.heading.names(), *partitions))
    positions = [f"_truend_{position}" for position in range(layout.heading.width)]
    raw = engine.staged(odd, texts(*positions, _MALFORMED, *partitions, _FILE))
    return rows, _checked(engine, raw, [F.col(name) for name in positions], layout, partitions)


def _split_by_spark(
    engine: Engine, layout: TextLayout, paths: list[str], listing: Listing, settings: Input
) -> DataFrame:
    heading, partitions = layout.heading, list(listing.partition_values())
    positions = [f"_truend_{position}" for position in range(heading.width)]
    options = resolved(settings.options) | {
        "sep": "\\\\" if layout.delimiter == "\\" else layout.delimiter,
        "encoding": _JAVA_CHARSETS.get(layout.encoding, "ISO-8859-1"),
        "header": "false",
        "multiLine": "true",
        # Spark would go by the first line, and a file may mix LF with CRLF. The CR is cut off below.
        "lineSep": layout.line_end,
        "escape": '"',
        "mode": "PERMISSIVE",
        "columnNameOfCorruptRecord": _MALFORMED,
    }
    options |= {"basePath": spark_path(listing.base)} if partitions else {}
    schema = StructType([StructField(name, StringType()) for name in (*positions, _MALFORMED, *partitions)])
    raw = engine.spark.read.load([literal_path(path) for path in paths], "csv", schema, **options)

    fields = [_decoded(F.col(name), layout.encoding) for name in positions]
    return _checked(engine, raw.withColumn(_FILE, F.col("_metadata.file_path")), fields, layout, partitions)


def _checked(
    engine: Engine, raw: DataFrame, fields: list[Column], layout: TextLayout, partitions: list[str]
) -> DataFrame:
    """The rows of data under the header's names, each with its `_FAULT`, if it has one."""
    heading = layout.heading
    opens_file = F.coalesce(fields[0].startswith(BOM), F.lit(False))
    fields[0] = F.when(opens_file, F.regexp_replace(fields[0], f'^{BOM}(?:"(.*)"$)?', "$1")).otherwise(
        fields[0]
    )
    last = F.when(fields[-1] != "\r", F.regexp_replace(fields[-1], "\r\\z", ""))
    fields[-1] = F.when(fields[-1].endswith("\r"), last).otherwise(fields[-1])
    above_data = heading.records
    # Titles and the header are known by their content, which also finds them in files that were joined up.
    is_heading = [_equals(fields, record) for record in above_data] + ([opens_file] if above_data else [])
    leftover = F.regexp_replace(F.coalesce(F.col(_MALFORMED), F.lit("")), _java_literal(layout.delimiter), "")
    # The characters of a blank row all sort before "#", so nearly every row is spared the pattern.
    may_be_blank = F.coalesce(fields[0] < "#", F.lit(True))
    is_blank = may_be_blank & F.concat_ws("", *fields, leftover).rlike(r'^[ \t-\r"\x1a]*\z')
    data = raw.where(~engine.compiled_apart(reduce(or_, is_heading, is_blank)))
    return data.select(
        *(field.alias(name) for field, name in zip(fields, heading.names(), strict=True)),
        *map(named, partitions),
        F.coalesce(F.col(_MALFORMED), F.lit("")).alias(_MALFORMED),
        engine.compiled_apart(_fault(fields, layout)).alias(_FAULT),
        _FILE,
    )


def _decoded(field: Column, encoding: str) -> Column:
    """Spark 4 knows no code page but Latin-1, which keeps every byte. The rest is a translation."""
    if encoding in _JAVA_CHARSETS:
        return field
    decoder = codecs.getincrementaldecoder(encoding)
    meant = {chr(byte): decoder("replace").decode(bytes([byte])) for byte in range(128, 256)}
    if "" in meant.values() or b"a,1".decode(encoding) != "a,1":
        raise SettingsError(f"Files in {encoding} cannot be read. Save the file as UTF-8.")
    changes = {read: character for read, character in meant.items() if read != character}
    return F.translate(field, "".join(changes), "".join(changes.values())) if changes else field


def _equals(fields: Sequence[Column], record: Record) -> Column:
    padded = [*record, *[""] * len(fields)]
    pairs = zip(fields, padded, strict=False)
    # A title is shorter than a row, so the CR of its line's end can be in any field.
    return reduce(and_, (F.coalesce(field, F.lit("")).isin(text, f"{text}\r") for field, text in pairs))


def _java_literal(character: str) -> str:
    return f"\\x{{{ord(character):x}}}"


def _fault(fields: Sequence[Column], layout: TextLayout) -> Column:
    delimiter = _java_literal(layout.delimiter)
    # A quote that is never closed takes the rows after it into one field, and Spark does not mind.
    whole_row = f"[\\r\\n](?:[^\\r\\n{delimiter}]*{delimiter}){{{layout.heading.width - 1}}}"
    joined = F.concat_ws("\n", *fields)
    return (
        F.when(
            fields[0].isin(*TAGS) | (F.col(_MALFORMED).isNotNull() & fields[0].rlike(SHORT_LINE)), _TRAILER
        )
        .when(joined.contains(_REPLACEMENT), _BAD_BYTES)
        .when(joined.contains(layout.delimiter) & joined.rlike(whole_row), _OPEN_QUOTE)
        .when(F.col(_MALFORMED).isNotNull(), _WRONG_WIDTH)
    )


def _faults(rows: DataFrame) -> dict[str, tuple[int, str]]:
    """The number of rows with each fault, and an example."""
    example = F.min(F.struct(F.substring(_line(rows), 1, 120).alias("line"), F.col(_FILE).alias("file")))
    found = rows.where(F.col(_FAULT).isNotNull()).groupBy(_FAULT).agg(F.count("*"), example).collect()
    return {
        fault: (count, f"{row.line.strip()!r} in {re.sub('.*/', '', row.file)}")
        for fault, count, row in found
    }


def _refuse(faults: dict[str, tuple[int, str]], layout: TextLayout, settings: Input) -> None:
    problems = {
        _WRONG_WIDTH: (
            f"without the {layout.heading.width} fields of the others",
            "Remove totals and notes, and put quotes around values that hold the delimiter. "
            "If the file was misjudged, give --delimiter or --skip-rows.",
        ),
        _OPEN_QUOTE: ("with a quote that swallows the rows after it", 'Close the quote, or double it ("").'),
        _BAD_BYTES: (
            f"with characters that are not {layout.encoding}, or were damaged by an earlier conversion",
            "Give the right --encoding, or export the file again.",
        ),
    }
    messages = [
        f"The input has {counted(count, 'row')} {problems[fault][0]}, such as {example}.\n"
        f"{problems[fault][1]}"
        for fault, (count, example) in sorted(faults.items())
    ]
    if messages:
        raise DataError("\n".join(messages))


def _guesses(layouts: Sequence[TextLayout], settings: Input) -> dict[str, Any]:
    found: dict[str, set[Any]] = {
        "encoding": {layout.encoding for layout in layouts},
        "delimiter": {layout.delimiter for layout in layouts},
        "header": {layout.heading.header is not None for layout in layouts},
        "skip_rows": {len(layout.heading.titles) for layout in layouts},
    }
    found |= {"units_row": {True}} if any(layout.heading.units for layout in layouts) else {}
    return {
        f"input.{key}": next(iter(values)) if len(values) == 1 else sorted(values)
        for key, values in found.items()
        if getattr(settings, key) is None
    }
