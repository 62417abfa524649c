"""MySQL's own driver, against the MariaDB server."""

import uuid

import pytest

from tests.lake.systems import BOOK, CLEAN, MYSQL, assert_same_rows, with_delta
from truend_spark.sources.tables.jdbc import jdbc_options

pytestmark = [*with_delta, pytest.mark.skipif(not MYSQL, reason="no MariaDB server; see docs/development.md")]


def test_a_table_in_and_a_table_out(spark, truend, local, tmp_path):
    raw, options = f"loans_{uuid.uuid4().hex[:8]}", jdbc_options(MYSQL, {})
    spark.createDataFrame(BOOK).write.jdbc(MYSQL, raw, properties=options)
    tables = ["--table", raw, "--table-url", MYSQL, "--output-table", f"{raw}_cleaned"]
    truend("clean", MYSQL, *tables, *CLEAN, "--output", tmp_path)
    assert_same_rows(
        spark.read.jdbc(MYSQL, f"{raw}_cleaned", properties=options), local / "result" / "cleaned"
    )
