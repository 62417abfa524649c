"""A Hive catalog, PostgreSQL and MariaDB, in and out."""

import os
import re
import uuid

import pytest
from pyspark.sql import functions as F

from tests.portfolios import small_panel
from truend_spark import Config, DataError, SettingsError
from truend_spark.engines.base import FileLayout
from truend_spark.output.tables import Table, output_table
from truend_spark.sources.tables.jdbc import jdbc_options

pytestmark = pytest.mark.jvm

CLEAN = ["--threshold", "200", "--write-off", "write_off", "--json"]
URL = os.environ.get("TRUEND_TEST_JDBC_URL")
MARIADB = os.environ.get("TRUEND_TEST_MARIADB_URL", "")
AS_MYSQL, DRIVER = MARIADB.replace("mariadb:", "mysql:", 1), "org.mariadb.jdbc.Driver"
needs_mariadb = pytest.mark.skipif(not MARIADB, reason="no MariaDB server; see docs/development.md")
needs_database = pytest.mark.skipif(not URL, reason="no PostgreSQL server; see docs/development.md")


def fresh_name():
    return f"loans_{uuid.uuid4().hex[:6]}"


def test_a_partitioned_hive_table_is_cleaned_into_another(spark, truend, tmp_path):
    spark.sql("CREATE DATABASE IF NOT EXISTS risk")
    spark.conf.set("hive.exec.dynamic.partition.mode", "nonstrict")
    spark.createDataFrame(small_panel()).write.saveAsTable("risk.raw", "hive", partitionBy="write_off")
    truend("clean", "table:risk.raw", "--output", tmp_path / "out", "--output-table", "risk.clean", *CLEAN)
    assert tuple(spark.sql("SELECT count(*), sum(write_off) FROM risk.clean").collect()[0]) == (380, 20)
    assert [c.name for c in spark.catalog.listColumns("risk.clean") if c.isPartition] == ["write_off"]

    onto_itself = ["--output", tmp_path / "other", "--output-table", "RAW", "--overwrite", *CLEAN]
    assert "has the name of the input" in truend("clean", "table:risk.raw", *onto_itself, status=2).err


@needs_database
def test_a_database_table_is_cleaned_into_another_and_the_password_shows_nowhere(spark, truend, tmp_path):
    raw, clean = fresh_name(), fresh_name()
    panel = spark.createDataFrame(small_panel()).withColumnRenamed("account", "Account No")
    panel.write.jdbc(URL, raw, properties=jdbc_options(URL, {}))
    tables = ["--table", raw, "--table-url", URL, "--output-table", clean]
    outcome = truend("clean", URL, *tables, "--output", tmp_path, "--verbose", *CLEAN)

    written = spark.read.jdbc(URL, clean, properties=jdbc_options(URL, {}))
    assert written.dtypes == panel.dtypes
    assert tuple(written.selectExpr("count(*)", "sum(write_off)").collect()[0]) == (380, 20)
    assert outcome.json["input"]["guesses"]["input.options"]["partitioncolumn"] == "Account No"
    files = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
    password = os.environ["TRUEND_JDBC_PASSWORD"].encode()
    assert not any(password in content for content in (*files, outcome.out.encode(), outcome.err.encode()))


@needs_database
def test_a_wrong_password_is_reported_and_not_shown(truend, monkeypatch):
    monkeypatch.setenv("TRUEND_JDBC_PASSWORD", "not-the-password")
    outcome = truend("check", URL, "--table", "loans", "--verbose", status=3)
    assert re.search("(Couldn't connect|authentication failed).*\nCheck .*TRUEND_JDBC_PASSWORD", outcome.err)
    assert "not-the-password" not in outcome.err


