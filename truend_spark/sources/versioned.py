"""Delta and Iceberg tables, read at one version for a whole run."""

import json
import re

from truend_spark.errors import DataError
from truend_spark.runtime.engines.base import Engine
from truend_spark.runtime.storage import Storage
from truend_spark.sources import Source

_PINS = {"delta": "versionAsOf", "iceberg": "snapshot-id"}
_TIME_TRAVEL = {"versionasof", "timestampasof", "snapshot-id", "as-of-timestamp", "branch", "tag"}


def read_versioned(
    engine: Engine, storage: Storage, folder: str, kind: str, options: dict[str, str]
) -> Source:
    if chosen := {key: value for key, value in options.items() if key.lower() in _TIME_TRAVEL}:
        return Source(engine.read_table(folder, kind, options), snapshot=chosen)
    version = _delta_version(storage, folder) if kind == "delta" else _iceberg_snapshot(storage, folder)
    pin = {} if version is None else {_PINS[kind]: str(version)}
    return Source(engine.read_table(folder, kind, options | pin), snapshot={"version": version})


def iceberg_metadata(storage: Storage, folder: str) -> str:
    """The newest metadata file, which is the current one unless a catalog knows better."""
    found = (
        re.fullmatch(r"v?(\d+)(-.*)?\.metadata\.json", name) for name in storage.names(f"{folder}/metadata")
    )
    versions = sorted((int(match[1]), match[0]) for match in found if match)
    if not versions or [number for number, _ in versions].count(versions[-1][0]) > 1:
        raise DataError(
            f'"{folder}" does not show which Iceberg metadata is current. Read it through its catalog, as '
            "table:NAME."
        )
    return f"{folder}/metadata/{versions[-1][1]}"


def _delta_version(storage: Storage, folder: str) -> int | None:
    commits = (re.fullmatch(r"(\d{20})\.json", name) for name in storage.names(f"{folder}/_delta_log"))
    return max((int(commit[1]) for commit in commits if commit), default=None)


def _iceberg_snapshot(storage: Storage, folder: str) -> int | None:
    with storage.open(iceberg_metadata(storage, folder)) as file:
        snapshot: int | None = json.load(file).get("current-snapshot-id")
    return None if snapshot == -1 else snapshot
