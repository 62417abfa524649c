"""Writing the settings file of `truend check --write-config`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from truend_spark.errors import SettingsError, TruEndError
from truend_spark.job import Job
from truend_spark.panel.canonical import Panel
from truend_spark.panel.draft import draft
from truend_spark.panel.suggestions import likely, suggest
from truend_spark.sources.names import USUAL_NAMES, find_column
from truend_spark.sources.opening import open_source


@contextmanager
def drafting(job: Job, path: str | None) -> Iterator[Callable[[Panel], None]]:
    """Gives what drafts the file from a panel. If the columns of one are not found, their names must do."""
    if path and os.path.lexists(path):
        raise SettingsError(f'"{path}" exists, and is not replaced. Give --write-config another name.')

    def write(text: str) -> None:
        try:
            Path(str(path)).write_text(text, "utf-8")
        except OSError as error:
            raise TruEndError(f'Cannot write "{path}": {error.strerror}. Check --write-config.') from error
        job.say(f"Drafted {path}")

    def from_panel(panel: Panel) -> None:
        if path:
            with job.engine.step("looking for columns that end an account or hold cash flows"):
                write(draft(job.config, panel.guesses, panel.schema.names, suggest(panel), lambda _: []))

    try:
        yield from_panel
    except SettingsError:
        if path:
            source = open_source(job.engine, job.source, job.config)
            names, guesses = source.frame.columns, dict(source.guesses)
            for role in USUAL_NAMES:
                with suppress(SettingsError):
                    guesses[f"columns.{role}"] = names[find_column(names, role, None)]
            write(draft(job.config, guesses, names, [], partial(likely, source.frame)))
        raise
