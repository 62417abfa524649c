"""Starting Spark for a command, or joining the session that is already there."""

import logging
import os
import re
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from truend_spark.engines.embedded.server import embedded_session, port_of
from truend_spark.errors import SettingsError, TruEndError
from truend_spark.runtime import machine
from truend_spark.runtime.conf import defaults, size_in_bytes
from truend_spark.secrets import with_secrets
from truend_spark.settings import Spark
from truend_spark.storage.scratch import scratch_folder

_LOOPBACK = "127.0.0.1"
_CONNECT_PORT = 15002

# Each applies only where nobody has set it.
_SQL_DEFAULTS = {
    # Spark's default, INT96, cannot hold 9999-12-31 for pandas.
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    # Placeholders such as 0001-01-01 are passed through rather than refused.
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    # A monthly snapshot has a row for every account, far more than Spark's fast hash map holds by default.
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "19",
    # Under any lower limit, Spark weighs the whole Arrow batch after each row. Ours are small.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    # Lets sources.columnar read the nanosecond timestamps that pandas writes.
    "spark.sql.legacy.parquet.nanosAsLong": "true",
}


def is_submitted() -> bool:
    """Whether spark-submit started this process, and so has chosen the master and the settings."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


@contextmanager
def session(
    settings: Spark,
    given: SparkSession | None = None,
    *,
    embedded: bool = False,
    input_bytes: int = 0,
    catalog: bool = False,
    verbose: bool = False,
) -> Iterator[SparkSession]:
    """A session that is stopped afterwards if it was started here, and left as it was found if not."""
    with ExitStack() as stack:
        if not verbose:
            for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger", "py4j"):
                logging.getLogger(name).disabled = True
        spark = given or (None if settings.remote else SparkSession.getActiveSession())
        if spark is None and embedded:
            memory = size_in_bytes(settings.memory) if settings.memory else machine.available_memory() // 2
            spark = stack.enter_context(embedded_session(memory, verbose))
            stack.enter_context(defaults(spark, _common(catalog=False)))
        elif spark is None:
            if settings.remote or "SPARK_REMOTE" in os.environ:
                spark = _connect(settings.remote or os.environ["SPARK_REMOTE"])
            elif is_submitted():
                spark = _join_submitted(settings, catalog, verbose)
            else:
                scratch = stack.enter_context(scratch_folder())
                spark = _launch(settings, scratch, input_bytes, catalog, verbose)
            stack.callback(_stop, spark)
        if not port_of(spark):
            stack.enter_context(defaults(spark, _SQL_DEFAULTS | with_secrets(settings.conf)))
        yield spark


def _stop(spark: SparkSession) -> None:
    with suppress(Exception):
        spark.stop()


def _connect(url: str) -> SparkSession:
    try:
        from pyspark.sql.connect.session import SparkSession as _  # noqa: F401
    except ImportError as error:
        raise SettingsError('Spark Connect needs its client. Run: pip install "pyspark[connect]"') from error
    address = re.match(r"sc://([\w.-]+)(?::(\d+))?", url)
    if address and not {"grpc_proxy", "https_proxy", "http_proxy"} & os.environ.keys():
        # The client would retry in silence for ten minutes.
        try:
            socket.create_connection((address[1], int(address[2] or _CONNECT_PORT)), timeout=30).close()
        except (OSError, OverflowError) as error:
            raise TruEndError(
                f"No Spark Connect server answers at {address[0]}: {error}. Start it, or check --remote."
            ) from error
    return SparkSession.builder.remote(url).getOrCreate()


def _join_submitted(settings: Spark, catalog: bool, verbose: bool) -> SparkSession:
    pyspark.SparkContext._ensure_initialized()  # Only then does SparkConf show what spark-submit gave.
    given = dict(pyspark.SparkConf().getAll())
    quiet = not verbose and "log4j" not in given.get("spark.driver.extraJavaOptions", "")
    wanted = _common(catalog) | ({"spark.log.level": "ERROR"} if quiet else {}) | with_secrets(settings.conf)
    return _create({key: value for key, value in wanted.items() if key not in given})


def _launch(settings: Spark, scratch: Path, input_bytes: int, catalog: bool, verbose: bool) -> SparkSession:
    machine.check_java()
    master = settings.master or settings.conf.get("spark.master", "local[*]")
    wanted = _common(catalog) | {"spark.master": master, "spark.app.name": "truend"}
    wanted["spark.ui.showConsoleProgress"] = "false"
    if not catalog:
        wanted["spark.sql.warehouse.dir"] = (scratch / "warehouse").as_uri()
    if re.fullmatch(r"local(\[.*\])?", master):
        os.environ["PYSPARK_PYTHON"] = sys.executable
        os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
        wanted |= machine.local_resources(input_bytes, machine.available_memory(), os.cpu_count() or 1) | {
            "spark.ui.enabled": "false",
            "spark.driver.host": _LOOPBACK,
            "spark.driver.bindAddress": _LOOPBACK,
            "spark.driver.maxResultSize": "0",
            # What is cached is small, and compressing it takes longer than making it.
            "spark.sql.inMemoryColumnarStorage.compressed": "false",
            "spark.driver.extraJavaOptions": f'-XX:+UseParallelGC "-Dderby.stream.error.file={scratch}/db"',
        }
    wanted = {key: value for key, value in wanted.items() if key not in machine.site_defaults()}
    wanted |= with_secrets(settings.conf) | ({"spark.master": master} if settings.master else {})
    if verbose:
        return _create(wanted)
    log = scratch / "spark.log"
    try:
        with _standard_error_to(log):
            return _create(wanted)
    except Exception as error:
        messages = machine.java_messages(log.read_text(errors="replace"))
        lines = [line for line in messages if re.search("Err|Exc", line)]
        cause = (lines or str(error).splitlines())[0]
        raise TruEndError(
            f"Spark did not start: {cause}\nCheck --master and --conf, or add --verbose."
        ) from error


def _common(catalog: bool) -> dict[str, str]:
    # Recording the Python call site of every column expression doubles the time it takes to build a plan.
    common = {"spark.python.sql.dataFrameDebugging.enabled": "false"}
    return common | ({"spark.sql.catalogImplementation": "hive"} if catalog else {})


def _create(values: Mapping[str, str]) -> SparkSession:
    return SparkSession.builder.config(map=dict(values)).getOrCreate()


@contextmanager
def _standard_error_to(log: Path) -> Iterator[None]:
    """A JVM that is started meanwhile keeps the redirection, which silences what log4j cannot."""
    sys.stderr.flush()
    original = os.dup(2)
    try:
        with log.open("wb") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
