"""The findings of one command, from its first step to its result or its stop."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from itertools import filterfalse

from truend_spark.config import Config
from truend_spark.errors import GuardRailError, SettingsError, suggestion
from truend_spark.findings import KINDS, Finding, for_readers, private_words
from truend_spark.migrations import is_retired


class Collector:
    def __init__(self, config: Config) -> None:
        self._settings, self._mask_ids = config.cleaning, config.output.mask_ids
        self._all: list[Finding] = []
        for code in sorted({*filterfalse(is_retired, self._settings.fail_on)} - {"all", *KINDS}):
            raise SettingsError(
                f'"{code}" of --fail-on is no code.{suggestion(code, KINDS)} docs/findings.md lists them.'
            )

    def add(self, findings: Iterable[Finding]) -> None:
        self._all += map(self._judge, findings)

    def add_if_stopping(self, findings: Iterable[Finding]) -> None:
        """Add those findings of another command for which --fail-on stops this one."""
        self._all += (each for each in map(self._judge, findings) if each.stops)

    def _judge(self, finding: Finding) -> Finding:
        """Return the finding as the user sees it, under --accept, --fail-on and --mask-ids."""
        names, settings = {finding.code, "all"}, self._settings
        is_accepted = bool(names & set(settings.accept) or (finding.months and not settings.stop_on_break))
        return replace(
            finding,
            message=for_readers(finding.message, self._mask_ids),
            private=() if self._mask_ids else private_words(finding.message),
            is_accepted=is_accepted,
            stops=not is_accepted and (finding.stops or bool(names & set(settings.fail_on))),
        )

    @property
    def found(self) -> tuple[Finding, ...]:
        """One finding for each cause."""
        distinct = dict.fromkeys(self._all)
        return tuple(each for each in distinct if not any(_is_echo(each, cause) for cause in distinct))

    def breach(self) -> GuardRailError | None:
        """Return the error for the findings that stop the run, with flags that get past them all."""
        if not (stops := [each for each in self.found if each.stops]):
            return None
        lines = ["Nothing was published.", *(f"{each.message} [{each.code}]" for each in stops)]
        lines.append(f"If that is as it should be, give {' '.join(self._accepting(stops))}.")
        if flags := [word for each in stops for word in each.flags]:
            flags += self._accepting([each for each in stops if not each.flags])
            lines.append(f"Otherwise, add: {shlex.join(flags)}")
        return GuardRailError("\n".join(lines))

    def _accepting(self, stops: list[Finding]) -> list[str]:
        """The flag replaces a settings file's list, so it repeats the codes that are accepted already."""
        codes = dict.fromkeys([*self._settings.accept, *(each.code for each in stops)])
        return ["--accept", ",".join(codes)] if stops else []

    def require_no_breach(self) -> None:
        if error := self.breach():
            raise error


def _is_echo(finding: Finding, cause: Finding) -> bool:
    """Two breaks must share a month. And a cause that was waved through hides nothing that stops a run."""
    if cause.code not in KINDS or finding.code not in KINDS[cause.code].supersedes:
        return False
    if finding.months and cause.months:
        return not set(finding.months).isdisjoint(cause.months)
    return cause.stops or not (finding.stops and KINDS[finding.code].stops)
