"""From a command line's settings to a job with a running session."""

import datetime as dt
import glob
import os
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from truend_spark.config import overlaid, parse_toml, read_toml
from truend_spark.errors import SettingsError
from truend_spark.panel.opening import TABLE
from truend_spark.pipeline.job import Job
from truend_spark.runtime.documents import read_document
from truend_spark.runtime.frames import Workspace
from truend_spark.runtime.session import defaults, is_submitted, session
from truend_spark.runtime.steps import Announcer, Steps
from truend_spark.runtime.storage import LocalStorage, is_local
from truend_spark.secrets import resolved


@dataclass(frozen=True)
class Invocation:
    command: str
    location: str
    settings_file: str | None
    overrides: Mapping[str, Any]
    """Settings from flags, by dotted key."""
    verbose: bool
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    started: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.timezone.utc))
    date: dt.date | None = None

    def expand(self, path: str) -> str:
        """Fill in `{date}` and `{run_id}`."""
        if not re.fullmatch(r"\w[\w.:+-]*", self.run_id):
            raise SettingsError("--run-id goes into paths, so it takes letters, digits and _ . : + - alone.")
        filled = path.replace("{date}", (self.date or self.started.date()).isoformat()).replace(
            "{run_id}", self.run_id
        )
        if unknown := re.search(r"\{\w+\}", filled):
            raise SettingsError(
                f'"{path}" has the unknown placeholder {unknown[0]}. Use {{date}} or {{run_id}}.'
            )
        if not filled.strip():
            raise SettingsError("--output is empty. Name a folder.")
        return filled


@contextmanager
def launched(invocation: Invocation, announce: Announcer, say: Callable[[str], None]) -> Iterator[Job]:
    path = invocation.settings_file
    # A file at a URI, or one that was sent with --files, can only be read once Spark is up.
    is_late = bool(path) and not os.path.isfile(str(path)) and (is_submitted() or not is_local(str(path)))
    sections = read_toml(LocalStorage().absolute(path)) if path and not is_late else {}
    config = overlaid(sections, invocation.overrides)
    uses_catalog = invocation.location.startswith(TABLE) or bool(
        config.output.table and not config.output.table_url
    )
    size = _local_bytes(invocation.location)
    with session(config.spark, input_bytes=size, catalog=uses_catalog, verbose=invocation.verbose) as spark:
        if path and is_late:
            config = overlaid(
                parse_toml(read_document(spark, path, "settings file"), path), invocation.overrides
            )
        with defaults(spark, resolved(config.spark.conf)), Workspace(spark, config.spark) as workspace:
            steps = Steps(spark, announce)
            yield Job(
                invocation.command, invocation.run_id, invocation.started, config, workspace, steps, say
            )


def _local_bytes(location: str) -> int:
    """A rough size to pick memory by. What is wrong with the path is reported later."""
    size = 0
    with suppress(OSError, ValueError):
        for match in map(Path, glob.glob(LocalStorage().absolute(location)) if location else ()):
            size += sum(file.stat().st_size for file in (match, *match.rglob("*")) if file.is_file())
    return size
