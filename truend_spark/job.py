"""What a command was asked to do, and the session and the settings with which it does that."""

import datetime as dt
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from truend_spark.collector import Collector
from truend_spark.config import Config, change_settings
from truend_spark.engines.base import Announcer, Engine
from truend_spark.reviewing.ends import EndsFile, merge_ends, read_ends
from truend_spark.rules.policy import Policy
from truend_spark.sources.opening import Origin


@dataclass(frozen=True)
class Request:
    """All that is known before there is a session."""

    command: str
    source: Origin = ""
    output: str | None = None
    """Without one, nothing is written."""
    settings_file: str | None = None
    other: str = ""
    """The newer result of `compare`, or the result of `verify`."""
    policy: Policy | str | None = None
    threshold: float | None = None
    ratio_threshold: float | None = None
    ends: Sequence[str | bytes] = ()
    """The ends files of `score`, or one that Python gave: each a path, or a frame as CSV."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """From flags or from Python, by dotted key. They override the settings file."""
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    started: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.timezone.utc))
    date: dt.datetime | None = None
    is_retry: bool = False
    """Whether YARN has started this very run again, after an attempt that may have published."""
    verbose: bool = False
    announce: Announcer = nullcontext
    say: Callable[[str], object] = lambda _: None

    @property
    def location(self) -> str:
        return self.source if isinstance(self.source, str) else "a DataFrame"

    @property
    def session(self) -> SparkSession | None:
        """The caller's own, if the input is a Spark DataFrame."""
        return None if isinstance(self.source, str | pa.Table) else self.source.sparkSession

    def documents(self, config: Config) -> list[str]:
        """Return the paths of the small files that the command reads."""
        cleaning = config.cleaning
        named = config.method.price_index, cleaning.baseline, cleaning.overrides, config.review.accounts
        given = self.settings_file, self.policy, self.other, *self.ends
        return [path for path in (*given, *named) if path and isinstance(path, str)]


@dataclass(frozen=True, kw_only=True)
class Job(Request):
    """A request in a running session. Its `output` has its placeholders filled in, or is empty."""

    output: str
    config: Config
    engine: Engine
    engine_choice: dict[str, str]
    """The engine's `name`, and the `reason` for it."""
    findings: Collector
    given: Policy | None = None
    """The policy to apply, read from its file or made from a threshold. Without one, a policy is fitted."""
    policy_bytes: bytes = b""
    """The content of that file."""
    baseline: Policy | None = None
    rule_reason: str | None = None
    """What selected the threshold rule, if --rule did not."""

    def with_settings(self, changes: Mapping[str, Any]) -> "Job":
        return replace(self, config=change_settings(self.config, changes))

    def read_ends(self, path: str | None = None, *, decided: bool = True) -> EndsFile | None:
        """Read the ends files of the request, or else that at `path`."""
        files = [read_ends(self.engine, each, decided=decided) for each in self.ends or [path or ""] if each]
        return merge_ends(files) if files else None
