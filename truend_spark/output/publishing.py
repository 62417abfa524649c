"""Putting a result into its folder so that it is complete or absent, whenever the run is killed.

A run writes below `_truend/<token>/new`. To publish, it moves the earlier result to `_truend/<token>/old`,
manifest first, and its own files up, manifest last. Every step is one rename, and the next run undoes a
publication that stopped half way. That run first renames the other's folder, which also fences off a run
that is still alive on storage without locks: its next rename fails.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from truend_spark.engines.base import Engine
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.output import manifest as manifests
from truend_spark.output.manifest import Manifest
from truend_spark.output.replacing import Replacing
from truend_spark.output.uploading import Upload
from truend_spark.sources.listing import WORK_FOLDER
from truend_spark.storage import (
    LocalStorage,
    ObjectStore,
    Storage,
    is_local,
    is_within,
    literal_path,
    local_files,
)

_CLAIM = "claim"
_NAMES = (manifests.RESULT, manifests.PANEL)


@dataclass(frozen=True)
class Publication:
    storage: Storage
    folder: str
    token: str
    replacing: Replacing
    closed: int = 0
    """The permissions that its files may not have, since the input lacks them."""

    @property
    def work(self) -> str:
        return f"{self.folder}/{WORK_FOLDER}/{self.token}"

    def path(self, name: str = "") -> str:
        """Where to write something that is to be published."""
        return f"{self.work}/new/{name}".rstrip("/")

    def write(self, name: str, content: bytes) -> None:
        self.storage.write(self.path(name), content)

    def require_room(self, names: Sequence[str]) -> tuple[str, Manifest] | None:
        """Refuse to replace anything but an earlier result. Returns that one's manifest, with its name."""
        found = ((name, manifests.read_manifest(self.storage, f"{self.folder}/{name}")) for name in _NAMES)
        earlier = next(((name, manifest) for name, manifest in found if manifest), None)
        name, manifest = earlier or ("", {})
        at_stake = {*names, *_NAMES, *manifests.entries(manifest.get("files", {}))} - {name}
        sizes = manifests.inventory(self.storage, self.folder, sorted(at_stake))
        self.replacing.require_allowed(self.storage, self.folder, sizes, manifest)
        return earlier

    def require_claim(self) -> None:
        if not self.storage.exists(f"{self.work}/{_CLAIM}"):
            raise TruEndError(f'A later run has taken over "{self.folder}", so this one publishes nothing.')

    def publish(self, manifest: Manifest, name: str = manifests.RESULT) -> Manifest:
        storage = self.storage
        self.require_claim()
        manifest = manifests.with_files(manifest, storage, self.path())
        incoming = _in_order(manifest, name)
        earlier = self.require_room(incoming)
        self.write(name, manifests.as_json(manifest))
        storage.write(f"{self.work}/old/{_CLAIM}", b"")
        if is_here := isinstance(storage, LocalStorage):
            local_files.seal(self.path(), self.closed)
        self.require_claim()
        for entry in reversed(_in_order(earlier[1], earlier[0])) if earlier else ():
            if storage.exists(f"{self.folder}/{entry}"):
                _move(storage, self.folder, f"{self.work}/old", entry)
        for entry in incoming:
            _move(storage, self.path(), self.folder, entry)
            if is_here:
                local_files.flush(self.folder)
        return manifest


def refuse_result(engine: Engine, location: str, replacing: Replacing) -> None:
    """Fail early if the output folder holds a result that may not be replaced."""
    storage = engine.files.storage(location)
    if not isinstance(storage, ObjectStore):
        Publication(storage, storage.absolute(location).rstrip("/"), "", replacing).require_room(())


