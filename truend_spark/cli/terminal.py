"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

# Where nobody is looking, a wrapped line only gets in the way of grep.
_UNWRAPPED = 10_000


def printable(text: str) -> str:
    """Text from the data must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


class Terminal:
    def __init__(self) -> None:
        self._out, self._err = (
            Console(stderr=s, markup=False, highlight=False, emoji=False) for s in (False, True)
        )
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

    def warn(self, message: str) -> None:
        self.say(message, "Warning: ", "bold yellow")

    def fail(self, message: str) -> None:
        self.say(message, "Error: ", "bold red")

    def print(self, *blocks: RenderableType) -> None:
        for block in blocks:
            with self._out.capture() as rendered:
                self._out.print(block)
            # Rich pads every line of a table to its full width.
            print("", *map(str.rstrip, rendered.get().splitlines()), sep="\n", flush=True)

    def print_json(self, content: dict[str, Any]) -> None:
        print(json.dumps(content, indent=2), flush=True)
