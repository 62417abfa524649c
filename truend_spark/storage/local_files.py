"""Keeping a result on this machine as private as its input, and safe against a power cut."""

import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def closed_to_others(places: Iterable[str], folder: str) -> int:
    """Return the permissions to withhold in a folder from those who cannot read all these places.

    A file of mode 640 gives `0o007`. It gives `0o077` if new files in the folder would have another group.
    """
    if sys.platform == "win32":  # New files take their folder's access list.
        return 0
    target = Path(os.path.realpath(folder))
    home = next(each for each in (target, *target.parents) if each.exists()).stat()
    group, closed = home.st_gid if home.st_mode & stat.S_ISGID else os.getegid(), 0
    inputs = [Path(place) for place in places if os.path.exists(place)]
    # A folder above both shuts the same people out of both.
    above = {parent for place in inputs for parent in place.parents} - {target, *target.parents}
    below = {file for place in inputs for file in place.rglob("[!._]*") if file.exists()}
    for path in {*inputs, *above, *below}:
        found = path.stat()
        needed = stat.S_IXOTH if path.is_dir() else stat.S_IROTH
        if not found.st_mode & needed:
            is_for_group = found.st_mode & needed << 3 and found.st_gid == group
            closed |= stat.S_IRWXO if is_for_group else stat.S_IRWXO | stat.S_IRWXG
    return closed


def close(path: str | Path, closed: int) -> None:
    # Executors may write as another user, and some drives have no modes. The folder above is closed too.
    with suppress(PermissionError):
        if closed:
            os.chmod(path, stat.S_IMODE(os.stat(path).st_mode) & ~closed)


def seal(folder: str, closed: int) -> None:
    """Withhold these permissions from all that a folder holds, and write it through to the disk."""
    for path in (*Path(folder).rglob("*"), Path(folder)):
        close(path, closed)
        flush(path)


def flush(path: str | Path) -> None:
    try:
        handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError:
        if not os.path.isdir(path):  # Windows and some network drives cannot flush a folder.
            raise
