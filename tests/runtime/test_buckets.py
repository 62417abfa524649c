import pytest

from truend_spark.engines import engine_on
from truend_spark.engines.embedded import buckets
from truend_spark.settings import Spark


@pytest.mark.parametrize(("rows", "size"), [(0, 1), (5, 5), (50, 1_500), (150_000, 150_000)])
@pytest.mark.parametrize("only", [None, "is_even"])
def test_each_account_reaches_the_kernel_once_and_whole(spark, monkeypatch, rows, size, only):
    monkeypatch.setattr(buckets, "_RUN_BYTES", 400_000)
    frame = spark.range(rows).selectExpr("id", "id % 600 AS account", "id % 2 = 0 AS is_even")

    def kernel(bucket):
        return bucket.groupby("account", as_index=False)["id"].agg(["size", "sum"])

    with engine_on(spark, Spark(bucket_rows=500)) as engine:
        ready = engine.buckets(frame, size)
        found = ready.apply(kernel, "account long, size long, sum long", size // 2, only).collect()
    members = [range(at, rows, 600) for at in range(0, min(rows, 600), 2 if only else 1)]
    assert sorted(map(tuple, found)) == [(ids[0], len(ids), sum(ids)) for ids in members]
