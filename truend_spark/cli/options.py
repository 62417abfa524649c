"""The flags, in groups. Most stand for one setting, which checks the value."""

from collections.abc import Mapping
from typing import Any

import click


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


def overrides(command: click.Command, values: dict[str, Any]) -> dict[str, Any]:
    """Take the settings out of a command's values, by dotted key."""
    given = {
        flag.key: values.pop(str(flag.name)) for flag in command.params if isinstance(flag, Flag) and flag.key
    }
    return {key: value for key, value in given.items() if value not in (None, (), {})}


def as_flags(overrides: Mapping[str, Any]) -> list[str]:
    """The words on the command line that gave these settings of the input."""
    words = []
    for flag in (*COLUMNS, *METHOD, *SCOPE, *BREAK, *READING, *GENERAL):
        value = overrides.get(getattr(flag, "key", None) or "")
        if isinstance(value, bool):
            words.append((flag.opts if value else flag.secondary_opts)[0])
        elif value is not None:
            items = (
                map("=".join, value.items())
                if isinstance(value, dict)
                else value
                if isinstance(value, tuple)
                else [value]
            )
            words += [word for item in items for word in (flag.opts[0], item)]
    return words


def _group(title: str, *flags: Flag) -> list[click.Parameter]:
    for flag in flags:
        flag.group = title
    return list(flags)


