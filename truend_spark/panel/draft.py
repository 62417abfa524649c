"""A settings file drafted from the data. What is only a suggestion stays a comment."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from truend_spark.config import Config, settings_by_key
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.suggestions import Suggestion
from truend_spark.sources.names import USUAL_NAMES, Ranking, name_score


def draft(
    config: Config,
    guesses: Mapping[str, Any],
    names: Sequence[str],
    suggestions: Sequence[Suggestion],
    rank: Ranking,
    preset: str | None,
) -> str:
    known = settings_by_key(Config())
    # Several files can each have an encoding or a delimiter of their own, which one setting cannot say.
    single = {key: value for key, value in guesses.items() if not isinstance(value, list | dict)}
    # A guess would go over the preset, which knows better.
    settled = {key: value for key, value in single.items() if key in known and not preset}
    settled |= {
        key: value for key, value in settings_by_key(config, given_only=True).items() if value is not None
    }
    lines = [
        "# Drafted by `truend check`. To accept a suggestion, remove the # in front of its key.",
        "format_version = 1",
    ]
    for section in dict.fromkeys(["input", "columns", *(key.split(".")[0] for key in settled)]):
        lines += ["", f"[{section}]"]
        its = {key: value for key, value in settled.items() if key.startswith(f"{section}.")}
        lines += [f"{key.split('.')[1]} = {_toml(value)}" for key, value in its.items()]
        if section == "input" and preset:
            lines += ["", "# The input has the layout of this preset.", f"# preset = {_toml(preset)}"]
        if section == "columns" and not preset:
            lines += _open_questions(settled, names, suggestions, rank)
    return "\n".join(lines) + "\n"


def _open_questions(
    settled: Mapping[str, Any], names: Sequence[str], suggestions: Sequence[Suggestion], rank: Ranking
) -> Iterator[str]:
    """Each key is offered once, so that the file is still TOML when all suggestions are accepted."""
    for role in USUAL_NAMES:
        if f"columns.{role}" not in settled:
            yield from ("", f"# The {role} is needed. The columns are {_toml(list(names))}.")
            yield from (f"# {role} = {_toml(name)}" for name in rank(role)[:1])
    by_key: dict[str, list[Suggestion]] = {}
    for each in suggestions:
        by_key.setdefault(next(iter(each.settings)), []).append(each)
    for key, rivals in by_key.items():
        if f"columns.{key}" not in settled:
            yield ""
            for each in rivals:
                counts = f": {_toml(each.counts)}" if each.counts else ""
                yield f"# {_toml(each.column)} {each.reading}{counts}."
            # Flags with fitting names go into one list. Otherwise the first rival is the likeliest.
            flags = [each.column for each in rivals if key in FLAGS and name_score(each.column, key) > 0]
            chosen = {key: ",".join(flags)} if flags else rivals[0].settings
            yield from (f"# {name} = {_toml(value)}" for name, value in chosen.items())


def _toml(value: Any) -> str:
    """On one line, whatever a name holds."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
