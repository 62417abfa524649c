"""Folders of plain files that come with a record of what is in them: a stream's log, or our own manifest."""

import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from truend_spark.errors import DataError, counted
from truend_spark.storage import File, Storage, above_partitions, is_within


def uncommitted_files(
    storage: Storage, folder: str, roots: Sequence[str], files: Sequence[File]
) -> set[File]:
    """Return the files that Spark's streaming writer began and never committed."""
    log = f"{folder}/_spark_metadata"
    entries = (name for name in storage.names(log) if re.fullmatch(r"\d+(\.compact)?", name))
    batches = {int(name.split(".")[0]): name for name in entries}
    if not batches:
        return set()
    # A compact file repeats all that came before it.
    first = max((number for number, name in batches.items() if name.endswith(".compact")), default=0)
    committed = set()
    for number in (number for number in batches if number >= first):
        with storage.open(f"{log}/{batches[number]}") as file:
            # The folder may have been moved since, and each file's name is unique.
            committed |= {_name(unquote(json.loads(line)["path"])) for line in file if line.startswith(b"{")}
    if list(roots) == [folder] and (lost := sorted(committed - {_name(file.path) for file in files})):
        raise DataError(
            f'The log "{log}" names the file "{lost[0]}", which is not there. Use a complete copy.'
        )
    return {file for file in files if _name(file.path) not in committed}


def require_whole(storage: Storage, path: str, present: Collection[File] | None = None) -> None:
    """Stop if a folder is part of a result of ours that is still being copied, or has lost a file.

    `present` is all that was listed in it, if the whole folder is to be read.
    """
    top = above_partitions(path)
    parent, _, name = top.rpartition("/")
    is_dataset = name in ("cleaned", "removed", "updated")
    folder, file = (parent, "manifest.json") if is_dataset else (top, "_manifest.json")
    manifest: Any = {}
    with suppress(Exception), storage.open(f"{folder}/{file}") as opened:  # Most inputs have none.
        manifest = json.load(opened)
    if not isinstance(manifest, dict) or manifest.get("tool") != "truend-spark":
        return
    if within := manifest.get("within"):
        raise DataError(
            f'"{path}" is still being copied into place, or the run that wrote it was killed. Wait, or run '
            f'that command again with --overwrite. Until then the rows are below "{folder}/{within}".'
        )
    promised = {each for file in manifest["files"] if is_within(each := f"{folder}/{file}", path)}
    lost = sorted(promised - {file.path for file in present} - {f"{path}/_SUCCESS"}) if present else []
    if lost:
        raise DataError(
            f'"{path}" lacks {counted(len(lost), "file")} that its manifest names, such as "{lost[0]}". Use '
            "a complete copy. To read only a part, name it with a pattern."
        )


def _name(path: str) -> str:
    return path.rpartition("/")[2]
