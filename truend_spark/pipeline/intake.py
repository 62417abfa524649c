"""The first step of a command: its input as a panel, and its claim on the output folder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from truend_spark.config import Config
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.output.publishing import refuse_result
from truend_spark.panel.canonical import Panel, build_panel
from truend_spark.pipeline.job import Job
from truend_spark.pipeline.output_folder import OutputFolder, output_folder
from truend_spark.report.facts import shown
from truend_spark.rules.scope import require_scope
from truend_spark.runtime.failures import is_damage
from truend_spark.sources import Source
from truend_spark.sources.opening import open_source


@contextmanager
def opened(
    job: Job, names: Sequence[str], *, needs_scope: bool = False
) -> Iterator[tuple[OutputFolder, Panel]]:
    """Open the input, and claim the output folder for entries with these `names`."""
    if job.output:
        refuse_result(job.engine, job.output, job.replacing())
    source, faults = None, list[TruEndError]()
    with job.step("opening the input"):
        try:
            source = open_source(job.engine, job.request.source, job.config)
            with _naming_damage(source):
                panel = build_panel(job.engine, source, job.config)
        except TruEndError as error:
            faults.append(error)
    # All that is wrong with the flags is said at once.
    try:
        if needs_scope:
            require_scope(job.config, source.frame.columns if source else ())
    except SettingsError as error:
        faults.append(error)
    with _hinting(source, job.config), _naming_damage(source):
        if faults:
            raise type(faults[-1])("\n".join(map(str, faults))) from faults[0]
        if panel.guesses:
            job.request.say(
                "Detected " + "; ".join(f"{key} = {shown(v)}" for key, v in panel.guesses.items())
            )
        with output_folder(job, [*names, "quarantine"], panel.source.places) as result:
            yield result, panel


@contextmanager
def _hinting(source: Source | None, config: Config) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if hint := headerless_hint(source, config):
            raise DataError(f"{error}\n{hint}") from error
        raise


@contextmanager
def _naming_damage(source: Source | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if source and is_damage(error) and (damage := source.find_damage()):
            raise damage from error
        raise


def headerless_hint(source: Source | None, config: Config) -> str:
    is_headerless = source and source.guesses.get("input.header", config.input.header) is False
    columns = config.columns
    return (
        "The file has no header, so its first three columns were taken as account, period and balance. If "
        "they are others, give --account, --period and --balance by position, from 1."
    ) * bool(is_headerless and not (columns.account and columns.period and columns.balance))
