"""Finding the input's columns that play a role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from truend_spark.config import Columns
from truend_spark.errors import DataError, SettingsError, quoted, suggestion
from truend_spark.panel.layout import MIN_COLUMNS, MONTH_LIKE

FLAGS = ("write_off", "settlement")
_USUAL_NAMES = {
    "account": r"id|(loan|account|acc|acct|contract|facility|card)(id|no|nr|num|number|key|ref)?|column1",
    "period": r"(snapshot|report|reporting|observation|obs|asof|asat|calendar|year)?(date|month|period)"
    r"|monthend(date)?|periodend|yyyymm|column2",
    "balance": r"(outstanding|closing|current|account|loan|end|ending|monthend)?(balance|bal)(amt|amount)?"
    r"|outstanding|column3",
}
_CARRIED = (*FLAGS, "status", "receipt", "segment")
_MEASURED = (*_USUAL_NAMES, "age", "principal")
_SINGLE = (*_MEASURED, *_CARRIED, "default", "arrears", "rate")


@dataclass(frozen=True)
class Roles:
    """Positions in the input, by role."""

    at: dict[str, int]
    summed: tuple[int, ...]
    latest: tuple[int, ...]
    """Those whose last value moves to the true end."""

    @property
    def flags(self) -> list[str]:
        return [role for role in FLAGS if role in self.at]

    @property
    def moved(self) -> list[int]:
        return sorted({*self.summed, *self.latest, *(self.at[role] for role in self.flags)})


def assign_roles(names: Sequence[str], columns: Columns) -> Roles:
    _check_shape(names)
    wanted = [role for role in _SINGLE if role in _USUAL_NAMES or getattr(columns, role)]
    at = {role: find_column(names, role, getattr(columns, role)) for role in wanted}
    summed = {find_column(names, "carry_sum", name) for name in columns.carry_sum}
    latest = {find_column(names, "carry_last", name) for name in columns.carry_last}
    summed |= {at[role] for role in ("receipt",) if role in at}
    # The segment moves too, or cleaning again would find the account in another one.
    latest |= {at[role] for role in ("status", "segment") if role in at}

    uses = [(position, flag(role)) for role, position in at.items() if role in _MEASURED]
    uses += [(position, "a flag") for position in {at[role] for role in FLAGS if role in at}]
    uses += [(position, "a sum") for position in summed] + [(position, "a last value") for position in latest]
    for position, name in enumerate(names):
        if len(clash := [use for place, use in uses if place == position]) > 1:
            raise SettingsError(
                f'Column "{name}" cannot be both {clash[0]} and {clash[1]}. Give it one role.'
            )
    return Roles(at, tuple(sorted(summed)), tuple(sorted(latest)))


def find_column(names: Sequence[str], role: str, given: str | None) -> int:
    """By its exact name, else whatever its case and punctuation, else by its position from 1."""
    if given is None:
        fitting = [name for name in names if re.fullmatch(_USUAL_NAMES[role], _bare(name))]
        if len(fitting) != 1:
            problem = f"Several columns could be the {role}: {quoted(fitting)}"
            problem = problem if fitting else f"No column has a usual name for the {role}"
            raise SettingsError(f"{problem}. Name it with {flag(role)}.\nThe columns are {quoted(names)}.")
        return names.index(fitting[0])
    if given in names:
        return names.index(given)
    fitting = [name for name in names if _bare(name) == _bare(given)]
    if len(fitting) == 1:
        return names.index(fitting[0])
    if given.isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    raise SettingsError(
        f'There is no column "{given}" for {flag(role)}.{suggestion(given, names)}\n'
        f"The columns are {quoted(names)}."
    )


def flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _check_shape(names: Sequence[str]) -> None:
    folded = [name.lower() for name in names]
    if repeated := [name for name in names if folded.count(name.lower()) > 1]:
        raise DataError(f"Columns {quoted(repeated)} have the same name but for case. Rename them.")
    numbered = [name for name in names if re.fullmatch(r"(bal(ance)?|billamt|month|m)\d+", _bare(name))]
    monthly = [name for name in names if MONTH_LIKE.search(name)] or numbered
    has_period = any(re.fullmatch(_USUAL_NAMES["period"], _bare(name)) for name in names)
    if len(monthly) >= MIN_COLUMNS and not has_period and len(names) - len(monthly) < len(monthly) * 4:
        raise DataError(
            f"The input seems to have one column per month ({quoted(monthly[:3])}, ...). A panel needs one "
            "row per account and month. Reshape it first, with DataFrame.unpivot or pandas.melt."
        )
