"""An Iceberg table names its files by their whole paths, so those are rewritten before it is moved into
place.
"""

import io
import json
from pathlib import Path
from typing import Any

import fastavro

from truend_spark.runtime.storage import Storage, is_local


def relocate_tables(storage: Storage, staged: str, final: str) -> None:
    for name in ("", "/cleaned", "/removed"):
        folder = f"{staged}{name}/metadata"
        names = [name for name in storage.names(folder) if not name.startswith(".")]
        sizes: dict[str, int] = {}
        # Manifests come before the lists that record their sizes.
        for file in sorted(names, key=lambda file: file.startswith("snap-")):
            with storage.open(f"{folder}/{file}") as opened:
                content = _rewritten(file, opened.read(), staged, final, sizes)
            sizes[file] = len(content)
            storage.delete(f"{folder}/.{file}.crc")
            storage.write(f"{folder}/{file}", content)


def _rewritten(name: str, content: bytes, staged: str, final: str, sizes: dict[str, int]) -> bytes:
    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(item) for item in value]
        if isinstance(value, dict):
            size = sizes.get(str(value.get("manifest_path")).rpartition("/")[2])
            return {key: moved(item) for key, item in value.items()} | (
                {"manifest_length": size} if size else {}
            )
        if isinstance(value, str):
            for start in (
                staged,
                Path(staged).as_uri().removeprefix("file://") if is_local(staged) else staged,
            ):
                if start in value:
                    return f"{'file://' * is_local(final)}{final}{value.partition(start)[2]}"
        return value

    if name.endswith(".json"):
        return json.dumps(moved(json.loads(content))).encode()
    if not name.endswith(".avro"):
        return content
    reader, written = fastavro.reader(io.BytesIO(content)), io.BytesIO()
    metadata = {key: value for key, value in reader.metadata.items() if not key.startswith("avro.")}
    fastavro.writer(
        written, json.loads(reader.metadata["avro.schema"]), map(moved, reader), metadata=metadata
    )
    return written.getvalue()
