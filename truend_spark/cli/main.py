"""The commands and their flags. Spark is imported only once one runs, so that `--help` answers at once."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from truend_spark.cli.options import Command, Flag, flags_for

_PANEL = "columns method cleaning.scope cleaning.stop_on_break input"
_FORMAT = "output.format output.options output.partition_by"
_CLEANING = (
    f"{_FORMAT} output.patch output.table output.table_url output.table_options output.report "
    "output.mask_ids cleaning.overrides cleaning.max_removed_share cleaning.max_revived_share impact"
)
_ALWAYS = "cleaning.fail_on cleaning.accept spark"
_FOLDER = "Where the result goes"
_OUTPUT = [
    Flag(_FOLDER, "--output DIR", "A folder. It may hold {date} and {run_id}.", required=True),
    *flags_for("output.overwrite"),
    Flag(_FOLDER, "--run-id ID", "For {run_id} and the manifest. Default: random."),
    Flag(
        _FOLDER, "--date YYYY-MM-DD", "For {date}. Default: today, in UTC.", type=click.DateTime(["%Y-%m-%d"])
    ),
]
_POLICY = [
    Flag("What to apply", "--policy FILE", "A policy.json from `optimise` or `run`."),
    Flag("What to apply", "--threshold B", "A threshold of your own.", type=float),
    Flag("What to apply", "--ratio-threshold R", "Its partner, with two controls.", type=float),
]
_GENERAL = [
    Flag("General", "--config FILE", "Settings in TOML. Flags override them."),
    Flag("General", "--json", "Print the summary as JSON."),
    Flag("General", "--verbose", "Show Spark's log, and traces."),
]
BOOKS = ["mortgages", "cards", "mixed", "personal", "resting-cards", "non-payers", "residues", "no-tails"]
BOOKS += ["holidays", "balloons", "gaps", "foreign-currency", "current-accounts", "reversed-fees", "rebates"]
BOOKS += ["yearly-fee", "cut-short", "rupiah", "farm-loans", "micro-loans", "collected"]
BOOKS += ["leases", "bounced-debits", "top-ups", "repeated-cash", "running-totals"]
_SIMULATION = [
    Flag("Portfolio", "--accounts N", "The number of accounts.", type=click.IntRange(min=1), required=True),
    Flag("Portfolio", "--seed S", "Default: 0.", type=click.IntRange(min=0)),
    Flag(
        "Portfolio", "--portfolio KIND", f"{', '.join(BOOKS)}. Default: the first.", type=click.Choice(BOOKS)
    ),
    Flag("Portfolio", "--inflation RATE", "Yearly, such as 0.2. Default: 0.", type=click.FloatRange(-0.5, 2)),
]
_COMMANDS = {
    "run INPUT": (
        "Find the paper's b*, end each loan by its own rows, clean the panel and write a report.",
        f"{_CLEANING} output.measures output.stability output.impact cleaning.baseline stability {_PANEL}",
        _OUTPUT,
    ),
    "optimise INPUT": (
        "Write the paper's curve and policy, and remove nothing.",
        f"output.measures cleaning.baseline {_PANEL}",
        _OUTPUT,
    ),
    "clean INPUT": (
        "Clean the panel under a policy, at a threshold, or as `run` would.",
        f"{_CLEANING} {_PANEL}",
        [*_POLICY, *_OUTPUT],
    ),
    "check INPUT": (
        "Profile a panel without changing anything.",
        f"cleaning.overrides {_PANEL}",
        [Flag("General", "--write-config FILE", "Draft a settings file from the data.")],
    ),
    "explain INPUT": (
        "Show one loan, and why it is or is not treated.",
        f"cleaning.overrides {_PANEL}",
        [Flag("What to apply", "--account-id ID", "The account to show.", required=True), *_POLICY],
    ),
    "stability INPUT": ("Repeat the search on random samples of accounts.", f"stability {_PANEL}", _OUTPUT),
    "impact INPUT": (
        "Compare ages, survival and losses before and after.",
        f"impact cleaning.overrides {_PANEL}",
        [*_POLICY, *_OUTPUT],
    ),
    "sensitivity INPUT": ("Find b* under other settings of the method.", f"sensitivity {_PANEL}", _OUTPUT),
    "review RESULT": (
        "Draw loans from a result, and write a page on which to check their ends.",
        "review",
        _OUTPUT,
    ),
    "score RESULT ENDS...": (
        "Say how often a result agrees with the true ends in some CSV files.",
        "",
        _OUTPUT,
    ),
    "compare OLD NEW": (
        "Say what changed between two results of `run` or `clean`.",
        "cleaning.max_revived_share cleaning.max_restated_share output.mask_ids",
        _OUTPUT,
    ),
    "restore DIR": ("Rebuild the input from the result in DIR.", _FORMAT, _OUTPUT),
    "verify RESULT [INPUT]": (
        "Check that a result holds what was published, and that INPUT is what it was made from.",
        "input.format input.options input.table input.where",
        [],
    ),
    "simulate": ("Write a simulated portfolio whose true ends are known.", _FORMAT, [*_SIMULATION, *_OUTPUT]),
}
"""Each has its help, the settings for which it has flags, and its other flags."""
_INPUTS = "INPUT is a file, folder, pattern or URI, table:DB.NAME, or a JDBC URL."


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="truend-spark")
def truend() -> None:
    """Find and remove trailing zero-valued balances (TZB) from loan histories, on Apache Spark.

    Exit status: 0 done, 2 wrong usage or settings, 3 unusable data, 4 a stop, 1 anything else.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """The entry point. It ends by raising SystemExit."""
    # Imports make objects that live to the end. Searching them for cycles, then and at exit, only takes time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Ctrl-C is then handled as SIGTERM is. PySpark's client can turn a KeyboardInterrupt into another error.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        # On Windows, click would expand a pattern into many arguments.
        truend.main(arguments, "truend", windows_expand_args=False)
    except SystemExit as end:
        # After a signal the engine's threads may still be at work, and Python's own exit can hang on them.
        if isinstance(end.code, int) and end.code > 128:
            os._exit(end.code)
        raise


def submit(command: str) -> None:
    """Run one command for spark-submit. Success returns: some schedulers take any exit for a failure."""
    try:
        main([command, *sys.argv[1:]])
    except SystemExit as end:
        if end.code:
            raise


def _arguments(shown: list[str]) -> list[click.Argument]:
    """A panel or a command's only result is its `source`."""
    if shown == ["RESULT", "[INPUT]"]:
        return [
            click.Argument(["other"], metavar="RESULT"),
            click.Argument(["source"], metavar="[INPUT]", required=False),
        ]
    return [
        click.Argument(["ends"], metavar=each, nargs=-1, required=True)
        if each == "ENDS..."
        else click.Argument(["other" if each == "NEW" else "source"], metavar=each)
        for each in shown
    ]


def _add(usage: str, text: str, keys: str, others: list[Flag]) -> None:
    name, *arguments = usage.split()
    flags = [*others, *flags_for(f"{keys} {_ALWAYS}"), *_GENERAL]

    def callback(**values: Any) -> None:
        from truend_spark.cli.dispatch import execute

        settings = {flag.key: values.pop(str(flag.name)) for flag in flags if flag.key}
        sys.exit(
            execute(name, values, {key: each for key, each in settings.items() if each not in (None, (), {})})
        )

    text += f"\n\n{_INPUTS}" * ("INPUT" in arguments)
    truend.add_command(Command(name, callback=callback, params=[*_arguments(arguments), *flags], help=text))


for _usage, _about in _COMMANDS.items():
    _add(_usage, *_about)
