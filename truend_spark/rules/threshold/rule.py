"""The paper's rule: a loan ends on the first row of its last run of small balances."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.rules.book import Book
from truend_spark.rules.policy import Policy, choices
from truend_spark.runtime.expressions import lookup, try_cast


def find_ends(book: Book, spans: DataFrame, policy: Policy) -> DataFrame:
    """Return each account's one span at the threshold that applies to it, with the reason `why`."""
    records = [
        {"segment": name, "candidate": book.grid.candidate(choice.threshold, choice.ratio_threshold)}
        | choice.model_dump(include={"threshold", "ratio_threshold"})
        for name, choice in choices(policy).items()
        if choice.threshold is not None
    ]
    schema = "segment string, threshold double, ratio_threshold double, candidate int"
    table = lookup(spans.sparkSession, records, schema).withColumnRenamed("segment", "governed")
    own_segment = F.when(F.col("segment").isin(list(policy.segments)), F.col("segment"))
    governed_by = own_segment if policy.segments else F.lit(None).cast("string")
    # Null never equals null in a join, and no segment's name is empty.
    same = F.coalesce(governed_by, F.lit("")) == F.coalesce("governed", F.lit(""))
    applied = spans.join(table, same, "inner").where(
        F.col("candidate").between(F.col("first"), F.col("last"))
    )
    return applied.withColumn("why", _why(policy, book.panel.labels("true_end")))


def _why(policy: Policy, period: Column) -> Column:
    def text(name: str) -> Column:
        return F.regexp_replace(try_cast(name, "decimal(38, 6)").cast("string"), r"\.?0+$", "")

    joined = " and " if policy.combine == "both" else " or "
    limits: dict[str, list[Column | str]] = {
        "balance": [text("threshold")],
        "ratio": [text("threshold"), " of the principal"],
        "balance,ratio": [text("threshold"), joined, text("ratio_threshold"), " of the principal"],
    }
    rows = F.when(F.col("tzb_length") == 1, " more row").otherwise(" more rows")
    start = ["at most ", *limits[policy.control], " from ", period]
    parts = [*start, "; then ", text("tzb_length"), rows, " as small"]
    return F.when(F.col("tzb_length") > 0, F.concat(*map(F.lit, parts)))
