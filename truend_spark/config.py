"""Every setting, checked once. The sections are those of the TOML file."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from truend_spark.errors import SettingsError, suggestion
from truend_spark.secrets import for_the_record, refuse_inline_secrets, refuse_url_password

FORMAT_VERSION = 1
MOST_THRESHOLDS, MOST_PAIRS = 1_000, 20_000


def _listed(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


def _as_text(options: object) -> object:
    if not isinstance(options, Mapping):
        return options
    return {key: str(v).lower() if isinstance(v, bool) else str(v) for key, v in options.items()}


def _codec(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f'"{name}" is not an encoding; try utf-8, utf-16 or cp1252') from None


def _memory(size: str) -> str:
    if not re.fullmatch(r"[1-9]\d*[mgt]b?", size.lower()):
        raise ValueError("write a whole number and a unit, such as 4g or 500m")
    return size


def _few(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) > MOST_THRESHOLDS:
        raise ValueError(f"it has {len(values):,} values, and the limit is {MOST_THRESHOLDS:,}")
    return values


_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=1)]
_Ascending = AfterValidator(lambda values: tuple(sorted(set(values))))
_Sizes = Annotated[
    tuple[_Size, ...], BeforeValidator(_listed), Field(min_length=1), _Ascending, AfterValidator(_few)
]
_Counts = Annotated[
    tuple[_Count, ...], BeforeValidator(_listed), Field(min_length=1), _Ascending, AfterValidator(_few)
]
_Values = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
_Options = Annotated[dict[str, str], BeforeValidator(_as_text), AfterValidator(refuse_inline_secrets)]
_Url = Annotated[str, AfterValidator(refuse_url_password)]
_Delimiter = Annotated[
    str, Field(min_length=1, max_length=1), BeforeValidator(lambda v: "\t" if v in ("tab", r"\t") else v)
]

Convention = Literal["paper", "r"]
Control = Literal["balance", "ratio", "balance,ratio"]
Combine = Literal["either", "both"]
RuleName = Literal["threshold", "dormancy"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Input(_Section):
    format: str | None = None
    options: _Options = {}
    table: str | None = None
    sheet: str | None = None
    where: str | None = None
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    delimiter: _Delimiter | None = None
    header: bool | None = None
    skip_rows: Annotated[int, Field(ge=0)] | None = None
    units_row: bool | None = None
    decimal: Literal[".", ","] | None = None
    period_format: str | None = None
    time_zone: str | None = None
    missing_values: _Values = ("NA", "N/A", "#N/A", "NaN", "NULL", "None", ".", r"\N")
    missing: _Names = ()
    balance_sign: Literal["positive", "negative"] | None = None
    on_invalid: Literal["fail", "quarantine"] = "fail"
    max_account_rows: _Count = 10_000


class Columns(_Section):
    account: str | None = None
    period: str | None = None
    balance: str | None = None
    latest: str | None = None
    age: str | None = None
    write_off: str | None = None
    settlement: str | None = None
    status: str | None = None
    closed: _Values = ()
    receipt: str | None = None
    activity: _Names = ()
    carry_sum: _Names = ()
    carry_last: _Names = ()
    segment: str | None = None
    principal: str | None = None
    default: str | None = None
    arrears: str | None = None
    rate: str | None = None


class Method(_Section):
    rule: RuleName = "threshold"
    thresholds: _Sizes | Literal["auto"] | None = None
    tau: _Count = 6
    min_length: _Count = 1
    weight: Annotated[float, Field(allow_inf_nan=False)] | None = None
    convention: Convention = "paper"
    small_negatives: bool = False
    missing_as_zero: bool = False
    control: Control = "balance"
    combine: Combine = "either"
    ratio_thresholds: _Sizes | None = None
    price_index: _Url | None = None
    base_month: str | None = None
    min_tzb_accounts: _Count = 30


class Dormancy(_Section):
    """Those that are None are estimated from the book."""

    immaterial: Annotated[float, Field(ge=0, le=0.25)] = 0.05
    fee: _Size | None = None
    accrual: Annotated[float, Field(ge=0, le=0.2)] | None = None
    residue: _Size | None = None
    patience: _Count = 3
    comebacks: _Count = 2


class Cleaning(_Section):
    scope: Literal["terminated", "ended", "all"] = "terminated"
    max_removed_share: Annotated[float, Field(ge=0, le=1)] | None = None
    max_revived_share: Annotated[float, Field(ge=0, le=1)] | None = None
    stop_on_break: bool = False
    baseline: _Url | None = None


class Output(_Section):
    format: str = "parquet"
    options: _Options = {}
    partition_by: _Values | None = None
    table: str | None = None
    table_url: _Url | None = None
    table_options: _Options = {}
    overwrite: bool = False
    measures: bool = False
    report: bool = True
    mask_ids: bool = False
    stability: bool = False
    impact: bool = False


class Spark(_Section):
    engine: Literal["auto", "embedded", "spark"] = "auto"
    memory: Annotated[str, AfterValidator(_memory)] | None = None
    master: str | None = None
    remote: _Url | None = None
    conf: _Options = {}
    cache: bool = True
    bucket_rows: _Count = 200_000
    broadcast_accounts: Annotated[int, Field(ge=0)] | None = None


class Stability(_Section):
    runs: Annotated[int, Field(ge=2)] = 100
    sample: Annotated[int, Field(ge=2)] = 10_000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class Impact(_Section):
    default_at: _Count = 3
    probation: Annotated[int, Field(ge=0)] = 6
    rate_unit: Literal["fraction", "percent"] | None = None


class Sensitivity(_Section):
    taus: _Counts = (3, 6, 12)
    min_lengths: _Counts = (1, 2, 3, 6)
    weight_factors: _Sizes = (0.25, 0.5, 1.0, 2.0, 4.0)
    upper_ends: _Sizes | None = None


class Config(_Section):
    """All settings. Each argument is a section, given as a dictionary.

    >>> Config(columns={"account": "LoanID", "write_off": "WOff_Ind"}, method={"tau": 12}).method.tau
    12
    """

    format_version: int = FORMAT_VERSION
    input: Input = Input()
    columns: Columns = Columns()
    method: Method = Method()
    dormancy: Dormancy = Dormancy()
    cleaning: Cleaning = Cleaning()
    output: Output = Output()
    spark: Spark = Spark()
    stability: Stability = Stability()
    impact: Impact = Impact()
    sensitivity: Sensitivity = Sensitivity()

    def __init__(self, /, **sections: Any) -> None:
        version = sections.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise SettingsError(
                f"These settings have format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade truend-spark."
            )
        try:
            super().__init__(**sections)
            faults = _contradictions(self)
        except ValidationError as error:
            faults = _described(error)
        if faults:
            raise SettingsError("\n".join(faults))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Config:
        """Read a TOML settings file."""
        return cls(**read_toml(path))


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return parse_toml(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise SettingsError(
            f'Cannot read the settings file "{path}": {error.strerror}. Check the path.'
        ) from error


def parse_toml(content: bytes, name: str) -> dict[str, Any]:
    encoding = "utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    try:
        return tomli.loads(content.decode(encoding))
    except (tomli.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SettingsError(f'The settings file "{name}" is not TOML in UTF-8: {error}.') from error


def overlaid(sections: Mapping[str, Any], overrides: Mapping[str, Any]) -> Config:
    """The settings in `sections`, with values replaced by dotted key. Tables of options are merged."""
    merged = {name: dict(value) if isinstance(value, Mapping) else value for name, value in sections.items()}
    for key, value in overrides.items():
        name, field = key.split(".")
        section = merged.setdefault(name, {})
        if isinstance(section, dict):
            earlier = section.get(field)
            section[field] = earlier | value if isinstance(earlier, dict) else value
    return Config(**merged)


def amended(config: Config, overrides: Mapping[str, Any]) -> Config:
    return overlaid(config.model_dump(exclude_unset=True), overrides)


def flattened(config: Config, *, given_only: bool = False) -> dict[str, Any]:
    """The settings by their dotted keys."""
    sections = config.model_dump(mode="json", exclude={"format_version"}, exclude_unset=given_only)
    return {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}


def recorded(config: Config) -> dict[str, Any]:
    """All settings by section, with nothing that could be a secret."""
    return {
        name: {key: for_the_record(value) for key, value in section.items()}
        if isinstance(section, dict)
        else section
        for name, section in config.model_dump(mode="json").items()
    }


def _described(error: ValidationError) -> list[str]:
    keys = list(flattened(Config()))
    faults: dict[str, str] = {}
    for fault in error.errors():
        key = ".".join(str(part) for part in fault["loc"][:2])
        if fault["type"] == "extra_forbidden":
            homes = [known for known in keys if known.endswith(f".{fault['loc'][-1]}")]
            hint = suggestion(homes[0] if homes else key, [*keys, *Config.model_fields])
            faults[key] = f'Unknown setting "{key}".{hint}'
        else:
            # The value is left out, since it could be a password.
            reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            faults.setdefault(key, f'Setting "{key}": {reason}.')
    return list(faults.values())


def _contradictions(config: Config) -> list[str]:
    columns, method = config.columns, config.method
    rules = {
        "--status and --closed go together: name the column and the values that mean closed.": (
            bool(columns.status) != bool(columns.closed)
        ),
        "Give --default or --arrears, not both.": columns.default and columns.arrears,
        "Give --master or --remote, not both.": config.spark.master and config.spark.remote,
        "--baseline holds b* to a region, and --rule dormancy has no b*. Use --max-removed-share.": (
            method.rule == "dormancy" and config.cleaning.baseline
        ),
        "--table-url needs --output-table, the name of the table to write.": (
            config.output.table_url and not config.output.table
        ),
        "--thresholds auto derives amounts of money. A ratio needs no scaling: leave it out.": (
            method.control == "ratio" and method.thresholds == "auto"
        ),
        f"Two controls may have at most {MOST_PAIRS:,} pairs of thresholds. Shorten one of the grids.": (
            len(method.thresholds or ()) * len(method.ratio_thresholds or ()) > MOST_PAIRS
        ),
        "With --control ratio there is one grid: give --thresholds or --ratio-thresholds, not both.": (
            method.control == "ratio" and method.thresholds and method.ratio_thresholds
        ),
    }
    return [message for message, broken in rules.items() if broken]
