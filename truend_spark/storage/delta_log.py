"""The little that is needed of a Delta table's log: its newest version, and what it asks of a writer."""

import json
import re
from typing import Any

import pyarrow.parquet as pq

from truend_spark.storage import Storage

RETENTION = (
    "Delta 4.1 and later refuse a version that is older than the table's delta.deletedFileRetentionDuration, "
    "which is 7 days by default, even if no VACUUM has run. To reach further back, raise that "
    "property and delta.logRetentionDuration together, in one ALTER TABLE."
)


def newest_version(storage: Storage, folder: str) -> int | None:
    commits = (re.fullmatch(r"(\d{20})\.json", name) for name in storage.names(f"{folder}/_delta_log"))
    return max((int(commit[1]) for commit in commits if commit), default=None)


def newest_action(storage: Storage, folder: str, kind: str) -> dict[str, Any]:
    """Return the `protocol` or the `metaData` of the last commit or checkpoint that has one."""
    for name in sorted(storage.names(f"{folder}/_delta_log"), reverse=True):
        if not re.fullmatch(r"\d{20}(\.checkpoint[\w.-]*)?\.(json|parquet)", name):
            continue
        with storage.open(f"{folder}/_delta_log/{name}") as file:
            if name.endswith(".json"):
                actions = [json.loads(line).get(kind) for line in file if f'"{kind}"'.encode() in line]
            else:
                actions = pq.read_table(file, columns=[kind])[kind].drop_null().to_pylist()
        if found := [action for action in actions if action]:
            return dict(found[-1])
    return {}
