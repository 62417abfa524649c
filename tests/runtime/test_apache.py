import pytest
from pyspark.errors import AnalysisException

from truend_spark.engines import engine_on
from truend_spark.engines.apache import ApacheSpark
from truend_spark.pipeline.output_folder import unsafe_publishing
from truend_spark.settings import Spark
from truend_spark.storage import LocalStorage, spark_path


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


@pytest.mark.parametrize("path", ["/Volumes/risk/loans/out", "dbfs:/Volumes/risk/loans/out"])
def test_a_volume_of_databricks_does_not_go_through_hadoop(monkeypatch, path):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "16.4")
    storage = ApacheSpark(None, Spark()).files.storage(path)  # Any use of the session would fail.
    assert (type(storage), spark_path(storage.absolute(path))) == (LocalStorage, "/Volumes/risk/loans/out")


@pytest.mark.parametrize(
    ("folder", "warns"),
    [("gs://risk/out", True), ("wasbs://a@b/out", True), ("hdfs://nn/out", False), ("/gs/out", False)],
)
def test_a_store_that_renames_by_copying_warns_and_replaces_nothing(folder, warns):
    for replaces in (False, True):
        found = [(each.code, each.stops) for each in unsafe_publishing(folder, replaces)]
        assert found == [("unsafe-publishing", replaces)] * warns
