"""Publishing the cleaned panel into a Delta or Iceberg table that is named by its folder."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from pyspark.sql import DataFrame

from truend_spark.engines.base import TABLE_FORMATS, Engine
from truend_spark.errors import SettingsError
from truend_spark.output.committing import OutputTable
from truend_spark.settings import Output
from truend_spark.sources.listing import table_format
from truend_spark.sources.tables.versioned import EmptyTableError, read_versioned
from truend_spark.storage import LocalStorage, delta_log, is_within, local_files


def is_folder(table: str) -> bool:
    return "/" in table


@dataclass(frozen=True)
class TableFolder(OutputTable):
    engine: Engine
    name: str
    kind: str
    exists: bool
    closed: int
    """The permissions that a new local table may not have, since the input lacks them."""

    @classmethod
    def claim(cls, engine: Engine, settings: Output, others: list[str]) -> "TableFolder":
        """`others` are the output folder and the input."""
        name = str(settings.table)
        storage = engine.files.storage(name)
        folder = storage.absolute(name).rstrip("/")
        real, found = storage.real(folder), table_format(storage, folder)
        places = [engine.files.storage(other).real(other) for other in others]
        is_catalogued = found == "iceberg" and not storage.exists(f"{folder}/metadata/version-hint.text")
        faults = {
            "overlaps the input or the output folder. Choose another": any(
                is_within(real, p) or is_within(p, real) for p in places
            ),
            "holds files and is no Delta or Iceberg table. Choose another": storage.names(folder)
            and found not in TABLE_FORMATS,
            "is new, so give --format delta or --format iceberg": not found
            and settings.format not in TABLE_FORMATS,
            "belongs to a catalog, which would not see the commit. Give its name there": is_catalogued,
            "is a table already. Give --overwrite to replace its contents; its history stays": found
            and not settings.overwrite,
        }
        for fault, holds in faults.items():
            if holds:
                raise SettingsError(f'The --output-table "{name}" {fault}.')
        if why := _unwritable(engine, folder, found):
            raise SettingsError(f'The --output-table "{name}" {why}. Choose another table.')
        closed = local_files.closed_to_others(places[1:], folder)
        return cls(engine, folder, found or settings.format, bool(found), closed)

    def has_versions(self) -> bool:
        return self.exists

    def read(self) -> DataFrame:
        return self.engine.datasets.read_table(self.name, self.kind, {})

    def pinned(self) -> DataFrame:
        with suppress(EmptyTableError):
            return read_versioned(
                self.engine, self.engine.files.storage(self.name), self.name, self.kind, {}
            ).frame
        return self.read().limit(0)

    def write(self, rows: DataFrame, partition_by: Sequence[str] | None) -> None:
        if not self.exists and isinstance(self.engine.files.storage(self.name), LocalStorage):
            os.makedirs(self.name, exist_ok=True)
            local_files.close(self.name, self.closed)
        mode = "overwrite" if partition_by is None else "error"
        self.engine.datasets.write_table(rows, self.name, self.kind, partition_by or (), mode)

    def drop(self) -> None:
        storage = self.engine.files.storage(self.name)
        for path in (*(file.path for file in storage.files(self.name)), self.name):
            storage.delete(path)


def _unwritable(engine: Engine, folder: str, kind: str | None) -> str | None:
    """Say why a table's rows cannot be replaced by the cleaned ones, just as they are."""
    if kind != "delta":
        return engine.datasets.why_unwritable(folder, ())
    protocol = delta_log.newest_action(engine.files.storage(folder), folder, "protocol")
    table = delta_log.newest_action(engine.files.storage(folder), folder, "metaData")
    configuration = dict(table.get("configuration") or {})
    enabled = {key for key, value in configuration.items() if value.lower() == "true"}
    if "delta.appendOnly" in enabled:
        return "only takes appends"
    if re.search(r'"delta\.(generationExpression|identity\.)', table.get("schemaString", "")):
        return "has columns whose values it makes itself"
    features = {*(protocol.get("writerFeatures") or ()), *enabled & {"delta.enableChangeDataFeed"}}
    return engine.datasets.why_unwritable(folder, features)
