"""`truend verify`, and the other commands that must notice an edit."""

import datetime as dt
import json
import shutil
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.conftest import ROOT
from tests.portfolios import small_panel
from truend_spark import DataError, clean, verify
from truend_spark.runtime.expressions import to_pandas
from truend_spark.runtime.fingerprints import by_name, fingerprints_query

FLAGS = ["--threshold", 200, "--write-off", "write_off"]
ROWS = small_panel().assign(branch="north", spare=None, stage=3).astype({"spare": "string"})


def rewrite(folder, change=lambda rows: rows):
    """Write a dataset again as one file of another name, with its rows in reverse."""
    table = pq.read_table(folder)
    shutil.rmtree(folder)
    folder.mkdir()
    rows = change(table.to_pandas()[::-1].reset_index(drop=True))
    rows = rows.astype({"spare": "string"}) if "spare" in rows else rows  # Blanks alone have no type.
    pq.write_table(pa.Table.from_pandas(rows, preserve_index=False), folder / "again.parquet")


def with_first(column, value):
    return lambda rows: rows.assign(**{column: [value, *rows[column][1:]]})


@pytest.fixture(scope="module")
def published(truend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    (folder / "input").mkdir()
    ROWS.to_parquet(folder / "input" / "rows.parquet")
    truend("clean", folder / "input", *FLAGS, "--output", folder / "result")
    return folder


@pytest.fixture
def copy(published, tmp_path):
    return shutil.copytree(published, tmp_path / "copy")


@pytest.mark.engine
def test_it_sees_one_value_in_the_input_both_panels_and_the_policy(truend, copy):
    result, panel = copy / "result", copy / "input"
    for folder in (panel, result / "cleaned", result / "removed"):
        rewrite(folder)
    assert {"cleaned", "loans", "the input"} <= {*truend("verify", result, panel, "--json").json["checked"]}
    for folder in (panel, result / "cleaned", result / "removed"):
        rewrite(folder, with_first("branch", "south"))
    policy = result / "policy.json"
    policy.write_text(policy.read_text().replace("200", "900"))
    assert truend("verify", result, panel, status=3).err.splitlines()[-4:] == [
        "  cleaned/ has other values",
        '  "policy.json" is missing, new or changed',
        "  removed/ has other values",
        "  the input has other values",
    ]


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("cleaned", lambda rows: rows[1:], "cleaned/ has 379 rows, and had 380"),
        ("cleaned", with_first("stage", 3.5), 'cleaned/ differs in the columns "stage"'),
        ("cleaned", lambda rows: rows.assign(more=1), 'cleaned/ differs in the columns "more"'),
        ("removed", lambda rows: with_first("spare", "north")(with_first("branch", None)(rows)), "removed/"),
        ("accounts", with_first("tzb_length", 99), "accounts/ has other values"),
        ("loans", with_first("outcome", "lost"), "loans/ has other values"),
    ],
)
def test_other_edits(truend, copy, name, change, said):
    rewrite(copy / "result" / name, change)
    assert said in truend("verify", copy / "result", status=3).err


@pytest.mark.once
def test_a_dataset_that_is_gone_or_damaged(truend, copy):
    shutil.rmtree(copy / "result" / "removed")
    next((copy / "result" / "cleaned").glob("*.parquet")).write_bytes(b"PAR1")
    said = truend("verify", copy / "result", status=3).err
    assert ("cleaned/ cannot be read" in said, "removed/ " in said) == (True, True)


@pytest.mark.once
def test_an_edit_of_the_same_size_stops_restore_and_is_not_overwritten(truend, published, tmp_path):
    command = ["clean", published / "input", *FLAGS, "--format", "csv", "--output", tmp_path / "out"]
    truend(*command)
    truend(*command, "--overwrite")
    file = max((tmp_path / "out" / "cleaned").glob("*.csv"), key=lambda each: each.stat().st_size)
    file.write_text(edited := file.read_text().replace("north", "south", 1))
    (file.parent / f".{file.name}.crc").unlink(missing_ok=True)
    assert (
        "have been edited" in truend("restore", tmp_path / "out", "--output", tmp_path / "back", status=3).err
    )
    assert (
        'edited after truend wrote them, such as "cleaned/"' in truend(*command, "--overwrite", status=2).err
    )
    assert (file.read_text(), (tmp_path / "back").exists()) == (edited, False)
    shutil.rmtree(file.parent)
    truend(*command, "--overwrite")


@pytest.mark.once
def test_files_that_were_only_written_again_can_be_restored_and_that_is_the_input(truend, copy):
    rewrite(copy / "result" / "cleaned")
    truend("restore", copy / "result", "--output", copy / "back")
    assert "the input" in truend("verify", copy / "result", copy / "back", "--json").json["checked"]


@pytest.mark.once
def test_a_patch_says_which_columns_it_covers(truend, copy):
    truend("clean", copy / "input", *FLAGS, "--patch", "--output", copy / "patch")
    rewrite(copy / "input", with_first("branch", "south"))
    said = truend("verify", copy / "patch", copy / "input").out
    assert '"branch", "spare", "stage", which a patch does not cover' in said
    rewrite(copy / "input", with_first("balance", 1.5))
    rewrite(copy / "patch" / "updated", with_first("stage", 1))
    said = truend("verify", copy / "patch", copy / "input", status=3).err
    assert ("updated/ has other values" in said, 'the input differs in one of "account"' in said) == (
        True,
        True,
    )


