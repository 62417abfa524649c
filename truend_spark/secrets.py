"""Secrets come from the environment, so that settings can be printed and stored as they are."""

import os
import re
from collections.abc import Mapping

from truend_spark.errors import SettingsError

JDBC_PASSWORD = "TRUEND_JDBC_PASSWORD"

REFERENCE = "env:"
_SECRET_NAME = r"password|passwd|pwd|secret|token|(?:secret|private|api)[._]?key|account\.key\b[\w.]*"
_SECRET_KEY = re.compile(rf"(?:{_SECRET_NAME})$", re.IGNORECASE)
_SECRET_IN_URL = re.compile(
    rf"[?&;:,(]\w*(?:{_SECRET_NAME})\s*=|://[^/@\s;?]+:[^/@\s;?]+@|^jdbc:oracle:\w+:[^/@]+/[^@]+@",
    re.IGNORECASE,
)

HIDDEN, MASKED = "***", "(masked)"
_HARMLESS = re.compile(
    r"user|database(name)?|currentSchema|ssl(mode)?|driver|fetchSize|batchSize|numPartitions|partitionColumn"
    r"|(lower|upper)Bound|format|compression|codec|header|sep|delimiter|quote(All)?|escape(Quotes)?|lineSep|encoding"
    r"|charset|multiLine|(null|empty|nan)Value|(positive|negative)Inf|(date|timestamp|timestampNTZ)Format|timeZone"
    r"|locale|comment|charToEscapeQuoteEscaping|ignore(Leading|Trailing)WhiteSpace|ignoreNullFields|r(ow|oot)Tag"
    r"|mode|mergeSchema|maxRecordsPerFile|versionAsOf|timestampAsOf|snapshot-?id"
    r"|spark\.(master|(driver|executor)\.(memory|memoryOverhead|cores|instances)|default\.parallelism"
    r"|sql\.(shuffle\.partitions|ansi\.enabled|session\.timeZone|adaptive\.enabled))",
    re.IGNORECASE,
)

_revealed: set[str] = set()


def refuse_url_password(url: str) -> str:
    if _SECRET_IN_URL.search(url):
        raise ValueError(
            "the address holds a password or token, which would end up in logs. Take it out, and set "
            f"{JDBC_PASSWORD} (JDBC) or SPARK_REMOTE (Spark Connect) in the environment"
        )
    return url


def refuse_inline_secrets(options: dict[str, str]) -> dict[str, str]:
    for key, value in options.items():
        if _SECRET_KEY.search(key) and not value.startswith(REFERENCE):
            raise ValueError(f'put "{key}" in an environment variable, and write {key}={REFERENCE}NAME here')
        refuse_url_password(value)
    return options


def with_secrets(options: Mapping[str, str]) -> dict[str, str]:
    """The options, with each `env:NAME` replaced by that environment variable."""
    for key in (key for key, value in options.items() if value == HIDDEN):
        raise SettingsError(
            f'The value of "{key}" was not stored, since it could be a secret. Give --option {key}=VALUE.'
        )
    return {
        key: _reveal(value.removeprefix(REFERENCE)) if value.startswith(REFERENCE) else value
        for key, value in options.items()
    }


def without_hidden(options: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in options.items() if value != HIDDEN}


def hide_secrets(text: str) -> str:
    """Text from Spark or a database driver, without any secret that was handed to them."""
    for secret in sorted(filter(None, _revealed), key=len, reverse=True):
        text = text.replace(secret, "***")
    return re.sub(rf"(?i)((?:{_SECRET_NAME})=)(?!{REFERENCE})[^\s;&]+", r"\1***", text)


def _reveal(variable: str) -> str:
    if variable not in os.environ:
        raise SettingsError(f"The environment variable {variable} is not set. Export it before the run.")
    _revealed.add(os.environ[variable])
    return os.environ[variable]


def for_the_record(value: object) -> object:
    """A setting as it may be stored: of options, the values that are known to be harmless, and the others'
    names.
    """
    if isinstance(value, dict):
        return {
            key: item if _HARMLESS.fullmatch(key) or item.startswith(REFERENCE) else HIDDEN
            for key, item in value.items()
        }
    if not isinstance(value, str) or not re.match(r"jdbc:|\w+://.*[?;]", value):
        return value
    start = 0 if value.startswith("jdbc:") else min(value.find(mark) for mark in "?;" if mark in value)
    options = re.sub(
        r"([\w.]+) *= *(\{[^}]*\}|\"[^\"]*\"|'[^']*'|.*?(?=[&;,] *[\w.]+ *=|$))",
        lambda found: (
            found[0] if _HARMLESS.fullmatch(found[1]) and "=" not in found[2] else f"{found[1]}={HIDDEN}"
        ),
        value[start:],
    )
    return value[:start] + options
