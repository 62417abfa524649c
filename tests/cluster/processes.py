"""Starting real processes, and comparing what they wrote."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyspark
import pytest

from tests.conftest import LIGHT_JVM, ROOT
from tests.portfolios import assert_same_numbers

ACCOUNTS = 600
SETTINGS = ROOT / "conf" / "example.toml"
TRUEND = [sys.executable, "-m", "truend_spark"]
WORKER_PYTHON = ROOT / ".venv-worker" / "bin" / "python"
FOCUSED_TESTS = [
    "-m=not once",
    "tests/test_api.py",
    "tests/rules/test_dormancy.py::test_on_spark_it_agrees_with_the_literal_rule_and_can_be_undone",
    "tests/rules/test_measures.py::test_measures_agree_with_the_literal_method",
    "tests/cleaning/test_treatment.py::test_types_names_and_other_columns_are_left_as_they_are",
    "tests/cleaning/test_treatment.py::test_sums_and_flags_in_text_keep_the_columns_own_spelling",
    "tests/cleaning/test_treatment.py::test_a_sum_that_outgrows_its_type_is_refused",
    "tests/cleaning/test_treatment.py::test_without_tzb_accounts_nothing_is_removed",
    "tests/panel/test_values.py",
    "tests/panel/test_periods.py",
]
_PATIENCE_SECONDS = 600


def environment(**more):
    """Without what the tests' own session has set, and with JVMs that start fast."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK_", "SPARK_", "PYTEST_"))}
    ours = {"JAVA_TOOL_OPTIONS": LIGHT_JVM, "SPARK_LOCAL_IP": "127.0.0.1"}
    return inherited | ours | {k: str(v) for k, v in more.items()}


def run(*command, cwd, status=0, **variables):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=_PATIENCE_SECONDS,
    )
    assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
    return done


@contextmanager
def started(*command, log, **variables):
    """A process in a group of its own, all of which is killed afterwards."""
    with log.open("w") as file:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=log.parent,
            env=environment(**variables),
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until(holds, process, log):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not holds():
        assert process.poll() is None, log.read_text()[-4000:]
        assert time.monotonic() < deadline, log.read_text()[-4000:]
        time.sleep(0.05)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def connect_server(folder, conf, python=WORKER_PYTHON, home=None):
    """Give the URL of a new Spark Connect server. `home` is the folder of another PySpark."""
    log, port, home = folder / "log", free_port(), home or Path(pyspark.__path__[0])
    binding = {"spark.connect.grpc.binding.address": "127.0.0.1", "spark.connect.grpc.binding.port": port}
    options = [
        f"--conf={key}={value}" for key, value in (binding | {"spark.ui.enabled": "false"} | conf).items()
    ]
    options += ["--master", "local[2]", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    with started(
        home / "bin" / "spark-submit", *options, log=log, SPARK_HOME=home, PYSPARK_PYTHON=python
    ) as server:
        wait_until(lambda: "Spark Connect server started" in log.read_text(), server, log)
        yield f"sc://127.0.0.1:{port}"


def assert_same_policy(one, other):
    """The weight w comes from sums of floats, so its last digits depend on the order of adding."""
    assert one == other | {"weight": other["weight"] and pytest.approx(other["weight"], rel=1e-11)}


def assert_same_result(found, expected):
    assert_same_numbers(pd.read_csv(found / "curve.csv"), pd.read_csv(expected / "curve.csv"), rel=1e-11)
    one, other = (json.loads((folder / "policy.json").read_text()) for folder in (found, expected))
    other["fitted_on"]["location"] = one["fitted_on"]["location"]  # Each may read its own copy of the panel.
    assert_same_policy(one, other)
    for name in ("cleaned", "removed", "accounts"):
        one, other = (pd.read_parquet(folder / name) for folder in (found, expected))
        assert len(other)
        one, other = (rows.sort_values(list(rows)[:2], ignore_index=True) for rows in (one, other))
        pd.testing.assert_frame_equal(one, other, check_exact=True)
