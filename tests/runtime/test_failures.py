"""A failure is quick, and is blamed on its cause."""

import errno
import threading

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cluster.processes import TRUEND, run
from tests.portfolios import small_panel
from truend_spark.engines import embedded
from truend_spark.engines.embedded import buckets, server
from truend_spark.sources.text import splitting

pytestmark = pytest.mark.once


@pytest.mark.embedded
@pytest.mark.parametrize(("kilobytes", "status"), [(1_000_000, 1), (3_145_728, 0)])
def test_under_a_limit_on_address_space_it_runs_or_says_why_not(tmp_path, kilobytes, status):
    small_panel().to_csv(tmp_path / "in.csv")
    limited = ["sh", "-c", f'ulimit -v {kilobytes}; exec "$@"', "sh"]
    assert (
        "ulimit -v" in run(*limited, *TRUEND, "check", "in.csv", cwd=tmp_path, status=status).stderr
    ) == bool(status)


def test_a_start_that_hangs_is_given_up():
    never = threading.Event()
    with pytest.raises(TimeoutError, match="no answer"):
        server._in_time(never.wait, 0)
    never.set()


@pytest.mark.embedded
@pytest.mark.parametrize(("owner", "name"), [(pq.ParquetWriter, "write_table"), (buckets, "_runs")])
def test_a_full_disk_is_called_that(truend, tmp_path, monkeypatch, owner, name):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    small_panel().to_csv(tmp_path / "in.csv")
    monkeypatch.setattr(owner, name, full)
    monkeypatch.setattr(embedded, "BUCKETS_AT_ONCE", 0)
    error = truend("optimise", tmp_path / "in.csv", "--output", tmp_path / "out", "--json", status=1).json[
        "error"
    ]
    assert error.startswith("[Errno 28] No space left on device.\nA disk is full")


def test_limits_are_named_before_any_work(truend, tmp_path):
    pq.write_table(pa.table({f"c{at}": [1] for at in range(5001)}), tmp_path / "wide.parquet")
    assert "5,001 columns, and the limit is 5,000" in truend("check", tmp_path / "wide.parquet", status=3).err
    output, grid = ["--output", tmp_path / "out"], ",".join(map(str, range(1001)))
    assert "the limit is 1,000" in truend("optimise", "x", "--thresholds", grid, *output, status=2).err
    (tmp_path / "deep.toml").write_text(f"a = {'[' * 5000}{']' * 5000}")
    assert "is not TOML" in truend("check", "x", "--config", tmp_path / "deep.toml", status=2).err
    pd.DataFrame({"id": range(3000), "month": 1, "balance": 1, "name": range(3000)}).to_parquet(
        tmp_path / "in.pq"
    )
    error = truend("optimise", tmp_path / "in.pq", "--segment", "name", *output, status=2).err
    assert ("over 1,000 values" in error, "Measuring" in error) == (True, False)


def test_a_field_or_a_sheet_over_its_limit_is_called_that(truend, tmp_path, monkeypatch):
    monkeypatch.setattr(splitting, "_BLOCK_BYTES", 2**20)
    (tmp_path / "in.csv").write_text(
        "id,month,balance,note\n" + "1,1,5,\n" * 30_000 + f"1,2,0,{'y' * 2**23}\n"
    )
    assert "a row of over 1 MB, which is the limit" in truend("check", tmp_path / "in.csv", status=3).err
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "in.xlsx")
    assert "the limit on a sheet's size" in truend("check", tmp_path / "in.xlsx", status=3).err
