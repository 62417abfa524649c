import os
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from pyspark.sql import DataFrameReader
from pyspark.sql import functions as F

from tests import monthly
from tests.lake.systems import (
    BOOK,
    CLEAN,
    assert_same_rows,
    assert_spark_reads_it_alike,
    embedded,
    with_delta,
)

pytestmark = with_delta


@pytest.mark.engine
def test_a_table_is_pinned_and_the_output_table_keeps_its_history(spark, truend, local, meanwhile, tmp_path):
    spark.createDataFrame(BOOK).write.saveAsTable("loans", "delta")
    meanwhile("DELETE FROM loans WHERE account > 20")
    flags = [
        *CLEAN,
        "--output",
        tmp_path / "out",
        "--output-table",
        "cleaned",
        "--table-option",
        "format=delta",
    ]
    assert truend("clean", "table:loans", *flags).json["input"]["snapshot"] == {"version": 0}
    assert_same_rows(spark.table("cleaned"), local / "result" / "cleaned")
    truend("clean", "table:loans", *flags, "--overwrite")
    assert [spark.sql(f"SELECT * FROM cleaned VERSION AS OF {n}").count() for n in (0, 1)] == [380, 190]
    assert spark.sql("DESCRIBE HISTORY cleaned").count() == 2


@pytest.mark.parametrize("by_name", [True, False])
def test_a_patch_a_month_later_names_the_retention_and_raising_it_helps(spark, truend, tmp_path, by_name):
    table, folder = f"aged_{by_name}", tmp_path / "table"
    spark.createDataFrame(BOOK).write.saveAsTable(table, "delta", path=str(folder))
    truend(
        "clean", f"table:{table}" if by_name else folder, *CLEAN, "--patch", "--output", tmp_path / "patch"
    )
    spark.sql(f"DELETE FROM {table} WHERE account = 1")
    for commit in Path(folder, "_delta_log").glob("*0.json"):
        os.utime(commit, (time.time() - 20 * 86_400,) * 2)
    review = ["review", tmp_path / "patch", "--output", tmp_path / "review"]
    assert "delta.deletedFileRetentionDuration" in truend(*review, status=3).err
    longer = ", ".join(
        f"delta.{kind}RetentionDuration = 'interval 90 days'" for kind in ("log", "deletedFile")
    )
    spark.sql(f"ALTER TABLE {table} SET TBLPROPERTIES ({longer})")
    truend(*review)


def test_a_table_that_fails_its_check_is_put_back(spark, truend, tmp_path):
    flags = [
        tmp_path / "in.parquet",
        *CLEAN,
        "--output",
        tmp_path / "out",
        "--overwrite",
        "--output-table",
        "by_product",
    ]
    BOOK.assign(product="home").to_parquet(tmp_path / "in.parquet")
    truend("clean", *flags, "--table-option", "format=delta")
    # Only the table is partitioned, so that it is the table that loses the empty text.
    rows = spark.read.parquet(str(tmp_path / "out/cleaned"))
    rows.write.saveAsTable("by_product", "delta", "overwrite", "product", overwriteSchema=True)
    BOOK.assign(product="").to_parquet(tmp_path / "in.parquet")
    assert "put back as it was" in truend("clean", *flags, status=3).err
    assert_same_rows(spark.table("by_product"), tmp_path / "out/cleaned")


def test_a_folder_is_pinned_and_either_engine_reads_the_others_result(
    spark, truend, local, meanwhile, tmp_path
):
    spark.createDataFrame(BOOK).write.save(str(tmp_path / "in"), "delta")
    meanwhile(f"DELETE FROM delta.`{tmp_path}/in` WHERE account > 20")
    out, table = tmp_path / "Credit Risk" / "out", tmp_path / "table"
    truend("clean", tmp_path / "in", *CLEAN, "--format", "delta", "--output", out, "--output-table", table)
    assert_same_rows(spark.read.load(str(table), "delta"), local / "result" / "cleaned")
    embedded("restore", out, "--output", "back", cwd=tmp_path)
    assert_same_rows(tmp_path / "back", BOOK)

    embedded(
        "clean",
        local / "panel.parquet",
        *CLEAN,
        "--format",
        "delta",
        "--output",
        "theirs",
        "--output-table",
        table,
        "--overwrite",
        cwd=tmp_path,
    )
    assert_spark_reads_it_alike(truend, tmp_path / "theirs", out)


