"""Reading delimited text with every field as text, and every row accounted for."""

import codecs
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.findings import Finding
from truend_spark.runtime.conf import setting
from truend_spark.secrets import with_secrets
from truend_spark.settings import Input
from truend_spark.sources import Source
from truend_spark.sources.stacking import absent_columns, require_distinct, stack
from truend_spark.sources.text.layout import TextLayout, sniff
from truend_spark.sources.text.lines import (
    FILE,
    KIND,
    MALFORMED,
    ROW,
    TAGGED,
    TRAILER,
    count_lines,
    refuse_damaged,
    with_kinds,
)
from truend_spark.sources.text.splitting import split
from truend_spark.sources.text.trailers import check_count, counts_in
from truend_spark.storage import (
    File,
    Listing,
    LocalStorage,
    Storage,
    literal_path,
    spark_path,
)

_SPREAD_ABOVE_BYTES = 32 * 2**20
_SEARCHED_HERE, _SEARCHED_ELSEWHERE = 2**34, 2**22
"""The bytes of a file in which its encoding must show. On a cluster the driver has to fetch them."""
_USUAL_PARTITIONS = 200
"""Spark's default. On Databricks the setting can be "auto"."""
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


def read_delimited(engine: Engine, storage: Storage, listing: Listing, settings: Input) -> Source:
    here = engine.files.is_one_machine and isinstance(storage, LocalStorage) and not settings.options
    groups: dict[TextLayout, list[str]] = {}
    for file in listing.files:
        with storage.open(file.path) as opened:
            layout = sniff(opened, file.path, settings, _SEARCHED_HERE if here else _SEARCHED_ELSEWHERE)
        groups.setdefault(layout, []).append(file.path)
    _check_headers(groups)
    plain_rows = Counter[str]()
    parts = [
        _split_here(engine, layout, paths, listing, plain_rows)
        if here
        else (None, _split_by_spark(engine, layout, paths, listing, settings))
        for layout, paths in groups.items()
    ]
    rows = stack([judged for _, judged in parts])
    if not here and max(file.size for file in listing.files) > _SPREAD_ABOVE_BYTES:
        # A file with quoted line breaks cannot be split, so one task reads it. Spread what follows.
        partitions = setting(engine.spark, "spark.sql.shuffle.partitions") or ""
        rows = rows.repartition(int(partitions) if partitions.isdecimal() else _USUAL_PARTITIONS)
    rows = engine.keep(rows)
    lines = count_lines(rows)
    refuse_damaged(lines, next(iter(groups)))
    row_counts = plain_rows + Counter({each.file: each.lines for each in lines if each.kind == ROW})
    tagged = [each for each in lines if each.kind == TAGGED]
    # A word is not enough. A line as wide as a row is a trailer only if it is alone and counts the rows.
    are_trailers = all(each.lines == 1 and row_counts[each.file] in counts_in(each.first) for each in tagged)
    kept = [ROW] if are_trailers else [ROW, TAGGED]
    left_out = Counter[str]()
    for each in lines:
        if each.kind not in kept:
            left_out[TRAILER if each.kind == TAGGED else each.kind] += each.lines
    row_counts.update({each.file: each.lines for each in tagged if not are_trailers})
    plain = [plain for plain, _ in parts if plain]
    rest = rows.where(F.col(KIND).isin(kept)).drop(MALFORMED, KIND, FILE)
    return Source(
        stack([*plain, rest] if not here or any(each.kind in kept for each in lines) else plain),
        is_text=True,
        is_slow=not here,
        guesses=_guesses(list(groups), settings) | ({"trailer": "passed over"} if left_out[TRAILER] else {}),
        findings=_check_trailers(lines, groups, row_counts),
        left_out=left_out,
        absent=absent_columns({paths[0]: each.heading.names() for each, paths in groups.items()}),
        partition_columns=tuple(listing.partition_values),
    )


def _check_trailers(
    lines: list[Row], groups: dict[TextLayout, list[str]], row_counts: Counter[str]
) -> tuple[Finding, ...]:
    headings = {path: len(layout.heading.records) for layout, paths in groups.items() for path in paths}
    longest = max(headings.values())
    found = (
        check_count(each.file, each.trailers, row_counts[each.file], headings.get(each.file, longest))
        for each in lines
        if each.kind == TRAILER
    )
    return tuple(sorted(filter(None, found), key=lambda each: not each.stops))[:1]


def _check_headers(groups: dict[TextLayout, list[str]]) -> None:
    for layout, paths in groups.items():
        require_distinct(layout.heading.names(), paths[0])
    kinds = {0 if each.heading.header else each.heading.width: (each, its) for each, its in groups.items()}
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
    """Return the rows that need no check, and the others with their kinds. `counts` gets the first."""
    partitions, odd = list(listing.partition_values), []

    def texts(*names: str) -> pa.Schema:
        return pa.schema((name, pa.string()) for name in names)

    def plain_rows() -> Iterator[pa.Table]:
        for path in paths:
            for plain, others in split(path, layout):
                counts[path] += len(plain)
                others = listing.with_partitions(File(path, 0), others)
                odd.append(others.append_column(FILE, pa.repeat(path, len(others))))
                yield listing.with_partitions(File(path, 0), plain)

    rows = engine.datasets.staged(plain_rows(), texts(*layout.heading.names(), *partitions))
    positions = [f"_truend_{position}" for position in range(layout.heading.width)]
    raw = engine.datasets.staged(odd, texts(*positions, MALFORMED, *partitions, FILE))
    return rows, with_kinds(engine, raw, [F.col(name) for name in positions], layout, partitions)


def _split_by_spark(
    engine: Engine, layout: TextLayout, paths: list[str], listing: Listing, settings: Input
) -> DataFrame:
    heading, partitions = layout.heading, list(listing.partition_values)
    positions = [f"_truend_{position}" for position in range(heading.width)]
    options = with_secrets(settings.options) | {
        "sep": "\\\\" if layout.delimiter == "\\" else layout.delimiter,
        "encoding": _JAVA_CHARSETS.get(layout.encoding, "ISO-8859-1"),
        "header": "false",
        "multiLine": "true",
        # Spark would go by the first line, and a file may mix LF with CRLF. The CR is cut off below.
        "lineSep": layout.line_end,
        "escape": '"',
        "mode": "PERMISSIVE",
        "columnNameOfCorruptRecord": MALFORMED,
    }
    options |= {"basePath": spark_path(listing.base)} if partitions else {}
    schema = StructType([StructField(name, StringType()) for name in (*positions, MALFORMED, *partitions)])
    raw = engine.spark.read.load([literal_path(path) for path in paths], "csv", schema, **options)

    fields = [_translate_code_page(F.col(name), layout.encoding) for name in positions]
    return with_kinds(engine, raw.withColumn(FILE, F.col("_metadata.file_path")), fields, layout, partitions)


def _translate_code_page(field: Column, encoding: str) -> Column:
    """Spark 4 knows no code page but Latin-1, which keeps every byte. The rest is a translation."""
    if encoding in _JAVA_CHARSETS:
        return field
    decoder = codecs.getincrementaldecoder(encoding)
    meant = {chr(byte): decoder("replace").decode(bytes([byte])) for byte in range(128, 256)}
    if "" in meant.values() or b"a,1".decode(encoding) != "a,1":
        raise SettingsError(f"Files in {encoding} cannot be read. Save the file as UTF-8.")
    changes = {read: character for read, character in meant.items() if read != character}
    return F.translate(field, "".join(changes), "".join(changes.values())) if changes else field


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
