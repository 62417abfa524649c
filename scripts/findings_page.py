"""Print docs/findings.md from the registry of findings. `make docs` runs this."""

from collections.abc import Iterator
from importlib import import_module

from truend_spark.checks.runner import checks_of
from truend_spark.findings import KINDS

_START = """# Findings

<!-- Made by `make docs` from the checks' own lines. Edit those. -->

A finding is something that a command noticed. It has a `code`, a `count`, and a `message` with the details
and the remedy. The manifest and `--json` list them under `findings`. Where a line below starts with
accounts, rows or other things, `count` counts those.

A finding **stops** a run if the result would be wrong or would lose something. Nothing is then published,
and the exit status is 4. The error names all such findings at once, and ends with flags to paste. Mend the
cause, or give `--accept CODE` if the data is as it should be. Any other finding **informs**, as a warning.

`--fail-on` stops at those too. So a scheduled job can give `--fail-on all --accept gaps`, and stop for
anything new. `--accept` passes over a code that it does not know.

| Code | Stops | Meaning |
| --- | --- | --- |"""


def lines() -> Iterator[str]:
    import_module("truend_spark.api")
    checks_of("accounts")
    yield _START
    for kind in sorted(KINDS.values(), key=lambda kind: (not kind.stops, kind.code)):
        stops = kind.stops if isinstance(kind.stops, str) else "Yes" if kind.stops else "No"
        yield f"| `{kind.code}` | {stops} | {kind.meaning} |"
    yield "\nOn a book of over 30,000 accounts under the threshold rule, the counts that come from the"
    yield "dormancy rule are estimated from a sample of about 20,000."


if __name__ == "__main__":
    print(*lines(), sep="\n")
