import pytest
from pyspark.errors import AnalysisException

from truend_spark.engines import engine_on
from truend_spark.settings import Spark


@pytest.mark.parametrize(("accounts", "join"), [(1_000, "BroadcastHashJoin"), (100_000_000, "SortMergeJoin")])
@pytest.mark.jvm
def test_an_account_table_is_broadcast_only_while_it_fits(spark, capsys, accounts, join):
    table = engine_on(spark, Spark()).per_account(spark.range(accounts), 10**9, id_bytes=10)
    spark.range(9).join(table, "id").explain()
    assert join in capsys.readouterr().out


@pytest.mark.jvm
def test_a_platform_that_refuses_to_cache_gets_the_frame_uncached(spark, engine, monkeypatch):
    def refuse(_):
        raise AnalysisException("PERSIST TABLE is not supported on serverless compute")

    frame = spark.range(3)
    monkeypatch.setattr(type(frame), "persist", refuse)
    assert engine.keep(frame).count() == 3
