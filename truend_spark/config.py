"""All settings together: read from TOML, overlaid with flags, and checked once."""

from __future__ import annotations

import codecs
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli
from pydantic import ValidationError

from truend_spark import settings
from truend_spark.errors import SettingsError, suggestion
from truend_spark.migrations import OTHER_FORMATS, require_readable
from truend_spark.presets import with_preset
from truend_spark.secrets import MASKED, for_the_record
from truend_spark.settings import MOST_PAIRS

ITS_FOLDER = "{settings_folder}"
"""In `cleaning.overrides`, this stands for the folder that the settings file is in."""


class Config(settings.Section):
    """All settings. Each argument is a section, given as a dictionary.

    >>> Config(columns={"account": "LoanID", "write_off": "WOff_Ind"}, method={"tau": 12}).method.tau
    12
    """

    format_version: int = OTHER_FORMATS
    input: settings.Input = settings.Input()
    columns: settings.Columns = settings.Columns()
    method: settings.Method = settings.Method()
    dormancy: settings.Dormancy = settings.Dormancy()
    cleaning: settings.Cleaning = settings.Cleaning()
    output: settings.Output = settings.Output()
    spark: settings.Spark = settings.Spark()
    stability: settings.Stability = settings.Stability()
    impact: settings.Impact = settings.Impact()
    sensitivity: settings.Sensitivity = settings.Sensitivity()
    review: settings.Sampling = settings.Sampling()

    def __init__(self, /, **sections: Any) -> None:
        require_readable(sections.get("format_version"), OTHER_FORMATS, "These settings have")
        try:
            super().__init__(**with_preset(sections))
            faults = _contradictions(self)
        except ValidationError as error:
            faults = _describe_faults(error)
        if faults:
            raise SettingsError("\n".join(faults))

    @property
    def studied_rule(self) -> settings.RuleName:
        """The rule that the measures and the studies describe: the paper's, unless one is given."""
        return self.method.rule if "rule" in self.method.model_fields_set else "threshold"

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
        sections = tomli.loads(content.decode(encoding))
    except (tomli.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SettingsError(f'The settings file "{name}" is not TOML in UTF-8: {error}.') from error
    if isinstance(cleaning := sections.get("cleaning"), dict) and "overrides" in cleaning:
        cleaning["overrides"] = str(cleaning["overrides"]).replace(ITS_FOLDER, os.path.dirname(name) or ".")
    return sections


def overlay_settings(sections: Mapping[str, Any], changes: Mapping[str, Any]) -> Config:
    """The settings in `sections`, with values replaced by dotted key. Tables of options are merged."""
    merged = {name: dict(value) if isinstance(value, Mapping) else value for name, value in sections.items()}
    for key, value in changes.items():
        name, field = key.split(".")
        section = merged.setdefault(name, {})
        if isinstance(section, dict):
            earlier = section.get(field)
            section[field] = earlier | value if isinstance(earlier, dict) else value
    return Config(**merged)


def change_settings(config: Config, changes: Mapping[str, Any]) -> Config:
    return overlay_settings(config.model_dump(exclude_unset=True), changes)


def settings_by_key(config: Config, *, given_only: bool = False) -> dict[str, Any]:
    """The settings by their dotted keys."""
    sections = config.model_dump(mode="json", exclude={"format_version"}, exclude_unset=given_only)
    return {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}


def settings_to_store(config: Config) -> dict[str, Any]:
    """All settings by section, with nothing that could be a secret."""
    sections = config.model_dump(mode="json", exclude={"format_version"})
    safe = {name: {key: for_the_record(each) for key, each in its.items()} for name, its in sections.items()}
    if config.output.mask_ids and config.input.where:
        safe["input"]["where"] = MASKED  # It may name accounts.
    # The one table of values that holds no secret is that of the amount columns.
    return {"format_version": config.format_version} | safe | {"columns": sections["columns"]}


def _describe_faults(error: ValidationError) -> list[str]:
    keys = list(settings_by_key(Config()))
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


def plain_code(code: str) -> str:
    return code.strip().lower().lstrip("0")


def _contradictions(config: Config) -> list[str]:
    columns, method = config.columns, config.method
    rules = {
        "--status and --closed go together: name the column and the values that mean closed.": (
            bool(columns.status) != bool(columns.closed)
        ),
        "Each of --loss-codes must be among the values of --closed. Add it there.": (
            {*map(plain_code, columns.loss_codes)} - {*map(plain_code, columns.closed)}
        ),
        "Give --default or --arrears, not both.": (
            columns.default and columns.arrears and columns.arrears not in columns.optional
        ),
        "Give --master or --remote, not both.": config.spark.master and config.spark.remote,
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
