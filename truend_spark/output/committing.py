"""Writing the cleaned panel to a table that has versions, whether a catalog or a folder names it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import types as T
from pyspark.sql.types import StructType

from truend_spark.engines.base import FileLayout
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.output.datasets import require_same
from truend_spark.runtime.failures import explain_failure
from truend_spark.storage.delta_log import RETENTION

_WIDER = {
    "tinyint": "smallint int bigint double",
    "smallint": "int bigint double",
    "int": "bigint double",
    "float": "double",
}
"""The types that hold every value of another."""
_SHOWN_FAULTS = 5


class OutputTable(ABC):
    name: str

    @abstractmethod
    def has_versions(self) -> bool:
        """Whether it exists, as a Delta or Iceberg table."""

    @abstractmethod
    def read(self) -> DataFrame: ...

    @abstractmethod
    def pinned(self) -> DataFrame | None:
        """Return its rows as they are now, whatever is written later; or None if it hides its history."""

    @abstractmethod
    def write(self, rows: DataFrame, partition_by: Sequence[str] | None) -> None:
        """Make the table with these partitions, or with None, replace its rows in one commit."""

    @abstractmethod
    def drop(self) -> None: ...

    def require_fit(self, schema: StructType) -> None:
        """Stop before any work if the table cannot hold the panel's rows as they are."""
        if self.has_versions():
            _require_same_columns(self.read().schema, schema, self.name)

    def publish(self, cleaned: DataFrame, layout: FileLayout) -> None:
        """Commit the rows, read them back, and undo the commit if they differ."""
        existed = self.has_versions()
        earlier = self.pinned() if existed else None
        self.write(cleaned, None if existed else layout.partition_by)
        try:
            require_same(self.read(), cleaned, self.name)
        except Exception as error:
            cause = error if isinstance(error, TruEndError) else explain_failure(error)
            outcome = "was put back as it was, and nothing was published."
            if not self._undo(existed, earlier):
                outcome = (
                    "HAS been changed, and could not be put back. Restore its version before this run. The "
                    f"output folder was not published.\n{RETENTION}"
                )
            raise DataError(f'{cause}\nThe table "{self.name}" {outcome}') from error

    def _undo(self, existed: bool, earlier: DataFrame | None) -> bool:
        try:
            if earlier is not None:
                self.write(earlier, None)
                require_same(self.read(), earlier, self.name)
            elif not existed:
                self.drop()
        except Exception:
            return False
        return earlier is not None or not existed


def _require_same_columns(table: StructType, panel: StructType, name: str) -> None:
    theirs, ours = ({field.name.lower(): field for field in schema} for schema in (table, panel))
    faults = [f'only the table has "{field.name}"' for key, field in theirs.items() if key not in ours]
    for key, field in ours.items():
        if key not in theirs:
            faults.append(f'only the input has "{field.name}"')
        elif not _holds(theirs[key].dataType, field.dataType):
            kinds = (each.dataType.simpleString() for each in (theirs[key], field))
            faults.append('"{}" is {} in the table and {} in the input'.format(field.name, *kinds))
    if faults:
        raise SettingsError(
            f'The table "{name}" cannot hold the cleaned rows: {"; ".join(faults[:_SHOWN_FAULTS])}. It was '
            "not changed. Make the columns alike, or choose another --output-table."
        )


def _holds(table: T.DataType, ours: T.DataType) -> bool:
    if isinstance(table, T.DecimalType) and isinstance(ours, T.DecimalType):
        return table.scale >= ours.scale and table.precision - table.scale >= ours.precision - ours.scale
    fitting = [ours.simpleString(), *_WIDER.get(ours.simpleString(), "").split()]
    return table.simpleString() in fitting or isinstance(ours, T.NullType)
