"""Opening whatever the user names as the input: files, a catalog table, a database or any Spark source."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyarrow import ArrowException
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from truend_spark.config import Config, change_settings
from truend_spark.engines.base import TABLE_FORMATS, Engine
from truend_spark.errors import DataError, SettingsError
from truend_spark.runtime.expressions import identifier
from truend_spark.runtime.failures import root_cause, shortage
from truend_spark.secrets import JDBC_PASSWORD, refuse_url_password, with_secrets
from truend_spark.settings import Input
from truend_spark.sources import Source, listing, logs
from truend_spark.sources.files.archives import choice_hint, chosen_members, unpack_archives
from truend_spark.sources.names import has_usual_name, reporting_periods
from truend_spark.sources.readers import readers
from truend_spark.sources.stacking import absent_columns, read_tables, with_periods
from truend_spark.sources.tables.jdbc import read_jdbc
from truend_spark.sources.tables.versioned import (
    TIME_TRAVEL,
    describe_table,
    read_named,
    read_versioned,
    table_folder,
)
from truend_spark.sources.text.delimited import read_delimited
from truend_spark.sources.text.layout import name_month
from truend_spark.storage import File, Listing, LocalStorage, Storage, above_partitions, is_local
from truend_spark.storage.s3 import S3Storage

Origin: TypeAlias = str | DataFrame | pa.Table

TABLE = "table:"
_REMEDY = "Check the name, your access and --input-format."
# Spark 4 does not pass on why a connection failed.
_DATABASE_REMEDY = f"Check the URL, the user, {JDBC_PASSWORD}, --table, and the driver's jar in spark.jars."


def _read_columnar(engine: Engine, storage: Storage, found: Listing, settings: Input) -> Source:
    find_damage = partial(listing.first_damaged, storage, found.files if settings.format == "parquet" else ())
    try:
        scan = engine.datasets.read_columnar(
            storage, found, str(settings.format), with_secrets(settings.options)
        )
        _ = scan.frame.schema
    except (PySparkException, Py4JJavaError, ArrowException, OSError) as error:
        raise shortage(error) or find_damage() or error from None
    return Source(
        **scan._asdict(),
        partition_columns=tuple(found.partition_values),
        find_damage=find_damage,
        absent=absent_columns(_columns_by_file(storage, found, str(settings.format))),
    )


def _columns_by_file(storage: Storage, found: Listing, kind: str) -> dict[str, list[str]]:
    names = {}
    for file in found.files if len(found.files) > 1 else ():
        with storage.open(file.path) as opened:
            is_orc = kind == "orc"
            schema = import_module("pyarrow.orc").ORCFile(opened).schema if is_orc else pq.read_schema(opened)
        names[file.path] = [*schema.names, *found.partitions_of(file)]
    return names


_FILE_READERS: dict[str, Callable[..., Source]] = {
    "parquet": _read_columnar,
    "orc": _read_columnar,
    "csv": read_delimited,
    **dict.fromkeys(readers(), read_tables),
}
_LISTED = {"zip", *TABLE_FORMATS, *_FILE_READERS}
EMBEDDED_INPUTS = _LISTED - {"orc"}


def open_source(
    engine: Engine, location: Origin, config: Config, only: Mapping[str, int] | None = None
) -> Source:
    """Of files, read `only` those that have these paths and sizes, if any are given."""
    if isinstance(location, pa.Table):
        return Source(**engine.datasets.read_arrow(location)._asdict())
    if not isinstance(location, str):
        return Source(location)
    try:
        refuse_url_password(location)
    except ValueError as error:
        raise SettingsError(f"Cannot use the input: {error}.") from None
    try:
        if location.startswith(TABLE):
            source = _read_table(engine, location.removeprefix(TABLE), config.input)
        elif location.startswith("jdbc:"):
            source = read_jdbc(engine, location, config)
        else:
            source = _read_path(engine, location, config.input, config.columns.period, only)
        _ = source.frame.schema  # Spark Connect opens nothing until it is asked.
        return source
    except (PySparkException, Py4JJavaError, ArrowException, OSError, EOFError) as error:
        remedy = _DATABASE_REMEDY if location.startswith("jdbc:") else _REMEDY
        unreadable = DataError(f'Cannot read "{location}": {root_cause(error)}.\n{remedy}')
        raise shortage(error) or unreadable from error


def reopen_source(engine: Engine, location: str, config: Config, snapshot: Mapping[str, Any]) -> Source:
    """Open an input again as an earlier run read it, given that run's `Source.snapshot`."""
    pin = {key: str(value) for key, value in snapshot.items() if key.lower() in TIME_TRAVEL}
    if "metadata" in snapshot and not location.startswith(TABLE):
        location = snapshot["metadata"]
    elif snapshot.get("version") is not None:
        pin = {"versionAsOf": str(snapshot["version"])}
    return open_source(
        engine, location, change_settings(config, {"input.options": pin}), snapshot.get("files")
    )


def absolute_location(engine: Engine, location: str) -> str:
    """Spell an input so that it means the same from any folder."""
    is_path = is_local(location) and not location.startswith((TABLE, "jdbc:"))
    return engine.files.storage(location).absolute(location) if is_path else location


def table_identifier(name: str) -> str:
    """A dotted table name, quoted part by part."""
    return ".".join(identifier(part.strip("`")) for part in name.removeprefix(TABLE).split("."))


