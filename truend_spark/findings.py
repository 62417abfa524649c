"""What a command has noticed, and the registry of all that it can notice. See docs/findings.md."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

KINDS: dict[str, "Kind"] = {}
"""By code. Each is added by the module that looks for it."""

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
"""Unicode sets these characters aside for a program's own use."""
_MARKED = re.compile(f"{_OPEN}([^{_CLOSE}]*){_CLOSE}")


@dataclass(frozen=True)
class Finding:
    code: str
    count: int
    """How many accounts, rows or files it is about. docs/findings.md says which."""
    message: str
    is_accepted: bool = False
    stops: bool = False
    flags: tuple[str, ...] = ()
    """The words on a command line that would mend it, if the data shows which."""
    months: tuple[int, ...] = ()
    """Only a break has these: the months in which the extract breaks."""
    private: tuple[str, ...] = ()
    """The words of its message that name an account, such as ", such as account 7"."""

    def without_ids(self) -> "Finding":
        message = self.message
        for words in self.private:
            message = message.replace(words, "")
        return replace(self, message=message, private=())


@dataclass(frozen=True)
class Kind:
    """A kind of finding. Making one registers it, and calling it gives a finding."""

    code: str
    meaning: str
    """Its line in the docs. If it has a count, the line starts with what is counted."""
    stops: bool | str = False
    """If only some of its findings stop a run, the words that say which. The others give `stops=False`."""
    supersedes: Collection[str] = ()
    """The codes of findings that would only be its echoes, and give worse advice."""

    def __post_init__(self) -> None:
        KINDS[self.code] = self

    def __call__(self, count: int, message: str, **more: Any) -> Finding:
        more.setdefault("stops", bool(self.stops))
        return Finding(self.code, count, message, **more)


def private(words: str) -> str:
    """Mark the words of a message that name an account, so that --mask-ids can take them out."""
    return _OPEN + words.replace(_CLOSE, "") + _CLOSE


def such_as(account: object) -> str:
    return private(f", such as account {account}")


def for_readers(message: str, mask_ids: bool) -> str:
    """Take the marks out of a message, and with `mask_ids` the words between them too."""
    return _MARKED.sub("" if mask_ids else r"\1", message)


def private_words(message: str) -> tuple[str, ...]:
    return tuple(_MARKED.findall(message))
