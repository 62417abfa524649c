"""Finding and reading a small file of settings, a policy or prices."""

import os
from pathlib import Path

from truend_spark.engines.base import Engine
from truend_spark.errors import SettingsError
from truend_spark.storage import LocalStorage, is_local


def read_document(engine: Engine, path: str, what: str) -> bytes:
    """Look on the driver's disk, then among the files sent with `--files`, then on Spark's storage."""
    try:
        if is_local(path):
            for candidate in (LocalStorage().absolute(path), *engine.files.shipped(path)):
                if os.path.isfile(candidate):
                    return Path(candidate).read_bytes()
        storage = engine.files.storage(path)
        if storage.exists(storage.absolute(path)):
            with storage.open(storage.absolute(path)) as file:
                return file.read()
    except OSError as error:
        raise SettingsError(f'Cannot read the {what} "{path}": {error.strerror}.') from error
    raise SettingsError(
        f'The {what} "{path}" was not found. Check the path. On a cluster, send the file with '
        "spark-submit --files and give its bare name."
    )
