"""The start of a command: its input as a panel, its claim on the output folder, and the panel's checks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

from pyspark.sql.types import StructType

from truend_spark.checks.invalid import describe, quarantine
from truend_spark.checks.runner import aggregates_of, run_checks
from truend_spark.cleaning.invariants import require_unchanged
from truend_spark.cleaning.patching import require_patchable
from truend_spark.cleaning.run import Run
from truend_spark.config import Config
from truend_spark.errors import DataError, GuardRailError, SettingsError, TruEndError
from truend_spark.job import Job
from truend_spark.output.manifest import input_sections
from truend_spark.output.publishing import refuse_result
from truend_spark.output.tables import output_table
from truend_spark.panel.building import build_panel
from truend_spark.panel.canonical import Panel
from truend_spark.panel.suggestions import fitting_preset
from truend_spark.pipeline.output_folder import OutputFolder, output_folder, replacing
from truend_spark.presets import read_preset
from truend_spark.report.facts import format_value
from truend_spark.rules.approval import other_book, require_terms
from truend_spark.rules.book import REMOVING
from truend_spark.rules.scope import require_scope
from truend_spark.runtime.failures import is_damage
from truend_spark.sources import CHANGED, HOW_TO_JOIN, Source
from truend_spark.sources.opening import open_source
from truend_spark.studies.stability import sample_size


@contextmanager
def start_run(job: Job, names: Sequence[str]) -> Iterator[tuple[Run, OutputFolder]]:
    """Open the input, claim the folder for entries with these `names`, and stop if the panel is unusable."""
    if job.output:
        refuse_result(job.engine, job.output, replacing(job))
    with (
        output_table(job.engine, job.config, job.output, job.location)
        if "cleaned" in names
        else nullcontext() as table,
        open_panel(job) as panel,
        output_folder(job, [*names, "quarantine"], panel.source.places) as out,
    ):
        if table:
            table.require_fit(StructType(panel.own_fields))
        if job.output or isinstance(job.source, str):
            job.engine.check_workers()
        run, problems = inspect(job, panel)
        if problems:
            raise DataError("\n".join(problems))
        if job.given:
            job.findings.add(other_book(job.given, run, job.location))
        if "updated" in names:
            require_patchable(run.panel)
        if job.command not in REMOVING:  # The others go on, to name all that stops them at once.
            job.findings.require_no_breach()
        if "stability.csv" in names:
            sample_size(run)
        if invalid := run.totals.invalid_accounts:
            out.write_parquet("quarantine", quarantine(run.ledger), invalid)
        out.table, out.require_unchanged = table, partial(require_unchanged, run)
        out.sections |= input_sections(run, job.location)
        _say_guesses(job, run.guesses, panel.guesses)
        yield run, out


def inspect(job: Job, panel: Panel) -> tuple[Run, list[str]]:
    """Make every check on the data, and stop for none. Return the run, and the panel's problems."""
    if job.given:
        require_terms(job.given, panel)
    with job.engine.step("checking the panel"):
        run = Run(job, panel, aggregates_of)
        job.findings.add(run.panel.findings)
        problems = describe(run.ledger) if run.months.empty else run_checks(run, "accounts")
    if run.months.empty and run.accounts and not run.totals.has_ids_once:
        problems.append("To go on without such accounts, give --on-invalid quarantine.")
    # What stops the run may be the problem's cause.
    return run, problems + [each.message for each in job.findings.found if each.stops and problems]


def _say_guesses(job: Job, guesses: Mapping[str, object], said: Collection[str] = ()) -> None:
    if new := [f"{key} = {format_value(value)}" for key, value in guesses.items() if key not in said]:
        job.say(f"Detected {'; '.join(new)}")


@contextmanager
def open_panel(job: Job) -> Iterator[Panel]:
    """Open the input. An error within the block is blamed on the input, where that is at fault."""
    source, faults = None, list[TruEndError]()
    with job.engine.step("opening the input"):
        try:
            source = open_source(job.engine, job.source, job.config)
            job.findings.add(source.findings)
            with _naming_damage(source):
                panel = build_panel(job.engine, source, job.config)
        except TruEndError as error:
            faults.append(error)
    # All that is wrong with the flags is said at once.
    try:
        if job.command in REMOVING:
            require_scope(job.config, source.frame.columns if source else ())
    except SettingsError as error:
        faults.append(error)
    try:
        if faults:
            raise type(faults[-1])("\n".join(map(str, faults))) from faults[0]
        _say_guesses(job, panel.guesses)
        with _naming_damage(source):
            yield panel
    except (DataError, SettingsError, GuardRailError) as error:
        # Of the errors in settings, only those about the columns can come from a misread input.
        is_misread = faults or isinstance(error, DataError)
        if hint := preset_hint(source, job.config) or (is_misread and reading_hint(source, job.config)):
            raise type(error)(f"{error}\n{hint}") from error
        raise


@contextmanager
def _naming_damage(source: Source | None) -> Iterator[None]:
    """A file that is damaged, or written again during the run, can cause any error at all."""
    try:
        yield
    except Exception as error:
        is_changed = False
        with suppress(Exception):  # Spark may be lost, and the first error is the one to show.
            is_changed = bool(source and not isinstance(error, SettingsError) and not source.is_unchanged())
        if is_changed:
            raise DataError(CHANGED) from error
        if source and is_damage(error) and (damage := source.find_damage()):
            raise damage from error
        raise


def preset_hint(source: Source | None, config: Config) -> str:
    if not (source and (name := fitting_preset(source, config))):
        return ""
    return f"The input has the layout of {read_preset(name)['layout']['title']}. Give --preset {name}."


def reading_hint(source: Source | None, config: Config) -> str:
    """Return what to add to an error, if the input may not be the one table that it was read as."""
    if source is None:
        return ""
    columns, is_headerless = config.columns, source.guesses.get("input.header", config.input.header) is False
    if is_headerless and not (columns.account and columns.period and columns.balance):
        return (
            "The file has no header, so its first three columns were taken as account, period and balance. "
            "If they are others, give --account, --period and --balance by position, from 1."
        )
    return source.hint or (HOW_TO_JOIN if source.absent else "")
