import gc
import json
import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from truend_spark.cli.main import truend as command_line
from truend_spark.config import Config
from truend_spark.engines import engine_on
from truend_spark.engines.embedded.server import why_unavailable
from truend_spark.engines.session import session
from truend_spark.panel.building import build_panel
from truend_spark.settings import Spark
from truend_spark.sources.opening import open_source

ROOT = Path(__file__).parent.parent
# Far from UTC, so that a dependence on the session's zone shows.
ZONE = "America/Los_Angeles"
# On a few rows, a JVM spends most of its time compiling, growing and zeroing memory.
LIGHT_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:MetaspaceSize=512m "
    "-Dspark.buffer.pageSize=256k" + " -XX:+UseTransparentHugePages" * (sys.platform == "linux")
)
LIGHT_SQL = {
    "spark.sql.shuffle.partitions": "1",
    # On a few rows, compiling and replanning take far longer than the work.
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.session.timeZone": ZONE,
}
# Longest first, so that no worker is left to run one of them alone at the end.
LONG_FILES = [
    *(
        "test_yarn",
        "test_standalone",
        "test_spark_35",
        "test_connect",
        "test_differential",
        "test_install",
        "test_airflow",
        "test_docs",
        "test_kill",
    ),
    *("test_review_page", "test_report_page"),
    *("test_tapes", "test_reference_tapes", "test_warnings", "test_dormancy_commands"),
    *("test_amounts", "test_treatment", "test_real_data", "test_simulated_run", "test_commands"),
]

gc.set_threshold(100_000)  # As the command line does. Building plans makes many short-lived objects.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--engine", choices=["embedded", "spark"], help="Default: embedded, if it is installed.")
    parser.addoption("--remote", help="Run against this Spark Connect server.")
    parser.addoption("--ansi", choices=["true", "false"], help="Set Spark's ANSI mode.")


def engine_of(config):
    return config.getoption("--engine") or (
        "spark" if config.getoption("--remote") or why_unavailable() else "embedded"
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    reasons = {
        "jvm": engine_of(config) != "spark" and "needs Apache Spark and Java: `make test-spark` runs it",
        "embedded": engine_of(config) != "embedded" and "needs the embedded engine: `make test` runs it",
        "java": not shutil.which("java") and "needs Java",
    }
    for item in items:
        for mark in item.iter_markers():
            if reasons.get(mark.name):
                item.add_marker(pytest.mark.skip(reason=reasons[mark.name]))
                break
    place = {name: index for index, name in enumerate(LONG_FILES)}
    items.sort(key=lambda item: place.get(item.path.stem, len(place)))


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    if engine_of(request.config) == "embedded":
        with session(Spark(), embedded=True) as started:
            started.conf.set("spark.sql.session.timeZone", ZONE)
            yield started
        return
    conf = {"spark.sql.ansi.enabled": ansi} if (ansi := request.config.getoption("--ansi")) else {}
    if remote := request.config.getoption("--remote"):
        running = session(Spark(remote=remote, conf=LIGHT_SQL | conf))
    else:
        conf |= {"spark.jars": jar} if (jar := os.environ.get("TRUEND_TEST_JDBC_JAR")) else {}
        # The whole suite plans queries for long enough to repay the optimising compiler.
        java = "" if request.config.getoption("markexpr").startswith("cluster") else "-XX:TieredStopAtLevel=4"
        running = light_session(tmp_path_factory.mktemp("spark"), conf, catalog=True, java=java)
    with running as started:
        yield started


def light_session(home, conf, catalog=False, java=""):
    own = {
        "spark.driver.extraJavaOptions": f"{LIGHT_JVM} {java} -XX:+UseSerialGC -XX:InitialRAMPercentage=100 "
        f"-Dderby.system.home={home}",
        "spark.sql.warehouse.dir": str(home / "warehouse"),
    }
    return session(Spark(master="local[1]", conf=LIGHT_SQL | own | conf), catalog=catalog)


@pytest.fixture(scope="session")
def data():
    """The folder of real data and published results, which is no part of the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is absent")
    return folder


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="session")
def truend(spark):
    """Run a command in the shared session, and require an exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(command_line, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        assert "Traceback" not in result.stderr or "--verbose" in arguments
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def engine(spark):
    with engine_on(spark, Spark()) as opened:
        yield opened


@pytest.fixture
def read(engine):
    """Open an input as a canonical panel."""

    def panel(location, **sections):
        config = Config(**sections)
        return build_panel(engine, open_source(engine, str(location), config), config)

    return panel
