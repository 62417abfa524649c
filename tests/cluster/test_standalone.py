"""spark-submit against a real master and two workers, through the scripts that docker-compose.yml calls."""

import shutil
import sys
from functools import partial
from pathlib import Path

import psutil
import pyspark
import pytest

from tests.cluster.processes import (
    ACCOUNTS,
    SETTINGS,
    TRUEND,
    WORKER_PYTHON,
    assert_same_result,
    free_port,
    run,
    started,
    wait_until,
)
from tests.conftest import LIGHT_SQL, ROOT

pytestmark = pytest.mark.cluster

SUBMIT = ROOT / "cluster" / "submit.sh"
RUN = ROOT / "jobs" / "run.py"


@pytest.fixture(scope="module")
def address():
    return {"TRUEND_MASTER": f"spark://127.0.0.1:{free_port()}", "PYSPARK_DRIVER_PYTHON": sys.executable}


@pytest.fixture(scope="module")
def cluster(address, tmp_path_factory):
    log = tmp_path_factory.mktemp("cluster") / "log"
    with started(ROOT / "cluster" / "up.sh", log.parent, log=log, TRUEND_UI_PORT=0, **address) as process:
        wait_until(lambda: log.read_text().count("Successfully registered with master") == 2, process, log)
        yield process


@pytest.fixture
def on_cluster(cluster, address, tmp_path):
    return partial(run, cwd=tmp_path, **address)


@pytest.mark.engine
def test_the_demo_gives_the_local_result_on_workers_without_this_package(on_cluster, local, tmp_path):
    assert "No module named" in run(WORKER_PYTHON, "-c", "import truend_spark", cwd=tmp_path, status=1).stderr
    done = on_cluster(ROOT / "cluster" / "demo.sh", tmp_path, ACCOUNTS)
    assert "Threshold b*" in done.stdout
    assert_same_result(tmp_path / "result", local / "result")


def test_a_lost_executor_changes_nothing(cluster, address, local, tmp_path):
    def executors():
        family = psutil.Process(cluster.pid).children(recursive=True)
        return [p for p in family if p.status() != "zombie" and "--executor-id" in p.cmdline()]

    # The master and the partitions are spark-submit's to choose, so these two flags must have no effect.
    flags = ["--master", "local", "--conf", "spark.sql.shuffle.partitions=none", "--no-report"]
    flags += ["--config", SETTINGS, "--output", tmp_path / "result"]
    log = tmp_path / "log"
    with started(SUBMIT, RUN, local / "panel", *flags, log=log, **address) as job:
        wait_until(lambda: "Finding the rows to remove" in log.read_text(), job, log)
        victim, _ = executors()
        victim.kill()
        assert job.wait(400) == 0, log.read_text()
    assert "Lost executor" in log.read_text()
    assert_same_result(tmp_path / "result", local / "result")


def test_the_packed_environment_serves_the_executors_and_the_driver(on_cluster, local, tmp_path):
    archive = ROOT / "dist" / "environment.tar.gz"
    shutil.unpack_archive(archive, tmp_path / "driver")
    pythons = [f"spark.pyspark.driver.python={tmp_path}/driver/bin/python"]
    pythons += ["spark.pyspark.python=./environment/bin/python"]
    options = ["--archives", f"{archive}#environment", "--conf", pythons[0], "--conf", pythons[1]]
    on_cluster(SUBMIT, *options, RUN, local / "panel", "--config", SETTINGS, "--output", tmp_path / "result")
    assert_same_result(tmp_path / "result", local / "result")


def test_a_settings_file_that_was_not_sent_is_an_error(on_cluster):
    done = on_cluster(SUBMIT, RUN, "panel", "--config", "example.toml", "--output", "out", status=2)
    assert 'The settings file "example.toml" was not found' in done.stdout + done.stderr


def test_a_worker_without_pandas_is_reported_before_the_work(on_cluster, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", "bare", cwd=tmp_path)
    job = [ROOT / "jobs" / "simulate.py", "--accounts", 1, "--output", "out"]
    done = on_cluster(SUBMIT, *job, status=1, PYSPARK_PYTHON=tmp_path / "bare" / "bin" / "python")
    assert "Error: The executors' Python lacks" in done.stdout + done.stderr


@pytest.mark.long
def test_a_worker_with_another_python_is_reported_before_the_work(on_cluster):
    installed = [*Path("/usr/bin").glob("python3.1?"), *Path.home().glob(".pyenv/versions/*/bin/python3.1?")]
    others = [path for path in installed if path.suffix != f".{sys.version_info.minor}"]
    if not others:
        pytest.skip("only one version of Python is installed")
    job = [ROOT / "jobs" / "simulate.py", "--accounts", 1, "--output", "out"]
    done = on_cluster(SUBMIT, *job, status=1, PYSPARK_PYTHON=others[0])
    assert f"Error: The executors run Python 3{others[0].suffix}" in done.stdout + done.stderr


@pytest.mark.long
def test_a_table_that_a_sent_settings_file_names_outlives_the_job(local, tmp_path):
    (tmp_path / "sent").mkdir()
    (tmp_path / "sent" / "a.toml").write_text(
        '[output]\ntable = "cleaned"\n[cleaning]\nscope = "all"\naccept = "all"\n'
    )
    submit = [Path(sys.executable).parent / "python", Path(pyspark.__path__[0]) / "bin" / "spark-submit"]
    job = [
        ROOT / "jobs" / "clean.py",
        local / "panel",
        "--config",
        "a.toml",
        "--threshold",
        0,
        "--output",
        "out",
    ]
    run(
        submit[1],
        "--master",
        "local[1]",
        *(f"--conf={key}={value}" for key, value in LIGHT_SQL.items()),
        "--files",
        "sent/a.toml",
        *job,
        cwd=tmp_path,
        PYSPARK_PYTHON=submit[0],
        SPARK_HOME=pyspark.__path__[0],
    )
    assert "Accounts" in run(*TRUEND, "check", "table:cleaned", cwd=tmp_path).stdout
