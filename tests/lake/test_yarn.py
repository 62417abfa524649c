"""The command of docs/deployment.md, in cluster mode, on Hadoop's mini cluster."""

import json
import re
import shlex
from contextlib import suppress

import psutil
import pytest

from tests.cluster.processes import started, wait_until
from tests.conftest import LIGHT_SQL, ROOT
from tests.lake.systems import BOOK, SPARK_HOME, assert_same_rows, embedded, with_delta
from truend_spark.engines import engine_on
from truend_spark.settings import Spark

pytestmark = with_delta

(COMMAND,) = re.findall(
    r"spark-submit --master yarn .*", (ROOT / "docs" / "deployment.md").read_text().replace("\\\n", "")
)
SETTINGS = '[columns]\nwrite_off = "write_off"\n[method]\nthresholds = [120, 500]\n'


# A first attempt waits at its end, so that it is sure to be there when a test kills it.
LINGER = """import atexit, os, time
if os.environ["CONTAINER_ID"].endswith("_01_000001"):
    atexit.register(time.sleep, 600)
"""


class Cluster:
    def __init__(self, folder, process, engine):
        self.folder, self.process = folder, process
        self.root = re.search("hdfs://[^<]*", (folder / "conf" / "core-site.xml").read_text())[0]
        self.hdfs = engine.files.storage(self.root)

    def submitted(self, *flags):
        command = [SPARK_HOME / "bin" / "spark-submit", *shlex.split(COMMAND)[1:], *flags]
        places = dict.fromkeys(("HADOOP_CONF_DIR", "SPARK_CONF_DIR"), self.folder / "conf")
        return started(*command, log=self.folder / "submit.log", SPARK_HOME=SPARK_HOME, **places)

    def wait_until(self, holds, job):
        wait_until(lambda: holds() or "Error: " in self.logs(), job, self.folder / "submit.log")
        assert "Error: " not in self.logs()

    def kill_driver(self):
        """Kill the application's master, and the Python that it runs."""
        for each in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if "org.apache.spark.deploy.yarn.ApplicationMaster" in each.cmdline():
                    for victim in (*each.children(), each):
                        victim.kill()

    def manifest(self):
        with suppress(Exception), self.hdfs.open(f"{self.root}/risk/result/manifest.json") as file:
            return json.load(file)

    def logs(self):
        return "".join(
            path.read_text()
            for path in sorted(self.folder.glob("target/test/data/truend/*/*logDir*/*/*_000001/stdout"))
        )


@pytest.fixture(scope="module")
def cluster(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hadoop")
    (folder / "conf").mkdir()
    (folder / "settings.toml").write_text(SETTINGS)
    (folder / "conf" / "sitecustomize.py").write_text(LINGER)
    for name in ("dist", "jobs"):
        (folder / name).symlink_to(ROOT / name)
    defaults = LIGHT_SQL | {
        "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
        "spark.executor.instances": 1,
        "spark.ui.enabled": "false",
        "spark.yarn.report.interval": "200ms",
        **dict.fromkeys(
            ("spark.driver.extraJavaOptions", "spark.executor.extraJavaOptions"), "-XX:TieredStopAtLevel=1"
        ),
        "spark.yarn.appMasterEnv.PYTHONPATH": folder / "conf",
        **dict.fromkeys(
            ("spark.yarn.appMasterEnv.SPARK_LOCAL_IP", "spark.executorEnv.SPARK_LOCAL_IP"), "127.0.0.1"
        ),
    }
    (folder / "conf" / "spark-defaults.conf").write_text(
        "".join(f"{key} {value}\n" for key, value in defaults.items())
    )
    opens = ["--add-opens=java.base/java.lang=ALL-UNNAMED", "-cp", f"{ROOT}/build/jars/hadoop/*"]
    with started(
        "java", *opens, ROOT / "tests" / "lake" / "MiniCluster.java", folder, log=folder / "log"
    ) as process:
        wait_until(lambda: "The cluster is up." in (folder / "log").read_text(), process, folder / "log")
        found = Cluster(folder, process, engine_on(spark, Spark()))
        spark.createDataFrame(BOOK).write.parquet(f"{found.root}/risk/panel")
        try:
            yield found
        finally:
            for container in psutil.Process(process.pid).children(
                recursive=True
            ):  # Each has a group of its own.
                with suppress(psutil.Error):
                    container.kill()


@pytest.mark.long
def test_a_second_attempt_does_not_publish_again(spark, cluster, local, tmp_path):
    with cluster.submitted("--overwrite") as job:
        cluster.wait_until(cluster.manifest, job)
        cluster.kill_driver()
        first = cluster.manifest()
        assert job.wait(400) == 0, cluster.logs()
    assert cluster.logs().count("Detected engine") == 2
    assert (cluster.manifest(), cluster.logs().count("Checking the panel")) == (first, 1)
    assert first["run_id"].startswith("application_")
    embedded(
        "run",
        local / "panel.parquet",
        "--config",
        cluster.folder / "settings.toml",
        "--no-report",
        "--output",
        "out",
        cwd=tmp_path,
    )
    assert_same_rows(spark.read.parquet(f"{cluster.root}/risk/result/cleaned"), tmp_path / "out" / "cleaned")


@pytest.mark.long
def test_a_killed_driver_leaves_the_earlier_result_and_the_next_attempt_publishes(truend, cluster):
    out = f"{cluster.root}/risk/result"
    truend(
        "clean",
        f"{cluster.root}/risk/panel",
        "--threshold",
        0,
        "--scope=all",
        "--accept=unmoved-values",
        "--output",
        out,
        "--overwrite",
    )
    earlier = cluster.manifest()
    with cluster.submitted("--overwrite") as job:
        cluster.wait_until(lambda: cluster.hdfs.matches(f"{out}/_truend/*/new/cleaned"), job)
        cluster.kill_driver()
        assert cluster.manifest() == earlier
        truend("restore", out, "--output", f"{cluster.root}/risk/back")
        assert job.wait(400) == 0, cluster.logs()
    assert (cluster.manifest()["command"], cluster.hdfs.exists(f"{out}/_truend")) == ("run", False)
