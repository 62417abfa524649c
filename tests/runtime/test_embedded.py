"""The embedded engine as its own process starts it."""

import datetime as dt
import os
import signal
import socket
import subprocess
import sys
import tempfile

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.cluster.processes import TRUEND, run, started, wait_until
from tests.conftest import ROOT
from tests.portfolios import small_panel
from truend_spark import Config, TruEndError, clean, measure, optimise
from truend_spark.engines.embedded import port_guard
from truend_spark.engines.embedded.server import port_of
from truend_spark.storage.scratch import scratch_folder

pytestmark = pytest.mark.embedded


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has socket filters")
def test_a_second_client_cannot_get_in_and_the_first_goes_on(spark):
    with pytest.raises(TimeoutError):
        socket.create_connection(("127.0.0.1", port_of(spark)), timeout=1.5)
    assert spark.range(3).count() == 3


def test_a_client_that_got_in_first_stops_the_run():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        port, ours = server.getsockname()[1], server.accept()[0]
        port_guard.require_alone(port)
        guest = f"import socket; s = socket.create_connection(('127.0.0.1', {port})); input()"
        process = subprocess.Popen([sys.executable, "-c", guest], stdin=subprocess.PIPE, text=True)
        with ours, server.accept()[0], pytest.raises(TruEndError, match="Another process has connected"):
            port_guard.require_alone(port)
        process.communicate("\n")


def test_without_java_a_run_is_quiet_sends_nothing_and_leaves_nothing(tmp_path):
    small_panel().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "scratch").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as collector:
        variables = {"PATH": "", "JAVA_HOME": "", "TMPDIR": tmp_path / "scratch", "RUST_LOG": "info"}
        variables |= {f"SAIL_TELEMETRY__EXPORT_{what}": "true" for what in ("TRACES", "METRICS", "LOGS")}
        variables["SAIL_TELEMETRY__EXPORTER__OTLP__ENDPOINT"] = (
            f"http://127.0.0.1:{collector.getsockname()[1]}"
        )
        flags = ["--write-off", "write_off", "--memory", "200m", "--output", "out", "--no-report", "--json"]
        done = run(*TRUEND, "run", "in.csv", *flags, cwd=tmp_path, **variables)
        collector.setblocking(False)
        with pytest.raises(BlockingIOError):
            collector.accept()
    assert '"name": "embedded"' in done.stdout
    assert done.stderr.startswith("Detected engine = embedded (it can do the whole command)")
    assert ("sail" in done.stderr.lower(), os.listdir(tmp_path / "scratch")) == (False, [])
    needs_java = run(*TRUEND, "check", "table:loans", cwd=tmp_path, status=1, **variables).stderr
    assert "Install Java 17" in needs_java
    assert "because a catalog table needs Spark" in needs_java


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_scratch_files_are_private_and_go_after_a_signal_or_with_the_next_run(tmp_path, monkeypatch, how):
    log = tmp_path / "log"
    with started(*TRUEND, "simulate", "--accounts", 8000, "--output", "out", log=log, TMPDIR=tmp_path) as job:
        wait_until(lambda: "Simulating" in log.read_text(), job, log)
        (folder,) = tmp_path.glob("truend-scratch-*")
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        with scratch_folder():
            assert folder.stat().st_mode & 0o777 == 0o700
        job.send_signal(how)
        assert job.wait(60) == (-how if how == signal.SIGKILL else 128 + how)
    assert folder.exists() == (how == signal.SIGKILL)
    with scratch_folder():
        assert not folder.exists()


@pytest.mark.parametrize(
    "kind", [lambda rows: rows, pa.Table.from_pandas, pl.from_pandas], ids=["pandas", "arrow", "polars"]
)
def test_a_table_in_memory_comes_back_as_its_own_kind_with_its_own_types(spark, kind):
    rows = small_panel().astype({"period": "datetime64[ns]", "account": "uint16", "write_off": "Int8"})
    panel = kind(rows.assign(product=pd.Categorical(["home"] * len(rows))))
    config = Config(columns={"write_off": "write_off"}, method={"thresholds": [120, 500]})
    result = clean(panel, config)
    assert {type(each) for each in (result.cleaned, result.accounts, measure(panel, config))} == {type(panel)}
    assert (len(result.cleaned), len(result.removed), optimise(panel, config).policy.threshold) == (
        380,
        20,
        120,
    )
    assert result.cleaned[:9].equals(panel[:9])


def test_python_starts_the_engine_itself_and_leaves_the_process_as_it_was():
    script = """
import os, psutil, truend_spark.engines.session
from pyspark.sql import SparkSession
from tests.portfolios import small_panel
before = dict(os.environ)
with truend_spark.engines.session.session(truend_spark.Config().spark, embedded=True) as spark:
    assert spark.conf.get("spark.sql.session.timeZone") == "Asia/Tokyo"
for _ in range(2):
    config = truend_spark.Config(columns={"leave": "write_off"}, cleaning={"scope": "all"})
    assert len(truend_spark.clean(small_panel(), config, threshold=200).removed) == 60
listening = [each for each in psutil.Process().net_connections() if each.status == "LISTEN"]
print(dict(os.environ) == before, SparkSession.getActiveSession(), listening, psutil.Process().children())
"""
    assert run(sys.executable, "-c", script, cwd=ROOT, TZ="Asia/Tokyo").stdout == "True None [] []\n"


def test_columns_of_any_type_pass_through(spark):
    odd = {
        "nothing": None,
        "time": dt.time(1),
        "bytes": b"\xff",
        "list": [[1]] * 400,
        "A.b c": [{"a": 1}] * 400,
    }
    panel = small_panel().assign(**odd)
    cleaned = clean(panel, Config(columns={"write_off": "write_off"}), threshold=200).cleaned
    pd.testing.assert_frame_equal(cleaned[:9], panel[:9])


def test_pandas_periods_are_months_of_the_calendar_and_come_back(spark):
    rows = small_panel().astype({"period": "period[M]"})
    rows = rows.assign(
        quarter=rows["period"].dt.asfreq("Q").where(rows.index > 0),
        hour=rows["period"].dt.asfreq("h"),
        band=pd.Interval(0, 5),
    )
    result = clean(rows, Config(columns={"write_off": "write_off"}), threshold=200)
    pd.testing.assert_frame_equal(result.cleaned[:9], rows[:9])
    assert result.accounts["true_end"][0] == dt.date(2012, 9, 30)


def test_too_little_memory_names_the_flag(tmp_path):
    small_panel().to_parquet(tmp_path / "in.parquet")
    done = run(*TRUEND, "optimise", "in.parquet", "--memory", "1m", "--output", "out", cwd=tmp_path, status=1)
    assert "more with --memory" in done.stderr
