"""The ends file: a CSV of `account`, `true_end` and perhaps `note`, which has usually been through Excel."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.engines.base import Engine
from truend_spark.engines.documents import read_document
from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel
from truend_spark.panel.parse.values import SPACE, read_number, trimmed
from truend_spark.reviewing.end_periods import months_of
from truend_spark.runtime.expressions import aliased, filtered, one_row
from truend_spark.sources.text.layout import Record
from truend_spark.sources.text.small import read_small_csv

DESIGN = ["stratum", "stratum_accounts", "book"]
"""The columns by which an ends file shows that it is a sample of ours."""
_COLUMNS = ("account", "true_end", "note", *DESIGN, "why", "doubt", "proposed_end", "observed_end")
"""All that any command reads."""
_LINES_PER_FILE = 10_000_000
_EXCEL_DIGITS = 15
_ESCAPE = re.compile(r"^'(?= *[-=+@'\t\r0-9])")
_AS_TEXT = (
    "Excel does that to ids that it takes for numbers. Import the file again with Data > From Text/CSV, and "
    "make that column text."
)


@dataclass(frozen=True)
class EndsFile:
    """The lines of one file, or of several that were merged."""

    paths: tuple[str, ...]
    sha256: str
    lines: pd.DataFrame
    """The known columns as trimmed text, under names in lower case.

    The index is the line's number. Line 3 of a second file is 10,000,003.
    """
    undecided: pd.DataFrame
    """The lines that were passed over."""
    content: bytes = b""
    """The file itself, unless several were merged."""

    @property
    def path(self) -> str:
        """For a message that puts it in quotes."""
        return '" with "'.join(self.paths)

    @property
    def has_the_rules_ends(self) -> bool:
        """Whether this is a table of a result, such as review.csv, whose `true_end` nobody has decided."""
        return "observed_end" in self.lines and "proposed_end" not in self.lines

    def months(self, panel: Panel) -> pd.Series:
        """Return the month in which each line ends its account."""
        # One colleague's Excel may put the day first, and another's the month.
        by_file = self.lines["true_end"].groupby(self.lines.index // _LINES_PER_FILE)
        return pd.Series(pd.concat(months_of(texts, panel, self.fault) for _, texts in by_file))

    def decided(self) -> "EndsFile":
        is_blank = self.lines["true_end"] == ""
        return replace(self, lines=self.lines[~is_blank], undecided=self.lines[is_blank])

    def place(self, line: int) -> str:
        file, line = divmod(line, _LINES_PER_FILE)
        return f'"{self.paths[file]}", line {line:,}'

    def fault(self, line: int, what: str) -> DataError:
        return DataError(f"{self.place(line)}: {what}")


class Matched(NamedTuple):
    """An ends file, held against the accounts of a panel."""

    table: DataFrame
    """A row for each account that both have: `account`, `line`, `note` and the month `chosen`."""
    present: int
    absent: int
    """The accounts that only the file has."""
    example: str | None
    """The first of those."""


def read_ends(engine: Engine, source: str | bytes, *, decided: bool = True) -> EndsFile:
    """Read the lines that have a true end. If they need not be `decided`, read all that have an account."""
    path = source if isinstance(source, str) else "the DataFrame"
    content = read_document(engine, source, "ends file") if isinstance(source, str) else source
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError(f'"{path}" is a workbook. Save its sheet as CSV.')
    needed = ["account", "true_end"] if decided else ["account"]
    lines = _lines(content, path, needed)
    # A report of ours puts an apostrophe before text that a spreadsheet would run or respell.
    lines = lines.map(lambda cell: _ESCAPE.sub("", cell.strip(SPACE)).strip(SPACE))
    lines = lines.assign(note=lines.get("note", ""), true_end=lines.get("true_end", ""))
    is_blank = lines[needed[-1]] == ""
    file = EndsFile((path,), hashlib.sha256(content).hexdigest(), lines[~is_blank], lines[is_blank], content)
    for line in lines.index[~is_blank & (lines["account"] == "")][:1]:
        raise file.fault(line, "it has a true end and no account. Fill that in, or delete the line.")
    return file


def merge_ends(files: Sequence[EndsFile]) -> EndsFile:
    """Join files that may share loans. A loan keeps the notes of all, and is decided if any decides it."""
    if len(files) == 1:
        return files[0]
    parts = (pd.concat([file.lines, file.undecided]).sort_index() for file in files)
    lines = pd.concat(part.set_axis(part.index + at * _LINES_PER_FILE) for at, part in enumerate(parts))
    by_account = lines.mask(lines == "").groupby("account")
    shared = {name: by_account[name].transform("first") for name in DESIGN if name in lines}
    shared["note"] = by_account["note"].transform(join_notes)
    lines = lines.assign(**shared).fillna("").drop_duplicates(["account", "true_end"])
    is_outdone = (lines["true_end"] == "") & lines["account"].duplicated(keep=False)
    paths, checksums = tuple(file.path for file in files), ",".join(file.sha256 for file in files)
    return EndsFile(paths, checksums, lines[~is_outdone], lines[:0]).decided()


def join_notes(notes: pd.Series) -> str:
    """Return the different notes of one account as one text."""
    return " | ".join(filter(None, notes.dropna().unique()))


def _lines(content: bytes, path: str, needed: list[str]) -> pd.DataFrame:
    def names_in(record: Record) -> list[str]:
        return [re.sub(r"[ -]", "_", name.strip().lower()) for name in record]

    def is_header(record: Record) -> bool:
        return set(needed) <= set(names_in(record))

    records = read_small_csv(content, path, is_header)
    header = next((line for line, record in records.items() if is_header(record)), None)
    if header is None:
        raise DataError(f'"{path}" needs a first line that names the columns, such as: {",".join(needed)}')
    names, rows = names_in(records[header]), {line: row for line, row in records.items() if line > header}
    places = {name: names.index(name) for name in _COLUMNS if name in names}
    cells = {name: ["".join(row[at : at + 1]) for row in rows.values()] for name, at in places.items()}
    return pd.DataFrame(cells, list(rows), dtype=object)


def id_text() -> Column:
    """Return an account's id as a file writes it."""
    return trimmed(F.col("account").cast("string"))


