"""A result's datasets as catalog tables, for a Spark Connect server that shares no folder with its client.

Each run makes tables of its own, such as `loans_3f9a1c2e_removed`. They count once a manifest names them.
"""

import uuid
from collections.abc import Iterable
from contextlib import suppress

from pyspark.sql import DataFrame, SparkSession

from truend_spark.output.datasets import require_same
from truend_spark.runtime.expressions import in_schema
from truend_spark.secrets import with_secrets
from truend_spark.settings import Output
from truend_spark.sources.opening import TABLE, table_identifier


class RunTables:
    def __init__(self, spark: SparkSession, settings: Output, beside: str) -> None:
        """The tables' names start with that of the table that they lie `beside`."""
        self._spark, self._options = spark, with_secrets(settings.table_options)
        self._prefix = f"{beside.removeprefix(TABLE).replace('`', '')}_{uuid.uuid4().hex[:8]}"
        self.names: dict[str, str] = {}

    def write_and_read_back(self, dataset: str, frame: DataFrame) -> DataFrame:
        name = self.names[dataset] = f"{self._prefix}_{dataset}"
        options = dict(self._options)
        frame.write.saveAsTable(table_identifier(name), options.pop("format", None), "error", None, **options)
        stored = self._spark.table(table_identifier(name))
        require_same(stored, frame, name)
        return in_schema(stored, frame.schema)


def drop(spark: SparkSession, names: Iterable[str]) -> None:
    for name in names:
        with suppress(Exception):  # A table that stays behind does no harm.
            spark.sql(f"DROP TABLE IF EXISTS {table_identifier(name)}").collect()
