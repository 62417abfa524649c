"""Reading a session's settings, and setting them for a while."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from truend_spark.errors import SettingsError, quoted
from truend_spark.findings import Finding, Kind

_REFUSED = Kind("setting-refused", "Settings of `--conf` that the session did not take.")
_LACKS = (
    "The session lacks the setting {}, which serverless platforms refuse. It is needed {}; or use a cluster "
    "that allows it."
)
_OLD_DATES = "for dates before 1582 and times before 1900. Replace such placeholders by null"
_PREVENTED = {
    r"TIMESTAMP\(NANOS": (
        "spark.sql.legacy.parquet.nanosAsLong=true",
        "to read timestamps in nanoseconds. Write the input in microseconds, as pandas does with "
        'to_parquet(..., coerce_timestamps="us")',
    ),
    "READ_ANCIENT_DATETIME": ("spark.sql.parquet.datetimeRebaseModeInRead=CORRECTED", _OLD_DATES),
    "WRITE_ANCIENT_DATETIME": ("spark.sql.parquet.datetimeRebaseModeInWrite=CORRECTED", _OLD_DATES),
}


def setting(spark: SparkSession, key: str) -> str | None:
    """Return a Spark setting that someone gave, or None. Managed platforms hide some."""
    try:
        return spark.conf.get(key, None)
    except PySparkException:
        return None


@contextmanager
def defaults(spark: SparkSession, values: Mapping[str, str], needed_for: str = "") -> Iterator[None]:
    """Set, for the time being, those of the session settings that nobody has set.

    Some are fixed once Spark is up, and managed platforms allow only a few. A refusal is passed over, unless
    `needed_for` says what cannot be done without the settings, and what to do instead.
    """
    with ExitStack() as stack:
        for key, value in values.items():
            if setting(spark, key) is None:
                try:
                    spark.conf.set(key, value)
                    stack.callback(_unset, spark, key)
                except PySparkException as error:
                    if needed_for:
                        raise SettingsError(_LACKS.format(key, needed_for)) from error
        yield


def refused_settings(spark: SparkSession, keys: Iterable[str]) -> Iterator[Finding]:
    """Say which of the user's own settings the session did not take."""
    if lacking := [key for key in keys if setting(spark, key) is None]:
        said = (
            f"The session did not take {quoted(lacking)} of --conf, and runs without. Set that where the "
            "session is started, or leave it out."
        )
        yield _REFUSED(len(lacking), said)


def missing_setting(said: str) -> str | None:
    """Explain an error that one of our settings would have prevented, given all that it `said`."""
    found = (_LACKS.format(*why) for sign, why in _PREVENTED.items() if re.search(sign, said))
    return next(found, None)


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
