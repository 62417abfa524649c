"""The flags, in groups. Most stand for one setting, which checks the value."""

import re
from collections.abc import Mapping
from typing import Any

import click

from truend_spark.config import Config

_SEVERAL = "COL[,COL]"
_PAIR = re.compile(r"([^=]+=.*?)(?:,(?=[^,]*=)|$)")


class Flag(click.Option):
    """`key` is the dotted key of the setting that the flag overrides, if it does."""

    def __init__(
        self, declaration: str, key: str | None, metavar: str | None, text: str, **more: Any
    ) -> None:
        self.key, self.group = key, ""
        names = [declaration, key.replace(".", "__")] if key else [declaration]
        super().__init__(names, metavar=metavar, help=text, is_flag=metavar is None, default=None, **more)


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "group", "General"), []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def take_settings(command: click.Command, values: dict[str, Any]) -> dict[str, Any]:
    """Take the settings out of a command's values, by dotted key."""
    flags = (flag for flag in command.params if isinstance(flag, Flag) and flag.key)
    settings = {str(flag.key): values.pop(str(flag.name)) for flag in flags}
    return {key: value for key, value in settings.items() if value not in (None, (), {})}


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """The words on the command line that gave these settings of the input."""
    words = []
    for flag in (*COLUMNS, *METHOD, *SCOPE, *OVERRIDES, *BREAK, *FINDINGS, *READING, *GENERAL):
        value = settings.get(getattr(flag, "key", None) or "")
        if isinstance(value, bool):
            words.append((flag.opts if value else flag.secondary_opts)[0])
        elif value is not None:
            value = tuple(map("=".join, value.items())) if isinstance(value, dict) else value
            items = value if isinstance(value, tuple) else [value]
            words += [word for item in items for word in (flag.opts[0], item)]
    return words


def _group(title: str, *flags: Flag) -> list[click.Parameter]:
    for flag in flags:
        flag.group = title
    return list(flags)


def _for(key: str, metavar: str | None = None, declaration: str = "", **more: Any) -> Flag:
    """Make the flag of a setting. It has the setting's name, unless a `declaration` gives another."""
    declaration = declaration or "--" + key.split(".")[1].replace("_", "-")
    text = " ".join([meaning_of(key), *(["Repeatable."] if more.get("multiple") else [])])
    return Flag(declaration, key, metavar, text, **more)