def ids_of(file: EndsFile, panel: Panel, accounts: DataFrame) -> pd.Series:
    """Return the file's ids as `id_text` spells them.

    Where ids are numbers, `007` is 7. If no account is called `1002.0` or `1,002`, that is 1002.
    """
    ids: pd.Series = file.lines["account"]
    if isinstance(panel.schema[panel.roles.at["account"]].dataType, T.NumericType):
        ids = ids.str.replace(r"^(-?)0+(?=[0-9])", r"\1", regex=True)
    readings = {text: numbers for text in ids if (numbers := _as_numbers(text))}
    if not readings:
        return ids
    asked = pa.table({"id": sorted({*readings}.union(*readings.values()))})
    existing = panel.engine.datasets.read_arrow(asked).frame.join(
        accounts.select(id_text().alias("id")), "id"
    )
    known = {row.id for row in existing.collect()}
    meant = {}
    for text in readings.keys() - known:
        fitting = [number for number in readings[text] if number in known]
        if len(fitting) > 1:
            said = f'the id "{text}" could be {" or ".join(fitting)}. Write it in plain digits.'
            raise file.fault(ids.index[ids == text][0], said)
        meant[text] = (fitting or readings[text])[0]
    return ids.map(lambda text: meant.get(text, text))


def _as_numbers(text: str) -> list[str]:
    """Return the whole numbers that a program may have written so. `1.000` is either 1000 or 1."""
    numbers = (
        (read_number(text, mark) for mark in ",.") if re.fullmatch(r"-?[0-9]+[^0-9eE][^eE]+", text) else ()
    )
    return sorted(
        {str(int(each)) for each in numbers if each is not None and each == int(each)}, key=len, reverse=True
    )


