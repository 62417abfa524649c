"""Whatever the types, the path and the format, `restore` gives back what went in."""

import datetime as dt
import os
import random
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.portfolios import small_panel

VALUES = {
    pa.bool_(): [True, False],
    pa.int8(): [-128, 7],
    pa.int64(): [-(2**63), 2**53 + 1],
    pa.float32(): [0.5, -3e38],
    pa.float64(): [0.1 + 0.2, 1e-300, float("inf")],
    pa.decimal128(38, 18): [Decimal(2375), Decimal("-1e-18")],
    pa.decimal128(9, 2): [Decimal("0.10")],
    pa.string(): ["é/ü", ' a "b",\n', "007", "100%", "NULL"],
    pa.date32(): [dt.date(9999, 12, 31), dt.date(1900, 1, 1)],
    pa.timestamp("us"): [dt.datetime(2012, 3, 11, 2, 30, 0, 999_999)],
    pa.timestamp("us", "UTC"): [dt.datetime(2012, 11, 4, 8, 59, 59, 999_999, dt.timezone.utc)],
}
NESTED = {
    pa.binary(): [b"\xff\0"],
    pa.list_(pa.int64()): [[1, None], []],
    pa.struct([("a", pa.string())]): [{"a": "x"}],
}
PLACES = ["Credit Risk", "prêts", "#1", "100%", "a%20b", "[x]", "a+b&c=d", "it's"]
FORMATS = ["parquet", "csv", "delta", "iceberg"]


def drawn_table(seed, kind):
    """A panel with columns of random types, of which the first moves to the true end."""
    draw, table = random.Random(seed), pa.Table.from_pandas(small_panel(8)).replace_schema_metadata()
    values = VALUES | ({} if kind == "csv" else NESTED)
    for at, each in enumerate(draw.sample(list(values), 6)):
        column = [draw.choice([*values[each], None]) for _ in range(len(table))]
        table = table.append_column(f"x{at}", pa.array(column, each))
    balances = table["balance"].cast(draw.choice([pa.float32(), pa.int32(), pa.decimal128(38, 18)]))
    return table.set_column(2, "balance", balances)


def rows_of(table):
    return sorted(table.to_pylist(), key=lambda row: (row["account"], row["period"]))


def round_trip(command, folder, seed, kind):
    table, place = drawn_table(seed, kind), folder / PLACES[seed % len(PLACES)]
    place.mkdir()
    pq.write_table(table, place / "in.parquet")
    flags = ["--threshold", 120, "--scope", "all", "--carry-last", "x0", "--format", kind]
    flags += ["--accept", "unmoved-values"]
    command("clean", place / "in.parquet", *flags, "--output", place / "out")
    command("restore", place / "out", "--output", place / "again")
    again = pa.concat_tables(pq.ParquetFile(file).read() for file in (place / "again").glob("*.parquet"))
    assert again.schema.types == table.schema.types
    assert rows_of(again) == rows_of(table)
    assert [path.name for path in folder.iterdir()] == [place.name]
    return place


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(seed, kind, marks=[pytest.mark.embedded] if kind in ("delta", "iceberg") else [])
        for seed in range(int(os.environ.get("TRUEND_TEST_SEEDS", 12)))
        for kind in [FORMATS[(seed + seed // len(PLACES)) % len(FORMATS)]]
    ],
)
def test_what_goes_in_comes_out(truend, tmp_path, seed, kind):
    """Each engine is held against the input, and so against the other."""
    place = round_trip(truend, tmp_path, seed, kind)
    assert truend("check", place / "out" / "cleaned", "--json").json["rows"] == 68
