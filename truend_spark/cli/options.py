"""The flags. That of a setting is made from its field in `settings.py`, which also checks the value."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from truend_spark.config import Config
from truend_spark.settings import ADDS_UP, REPEATS

_PAIR = re.compile(r"([^=]+=.*?)(?:,(?=[^,]*=)|$)")
_VALUES = {int: "N", float: "NUMBER", tuple: "A,B", dict: "KEY=VALUE"}


class Flag(click.Option):
    """`usage` is such as "--output DIR". `key` is that of the setting which the flag overrides, if any."""

    def __init__(self, group: str, usage: str, text: str, key: str | None = None, **more: Any) -> None:
        self.key, self.group = key, group
        name, _, value = usage.partition(" ")
        names = [name, key.replace(".", "__")] if key else [name]
        super().__init__(names, metavar=value or None, help=text, is_flag=not value, default=None, **more)


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "group", "General"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def flags_for(keys: str) -> Iterator[Flag]:
    """Yield the flags of some settings, given as in "input output.format": by section or by key."""
    for section, _, name in (key.partition(".") for key in keys.split()):
        for each, field in _fields(section).items():
            if name in ("", each) and field.title is not None:
                yield _flag(section, each, field)


def _fields(section: str) -> dict[str, FieldInfo]:
    return dict(type(Config.model_fields[section].default).model_fields)


def _flag(section: str, name: str, field: FieldInfo) -> Flag:
    key, more = f"{section}.{name}", dict[str, Any]()
    if isinstance(field.default, dict):
        more = {"multiple": True, "callback": _pairs}
    elif ADDS_UP in field.metadata:  # --flag a --flag b is --flag a,b
        more = {"multiple": True, "callback": lambda _, __, given: ",".join(given) or None}
    elif REPEATS in field.metadata:
        more = {"multiple": True}
    text = meaning_of(key) + " Repeatable." * bool(more)
    group = str(Config.model_fields[section].default.__doc__).split(".")[0]
    return Flag(group, _usage(section, name, field), text, key, **more)


def _usage(section: str, name: str, field: FieldInfo) -> str:
    """The field may give its flag, its value or both. Otherwise they follow from its name and its type."""
    given, kind = str(field.title).split(), field.annotation
    flag = given.pop(0) if given and given[0].startswith("--") else "--" + name.replace("_", "-")
    while get_args(kind) and get_origin(kind) not in (Literal, *_VALUES):
        kind = get_args(kind)[0]  # Such as the int of `int | None`.
    if kind is bool:
        return flag if field.default is False else f"{flag}/--no-{flag[2:]}"
    if get_origin(kind) is Literal:
        return f"{flag} {'|'.join(get_args(kind))}"
    usual = _VALUES.get(get_origin(kind) or kind, "COL" if section == "columns" else "NAME")  # type: ignore[arg-type]
    return f"{flag} {given[0] if given else usual}"


def _pairs(_: click.Context, flag: Flag, items: tuple[str, ...]) -> Mapping[str, str]:
    if flag.key == "columns.amount":
        # Before the first = a comma joins two columns. After it, as in a=monthly,b=repeated, two pairs.
        items = tuple(pair for item in items for pair in _PAIR.findall(item) or [item])
    if not all("=" in item for item in items):
        raise click.BadParameter(f"write it as {flag.metavar}.")
    return {key: value for key, _, value in (item.partition("=") for item in items)}


def meaning_of(key: str) -> str:
    """Return what a setting does, with its default if it has one."""
    section, name = key.split(".")
    field = _fields(section)[name]
    if field.default is False or field.default in (None, (), {}):
        return str(field.description)
    values = field.default if isinstance(field.default, tuple) else [field.default]
    shown = ",".join(f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    return f"{field.description} Default: {'on' if field.default is True else shown}."


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """Return the words on the command line that gave these settings."""
    words = []
    for flag, value in zip(flags_for(" ".join(settings)), settings.values(), strict=True):
        if isinstance(value, bool):
            words.append((flag.opts if value else flag.secondary_opts)[0])
        else:
            value = tuple(map("=".join, value.items())) if isinstance(value, dict) else value
            items = value if isinstance(value, tuple) else [value]
            words += [word for item in items for word in (flag.opts[0], item)]
    return words
