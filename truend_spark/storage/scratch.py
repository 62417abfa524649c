"""Scratch folders. They hold loan data, so they are private, and cleared after a kill too."""

import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from truend_spark.errors import SettingsError
from truend_spark.storage import LocalStorage

_PREFIX = "truend-scratch-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    for other in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError, ValueError, SettingsError):
            _clear_if_abandoned(other)
    # Only its owner can enter what `mkdtemp` makes.
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-"))
    try:
        with LocalStorage().lock(str(folder)):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _clear_if_abandoned(folder: Path) -> None:
    is_ours = not folder.is_symlink() and (sys.platform == "win32" or folder.stat().st_uid == os.getuid())
    if is_ours and not psutil.pid_exists(int(folder.name.removeprefix(_PREFIX).split("-")[0])):
        # A run in another container has a process that cannot be seen here, but it holds the lock.
        with LocalStorage().lock(str(folder)):
            shutil.rmtree(folder)


@contextmanager
def tidy_on_signals() -> Iterator[None]:
    """Let a scheduler's SIGTERM or SIGHUP unwind the run as Ctrl-C does, so that scratch is cleared.

    A handler that the caller has set stays, and so do `nohup` and Python's own handler for Ctrl-C.
    """

    def leave(number: int, _: object) -> None:
        for each in ours:  # A second signal must not cut the clearing short.
            signal.signal(each, signal.SIG_IGN)
        raise SystemExit(128 + number)

    known = (getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
    is_main = threading.current_thread() is threading.main_thread()
    ours = [each for each in known if is_main and signal.getsignal(each) == signal.SIG_DFL]
    for each in ours:
        signal.signal(each, leave)
    try:
        yield
    finally:
        for each in ours:
            signal.signal(each, signal.SIG_DFL)
