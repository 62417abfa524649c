"""Which engine runs a command. It is decided before any work."""

import os
from contextlib import suppress
from typing import NamedTuple

import pyarrow.parquet as pq
from pyarrow import ArrowException
from pyspark.sql import SparkSession

from truend_spark.config import Config
from truend_spark.engines import engine_class
from truend_spark.engines.base import TABLE_FORMATS
from truend_spark.engines.embedded import port_guard, server
from truend_spark.engines.embedded.parquet import first_spark_only, spark_only
from truend_spark.engines.session import is_submitted
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.output import manifest as manifests
from truend_spark.output.table_folders import is_folder
from truend_spark.sources import listing
from truend_spark.sources.opening import EMBEDDED_INPUTS, TABLE
from truend_spark.storage import is_local
from truend_spark.storage.s3 import is_s3, storage_at

ON_RESULTS = ("restore", "compare", "review", "score")
_EMBEDDED_OUTPUTS = ("parquet", "csv", *TABLE_FORMATS)


class EngineChoice(NamedTuple):
    name: str
    reason: str


def choose_engine(
    command: str, location: str, config: Config, paths: list[str], session: SparkSession | None = None
) -> EngineChoice:
    """`paths` are those of the output and the small files that are read. A `session` is a DataFrame's."""
    wanted, running = config.spark.engine, session or SparkSession.getActiveSession()
    if running and engine_class(running).name == "embedded":
        return EngineChoice("embedded", "it is running already")
    if wanted == "spark":
        return EngineChoice("spark", "it was asked for")
    reason = _why_that_spark(config, bool(running)) or server.why_unavailable()
    if not reason and (need := _need(command, location, config, paths)):
        reason = f"{need} needs Spark"
    if not reason and wanted == "auto":
        reason = port_guard.why_exposed()
    if reason and wanted == "embedded":
        raise SettingsError(
            f"--engine embedded cannot be used: {reason}. Leave --engine out to run on Spark."
        )
    if reason:
        return EngineChoice("spark", reason)
    return EngineChoice(
        "embedded", "it was asked for" if wanted == "embedded" else "it can do the whole command"
    )


def _why_that_spark(config: Config, has_session: bool) -> str | None:
    signs = {
        "the caller has a Spark session": has_session,
        "spark-submit started the job": is_submitted(),
        "--master names a Spark": config.spark.master,
        "--remote or SPARK_REMOTE names a Spark": config.spark.remote or "SPARK_REMOTE" in os.environ,
        "--conf is for Spark": config.spark.conf,
    }
    return next((reason for reason, holds in signs.items() if holds), None)


def _need(command: str, location: str, config: Config, paths: list[str]) -> str | None:
    output = config.output
    paths = [path for path in (*paths, location, output.table) if path]
    needs = {
        "a database": location.startswith("jdbc:") or output.table_url,
        "a catalog table": location.startswith(TABLE) or (output.table and not is_folder(output.table)),
        "a path with a scheme other than s3": not all(is_local(path) or is_s3(path) for path in paths),
        "an option for its reader or writer": config.input.options or output.options,
        f"writing {output.format}": output.format not in _EMBEDDED_OUTPUTS,
    }
    found = next((need for need, holds in needs.items() if holds), None)
    if not found:
        # What is wrong with the input is reported when it is opened.
        with suppress(OSError, ArrowException, TruEndError):
            if command in (*ON_RESULTS, "verify"):
                found = next(filter(None, map(_stored_need, paths)), None)
            if location and command not in ON_RESULTS:
                found = found or _input_need(location, config)
    return found


def _input_need(location: str, config: Config) -> str | None:
    storage = storage_at(location)
    folder = storage.absolute(location)
    kind = config.input.format or listing.table_format(storage, folder)
    if kind in TABLE_FORMATS:
        return first_spark_only(storage, folder)[1]
    if kind in (None, "parquet"):
        found = listing.list_input(storage, location)
        kind = kind or listing.format_of(storage, found)
        if kind == "parquet" and is_local(location):
            return next(filter(None, (spark_only(pq.read_metadata(f.path)) for f in found.files)), None)
    return None if kind in EMBEDDED_INPUTS else f"reading {kind}"


def _manifest(location: str) -> manifests.Manifest:
    storage = storage_at(location)
    return manifests.read_manifest(storage, f"{storage.absolute(location)}/{manifests.RESULT}") or {}


def may_patch_a_table(location: str) -> bool:
    """Whether the result in this folder needs the catalog for its input. Off this machine, it might."""
    with suppress(OSError, TruEndError):
        return not is_local(location) or str(_manifest(location).get("patch", {}).get("input")).startswith(
            TABLE
        )
    return False


def _stored_need(location: str) -> str | None:
    storage, manifest = storage_at(location), _manifest(location)
    if not manifest:
        return None
    if "tables" in manifest:
        return "a catalog table"
    written = manifest["settings"]["output"]
    if written["format"] not in _EMBEDDED_OUTPUTS or written["options"]:
        return "the stored format"
    if source := manifest.get("patch", {}).get("input"):
        return _need("clean", source, Config(input=manifest["settings"]["input"]), [])
    return first_spark_only(storage, f"{storage.absolute(location)}/cleaned")[1]
