"""Finding the input's columns that play a role."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.settings import Columns
from truend_spark.sources import HOW_TO_JOIN
from truend_spark.sources.names import (
    USUAL_NAMES,
    Ranking,
    find_column,
    flag,
    likely_columns,
    list_columns,
    parts_of,
    transactions_hint,
)

FLAGS = ("write_off", "settlement")
CASH = ("receipt", "drawings")
"""The amounts that the dormancy rule holds against the balance."""
FLOWS = (*CASH, "recovery")
_IN_PARTS = ("balance", *FLAGS, *FLOWS)
"""The roles that several columns can share. Their amounts add up, and any one of their flags counts."""
_LISTS = ("carry_sum", "amount", "carry_last", "activity", "leave", "covariates")
_MEASURED = (*USUAL_NAMES, "age", "principal")
_ROLES = (*_MEASURED, *FLAGS, "status", *FLOWS, "segment", "default", "arrears", "rate", "latest")


@dataclass(frozen=True)
class Roles:
    """Positions in the input, by role."""

    parts: dict[str, tuple[int, ...]]
    """The one or more columns of each role."""
    summed: tuple[int, ...]
    carried: tuple[int, ...]
    """Those whose last value moves to the true end."""
    activity: tuple[int, ...]
    left: tuple[int, ...]
    """Those whose values may go with the removed rows."""
    covariates: tuple[int, ...] = ()
    is_least_latest: bool = False
    """Whether --latest has a minus in front, so that the least value decides."""

    @property
    def at(self) -> dict[str, int]:
        """The first column of each role."""
        return {role: positions[0] for role, positions in self.parts.items()}

    def of(self, *roles: str) -> list[int]:
        return list(dict.fromkeys(at for role in roles for at in self.parts.get(role, ())))

    @property
    def flags(self) -> list[str]:
        return [role for role in FLAGS if role in self.parts]

    @property
    def plain_flags(self) -> list[int]:
        """The columns of write-offs and settlements that hold a flag or a date, and no amount."""
        return [at for at in self.of(*FLAGS) if at not in self.summed]

    @property
    def has_write_off_amounts(self) -> bool:
        return "write_off" in self.parts and set(self.of("write_off")) <= set(self.summed)

    @property
    def cash(self) -> dict[str, tuple[int, ...]]:
        return {role: self.parts[role] for role in CASH if role in self.parts}

    @property
    def has_snapshots(self) -> bool:
        """Whether the rows of one month are states of their own, and not corrections of each other."""
        return self.at.get("latest") in self.of("period", "balance")

    @property
    def named(self) -> set[int]:
        return {*self.of(*self.parts), *self.moved, *self.activity}

    @property
    def moved(self) -> list[int]:
        return sorted({*self.summed, *self.carried, *self.of(*FLAGS)})


def assign_roles(names: Sequence[str], columns: Columns, rank: Ranking | None = None) -> Roles:
    _refuse_like_names(names)
    faults: list[str] = []

    def find(role: str, *given: str | None) -> tuple[int, ...]:
        is_list = role in (*_IN_PARTS, *_LISTS)
        found = []
        for name in (part for each in given for part in (parts_of(names, each) if is_list else [each])):
            try:
                found.append(find_column(names, role, name, rank))
            except SettingsError as error:
                faults.append(str(error).removesuffix(list_columns(names)))
                if role in FLOWS and not likely_columns(names, role):
                    faults.append(HOW_TO_JOIN)  # No column looks like it, so it may be in another table.
        return tuple(dict.fromkeys(found))

    wanted = [role for role in _ROLES if role in USUAL_NAMES or getattr(columns, role)]
    is_least_latest = str(columns.latest).startswith("-") and columns.latest not in names
    given = columns.model_dump() | ({"latest": str(columns.latest)[1:]} if is_least_latest else {})
    parts = {role: find(role, given[role]) for role in wanted}
    *lists, covariates = (find(role, *given[role]) for role in _LISTS)
    summed, amounts, carried, activity, left = map(set, lists)
    if faults:
        raise SettingsError("\n".join(dict.fromkeys(faults)) + transactions_hint(names) + list_columns(names))
    summed |= amounts | {at for role in FLOWS for at in parts.get(role, ())}
    # The segment moves too, or cleaning again would find the account in another one.
    carried |= {at for role in ("status", "segment") for at in parts.get(role, ())}
    roles = Roles(
        parts,
        tuple(sorted(summed)),
        tuple(sorted(carried)),
        tuple(sorted(activity)),
        tuple(sorted(left)),
        covariates,
        is_least_latest,
    )
    _refuse_two_roles(names, roles)
    return roles


def _refuse_two_roles(names: Sequence[str], roles: Roles) -> None:
    uses = [(at, flag(role)) for role in (*_MEASURED, *FLOWS) for at in roles.parts.get(role, ())]
    # A flag that is summed is an amount, which marks the event where it is not zero.
    uses += [(at, "a flag") for at in roles.plain_flags]
    uses += [(at, "a sum") for at in roles.summed if at not in roles.of(*FLOWS)]
    uses += [(at, "a last value") for at in roles.carried]
    uses += [(at, "--leave") for at in roles.left if at in roles.moved]
    if not roles.has_snapshots:
        uses += [(at, "--latest") for at in roles.of("latest")]
    for position, name in enumerate(names):
        if len(clash := [use for place, use in uses if place == position]) > 1:
            raise SettingsError(
                f'Column "{name}" cannot be both {clash[0]} and {clash[1]}. Give it one role.'
            )


def absent_columns(names: Sequence[str], columns: Columns) -> list[str]:
    """Return the optional columns that the input lacks."""
    absent = []
    for name in (str(part) for given in columns.optional for part in parts_of(names, given)):
        try:
            find_column(names, "optional", name)
        except SettingsError:
            absent.append(name)
    return absent


def without(columns: Columns, absent: Sequence[str]) -> Columns:
    """Take these columns out of the roles that have no say in which rows go."""
    gone = {part.strip() for name in absent for part in name.split(",")}

    def rest(given: str | None) -> str:
        return ",".join(part for part in (given or "").split(",") if part.strip() not in gone)

    kept: dict[str, object] = {
        role: rest(getattr(columns, role)) or None for role in ("recovery", "default", "arrears", "rate")
    }
    for role in ("carry_sum", "carry_last", "leave"):
        kept[role] = tuple(filter(None, map(rest, getattr(columns, role))))
    kept["amount"] = {rest(name): kind for name, kind in columns.amount.items() if rest(name)}
    return columns.model_copy(update=kept)


def _refuse_like_names(names: Sequence[str]) -> None:
    counts = Counter(map(str.lower, names))
    if repeated := [name for name in names if counts[name.lower()] > 1]:
        raise DataError(f"Columns {quoted(repeated)} have the same name but for case. Rename them.")
