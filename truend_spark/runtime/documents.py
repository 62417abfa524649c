"""Finding the small files that a run is given: settings, policies and price indices."""

import os
from pathlib import Path

from pyspark.sql import SparkSession

from truend_spark.errors import SettingsError
from truend_spark.runtime.hadoop import has_jvm
from truend_spark.runtime.storage import LocalStorage, is_local, storage_for


def read_document(spark: SparkSession, path: str, what: str) -> bytes:
    """Look on the driver's disk, then among the files sent with `--files`, then on Spark's storage."""
    try:
        if is_local(path):
            for candidate in (LocalStorage().absolute(path), *_shipped(spark, path)):
                if os.path.isfile(candidate):
                    return Path(candidate).read_bytes()
        storage = storage_for(spark, path)
        if storage.exists(storage.absolute(path)):
            with storage.open(storage.absolute(path)) as file:
                return file.read()
    except OSError as error:
        raise SettingsError(f'Cannot read the {what} "{path}": {error.strerror}.') from error
    raise SettingsError(
        f'The {what} "{path}" was not found. Check the path. On a cluster, send the file with '
        "spark-submit --files and give its bare name."
    )


def _shipped(spark: SparkSession, name: str) -> list[str]:
    if not has_jvm(spark) or os.path.dirname(name):
        return []
    from pyspark import SparkFiles

    return [SparkFiles.get(name)]
