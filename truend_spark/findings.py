"""What a command has noticed. Each finding has a code that a program can act on; see docs/findings.md."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

# fmt: off
Code = Literal[
    "files-left-out", "trailer-count", "totals-left-out", "nanoseconds-lost", "time-zone-guessed",
    "uncertain-snapshot", "single-connection", "unsafe-publishing",
    "setting-refused", "single-rows", "events-come-first", "order-guessed", "nothing-treated",
    "quarantined", "gaps", "missing-balances", "total-in-id", "closed-codes", "blank-flag", "never-in-debt",
    "renumbered", "missing-month", "zeroed-balances", "blank-column", "reused-ids",
    "no-threshold", "only-zero-tails", "weight-out-of-range", "grid-edge", "few-tzb-accounts",
    "small-segment", "threshold-swings", "earlier-rule", "new-segments",
    "live-rows-removed", "dead-rows-kept", "doubtful-ends", "cash-on-idle-rows", "open-accounts-treated",
    "small-throughout", "several-closing-codes", "unmoved-values", "rules-disagree",
    "amount-kind", "reversed-write-offs", "superseded-values", "rows-after-write-off", "list-replaced",
    "dormant-accounts", "vanished-accounts", "tiny-write-offs", "defaults-removed", "arrears-in-days",
    "unknown-accounts", "overrides-remove-life", "scored-overrides", "partial-score", "partial-study",
    "unapproved-settings", "unapproved-input", "old-is-later", "histories-lost", "ends-left-out",
]
# fmt: on
CODES: tuple[Code, ...] = get_args(Code)

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
"""Unicode sets these characters aside for a program's own use."""


@dataclass(frozen=True)
class Finding:
    code: Code
    count: int
    """How many accounts, rows or files it is about. docs/findings.md says which."""
    message: str
    is_accepted: bool = False


@dataclass(frozen=True)
class Break(Finding):
    """A finding that the extract breaks from one month to the next."""

    months: tuple[int, ...] = ()
    explains: Code | None = None
    """Another finding that this break would cause, and whose advice would then be wrong."""


def private(words: str) -> str:
    """Mark the words of a message that name an account, so that --mask-ids can take them out."""
    return _OPEN + words.replace(_CLOSE, "") + _CLOSE


def such_as(account: object) -> str:
    return private(f", such as account {account}")


def for_readers(message: str, mask_ids: bool) -> str:
    return re.sub(f"{_OPEN}([^{_CLOSE}]*){_CLOSE}", "" if mask_ids else r"\1", message)
