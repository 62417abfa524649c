"""Writing the settings file of `truend check --write-config`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from truend_spark.checks.amounts import undecided_kinds
from truend_spark.collector import Collector
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.job import Job
from truend_spark.panel.building import build_panel
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.draft import draft, merged_settings
from truend_spark.panel.suggestions import Suggestion, fitting_preset, likely, suggest
from truend_spark.pipeline.starting import inspect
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
                preset = fitting_preset(panel.origin, job.config)
                found = [] if preset else _usable_suggestions(job, panel)
                write(draft(job.config, panel.guesses, panel.schema.names, found, lambda _: [], preset))

    try:
        yield from_panel
    except SettingsError:
        if path:
            source = open_source(job.engine, job.source, job.config)
            names, guesses = source.frame.columns, dict(source.guesses)
            for role in USUAL_NAMES:
                with suppress(SettingsError):
                    guesses[f"columns.{role}"] = names[find_column(names, role, None)]
            preset = fitting_preset(source, job.config)
            write(draft(job.config, guesses, names, [], partial(likely, source.frame), preset))
        raise


def _usable_suggestions(job: Job, panel: Panel) -> list[Suggestion]:
    """Try each suggestion on top of those before it, and keep it unless it makes the checks stop a run."""
    known, kept = _stops(job, panel), list[Suggestion]()
    for each in suggest(panel):
        is_taken = any(each.key == its.key and each.key not in (*FLAGS, "amount") for its in kept)
        if is_taken or getattr(job.config.columns, each.key) or each.column in (its.column for its in kept):
            continue
        with suppress(SettingsError, DataError):
            trial = job.with_settings({f"columns.{k}": v for k, v in merged_settings([*kept, each]).items()})
            if _stops(trial, build_panel(job.engine, panel.origin, trial.config)) <= known:
                kept.append(each)
    return kept


def _stops(job: Job, panel: Panel) -> set[str]:
    quiet = replace(job, findings=Collector(job.config))
    run, problems = inspect(quiet, panel)
    doubts = () if problems else undecided_kinds(run)
    codes = (each.code for each in quiet.findings.found if each.stops)
    return {*problems, *codes, *(each.message for each in doubts)}
