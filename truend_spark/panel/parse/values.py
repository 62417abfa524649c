"""Reading ids, amounts and flags, from typed columns or from text as people write it.

Amounts and flags come out as doubles: null where the value is missing, and infinite where it is unreadable.
An expression is copied wherever it is used, so each one here uses its input only a few times. Nested
repeats would multiply the size of the plan, and of the code that Spark generates from it.
"""

import re
from decimal import Decimal

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.settings import Input

SPACE = " \t\r\n\f\v\u00a0\u202f\u2009"
_CODES = "ZAR|USD|EUR|GBP|CHF|JPY|CNY|INR|AUD|CAD|NZD|BRL|MXN|SEK|NOK|DKK|PLN|TWD|NGN|KES|BWP|NAD"
_CURRENCY = rf"(?:{_CODES}|[A-Z]{{0,2}}\$|\p{{Sc}}|Rs\.?|R|kr\.?|z\u0142)"
_MINUS = r"[-\u2212\u2013]"
SET, UNSET = ("1", "y", "yes", "t", "true"), ("0", "n", "no", "f", "false")
_DASH = rf"{_CURRENCY}?[{SPACE}]*[-\u2212\u2013\u2014]+[{SPACE}]*{_CURRENCY}?"
UNREADABLE = float("inf")
_SIDE = r"(?i)^{0}\.?([^a-z])|([^a-z]){0}\.?\z"
DUST = 1e-6
"""Less than this is what floating-point sums leave of a zero, in any unit of money."""
DATE = (
    r"^(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|(?:19|20)[0-9]{2}[-/.m]?[01][0-9](?:[0-3][0-9])?"
    r"|[01]?[0-9][-/.]?(?:19|20)[0-9]{2}|[0-3]?[0-9][0-3][0-9](?:19|20)[0-9]{2}"
    r"|[0-9]{0,2}[- ]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-, 0-9]*[0-9]{2})"
    r"(?:[t :][0-9].*|\.0+)?\z"
)
_NEVER_YEAR = "(?:9999|2999|1900|1899|1753|0001)"
_NEVER = (
    rf"^[0./ :-]{{6,}}\z|^{_NEVER_YEAR}..|^(?:[0-9]{{1,2}}[^0-9]+|[a-z][^0-9]*){{1,2}}{_NEVER_YEAR}"
    "|^(?:1231|3112)9999|^0?1011900"
)
"""The dates that systems write for "never". The year comes first, or after the day and the month."""
_REAL_YEARS = 1901, 2900
_MOST_DIGITS = 38
EXACT_SUM = "decimal(38, 18)"


def is_unreadable(reading: Column) -> Column:
    return F.abs(reading) == UNREADABLE


def readable(reading: Column) -> Column:
    """Return the value of an amount or a flag, or null if it is unreadable."""
    return F.when(F.abs(reading) != UNREADABLE, reading)


def trimmed(text: Column) -> Column:
    return F.btrim(text, F.lit(SPACE))


def present(text: Column, settings: Input) -> Column:
    """Trimmed text, or null where it is one of the spellings of "missing"."""
    return F.when(~F.lower(trimmed(text)).isin(missing_in_lower_case(settings)), trimmed(text))


def as_text(raw: Column, kind: T.DataType) -> Column:
    """Any value as text, without loss. Whole floating-point numbers are written as people know them."""
    if isinstance(kind, T.BinaryType):
        return F.hex(raw)
    if isinstance(kind, T.FloatType | T.DoubleType):
        whole = F.when(F.abs(raw) < 2**63 - 1024, raw.cast("long"))
        return F.when(whole == raw, whole.cast("string")).when(~F.isnan(raw), raw.cast("string"))
    if isinstance(kind, T.DecimalType):
        return F.regexp_replace(raw.cast("string"), r"\.0+$", "")
    return raw.cast("string")


def account_key(raw: Column, kind: T.DataType, is_text: bool, settings: Input) -> Column:
    """An exact stand-in for the id that pandas cannot damage: a long that is never null there, or text."""
    if isinstance(kind, T.IntegralType):
        return raw.cast("long")
    if isinstance(kind, T.StringType) and is_text:
        return present(raw, settings)
    return as_text(raw, kind)