@pytest.mark.parametrize(
    "has_versions", [False, pytest.param(True, marks=pytest.mark.long)], ids=["plain", "latest"]
)
def test_the_manuals_view_and_merge_apply_a_patch(spark, truend, tmp_path, has_versions):
    spark.sql(f"CREATE DATABASE patches_{has_versions}")
    spark.sql(f"USE patches_{has_versions}")
    monthly.loans(has_versions).to_parquet(tmp_path / "in.parquet")
    for name in ("loans", "loans_copy"):
        spark.read.parquet(str(tmp_path / "in.parquet")).write.saveAsTable(name, "delta")
    flags = [*monthly.FLAGS, *["--latest", "version"] * has_versions]
    truend("clean", "table:loans", *flags, "--patch", "--output", tmp_path / "patch")
    embedded("clean", "in.parquet", *flags, "--output", "copy", cwd=tmp_path)

    naming = monthly.ON_SPARK.replace(monthly.RESULT, str(tmp_path / "patch")).splitlines()
    for statement in (*naming, *monthly.statements(has_versions)):
        spark.sql(statement).collect()
    expected = Counter(spark.read.parquet(str(tmp_path / "copy" / "cleaned")).collect())
    assert [Counter(spark.table(name).collect()) for name in ("cleaned", "loans_copy")] == [expected] * 2
    spark.sql("USE default")


def test_either_engine_reads_a_patchs_input_at_its_pinned_version(spark, truend, tmp_path):
    typed = {"balance": F.col("balance").cast("decimal(12, 2)"), "write_off": F.col("write_off") == 1}
    spark.createDataFrame(BOOK).withColumns(typed).write.save(str(tmp_path / "in"), "delta")
    truend("clean", tmp_path / "in", *CLEAN, "--patch", "--output", tmp_path / "patch")
    spark.sql(f"DELETE FROM delta.`{tmp_path}/in` WHERE account > 20").collect()
    truend("review", tmp_path / "patch", "--output", tmp_path / "ours")
    embedded("review", "patch", "--output", "theirs", cwd=tmp_path)
    for folder in ("ours", "theirs"):
        assert pd.read_csv(tmp_path / folder / "ends.csv")["account"].max() == 40


FEATURES = {
    "deletion vectors": ("'delta.enableDeletionVectors' = 'true'", []),
    "column mapping": (
        "'delta.columnMapping.mode' = 'name'",
        ["ALTER TABLE {} DROP COLUMN balance", "ALTER TABLE {} RENAME COLUMN right TO balance"],
    ),
    "V2 checkpoints": ("'delta.checkpointPolicy' = 'v2', 'delta.checkpointInterval' = '1'", []),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_embedded_engine_reads_what_spark_wrote(spark, local, tmp_path, feature):
    properties, changes = FEATURES[feature]
    table, rows = (
        f"delta.`{tmp_path}/in`",
        BOOK.assign(right=BOOK["balance"], balance=5e5) if changes else BOOK,
    )
    spark.createDataFrame(rows).unionByName(spark.createDataFrame(rows[:30].assign(account=-1))).coalesce(
        1
    ).createOrReplaceTempView("rows")
    spark.sql(f"CREATE TABLE {table} USING delta TBLPROPERTIES ({properties}) AS SELECT * FROM rows")
    for statement in ["DELETE FROM {} WHERE account < 0", *changes]:
        spark.sql(statement.format(table)).collect()
    if feature == "V2 checkpoints":  # As after the log's clean-up, only the checkpoint tells of the start.
        (tmp_path / "in" / "_delta_log" / f"{0:020}.json").unlink()
    assert feature != "deletion vectors" or any((tmp_path / "in").rglob("deletion_vector*"))
    embedded("clean", "in", *CLEAN, "--output", "out", cwd=tmp_path)
    assert_same_rows(tmp_path / "out" / "cleaned", local / "result" / "cleaned")


@pytest.mark.parametrize("fault", ["hides its history", "ignores the version"])
def test_a_table_that_cannot_be_pinned_gets_the_checksum(
    spark, truend, meanwhile, monkeypatch, tmp_path, fault
):
    """Databricks refuses DESCRIBE HISTORY for a table with a row filter or a column mask."""
    name, sql, options = f"loans_{fault[:5]}", spark.sql, DataFrameReader.options
    spark.createDataFrame(BOOK).write.saveAsTable(name, "delta")
    if fault == "hides its history":
        monkeypatch.setattr(spark, "sql", lambda text: sql(text.replace("DESCRIBE HISTORY", "REFUSED")))
    else:
        monkeypatch.setattr(DataFrameReader, "options", lambda self, **_: options(self))
        asked = truend("check", f"table:{name}", "--option", "versionAsOf=0", status=2)
        assert "ignores or refuses that option" in asked.err
    meanwhile(f"DELETE FROM {name} WHERE account > 20")
    said = truend("clean", f"table:{name}", *CLEAN, "--output", tmp_path, status=3).err
    assert "The input changed during the run" in said