@pytest.mark.once
def test_the_input_is_read_as_its_run_read_it(truend, tmp_path):
    rows = pd.concat([ROWS.assign(load=2), ROWS.assign(load=2)[-3:], ROWS[::3].assign(load=1, balance=7.0)])
    rows.to_csv(path := tmp_path / "in.csv", sep=";", index=False)
    where = ["--where", "account < 41 AND account > 2"]
    flags = [*FLAGS, *where, "--latest", "load", "--mask-ids", "--output", tmp_path / "out"]
    truend("clean", path, *flags)
    assert "--where was not stored" in truend("verify", tmp_path / "out", path, status=2).err
    truend("verify", tmp_path / "out", path, *where)
    rows.iloc[-2, rows.columns.get_loc("balance")] = 8  # This row is superseded.
    rows.to_csv(path, sep=";", index=False)
    truend("verify", tmp_path / "out", path, *where, status=3)


@pytest.mark.once
def test_python_raises_and_takes_a_frame(spark, tmp_path):
    twice = pd.concat([ROWS[ROWS["account"] == 4]] * 2).assign(load=1)
    settings = {"columns": {"write_off": ["write_off"], "latest": "load"}}
    result = clean(twice, settings | {"output": {"patch": False}}, threshold=200, output=tmp_path / "copy")
    assert "the input" in verify(result, twice[::-1]).manifest["checked"]
    with pytest.raises(DataError, match="the input has 19 rows, and had 20"):
        verify(result, twice[1:])
    patch = clean(twice, settings | {"output": {"patch": True}}, threshold=200, output=tmp_path / "patch")
    assert "updated" in verify(patch).manifest["checked"]


@pytest.mark.once
@pytest.mark.parametrize("version", [1, 5, 6])
def test_an_earlier_result_is_checked_as_far_as_it_can_be(truend, tmp_path, version):
    result, rows = ROOT / f"tests/stored/{version}/result", small_panel(8).assign(kind="home", principal=1e5)
    rows.to_parquet(tmp_path / "in.parquet")
    found = truend("verify", result, tmp_path / "in.parquet", "--json").json
    assert "the input" in found["checked"]
    assert "the values in cleaned, of which its release kept only the sizes" in found["unchecked"]
    with_first("kind", "car")(rows).to_parquet(tmp_path / "in.parquet")
    truend("verify", result, tmp_path / "in.parquet", status=3)


@pytest.mark.once
def test_an_earlier_patch_keeps_its_checksum_as_its_fingerprint(truend):
    stored = ROOT / "tests/stored/5"
    assert "checksum" in json.loads((stored / "patch/manifest.json").read_text())["patch"]
    assert "the input's columns" in truend("verify", stored / "patch", stored / "panel.parquet").out


@pytest.mark.engine
def test_both_engines_give_every_type_this_fingerprint(engine, tmp_path):
    moments = [dt.datetime(2020, 1, 1, 1, 1, 1, 500), dt.datetime(1999, 12, 31), None]
    columns = {
        "flag": [True, False, None],
        "small": pa.array([1, -1, None], pa.int8()),
        "single": pa.array([1e7, -0.0, float("nan")], pa.float32()),
        "double": [1e22, 0.1, None],
        "cents": pa.array([Decimal("1.50"), Decimal("-0.01"), None], pa.decimal128(10, 2)),
        "long": pa.array([Decimal("1.5"), Decimal("-1e19"), Decimal(0)], pa.decimal128(38, 10)),
        "clock": moments,
        "instant": pa.array(moments, pa.timestamp("us", "UTC")),
        "day": [dt.date(9999, 12, 31), dt.date(2020, 2, 29), None],
        "text": ["é", "", None],
        "bytes": [b"a", b"", None],
        "list": [[1, 2], [], None],
        "struct": [{"a": 1, "b": "x"}, {"a": None, "b": "y"}, None],
        "map": pa.array([[("a", 1)], [], None], pa.map_(pa.string(), pa.int32())),
    }
    pq.write_table(pa.table(columns), tmp_path / "types.parquet")
    rows = engine.spark.read.parquet(str(tmp_path / "types.parquet"))
    found = by_name(to_pandas(fingerprints_query({"all": rows}, engine.isolate_codegen)))
    assert found == {"all": {"rows": 3, "sum": 1192086691}}


def test_columns_that_are_the_same_on_all_rows_of_a_file(engine, tmp_path):
    pq.write_table(pa.table({"at": [dt.datetime(2020, 1, 1)] * 2, "n": [1, 1]}), tmp_path / "same.parquet")
    rows = engine.spark.read.parquet(str(tmp_path / "same.parquet"))
    found = by_name(
        to_pandas(fingerprints_query({"all": rows, "one": rows.limit(1)}, engine.isolate_codegen))
    )
    assert found["all"] == {"rows": 2, "sum": 2 * found["one"]["sum"]}
