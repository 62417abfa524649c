"""From a request to a job: reading its settings, and starting its session."""

import glob
import os
import re
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from truend_spark.collector import Collector
from truend_spark.config import overlay_settings, parse_toml, read_toml
from truend_spark.engines import engine_on
from truend_spark.engines.documents import read_document
from truend_spark.engines.session import is_submitted, session
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.job import Job, Request
from truend_spark.output.table_folders import is_folder
from truend_spark.pipeline.engine_choice import ON_RESULTS, choose_engine, may_patch_a_table
from truend_spark.runtime.conf import defaults, missing_setting, refused_settings
from truend_spark.runtime.machine import NoJavaError, has_hive
from truend_spark.secrets import with_secrets
from truend_spark.sources.opening import TABLE
from truend_spark.storage import LocalStorage, is_local
from truend_spark.storage.scratch import tidy_on_signals


@contextmanager
def launch(request: Request) -> Iterator[Job]:
    output, path = _output(request), request.settings_file or ""
    # A file at a URI, or one that was sent with --files, can only be read once Spark is up.
    is_late = bool(path) and not os.path.isfile(path) and (is_submitted() or not is_local(path))
    sections = read_toml(LocalStorage().absolute(path)) if path and not is_late else {}
    config = overlay_settings(sections, request.settings)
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
        engine, findings = engine_on(spark, config.spark, request.announce), Collector(config)
        try:
            if is_late:
                sections = parse_toml(read_document(engine, path, "settings file"), path)
                config = overlay_settings(sections, request.settings)
                stack.enter_context(defaults(spark, with_secrets(config.spark.conf)))
                engine.settings, findings = config.spark, Collector(config)
            if engine.name == "spark" and (output or not request.session):
                findings.add(refused_settings(spark, config.spark.conf))
            with engine:
                asked: dict[str, Any] = vars(request) | {"output": output, "engine_choice": choice._asdict()}
                yield Job(**asked, config=config, engine=engine, findings=findings)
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
