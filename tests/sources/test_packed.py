"""R files, Feather and zip archives: odd columns, and what they may expand to."""

import bz2
import datetime as dt
import gzip
import lzma
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather

from tests.conftest import ROOT
from tests.portfolios import book
from tests.sources.r_writer import HEADER, data_frame, sequence, vector
from truend_spark import DataError, SettingsError
from truend_spark.sources import HOW_TO_JOIN

FEBRUARY, UTC = 2012 * 12 + 1, dt.timezone.utc
MIDNIGHT_IN_JOHANNESBURG = dt.datetime(2012, 1, 31, 22, tzinfo=UTC).timestamp()
NEVER = dt.datetime(9999, 12, 31, tzinfo=UTC).timestamp()
KEYS = ("id", vector([1, 2])), ("balance", vector([5.0, 0.0]))
MONTH = "month", vector([1, 1])


@pytest.fixture
def rds(read, tmp_path):
    def panel(*columns, **settings):
        (tmp_path / "a.rds").write_bytes(gzip.compress(data_frame(2, *KEYS, *columns)))
        return read(tmp_path / "a.rds", input=settings)

    return panel


def times(seconds, **zone):
    return vector(seconds, class_=["POSIXct", "POSIXt"], **zone)


@pytest.mark.parametrize(
    ("own", "given", "month"),
    [
        ({}, "Africa/Johannesburg", FEBRUARY),
        ({"tzone": [""]}, "+02:00", FEBRUARY),
        ({"tzone": ["UTC"]}, "+02:00", FEBRUARY),
        ({"tzone": ["Africa/Johannesburg"]}, None, FEBRUARY),
        ({}, None, FEBRUARY - 1),
    ],
)
def test_a_time_of_r_falls_into_the_month_of_its_zone(rds, own, given, month):
    panel = rds(("month", times([MIDNIGHT_IN_JOHANNESBURG] * 2, **own)), time_zone=given)
    assert {row.month for row in panel.rows.select("month").collect()} == {month}
    assert [each.code for each in panel.findings] == ["time-zone-guessed"] * (month != FEBRUARY)


def test_r_columns_for_never_and_for_the_clock_keep_their_values(rds):
    nothing = float("nan")
    parts = {"sec": 30.5, "min": 59.0, "hour": 23.0, "mday": 29.0, "mon": 1.0, "year": 112.0}
    clock = vector([vector([each, nothing]) for each in parts.values()], names=[*parts], class_=["POSIXlt"])
    panel = rds(
        MONTH,
        ("closed", times([NEVER + 28 * 3600, nothing], tzone=["America/New_York"])),
        ("due", vector([NEVER / 86_400, nothing], class_=["Date"])),
        ("clock", clock),
        ("row", sequence(2)),
        ("scaled", vector([0.5, 1.5], dim=[2, 1])),
    )
    assert [row[3:] for row in panel.source.frame.orderBy("id").collect()] == [
        (
            dt.datetime(9999, 12, 31, 23),
            dt.date(9999, 12, 31),
            dt.datetime(2012, 2, 29, 23, 59, 30, 500_000),
            1,
            0.5,
        ),
        (None, None, None, 2, 1.5),
    ]
    assert (
        rds(MONTH, ("closed", times([NEVER, nothing]))).source.frame.where("closed IS NOT NULL").count() == 1
    )


@pytest.mark.parametrize(
    ("column", "said"),
    [
        (("balance", vector([1.0, 2.0])), 'more than one column named "balance"'),
        (("parts", vector([vector([1, 2]), vector([3])])), '"parts" is a list'),
        (("parts", vector([vector([1, 2]), vector([3, 4])], names=["a", "b"])), '"parts" is a list'),
        (("row", sequence(2_000_000_000)), "unpacks to over 500 MB"),
    ],
)
def test_an_r_column_that_cannot_be_kept_is_named(rds, column, said):
    with pytest.raises(DataError, match=said):
        rds(MONTH, column)


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_an_r_file_of_zeros_is_refused_before_it_is_parsed(read, tmp_path, packing):
    (tmp_path / "a.RData").write_bytes(packing.compress(b"RDX3\n" + HEADER + bytes(2**24)))
    with pytest.raises(DataError, match="over 200 times its size"):
        read(tmp_path / "a.RData")


