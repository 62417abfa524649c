"""The findings of one command, from its first step to its result or its stop."""

from collections.abc import Iterable
from dataclasses import replace

from truend_spark.config import Config
from truend_spark.errors import GuardRailError
from truend_spark.findings import Break, Finding, for_readers


class Collector:
    def __init__(self, config: Config) -> None:
        self._settings, self._mask_ids = config.cleaning, config.output.mask_ids
        self.found: tuple[Finding, ...] = ()

    def add(self, findings: Iterable[Finding]) -> None:
        for each in findings:
            is_accepted = bool({each.code, "all"} & set(self._settings.accept))
            shown = replace(each, message=for_readers(each.message, self._mask_ids), is_accepted=is_accepted)
            if shown not in self.found:
                self.found += (shown,)

    def breach(self) -> GuardRailError | None:
        """Return the error for the findings that --fail-on or --stop-on-break forbids, if there are any."""
        counting = [each for each in self.found if not each.is_accepted]
        reason = "--fail-on is given"
        fatal = [each for each in counting if {each.code, "all"} & set(self._settings.fail_on)]
        if self._settings.stop_on_break and not fatal:
            reason = "the extract has a break, and --stop-on-break is given"
            fatal = [each for each in counting if isinstance(each, Break)]
        codes = ",".join(dict.fromkeys(each.code for each in fatal))
        lines = [f"Nothing was published: {reason}.", *(each.message for each in fatal)]
        lines.append(f"If that is as it should be, give --accept {codes}.")
        return GuardRailError("\n".join(lines)) if fatal else None

    def require_no_breach(self) -> None:
        if error := self.breach():
            raise error
