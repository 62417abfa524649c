"""Working out, from its start, how a text file or a sheet is laid out. The readers then check every row."""

import bz2
import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any, BinaryIO

from truend_spark.errors import DataError, SettingsError, require_few_columns
from truend_spark.settings import Input
from truend_spark.sources.text.encoding import HEAD_BYTES, encoding_of

BOM = "\ufeff"
_DELIMITERS = (",", ";", "\t", "|")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;]*\r?(?:\n|$)', re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"
MONTH_NAMES = {name: index for index, month in enumerate(_MONTHS.split(), 1) for name in (month, month[:3])}
MONTH_NAMES["sept"] = 9
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR = r"(?:19|20)\d\d"
MONTH_LIKE = re.compile(
    rf"{_YEAR}[-/._M]?[01]\d(?:[-/._]?[0-3]\d)?|{_YEAR}[-/_M][1-9](?!\d)"
    rf"|[0-3]?\d[-/.][0-3]?\d[-/.]{_YEAR}|{_YEAR}[- ]?Q[1-4]"
    # What stands before a year and its month, as in `v2_2018_08`, is no month.
    rf"|(?<!\d)[01]?\d[-/._]{_YEAR}(?![-/._]?[01]\d)"
    rf"|(?<!\d)(?:[0-3]\d)?[01]\d{_YEAR}(?!\d)"
    rf"|(?:[0-3]\d[- ]?)?(?:{'|'.join(MONTH_NAMES)})[-/._ ]?(?:19|20)?\d\d",
    re.IGNORECASE,
)
VALUE_LIKE = re.compile(rf"[-+(]?[\d\s.,:/'-]*\d[\d\s.,:/'-]*\)?|\d*[- ]?{_MONTH}[- ]?\d+", re.IGNORECASE)
_DIGITS_IN_UNITS = re.compile(r"(?<![\d.,])1?[,' ]?000s?(?!\d)|0/1|1/0")
_OTHER_FORMATS = {
    rb"SQLite format 3\0": (
        "an SQLite database",
        'sqlite3 -header -csv FILE "SELECT * FROM loans" > loans.csv',
    ),
    rb".{8}DUCK.\0": ("a DuckDB database", "duckdb FILE \"COPY loans TO 'loans.parquet'\""),
    rb"(?=.{0,47}\0).{8,44}PAAP": (
        "an fst file",
        'arrow::write_parquet(fst::read_fst(FILE), "loans.parquet") in R',
    ),
}
_FEWEST_FIXED_LINES, _MOST_TITLES = 5, 1_000
MIN_COLUMNS = 3
MOST_MONTH_COLUMNS = 1_200

Record = tuple[str, ...]


@dataclass(frozen=True)
class Heading:
    """What stands above the data."""

    titles: tuple[Record, ...]
    header: Record | None
    width: int
    units: Record | None = None

    @property
    def records(self) -> list[Record]:
        return [*self.titles, *filter(None, (self.header, self.units))]

    @property
    def roles(self) -> list[str]:
        """What each of the `records` is."""
        below = {"header": self.header, "units": self.units}
        return ["title"] * len(self.titles) + [role for role, record in below.items() if record]

    def names(self) -> list[str]:
        """A column without a name is called by its position."""
        given = self.header or [""] * self.width
        return [name.strip() or f"column_{position}" for position, name in enumerate(given, 1)]


@dataclass(frozen=True)
class TextLayout:
    encoding: str
    delimiter: str
    line_end: str
    heading: Heading


