"""The oldest supported Spark and libraries, in a new environment that is installed from the repository."""

import json
import re
import sys

import pytest
import tomli

from tests.cluster.processes import FOCUSED_TESTS, SETTINGS, assert_same_result, connect_server, run
from tests.conftest import LIGHT_SQL, ROOT
from tests.lake.systems import iceberg, jars

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def picked(tmp_path_factory):
    """An environment with whatever pip picks beside Spark 3.5."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder, cwd=folder)
    wanted = [f"git+{ROOT.as_uri()}", "pyspark[connect]==3.5.*"]
    run(folder / "bin" / "pip", "install", "--no-compile", *wanted, cwd=folder)
    return folder


def test_what_pip_picks_can_be_imported(picked):
    modules = "truend_spark.api, truend_spark.report.page, pyreadstat, rdata, pyarrow, pyspark"
    done = run(picked / "bin" / "python", "-c", f"import {modules}; print(pyspark.__version__)", cwd=picked)
    assert done.stdout.startswith("3.5.")


def test_python_takes_a_dataframe_of_spark_connect(picked, local, tmp_path):
    """On 3.5 it is no subclass of the classic DataFrame."""
    script = f"""
import sys, truend_spark
from pyspark.sql import SparkSession
panel = SparkSession.builder.remote(sys.argv[1]).getOrCreate().read.parquet("{local}/panel")
measures = truend_spark.measure(panel, truend_spark.Config(method=dict(thresholds=[300])))
print(type(measures) is type(panel), measures.count())
"""
    (home,), (jar,) = picked.glob("lib/*/site-packages/pyspark"), ROOT.glob("build/jars/connect35/*.jar")
    conf = LIGHT_SQL | {"spark.jars": jar, "spark.driver.extraClassPath": jar}
    with connect_server(tmp_path, conf, picked / "bin" / "python", home) as url:
        done = run(picked / "bin" / "python", "-c", script, url, cwd=tmp_path)
    accounts = json.loads((local / "result" / "manifest.json").read_text())["counts"]["accounts"]
    assert done.stdout.split() == ["True", str(accounts)]


def test_an_iceberg_table_is_really_pinned(picked, tmp_path):
    """Spark 3.5 passes over `versionAsOf` for a table that is given by name. AWS Glue 5 runs this pair."""
    script = """
import json, sys
from pyspark.sql import SparkSession
from truend_spark import Config
from truend_spark.engines import engine_on
from truend_spark.sources.opening import open_source, reopen_source
spark = SparkSession.builder.master("local[1]").config(map=json.loads(sys.argv[1])).getOrCreate()
spark.range(5).writeTo("lake.risk.loans").create()
with engine_on(spark, Config().spark) as engine:
    source = open_source(engine, "table:lake.risk.loans", Config())
    spark.range(3).writeTo("lake.risk.loans").append()
    again = reopen_source(engine, "table:lake.risk.loans", Config(), source.snapshot)
    print(source.frame.count(), again.frame.count())
"""
    conf = LIGHT_SQL | iceberg(tmp_path) | {"spark.jars": jars("iceberg35")[0], "spark.ui.enabled": "false"}
    assert run(picked / "bin" / "python", "-c", script, json.dumps(conf), cwd=tmp_path).stdout.split() == [
        "5",
        "5",
    ]


@pytest.fixture(scope="module")
def programs(picked):
    """The same environment, taken down to the oldest libraries that are allowed."""
    required = tomli.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [
        each.split(",")[0].replace(">=", "==")
        for each in required
        if ";" not in each and "pyspark" not in each
    ]
    wanted = [*floors, "pyspark==3.5.*", "chispa", "hypothesis", "openpyxl", "pytest", "xlwt"]
    wanted.append("xarray==2024.7.0")  # The last that takes this NumPy. pip would try each later one first.
    run(picked / "bin" / "pip", "install", "--no-compile", *wanted, cwd=picked)
    return picked / "bin"


def test_a_run_gives_the_local_result_without_noise_or_litter(programs, local, tmp_path):
    flags = ["--config", SETTINGS, "--output", "out", "--impact", "--stability", "--sample", 100, "--json"]
    done = run(programs / "truend", "run", local / "panel", *flags, cwd=tmp_path)
    assert json.loads(done.stdout)["versions"]["spark"].startswith("3.5.")
    assert ".[local]" in json.loads(done.stdout)["engine"]["reason"]
    assert_same_result(tmp_path / "out", local / "result")
    assert [
        line for line in done.stderr.splitlines() if not re.match(r"[\d:]{8} |Detected |Warning: ", line)
    ] == []
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_the_api_and_the_readers(programs):
    readers = [
        "tests/sources/test_delimited.py",
        "tests/sources/test_columnar.py",
        "tests/sources/test_workbooks.py",
    ]
    assert " passed" in run(programs / "pytest", *FOCUSED_TESTS, *readers, cwd=ROOT).stdout
