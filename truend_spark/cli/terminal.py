"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from truend_spark.findings import Finding
from truend_spark.report.summaries import Sheet
from truend_spark.studies.loans import TRUE_END, TZB

# Where nobody is looking, a wrapped line only gets in the way of grep.
_UNWRAPPED = 10_000
_MEMBERSHIP_STYLES = {TRUE_END: "bold green", TZB: "yellow"}


def printable(text: str) -> str:
    """Text from the data must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def _table(sheet: Sheet) -> Table:
    width = max(map(len, sheet.rows), default=1)
    labelled = [Column(style="bold", no_wrap=True), Column(overflow="fold")][-width:]
    table = Table(*(sheet.headers or labelled), box=None, pad_edge=False, show_header=bool(sheet.headers))
    is_loan = "Membership" in sheet.headers
    for column in table.columns[1:-1] if is_loan else ():
        column.justify = "right"
    for row in sheet.rows:
        table.add_row(*map(printable, row), style=_MEMBERSHIP_STYLES.get(row[-1]) if is_loan else None)
    return table


class Terminal:
    def __init__(self) -> None:
        self._out = Console(markup=False, highlight=False, emoji=False)
        self._err = Console(markup=False, highlight=False, emoji=False, stderr=True)
        if not self._out.is_terminal:
            self._out.width = _UNWRAPPED

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        label = name[0].upper() + name[1:]
        if not self._err.is_terminal:
            self.say(f"{time.strftime('%H:%M:%S')} {label}")
            yield
            return
        columns = SpinnerColumn(finished_text="✓"), TextColumn("{task.description}"), TimeElapsedColumn()
        with Progress(*columns, console=self._err, redirect_stdout=False, redirect_stderr=False) as progress:
            task = progress.add_task(label, total=1)
            yield
            progress.advance(task)

    def say(self, message: str, label: str = "", style: str = "") -> None:
        self._err.print(Text.assemble((label, style), printable(message)), soft_wrap=True)

    def warn(self, findings: Iterable[Finding], error: str = "") -> None:
        """Show the findings, but for those that are accepted, or that the `error` will quote."""
        for each in findings:
            if not each.is_accepted and each.message not in error:
                self.say(f"{each.message} [{each.code}]", "Warning: ", "bold yellow")

    def fail(self, message: str) -> None:
        self.say(message, "Error: ", "bold red")

    def print(self, sheets: Iterable[Sheet]) -> None:
        for sheet in sheets:
            with self._out.capture() as rendered:
                self._out.print(_table(sheet))
            # Rich pads every line of a table to its full width.
            print("", *map(str.rstrip, rendered.get().splitlines()), sep="\n", flush=True)

    def print_json(self, content: dict[str, Any]) -> None:
        print(json.dumps(content, indent=2), flush=True)
