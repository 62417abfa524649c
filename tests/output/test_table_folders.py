"""A table that exists is changed only if it can hold the rows, and a manifest promises only what is there."""

import pyarrow as pa
import pytest

from tests.portfolios import small_panel
from truend_spark.engines.embedded import parquet, tables
from truend_spark.output.table_folders import TableFolder

deltalake = pytest.importorskip("deltalake")
pytestmark = pytest.mark.embedded
ROWS = small_panel(8).assign(balance=lambda rows: rows["balance"] + 0.78)


@pytest.fixture
def clean(truend, tmp_path):
    ROWS.to_parquet(tmp_path / "in.parquet")
    flags = [tmp_path / "in.parquet", "--threshold", 200, "--scope", "all", "--output", tmp_path / "out"]
    return lambda *more, status=0: truend("clean", *flags, "--overwrite", *more, status=status).err


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (ROWS.astype({"balance": int}), {}, '"balance" is bigint in the table and double in the input'),
        (ROWS.assign(owner="a"), {}, 'only the table has "owner"'),
        (ROWS.drop(columns="receipt"), {}, 'only the input has "receipt"'),
        (ROWS, {"delta.appendOnly": "true"}, "only takes appends"),
        (ROWS, {"delta.enableChangeDataFeed": "true"}, "takes --engine spark"),
    ],
    ids=["narrower", "more columns", "fewer columns", "append only", "change feed"],
)
def test_a_table_that_does_not_fit_is_refused_before_any_work(clean, tmp_path, rows, settings, message):
    deltalake.write_deltalake(tmp_path / "table", pa.Table.from_pandas(rows), configuration=settings)
    deltalake.DeltaTable(tmp_path / "table").create_checkpoint()
    error = clean("--output-table", tmp_path / "table", status=2)
    assert (message in error, "Checking the panel" in error) == (True, False)
    assert deltalake.DeltaTable(tmp_path / "table").version() == 0


def test_a_bad_commit_is_admitted_with_the_version_to_go_back_to(clean, tmp_path, monkeypatch):
    deltalake.write_deltalake(tmp_path / "table", pa.Table.from_pandas(ROWS.astype({"balance": int})))
    monkeypatch.setattr(TableFolder, "require_fit", lambda *_: None)
    assert "HAS been changed, and failed its check. Take it back to version 0" in clean(
        "--output-table", tmp_path / "table", status=3
    )


def test_rows_that_the_engine_put_elsewhere_replace_nothing(clean, tmp_path, monkeypatch):
    clean()
    before = (tmp_path / "out" / "manifest.json").read_text()
    monkeypatch.setattr(tables, "_url", lambda folder: f"file://{tmp_path}/elsewhere{folder}/")
    monkeypatch.setattr(parquet, "first_spark_only", lambda *_: ("", None))
    assert "The engine left no files" in clean("--format", "delta", status=1)
    assert (tmp_path / "out" / "manifest.json").read_text() == before