def sniff(file: BinaryIO, path: str, settings: Input, searched: int = HEAD_BYTES) -> TextLayout:
    """The encoding is judged by the first bytes that show it, among the first `searched`."""
    parts = _parts(file, path)
    head = next(parts, b"")
    for signature, (what, how) in _OTHER_FORMATS.items():
        if re.match(signature, head, re.DOTALL):
            raise DataError(
                f'"{path}" is {what}, which cannot be read directly. Export the panel, as with: {how}'
            )
    encoding = settings.encoding or encoding_of(chain([head], islice(parts, searched // HEAD_BYTES)), path)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head).lstrip(BOM)
    except UnicodeError as error:
        raise DataError(f'"{path}" is not text in {encoding}. Give --encoding, or --input-format.') from error
    if "\0" in text:
        raise DataError(
            f'"{path}" is not a text file, since it has zero bytes. Give --input-format. If it is text, '
            "remove those bytes, or give --encoding."
        )
    if len(head) == HEAD_BYTES and not re.search("[\r\n]", text):
        raise DataError(
            f'"{path}" starts with a line of over 128 kB. Export a row for each account and month.'
        )
    delimiter, records = split_head(text, len(head) == HEAD_BYTES, settings.delimiter)
    line_end = "\r" if len(re.findall("\r(?!\n)", text)) > text.count("\n") else "\n"
    return TextLayout(encoding, delimiter, line_end, heading_of(records, path, settings))


def heading_of(records: Sequence[Record], path: str, settings: Input) -> Heading:
    """Split off the title lines and the header. `records` has no empty rows."""
    if len(records) <= (settings.skip_rows or 0):
        raise DataError(f'"{path}" has no rows. Check that the export has finished.')
    width = _usual_width(records[settings.skip_rows or 0 :])
    if width == 2 and name_month(path) and not any(map(VALUE_LIKE.fullmatch, records[0])):
        return Heading((), records[0], len(records[0]))  # The file's name has the period.
    lengths = Counter(len(",".join(record)) for record in records)
    if width < MIN_COLUMNS and max(lengths.values()) >= max(0.8 * len(records), _FEWEST_FIXED_LINES):
        raise DataError(
            f'"{path}" looks like fixed-width text: its lines are of one length, and no delimiter parts '
            "them. We need delimited text or Parquet. Split it by its record layout, as pandas.read_fwf "
            "does. If it does have a delimiter, give --delimiter."
        )
    if width < MIN_COLUMNS:
        raise DataError(
            f'"{path}" seems to have {width} column(s), and a panel needs an account, a period and a '
            "balance. If the columns are separated in an unusual way, give --delimiter."
        )
    start = settings.skip_rows
    if start is None:
        is_above = [
            _is_title(record) or _is_header_record(record, below, width)
            for record, below in pairwise([*records[:_MOST_TITLES], ()])
        ]
        start = is_above.index(False) if False in is_above else 0
        # Lines of words above a header are titles too, however many commas they hold.
        while start + 1 < len(records) and _is_header(records[start]) and _is_header(records[start + 1]):
            if len(records[start]) == width and _count_filled(records[start]) >= _count_filled(
                records[start + 1]
            ):
                break
            start += 1
    has_header = _is_header(records[start]) if settings.header is None else settings.header
    header = records[start] if has_header else None
    if not has_header and settings.header is None:
        for at, record in enumerate(records[start : start + _FEWEST_FIXED_LINES], start):
            if _is_header(record) and not any(map(VALUE_LIKE.fullmatch, record)):
                raise DataError(
                    f'"{path}" has numbers above what looks like its header, {",".join(record)[:80]!r}. '
                    f"If that is the header, give --skip-rows {at}. If it is not, give --no-header."
                )
    below = records[start + 1] if header and start + 1 < len(records) else None
    # A row of data has a period, and so a digit.
    is_units = below and not re.search(r"\d", _DIGITS_IN_UNITS.sub("", "".join(below)))
    units = below if (is_units if settings.units_row is None else settings.units_row) else None
    require_few_columns(width)
    require_narrow(sum(bool(MONTH_LIKE.fullmatch(name)) for name in header or ()))
    return Heading(tuple(records[:start]), header, len(header) if header else width, units)


def require_narrow(months: int) -> None:
    if months > MOST_MONTH_COLUMNS:
        raise DataError(
            f"The input has columns for {months:,} months, and the limit is {MOST_MONTH_COLUMNS:,}. "
            "Export a row for each account and month."
        )


def name_month(name: str) -> str | None:
    """The period in the name of a file or a sheet."""
    found = MONTH_LIKE.search(re.sub(r".*/", "", name))
    return found and found[0]


def is_empty(record: Sequence[str]) -> bool:
    return not _count_filled(record)


def unpack(file: BinaryIO, path: str) -> Any:
    return gzip.open(file) if path.endswith(".gz") else bz2.open(file) if path.endswith(".bz2") else file


def _parts(file: BinaryIO, path: str) -> Iterator[bytes]:
    """Yield the unpacked content in parts of `HEAD_BYTES`."""
    start = file.read(4)
    file.seek(0)
    if start == b"PK\x03\x04":
        raise DataError(
            f'"{path}" is a zip archive. End its name in ".zip", or give --input-format excel for a workbook.'
        )
    # Spark goes by the name alone.
    if start.startswith(b"\x1f\x8b") != path.endswith(".gz"):
        raise SettingsError(f'Only gzipped files may end in ".gz", and all of them must. Rename "{path}".')
    try:
        content = unpack(file, path)
        yield from iter(lambda: content.read(HEAD_BYTES), b"")
    except (EOFError, zlib.error) as error:
        raise DataError(f'"{path}" is damaged or cut short. Copy it again.') from error


def split_head(
    text: str,
    is_cut: bool,
    given: str | None,
    least: int = MIN_COLUMNS,
    is_header: Callable[[Record], bool] = lambda _: True,
) -> tuple[str, list[Record]]:
    """Return the delimiter that gives a header and the most regular records, and those records."""
    declared = _SEP_LINE.match(text)
    choices = given or (declared[1] if declared else _DELIMITERS)
    tables = {delimiter: _records(text, delimiter, is_cut) for delimiter in choices}
    return max(tables.items(), key=lambda each: (any(map(is_header, each[1])), _regularity(each[1], least)))


def _records(text: str, delimiter: str, is_cut: bool) -> list[Record]:
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        records = [tuple(record) for record in reader if not is_empty(record)]
    except csv.Error:
        return []
    return records[:-1] if is_cut else records


def _usual_width(records: Sequence[Record], least: int = MIN_COLUMNS) -> int:
    """The commonest number of fields; the larger on a tie."""
    counts = Counter(map(len, records))
    return max(counts, key=lambda width: (width >= least, counts[width], width), default=0)


def _regularity(records: Sequence[Record], least: int) -> tuple[bool, int, bool, int]:
    width = _usual_width(records, least)
    fitting = sum(len(record) == width for record in records)
    # Decimal commas split regularly too, but they leave the real delimiter inside the fields.
    leftovers = any(other in "".join(records[-1]) for other in _DELIMITERS[1:]) if records else True
    return width >= least, fitting, not leftovers, width


def _count_filled(record: Sequence[str]) -> int:
    return sum(bool(field.strip()) for field in record)


def _is_title(record: Record) -> bool:
    """Too few fields for a header, and not a row of data with holes in it."""
    filled = [field.strip() for field in record if field.strip()]
    has_values = len(record) >= MIN_COLUMNS and any(map(VALUE_LIKE.fullmatch, filled))
    return len(filled) < MIN_COLUMNS and not VALUE_LIKE.fullmatch(filled[0]) and not has_values


def _is_header_record(record: Record, below: Record, width: int) -> bool:
    """Whether it is the line that a mainframe puts first, such as `HDR|LOANS|20191005`."""
    tag = record[0].strip().upper()
    if len(record) != width:
        return bool(re.fullmatch(r"H|HDR.*|HEAD.*|0|00|01", tag))
    # A row can start with such a word too, so the word alone does not decide.
    return tag in ("HDR", "HEADER") and (_count_filled(record) < MIN_COLUMNS or _is_header(below))


def _is_header(record: Record) -> bool:
    values = [field.strip() for field in record if VALUE_LIKE.fullmatch(field.strip())]
    # A sheet with a column per month has dates for names.
    is_wide = len(set(values)) == len(values) >= MIN_COLUMNS and all(map(MONTH_LIKE.match, values))
    return _count_filled(record) >= MIN_COLUMNS and (not values or is_wide)
