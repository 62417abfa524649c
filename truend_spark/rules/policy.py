"""A rule with every setting that gives it its meaning: what is approved once and applied each month."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from truend_spark.config import Config, change_settings
from truend_spark.errors import SettingsError
from truend_spark.habits import AUTO
from truend_spark.migrations import POLICY_FORMAT, require_readable, upgrade_policy
from truend_spark.panel.columns import FLOWS
from truend_spark.panel.prices import PriceIndex, PriceLevels
from truend_spark.rules.grid import Grid
from truend_spark.settings import Amounts, Combine, Control, Convention, Dormancy, RuleName
from truend_spark.sources.names import bare

REVISION = 3
"""Of the dormancy rule. It goes up when the same limits would remove other rows."""

CLOSING = ("write_off", "settlement", "status", "closed", "loss_codes")
_WHAT_IS_SMALL = ("small_negatives", "missing_as_zero", "control", "combine")
_METHOD_SETTINGS = ("tau", "min_length", "convention", *_WHAT_IS_SMALL)
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Choice(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    threshold: _Size | None
    """None if no threshold could be chosen, and the threshold rule then removes nothing."""
    weight: float | None = None
    optimal_region: tuple[float, float] | None = None
    ratio_threshold: _Size | None = None
    ratio_region: tuple[float, float] | None = None


class SegmentChoice(Choice):
    inherited: bool = False
    """Whether the segment had too few TZB accounts, and took the whole portfolio's threshold."""


class Terms(BaseModel):
    """The settings beside the rule that decide whose rows go, and what moves. Columns have their names."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scope: str
    balance: str
    write_off: str | None = None
    settlement: str | None = None
    status: str | None = None
    closed: tuple[str, ...]
    loss_codes: tuple[str, ...]
    receipt: str | None = None
    drawings: str | None = None
    recovery: str | None = None
    summed: tuple[str, ...]
    carried: tuple[str, ...]
    leave: tuple[str, ...] = ()

    @property
    def has_closing_columns(self) -> bool:
        return bool(self.write_off or self.settlement or self.status)

    @property
    def has_scope(self) -> bool:
        """`optimise` needs no scope, and may have been given none."""
        return self.has_closing_columns or self.scope != "terminated"


class FittedOn(BaseModel):
    """An input, with the accounts and their total balance in its last period."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    location: str
    first_period: str
    last_period: str
    last_accounts: int
    last_balance: float


class Policy(Choice):
    """The content of `policy.json`. Under dormancy, `threshold` is the b* that bounded the limits."""

    format_version: int = POLICY_FORMAT
    warnings: tuple[str, ...] = ()
    tau: Annotated[int, Field(ge=1)] = 6
    min_length: Annotated[int, Field(ge=1)] = 1
    convention: Convention = "paper"
    small_negatives: bool = False
    missing_as_zero: bool = False
    control: Control = "balance"
    combine: Combine = "either"
    principal_column: str | None = None
    segment_column: str | None = None
    segments: dict[str, SegmentChoice] = {}
    price_index: PriceLevels | None = None
    rule: RuleName = "threshold"
    dormancy: Dormancy | None = None
    receipt_column: str | None = None
    activity_columns: tuple[str, ...] = ()
    revision: int = REVISION
    """That of the dormancy rule when the policy was made. Today's rule applies it, whichever it was."""
    drawings_column: str | None = None
    amounts: Amounts = {}
    """How each summed column keeps its amounts, in the words of --amount."""
    terms: Terms | None = None
    fitted_on: FittedOn | None = None

    @model_validator(mode="before")
    @classmethod
    def _upgraded(cls, fields: Any) -> Any:
        return upgrade_policy(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _has_its_limits(self) -> Policy:
        is_complete = self.dormancy is not None and None not in self.dormancy.model_dump().values()
        if (self.rule == "dormancy") != is_complete:
            raise ValueError("the dormancy rule needs all of its limits, and no other rule takes any")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Policy:
        try:
            return cls.from_bytes(Path(path).read_bytes(), str(path))
        except OSError as error:
            raise SettingsError(f'Cannot read the policy "{path}": {error.strerror}.') from error

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> Policy:
        remedy = "Give a policy.json that `truend optimise` or `truend run` wrote."
        try:
            fields = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise SettingsError(f'The policy "{name}" is not JSON: {error}. {remedy}') from error
        version = fields.get("format_version") if isinstance(fields, dict) else None
        if not isinstance(version, int):
            raise SettingsError(f'The policy "{name}" has no format_version. {remedy}')
        require_readable(version, POLICY_FORMAT, f'The policy "{name}" has')
        try:
            return Policy.model_validate(fields)
        except ValidationError as error:
            faults = "; ".join(
                f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:3]
            )
            raise SettingsError(f'The policy "{name}" cannot be used ({faults}). {remedy}') from error

    def to_bytes(self) -> bytes:
        return json.dumps(self.model_dump(mode="json"), indent=2, ensure_ascii=False).encode() + b"\n"


def policy_for(choice: Choice, config: Config, prices: PriceIndex | None, **more: Any) -> Policy:
    method, columns = config.method, config.columns
    return Policy(
        activity_columns=columns.activity,
        **choice.model_dump(include=set(Choice.model_fields)),
        **{name: getattr(method, name) for name in _METHOD_SETTINGS},
        principal_column=None if method.control == "balance" else columns.principal,
        price_index=prices.stored() if prices else None,
        **more,
    )


