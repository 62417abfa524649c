"""Publishing the cleaned panel into a Delta or Iceberg table that is named by its folder."""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from truend_spark.config import Output
from truend_spark.errors import SettingsError
from truend_spark.output.datasets import require_same
from truend_spark.runtime.engines.base import TABLE_FORMATS, Engine, FileLayout
from truend_spark.runtime.storage import is_within
from truend_spark.sources.listing import table_format


def is_folder(table: str) -> bool:
    return "/" in table


@dataclass(frozen=True)
class TableFolder:
    engine: Engine
    folder: str
    kind: str
    exists: bool

    @classmethod
    def claim(cls, engine: Engine, settings: Output, others: list[str]) -> "TableFolder":
        """`others` are the input and the output folder."""
        name = str(settings.table)
        storage = engine.storage(name)
        folder = storage.absolute(name).rstrip("/")
        real, found = storage.real(folder), table_format(storage, folder)
        places = [engine.storage(other).real(other) for other in others]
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
        return cls(engine, folder, found or settings.format, bool(found))

    def publish(self, cleaned: DataFrame, layout: FileLayout) -> None:
        """In one commit, so that readers never find it absent. A table that exists keeps its partitions."""
        mode, partitions = ("overwrite", ()) if self.exists else ("error", layout.partition_by)
        self.engine.write_table(cleaned, self.folder, self.kind, partitions, mode)
        require_same(self.engine.read_table(self.folder, self.kind, {}), cleaned, self.folder)