def parse_amount(raw: Column, kind: T.DataType, mark: str, settings: Input, minus: str = "CR") -> Column:
    """`minus` is the side of the ledger, CR or DR, that is below zero."""
    if isinstance(kind, T.StringType):
        # Most amounts are plain, and the full pattern is slow.
        is_plain = raw.rlike(_plain_pattern(mark)) & ~raw.isin(missing_in_lower_case(settings))
        text = sides_as_signs(trimmed(raw), minus)
        return (
            F.when(is_plain, (raw if mark == "." else F.translate(raw, mark, ".")).cast("double"))
            .when(_is_missing(raw, settings), None)
            .when(text.rlike(amount_pattern(mark)), plain_number(text, mark).cast("double"))
            .otherwise(UNREADABLE)
        )
    # By way of text, a 32-bit 0.1 stays 0.1. And 2375 with 18 decimals does not become 2375.0000000000005.
    is_long = isinstance(kind, T.DecimalType) and kind.precision > 15 and kind.scale > 4
    number = (raw.cast("string") if is_long or isinstance(kind, T.FloatType) else raw).cast("double")
    numeral = re.compile(_plain_pattern(".")[:-2])
    if codes := [float(code) for code in missing_in_lower_case(settings) if numeral.fullmatch(code)]:
        number = F.when(~number.isin(codes), number)
    return F.when(~F.isnan(raw), number) if isinstance(kind, T.FloatType | T.DoubleType) else number


def size_with_either_mark(name: str, kind: T.DataType, settings: Input) -> Column:
    """Return an amount's size when its decimal mark is not known: the smaller of the two readings."""
    return F.least(*(F.abs(parse_amount(F.col(name), kind, mark, settings)) for mark in ".,"))


def may_be_amount(text: Column) -> Column:
    """Rule out text with four letters in a row, such as "Texas". No amount has them, and this is quick."""
    return ~text.rlike("[A-Za-z]{4}")


def sides_as_signs(text: Column, minus: str = "CR") -> Column:
    """Replace an accountant's DR or CR in trimmed text by a sign: `12 CR` becomes `12 -`."""
    with_minus = F.regexp_replace(text, _SIDE.format(minus), "$2-$1")
    return trimmed(F.regexp_replace(with_minus, _SIDE.format("[CD]R"), "$1$2"))


def without_dust(amount: Column) -> Column:
    # Zeros are common and dust is rare, so leaving them alone is faster. Adding 0 turns -0.0 into 0.0.
    return F.when((F.abs(amount) < DUST) & (amount != 0), 0.0).otherwise(amount) + 0.0


def code_of(text: Column) -> Column:
    """A status in one spelling, in which `1`, `01` and `1.0` are alike."""
    return F.regexp_replace(F.lower(trimmed(text)), r"^0*([0-9]+)(?:[.,]0+)?\z", "$1")


def plain_number(text: Column, mark: str) -> Column:
    """Rewrite a valid amount as Spark reads numbers: `(R 1 200,50)` becomes `-01200.50`, and a dash `0`."""
    digits = F.btrim(F.regexp_replace(text, f"{_CURRENCY}|[^0-9{mark}eE+-]", ""), F.lit("+-"))
    is_negative = text.rlike(rf"\(|^[^0-9]*{_MINUS}.*[0-9]|[0-9].*{_MINUS}[^0-9]*\z")
    return F.concat(F.when(is_negative, "-0").otherwise("0"), F.translate(digits, mark, "."))


def without_exponent(number: Column) -> Column:
    """A `plain_number` with its point moved. Not every engine reads an exponent as an exact decimal."""
    pattern = r"^(-?)0([0-9]*)\.?([0-9]*)[eE]\+?(-?[0-9]+)\z"
    sign, whole, fraction, power = (F.regexp_extract(number, pattern, part) for part in range(1, 5))
    zeros = F.lit("0" * _MOST_DIGITS)
    digits = F.concat(zeros, whole, fraction, zeros)
    exponent = F.concat(F.when(power == "", "0").otherwise(""), power).cast("int")
    point = F.length(whole) + exponent + _MOST_DIGITS
    before_point = F.regexp_replace(digits.substr(F.lit(1), point), "^0+", "")
    moved = F.concat(sign, F.lit("0"), before_point, F.lit("."), digits.substr(point + 1, F.lit(18)))
    plain = F.when(point < 1, "0").when(point < 2 * _MOST_DIGITS, moved)
    return F.when(~F.lower(number).contains("e"), number).otherwise(plain)


