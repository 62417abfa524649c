"""The trailer record that ends a file from a mainframe, such as `TRL|439`, and counts its rows."""

import re

from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding

TAGS = ("TRL", "TRLR", "TRAILER", "FTR", "FOOTER", "EOF")
"""First fields of a trailer that is as wide as the rows. They prove nothing: a bank can finance a trailer."""
SHORT_LINE = (
    r"(?i)^\s*(?:(?:TRL|TRLR|TRAILER|FTR|FOOTER|EOF|(?:TOTAL )?(?:RECORD|ROW)S?(?: ?COUNT)?)[ "
    r":=0-9]*|T|END|Z+|9+)\s*\z"
)
"""A first field that marks a trailer on a line of another width."""


def counts_in(line: str) -> list[int]:
    """Return the whole numbers in a line that could count rows. Dates and a leading record type cannot."""
    numbers = re.findall(r"(?<![\d./-])\d+(?![\d./:-])", re.sub(r"^\W*9+(?=\D)", "", line))
    return [int(each) for each in numbers if not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d\d*", each)]


def check_count(path: str, trailers: list[str], rows: int, other_lines: int) -> Finding | None:
    """Stop if a file's trailers count other rows than it has. Warn if they may count all its lines."""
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
    if rows + len(trailers) * (other_lines + 1) in claims:
        warning = (
            f'The trailer of "{path}" counts {counted(other_lines + 1, "line")} more than its {rows:,} '
            "rows, and so seems to count the header and itself too. If it counts only rows, some are missing."
        )
        return Finding("trailer-count", 1, warning)
    raise DataError(
        f'"{path}" has {counted(rows, "row")}, and its trailer counts '
        f"{min(claims, key=lambda n: abs(n - rows)):,}. "
        "The file was probably cut short or edited. Get it again."
    )
