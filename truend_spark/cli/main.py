"""The commands and their flags. Spark is imported only once one runs, so that `--help` answers at once."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from truend_spark.cli import options as o

_PANEL = [*o.COLUMNS, *o.METHOD]
_COMMANDS = {
    "run": (
        "Find the best threshold, clean the panel and write a report.",
        [
            o.OUTPUT,
            o.FORMAT,
            o.TABLE,
            o.MEASURES,
            _PANEL,
            o.SEARCH,
            o.SCOPE,
            o.REPORT,
            o.STABILITY,
            o.IMPACT,
            o.OVERRIDES,
            o.MAX_REMOVED,
            o.MAX_REVIVED,
            o.BASELINE,
        ],
    ),
    "optimise": (
        "Write the curve and the policy, and remove nothing.",
        [o.OUTPUT, o.MEASURES, _PANEL, o.SEARCH, o.SCOPE, o.BASELINE],
    ),
    "clean": (
        "Clean the panel under a policy, at a threshold, or by --rule dormancy.",
        [o.POLICY, o.OUTPUT, o.FORMAT, o.TABLE, _PANEL, o.SCOPE, o.OVERRIDES, o.MAX_REMOVED, o.MAX_REVIVED],
    ),
    "check": ("Profile a panel without changing anything.", [o.DRAFT, _PANEL, o.SCOPE, o.OVERRIDES]),
    "explain": (
        "Show one loan, and why it is or is not treated.",
        [o.ACCOUNT, o.POLICY, _PANEL, o.SCOPE, o.OVERRIDES],
    ),
    "stability": (
        "Repeat the search on random samples of accounts.",
        [o.OUTPUT, o.STABILITY, _PANEL, o.SEARCH, o.SCOPE],
    ),
    "impact": (
        "Compare ages, survival and losses before and after.",
        [o.POLICY, o.OUTPUT, o.IMPACT, _PANEL, o.SCOPE, o.OVERRIDES],
    ),
    "sensitivity": (
        "Find b* under other settings of the method.",
        [o.OUTPUT, o.SENSITIVITY, _PANEL, o.SEARCH, o.SCOPE],
    ),
}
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

    Exit status: 0 done, 2 wrong usage or settings, 3 unusable data, 4 a guard rail, 1 anything else.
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


def _add(name: str, text: str, arguments: str, groups: list[list[click.Parameter]]) -> None:
    def callback(**values: Any) -> None:
        from truend_spark.cli.dispatch import execute

        settings = o.take_settings(command, values)
        sys.exit(execute(name, values, settings))

    named = zip(("source", "other"), arguments.split(), strict=False)
    parameters: list[click.Parameter] = [click.Argument([name], metavar=shown) for name, shown in named]
    parameters += [flag for group in (*groups, o.FINDINGS, o.GENERAL) for flag in group]
    command = o.Command(name, callback=callback, params=parameters, help=text)
    truend.add_command(command)


for _name, (_text, _groups) in _COMMANDS.items():
    _add(_name, f"{_text}\n\n{_INPUTS}", "INPUT", [*_groups, o.BREAK, o.READING])
_add(
    "review",
    "Draw loans from a result, and write a page on which to check their ends.",
    "RESULT",
    [o.OUTPUT, o.SAMPLING],
)
_add("score", "Say how often a result agrees with the true ends in a CSV file.", "RESULT ENDS", [o.OUTPUT])
_add(
    "compare",
    "Say what changed between two results of `run` or `clean`.",
    "OLD NEW",
    [o.OUTPUT, o.MAX_REVIVED],
)
_add("restore", "Rebuild the input from the result in DIR.", "DIR", [o.OUTPUT, o.FORMAT])
_add(
    "simulate",
    "Write a simulated portfolio whose true ends are known.",
    "",
    [o.SIMULATION, o.OUTPUT, o.FORMAT],
)
