"""M1, M2 and the true end of every account at every threshold. This is the second pass over the input."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType

import pandas as pd
from pyspark import cloudpickle
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.tails import tail_blocks
from truend_spark.rules.threshold import kernel
from truend_spark.runtime.expressions import lookup, quotient
from truend_spark.settings import Method

_SPAN_FIELDS = (
    "variant int, first int, last int, tzb_length int, true_end int, observed_end int, "
    "age double, m1 double, m2 double"
)


def variant(method: Method, tau: int, min_length: int) -> kernel.Variant:
    return kernel.Variant(window=tau + (method.convention == "r"), min_length=min_length)


def measure_spans(
    checked: CheckedPanel,
    variants: Sequence[kernel.Variant] = (),
    *,
    scope: Column | None = None,
    only: Column | None = None,
) -> DataFrame:
    """A row per valid account, variant and span of candidates (`first` to `last`) that share a result.

    `only` picks accounts by the ledger's columns, and `scope`, on the same, comes out as `in_scope`.
    Without `variants`, the settings give the one.
    """
    method, grid = checked.config.method, checked.grid
    rules = kernel.Rules(
        thresholds=grid.thresholds,
        variants=tuple(variants) or (variant(method, method.tau, method.min_length),),
        ratio_thresholds=grid.ratio_thresholds,
        needs_both=method.combine == "both",
        all_small_is_tzb=method.convention == "paper",
    )
    window = max(each.window for each in rules.variants)
    tails = tail_blocks(checked, window, scope, only)
    totals = checked.ledger.totals
    rows = min(
        totals.tail_rows
        + window * totals.accounts
        + totals.missing_months
        + totals.rows * totals.is_quarterly,
        totals.rows,
    )
    return in_buckets(
        checked, tails, rows, partial(kernel.measure_spans, rules=rules), [kernel], _SPAN_FIELDS
    )


def in_buckets(
    checked: CheckedPanel,
    blocks: DataFrame,
    rows: int,
    work: Callable[[pd.DataFrame], pd.DataFrame],
    modules: Sequence[ModuleType],
    fields: str,
    *,
    labelled: bool = True,
) -> DataFrame:
    """Run a kernel on buckets of whole accounts, which have at most about `rows` rows in all.

    Its `modules` travel with the tasks, so that executors need not have them.
    """
    for module in modules:
        cloudpickle.register_pickle_by_value(module)  # type: ignore[no-untyped-call]
    buckets = -(-rows // checked.config.spark.bucket_rows)
    labels = [f"{name} {kind}" for name, kind in blocks.dtypes if labelled and name in kernel.LABELS]
    bucketed = blocks.withColumn("bucket", F.pmod(F.xxhash64("account"), F.lit(buckets)).cast("int"))
    return checked.engine.by_bucket(bucketed, work, ", ".join([*labels, fields]), buckets)


def per_threshold(
    checked: CheckedPanel, spans: DataFrame, weights: Mapping[str | None, float | None]
) -> DataFrame:
    """The spans written out as a row per account and threshold. `weights` has each segment's w."""
    panel, grid = checked.panel, checked.grid
    candidates = grid.candidates()
    segments = [name for name in weights if name is not None] if panel.has("segment") else [None]
    records = [
        {str(key): value for key, value in candidate.items()} | {"segment": name, "weight": weights[name]}
        for name in segments
        for candidate in candidates[candidates["threshold"].isin(grid.searched_by(name))].to_dict("records")
    ]
    segment = ["segment"] if panel.has("segment") else []
    thresholds = list(candidates.columns[1:])
    fields = [
        "candidate int",
        "weight double",
        *(f"{n} double" for n in thresholds),
        *(f"{n} string" for n in segment),
    ]
    table = lookup(spans.sparkSession, records, ", ".join(fields))
    return (
        with_candidates(spans)
        .join(table, ["candidate", *segment], "inner")
        .select(
            panel.account_id(),
            *segment,
            *thresholds,
            "m1",
            "m2",
            (F.col("weight") * F.col("m2") - F.col("m1")).alias("l"),
            loan_contamination(),
            "tzb_length",
            panel.month_end("true_end"),
            "age",
        )
    )


def with_candidates(spans: DataFrame) -> DataFrame:
    return spans.withColumn("candidate", F.explode(F.sequence("first", "last")))


def loan_contamination() -> Column:
    return quotient(F.col("m1"), F.col("m1") + F.col("m2")).alias("contamination")
