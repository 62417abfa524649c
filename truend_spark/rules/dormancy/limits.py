"""The numbers that a policy gives the dormancy rule."""

from typing import Any, NamedTuple

NOISE = 0.001
"""A change of this share of the loan's peak never shows life."""
_SIZES = ("immaterial", "fee", "accrual", "residue")
SCALED = (*_SIZES, "patience", "comebacks")


class Limits(NamedTuple):
    """The first seven are the settings under [dormancy]."""

    immaterial: float
    fee: float
    accrual: float
    residue: float
    charges: tuple[float, ...]
    patience: int
    comebacks: int
    min_length: int = 1
    fee_share: float = NOISE
    """A rise of this share of the loan's peak is allowed, however small `fee` is."""

    def scaled(self, factor: float) -> "Limits":
        """Above 1 the rule removes more."""
        sizes = {name: factor * getattr(self, name) for name in _SIZES}
        counts: dict[str, Any] = {"patience": round(self.patience / factor)}
        counts["comebacks"] = max(round(self.comebacks * factor), 1)
        return self._replace(**sizes, **counts)
