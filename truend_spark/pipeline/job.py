"""From a request to a job: its settings, in a running session."""

import datetime as dt
import glob
import os
import re
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from truend_spark.checks.collector import Collector
from truend_spark.config import Config, overlaid, parse_toml, read_toml
from truend_spark.engines import engine_on
from truend_spark.engines.base import Announcer, Engine
from truend_spark.engines.documents import read_document
from truend_spark.engines.progress import Progress
from truend_spark.engines.session import is_submitted, session
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.output.replacing import Replacing
from truend_spark.output.table_folders import is_folder
from truend_spark.pipeline.engine_choice import ON_RESULTS, EngineChoice, choose_engine, may_patch_a_table
from truend_spark.report.facts import shown
from truend_spark.reviewing.ends import EndsFile, merged, read_ends
from truend_spark.rules.by_name import RULES
from truend_spark.rules.interface import Rule
from truend_spark.rules.policy import Policy
from truend_spark.runtime.conf import defaults, missing_setting, refused
from truend_spark.runtime.machine import NoJavaError, has_hive
from truend_spark.secrets import resolved
from truend_spark.sources.opening import TABLE, Origin
from truend_spark.storage import LocalStorage, is_local
from truend_spark.storage.scratch import tidy_on_signals


@dataclass(frozen=True)
class Request:
    command: str
    source: Origin = ""
    output: str | None = None
    """Without one, nothing is written."""
    settings_file: str | None = None
    other: str = ""
    """The second argument of `compare`."""
    policy_file: str | None = None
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
        given = self.settings_file, self.policy_file, self.other, *self.ends
        return [path for path in (*given, *named) if path and isinstance(path, str)]


@dataclass(frozen=True)
class Job:
    request: Request
    output: str
    """With its placeholders filled in; empty if nothing is to be written."""
    config: Config
    engine_choice: EngineChoice
    engine: Engine
    step: Progress
    findings: Collector
    approved: Policy | None = None
    """The policy that the user gave, as against one that this command makes."""
    rule_reason: str | None = None
    """What selected the threshold rule, if --rule did not."""

    @property
    def rule(self) -> Rule:
        return RULES[self.config.method.rule]

    def ends(self, path: str | None = None, *, decided: bool = True) -> EndsFile | None:
        """Read the ends files of the request, or else that at `path`."""
        sources = self.request.ends or [path or ""]
        files = [read_ends(self.engine, each, decided=decided) for each in sources if each]
        return merged(files) if files else None

    def say_guesses(self, guesses: Mapping[str, object]) -> None:
        if guesses:
            self.request.say("Detected " + "; ".join(f"{key} = {shown(v)}" for key, v in guesses.items()))

    def replacing(self) -> Replacing:
        paths = [path for path in self.request.documents(self.config) if self.engine.files.can_list(path)]
        # A path with no scheme is looked for on this machine first, and then where Spark would look.
        read = {LocalStorage().real(path) for path in paths if is_local(path)}
        read |= {self.engine.files.storage(path).real(path) for path in paths}
        return Replacing(self.config.output.overwrite, read)


@contextmanager
def launched(request: Request) -> Iterator[Job]:
    output, path = _output(request), request.settings_file or ""
    # A file at a URI, or one that was sent with --files, can only be read once Spark is up.
    is_late = bool(path) and not os.path.isfile(path) and (is_submitted() or not is_local(path))
    sections = read_toml(LocalStorage().absolute(path)) if path and not is_late else {}
    config = overlaid(sections, request.settings)
    table = config.output.table and not config.output.table_url and not is_folder(config.output.table)
    location = request.source if isinstance(request.source, str) else ""
    paths = [output, *request.documents(config)]
    choice = choose_engine(request.command, location, config, paths, request.session)
    running: AbstractContextManager[SparkSession]
    if request.session:
        running = session(config.spark, request.session) if output else nullcontext(request.session)
    else:
        # Settings that are read late may name a table, and the catalog cannot be chosen then.
        results = filter(None, (location, request.other)) if request.command in ON_RESULTS else ()
        may_need_catalog = is_late or any(map(may_patch_a_table, results))
        running = session(
            config.spark,
            embedded=choice.name == "embedded",
            input_bytes=_local_bytes(location),
            catalog=bool(table or location.startswith(TABLE) or (may_need_catalog and has_hive())),
            verbose=request.verbose,
        )
    with tidy_on_signals(), ExitStack() as stack:
        try:
            spark = stack.enter_context(running)
        except NoJavaError as error:
            raise TruEndError(f"{error}\nThis command runs on Spark because {choice.reason}.") from None
        if config.spark.engine == "auto":
            request.say(f"Detected engine = {choice.name} ({choice.reason})")
        engine, findings = engine_on(spark, config.spark), Collector(config)
        try:
            if is_late:
                sections = parse_toml(read_document(engine, path, "settings file"), path)
                config = overlaid(sections, request.settings)
                stack.enter_context(defaults(spark, resolved(config.spark.conf)))
                engine, findings = engine_on(spark, config.spark), Collector(config)
            if engine.name == "spark" and (output or not request.session):
                findings.add(refused(spark, config.spark.conf))
            with engine:
                progress = Progress(engine, request.announce)
                yield Job(request, output, config, choice, engine, progress, findings)
        except Exception as error:
            vars(error)["findings"] = findings.found  # An engine's own error takes them along too.
            # A missing jar or setting can show anywhere, and may have been taken for another fault since.
            said = "".join(traceback.format_exception(error))
            if remedy := engine.datasets.missing_jar(said) or missing_setting(said):
                raise SettingsError(remedy) from error
            raise


def _output(request: Request) -> str:
    path, date = request.output, (request.date or request.started).date()
    if path is None:
        return ""
    if not re.fullmatch(r"\w[\w.:+-]*", request.run_id):
        raise SettingsError("--run-id goes into paths, so it takes letters, digits and _ . : + - alone.")
    filled = path.replace("{date}", date.isoformat()).replace("{run_id}", request.run_id)
    if unknown := re.search(r"\{\w+\}", filled):
        raise SettingsError(f'"{path}" has the unknown placeholder {unknown[0]}. Use {{date}} or {{run_id}}.')
    if not filled.strip():
        raise SettingsError("--output is empty. Name a folder.")
    return filled


def _local_bytes(location: str) -> int:
    """A rough size to pick memory by. What is wrong with the path is reported later."""
    size = 0
    with suppress(OSError, ValueError):
        for match in map(Path, glob.glob(LocalStorage().absolute(location)) if location else ()):
            size += sum(file.stat().st_size for file in (match, *match.rglob("*")) if file.is_file())
    return size
