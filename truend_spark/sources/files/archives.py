"""Unpacking zip archives, within limits that are checked before a byte is written."""

import shutil
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.storage import Listing, Storage

MOST_BYTES, MOST_FILES, MOST_GROWTH = 50 * 2**30, 10_000, 200
_ALWAYS_FINE = 10 * 2**20


def unpacked(engine: Engine, storage: Storage, listing: Listing) -> Path:
    """A scratch folder with a folder for each archive."""
    if not engine.files.is_one_machine:
        raise DataError(
            "A zip archive is unpacked on one machine, which a cluster cannot read. Unpack it first."
        )
    folder = engine.files.scratch()
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(storage.open(file.path)) for file in listing.files]
            archives = [stack.enter_context(zipfile.ZipFile(opened)) for opened in files]
            require_modest(archives, min(MOST_BYTES, shutil.disk_usage(folder).free // 3))
            for at, (file, archive) in enumerate(zip(listing.files, archives, strict=True)):
                partitions = map("=".join, listing.partitions_of(file).items())
                archive.extractall(Path(folder, str(at), *partitions))
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise DataError(
            f"An archive cannot be unpacked: {error}. Pack it again, without a password."
        ) from error
    return folder


def require_modest(archives: list[zipfile.ZipFile], most_bytes: int) -> None:
    """A member is never read beyond the size that it declares, so those sizes can be trusted."""
    members = [member for archive in archives for member in archive.infolist()]
    size, packed = sum(m.file_size for m in members), sum(m.compress_size for m in members)
    limits = {
        f"holds {len(members):,} files, and the limit is {MOST_FILES:,}": len(members) > MOST_FILES,
        f"unpacks to {size >> 20:,} MB, and the limit here is {most_bytes >> 20:,} MB": size > most_bytes,
        f"unpacks to over {MOST_GROWTH} times its size, the limit": size
        > max(MOST_GROWTH * packed, _ALWAYS_FINE),
        "holds another archive": any(m.filename.lower().endswith(".zip") for m in members),
        "holds two files of one name": any(len(set(a.namelist())) < len(a.namelist()) for a in archives),
    }
    for breach, holds in limits.items():
        if holds:
            raise DataError(
                f"The archive {breach}. Check that it is what you expect, and unpack it yourself."
            )
