"""Files and folders, wherever Spark can reach them.

Spark moves the data. This is for what it has no API for: small single files, listings and renames.
"""

from __future__ import annotations

import glob
import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol, runtime_checkable
from urllib.parse import unquote

import pyarrow as pa

from truend_spark.errors import SettingsError, TruEndError
from truend_spark.findings import Finding

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
GLOB_CHARACTERS = re.compile(r"[*?\[\]{}]")
_READ_BUFFER = 2**18
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")


class File(NamedTuple):
    path: str
    size: int
    version: str = ""
    """Changes when the file is written again, where the storage tells."""


@dataclass(frozen=True)
class Listing:
    """The files that an input stands for."""

    base: str
    """The folder below which `name=value` folders are columns."""
    roots: tuple[str, ...]
    files: tuple[File, ...]
    findings: tuple[Finding, ...] = ()
    """About the files that were left out."""

    def partitions_of(self, file: File) -> dict[str, str]:
        folders = (folder.partition("=") for folder in file.path.removeprefix(self.base).split("/")[:-1])
        return {unquote(name): unquote(value) for name, is_partition, value in folders if is_partition}

    def with_partitions(self, file: File, rows: pa.Table) -> pa.Table:
        """Add, as text, the partition values that the rows of this file do not hold themselves."""
        own, values = {name.lower() for name in rows.column_names}, self.partitions_of(file)
        for name in (name for name in self.partition_values if name.lower() not in own):
            value = None if values.get(name) == NULL_PARTITION else values.get(name)
            rows = rows.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(rows)))
        return rows

    def is_unchanged(self, storage: Storage) -> bool:
        return all(storage.exists(file.path) and storage.files(file.path) == [file] for file in self.files)

    @cached_property
    def partition_values(self) -> dict[str, set[str]]:
        values: dict[str, set[str]] = {}
        for file in self.files:
            for name, value in self.partitions_of(file).items():
                values.setdefault(name, set()).add(value)
        return values


class Storage(Protocol):
    def absolute(self, path: str) -> str:
        """The path in the form that the other methods and Spark take."""

    def real(self, path: str) -> str:
        """The path with links and mounts followed, for comparisons. It need not exist."""

    def exists(self, path: str) -> bool: ...

    def matches(self, pattern: str) -> list[str]: ...

    def names(self, folder: str) -> list[str]:
        """What is directly in a folder; nothing if there is no such folder."""

    def files(self, path: str) -> list[File]:
        """The file itself, or every file below the folder."""

    def open(self, path: str) -> BinaryIO: ...

    def write(self, path: str, content: bytes) -> None:
        """Write a file, creating the folders above it."""

    def move(self, source: str, target: str) -> None:
        """Rename, to a name that is free in a folder that exists."""

    def delete(self, path: str) -> None: ...

    def lock(self, folder: str) -> AbstractContextManager[object]:
        """Create the folder, and hold it against other processes if the storage can do that."""


@runtime_checkable
class ObjectStore(Protocol):
    """Storage that has no renames and no locks, but has conditional writes."""

    def files(self, path: str) -> list[File]:
        """Return the file itself, or every file below the folder; nothing if there is neither."""

    def replace(self, path: str, content: bytes, version: str | None) -> str:
        """Write a file if it still has this version, or with None, if it is absent. Return the new one."""

    def copy(self, source: str, path: str) -> None: ...

    def delete(self, path: str) -> None: ...


class LostRaceError(TruEndError):
    """A file was not as a conditional write required."""

    def __init__(self, path: str) -> None:
        super().__init__(f'Someone else changed "{path}" during the run, so this run published nothing.')


class LocalStorage:
    def absolute(self, path: str) -> str:
        return Path(os.path.abspath(os.path.expanduser(re.sub(r"^file:(//)?|^dbfs:", "", path)))).as_posix()

    def real(self, path: str) -> str:
        return Path(os.path.realpath(self.absolute(path))).as_posix()

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def matches(self, pattern: str) -> list[str]:
        choice = re.search(r"\{([^{}]*)\}", pattern)
        if not choice:
            return sorted(Path(match).as_posix() for match in glob.glob(pattern))
        before, after = pattern[: choice.start()], pattern[choice.end() :]
        return sorted({path for part in choice[1].split(",") for path in self.matches(before + part + after)})

    def names(self, folder: str) -> list[str]:
        return sorted(os.listdir(folder)) if os.path.isdir(folder) else []

    def files(self, path: str) -> list[File]:
        if not os.path.isdir(path):
            return [File(path, os.path.getsize(path), str(os.stat(path).st_mtime_ns))]
        return [file for name in self.names(path) for file in self.files(f"{path}/{name}")]

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def write(self, path: str, content: bytes) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def move(self, source: str, target: str) -> None:
        if self.exists(target):
            raise FileExistsError(f"{target} exists")
        os.rename(source, target)

    def delete(self, path: str) -> None:
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    @contextmanager
    def lock(self, folder: str) -> Iterator[None]:
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise SettingsError(
                f'Cannot create the folder "{folder}": {error.strerror}. Choose another --output.'
            ) from error
        if sys.platform == "win32":
            yield
            return
        import fcntl

        # The system drops this lock when its holder dies, so a killed run never blocks the next.
        handle = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # Some network drives have no locks.
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise SettingsError(
                        f'Another run is writing to "{folder}". Wait for it, or choose another --output.'
                    ) from None
            yield
        finally:
            os.close(handle)


class _Ranges(io.RawIOBase):
    def __init__(self, size: int, read: Callable[[int, int], bytes], close: Callable[[], object]) -> None:
        self._size, self._read, self._close, self._position = size, read, close, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._position), 0)
        if count:
            buffer[:count] = self._read(self._position, count)
            self._position += count
        return count

    def close(self) -> None:
        if not self.closed:
            self._close()
        super().close()


def remote_file(size: int, read: Callable[[int, int], bytes], close: Callable[[], object]) -> BinaryIO:
    """Return a file that fetches only what is asked of it. `read` takes a position and a count of bytes."""
    return io.BufferedReader(_Ranges(size, read, close), _READ_BUFFER)


def is_local(path: str) -> bool:
    return path.startswith("file:") or is_volume(path) or not _SCHEME.match(path)


def is_volume(path: str) -> bool:
    """Whether it lies in a volume of Databricks, which both this process and Spark reach as /Volumes/..."""
    return path.startswith(("/Volumes/", "dbfs:/Volumes/")) and "DATABRICKS_RUNTIME_VERSION" in os.environ


def spark_path(path: str) -> str:
    """An absolute path as Spark must be given it, whatever its default file system."""
    if is_volume(path):
        return path  # With a scheme, it would be the driver's own disk.
    return path if _SCHEME.match(path) else f"file:{path if path.startswith('/') else '/' + path}"


def literal_path(path: str) -> str:
    """A path for Spark's readers, which take every path for a pattern."""
    return GLOB_CHARACTERS.sub(r"\\\g<0>", spark_path(path))


def is_within(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder.rstrip('/')}/")


def above_partitions(folder: str) -> str:
    """Cut the `name=value` folders off the end of a path."""
    return re.sub(r"(/[^/=]+=[^/]*)+$", "", folder)
