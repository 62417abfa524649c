"""Each system's command of examples/submit.sh, through spark-submit, with the jars that Maven has fetched."""

import os
import re
import shlex
import signal

import pytest

from tests.cluster.processes import run, started, wait_until
from tests.conftest import LIGHT_SQL, ROOT
from tests.lake.systems import (
    BOOK,
    CLEAN,
    HAS_ICEBERG,
    MYSQL,
    SPARK_HOME,
    SUBMITTER,
    assert_same_rows,
    submitted,
)
from truend_spark.sources.tables.jdbc import jdbc_options

pytestmark = [pytest.mark.lake, pytest.mark.long]

PAGE = (ROOT / "examples" / "submit.sh").read_text().replace("\\\n", "")


@pytest.fixture
def submit(conf, local, tmp_path):
    """Run the page's command for a package, with our own servers in place of the bank's."""

    def command(package, profile, replacements):
        (line,) = re.findall(rf"(?m)^spark-submit --packages {package}.*", PAGE)
        version = line.split()[2].rpartition(":")[2]
        assert any((ROOT / "build" / "jars" / profile).glob(f"*-{version}.jar"))
        line = re.sub(r"--packages \S+", f"--jars {conf['spark.jars']}", line).replace(
            "jobs/", f"{ROOT}/jobs/"
        )
        for old, new in replacements.items():
            line = line.replace(old, str(new))
        (tmp_path / "settings.toml").write_text('[columns]\nwrite_off = "write_off"\nreceipt = "receipt"\n')
        (tmp_path / "policy.json").write_bytes((local / "result" / "policy.json").read_bytes())
        ours = [
            f"--conf={key}={value}"
            for key, value in (LIGHT_SQL | conf).items()
            if "fs.s3a" in key or key in LIGHT_SQL
        ]
        run(SPARK_HOME / "bin" / "spark-submit", *ours, *shlex.split(line)[1:], cwd=tmp_path, **SUBMITTER)

    return command


@pytest.mark.skipif(HAS_ICEBERG, reason="needs Spark 4.3")
def test_delta(spark, submit, local, tmp_path):
    spark.createDataFrame(BOOK).write.save(str(tmp_path / "loans"), "delta")
    submit("io.delta", "delta", {"/data": tmp_path})
    assert_same_rows(spark.read.load(str(tmp_path / "cleaned"), "delta"), local / "result" / "cleaned")


@pytest.mark.skipif(not HAS_ICEBERG, reason="needs Spark 4.1")
def test_iceberg(spark, conf, submit, local, tmp_path):
    spark.createDataFrame(BOOK).writeTo("lake.risk.loans").create()
    spark.sql("DROP TABLE IF EXISTS lake.risk.cleaned")
    submit(
        "org.apache.iceberg",
        "iceberg",
        {"/data/lake": conf["spark.sql.catalog.lake.warehouse"], "/data": tmp_path},
    )
    assert_same_rows(spark.table("lake.risk.cleaned"), local / "result" / "cleaned")


@pytest.mark.skipif(HAS_ICEBERG or not MYSQL, reason="needs Spark 4.3 and a MariaDB server")
def test_mysql(spark, submit, local, tmp_path):
    options = jdbc_options(MYSQL, {})
    spark.createDataFrame(BOOK).write.jdbc(MYSQL, "loans", "overwrite", options)
    submit(
        "com.mysql",
        "mysql",
        {
            "jdbc:mysql://warehouse/risk?user=truend": MYSQL,
            "/data": tmp_path,
            "--output ": "--overwrite --output ",
        },
    )
    assert_same_rows(spark.read.jdbc(MYSQL, "cleaned", properties=options), local / "result" / "cleaned")


@pytest.mark.skipif(HAS_ICEBERG, reason="needs Spark 4.3")
def test_s3_and_a_kill_while_it_writes(spark, engine, conf, submit, local, tmp_path):
    s3, out = engine.files.storage("s3a://risk"), "s3a://risk/result"
    spark.createDataFrame(BOOK).write.parquet("s3a://risk/loans")
    s3.write("s3a://risk/settings.toml", b'[columns]\nwrite_off = "write_off"\nreceipt = "receipt"\n')
    s3.write("s3a://risk/policy.json", (local / "result" / "policy.json").read_bytes())
    submit("org.apache.hadoop", "s3", {})
    earlier, log = s3.files(f"{out}/manifest.json"), tmp_path / "log"
    again = submitted(conf, "clean", "s3a://risk/loans", *CLEAN, "--output", out, "--overwrite")
    with started(*again, log=log, **SUBMITTER) as job:
        wait_until(lambda: "Writing the removed rows" in log.read_text(), job, log)
        os.killpg(job.pid, signal.SIGKILL)
    assert (s3.files(f"{out}/manifest.json"), bool(s3.files(f"{out}/_truend"))) == (earlier, True)
    assert_same_rows(spark.read.parquet(f"{out}/cleaned"), local / "result" / "cleaned")
    run(*again, cwd=tmp_path, **SUBMITTER)
    assert s3.files(f"{out}/_truend") == []
