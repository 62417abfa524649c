"""Delta and Iceberg, against deltalake and PyIceberg; and one snapshot for a whole run."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, DataError, run
from truend_spark.pipeline import starting

deltalake = pytest.importorskip("deltalake")
catalogs, tables = pytest.importorskip("pyiceberg.catalog.sql"), pytest.importorskip("pyiceberg.table")

CLEAN = ["--threshold", 200, "--write-off", "write_off", "--json"]
ROWS = pa.Table.from_pandas(small_panel().assign(at=pd.Timestamp("2012-01-31", tz="UTC").as_unit("us")))
KINDS = [pytest.param(kind, marks=pytest.mark.embedded) for kind in ("delta", "iceberg")]


def table_in(folder, kind, partition="period"):
    """Without account 2, whose own files are still there. Gives its folder, and what deletes another."""
    loads = [ROWS.filter(pc.field("account") != 2), ROWS.filter(pc.field("account") == 2)]
    if kind == "delta":
        for rows in loads:
            deltalake.write_deltalake(folder / "loans", rows, partition_by=[partition], mode="append")
        table, place = deltalake.DeltaTable(folder / "loans"), folder / "loans"
    else:
        catalog = catalogs.SqlCatalog("bank", uri=f"sqlite:///{folder}/catalog", warehouse=f"file://{folder}")
        catalog.create_namespace("risk")
        table, place = catalog.create_table("risk.loans", ROWS.schema), folder / "risk" / "loans"
        for rows in loads:
            table.append(rows)
    table.delete("account = 2")
    return place, lambda: table.delete("account = 6")


def read(folder, kind):
    if kind == "delta":
        return deltalake.DeltaTable(folder).to_pandas()
    return tables.StaticTable.from_metadata(str(folder)).scan().to_pandas()


@pytest.fixture
def in_mid_run(monkeypatch):
    """Have a writer act once the first pass is over."""

    def arrange(writer, check=starting.inspect):
        monkeypatch.setattr(starting, "inspect", lambda *given, **more: (check(*given, **more), writer())[0])

    return arrange


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_read_at_one_version_written_and_restored(truend, tmp_path, in_mid_run, kind):
    (tmp_path := tmp_path / "Crédit Risk").mkdir()
    place, delete = table_in(tmp_path, kind)
    flags = [*CLEAN, "--format", kind, "--output", tmp_path / "out"]
    if kind == "iceberg":  # Only its catalog knows whether the newest commit succeeded.
        assert "metadata_location" in truend("clean", place, *flags, status=4).err
    in_mid_run(delete)
    summary = truend("clean", place, *flags, "--accept", "uncertain-snapshot").json
    assert (summary["input"]["guesses"]["input.format"], summary["counts"]["rows"]) == (kind, 390)
    assert summary["input"]["snapshot"]["version"] > 0
    cleaned, removed = (read(tmp_path / "out" / name, kind) for name in ("cleaned", "removed"))
    assert (len(cleaned), len(removed), cleaned["write_off"].sum()) == (372, 18, 19)
    truend("restore", tmp_path / "out", "--output", tmp_path / "again")
    again = pd.read_parquet(tmp_path / "again").sort_values(["account", "period"])
    assert again.to_dict("records") == [row for row in ROWS.to_pylist() if row["account"] != 2]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("folder", ["plain", "Crédit Risk"])
def test_an_output_table_is_replaced_in_one_commit_and_only_on_request(truend, tmp_path, kind, folder):
    (tmp_path := tmp_path / folder).mkdir()
    small_panel().to_parquet(tmp_path / "in.parquet")
    flags = [tmp_path / "in.parquet", *CLEAN, "--output-table", tmp_path / "table"]
    assert "give --format delta" in truend("clean", *flags, "--output", tmp_path / "a", status=2).err
    truend("clean", *flags, "--format", kind, "--output", tmp_path / "a")
    assert "is a table already" in truend("clean", *flags, "--output", tmp_path / "b", status=2).err
    truend("clean", *flags, "--scope", "all", "--overwrite", "--output", tmp_path / "b")
    assert len(read(tmp_path / "table", kind)) == 340
    if kind == "delta":
        assert deltalake.DeltaTable(tmp_path / "table").version() == 1
        assert len(deltalake.DeltaTable(tmp_path / "table", version=0).to_pandas()) == 380
    else:
        assert len(tables.StaticTable.from_metadata(str(tmp_path / "table")).snapshots()) == 2


@pytest.mark.parametrize(
    ("kind", "part", "flags"),
    [
        ("delta", "receipt=1.5", []),
        ("delta", "", ["--input-format", "parquet"]),
        ("iceberg", "data", []),
    ],
)
def test_a_tables_files_are_never_read_as_plain_parquet(truend, tmp_path, kind, part, flags):
    place, _ = table_in(tmp_path, kind, partition="receipt")
    assert f'belong to the {kind} table "{place}"' in truend("check", place / part, *flags, status=2).err


def test_a_file_that_arrives_in_mid_run_is_not_read(truend, tmp_path, in_mid_run):
    small_panel().to_parquet(tmp_path / "in", partition_cols=["period"])
    in_mid_run(
        lambda: (
            small_panel()
            .assign(period="2013-01-31")[::10]
            .to_parquet(tmp_path / "in", partition_cols=["period"])
        )
    )
    summary = truend("clean", tmp_path / "in", *CLEAN, "--output", tmp_path / "out").json
    assert (summary["counts"]["cleaned_rows"], len(summary["input"]["snapshot"]["files"])) == (380, 10)


def test_a_file_that_is_written_again_in_mid_run_stops_it(truend, tmp_path, in_mid_run):
    small_panel().to_parquet(tmp_path / "in.parquet")
    in_mid_run(lambda: small_panel().assign(receipt=2.5).to_parquet(tmp_path / "in.parquet"))
    assert (
        "changed during the run"
        in truend("optimise", tmp_path / "in.parquet", "--output", tmp_path / "out", status=3).err
    )
    assert not (tmp_path / "out").exists()


def test_a_view_that_changes_in_mid_run_stops_it(spark, truend, tmp_path, in_mid_run):
    setting = tmp_path / "factor"

    def scaled(batches):
        for batch in batches:
            yield batch.assign(
                balance=batch["balance"].where(batch["balance"] < 1e5, float(setting.read_text()))
            )

    setting.write_text("100000")
    in_mid_run(lambda: setting.write_text("200000"))
    panel = spark.createDataFrame(small_panel())
    with pytest.raises(DataError, match="changed during the run"):
        run(
            panel.mapInPandas(scaled, panel.schema),
            Config(columns={"write_off": "write_off"}, output={"report": False}),
            output=tmp_path / "out",
        )
    assert not (tmp_path / "out").exists()