def written_number(number: Column, mark: str) -> Column:
    """An exact sum as text, with the column's decimal mark and no padding."""
    text = number.cast("string")
    without_zeros = F.regexp_replace(text, r"\.?0+$", "")
    short = F.when(number == 0, "0").when(text.contains("E"), text).otherwise(without_zeros)
    return F.translate(short, ".", mark)


def parse_flag(
    name: str, kind: T.DataType, settings: Input, *, dates: bool = False, days: bool = False
) -> Column:
    """Return 1 where the flag is set, and 0 where it is not. `dates` and counts of `days` may set it too."""
    raw = F.col(name)
    if isinstance(kind, T.BooleanType | T.NullType):
        return raw.cast("double")
    if isinstance(kind, T.DateType | T.TimestampType | T.TimestampNTZType):
        return F.year(raw).between(*_REAL_YEARS).cast("double")
    # Nearly every value is a plain flag, and is spared the patterns.
    if isinstance(kind, T.NumericType):
        number, text = parse_amount(raw, kind, ".", settings), as_text(raw, kind)
        value = F.when(F.coalesce(number.isin(0, 1), F.lit(True)), number)
    else:
        missing = set(missing_in_lower_case(settings))
        unset, is_set = (raw.isin(sorted(set(words) - missing)) for words in (UNSET, SET))
        value = F.when(unset, 0.0).when(is_set, 1.0).when(_is_missing(raw, settings), None)
        text = F.lower(trimmed(raw))
    for meaning, words, day in ((0.0, UNSET, _NEVER), (1.0, SET, r"^[0-9]{5}(?:\.0+)?\z" if days else DATE)):
        word = rf"^(?:{'|'.join(words)}|{words[0]}(?:[.,]0+)?(?:e[-+]?0+)?)\z"
        value = value.when(text.rlike(f"{word}|{day}" if dates else word), meaning)
    return value.otherwise(UNREADABLE)


def parse_activity(name: str, kind: T.DataType, settings: Input) -> Column:
    """Return an amount's size, or a flag's value. Either decimal mark tells whether it is zero."""
    if isinstance(kind, T.NumericType):
        return F.abs(parse_amount(F.col(name), kind, ".", settings))
    flag = parse_flag(name, kind, settings)
    if not isinstance(kind, T.StringType):
        return flag
    return F.least(flag, size_with_either_mark(name, kind, settings))


def _is_missing(raw: Column, settings: Input) -> Column:
    return raw.isNull() | F.lower(trimmed(raw)).isin(missing_in_lower_case(settings))


def missing_in_lower_case(settings: Input) -> list[str]:
    return [value.lower() for value in ("", *settings.missing_values, *settings.missing)]


def read_number(text: str, mark: str) -> Decimal | None:
    """Read on the driver a number that may have groups, such as 1 234,5. Return None if it is none."""
    groups = rf"[{'.,'.replace(mark, '')}'{SPACE}]"
    whole = rf"-?(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}({groups}[0-9]{{3}})+)"
    if not re.fullmatch(rf"{whole}([{mark}][0-9]*)?([eE][-+]?[0-9]{{1,2}})?", text):
        return None
    return Decimal(re.sub(groups, "", text).replace(mark, "."))


def _plain_pattern(mark: str) -> str:
    return rf"^-?[0-9]{{1,30}}(?:[{mark}][0-9]+)?\z"


def amount_pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    in_threes = rf"[1-9][0-9]{{0,2}}(?:[{other}'\u2019{SPACE}][0-9]{{3}})+"
    grouped = rf"{in_threes}|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    number = rf"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
    gap = f"[{SPACE}]*"
    before, after = f"(?:{_CURRENCY}{gap})?", f"(?:{gap}{_CURRENCY})?"
    sign = rf"(?:(?:\+|{_MINUS}){gap})"
    forms = (
        f"{before}{sign}?{number}",
        f"{sign}{before}{number}",
        f"{before}{number}{after}{gap}{_MINUS}",
        rf"{before}\({gap}{before}{number}{after}{gap}\)",
    )
    return rf"^(?:(?:{'|'.join(forms)}){after}|{_DASH})\z"
