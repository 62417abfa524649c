"""What differs between the engines. Each has a subclass of `Engine`. No other layer asks which it has."""

from pyspark.sql import SparkSession

from truend_spark.runtime.engines.apache import ApacheSpark, SparkConnect
from truend_spark.runtime.engines.base import Engine
from truend_spark.runtime.engines.embedded import Embedded, server
from truend_spark.settings import Spark


def engine_on(spark: SparkSession, settings: Spark) -> Engine:
    """Return the engine that runs this session. Use it in a `with` block."""
    return engine_class(spark)(spark, settings)


def engine_class(spark: SparkSession) -> type[Engine]:
    if server.port_of(spark):
        return Embedded
    return SparkConnect if ".connect." in type(spark).__module__ else ApacheSpark
