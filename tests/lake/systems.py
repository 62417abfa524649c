"""What the tests of the lake share."""

import json
import os
import sys
from pathlib import Path

import pandas as pd
import pyspark
import pytest

from tests.cluster.processes import run
from tests.conftest import LIGHT_SQL, ROOT
from tests.portfolios import small_panel

SPARK_HOME = Path(pyspark.__path__[0])
# Iceberg has no jar for the newest Spark, so its tests have an environment of their own.
HAS_ICEBERG = pyspark.__version__.startswith("4.1")
with_iceberg = [pytest.mark.lake, pytest.mark.skipif(not HAS_ICEBERG, reason="needs Spark 4.1")]
with_delta = [pytest.mark.lake, pytest.mark.skipif(HAS_ICEBERG, reason="needs Spark 4.3")]
DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    # Its defaults are for large logs.
    "spark.databricks.delta.snapshotPartitions": "1",
}
CLEAN = ["--threshold", 200, "--write-off", "write_off", "--receipt", "receipt", "--json"]
BOOK = small_panel()


def jars(*profiles):
    """Those that Spark brings itself are left out."""
    found = [jar for name in profiles for jar in sorted((ROOT / "build" / "jars" / name).glob("*.jar"))]
    assert found, "run these tests with `make test-lake`"
    theirs = ("hadoop-client-api", "hadoop-client-runtime", "parquet", "jackson", "scala", "slf4j")
    return [str(jar) for jar in found if not jar.name.startswith(theirs)]


def iceberg(warehouse):
    return {
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": str(warehouse),
        "spark.sql.catalog.lake.cache-enabled": "false",
    }


def embedded(*arguments, cwd, status=0, **variables):
    """Run a command on the other engine, and return what it prints as JSON."""
    command = [
        ROOT / ".venv" / "bin" / "python",
        "-m",
        "truend_spark",
        *arguments,
        "--engine",
        "embedded",
        "--json",
    ]
    return json.loads(run(*command, cwd=cwd, status=status, **variables).stdout)


def submitted(conf, job, *arguments, master="local[2]"):
    """Return the command line that gives a job to spark-submit."""
    options = [f"--conf={key}={value}" for key, value in (LIGHT_SQL | conf).items()]
    return [
        SPARK_HOME / "bin" / "spark-submit",
        "--master",
        master,
        *options,
        ROOT / "jobs" / f"{job}.py",
        *arguments,
    ]


SUBMITTER = {"SPARK_HOME": SPARK_HOME, "PYSPARK_PYTHON": sys.executable}
MYSQL = os.environ.get("TRUEND_TEST_MARIADB_URL", "").replace("mariadb:", "mysql:", 1)


def assert_same_rows(found, expected):
    """Each is a Spark or pandas DataFrame, or a folder of Parquet."""

    def in_order(rows):
        if not isinstance(rows, pd.DataFrame):
            rows = (
                pd.read_parquet(rows)
                if isinstance(rows, Path)
                else pd.DataFrame(rows.collect(), columns=rows.columns)
            )
        return rows[list(BOOK)].sort_values(["account", "period"], ignore_index=True)

    pd.testing.assert_frame_equal(in_order(found), in_order(expected), check_exact=True)


def assert_spark_reads_it_alike(truend, theirs, ours):
    """Spark finds no change between the embedded engine's result and its own, and can restore the first."""
    changes = truend("compare", ours, theirs, "--output", theirs.parent / "changes", "--json").json
    assert set(changes["counts"].values()) == {0}
    truend("restore", theirs, "--output", theirs.parent / "again")
    assert_same_rows(theirs.parent / "again", BOOK)
