import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import SparkSession

from truend_spark import Config, SettingsError
from truend_spark.engines.embedded import server
from truend_spark.pipeline.engine_choice import choose_engine

FOOTERS = {
    "new": ("version", "3.5.1"),
    "old": ("version", "2.4.8"),
    "rebased": ("legacyDateTime", ""),
    "interval": ("sql.parquet.row.metadata", '{"fields":[{"name":"a","type":"interval day"}]}'),
}


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    monkeypatch.setattr(server, "why_unavailable", lambda: None)


@pytest.mark.parametrize(
    ("source", "sections", "reason"),
    [
        ("a.csv", {}, None),
        ("a.csv", {"output": {"format": "csv"}}, None),
        ("a.orc", {}, "reading orc"),
        ("new.parquet", {}, None),
        ("old.parquet", {}, "old calendar"),
        ("rebased.parquet", {}, "old calendar"),
        ("interval.parquet", {}, "intervals"),
        ("a.csv", {"output": {"format": "json"}}, "writing json"),
        ("a.csv", {"spark": {"master": "local"}}, "--master"),
        ("a.csv", {"spark": {"conf": {"a": "b"}}}, "--conf"),
        ("a.csv", {"input": {"options": {"a": "b"}}}, "an option"),
        ("jdbc:postgresql://localhost/db", {}, "a database"),
        ("table:loans", {}, "a catalog table"),
        ("hdfs:///loans", {}, "a scheme"),
    ],
)
def test_auto_takes_spark_only_for_a_reason_and_embedded_then_refuses(
    tmp_path, monkeypatch, source, sections, reason
):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "a.orc"):
        (tmp_path / name).write_text("x")
    for name, (key, value) in FOOTERS.items():
        pq.write_table(pa.table({"a": [1]}, metadata={f"org.apache.spark.{key}": value}), f"{name}.parquet")
    engine = choose_engine("run", source, Config(**sections), [])
    assert engine.name == ("spark" if reason else "embedded")
    if reason:
        insisting = Config(**sections | {"spark": sections.get("spark", {}) | {"engine": "embedded"}})
        with pytest.raises(SettingsError, match=reason):
            choose_engine("run", source, insisting, [])
