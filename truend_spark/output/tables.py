"""Publishing the cleaned panel as a table in a catalog or a database.

The rows go to a table with a scratch name, which is renamed once it has been checked. Beside the table stands
`<name>_truend`, with a row for each version written here. A table that matches none of them is not ours.
"""

import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.engines.base import TABLE_FORMATS, Engine, FileLayout
from truend_spark.errors import SettingsError
from truend_spark.output.committing import OutputTable
from truend_spark.output.datasets import require_same, text_checksum
from truend_spark.output.table_folders import TableFolder, is_folder
from truend_spark.runtime.conf import defaults
from truend_spark.runtime.expressions import aliased
from truend_spark.runtime.failures import root_cause
from truend_spark.secrets import with_secrets
from truend_spark.sources.opening import TABLE, table_identifier
from truend_spark.sources.tables.jdbc import jdbc_options
from truend_spark.sources.tables.versioned import describe_table, read_named

_JDBC_CATALOG = "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog"
_RECORD = "_truend"
# PostgreSQL cuts names at 63 bytes, which would make the scratch names collide.
_LONGEST_JDBC_NAME = 47


@dataclass(frozen=True)
class Table(OutputTable):
    engine: Engine
    name: str
    config: Config
    folder: str
    """The output folder of this run."""
    catalog: str
    """With a trailing dot; empty for the session's own."""

    @property
    def spark(self) -> SparkSession:
        return self.engine.spark

    def require_room(self) -> None:
        siblings = self._siblings()
        if "" not in siblings:
            return
        written = self.read(_RECORD).collect() if _RECORD in siblings else []
        content = self._content("") if written else None
        folders = {folder for folder, recorded in written if recorded == content}
        if not folders:
            raise SettingsError(
                f'The table "{self.name}" exists and is not as truend wrote it, so it is not replaced. '
                "Drop it yourself, or choose another --output-table."
            )
        # The folder is published after the table. It has no result, so the run that wrote this was cut off.
        if not self.config.output.overwrite and self.folder not in folders:
            raise SettingsError(
                f'The table "{self.name}" holds a result. Give --overwrite, or another --output-table.'
            )

    def has_versions(self) -> bool:
        return self._is_versioned("")

    def read(self, suffix: str = "") -> DataFrame:
        return self.spark.table(self._identifier(suffix))

    def pinned(self) -> DataFrame | None:
        table = self._identifier("")
        found = read_named(self.engine, table, describe_table(self.spark, table)["Provider"].lower(), {})
        return found.frame if found.snapshot else None

    def write(self, rows: DataFrame, partition_by: Sequence[str] | None) -> None:
        if partition_by is None:
            rows.writeTo(self._identifier("")).overwrite(F.lit(True))
        else:
            self._write(rows, "", list(partition_by))

    def drop(self, suffix: str = "") -> None:
        self.spark.sql(f"DROP TABLE IF EXISTS {self._identifier(suffix)}").collect()

    def publish(self, cleaned: DataFrame, layout: FileLayout) -> None:
        new, aside = (f"{_RECORD}_{uuid.uuid4().hex[:8]}" for _ in range(2))
        if self.has_versions() or self._would_be_versioned(new):
            self.require_room()
            self._record("{}:{}".format(*text_checksum(cleaned)))
            super().publish(cleaned, layout)
            return
        try:
            self._write(cleaned, new, list(layout.partition_by))
            require_same(self.read(new), cleaned, self.name)
            self._record(self._content(new))
            self.require_room()
            if "" in self._siblings():
                self._rename("", aside)
            self._rename(new, "")
        except BaseException:
            with suppress(Exception):  # The first error is the one to show.
                if aside in self._siblings():
                    self._rename(aside, "")
                self.drop(new)
            raise
        # Only now, since a run that was killed between its two renames left the earlier table among these.
        for suffix in self._siblings():
            if re.fullmatch(rf"{_RECORD}_[0-9a-f]{{8}}", suffix):
                self.drop(suffix)

    def _is_versioned(self, suffix: str) -> bool:
        if self.catalog or suffix not in self._siblings():
            return False
        return (
            describe_table(self.spark, self._identifier(suffix)).get("Provider", "").lower() in TABLE_FORMATS
        )

    def _would_be_versioned(self, scratch: str) -> bool:
        """Make an empty table, to see whether a new one in this catalog is Delta or Iceberg."""
        if self.catalog or "" in self._siblings():
            return False
        try:
            self._write(self.spark.range(0), scratch, [])
            return self._is_versioned(scratch)
        finally:
            self.drop(scratch)

    def _record(self, content: str) -> None:
        values = {"folder": F.lit(self.folder), "content": F.lit(content)}
        record = self.spark.range(1, numPartitions=1).select(aliased(values))
        self._write(record, _RECORD, [])

    def _identifier(self, suffix: str) -> str:
        return self.catalog + table_identifier(self.name.rstrip("`") + suffix)

    def _siblings(self) -> set[str]:
        """What follows the table's name in the names of the tables that start with it."""
        namespace, _, name = self.name.replace("`", "").rpartition(".")
        within = (self.catalog + (table_identifier(namespace) if namespace else "")).rstrip(".")
        listed = self.spark.sql(f"SHOW TABLES IN {within}" if within else "SHOW TABLES").collect()
        found = {
            row.tableName[len(name) :] for row in listed if row.tableName.lower().startswith(name.lower())
        }
        # Only some catalogs ignore case. Without a schema, a database lists the tables of all its schemas.
        exact = {row.tableName for row in listed} if namespace or not self.catalog else set()
        return {suffix for suffix in found if name + suffix in exact or self._exists(suffix)}

    def _exists(self, suffix: str) -> bool:
        try:
            return bool(self.read(suffix).schema)
        except AnalysisException:
            return False

    def _content(self, suffix: str) -> str:
        return "{}:{}".format(*text_checksum(self.read(suffix)))

    def _write(self, frame: DataFrame, suffix: str, partition_by: list[str]) -> None:
        settings, identifier = self.config.output, self._identifier(suffix)
        if suffix == _RECORD and suffix in self._siblings():
            frame.write.insertInto(identifier)
        elif self.catalog:
            frame.writeTo(identifier).create()
        else:
            options = with_secrets(settings.table_options)
            kind = options.pop("format", None)
            frame.write.saveAsTable(identifier, kind, "error", partition_by or None, **options)

    def _rename(self, old: str, new: str) -> None:
        # The new name is within the same catalog, and must not name it.
        parts = (self.name.rstrip("`") + new).split(".")
        target = table_identifier(".".join(parts if self.catalog else parts[-2:]))
        self.spark.sql(f"ALTER TABLE {self._identifier(old)} RENAME TO {target}").collect()


