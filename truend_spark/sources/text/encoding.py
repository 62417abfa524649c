"""Finding the encoding of text."""

import codecs
import re
from collections.abc import Iterable

from charset_normalizer import from_bytes

from truend_spark.errors import DataError

HEAD_BYTES = 2**17
_WIDE, _NARROW = ["utf_32", "utf_16", "utf_16_le", "utf_16_be"], ["utf_8", "cp1252"]
_ANY_MESS = 1e9
"""Codes and amounts are no language, so no reading is refused for looking odd."""
_OTHER_ALPHABET = re.compile(rb"(?!(.)\1)[\x80-\x9f\xa1-\xff]{4}")
"""Russian, read as Windows-1252, gives words such as "Èâàíîâ". No western word has four such letters."""


def encoding_of(parts: Iterable[bytes], path: str) -> str:
    """Return the encoding of the first part that is more than plain ASCII."""
    parts = iter(parts)
    sample = next(parts, b"")
    # In UTF-16, each digit comes with a zero byte. A few of those are only dirt in another encoding.
    candidates = _WIDE if sample.count(0) > len(sample) / 16 else _NARROW
    if candidates is _NARROW and sample.isascii():
        sample = next((part for part in parts if not part.isascii()), b"")
    if len(sample) == HEAD_BYTES and candidates is _NARROW:  # It may end within a character of UTF-8.
        sample = re.sub(rb"[\xc0-\xff][\x80-\xbf]{0,2}\Z", b"", sample)
    found = from_bytes(sample, threshold=_ANY_MESS, cp_isolation=candidates, preemptive_behaviour=False)
    # Tables are mostly ASCII, and a wrong reading makes them less so: "é" becomes "Ã©", and "id" Chinese.
    best = max(found, key=lambda each: _plainness(str(each)), default=None)
    if best is None or (best.encoding == "cp1252" and _OTHER_ALPHABET.search(sample)):
        raise DataError(
            f'"{path}" is not a text file in UTF-8, UTF-16 or Windows-1252. Give --encoding, such as '
            "cp1251 for Cyrillic. If it is no text, give --input-format."
        )
    return "utf-8" if "utf_8" in best.could_be_from_charset else codecs.lookup(best.encoding).name


def _plainness(text: str) -> tuple[int, int]:
    return len(text.encode("ascii", "ignore")), -len(text)
