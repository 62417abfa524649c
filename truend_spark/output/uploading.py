"""Publishing to S3, which has no renames and no locks, but has conditional writes.

A result first goes to a prefix of its own: Spark writes it there, and the embedded engine's is uploaded from
scratch. One conditional write of the manifest, which says that its files are `within` that prefix, then
publishes it: of two runs, one loses, and until then the earlier result is untouched. At last the files are
copied to their usual names, and a second conditional write says so. Whenever a run is killed, the manifest
describes a whole result.
"""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

from truend_spark.output import manifest as manifests
from truend_spark.output.manifest import Manifest
from truend_spark.output.replacing import Replacing
from truend_spark.sources.listing import WORK_FOLDER
from truend_spark.storage import LocalStorage, LostRaceError, ObjectStore, Storage
from truend_spark.storage.s3 import S3Storage


class Upload:
    def __init__(
        self, s3: ObjectStore, folder: str, scratch: Path, replacing: Replacing, names: Sequence[str] | None
    ) -> None:
        self.folder, self._s3, self._within = folder, s3, f"{WORK_FOLDER}/run-{uuid.uuid4().hex[:12]}"
        is_uploaded = isinstance(s3, S3Storage)
        self.storage = LocalStorage() if is_uploaded else cast(Storage, s3)
        self._work = f"{scratch}/new" if is_uploaded else f"{folder}/{self._within}"
        self._name = manifests.PANEL if names is None else manifests.RESULT
        self._path = f"{folder}/{self._name}"
        found = {file.path.removeprefix(f"{folder}/"): file for file in s3.files(folder)}
        self._version = found[self._name].version if self._name in found else None
        earlier = manifests.read_manifest(cast(Storage, s3), self._path) or {}
        # What a run that was killed while it copied had yet to delete is ours too.
        self._replaced = sorted({*earlier.get("files", ()), *earlier.get("replaces", ())})
        self._leftovers = [name for name in found if name.startswith(f"{WORK_FOLDER}/")]
        sizes = {
            name: file.size
            for name, file in found.items()
            if name not in self._leftovers
            and (names is None or name in self._replaced or name.split("/")[0] in (*names, self._name))
        }
        if earlier:
            del sizes[self._name]
        replacing.require_allowed(cast(Storage, s3), folder, sizes, earlier)

    def path(self, name: str = "") -> str:
        return f"{self._work}/{name}".rstrip("/")

    def write(self, name: str, content: bytes) -> None:
        self.storage.write(self.path(name), content)

    def require_claim(self) -> None:
        if next((file.version for file in self._s3.files(self._path)), None) != self._version:
            raise LostRaceError(self._path)

    def withdraw(self) -> None:
        """Delete this run's files, unless the manifest names them."""
        live = manifests.read_manifest(cast(Storage, self._s3), self._path) or {}
        if live.get("within") != self._within:
            self._clear([self._within])

    def publish(self, manifest: Manifest, name: str = manifests.RESULT) -> Manifest:
        s3, within = self._s3, self._within
        manifest = manifests.with_files(manifest, self.storage, self.path())
        files = manifest["files"]
        if isinstance(s3, S3Storage):
            for file in files:
                s3.upload(self.path(file), f"{self.folder}/{within}/{file}")
        interim = manifests.as_json(manifest | {"within": within, "replaces": self._replaced})
        self._version = s3.replace(self._path, interim, self._version)
        # From here it is published. If a later run replaces it meanwhile, the usual names are that run's.
        with suppress(LostRaceError):
            self._delete(sorted(self._replaced, key=lambda file: not file.endswith("_SUCCESS")))
            for file in sorted(files, key=lambda file: file.endswith("_SUCCESS")):
                self.require_claim()
                s3.copy(f"{self.folder}/{within}/{file}", f"{self.folder}/{file}")
            s3.replace(self._path, manifests.as_json(manifest), self._version)
            self._clear([within, *{"/".join(name.split("/")[:2]) for name in self._leftovers}])
        return manifest

    def _clear(self, prefixes: Sequence[str]) -> None:
        for prefix in (f"{self.folder}/{each}" for each in prefixes):
            self._s3.delete(prefix)  # Hadoop deletes all below it too.
            for file in self._s3.files(prefix):
                self._s3.delete(file.path)

    def _delete(self, names: Sequence[str]) -> None:
        for name in names:
            self._s3.delete(f"{self.folder}/{name}")
