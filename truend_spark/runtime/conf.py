"""Reading a session's settings, and setting them for a while."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession


def setting(spark: SparkSession, key: str) -> str | None:
    """Return a Spark setting that someone gave, or None. Managed platforms hide some."""
    try:
        return spark.conf.get(key, None)
    except PySparkException:
        return None


@contextmanager
def defaults(spark: SparkSession, values: Mapping[str, str]) -> Iterator[None]:
    """Set, for the time being, those of the session settings that nobody has set."""
    with ExitStack() as stack:
        for key, value in values.items():
            if setting(spark, key) is None:
                # Some are fixed once Spark is up, and managed platforms allow only a few.
                with suppress(PySparkException):
                    spark.conf.set(key, value)
                    stack.callback(_unset, spark, key)
        yield


def _unset(spark: SparkSession, key: str) -> None:
    with suppress(Exception):  # The session may be lost, and the first error is the one to show.
        spark.conf.unset(key)


def size_in_bytes(size: str) -> int:
    match = re.fullmatch(r"(\d+)([kmgt]?)b?", size.strip().lower())
    return int(match[1]) << 10 * " kmgt".index(match[2] or "m") if match else 2**30


def is_zone(zone: str) -> bool:
    """Whether this is a time zone as both engines take it, such as Europe/London or +02:00."""
    try:
        return bool(re.fullmatch(r"[-+](0\d|1[0-4]):[0-5]\d", zone) or ZoneInfo(zone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
