"""Reading ids, amounts and flags, from typed columns or from text as people write it."""

from collections.abc import Mapping
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import Input
from truend_spark.errors import DataError

_SPACE = r"\s\u00a0\u202f\u2009"
_CODES = "ZAR|USD|EUR|GBP|CHF|JPY|CNY|INR|AUD|CAD|NZD|BRL|MXN|SEK|NOK|DKK|PLN|TWD|NGN|KES|BWP|NAD"
_CURRENCY = rf"(?:{_CODES}|[A-Z]{{0,2}}\$|\p{{Sc}}|Rs\.?|R|kr\.?|z\u0142)"
_MINUS = r"[-\u2212\u2013]"
_SET, _UNSET = ("1", "y", "yes", "t", "true"), ("0", "n", "no", "f", "false")
EXACT_SUM = "decimal(38, 18)"


class Parsed(NamedTuple):
    value: Column
    """Null where the input is missing or unreadable."""
    unreadable: Column


def trimmed(text: Column) -> Column:
    return F.regexp_replace(text, f"^[{_SPACE}]+|[{_SPACE}]+\\z", "")


def present(text: Column, settings: Input) -> Column:
    """Trimmed text, or null where it is one of the spellings of "missing"."""
    missing = ["", *(value.lower() for value in settings.missing_values)]
    return F.when(~F.lower(trimmed(text)).isin(missing), trimmed(text))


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


def parse_amount(name: str, kind: T.DataType, mark: str, settings: Input) -> Parsed:
    if isinstance(kind, T.StringType):
        text = present(F.col(name), settings)
        value = F.when(text.rlike(_amount_pattern(mark)), plain_number(text, mark).cast("double"))
        return Parsed(value, text.isNotNull() & F.coalesce(F.abs(value) == float("inf"), F.lit(True)))
    # By way of text, a 32-bit 0.1 stays 0.1 and so is not above a threshold of 0.1.
    number = (F.col(name).cast("string") if isinstance(kind, T.FloatType) else F.col(name)).cast("double")
    if not isinstance(kind, T.FloatType | T.DoubleType):
        return Parsed(number, F.lit(False))
    return Parsed(F.when(~F.isnan(number), number), F.abs(number) == float("inf"))


def plain_number(text: Column, mark: str) -> Column:
    """A valid amount as Spark reads numbers: no currency or grouping, a point, and the sign in front."""
    bare = F.regexp_replace(text, _CURRENCY, "")
    digits = F.regexp_replace(bare, rf"[^\d{mark}eE+-]|(?<![eE])[-+]", "")
    sign = F.when(bare.rlike(rf"\(|(?<![eE]){_MINUS}"), "-").otherwise("")
    is_plain = text.rlike(rf"^-?\d+(?:[{mark}]\d+)?\z")
    return F.translate(F.when(is_plain, text).otherwise(F.concat(sign, digits)), mark, ".")


def written_number(number: Column, mark: str) -> Column:
    """An exact sum as text, with the column's decimal mark and no padding."""
    text = F.when(number == 0, "0").otherwise(
        F.regexp_replace(number.cast("string"), r"\.?0+$(?<!E-\d0)", "")
    )
    return F.translate(text, ".", mark)


def parse_flag(name: str, kind: T.DataType, settings: Input) -> Parsed:
    raw = F.col(name)
    if isinstance(kind, T.BooleanType):
        return Parsed(raw, F.lit(False))
    if isinstance(kind, T.NumericType):
        return Parsed(raw == 1, ~raw.isin(0, 1) & ~F.isnan(raw.cast("double")))
    word = F.regexp_replace(F.lower(present(raw.cast("string"), settings)), r"(?<=^[01])[.,]0+$", "")
    return Parsed(word.isin(*_SET), ~word.isin(*_SET, *_UNSET))


def decimal_marks(rows: DataFrame, columns: Mapping[str, str], settings: Input) -> dict[str, str]:
    """The decimal mark of each text column (given with its own name), judged by all of its values."""
    if settings.decimal or not columns:
        return dict.fromkeys(columns, settings.decimal or ".")
    evidence = []
    for column in columns:
        text = trimmed(F.col(column))
        has_mark = text.rlike("[.,]")
        point, comma = (has_mark & text.rlike(_amount_pattern(mark)) for mark in ".,")
        votes = F.count(F.when(point & ~comma, 1)), F.count(F.when(comma & ~point, 1))
        evidence.append(F.struct(*votes, F.max(F.when(point & comma, text))))
    found = dict(zip(columns, rows.agg(*evidence).collect()[0], strict=True))
    marks = {
        c: "." if points >= commas else "," for c, (points, commas, _) in found.items() if points or commas
    }
    shared = set(marks.values())
    for column, (_, _, undecided) in found.items():
        if column not in marks and undecided and len(shared) != 1:
            raise DataError(
                f'Column "{columns[column]}" has amounts such as "{undecided}", and nothing shows whether '
                'the mark groups thousands or starts decimals. Give --decimal "." or "," (input.decimal).'
            )
    return dict.fromkeys(columns, min(shared, default=".")) | marks


def _amount_pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{other}'\u2019{_SPACE}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    number = rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    gap = f"[{_SPACE}]*"
    before, after = f"(?:{_CURRENCY}{gap})?", f"(?:{gap}{_CURRENCY})?"
    sign = rf"(?:(?:\+|{_MINUS}){gap})"
    forms = (
        f"{before}{sign}?{number}",
        f"{sign}{before}{number}",
        f"{before}{number}{after}{gap}{_MINUS}",
        rf"{before}\({gap}{before}{number}{after}{gap}\)",
    )
    return rf"^(?:{'|'.join(forms)}){after}\z"