def _pairs(declaration: str, key: str, text: str) -> Flag:
    def split(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> Mapping[str, str]:
        if not all("=" in item for item in items):
            raise click.BadParameter("write it as KEY=VALUE.")
        return {key: value for key, _, value in (item.partition("=") for item in items)}

    return Flag(declaration, key, "KEY=VALUE", f"{text} Repeatable.", multiple=True, callback=split)


def _column(role: str, text: str, **more: Any) -> Flag:
    return Flag("--" + role.replace("_", "-"), f"columns.{role}", "COL", text, **more)


OUTPUT = _group(
    "Output",
    Flag("--output", None, "DIR", "Where the result goes. May hold {date} and {run_id}.", required=True),
    Flag("--overwrite", "output.overwrite", None, "Replace an earlier result."),
    Flag("--run-id", None, "ID", "For {run_id} and the manifest. Default: random."),
    Flag(
        "--date", None, "YYYY-MM-DD", "For {date}. Default: today, in UTC.", type=click.DateTime(["%Y-%m-%d"])
    ),
)
FORMAT = _group(
    "Output",
    Flag(
        "--format",
        "output.format",
        "NAME",
        "parquet (default), csv, delta, iceberg, or any that Spark writes.",
    ),
    _pairs("--output-option", "output.options", "An option for Spark's writer."),
    Flag(
        "--partition-by",
        "output.partition_by",
        "A,B",
        'Partition columns. Default: the input\'s; "" for none.',
    ),
)
TABLE = _group(
    "Output",
    Flag(
        "--output-table",
        "output.table",
        "NAME",
        "Also publish the panel as this table, or in this table's folder.",
    ),
    Flag(
        "--table-url", "output.table_url", "URL", "The JDBC database of that table. Default: Spark's catalog."
    ),
    _pairs("--table-option", "output.table_options", "An option for that table, such as user=NAME."),
)
MEASURES = _group(
    "Output", Flag("--measures", "output.measures", None, "Write a row per loan and threshold.")
)
REPORT = _group(
    "Report",
    Flag("--report/--no-report", "output.report", None, "Write report.html (default), or do not."),
    Flag("--stability", "output.stability", None, "Include the stability study."),
    Flag("--impact", "output.impact", None, "Include the impact study."),
    Flag("--mask-ids", "output.mask_ids", None, "Show no account ids in the report."),
)
POLICY = _group(
    "What to apply",
    Flag("--policy", None, "FILE", "A policy.json from `optimise` or `run`."),
    Flag("--threshold", None, "B", "A threshold of your own.", type=float),
    Flag("--ratio-threshold", None, "R", "Its partner, with two controls.", type=float),
)
COLUMNS = _group(
    "Columns (by name, or by position from 1)",
    _column("account", "The account id, or its parts as A,B. Found by its usual names, as are the next two."),
    _column("period", "A date, timestamp, year-month or month counter; or YEAR,MONTH."),
    _column("balance", "The month-end balance, or the columns that add up to it as A,B."),
    _column("latest", "Of several rows for one account and month, the one that is greatest here decides."),
    _column("age", "The age in months. Default: the count of rows."),
    _column("write_off", "A flag, a date or an amount that marks a write-off."),
    _column("settlement", "A flag, a date or an amount that marks a settlement."),
    _column("status", "A status, of which --closed names the values that end an account."),
    Flag("--closed", "columns.closed", "A,B", "The values of --status that mean closed."),
    _column("receipt", "Payments received, which are summed onto the true end."),
    _column("activity", "Not zero while the account is in use. No such row goes. Repeatable.", multiple=True),
    _column("carry_sum", "Another column to sum onto the true end. Repeatable.", multiple=True),
    _column("carry_last", "A column whose last value moves to the true end. Repeatable.", multiple=True),
    _column("segment", "Give each value of this column its own threshold."),
    _column("principal", "The original amount or limit, for --control ratio."),
)
METHOD = _group(
    "Method",
    Flag(
        "--rule", "method.rule", "threshold|dormancy", "The paper's rule (default), or each loan's own end."
    ),
    Flag("--tau", "method.tau", "N", "Rows in M2's window. Default: 6."),
    Flag("--min-length", "method.min_length", "N", "The shortest TZB period. Default: 1."),
    Flag(
        "--convention", "method.convention", "paper|r", "Follow the paper (default) or its authors' R code."
    ),
    Flag("--small-negatives", "method.small_negatives", None, "Count abs(balance) <= b as small."),
    Flag("--missing-as-zero", "method.missing_as_zero", None, "Read a missing balance as 0."),
    Flag(
        "--control", "method.control", "NAME", "What is screened: balance (default), ratio or balance,ratio."
    ),
    Flag(
        "--combine", "method.combine", "either|both", "Which of two controls must say small. Default: either."
    ),
    Flag(
        "--price-index", "method.price_index", "FILE", "A CSV of month and price level, to restate balances."
    ),
    Flag("--base-month", "method.base_month", "MONTH", "The month to restate to. Default: the index's last."),
)
SEARCH = _group(
    "Method",
    Flag("--thresholds", "method.thresholds", "0,10,25|auto", "The grid. Default: the paper's 24, in rand."),
    Flag("--ratio-thresholds", "method.ratio_thresholds", "0,0.001", "The grid of ratios."),
    Flag("--weight", "method.weight", "W", "The weight on M2. Default: from the contamination."),
)
SCOPE = _group(
    "Cleaning",
    Flag("--scope", "cleaning.scope", "terminated|ended|all", "Whose TZB rows go. Default: terminated."),
)
MAX_REMOVED = _group(
    "Guard rails (exit status 4)",
    Flag(
        "--max-removed-share",
        "cleaning.max_removed_share",
        "SHARE",
        "Stop if more of the rows would go (0 to 1).",
    ),
)
MAX_REVIVED = _group(
    "Guard rails (exit status 4)",
    Flag(
        "--max-revived-share",
        "cleaning.max_revived_share",
        "SHARE",
        "Stop if more of the cut accounts live again.",
    ),
)
BREAK = _group(
    "Guard rails (exit status 4)",
    Flag(
        "--stop-on-break",
        "cleaning.stop_on_break",
        None,
        "Stop if the extract breaks from one month to the next.",
    ),
)
BASELINE = _group(
    "Guard rails (exit status 4)",
    Flag("--baseline", "cleaning.baseline", "POLICY", "Stop if b* leaves this policy's optimal region."),
)
STABILITY = _group(
    "Stability study",
    Flag("--runs", "stability.runs", "N", "The number of samples. Default: 100."),
    Flag("--sample", "stability.sample", "N", "Accounts in each. Default: 10000, or half of a smaller book."),
    Flag("--seed", "stability.seed", "S", "Default: 0."),
)
IMPACT = _group(
    "Impact study",
    _column("default", "A flag that is set while the account is in default."),
    _column("arrears", "Months in arrears, in place of --default."),
    Flag("--default-at", "impact.default_at", "N", "Months in arrears that mean default. Default: 3."),
    Flag("--probation", "impact.probation", "N", "Months that a default outlasts the arrears. Default: 6."),
    _column("rate", "The yearly interest rate."),
    Flag("--rate-unit", "impact.rate_unit", "fraction|percent", "Whether 0.1 or 10 means ten percent."),
)
SENSITIVITY = _group(
    "Sensitivity study",
    Flag("--taus", "sensitivity.taus", "A,B", "Default: 3,6,12."),
    Flag("--min-lengths", "sensitivity.min_lengths", "A,B", "Default: 1,2,3,6."),
    Flag("--weight-factors", "sensitivity.weight_factors", "A,B", "Multiples of w. Default: 0.25,0.5,1,2,4."),
    Flag(
        "--upper-ends", "sensitivity.upper_ends", "A,B", "Default: a tenth, a quarter and half of the grid's."
    ),
)
ACCOUNT = _group("What to apply", Flag("--account-id", None, "ID", "The account to show.", required=True))
_BOOKS = ["mortgages", "cards", "mixed", "personal", "resting-cards", "non-payers", "residues", "no-tails"]
_BOOKS += ["holidays", "balloons", "gaps", "foreign-currency", "current-accounts", "reversed-fees", "rebates"]
_BOOKS += ["yearly-fee", "cut-short", "rupiah", "farm-loans", "micro-loans", "collected"]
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
    Flag(
        "--input-format",
        "input.format",
        "NAME",
        "parquet, orc, csv, excel, sas, stata, spss, feather, r or any other that Spark reads.",
    ),
    _pairs(
        "--option", "input.options", "An option for Spark's reader; env:NAME is read from the environment."
    ),
    Flag("--table", "input.table", "NAME", "The table or view of a JDBC input."),
    Flag("--sheet", "input.sheet", "NAME", "The sheet of a workbook, or all."),
    Flag("--where", "input.where", "SQL", "Keep the accounts that have a row which meets this condition."),
    Flag("--encoding", "input.encoding", "NAME", "Such as utf-8, utf-16 or cp1252."),
    Flag("--delimiter", "input.delimiter", "CHAR", 'One character, or "tab".'),
    Flag("--header/--no-header", "input.header", None, "Whether a line names the columns."),
    Flag("--skip-rows", "input.skip_rows", "N", "Title lines above the header, not counting empty ones."),
    Flag("--decimal", "input.decimal", ".|,", "The decimal mark."),
    Flag("--missing", "input.missing", "TEXT", 'One more spelling of "missing". Repeatable.', multiple=True),
    Flag("--balance-sign", "input.balance_sign", "positive|negative", "The sign of what the customer owes."),
    Flag("--period-format", "input.period_format", "FORMAT", "Such as %d/%m/%Y; or counter, sas or excel."),
    Flag("--time-zone", "input.time_zone", "ZONE", "The zone in which timestamps fall into months."),
    Flag(
        "--on-invalid",
        "input.on_invalid",
        "fail|quarantine",
        "Stop at invalid accounts (default), or pass them through.",
    ),
)
GENERAL = _group(
    "General",
    Flag("--config", None, "FILE", "Settings in TOML. Flags override them."),
    Flag(
        "--engine",
        "spark.engine",
        "auto|embedded|spark",
        "Default: embedded where it can do it all, else Spark.",
    ),
    Flag(
        "--memory",
        "spark.memory",
        "SIZE",
        "The embedded engine's limit, such as 4g. Default: half the machine.",
    ),
    Flag("--master", "spark.master", "URL", "Default: spark-submit's, else local on all cores."),
    Flag("--remote", "spark.remote", "URL", "A Spark Connect server: sc://host:port."),
    _pairs("--conf", "spark.conf", "A Spark setting."),
    Flag("--cache/--no-cache", "spark.cache", None, "Cache what is used twice (default), or do not."),
    Flag("--json", None, None, "Print the summary as JSON."),
    Flag("--verbose", None, None, "Show Spark's log, and traces."),
)
