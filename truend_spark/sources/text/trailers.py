"""The trailer record that ends a file from a mainframe, such as `TRL|439`, and counts its rows."""

import re

from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding, Kind

TAGS = ("TRL", "TRLR", "TRAILER", "FTR", "FOOTER", "EOF")
"""First fields of a trailer that is as wide as the rows. They prove nothing: a bank can finance a trailer."""
SHORT_LINE = (
    r"(?i)^\s*(?:(?:TRL|TRLR|TRAILER|FTR|FOOTER|EOF|(?:TOTAL )?(?:RECORD|ROW)S?(?: ?COUNT)?)[ "
    r":=0-9]*|T|END|Z+|9+)\s*\z"
)
"""A first field that marks a trailer on a line of another width."""
_COUNT_DIFFERS = Kind(
    "trailer-count",
    "A file's trailer does not count its rows.",
    stops="Unless its number may be a time or several fields",
)
_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_TIME = r"(?:[01]\d|2[0-3])[0-5]\d[0-5]\d"
_GROUPED = re.compile(r"(?<![\d.])\d{1,3}([,.' ])\d{3}(?:\1\d{3})*(?![\d.]|,\d\d\b)")
_LONGEST_COUNT = 12
_NEAR = 10


def counts_in(line: str) -> list[int]:
    """Return the whole numbers in a line that could count rows. Dates and a leading record type cannot.

    `TRL20240131000000500` and `TRL|500|20240131` both have 500, and `TRL|1,234` has 1234.
    """
    line = re.sub(r"^\W*9+(?=\D)", "", line)
    readings = [_GROUPED.sub(lambda number: re.sub(r"\D", "", number[0]), line)]
    if re.match(r'[^|;\t"]*$', line) and readings[0] != line:
        readings.append(line)  # In `TRL,1,234`, the commas may part a batch number from the count.
    numbers = re.findall(r"(?<![\d./:-])\d+(?![\d./:-])", re.sub(r"(?<=\D)[.:-]", " ", " ".join(readings)))
    stamp = rf"^{_DATE}(?:{_TIME}(?=\d{{6}}))?|{_DATE}(?:{_TIME})?$"
    undated = (re.sub(stamp, "", each, count=1) for each in numbers)
    return [int(each) for each in undated if each]


def _may_be_no_count(line: str, number: int) -> bool:
    """Whether the number may be the time after a date, or several fields with nothing between them."""
    follows_date = re.search(rf"(?:{_DATE}|\d[-/.]\d+[-/.]\d+\W)\W*T?{number:06}(?!\d)", line)
    return bool(follows_date and re.fullmatch(_TIME, f"{number:06}")) or len(str(number)) > _LONGEST_COUNT


def check_count(path: str, trailers: list[str], rows: int, other_lines: int) -> Finding | None:
    """Return a finding if a file's trailers count other rows than it has."""
    # Files that were joined up have a trailer each. Beside the count there may be a sum or a batch number.
    claims = [sum(each) for each in zip(*map(counts_in, trailers), strict=False)]
    # A row that was cut short can start with a 9 too, so such a line must have the very count.
    if rows not in claims and (nines := [line for line in trailers if re.match(r"\W*9", line)]):
        raise DataError(
            f'"{path}" has a line without the fields of the others: {nines[0]!r}. It is a broken row, or a '
            f"trailer that does not count the {counted(rows, 'row')}. Export the file again."
        )
    if not claims or rows in claims:
        return None
    nearest = min(claims, key=lambda claim: abs(claim - rows))
    if all(_may_be_no_count(line, number) for line in trailers for number in counts_in(line)):
        warning = (
            f'"{path}" has {counted(rows, "row")}, and it is not clear what its trailer counts: '
            f"{trailers[0].strip()!r}. Check that the file is whole."
        )
        is_time = len(str(nearest)) <= _LONGEST_COUNT and not rows / _NEAR < nearest < rows * _NEAR
        return None if is_time else _COUNT_DIFFERS(1, warning, stops=False)
    cause = "The file was probably cut short or edited. Get it again."
    if nearest == rows + len(trailers) * (other_lines + 1):
        cause = "Either it counts the header and itself too, or the file was cut short."
    return _COUNT_DIFFERS(
        1, f'"{path}" has {counted(rows, "row")}, and its trailer counts {nearest:,}. {cause}'
    )
