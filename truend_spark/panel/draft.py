"""A settings file drafted from the data. What is only a suggestion stays a comment."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from truend_spark.config import Config, settings_by_key
from truend_spark.panel.suggestions import Suggestion
from truend_spark.sources.names import USUAL_NAMES, Ranking


def draft(
    config: Config,
    guesses: Mapping[str, Any],
    names: Sequence[str],
    suggestions: Sequence[Suggestion],
    rank: Ranking,
    preset: str | None,
) -> str:
    # A guess would go over the preset, which knows better.
    settled = {} if preset else settled_guesses(guesses)
    settled |= {
        key: value for key, value in settings_by_key(config, given_only=True).items() if value is not None
    }
    lines = [
        "# Drafted by `truend check`. To accept a suggestion, remove the # in front of its key.",
        "format_version = 1",
    ]
    for section in dict.fromkeys(["input", "columns", *(key.split(".")[0] for key in settled)]):
        lines += toml_section(section, settled)
        if section == "input" and preset:
            lines += ["", "# The input has the layout of this preset.", f"# preset = {as_toml(preset)}"]
        if section == "columns" and not preset:
            lines += _open_questions(settled, names, suggestions, rank)
    return "\n".join(lines) + "\n"


def settled_guesses(guesses: Mapping[str, Any]) -> dict[str, Any]:
    """Return the guesses that a setting can say. Several files can each have a delimiter of their own."""
    known = settings_by_key(Config())
    return {
        key: value for key, value in guesses.items() if key in known and not isinstance(value, list | dict)
    }


def _open_questions(
    settled: Mapping[str, Any], names: Sequence[str], suggestions: Sequence[Suggestion], rank: Ranking
) -> Iterator[str]:
    """Each key is offered once, so that the file is still TOML when all suggestions are accepted."""
    for role in USUAL_NAMES:
        if f"columns.{role}" not in settled:
            yield from ("", f"# The {role} is needed. The columns are {as_toml(list(names))}.")
            yield from (f"# {role} = {as_toml(name)}" for name in rank(role)[:1])
    settings = merged_settings(suggestions)
    for key, its in groupby(suggestions, lambda each: each.key):
        yield ""
        for each in its:
            yield f"# {as_toml(each.column)} {each.reading}{f': {as_toml(each.counts)}' * bool(each.counts)}."
        yield from (
            f"# {name} = {as_toml(settings[name])}" for name in (key, *["closed"] * (key == "status"))
        )


def merged_settings(suggestions: Sequence[Suggestion]) -> dict[str, Any]:
    """Return the `[columns]` that accept them all. Several flags or amounts go into one list."""
    merged: dict[str, Any] = {}
    for key, value in (item for each in suggestions for item in each.settings.items()):
        if key in merged:
            value = merged[key] | value if key == "amount" else f"{merged[key]},{value}"
        merged[key] = value
    return merged


def toml_section(section: str, settings: Mapping[str, Any]) -> list[str]:
    """Return the lines of one section, given settings by their dotted keys."""
    lines = ["", f"[{section}]"]
    for key, value in settings.items():
        if key.startswith(f"{section}.") and value is not None:
            lines.append(f"{key.partition('.')[2]} = {as_toml(value)}")
    return lines


def as_toml(value: Any) -> str:
    """On one line, whatever a name holds."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
