"""Starting and stopping Sail's server, with a session on it."""

import ctypes
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import pyspark
from pyspark.sql import SparkSession

from truend_spark.engines.embedded import port_guard
from truend_spark.errors import TruEndError
from truend_spark.runtime.conf import is_zone
from truend_spark.runtime.failures import MORE_ROOM, StartError, root_cause
from truend_spark.storage.scratch import scratch_folder

INSTALL = 'pip install ".[local]"'

BATCH_ROWS = 32_768

_TESTED = {"pysail": "0.7.", "pyspark": "4.2."}
_FOREVER = 2**31 - 1
_M_ARENA_MAX = -8
_LEAST_ADDRESS_SPACE = 1_250 * 2**20
_START_SECONDS, _STOP_SECONDS = 20, 5
_SETTINGS = {
    "SAIL_MODE": "local",
    **{f"SAIL_TELEMETRY__EXPORT_{what}": "false" for what in ("TRACES", "METRICS", "LOGS")},
    "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(_FOREVER // 1000),
    "SAIL_RUNTIME__TEMPORARY_FILES__MAX_SIZE": str(2**62),
    "SAIL_RUNTIME__MEMORY_POOL__TYPE": "greedy",
    "SAIL_EXECUTION__BATCH_SIZE": str(BATCH_ROWS),
    # Each core writes one file. A column that outgrows a small dictionary would gain little from a large one.
    "SAIL_PARQUET__ALLOW_SINGLE_FILE_PARALLELISM": "false",
    "SAIL_PARQUET__DICTIONARY_PAGE_SIZE_LIMIT": str(2**16),
    # A checkpoint gives each column a Bloom filter even if told not to, which by default takes a megabyte.
    "SAIL_PARQUET__BLOOM_FILTER_NDV": "1",
    # Files come out as Spark writes them.
    "SAIL_PARQUET__COMPRESSION": "snappy",
    "SAIL_PARQUET__SKIP_ARROW_METADATA": "true",
    "SAIL_PARQUET__STATISTICS_ENABLED": "chunk",
}
_SESSION_SETTINGS = {
    # Below this size one side of a join is shared, and the panel on its other side is not shuffled.
    "optimizer.hash_join_single_partition_threshold": 2**30,
    "optimizer.hash_join_single_partition_threshold_rows": 2**25,
    "execution.minimum_parallel_output_files": os.cpu_count() or 1,
}
# Once the port is shut, a connection that was let go could not be made again.
_CHANNEL = [("grpc.client_idle_timeout_ms", _FOREVER), ("grpc.enable_http_proxy", 0)]

_ports: dict[int, int] = {}
"""Of the running engines, by the identity of their sessions."""


def _spare_address_space() -> None:
    """Stop glibc from reserving 64 MB for each thread, if `ulimit -v` leaves no room for that."""
    with suppress(ImportError, AttributeError, OSError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            if limit < _LEAST_ADDRESS_SPACE:
                raise StartError(
                    f"The embedded engine needs {_LEAST_ADDRESS_SPACE >> 20:,} MB of address space, and this "
                    f"process may have {limit >> 20:,}.\n{MORE_ROOM}"
                )
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def why_unavailable() -> str | None:
    if not (find_spec("pysail") and find_spec("grpc")):
        return f"the embedded engine is not installed; {INSTALL} adds it"
    found = {"pysail": version("pysail"), "pyspark": pyspark.__version__}
    if not all(found[name].startswith(tested) for name, tested in _TESTED.items()):
        return f"the embedded engine needs Sail 0.7 with PySpark 4.2; {INSTALL} installs that pair"
    return None


def port_of(spark: SparkSession) -> int:
    """Return the port of the embedded engine that serves this session, or 0 if another engine does."""
    return _ports.get(id(spark), 0)


@contextmanager
def embedded_session(memory: int, verbose: bool) -> Iterator[SparkSession]:
    _spare_address_space()
    # All imports come first, so that the port is open for as short a time as can be.
    from pysail.spark import SparkConnectServer
    from pyspark.sql.connect.client import DefaultChannelBuilder
    from pyspark.sql.connect.session import SparkSession as ConnectSession

    # Some plans nest more deeply than the client's Protocol Buffers would otherwise copy.
    import_module("google._upb._message").SetAllowOversizeProtos(True)
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())
        settings = _SETTINGS | {
            "SAIL_RUNTIME__MEMORY_POOL__GREEDY__MAX_SIZE": str(memory),
            "SAIL_RUNTIME__TEMPORARY_FILES__PATHS": json.dumps([str(scratch)]),
            "SAIL_EXECUTION__CHECKPOINT__PATH": (scratch / "kept").as_uri(),
            "RUST_LOG": "warn" if verbose else "off",
        }
        # Sail takes its settings from the environment, where someone else's could turn on telemetry.
        foreign = {name: None for name in os.environ if name.startswith(("SAIL_", "OTEL_"))}

        def start() -> Any:
            with environment(foreign | settings):
                server = SparkConnectServer("127.0.0.1", 0)
                server.start()
            stack.callback(_stop, server.stop)
            _, port = server.listening_address or ("", 0)
            channel = DefaultChannelBuilder(f"sc://127.0.0.1:{port}", _CHANNEL)
            spark: Any = ConnectSession.builder.channelBuilder(channel).create()
            stack.callback(_stop, spark.stop)
            spark.client.disable_reattachable_execute().set_retry_policies([])
            for name, value in _SESSION_SETTINGS.items():
                spark.sql(f"SET datafusion.{name} = {value}")
            port_guard.shut(port)
            port_guard.require_alone(port)
            _ports[id(spark)] = port
            stack.callback(_ports.pop, id(spark))
            return spark

        # The client sets the first, and would so turn every later session in the process into a remote one.
        as_client = {"SPARK_CONNECT_MODE_ENABLED": "1", "SPARK_CONNECT_AUTHENTICATE_TOKEN": None}
        stack.enter_context(environment(as_client))
        try:
            spark = _in_time(start, _START_SECONDS)
        except TruEndError:
            raise
        except Exception as error:
            raise StartError(
                f"The embedded engine did not start: {root_cause(error)}.\n{MORE_ROOM}"
            ) from error
        ConnectSession._set_default_and_active_session(spark)  # For this thread too.
        # Spark takes its zone from TZ, and Sail would go by the system's.
        if is_zone(zone := os.environ.get("TZ", "").lstrip(":")):
            spark.conf.set("spark.sql.session.timeZone", zone)
        yield spark


def _in_time(work: Callable[[], Any], seconds: int) -> Any:
    """Give up on `work` after a while. Where no thread or memory is to be had, gRPC waits for ever."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # A panic in Sail is no Exception.
            outcome.set_exception(error if isinstance(error, Exception) else RuntimeError(str(error)))

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], seconds).done:
        raise TimeoutError(f"there was no answer in {seconds} seconds")
    return outcome.result()


def _stop(stop: Callable[[], object]) -> None:
    with suppress(Exception):  # The first error is the one to show.
        _in_time(stop, _STOP_SECONDS)


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    def apply(wanted: Mapping[str, str | None]) -> None:
        for name, value in wanted.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    earlier = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(earlier)
