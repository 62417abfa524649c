"""The record of a run. It is published last, so a folder that has one is complete."""

import hashlib
import json
import platform
import re
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from pyspark.sql.types import StructType

from truend_spark.engines.base import Engine
from truend_spark.findings import Finding
from truend_spark.migrations import OTHER_FORMATS, require_readable, upgrade_manifest
from truend_spark.panel.ledger import DUPLICATE, ODDITIES
from truend_spark.rules.book import Book
from truend_spark.rules.policy import Policy
from truend_spark.secrets import for_the_record
from truend_spark.storage import Storage

RESULT = "manifest.json"
PANEL = "_manifest.json"
"""In a folder that is itself a panel, under a name that readers pass over."""

_TOOL = "truend-spark"

Manifest = dict[str, Any]


def heading(engine: Engine) -> Manifest:
    names = (_TOOL, "pyspark", "pandas", "pyarrow", "numpy", *engine.libraries)
    versions = {name: _version(name) for name in names}
    versions |= {"spark": engine.spark.version, "python": platform.python_version()}
    return {"format_version": OTHER_FORMATS, "tool": _TOOL, "versions": versions}


def findings_sections(findings: Sequence[Finding]) -> Manifest:
    return {
        "warnings": [each.message for each in findings],
        "findings": [
            {"code": each.code, "count": each.count, "message": each.message, "private": list(each.private)}
            for each in findings
        ],
        "accepted": sorted({each.code for each in findings if each.is_accepted}),
    }


def findings_in(manifest: Manifest) -> tuple[Finding, ...]:
    return tuple(
        Finding(
            **each | {"private": tuple(each["private"])}, is_accepted=each["code"] in manifest["accepted"]
        )
        for each in manifest["findings"]
    )


def input_sections(book: Book, location: str) -> Manifest:
    """Return the sections `input` and `counts`, as far as they are known before any policy."""
    panel, totals = book.panel, book.ledger.totals
    files, names = panel.source.files, panel.schema.names
    counts = {"rows": totals.rows, "accounts": totals.accounts}
    counts |= {"quarantined_rows": totals.invalid_rows, "quarantined_accounts": totals.invalid_accounts}
    source = {
        "location": for_the_record(location),
        "files": len(files) or None,
        "bytes": sum(file.size for file in files) or None,
        "snapshot": panel.source.snapshot,
        "first_period": panel.label(totals.first_month),
        "last_period": panel.label(totals.last_month),
        "guesses": book.guesses,
        "amounts": {names[at]: str(each.for_rule) for at, each in book.readings.items()},
        "left_out": dict(panel.source.left_out),
        "columns": {role: panel.name(role) for role in panel.roles.at},
        "moved_columns": [names[at] for at in panel.roles.moved],
        "partition_columns": list(panel.source.partition_columns),
        "schema": StructType(panel.own_fields).jsonValue(),
    }
    return {"input": source, "counts": counts | {name: getattr(totals, name) for name in ODDITIES}}


def policy_section(policy: Policy) -> Manifest:
    return policy.model_dump(mode="json", exclude={"price_index": {"levels"}})


def profile_section(book: Book) -> Manifest:
    """Return the counts that `truend check` prints."""
    totals, label = book.totals, book.panel.label
    counts = {"accounts_with_duplicates": f"count_if(problem = '{DUPLICATE}')"}
    for event in book.panel.events:
        counts[f"{event}_accounts"] = f"count({event})"
        counts[f"{event}_not_on_last_row"] = f"count_if({event} < last_month)"
    return {
        "rows": totals.rows,
        "accounts": totals.accounts,
        "first_period": label(totals.first_month) if book.accounts else None,
        "last_period": label(totals.last_month) if book.accounts else None,
        **{name: getattr(totals, name) for name in (*ODDITIES, "invalid_accounts")},
        **book.ledger.aggregator.values(counts),
    }


def as_json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def read_manifest(storage: Storage, path: str) -> Manifest | None:
    """None if there is no such file, or it is somebody else's."""
    if not storage.exists(path):
        return None
    try:
        with storage.open(path) as file:
            manifest = json.load(file)
    except (ValueError, IsADirectoryError):
        return None
    if not isinstance(manifest, dict) or manifest.get("tool") != _TOOL:
        return None
    require_readable(manifest["format_version"], OTHER_FORMATS, f'"{path}" has')
    return upgrade_manifest(manifest)


def inventory(storage: Storage, folder: str, names: list[str]) -> dict[str, int]:
    """The size of each file below the named entries. Hadoop's checksum files do not count."""
    present = (name for name in names if storage.exists(f"{folder}/{name}"))
    files = (file for name in present for file in storage.files(f"{folder}/{name}"))
    return {file.path.removeprefix(f"{folder}/"): file.size for file in files if not is_checksum(file.path)}


def with_files(manifest: Manifest, storage: Storage, folder: str) -> Manifest:
    """Add the size of each file in a folder, and the checksums of those that are no part of a dataset."""
    files = inventory(storage, folder, storage.names(folder))
    small = (name for name in files if re.fullmatch(r"(figures/)?(?!part-)[^/]+", name))
    checksums = {name: checksum(storage, f"{folder}/{name}") for name in small}
    return manifest | {"files": files, "sha256": checksums}


def checksum(storage: Storage, path: str) -> str:
    with storage.open(path) as file:
        return hashlib.sha256(file.read()).hexdigest()


def is_checksum(path: str) -> bool:
    name = path.rsplit("/", 1)[-1]
    return name.startswith(".") and name.endswith(".crc")


def entries(files: dict[str, int]) -> list[str]:
    """The files and folders directly in a result."""
    return sorted({path.split("/")[0] for path in files})


def files_in(manifest: Manifest, entry: str) -> dict[str, int]:
    return {path: size for path, size in manifest["files"].items() if path.split("/")[0] == entry}


def changed_files(storage: Storage, folder: str, manifest: Manifest, entry: str) -> list[str]:
    """Return the files of an entry that are missing or new, or that have another size or checksum."""
    recorded, found = files_in(manifest, entry), inventory(storage, folder, [entry])
    edited = (path for path, size in found.items() if is_edited(storage, folder, path, size, manifest))
    return sorted({*(recorded.keys() ^ found.keys()), *edited})


def is_edited(storage: Storage, folder: str, name: str, size: int, manifest: Manifest) -> bool:
    """Whether a file that the manifest lists has another size, or if it is small another checksum."""
    if name not in manifest.get("files", ()):
        return False
    recorded, is_resized = manifest["sha256"].get(name), size != manifest["files"][name]
    return is_resized or bool(recorded and recorded != checksum(storage, f"{folder}/{name}"))


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:  # spark-submit can put a package on the path without installing it.
        return None