@contextmanager
def publication(
    engine: Engine,
    location: str,
    replacing: Replacing,
    names: Sequence[str] | None,
    protected: Sequence[str],
) -> Iterator[Publication | Upload]:
    """Claim a folder for entries with these `names`, or for a panel. `protected` are the input's paths."""
    storage = engine.files.storage(location)
    folder = storage.absolute(location).rstrip("/")
    _refuse_overlap(storage.real(folder), protected, location)
    if isinstance(storage, ObjectStore):
        upload = Upload(storage, folder, engine.files.scratch(), replacing, names)
        try:
            yield upload
        finally:
            with suppress(Exception):  # The next run tidies up.
                upload.withdraw()
        return
    closed = local_files.closed_to_others(protected, folder) if isinstance(storage, LocalStorage) else 0
    with claim_folder(storage, folder, replacing, closed) as claim:
        # Any other visible file in a panel's folder would be read as part of it.
        visible = [name for name in storage.names(folder) if not name.startswith(("_", "."))]
        claim.require_room(visible if names is None else names)
        yield claim


@contextmanager
def claim_folder(
    storage: Storage, folder: str, replacing: Replacing, closed: int = 0
) -> Iterator[Publication]:
    existed, work = storage.exists(folder), f"{folder}/{WORK_FOLDER}"
    with storage.lock(folder):
        claim = Publication(storage, folder, f"run-{uuid.uuid4().hex[:12]}", replacing, closed)
        storage.write(f"{claim.work}/{_CLAIM}", b"")
        for own in (work, claim.work) if existed else (folder, work, claim.work):
            local_files.close(own, closed)
        try:
            for other in storage.names(work):
                if other.startswith("run-") and other != claim.token:
                    taken = f"{work}/run-{uuid.uuid4().hex[:12]}"
                    storage.move(f"{work}/{other}", taken)
                    _withdraw(storage, folder, taken)
            yield claim
        finally:
            # If this fails too, the first error is the one to show, and the next run tidies up.
            with suppress(Exception):
                _withdraw(storage, folder, claim.work)
                for emptied in (work,) if existed else (work, folder):
                    if not storage.names(emptied):
                        storage.delete(emptied)


def _withdraw(storage: Storage, folder: str, work: str) -> None:
    """Undo a publication that has begun and not finished, and remove its run's files."""
    new, old = f"{work}/new", f"{work}/old"
    for name in _NAMES:
        # Its manifest moves last, so it is still here unless the run has published.
        if manifest := manifests.read_manifest(storage, f"{new}/{name}"):
            for entry in reversed(_in_order(manifest, name)):
                if not storage.exists(f"{new}/{entry}") and storage.exists(f"{folder}/{entry}"):
                    _move(storage, folder, new, entry)
            for entry in sorted(storage.names(old), key=_rank):
                if entry != _CLAIM and not manifests.is_checksum(entry):
                    _move(storage, old, folder, entry)
            storage.delete(f"{new}/{name}")
    storage.delete(work)


def _in_order(manifest: Manifest, name: str) -> list[str]:
    return sorted([*manifests.entries(manifest["files"]), name], key=_rank)


def _rank(entry: str) -> tuple[bool, bool, str]:
    """What says "complete" comes last."""
    return entry in _NAMES, entry == "_SUCCESS", entry


def _move(storage: Storage, source: str, target: str, entry: str) -> None:
    storage.move(f"{source}/{entry}", f"{target}/{entry}")
    # A checksum that stayed behind would make Hadoop reject the next file of that name.
    if storage.exists(f"{source}/.{entry}.crc"):
        storage.delete(f"{source}/.{entry}.crc")


def _refuse_overlap(folder: str, protected: Sequence[str], location: str) -> None:
    for place in protected:
        if is_within(place, folder) or is_within(folder, place):
            raise SettingsError(
                f'The output "{location}" overlaps the input at "{place}". Choose an --output outside it.'
            )


def is_shared(engine: Engine, storage: Storage, folder: str) -> bool:
    """Try whether the executors see a folder on this machine. If not, they would write to their own disks."""
    if engine.files.is_one_machine or not is_local(folder):
        return True
    token, path = uuid.uuid4().hex, f"{folder}/probe"
    storage.write(path, token.encode())
    try:
        return engine.spark.read.text(literal_path(path)).collect() == [(token,)]
    except (PySparkException, Py4JJavaError):
        return False
