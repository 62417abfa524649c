"""The JVM interprets a method of over 8,000 bytes, which makes a pass over the panel five times slower."""

import re

import pandas as pd
import pytest

from tests.portfolios import small_panel

pytestmark = [pytest.mark.jvm, pytest.mark.engine]

LOGGER = "org.apache.spark.sql.catalyst.expressions.codegen.CodeGenerator"
AS_SHIPPED = {"spark.sql.codegen.wholeStage": "true", "spark.sql.codegen.factoryMode": "FALLBACK"}
FLAGS = "--write-off write_off --settlement settlement"
EVERY_ROLE = (
    f"{FLAGS} --status status --closed a,b,c,d,e,f,g --receipt receipt --activity drawn --carry-sum fee "
    "--carry-sum cost --carry-last note --age age --principal principal "
    "--segment product --missing -999 --control balance,ratio"
)


@pytest.fixture
def long_methods(spark):
    """Return a function that gives the size of each method that Spark has found too long to be compiled."""
    log4j, written = spark._jvm.org.apache.logging.log4j, spark._jvm.java.io.StringWriter()
    appender = log4j.core.appender.WriterAppender.createAppender(None, None, written, "sizes", False, True)
    appender.start()
    log4j.core.config.Configurator.setLevel(LOGGER, log4j.Level.INFO)
    logger = log4j.LogManager.getLogger(LOGGER)
    logger.addAppender(appender)
    earlier = {key: spark.conf.get(key) for key in AS_SHIPPED}
    for key, value in AS_SHIPPED.items():
        spark.conf.set(key, value)
    yield lambda: re.findall(r"too long to be JIT compiled: (\S+) is (\d+) bytes", written.toString())
    for key, value in earlier.items():
        spark.conf.set(key, value)
    logger.removeAppender(appender)
    log4j.core.config.Configurator.setLevel(LOGGER, log4j.Level.WARN)


def test_a_long_method_is_seen(spark, long_methods):
    spark.range(3).selectExpr(*(f"regexp_replace(string(id), '{n}', '')" for n in range(60))).collect()
    assert max(int(size) for _, size in long_methods()) > 8000


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("parquet", f"optimise {FLAGS} --receipt receipt --age age --principal principal"),
        ("parquet", f"clean {EVERY_ROLE} --threshold 200 --ratio-threshold 0"),
        (
            "csv",
            f"run {EVERY_ROLE} --arrears arrears --rate rate --impact --rule dormancy --time-zone +02:00",
        ),
    ],
    ids=["typed, a few roles", "typed, every role", "text, every role"],
)
def test_every_generated_method_can_be_compiled(truend, tmp_path, long_methods, kind, command):
    rows = small_panel().assign(settlement=0.0, status="open", product="home", note="x", age=3, arrears=0)
    rows = rows.assign(**dict.fromkeys(["drawn", "fee", "cost", "rate"], 0.0), principal=1e5)
    rows = rows.assign(**{f"other {n}": rows.index / 8 for n in range(12)})
    if kind == "csv":
        rows = rows.assign(period=pd.to_datetime(rows["period"]).dt.strftime("%Y-%m-%dT00:00:00Z"))
    getattr(rows, f"to_{kind}")(tmp_path / f"in.{kind}", index=False)
    name, *flags = command.split()
    truend(name, tmp_path / f"in.{kind}", *flags, "--output", tmp_path / "out")
    assert long_methods() == []
