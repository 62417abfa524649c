"""Sessions, and what differs between the engines. No other layer asks which engine it has."""

from contextlib import nullcontext

from pyspark.sql import SparkSession

from truend_spark.engines.apache import ApacheSpark, SparkConnect
from truend_spark.engines.base import Announcer, Engine
from truend_spark.engines.embedded import Embedded, server
from truend_spark.settings import Spark


def engine_on(spark: SparkSession, settings: Spark, announce: Announcer = nullcontext) -> Engine:
    """Return the engine that runs this session. Use it in a `with` block."""
    return engine_class(spark)(spark, settings, announce)


def engine_class(spark: SparkSession) -> type[Engine]:
    if server.port_of(spark):
        return Embedded
    return SparkConnect if ".connect." in type(spark).__module__ else ApacheSpark
