"""The one line that matters in a Spark or Java error."""

import re
from tempfile import gettempdir

from truend_spark.errors import DataError, TruEndError
from truend_spark.secrets import hide_secrets

_JAVA_PREFIX = re.compile(r"^(?:Caused by: |: )?(?:[\w$]+\.)+[\w$]*(?:Exception|Error)\w*: ")
_PYTHON_PREFIX = re.compile(r"^(?:\w+\.)*\w+(?:Error|Exception): ")
_MAX_LENGTH = 400
MORE_ROOM = "Free some memory, or raise the limits on this process (see `ulimit -v` and `ulimit -u`)."
_SHORTAGES = {
    "Failed to allocate": "Give the embedded engine more with --memory, or use --engine spark.",
    "OutOfMemoryError|Not enough memory": "Give Spark more, as with --conf spark.driver.memory=8g.",
    "MemoryError|Cannot allocate memory|can't start new thread|failed to spawn thread": MORE_ROOM,
    "No space left on device|Disk quota exceeded": (
        "A disk is full: the output's, or that of the scratch files in {scratch}. Free some space, or move "
        "the scratch files with TMPDIR."
    ),
}
_DAMAGE = (
    "FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|not a Parquet file|Unexpected end of input|not in gzip"
    "|Parquet error|Parquet argument error"
)


class StartError(TruEndError):
    """The engine did not start. Its half-made threads may keep the process from ending."""


def root_cause(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).split("JVM stacktrace")[0].splitlines() if line.strip()]
    # In a stack trace, from Java or from a Python worker, the last exception that is named is the cause.
    prefix = _PYTHON_PREFIX if lines and "from the Python worker" in lines[0] else _JAVA_PREFIX
    causes = [prefix.sub("", line) for line in lines if prefix.match(line)]
    cause = causes[-1] if causes else lines[0] if lines else type(error).__name__
    return hide_secrets(cause.split(" SQLSTATE")[0]).rstrip(". ")[:_MAX_LENGTH]


def shortage(error: BaseException) -> TruEndError | None:
    """Explain an error that comes from a lack of memory or disk space, whatever was being done."""
    text = f"{type(error).__name__}: {error}"
    remedy = next((remedy for sign, remedy in _SHORTAGES.items() if re.search(sign, text)), None)
    return TruEndError(f"{root_cause(error)}.\n{remedy.format(scratch=gettempdir())}") if remedy else None


def is_damage(error: BaseException) -> bool:
    return bool(re.search(_DAMAGE, str(error))) and not shortage(error)


def explain_failure(error: BaseException) -> TruEndError:
    """Turn an error from Spark or the system into a few lines with a remedy."""
    cause = root_cause(error)
    if is_damage(error):
        return DataError(
            f"A file cannot be read: {cause}.\n"
            "It may be damaged, or have changed during the run. Copy it again."
        )
    is_denied = re.search("Permission denied|AccessControlException", str(error))
    remedy = "Check your access to the input and the output." if is_denied else "Add --verbose for details."
    return shortage(error) or TruEndError(f"{cause}.\n{remedy}")
