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
    flags = [
        tmp_path / "in.parquet",
        "--threshold",
        200,
        "--write-off",
        "write_off",
        "--output",
        tmp_path / "out",
    ]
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


def test_a_table_that_fails_its_check_is_put_back(clean, tmp_path):
    def rows():
        return (
            deltalake.DeltaTable(tmp_path / "table")
            .to_pandas()
            .sort_values(["account", "period"])
            .to_csv(index=False)
        )

    ROWS.assign(product="home").to_parquet(tmp_path / "in.parquet")
    clean("--format", "delta", "--partition-by", "product", "--output-table", tmp_path / "table")
    before, manifest = rows(), (tmp_path / "out/manifest.json").read_text()
    ROWS.assign(product=["", "home"] * 40, receipt=2.5).to_parquet(tmp_path / "in.parquet")
    assert "put back as it was" in clean("--output-table", tmp_path / "table", status=3)
    assert (rows(), (tmp_path / "out/manifest.json").read_text()) == (before, manifest)


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_a_new_table_that_fails_its_check_is_deleted_and_an_old_one_keeps_its_rows(
    clean, truend, tmp_path, monkeypatch, kind
):
    def losing_a_row(self, cleaned, layout, publish=TableFolder.publish):
        written = iter([cleaned.where("account != 1")])
        write = type(self.engine.datasets).write_table
        with monkeypatch.context() as patch:
            patch.setattr(
                self.engine.datasets,
                "write_table",
                lambda rows, *more: write(self.engine.datasets, next(written, rows), *more),
            )
            publish(self, cleaned, layout)

    flags = ["--format", kind, "--output-table"]
    clean(*flags, tmp_path / "old")
    monkeypatch.setattr(TableFolder, "publish", losing_a_row)
    for name in ("new", "old"):
        assert "put back as it was" in clean(*flags, tmp_path / name, status=3)
    assert not (tmp_path / "new").exists()
    assert truend("check", tmp_path / "old", "--json").json["accounts"] == 8


def test_rows_that_the_engine_put_elsewhere_replace_nothing(clean, tmp_path, monkeypatch):
    clean()
    before = (tmp_path / "out" / "manifest.json").read_text()
    monkeypatch.setattr(tables, "_url", lambda folder: f"file://{tmp_path}/elsewhere{folder}/")
    monkeypatch.setattr(parquet, "first_spark_only", lambda *_: ("", None))
    assert "The engine left no files" in clean("--format", "delta", status=1)
    assert (tmp_path / "out" / "manifest.json").read_text() == before
