"""Finding and reading a small file of settings, a policy or prices."""

import os
from typing import BinaryIO

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError
from truend_spark.storage import LocalStorage, is_local

MOST_MEGABYTES = 100


def read_document(engine: Engine, path: str, what: str) -> bytes:
    with _open_document(engine, path, what) as file:
        content = file.read((MOST_MEGABYTES << 20) + 1)
    if len(content) > MOST_MEGABYTES << 20:
        raise DataError(f'The {what} "{path}" has over {MOST_MEGABYTES} MB, the limit. Check the path.')
    return content


def _open_document(engine: Engine, path: str, what: str) -> BinaryIO:
    """Look on the driver's disk, then among the files sent with `--files`, then on Spark's storage."""
    try:
        if is_local(path):
            for candidate in (LocalStorage().absolute(path), *engine.files.shipped(path)):
                if os.path.isfile(candidate):
                    return open(candidate, "rb")
        storage = engine.files.storage(path)
        if storage.exists(storage.absolute(path)):
            return storage.open(storage.absolute(path))
    except OSError as error:
        raise SettingsError(f'Cannot read the {what} "{path}": {error.strerror}.') from error
    raise SettingsError(
        f'The {what} "{path}" was not found. Check the path. On a cluster, send the file with '
        "spark-submit --files and give its bare name."
    )