def _read_table(engine: Engine, name: str, settings: Input) -> Source:
    spark, table = engine.spark, table_identifier(name)
    about = describe_table(spark, table)
    kind = about.get("Provider", "").lower()
    source = read_named(engine, table, kind, with_secrets(settings.options))
    partitions = tuple(column.name for column in spark.catalog.listColumns(table) if column.isPartition)
    if kind not in TABLE_FORMATS:
        return replace(source, partition_columns=partitions, places=_folders(engine, source.frame))
    places: tuple[str, ...] = ()
    with suppress(Py4JJavaError, KeyError):  # A catalog may reach its files in ways that Hadoop cannot.
        places = _real(engine, {about["Location"]})
    return replace(source, partition_columns=partitions, places=places)


def _read_path(
    engine: Engine, location: str, settings: Input, period: str | None, only: Mapping[str, int] | None
) -> Source:
    is_remote = settings.format in ("parquet", "orc", *TABLE_FORMATS) and not engine.files.can_list(location)
    if is_remote or settings.format not in (None, *_LISTED):
        return _read_generic(engine, location, settings)
    storage = engine.files.storage(location)
    folder = storage.absolute(location).rstrip("/")
    kind = settings.format or (listing.table_format(storage, folder) if storage.exists(folder) else None)
    if kind in TABLE_FORMATS:
        logs.require_whole(storage, folder)
        table = read_versioned(engine, storage, folder, str(kind), with_secrets(settings.options))
        guesses = {} if settings.format else {"input.format": kind}
        return replace(table, guesses=guesses, places=(storage.real(table_folder(folder)),))
    found = listing.list_input(storage, location)
    found = listing.pinned_files(found, only) if only else found
    kind = kind or listing.format_of(storage, found)
    if kind in ("parquet", "orc", *TABLE_FORMATS):
        listing.refuse_table_files(storage, found)
    guesses = {} if settings.format else {"input.format": kind}
    settings = settings.model_copy(update={"format": kind})
    if kind not in ("zip", *_FILE_READERS):
        return replace(_read_generic(engine, location, settings), guesses=guesses)

    if isinstance(storage, S3Storage):
        parent = found.base.rsplit("/", 1)[0]
        copy = storage.download(found.files, parent, engine.files.scratch())
        files = tuple(file._replace(path=copy + file.path.removeprefix(parent)) for file in found.files)
        copied = Listing(copy + found.base.removeprefix(parent), (), files)
        source = _read_files(engine, LocalStorage(), copied, settings, period)
    else:
        source = _read_files(engine, storage, found, settings, period)
        source = replace(source, is_unchanged=partial(found.is_unchanged, storage))
    places = {storage.real(path) for path in (*found.roots, *(file.path for file in found.files))}
    snapshot = {"files": {file.path: file.size for file in found.files}}
    return replace(
        source,
        guesses=guesses | source.guesses,
        findings=found.findings + source.findings,
        files=found.files,
        snapshot=snapshot,
        places=tuple(sorted(places)),
    )


def _read_files(
    engine: Engine, storage: Storage, found: Listing, settings: Input, period: str | None
) -> Source:
    if settings.format == "zip":
        return _read_archives(engine, str(unpack_archives(engine, storage, found)), settings, period)
    read = partial(_FILE_READERS[str(settings.format)], engine, storage, settings=settings)
    months: dict[str | None, list[File]] = {}
    for file in found.files:
        folders = [name for name in file.path.removeprefix(found.base).split("/")[:-1] if "=" not in name]
        months.setdefault(name_month(file.path) or name_month("-".join(folders)), []).append(file)
    if None in months or len(months) < 2 or period not in (None, "period"):
        return read(found)
    parts = (read(replace(found, roots=(), files=tuple(files))) for files in months.values())
    first = next(parts)
    # Beside a column for the reporting period, the date in a file's name is that of its filing.
    columns = first.frame.columns
    if has_usual_name(columns, "period") or (not period and reporting_periods(columns)):
        return read(found)
    sources = dict(zip(map(str, months), (first, *parts), strict=True))
    return with_periods(engine, sources, [files[0].path for files in months.values()])


def _read_archives(engine: Engine, folder: str, settings: Input, period: str | None) -> Source:
    """`folder` has what was unpacked."""
    storage = LocalStorage()
    found = listing.list_input(storage, folder)
    hint = choice_hint(found)
    if settings.table and hint:
        found, hint = chosen_members(found, settings.table), ""
        settings = settings.model_copy(update={"table": None})
    try:
        kind = listing.format_of(storage, found)
        if kind not in _FILE_READERS:
            raise DataError(f"The archive holds {kind}, which is not read from there. Unpack it first.")
        source = _read_files(engine, storage, found, settings.model_copy(update={"format": kind}), period)
    except DataError as error:
        raise DataError(f"{error}\n{hint}".strip()) from error
    hint = hint if source.absent else source.hint
    return replace(source, findings=found.findings + source.findings, hint=hint)


def _read_generic(engine: Engine, location: str, settings: Input) -> Source:
    frame = engine.spark.read.load(location, settings.format, None, **with_secrets(settings.options))
    return Source(frame, places=_real(engine, {location}) + _folders(engine, frame))


def _folders(engine: Engine, frame: DataFrame) -> tuple[str, ...]:
    """The folders that hold a frame's files, above any partition folders."""
    files = [unquote(file).rstrip("/") for file in frame.inputFiles()]
    # For a Hive text table, Spark names the folder itself.
    only = _real(engine, {*files}) if len(files) == 1 else ()
    is_folder = only and engine.files.storage(files[0]).names(only[0])
    folders = set(files) if is_folder else {file.rsplit("/", 1)[0] for file in files}
    return _real(engine, {above_partitions(folder) for folder in folders})


def _real(engine: Engine, paths: set[str]) -> tuple[str, ...]:
    reachable = (path for path in paths if engine.files.can_list(path))
    return tuple(sorted(engine.files.storage(path).real(path) for path in reachable))
