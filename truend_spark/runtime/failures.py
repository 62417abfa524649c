"""The one line that matters in a Spark or Java error."""

import re

from truend_spark.secrets import redacted

_JAVA_PREFIX = re.compile(r"^(?:Caused by: |: )?(?:[\w$]+\.)+[\w$]*(?:Exception|Error)\w*: ")
_MAX_LENGTH = 400


def root_cause(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).split("JVM stacktrace")[0].splitlines() if line.strip()]
    causes = [line for line in lines if _JAVA_PREFIX.match(line)]
    cause = _JAVA_PREFIX.sub("", causes[-1]) if causes else lines[0] if lines else type(error).__name__
    return redacted(cause.split(" SQLSTATE")[0]).rstrip(". ")[:_MAX_LENGTH]
