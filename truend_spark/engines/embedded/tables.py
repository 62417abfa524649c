"""Delta and Iceberg tables on the embedded engine.

Sail does not decode a table's URL, so it takes `Credit Risk/` for a folder called `Credit%20Risk/`. Such a
folder is shown to it under a plain name, through a link in scratch.
"""

import json
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from uuid import uuid4

from pyspark.sql import DataFrame
from pyspark.sql.types import TimestampType

from truend_spark.engines.base import Engine
from truend_spark.errors import SettingsError
from truend_spark.runtime.expressions import named, with_columns
from truend_spark.storage import LocalStorage, Storage, iceberg, is_local
from truend_spark.storage.s3 import S3Storage, is_s3

_ZONE = "spark.sql.session.timeZone"
_PLAIN_PATH = re.compile(r"[A-Za-z0-9/:._=~+,@-]*")


def is_plain(path: str) -> bool:
    return bool(_PLAIN_PATH.fullmatch(path))


def read(engine: Engine, folder: str, kind: str, options: dict[str, str], metadata: str | None) -> DataFrame:
    storage = engine.files.storage(folder)
    if kind == "iceberg":
        folder = _iceberg_view(engine, folder, metadata or iceberg.current_metadata(storage, folder)[0])
    elif not is_plain(folder):
        folder = _link_to(engine, _on_this_machine(engine, folder))
    return _in_session_zone(engine.spark.read.load(_url(folder), kind, None, **options))


def write(
    engine: Engine, frame: DataFrame, folder: str, kind: str, partition_by: Sequence[str], mode: str
) -> None:
    def save(target: str) -> None:
        conf = engine.spark.conf
        zone = conf.get(_ZONE) or "UTC"
        conf.set(_ZONE, "UTC")  # Iceberg takes instants under no other name.
        try:
            _in_session_zone(frame).write.save(_url(target), kind, mode, list(partition_by) or None)
        finally:
            conf.set(_ZONE, zone)

    if is_plain(folder):
        save(folder)
    elif kind == "delta":
        Path(folder).mkdir(parents=True, exist_ok=True)
        save(_link_to(engine, folder))
    else:
        _commit_through_a_view(engine, folder, save)


def _iceberg_view(engine: Engine, folder: str, metadata: str) -> str:
    """Return a folder in which Sail finds this metadata file alone. Left to itself, it goes by the names."""
    storage = engine.files.storage(folder)
    content = iceberg.read_metadata(storage, metadata)
    files, location = {"v1.metadata.json": json.dumps(content).encode()}, content["location"]

    if is_plain(location) and is_s3(folder) and _is_found_by_name(storage, metadata):
        return folder  # Sail looks for a table's files on the storage of its folder, so no view can serve.
    if is_plain(location) and is_local(folder):
        view = _new_folder(engine)
    else:
        if any(int(each["summary"].get("total-position-deletes", 0)) for each in content["snapshots"]):
            raise SettingsError(
                f'The embedded engine cannot apply the row-level deletes of "{folder}", whose path or '
                "metadata it cannot read in place. Give --engine spark."
            )
        folder = _on_this_machine(engine, folder)
        view = _beside(engine, folder)
        found = iceberg.metadata_files(LocalStorage(), folder)
        manifests = {name: each for name, each in found.items() if name.endswith(".avro")}
        files = iceberg.relocate_files(manifests | files, location, view)
    for name, each in files.items():
        LocalStorage().write(f"{view}/metadata/{name}", each)
    return view


def _is_found_by_name(storage: Storage, metadata: str) -> bool:
    folder, _, name = metadata.rpartition("/")
    versions = [iceberg.version_of(other) for other in storage.names(folder) if other != name]
    return ".gz" not in name and iceberg.version_of(name) > max(versions, default=-1)


def _commit_through_a_view(engine: Engine, folder: str, save: Callable[[str], None]) -> None:
    """Let Sail commit to a copy of the metadata. Then add the new files to the table, with its own paths."""
    storage = LocalStorage()
    Path(folder, "data").mkdir(parents=True, exist_ok=True)
    view, earlier = _beside(engine, folder), iceberg.metadata_files(storage, folder)
    for name, content in iceberg.relocate_files(earlier, folder, view).items():
        storage.write(f"{view}/metadata/{name}", content)
    save(view)
    later = iceberg.metadata_files(storage, view)
    new = {name: each for name, each in later.items() if name not in earlier or name == iceberg.HINT}
    for name, content in iceberg.relocate_files(new, view, folder).items():
        draft = Path(folder, "metadata", f".{uuid4().hex}")
        storage.write(str(draft), content)
        # A link fails if another writer has taken the name, and a rename would not.
        (os.replace if name == iceberg.HINT else os.link)(draft, draft.with_name(name))
        draft.unlink(missing_ok=True)


def _new_folder(engine: Engine) -> str:
    folder = engine.files.scratch().as_posix()
    if not is_plain(folder):
        raise SettingsError(
            f'The embedded engine cannot reach a table through the scratch folder "{folder}". Set TMPDIR to '
            "a folder without spaces or unusual characters in its path."
        )
    return folder


def _link_to(engine: Engine, folder: str) -> str:
    link = Path(_new_folder(engine), "table")
    link.symlink_to(folder)
    return link.as_posix()


def _beside(engine: Engine, folder: str) -> str:
    """Return a new folder with links to all of a table but its metadata."""
    view = _new_folder(engine)
    for name in set(os.listdir(folder)) - {"metadata"}:
        Path(view, name).symlink_to(Path(folder, name))
    return view


def _on_this_machine(engine: Engine, folder: str) -> str:
    storage = engine.files.storage(folder)
    if isinstance(storage, S3Storage):
        return storage.download(storage.files(folder), folder, engine.files.scratch())
    return folder


def _url(folder: str) -> str:
    return f"file://{folder}/" if is_local(folder) else f"{folder}/"


def _in_session_zone(frame: DataFrame) -> DataFrame:
    """In Sail an instant keeps the zone that it came with. In Spark it has the session's."""
    instants = [field.name for field in frame.schema if isinstance(field.dataType, TimestampType)]
    return with_columns(frame, {name: named(name).cast("timestamp") for name in instants})
