"""What is read is what a source's own log says, and every other file is named."""

import gzip
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.portfolios import small_panel
from truend_spark import DataError, SettingsError

ROWS = pa.Table.from_pandas(small_panel(4))


@pytest.fixture
def catalog(tmp_path):
    sql = pytest.importorskip("pyiceberg.catalog.sql")
    found = sql.SqlCatalog("bank", uri=f"sqlite:///{tmp_path}/catalog", warehouse=tmp_path.as_uri())
    found.create_namespace("risk")
    return found


@pytest.mark.embedded
def test_iceberg_is_read_with_its_current_columns(read, catalog, tmp_path):
    rows = ROWS.append_column("true", pa.repeat(7.0, 40)).append_column("name", pa.repeat("private", 40))
    table = catalog.create_table("risk.loans", rows.schema)
    table.append(rows)
    table.update_schema().delete_column("balance").delete_column("name").commit()
    table.update_schema().rename_column("true", "balance").commit()
    table.update_schema().union_by_name(pa.schema({"name": pa.string()})).commit()
    panel = read(tmp_path / "risk" / "loans")
    assert set(panel.original(panel.rows).select("balance", "name").collect()) == {(7, None)}
    assert "only the catalog knows whether that commit succeeded" in panel.findings[0].message


@pytest.mark.embedded
def test_a_table_that_was_dropped_and_made_again_is_read_by_its_metadata_file(read, catalog, tmp_path):
    for loads in (3, 1):
        table = catalog.create_table("risk.loans", ROWS.schema)
        for at in range(loads):
            table.append(ROWS.slice(10 * at, 10))
        catalog.drop_table("risk.loans")
    with pytest.raises(DataError, match=r"rivals.*give that file as INPUT"):
        read(tmp_path / "risk" / "loans")
    panel = read(table.metadata_location)
    assert (panel.rows.count(), panel.findings) == (10, ())


@pytest.mark.embedded
def test_compressed_metadata_is_not_passed_over(read, engine, spark, tmp_path):
    for mode, size in (("error", 40), ("overwrite", 10)):
        engine.datasets.write_table(
            spark.createDataFrame(ROWS.slice(0, size)), str(tmp_path / "t"), "iceberg", (), mode
        )
    newest = tmp_path / "t" / "metadata" / "v2.metadata.json"
    newest.with_name("v2.gz.metadata.json").write_bytes(gzip.compress(newest.read_bytes()))
    newest.unlink()
    assert read(tmp_path / "t").rows.count() == 10


@pytest.mark.embedded
def test_sparks_old_calendar_is_found_inside_a_table(read, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    pq.write_table(
        ROWS.replace_schema_metadata({"org.apache.spark.legacyDateTime": ""}), tmp_path / "a.parquet"
    )
    deltalake.convert_to_deltalake(tmp_path)
    with pytest.raises(SettingsError, match="old calendar"):
        read(tmp_path)


def test_a_streams_uncommitted_files_are_left_out_and_named(read, tmp_path):
    for name in ("a", "b", "retried"):
        pq.write_table(ROWS, tmp_path / f"{name}.parquet")
    (log := tmp_path / "_spark_metadata").mkdir()
    for batch, name in (("8", "gone"), ("9.compact", "a"), ("10", "b")):
        (log / batch).write_text(
            "v1\n" + json.dumps({"path": f"file:///moved/{name}.parquet", "action": "add"})
        )
    panel = read(tmp_path)
    assert (panel.rows.count(), "retried.parquet" in panel.findings[0].message) == (80, True)
    (tmp_path / "b.parquet").unlink()
    with pytest.raises(DataError, match=r'"b\.parquet", which is not there'):
        read(tmp_path)


@pytest.mark.parametrize("damage", ["empty", "cut short", "within"])
def test_a_damaged_file_is_named(truend, tmp_path, damage):
    for name in ("a", "b", "c"):
        pq.write_table(ROWS, tmp_path / f"{name}.parquet")
    content = (tmp_path / "b.parquet").read_bytes()
    damaged = {
        "empty": b"",
        "cut short": content[:500],
        "within": content[:4] + b"\xff" * 600 + content[604:],
    }
    (tmp_path / "b.parquet").write_bytes(damaged[damage])
    assert 'b.parquet"' in truend("check", tmp_path, status=3).err


def test_an_empty_or_hidden_text_file_is_named(read, tmp_path):
    small_panel(4).to_csv(tmp_path / "a.csv")
    shutil.copy(tmp_path / "a.csv", tmp_path / "_b.csv")
    for name in ("c.csv", "_SUCCESS", "done"):
        (tmp_path / name).touch()
    empty, hidden = (each.message for each in read(tmp_path).findings)
    assert ("(0 bytes)" in empty, "c.csv" in empty, "_b.csv" in hidden) == (True, True, True)


@pytest.mark.parametrize(
    ("more", "message"), [({"within": "_truend/run-1"}, "still being copied"), ({}, "lacks 1 file")]
)
def test_half_of_a_result_is_no_input(read, tmp_path, more, message):
    (tmp_path / "cleaned").mkdir()
    pq.write_table(ROWS, tmp_path / "cleaned" / "a.parquet")
    files = {"cleaned/a.parquet": 1, "cleaned/b.parquet": 1}
    (tmp_path / "manifest.json").write_text(json.dumps({"tool": "truend-spark", "files": files} | more))
    with pytest.raises(DataError, match=message):
        read(tmp_path / "cleaned")
