"""M1, M2 and the true end of every account at every threshold."""

from collections.abc import Mapping, Sequence
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.rules.book import Book
from truend_spark.rules.grid import Grid
from truend_spark.rules.tails import Tails, window_of
from truend_spark.rules.threshold import kernel
from truend_spark.runtime.expressions import lookup, quotient

_SPAN_FIELDS = (
    "variant int, first int, last int, tzb_length int, true_end int, observed_end int, "
    "age double, m1 double, m2 double"
)


def measure_spans(tails: Tails, grid: Grid, variants: Sequence[tuple[int, int]] = ()) -> DataFrame:
    """Return a row per account, variant and span of candidates (`first` to `last`) that share a result.

    A variant is a tau and a min_length. Without any, the settings give the one.
    """
    method = tails.ledger.panel.config.method
    pairs = variants or [(method.tau, method.min_length)]
    rules = kernel.Rules(
        thresholds=grid.thresholds,
        variants=tuple(kernel.Variant(window_of(method, tau), min_length) for tau, min_length in pairs),
        ratio_thresholds=grid.ratio_thresholds,
        needs_both=method.combine == "both",
        all_small_is_tzb=method.convention == "paper",
    )
    return tails.on_recent_rows(partial(kernel.measure_spans, rules=rules), _SPAN_FIELDS)


def per_threshold(book: Book, spans: DataFrame, weights: Mapping[str | None, float | None]) -> DataFrame:
    """The spans written out as a row per account and threshold. `weights` has each segment's w."""
    panel, grid = book.panel, book.grid
    candidates = grid.candidates()
    segments = [name for name in weights if name is not None] if panel.has("segment") else [None]
    records = [
        {str(key): value for key, value in candidate.items()} | {"segment": name, "weight": weights[name]}
        for name in segments
        for candidate in candidates[candidates["threshold"].isin(grid.searched_by(name))].to_dict("records")
    ]
    segment = ["segment"] if panel.has("segment") else []
    thresholds = list(candidates.columns[1:])
    fields = ["candidate int", *(f"{name} double" for name in ("weight", *thresholds))]
    fields += [f"{name} string" for name in segment]
    table = lookup(spans.sparkSession, records, ", ".join(fields))
    rows = with_candidates(spans).join(table, ["candidate", *segment], "inner")
    objective = (F.col("weight") * F.col("m2") - F.col("m1")).alias("l")
    measures = "m1", "m2", objective, loan_contamination(), "tzb_length", panel.month_end("true_end"), "age"
    return rows.select(panel.account_id(), *segment, *thresholds, *measures)


def with_candidates(spans: DataFrame) -> DataFrame:
    return spans.withColumn("candidate", F.explode(F.sequence("first", "last")))


def loan_contamination() -> Column:
    return quotient(F.col("m1"), F.col("m1") + F.col("m2")).alias("contamination")