@contextmanager
def output_table(engine: Engine, config: Config, folder: str, location: str) -> Iterator[OutputTable | None]:
    """The table that the settings ask for, once it is known that it may be written."""
    settings, spark = config.output, engine.spark
    if not (settings.table and folder):
        yield None
        return
    if is_folder(settings.table) and not settings.table_url:
        yield TableFolder.claim(
            engine, settings, [folder, *[location] * (not location.startswith((TABLE, "jdbc:")))]
        )
        return
    _refuse_input(settings.table, bool(settings.table_url), location, config)
    if settings.table_url and len(settings.table.rpartition(".")[2].encode()) > _LONGEST_JDBC_NAME:
        raise SettingsError(f"Give --output-table a name of at most {_LONGEST_JDBC_NAME} characters.")
    # Spark's JDBC catalog renames and drops tables in the database's own dialect, also over Spark Connect.
    catalog, options = f"truend_{uuid.uuid4().hex[:8]}", {}
    if settings.table_url:
        connection = jdbc_options(settings.table_url, settings.table_options)
        options = {f"spark.sql.catalog.{catalog}": _JDBC_CATALOG}
        options |= {f"spark.sql.catalog.{catalog}.{key}": value for key, value in connection.items()}
    folder = engine.files.storage(folder).absolute(folder)
    table = Table(
        engine, settings.table.removeprefix(TABLE), config, folder, f"{catalog}." if options else ""
    )
    needed_for = "for --table-url. Leave that out, to publish --output-table in the platform's own catalog"
    with defaults(spark, options, needed_for):
        try:
            table.require_room()
        except (PySparkException, Py4JJavaError) as error:
            raise SettingsError(
                f'Cannot use the table "{settings.table}": {root_cause(error)}.\n'
                "Check --output-table, --table-url and your access."
            ) from error
        yield table


def _refuse_input(table: str, is_jdbc: bool, location: str, config: Config) -> None:
    source = config.input.table if is_jdbc else location if location.startswith(TABLE) else None
    if not source or is_jdbc != location.startswith("jdbc:"):
        return
    bare = (re.sub('[`"]', "", name.removeprefix(TABLE)).lower() for name in (table, source))
    ours, theirs = (name.split(".")[::-1] for name in bare)
    # A name without its schema may well be the same table.
    if all(one == other for one, other in zip(ours, theirs, strict=False)):
        raise SettingsError(
            f'The output table "{table}" has the name of the input. Choose another --output-table.'
        )