def meaning_of(key: str) -> str:
    """Return what a setting does, with its default if it has one."""
    section, name = key.split(".")
    field = type(Config.model_fields[section].default).model_fields[name]
    values = field.default if isinstance(field.default, tuple) else [field.default]
    shown = ",".join(f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    is_empty = field.default is False or field.default in (None, (), {})
    return str(field.description) + (
        "" if is_empty else f" Default: {'on' if field.default is True else shown}."
    )


def _pairs(key: str, declaration: str = "", metavar: str = "KEY=VALUE") -> Flag:
    def split(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> Mapping[str, str]:
        if key == "columns.amount":
            # Before the first = a comma joins two columns. After it, as in a=monthly,b=repeated, two pairs.
            items = tuple(pair for item in items for pair in _PAIR.findall(item) or [item])
        if not all("=" in item for item in items):
            raise click.BadParameter(f"write it as {metavar}.")
        return {key: value for key, _, value in (item.partition("=") for item in items)}

    return _for(key, metavar, declaration, multiple=True, callback=split)


def _columns(roles: str, metavar: str = "COL", **more: Any) -> list[Flag]:
    return [_for(f"columns.{role}", metavar, **more) for role in roles.split()]


def _adding_up(roles: str, metavar: str = _SEVERAL) -> list[Flag]:
    """Make flags for which `--flag a --flag b` is `--flag a,b`."""
    return _columns(roles, metavar, multiple=True, callback=lambda _, __, given: ",".join(given) or None)


_RAILS = "Guard rails (exit status 4)"
OUTPUT = _group(
    "Output",
    Flag("--output", None, "DIR", "Where the result goes. May hold {date} and {run_id}.", required=True),
    _for("output.overwrite"),
    Flag("--run-id", None, "ID", "For {run_id} and the manifest. Default: random."),
    Flag(
        "--date", None, "YYYY-MM-DD", "For {date}. Default: today, in UTC.", type=click.DateTime(["%Y-%m-%d"])
    ),
)
FORMAT = _group(
    "Output",
    _for("output.format", "NAME"),
    _pairs("output.options", "--output-option"),
    _for("output.partition_by", "A,B"),
)
TABLE = _group(
    "Output",
    _for("output.table", "NAME", "--output-table"),
    _for("output.table_url", "URL"),
    _pairs("output.table_options", "--table-option"),
)
PATCH = _group("Output", _for("output.patch"))
MEASURES = _group("Output", _for("output.measures"))
MASKING = _group("Report", _for("output.mask_ids"))
REPORT = _group("Report", _for("output.report", None, "--report/--no-report")) + MASKING
STUDIES = _group("Report", _for("output.stability"), _for("output.impact"))
POLICY = _group(
    "What to apply",
    Flag("--policy", None, "FILE", "A policy.json from `optimise` or `run`."),
    Flag("--threshold", None, "B", "A threshold of your own.", type=float),
    Flag("--ratio-threshold", None, "R", "Its partner, with two controls.", type=float),
)
COLUMNS = _group(
    "Columns (by name, or by position from 1)",
    *_columns("account period balance", _SEVERAL),
    *_columns("latest age"),
    *_adding_up("write_off settlement"),
    *_columns("status"),
    *_adding_up("closed loss_codes", "A,B"),
    *_adding_up("receipt drawings recovery"),
    _pairs("columns.amount", metavar="COL=KIND"),
    *_columns("activity carry_sum carry_last leave", _SEVERAL, multiple=True),
    *_columns("segment principal"),
)
METHOD = _group(
    "Method",
    _for("method.rule", "dormancy|threshold"),
    _for("method.tau", "N"),
    _for("method.min_length", "N"),
    _for("method.convention", "paper|r"),
    _for("method.small_negatives"),
    _for("method.missing_as_zero"),
    _for("method.control", "NAME"),
    _for("method.combine", "either|both"),
    _for("method.price_index", "FILE"),
    _for("method.base_month", "MONTH"),
)
SEARCH = _group(
    "Method",
    _for("method.thresholds", "0,10,25|auto"),
    _for("method.ratio_thresholds", "0,0.001"),
    _for("method.weight", "W"),
)
SCOPE = _group("Cleaning", _for("cleaning.scope", "terminated|ended|all"))
OVERRIDES = _group("Cleaning", _for("cleaning.overrides", "FILE"))
MAX_REMOVED = _group(_RAILS, _for("cleaning.max_removed_share", "SHARE"))
MAX_REVIVED = _group(_RAILS, _for("cleaning.max_revived_share", "SHARE"))
MAX_RESTATED = _group(_RAILS, _for("cleaning.max_restated_share", "SHARE"))
BREAK = _group(_RAILS, _for("cleaning.stop_on_break", None, "--stop-on-break/--no-stop-on-break"))
FINDINGS = _group(_RAILS, *(_for(f"cleaning.{key}", "A,B", multiple=True) for key in ("fail_on", "accept")))
BASELINE = _group(_RAILS, _for("cleaning.baseline", "POLICY"))
STABILITY = _group(
    "Stability study", _for("stability.runs", "N"), _for("stability.sample", "N"), _for("stability.seed", "S")
)
DEFAULTS = _group(
    "Defaults and losses",
    *_columns("default arrears"),
    _for("impact.arrears_unit", "months|days"),
    _for("impact.default_at", "N"),
    _for("impact.probation", "N"),
)
IMPACT = DEFAULTS + _group(
    "Defaults and losses", *_columns("rate"), _for("impact.rate_unit", "fraction|percent")
)
SENSITIVITY = _group(
    "Sensitivity study",
    *(_for(f"sensitivity.{name}", "A,B") for name in ("taus", "min_lengths", "weight_factors", "upper_ends")),
)
SAMPLING = _group(
    "Loans to show", _for("review.sample", "N"), _for("review.seed", "S"), _for("review.accounts", "FILE")
)
ACCOUNT = _group("What to apply", Flag("--account-id", None, "ID", "The account to show.", required=True))
_BOOKS = ["mortgages", "cards", "mixed", "personal", "resting-cards", "non-payers", "residues", "no-tails"]
_BOOKS += ["holidays", "balloons", "gaps", "foreign-currency", "current-accounts", "reversed-fees", "rebates"]
_BOOKS += ["yearly-fee", "cut-short", "rupiah", "farm-loans", "micro-loans", "collected"]
_BOOKS += ["leases", "bounced-debits", "top-ups", "repeated-cash", "running-totals"]
DRAFT = _group("Output", Flag("--write-config", None, "FILE", "Draft a settings file from the data."))
SIMULATION = _group(
    "Portfolio",
    Flag("--accounts", None, "N", "The number of accounts.", type=click.IntRange(min=1), required=True),
    Flag("--seed", None, "S", "Default: 0.", type=click.IntRange(min=0)),
    Flag(
        "--portfolio",
        None,
        "KIND",
        f"{', '.join(_BOOKS)}. Default: the first.",
        type=click.Choice(_BOOKS),
    ),
    Flag("--inflation", None, "RATE", "Yearly, such as 0.2. Default: none.", type=click.FloatRange(-0.5, 2)),
)
READING = _group(
    "Reading (detected unless given)",
    _for("input.format", "NAME", "--input-format"),
    _pairs("input.options", "--option"),
    _for("input.table", "NAME"),
    _for("input.sheet", "NAME"),
    _for("input.where", "SQL"),
    _for("input.as_of", "PERIOD"),
    _for("input.encoding", "NAME"),
    _for("input.delimiter", "CHAR"),
    _for("input.header", None, "--header/--no-header"),
    _for("input.skip_rows", "N"),
    _for("input.decimal", ".|,"),
    _for("input.missing", "TEXT", multiple=True),
    _for("input.balance_sign", "positive|negative"),
    _for("input.period_format", "FORMAT"),
    _for("input.time_zone", "ZONE"),
    _for("input.on_invalid", "fail|quarantine"),
)
GENERAL = _group(
    "General",
    Flag("--config", None, "FILE", "Settings in TOML. Flags override them."),
    _for("spark.engine", "auto|embedded|spark"),
    _for("spark.memory", "SIZE"),
    _for("spark.master", "URL"),
    _for("spark.remote", "URL"),
    _pairs("spark.conf"),
    _for("spark.cache", None, "--cache/--no-cache"),
    Flag("--json", None, None, "Print the summary as JSON."),
    Flag("--verbose", None, None, "Show Spark's log, and traces."),
)
