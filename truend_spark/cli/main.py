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
_SEARCH = [_PANEL, o.SEARCH, o.SCOPE]
_WRITING = [o.OUTPUT, o.PATCH, o.FORMAT, o.TABLE]
_CLEANING = [o.OVERRIDES, o.MAX_REMOVED, o.MAX_REVIVED]
_ON_A_PANEL = {
    "run": (
        "Find the paper's b*, end each loan by its own rows, clean the panel and write a report.",
        [*_WRITING, o.MEASURES, *_SEARCH, o.REPORT, o.STUDIES, o.STABILITY, o.IMPACT, *_CLEANING, o.BASELINE],
    ),
    "optimise": (
        "Write the paper's curve and policy, and remove nothing.",
        [o.OUTPUT, o.MEASURES, *_SEARCH, o.BASELINE],
    ),
    "clean": (
        "Clean the panel under a policy, at a threshold, or as `run` would.",
        [o.POLICY, *_WRITING, *_SEARCH, o.REPORT, o.DEFAULTS, *_CLEANING],
    ),
    "check": ("Profile a panel without changing anything.", [o.DRAFT, _PANEL, o.SCOPE, o.OVERRIDES]),
    "explain": (
        "Show one loan, and why it is or is not treated.",
        [o.ACCOUNT, o.POLICY, *_SEARCH, o.OVERRIDES],
    ),
    "stability": ("Repeat the search on random samples of accounts.", [o.OUTPUT, o.STABILITY, *_SEARCH]),
    "impact": (
        "Compare ages, survival and losses before and after.",
        [o.POLICY, o.OUTPUT, o.IMPACT, *_SEARCH, o.OVERRIDES],
    ),
    "sensitivity": ("Find b* under other settings of the method.", [o.OUTPUT, o.SENSITIVITY, *_SEARCH]),
}
_OTHERS = {
    "review RESULT": ("Draw loans from a result, and write a page on which to check their ends.", o.SAMPLING),
    "score RESULT ENDS...": ("Say how often a result agrees with the true ends in some CSV files.", []),
    "compare OLD NEW": (
        "Say what changed between two results of `run` or `clean`.",
        [*o.MAX_REVIVED, *o.MAX_RESTATED, *o.MASKING],
    ),
    "restore DIR": ("Rebuild the input from the result in DIR.", o.FORMAT),
    "simulate": ("Write a simulated portfolio whose true ends are known.", [*o.FORMAT, *o.SIMULATION]),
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


def _argument(shown: str) -> click.Argument:
    if shown == "ENDS...":
        return click.Argument(["ends"], metavar=shown, nargs=-1, required=True)
    return click.Argument(["other" if shown == "NEW" else "source"], metavar=shown)


def _add(usage: str, text: str, groups: list[list[click.Parameter]]) -> None:
    name, *arguments = usage.split()

    def callback(**values: Any) -> None:
        from truend_spark.cli.dispatch import execute

        settings = o.take_settings(command, values)
        sys.exit(execute(name, values, settings))

    parameters: list[click.Parameter] = [_argument(shown) for shown in arguments]
    parameters += [flag for group in (*groups, o.FINDINGS, o.GENERAL) for flag in group]
    command = o.Command(name, callback=callback, params=parameters, help=text)
    truend.add_command(command)


for _name, (_text, _groups) in _ON_A_PANEL.items():
    _add(f"{_name} INPUT", f"{_text}\n\n{_INPUTS}", [*_groups, o.BREAK, o.READING])
for _usage, (_text, _group) in _OTHERS.items():
    _add(_usage, _text, [o.OUTPUT, _group])