def match_ends(
    file: EndsFile, panel: Panel, accounts: DataFrame, *, decided: bool = True, outlives_command: bool = False
) -> Matched:
    """Find the file's lines among `accounts`. With `outlives_command`, the table needs no scratch file."""
    engine, lines = panel.engine, file.lines
    if lines.empty:
        raise DataError(
            f'"{file.path}" has no line with {"a true_end" if decided else "an account"}. Fill some in.'
        )
    columns = {
        "id": ids_of(file, panel, accounts),
        "chosen": file.months(panel) if decided else 0,
        "note": lines["note"],
        "line": lines.index,
    }
    ends = pd.DataFrame(columns)
    ends = ends.drop_duplicates(["id", "chosen"])
    _refuse_two_ends(file, ends)
    in_arrow = pa.Table.from_pandas(ends, preserve_index=False)
    table = engine.datasets.read_arrow(in_arrow, outlives_command=outlives_command).frame
    both = engine.keep(table.join(accounts.select("account", id_text().alias("id")), "id", "left"))
    absent = both.where(F.col("account").isNull()).select("id", "line")
    rows, count, first = one_row(
        both, F.count("*"), F.count("account"), filtered("min(line)", "account IS NULL")
    )
    if rows > len(ends):
        raise DataError(
            f'An id in "{file.path}" fits two accounts, whose ids differ only in spaces. Trim them in the '
            "input."
        )
    if first:
        _refuse_damaged_ids(file, absent, accounts)
    if not count:
        raise file.fault(
            first,
            f'there is no account "{lines["account"][first]}" in the panel, nor any other of this file. '
            "Check that it is the right file.",
        )
    found = both.where("account IS NOT NULL").select("account", "line", "note", F.col("chosen").cast("int"))
    return Matched(found, count, rows - count, first and lines["account"][first])


def _refuse_two_ends(file: EndsFile, ends: pd.DataFrame) -> None:
    for line in ends.index[ends["id"].duplicated()][:1]:
        account = ends["id"][line]
        first = ends.index[ends["id"] == account][0]
        one, other = file.lines["true_end"][[first, line]]
        remedy = (
            f"Its id has lost digits. {_AS_TEXT}"
            if "E+" in account.upper()
            else "Settle which is right, and delete the other."
        )
        where = f"line {first:,}" if len(file.paths) == 1 else file.place(first)
        raise file.fault(line, f'account "{account}" ends in {other}, but in {one} on {where}. {remedy}')


def _refuse_damaged_ids(file: EndsFile, absent: DataFrame, accounts: DataFrame) -> None:
    """Stop if an id that is not in the panel is what a spreadsheet makes of one that is."""
    bare = F.regexp_replace(id_text(), "^0+", "")
    damaged = F.rpad(F.substring(bare, 1, _EXCEL_DIGITS), _EXCEL_DIGITS, " ")
    numbers = accounts.where(id_text().rlike(r"^[0-9]+\z"))
    real = numbers.select(id_text().alias("real"), damaged.alias("start"), F.length(bare).alias("digits"))
    start = F.rpad(F.substring("id", 1, _EXCEL_DIGITS), _EXCEL_DIGITS, " ")
    suspects = absent.withColumns({"start": start, "digits": F.length("id")})
    suspects = suspects.where(F.col("id").rlike(rf"^[0-9]{{1,{_EXCEL_DIGITS}}}0*\z"))
    rounded = absent.where(F.col("id").rlike(r"(?i)^[0-9]([.,][0-9]+)?E\+?[0-9]+\z"))
    rounded = rounded.withColumn("real", F.lit(""))
    found = suspects.join(real, ["start", "digits"]).select("id", "line", "real").unionByName(rounded)
    for each in found.orderBy("line", "real").limit(1).collect():
        lost = "its leading zeros" if each.real.lstrip("0") == each.id else "its last digits"
        was = f', and was probably "{each.real}"' if each.real else ""
        raise file.fault(each.line, f'the id "{each.id}" has lost {lost}{was}. {_AS_TEXT}')


def rows_after(file: EndsFile, panel: Panel, rows: DataFrame, **more: Column) -> DataFrame:
    """Sum up each account's `rows`, which are joined with `Matched.table`. Stop if it lacks the chosen month.

    `later` counts the rows after that month.
    """
    month, chosen = F.col("month"), F.col("chosen")
    facts = {name: F.max(name) for name in ("line", "chosen")} | {
        "later": F.count(F.when(month > chosen, 1)).cast("int"),
        "has_month": F.max(month == chosen),
        "first_month": F.min(month),
        "last_month": F.max(month),
    }
    accounts = panel.engine.keep(rows.groupBy("account").agg(*aliased(facts | more)))
    lacking = accounts.where(~F.col("has_month"))
    for each in lacking.orderBy("line").limit(1).collect():
        end, first, last = map(panel.label, (each.chosen, each.first_month, each.last_month))
        others = f" {count - 1:,} more lines are like it." if (count := lacking.count()) > 1 else ""
        raise file.fault(
            each.line,
            f'account "{each.account}" has no row for {end}. Its rows run from {first} to {last}. Give the '
            f"month of one of them.{others}",
        )
    return accounts
