import pandas as pd
import pytest

from truend_spark.engines import engine_on
from truend_spark.engines.embedded import buckets
from truend_spark.settings import Spark


@pytest.mark.parametrize(("rows", "count"), [(0, 1), (5, 1), (50, 3), (150_000, 300)])
def test_each_bucket_reaches_the_work_once_and_whole(spark, monkeypatch, rows, count):
    monkeypatch.setattr(buckets, "_RUN_BYTES", 400_000)
    frame = spark.range(rows).selectExpr("id", f"int(id % {count}) AS bucket")

    def work(bucket):
        return pd.DataFrame({"least": [bucket["id"].min()], "size": len(bucket), "sum": bucket["id"].sum()})

    with engine_on(spark, Spark()) as engine:
        found = engine.by_bucket(frame, work, "least long, size long, sum long", count).collect()
    members = [range(at, rows, count) for at in range(min(rows, count))]
    assert sorted(map(tuple, found)) == [(ids[0], len(ids), sum(ids)) for ids in members]
