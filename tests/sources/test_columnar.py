import datetime as dt
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from truend_spark import SettingsError

JANUARY = 2012 * 12


def write(path, writer=pq.write_table, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    writer(pa.table(columns), path)


def values(panel, *more):
    return sorted(map(tuple, panel.rows.select("account", "month", "balance", *more).collect()))


@pytest.mark.parametrize(
    ("suffix", "writer"),
    [("parquet", pq.write_table), pytest.param("orc", pyarrow.orc.write_table, marks=pytest.mark.jvm)],
)
def test_partition_folders_are_columns_and_keep_their_leading_zeros(read, tmp_path, suffix, writer):
    write(tmp_path / "month=201201" / "branch=007" / f"a.{suffix}", writer, id=[1], balance=[5.0])
    write(tmp_path / "month=201202" / "branch=7" / f"a.{suffix}", writer, id=[1], balance=[0.0])
    panel = read(tmp_path / "month=*")
    assert values(panel, "c3") == [(1, JANUARY, 5.0, "007"), (1, JANUARY + 1, 0.0, "7")]
    assert panel.source.partition_columns == ("month", "branch")


def test_a_column_that_the_first_file_lacks_is_kept(read, tmp_path):
    write(tmp_path / "a.parquet", id=[1], month=[1], balance=[5.0])
    write(tmp_path / "b.parquet", id=[1], month=[2], balance=[0.0], flag=[1])
    assert values(read(tmp_path), "c3") == [(1, 1, 5.0, None), (1, 2, 0.0, 1)]


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_nanosecond_timestamps_from_pandas(read, tmp_path, zone):
    ends = pd.period_range("2012-01", periods=2, freq="M").end_time.tz_localize(zone)
    pd.DataFrame({"id": 1, "date": ends, "balance": 5.0}).to_parquet(tmp_path / "a.parquet")
    panel = read(tmp_path)
    assert values(panel) == [(1, JANUARY, 5.0), (1, JANUARY + 1, 5.0)]
    assert panel.source.nanoseconds == ("date",)


@pytest.mark.jvm
def test_any_other_spark_source_is_read_by_its_format_name(read, tmp_path):
    (tmp_path / "a.txt").write_text('[{"id": "a", "date": "2012-01-31",\n"balance": 5.5}]')
    panel = read(tmp_path / "a.txt", input={"format": "json", "options": {"multiLine": True}})
    assert values(panel) == [("a", JANUARY, 5.5)]


@pytest.mark.jvm
def test_a_format_that_spark_lacks_names_the_remedy(truend, tmp_path):
    said = truend("check", tmp_path, "--input-format", "delta", status=2).err
    assert "--packages io.delta:delta-spark_" in said


def test_where_keeps_whole_accounts(read, tmp_path):
    dates = [dt.date(2012, 1, 31), dt.date(2012, 2, 29)] * 2
    write(tmp_path / "a.parquet", id=[1, 1, 2, 2], date=dates, balance=[9.0, 0.0, 1.0, 0.0])
    assert values(read(tmp_path, input={"where": "balance > 5"})) == [(1, JANUARY, 9), (1, JANUARY + 1, 0)]
    with pytest.raises(SettingsError, match="--where is not a condition"):
        read(tmp_path, input={"where": "colour = red"})


def test_nanosecond_timestamps_that_only_a_later_file_has(read, tmp_path):
    write(tmp_path / "a.parquet", id=[1], month=[1], balance=[5.0])
    write(tmp_path / "b.parquet", id=[1], month=[2], balance=[0.0], at=pa.array([10**18], pa.timestamp("ns")))
    assert values(read(tmp_path), "c3")[1][3] == dt.datetime(2001, 9, 9, 1, 46, 40)


def test_a_type_of_pandas_own_is_read_as_its_last_day_or_as_what_it_is_stored_in(read, tmp_path):
    months = pd.period_range("1970-02", periods=2, freq="M")
    rows = pd.DataFrame({"id": 1, "month": months, "balance": 5.0, "band": pd.Interval(0, 5)})
    rows.to_parquet(tmp_path / "in.parquet")
    panel = read(tmp_path / "in.parquet")
    assert sorted(row.month for row in panel.rows.collect()) == [1970 * 12 + 1, 1970 * 12 + 2]
    assert panel.schema["band"].dataType.simpleString() == "struct<left:bigint,right:bigint>"


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (pa.array([5]).dictionary_encode(), "bigint"),
        (pa.array([[1.5]], pa.list_(pa.float32(), 1)), "array<float>"),
        (pa.array([[("a", 200)]], pa.map_(pa.string(), pa.uint8())), "map<string,smallint>"),
        (pa.array([5], pa.decimal256(20, 2)), "decimal(20,2)"),
        (pa.array([{"at": dt.datetime(9999, 1, 1)}]), "struct<at:timestamp>"),
    ],
    ids=["category", "fixed list", "map", "wide decimal", "old timestamp within"],
)
def test_rarer_types_are_read_as_spark_reads_them(read, tmp_path, values, kind):
    writer = partial(pq.write_table, use_deprecated_int96_timestamps=True)
    write(tmp_path / "in.parquet", writer, id=[1], month=[1], balance=[5.0], other=values)
    panel = read(tmp_path / "in.parquet")
    assert panel.schema["other"].dataType.simpleString() == kind
    assert panel.rows.where("c3 IS NOT NULL").count() == 1


@pytest.mark.embedded
def test_sparks_old_calendar_is_not_misread_by_the_embedded_engine(read, tmp_path):
    rows = pa.table({"id": [1], "month": [1], "balance": [5.0]})
    pq.write_table(rows.replace_schema_metadata({"org.apache.spark.legacyDateTime": ""}), tmp_path / "a.pq")
    with pytest.raises(SettingsError, match=r"old calendar.*--engine spark"):
        read(tmp_path / "a.pq")
