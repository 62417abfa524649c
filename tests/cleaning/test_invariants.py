"""The check before publishing must catch each way in which a written panel can be wrong."""

import pytest
from pyspark.sql import functions as F

from tests.portfolios import small_panel
from truend_spark import Config, Policy, TruEndError
from truend_spark.cleaning.invariants import verify
from truend_spark.cleaning.treatment import treat
from truend_spark.method.policy import grid_of
from truend_spark.method.portfolio import prepare
from truend_spark.method.rules import PAPERS_RULE
from truend_spark.panel.canonical import build_panel
from truend_spark.runtime.engines import engine_on
from truend_spark.settings import Spark
from truend_spark.sources import Source


@pytest.fixture(scope="module")
def written(spark):
    config, policy = Config(columns={"write_off": "write_off", "receipt": "receipt"}), Policy(threshold=200)
    with engine_on(spark, Spark()) as engine:
        panel = build_panel(engine, Source(spark.createDataFrame(small_panel())), config)
        portfolio = prepare(engine, panel, None, grid_of(policy))
        treatment = treat(portfolio, PAPERS_RULE.decide(portfolio, policy), policy)
        cleaned, removed = (
            spark.createDataFrame(frame.collect(), frame.schema)
            for frame in (treatment.cleaned, treatment.removed)
        )
        yield portfolio, treatment, cleaned, removed


def changed(column, value):
    return lambda rows: rows.withColumn(column, F.when(F.col("account") == 2, value).otherwise(F.col(column)))


@pytest.mark.parametrize(
    ("damage", "finding"),
    [
        (lambda rows: rows.where("account != 5"), "an account disappeared"),
        (changed("account", None), r"disappeared or appeared \(2 accounts\)"),
        (lambda rows: rows.union(rows.limit(1)), "do not add up"),
        (changed("write_off", 0), "the write_off event changed"),
        (changed("receipt", 1.5), 'the total of "receipt" changed'),
        (changed("balance", 0.0), "cleaning again would remove more"),
    ],
)
def test_damage_to_the_cleaned_panel_is_caught(written, damage, finding):
    portfolio, treatment, cleaned, removed = written
    with pytest.raises(TruEndError, match=finding):
        verify(portfolio, treatment, damage(cleaned), removed)


def test_a_lost_removed_row_is_caught_and_is_the_only_finding(written):
    portfolio, treatment, cleaned, removed = written
    with pytest.raises(
        TruEndError, match="published: 380 cleaned and 19 removed rows are not the input's 400"
    ):
        verify(portfolio, treatment, cleaned, removed.limit(19))
