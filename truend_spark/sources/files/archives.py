"""Unpacking zip archives, within limits, and choosing their files."""

import shutil
import zipfile
import zlib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError, quoted
from truend_spark.sources.files.expansion import Allowance
from truend_spark.storage import File, Listing, Storage

MOST_BYTES, MOST_FILES = 50 * 2**30, 10_000
_SHOWN = 10


def unpack_archives(engine: Engine, storage: Storage, listing: Listing) -> Path:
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
    except NotImplementedError as error:
        raise DataError(
            f"An archive cannot be unpacked: {error}. Windows packs large files with Deflate64, which is not "
            "read here. Unpack it first, and give that folder."
        ) from error
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise DataError(
            f"An archive cannot be unpacked: {error}. Pack it again, without a password."
        ) from error
    return folder


def _members(listing: Listing) -> dict[File, str]:
    """Return each unpacked file's name in its archive."""
    return {file: file.path.removeprefix(f"{listing.base}/").partition("/")[2] for file in listing.files}


def choice_hint(listing: Listing) -> str:
    """Say how to choose among the unpacked files, if they have more than one name."""
    names = sorted(set(_members(listing).values()))
    return (
        f"The archive holds {quoted(names[:_SHOWN])}{' and more' * (len(names) > _SHOWN)}. If not all are "
        "the panel, choose with --table NAME, or with a pattern such as --table 'loans_*.csv'."
    ) * (len(names) > 1)


def chosen_members(listing: Listing, pattern: str) -> Listing:
    """Keep the files that have this name, with or without their folder and their ending, or that fit it."""

    def fits(name: PurePosixPath) -> bool:
        return pattern in (str(name), name.name, name.stem) or name.match(pattern)

    files = tuple(file for file, name in _members(listing).items() if fits(PurePosixPath(name)))
    if not files:
        raise SettingsError(f'No file fits --table "{pattern}". {choice_hint(listing)}')
    return replace(listing, files=files)


def require_modest(archives: list[zipfile.ZipFile], most_bytes: int) -> None:
    """A member is never read beyond the size that it declares, so those sizes can be trusted."""
    members = [member for archive in archives for member in archive.infolist()]
    size, packed = sum(m.file_size for m in members), sum(m.compress_size for m in members)
    remedy = "Check that it is what you expect, and unpack it yourself."
    Allowance("The archive", packed, most_bytes, remedy).spend(size)
    limits = {
        f"holds {len(members):,} files, and the limit is {MOST_FILES:,}": len(members) > MOST_FILES,
        "holds another archive": any(m.filename.lower().endswith(".zip") for m in members),
        "holds two files of one name": any(len(set(a.namelist())) < len(a.namelist()) for a in archives),
    }
    for breach, holds in limits.items():
        if holds:
            raise DataError(f"The archive {breach}. {remedy}")
