"""The settings for public loan tapes that --preset names. Each is a TOML file in this folder.

Beside settings, a file has a `[layout]`: its `title`, and either the `others` of its columns or the least and
the most `fields` of a file with no header. What a preset does not name of those may go with the removed rows.
"""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any, Literal, get_args

import tomli

Name = Literal["sec-auto-loans", "fannie-mae", "freddie-mac"]
NAMES = get_args(Name)
_NO_COLUMNS = ("closed", "loss_codes", "optional", "covariates")
"""The keys of `[columns]` that give no column a role."""


def read_preset(name: str) -> dict[str, Any]:
    return tomli.loads(files(__name__).joinpath(f"{name}.toml").read_text("utf-8"))


def with_preset(sections: dict[str, Any]) -> dict[str, Any]:
    """Return the user's settings laid over the preset that they name, if they name one."""
    reading, own = sections.get("input"), sections.get("columns", {})
    if not (isinstance(reading, Mapping) and reading.get("preset") in NAMES and isinstance(own, Mapping)):
        return sections
    preset = read_preset(reading["preset"])
    columns, layout = preset["columns"], preset.pop("layout")
    # A column to which the user gives a role loses the one that it has in the preset.
    taken = {name.lower() for name in named_columns(own)}
    for key in ("carry_sum", "carry_last"):
        columns[key] = [name for name in columns.get(key, ()) if name.lower() not in taken]
    amounts = {name: kind for name, kind in columns.get("amount", {}).items() if name.lower() not in taken}
    taken |= {name.lower() for name in named_columns(columns)}
    others = layout.get("others") or map(str, range(1, layout["fields"][-1] + 1))
    columns["leave"] = [name for name in others if name.lower() not in taken]

    merged = preset | sections
    for name, section in preset.items():
        if isinstance(merged[name], Mapping):
            merged[name] = section | dict(merged[name])
    optional = [*columns.get("optional", ()), *columns["leave"], *_parts(own.get("optional"))]
    merged["columns"]["optional"] = list(dict.fromkeys(optional))
    if isinstance(own_amounts := own.get("amount", {}), dict):
        merged["columns"]["amount"] = amounts | own_amounts
    return merged


def named_columns(columns: Mapping[str, Any]) -> set[str]:
    """Return the columns to which a `[columns]` section gives a role."""
    return {part for key, value in columns.items() if key not in _NO_COLUMNS for part in _parts(value)}


def _parts(value: object) -> Iterator[str]:
    for each in value if isinstance(value, list | tuple | dict) else [value] * (value is not None):
        yield from (part.strip() for part in str(each).split(","))