@pytest.mark.parametrize("url", [None, pytest.param(URL, marks=needs_database)], ids=["catalog", "jdbc"])
def test_a_table_is_replaced_whole_on_request_and_only_if_it_is_ours(spark, engine, monkeypatch, url):
    name = fresh_name()

    def opened(folder="/first", overwrite=False):
        return output_table(
            engine, Config(output={"table": name, "table_url": url, "overwrite": overwrite}), folder, ""
        )

    with opened() as table:
        table.publish(spark.range(1), FileLayout())
    with pytest.raises(SettingsError, match="Give --overwrite"), opened("/second"):
        pass

    def cut_off(self, old, new, rename=Table._rename):
        if not new and self.read(old).count() == 2:
            raise KeyboardInterrupt
        rename(self, old, new)

    with opened("/second", overwrite=True) as table:
        with monkeypatch.context() as patch:
            patch.setattr(Table, "_rename", cut_off)
            with pytest.raises(KeyboardInterrupt):
                table.publish(spark.range(2), FileLayout())
        assert table.read("").count() == 1
        table.publish(spark.range(3), FileLayout())
        assert (table.read("").count(), table._siblings()) == (3, {"", "_truend"})
        spark.sql(f"INSERT INTO {table._identifier('')} VALUES (99)")
        with pytest.raises(SettingsError, match="is not as truend wrote it"):
            table.require_room()


def test_a_three_part_name_and_a_hive_text_table_beside_the_output(spark, truend, tmp_path):
    raw, clean = fresh_name(), fresh_name()
    spark.createDataFrame(small_panel()).write.saveAsTable(raw, "hive", path=str(tmp_path / "raw"))
    for overwrite in ([], ["--overwrite"]):
        flags = ["--output", tmp_path / "out", "--output-table", f"spark_catalog.default.{clean}", *overwrite]
        truend("clean", f"table:{raw}", *flags, *CLEAN)
    assert spark.table(clean).count() == 380
    assert (
        "overlaps"
        in truend("clean", f"table:{raw}", "--output", tmp_path / "raw" / "x", *CLEAN, status=2).err
    )


@needs_database
def test_a_namesake_in_another_schema_and_a_decimal_partition_column(spark, truend, tmp_path):
    raw, clean, schema = fresh_name(), fresh_name(), fresh_name()
    options = jdbc_options(URL, {})
    panel = spark.createDataFrame(small_panel()).withColumn("account", F.expr("decimal(account) + 0.50"))
    panel.write.jdbc(URL, raw, properties=options)
    making = {"sessionInitStatement": f"CREATE SCHEMA {schema}; CREATE TABLE {schema}.{clean} (a int)"}
    spark.read.jdbc(URL, raw, properties=options | making).count()
    tables = [
        "--table",
        raw,
        "--option",
        "partitionColumn=account",
        "--table-url",
        URL,
        "--output-table",
        clean,
    ]
    truend("clean", URL, *tables, "--output", tmp_path, *CLEAN)
    assert spark.read.jdbc(URL, clean, properties=options).count() == 380


@needs_mariadb
def test_mariadb_in_and_out(spark, truend, tmp_path):
    raw, clean, options = fresh_name(), fresh_name(), jdbc_options(AS_MYSQL, {"driver": DRIVER})
    spark.createDataFrame(small_panel()).write.jdbc(AS_MYSQL, raw, properties=options)
    target = ["--table-url", AS_MYSQL, "--table-option", f"driver={DRIVER}", "--output-table", clean]
    truend("clean", MARIADB, "--table", raw, *target, "--output", tmp_path, *CLEAN)
    written = spark.read.jdbc(AS_MYSQL, clean, properties=options)
    assert tuple(written.selectExpr("count(*)", "sum(write_off)").collect()[0]) == (380, 20)


@needs_mariadb
def test_a_table_that_rounded_a_value_is_not_published(spark, engine):
    # Its TIMESTAMP keeps whole seconds.
    settings = {"table": fresh_name(), "table_url": AS_MYSQL, "table_options": {"driver": DRIVER}}
    with output_table(engine, Config(output=settings), "/out", "") as table:
        with pytest.raises(DataError, match="rounded or cut a value"):
            table.publish(spark.sql("SELECT TIMESTAMP'2012-01-31 12:00:00.104567' AS at"), FileLayout())
        assert table._siblings() == set()
