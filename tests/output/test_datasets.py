import datetime as dt
from decimal import Decimal

import pytest
from chispa import assert_df_equality

from truend_spark import DataError, SettingsError
from truend_spark.engines.base import FileLayout
from truend_spark.output.datasets import write_and_read_back

SCHEMA = "`a.b` string, amount decimal(20, 3), day date, at timestamp, ratio double"
ROWS = [
    (
        ' "q",\n\\ ',
        Decimal("-0.100"),
        dt.date(9999, 12, 31),
        dt.datetime(2012, 1, 31, 1, 2, 3, 456789),
        0.1 + 0.2,
    ),
    ("", None, None, None, 1e-300),
    (None, Decimal(10**16), dt.date(2012, 1, 1), None, None),
]


@pytest.mark.parametrize(
    "kind", ["parquet", "csv", *(pytest.param(kind, marks=pytest.mark.jvm) for kind in ("orc", "json"))]
)
def test_each_format_gives_back_what_was_written(spark, engine, tmp_path, kind):
    frame = spark.createDataFrame(ROWS, SCHEMA)
    stored = write_and_read_back(engine, frame, str(tmp_path / "out [1]"), 3, FileLayout(kind))
    assert sorted(stored.collect(), key=str) == sorted(frame.collect(), key=str)


def test_a_partition_gets_one_file_however_scattered_its_rows_are(spark, engine, tmp_path):
    frame = spark.range(60, numPartitions=6).selectExpr("id % 2 AS part", "id")
    stored = write_and_read_back(
        engine, frame, str(tmp_path / "out"), 60, FileLayout(partition_by=("part",), regroup=True)
    )
    assert_df_equality(stored, frame, ignore_row_order=True, ignore_nullable=True)
    assert sorted(file.parent.name for file in tmp_path.rglob("part-*.parquet")) == ["part=0", "part=1"]


def test_a_value_that_a_partition_folder_would_change_is_an_error(spark, engine, tmp_path):
    with pytest.raises(DataError, match="do not survive"):
        write_and_read_back(
            engine,
            spark.createDataFrame(ROWS, SCHEMA),
            str(tmp_path / "out"),
            3,
            FileLayout("parquet", (), ("a.b",), True),
        )


def test_an_unknown_format_is_a_settings_error(spark, engine, tmp_path):
    with pytest.raises(SettingsError, match="Check --format"):
        write_and_read_back(engine, spark.range(1), str(tmp_path / "out"), 1, FileLayout("parkay"))
