"""The check before publishing must catch each way in which a written panel can be wrong."""

from itertools import product
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from tests.portfolios import small_panel
from truend_spark import Config, TruEndError, clean
from truend_spark.cleaning import datasets
from truend_spark.cleaning.invariants import verify, verify_patch
from truend_spark.job import Request
from truend_spark.pipeline.launching import launch
from truend_spark.pipeline.rule_choice import with_policy
from truend_spark.pipeline.starting import start_run
from truend_spark.rules.amounts import kernel


@pytest.fixture(scope="module")
def written(spark):
    settings = {"columns.write_off": "write_off", "columns.receipt": "receipt"}
    request = Request("clean", spark.createDataFrame(small_panel()), threshold=200, settings=settings)
    with launch(request) as job, start_run(with_policy(job), ()) as (run, _):
        frames = datasets.cleaned(run), datasets.removed(run)
        yield run, *(spark.createDataFrame(frame.collect(), frame.schema) for frame in frames)


def changed(column, value):
    return lambda rows: rows.withColumn(column, F.when(F.col("account") == 2, value).otherwise(F.col(column)))


@pytest.mark.parametrize(
    ("damage", "finding"),
    [
        (lambda rows: rows.where("account != 5"), "an account disappeared"),
        (changed("account", None), r"disappeared or appeared \(2 accounts\)"),
        (lambda rows: rows.union(rows.limit(1)), "do not add up"),
        (changed("write_off", 0), "the write_off event changed"),
        (changed("receipt", 1.5), 'the total of "receipt" changed'),
        (changed("balance", 0.0), "cleaning again would remove more"),
    ],
)
def test_damage_to_the_cleaned_panel_is_caught(written, damage, finding):
    run, cleaned, removed = written
    with pytest.raises(TruEndError, match=finding):
        verify(run, damage(cleaned), removed)


def test_a_lost_removed_row_is_caught_and_is_the_only_finding(written):
    run, cleaned, removed = written
    with pytest.raises(
        TruEndError, match="published: 380 cleaned and 19 removed rows are not the input's 400"
    ):
        verify(run, cleaned, removed.limit(19))


@pytest.mark.once
def test_a_file_that_is_damaged_as_it_is_written_is_not_published(truend, engine, tmp_path, monkeypatch):
    write = type(engine.datasets).write_files

    def losing_a_row(self, frame, path, *more):
        write(self, frame, path, *more)
        if path.endswith("cleaned"):
            file = max(Path(path).glob("*.parquet"), key=lambda each: each.stat().st_size)
            pq.write_table(pq.read_table(file).slice(1), file)
            file.with_name(f".{file.name}.crc").unlink(missing_ok=True)

    monkeypatch.setattr(type(engine.datasets), "write_files", losing_a_row)
    small_panel().to_parquet(tmp_path / "in.parquet")
    flags = ["--write-off", "write_off", "--output", tmp_path / "out"]
    assert "do not add up (1 account)" in truend("run", tmp_path / "in.parquet", *flags, status=1).err
    assert not list(tmp_path.glob("out/**/*.parquet"))


@pytest.mark.parametrize(
    ("part", "damage", "finding"),
    [
        ("updated", changed("write_off", 0), "the write_off event changed"),
        ("updated", lambda rows: rows.where("account != 2"), 'the total of "receipt" changed'),
        ("updated", changed("account", 1), "an account disappeared or appeared"),
        ("removed", lambda rows: rows.limit(19), "do not add up"),
        ("removed", lambda rows: rows.union(changed("account", 1)(rows.where("account = 2"))), "22 removed"),
    ],
)
def test_damage_to_a_patch_is_caught(written, part, damage, finding):
    run, _, removed = written
    patch = {"removed": removed, "updated": datasets.updated(run)}
    with pytest.raises(TruEndError, match=finding):
        verify_patch(run, **patch | {part: damage(patch[part])})


@pytest.mark.embedded
@pytest.mark.parametrize("is_patch", [False, True])
@pytest.mark.parametrize(
    ("kind", "paid"), [("repeated", [900, 900, 900, 40, 25]), ("to-date", [400, 800, 1200, 0, 10])]
)
def test_a_wrong_verdict_cannot_take_a_true_ends_own_amount(
    spark, tmp_path, monkeypatch, kind, paid, is_patch
):
    monkeypatch.setattr(kernel, "_counts", lambda rows, column, opposite, since_end: since_end > 0)
    rows = pd.DataFrame({"id": 1, "month": range(5), "balance": [1800, 900, 0, 0, 0], "paid": paid})
    rows.to_parquet(tmp_path / "in.parquet")
    config = Config(columns={"amount": {"paid": kind}}, cleaning={"scope": "all"}, output={"patch": is_patch})
    with pytest.raises(TruEndError, match='published: a true end did not keep its own "paid"'):
        clean(tmp_path / "in.parquet", config, threshold=0, output=tmp_path / "out")


def test_the_check_passes_every_right_move_of_blanks_zeros_rises_and_falls(spark, tmp_path):
    histories = list(product([None, 0, 10, 750, 800], repeat=5))
    rows = pd.DataFrame(
        (account, month, balance, value)
        for account, values in enumerate(histories)
        for month, (balance, value) in enumerate(zip([900, 0, 0, 0, 0], values, strict=True))
    ).set_axis(["id", "month", "balance", "total"], axis="columns")
    rows = rows.assign(repeat=rows["total"], lost=rows["total"], negative=-rows["total"])
    rows.to_parquet(tmp_path / "in.parquet")
    kinds = {"total": "to-date", "repeat": "repeated", "lost": "to-date", "negative": "to-date,negative"}
    config = Config(columns={"write_off": "lost", "amount": kinds}, cleaning={"scope": "all"})
    clean(tmp_path / "in.parquet", config, threshold=0, output=tmp_path / "out")
    ends = pd.read_parquet(tmp_path / "out" / "cleaned").query("month == 1").set_index("id")
    # This total is cleared, shown again, and then 50 of it goes back.
    end = ends.loc[histories.index((10, 800, 0, 800, 750))]
    assert list(end[["total", "lost", "negative"]]) == [750, 750, -750]
