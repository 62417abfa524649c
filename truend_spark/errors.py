"""Errors that a user can act on. Each message names the cause and the remedy."""

from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches

from truend_spark.findings import Finding

MOST_COLUMNS = 5_000


class TruEndError(Exception):
    """The work could not be done, for the reason in the message."""

    exit_status = 1
    findings: tuple[Finding, ...] = ()
    """What the command had found before it stopped."""


class SettingsError(TruEndError):
    """A setting or an argument is wrong."""

    exit_status = 2


class DataError(TruEndError):
    """The data cannot be used as it is."""

    exit_status = 3


class GuardRailError(TruEndError):
    """A finding shows the result to be wrong, or it lies outside the user's limits. It was not published."""

    exit_status = 4


class TruEndWarning(UserWarning):
    """A finding that does not stop the command. Its code ends the message, in brackets."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing when none is near."""
    nearest = get_close_matches(name, list(known), n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""


def quoted(names: Iterable[object]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require_few_columns(count: int) -> None:
    """Planning takes time for each column, long before a row is read."""
    if count > MOST_COLUMNS:
        raise DataError(
            f"The input has {count:,} columns, and the limit is {MOST_COLUMNS:,}. Export a row for each "
            "account and month, with the columns that you need."
        )


def number(value: float | None, digits: int = 6) -> str:
    """Write a number to a few significant digits, with no exponent at any size that money or a ratio has."""
    if value is None or value != value:
        return "undefined"
    rounded = Decimal(f"{value:.{digits}g}")
    return f"{rounded:,f}" if not value or abs(value) >= 1e-9 else f"{value:.3g}"