def fixed_policy(
    threshold: float | None, ratio_threshold: float | None, config: Config, prices: PriceIndex | None
) -> Policy:
    """A policy for a threshold that the user chose."""
    if config.method.rule == "dormancy":
        raise SettingsError("--rule dormancy needs no threshold. Leave one of the two out.")
    if config.method.control != "balance,ratio" and ratio_threshold is not None:
        raise SettingsError(
            "--ratio-threshold needs --control balance,ratio. For one control, give --threshold."
        )
    try:
        choice = Choice(threshold=threshold, ratio_threshold=ratio_threshold, weight=config.method.weight)
    except ValidationError as error:
        raise SettingsError("A threshold is a finite number, zero or more. Check --threshold.") from error
    return policy_for(choice, config, prices)


def settings_under(policy: Policy, config: Config) -> Config:
    """The settings under a policy. One that contradicts it is an error, since either could be meant."""
    method, columns = config.method, config.columns
    approved = {name: getattr(policy, name) for name in ("rule", *_METHOD_SETTINGS)}
    if not policy.dormancy:
        approved["base_month"] = policy.price_index.base_month if policy.price_index else None
    clashes = [
        f"method.{name} is {getattr(method, name)} here and {value} in the policy."
        for name, value in approved.items()
        if name in method.model_fields_set and getattr(method, name) != value
    ]
    limits = policy.dormancy.model_dump() if policy.dormancy else {}
    clashes += [
        f"dormancy.{name} is {value} here and {limits[name]} in the policy."
        for name, value in config.dormancy.model_dump(exclude_unset=True, exclude_none=True).items()
        if limits.get(name, value) != value
    ]
    if method.price_index and not (policy.price_index or policy.dormancy):
        clashes.append("A price index is given here, and the policy was made without one.")
    if clashes:
        raise SettingsError("\n".join([*clashes, "Leave the setting out, or make a new policy with it."]))
    roles = {
        role: getattr(policy, f"{role}_column") for role in ("principal", "segment", "receipt", "drawings")
    }
    overrides: dict[str, Any] = {
        f"columns.{role}": name for role, name in roles.items() if name and not getattr(columns, role)
    }
    overrides["columns.activity"] = tuple(dict.fromkeys((*policy.activity_columns, *columns.activity)))
    overrides |= {f"dormancy.{name}": value for name, value in limits.items()}
    config = change_settings(
        config, {f"method.{name}": value for name, value in approved.items()} | overrides
    )
    return change_settings(config, _settings_of_terms(policy.terms, config)) if policy.terms else config


def _settings_of_terms(terms: Terms, config: Config) -> dict[str, Any]:
    """Return the settings that add a policy's terms to the user's. Only the input can show a clash."""
    columns = config.columns
    roles = {name: getattr(terms, name) for name in (*CLOSING, *FLOWS) if not getattr(columns, name)}
    given = columns.model_dump(
        include={*FLOWS, "amount", "carry_sum", "carry_last", "leave"}, exclude_none=True
    ).values()
    names = (name for each in given for name in ([each] if isinstance(each, str) else each))
    named = {bare(part) for name in names for part in name.split(",")}
    summed, carried, left = (
        [name for name in each if bare(name) not in named]
        for each in (terms.summed, terms.carried, terms.leave)
    )
    roles |= {
        "amount": dict.fromkeys(summed, AUTO),
        "carry_last": (*columns.carry_last, *carried),
        "leave": (*columns.leave, *left),
        # A column that a later extract lacks has no values to lose.
        "optional": (*columns.optional, *summed, *carried, *left),
    }
    scope = {} if "scope" in config.cleaning.model_fields_set else {"cleaning.scope": terms.scope}
    return scope | {f"columns.{name}": value for name, value in roles.items() if value}


def has_threshold(policy: Policy | None) -> bool:
    return policy is not None and any(choice.threshold is not None for choice in choices(policy).values())


def is_typed_by_hand(policy: Policy) -> bool:
    """Whether a threshold did not come from a search: it has no optimal region, or lies outside it."""
    return not policy.dormancy and any(
        not (each.optimal_region and each.optimal_region[0] <= each.threshold <= each.optimal_region[1])
        for each in choices(policy).values()
        if each.threshold is not None and not getattr(each, "inherited", False)
    )


def choices(policy: Policy) -> dict[str | None, Choice]:
    """By segment, with the whole portfolio's under None."""
    return {None: policy, **policy.segments}  # type: ignore[dict-item]


def grid_of(policy: Policy) -> Grid:
    """Just the thresholds that the policy applies."""
    applied = [choice for choice in choices(policy).values() if choice.threshold is not None]
    is_pair = policy.control == "balance,ratio"
    if any((choice.ratio_threshold is not None) != is_pair for choice in applied):
        raise SettingsError(
            "Two controls need two thresholds, and one control needs one. With --control balance,ratio give "
            "--threshold and --ratio-threshold."
        )
    thresholds = {choice.threshold or 0.0 for choice in applied} or {0.0}
    ratios = ({choice.ratio_threshold or 0.0 for choice in applied} or {0.0}) if is_pair else set()
    return Grid(tuple(sorted(thresholds)), tuple(sorted(ratios)))