@pytest.mark.parametrize("kind", ["zeros", "categories"])
def test_a_feather_file_that_expands_too_far_is_refused(read, tmp_path, kind):
    zeros = pa.repeat(pa.scalar(0, pa.int32()), 2**22)
    column = zeros if kind == "zeros" else pa.DictionaryArray.from_arrays(zeros[:20_000], ["x" * 20_000])
    feather.write_feather(pa.table({"id": column}), tmp_path / "a.feather", compression="zstd")
    with pytest.raises(DataError, match="over 200 times its size"):
        read(tmp_path / "a.feather")


def test_feather_from_polars_with_types_that_differ_between_files(read, tmp_path):
    pl = pytest.importorskip("polars")
    for month, balance in ((1, 5), (2, 0.5)):
        rows = pl.DataFrame({"id": ["a"], "month": [month], "balance": [balance], "product": ["card"]})
        rows.cast({"product": pl.Categorical}).write_ipc(tmp_path / f"{month}.feather", compression="lz4")
    rows = read(tmp_path).source.frame.collect()
    assert sorted(map(tuple, rows)) == [("a", 1, 5.0, "card"), ("a", 2, 0.5, "card")]
    pl.DataFrame({"id": ["a"], "month": [3], "balance": ["n.a."]}).write_ipc(tmp_path / "3.feather")
    with pytest.raises(DataError, match=r"differ in the type of a column.*balance"):
        read(tmp_path)


@pytest.mark.once
def test_the_files_of_an_archive_are_chosen_with_table(truend, read, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("loans/2012.csv", book()[:100].to_csv(index=False))
        archive.writestr("loans/2013.csv", book()[100:].to_csv(index=False))
        archive.writestr("read me.xlsx", "words")
    assert (
        '"read me.xlsx". If not all are the panel, choose with --table' in truend("check", path, status=3).err
    )
    counts = [read(path, input={"table": name}).rows.count() for name in ("loans/*.csv", "2012.csv", "2013")]
    assert counts == [400, 100, 300]
    with pytest.raises(SettingsError, match='No file fits --table "cards"'):
        read(path, input={"table": "cards"})


@pytest.mark.once
def test_measures_in_several_tables_are_joined_as_the_error_says(truend, spark, tmp_path, monkeypatch):
    wide = (
        book().assign(period=book()["period"].dt.strftime("%Y-%m")).pivot(index="account", columns="period")
    )
    with pd.ExcelWriter(path := tmp_path / "measures.xlsx") as sheets:
        for measure in ("balance", "write_off"):
            wide[measure].to_excel(sheets, sheet_name=measure)
    for flags, status in (("", 2), ("--sheet all", 3), ("--sheet balance --receipt paid", 2)):
        assert "LEFT JOIN" in truend("check", path, *flags.split(), status=status).err
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "inputs.md").read_text()
    exec(manual.split("```python\n")[1].split("```")[0])
    found = truend(
        "clean", "joined.parquet", "--write-off", "write_off", "--threshold", 200, "--output", "out", "--json"
    )
    assert found.json["counts"]["removed_rows"] == 20
    query = HOW_TO_JOIN.split("first:")[1].split("docs/")[0]
    tables = """WITH balances AS (SELECT 1 AS account, 2 AS month),
        cash AS (SELECT * FROM VALUES (1, 2, 3), (1, 2, 4) AS t (account, month, amount)) """
    assert list(map(tuple, spark.sql(tables + query).collect())) == [(1, 2, 7)]
