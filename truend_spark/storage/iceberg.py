"""Iceberg's metadata: which file is the current one, and how to point it at another folder.

PyIceberg cannot stand in for this. It must be told the current file, and it does not move a table.
"""

import gzip
import io
import json
import re
from collections.abc import Mapping
from typing import Any

import fastavro

from truend_spark.errors import DataError
from truend_spark.storage import Storage, is_local

_NAME = re.compile(r"v?(\d+)(-[^/]*)?(\.gz)?\.metadata\.json(\.gz)?")
HINT = "version-hint.text"


def version_of(name: str) -> int:
    """Return the number in a metadata file's name, or -1 for any other file."""
    return int(match[1]) if (match := _NAME.fullmatch(name)) else -1


def is_metadata(path: str) -> bool:
    return version_of(path.rpartition("/")[2]) >= 0


def parse_metadata(content: bytes) -> dict[str, Any]:
    return dict(json.loads(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content))


def read_metadata(storage: Storage, path: str) -> dict[str, Any]:
    with storage.open(path) as file:
        try:
            return parse_metadata(file.read())
        except ValueError as error:
            raise DataError(f'"{path}" is no Iceberg metadata: {error}. Copy the table again.') from error


def current_metadata(storage: Storage, folder: str) -> tuple[str, bool]:
    """Return the path of a table's current metadata file, and whether only a catalog could confirm that.

    A table without a catalog has a version hint, and its commits count as soon as their files exist.
    """
    names = storage.names(f"{folder}/metadata")
    versions = {name: version_of(name) for name in names if is_metadata(name)}
    if not versions:
        raise DataError(f'"{folder}" holds no Iceberg metadata. Check the path.')
    newest = max(versions, key=versions.__getitem__)
    current = read_metadata(storage, f"{folder}/metadata/{newest}")
    ancestors = {entry["metadata-file"].rpartition("/")[2] for entry in current.get("metadata-log", ())}
    for name in sorted(versions.keys() - ancestors - {newest}):
        # A file outside its history is one that the log has forgotten, or a rival.
        other = read_metadata(storage, f"{folder}/metadata/{name}")
        if other.get("table-uuid") != current.get("table-uuid") or versions[name] == versions[newest]:
            raise DataError(
                f'"{folder}" does not show which Iceberg metadata is current: "{newest}" and "{name}" are '
                "rivals, as after a failed commit, or a table that was dropped and made again. Ask the "
                "catalog for the table's metadata_location, and give that file as INPUT."
            )
    return f"{folder}/metadata/{newest}", not (HINT in names and newest.startswith("v"))


def relocate_files(files: Mapping[str, bytes], old: str, new: str) -> dict[str, bytes]:
    """Rewrite metadata files, given by name, so that each path below the folder `old` lies below `new`.

    Iceberg names its files by their whole paths, so a table cannot be moved without this.
    """
    start = re.compile(rf"^(?:file:(?://)?)?{re.escape(re.sub('^file:(//)?', '', old).rstrip('/'))}(?=/|$)")
    new, done = f"file://{new}" if is_local(new) else new, dict[str, bytes]()

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(item) for item in value]
        if isinstance(value, dict):
            manifest = done.get(str(value.get("manifest_path")).rpartition("/")[2])
            length = {"manifest_length": len(manifest)} if manifest else {}
            return {key: moved(item) for key, item in value.items()} | length
        return start.sub(lambda _: new, value) if isinstance(value, str) else value

    # Manifests come before the lists that record their sizes, and what makes a commit visible comes last.
    for name in sorted(files, key=lambda name: (name == HINT, is_metadata(name), name.startswith("snap-"))):
        content = files[name]
        if is_metadata(name):
            text = json.dumps(moved(parse_metadata(content))).encode()
            content = gzip.compress(text) if ".gz" in name else text
        elif name.endswith(".avro"):
            reader, written = fastavro.reader(io.BytesIO(content)), io.BytesIO()
            notes = {key: value for key, value in reader.metadata.items() if not key.startswith("avro.")}
            schema = json.loads(reader.metadata["avro.schema"])
            fastavro.writer(written, schema, map(moved, reader), metadata=notes)
            content = written.getvalue()
        done[name] = content
    return done


def metadata_files(storage: Storage, folder: str) -> dict[str, bytes]:
    found = {}
    for name in storage.names(f"{folder}/metadata"):
        if not name.startswith("."):
            with storage.open(f"{folder}/metadata/{name}") as file:
                found[name] = file.read()
    return found


def relocate_tables(storage: Storage, staged: str, final: str) -> None:
    """Prepare the tables of a result for their move from the folder `staged` to `final`."""
    for folder in (staged, f"{staged}/cleaned", f"{staged}/removed"):
        for name, content in relocate_files(metadata_files(storage, folder), staged, final).items():
            storage.delete(f"{folder}/metadata/.{name}.crc")
            storage.write(f"{folder}/metadata/{name}", content)
