"""What changed between two results, from what they store alone."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import DataError
from truend_spark.output.stored import StoredResult
from truend_spark.panel.canonical import Panel
from truend_spark.rules.policy import largest_dead_balance

KINDS = ("newly_treated", "no_longer_treated", "true_end_moved", "same_true_end")
"""An account with the same true end is listed only if it has been revived."""


def changes(old: StoredResult, new: StoredResult) -> DataFrame:
    """A row per account whose treatment changed, with `change`, both true ends and `revived`."""
    old_cleaned, old_removed = old.cleaned_and_removed()
    new_cleaned, new_removed = new.cleaned_and_removed()
    if old_cleaned.is_calendar != new_cleaned.is_calendar:
        raise DataError(
            "One result has dates for periods and the other a counter. Compare results of the same panel."
        )
    before, after = _treated(old_cleaned, old_removed, "old"), _treated(new_cleaned, new_removed, "new")
    dead, is_limit = largest_dead_balance(old.manifest["policy"])
    # Where the policy names no single amount, a balance is real if it is well above all that was removed.
    small = F.lit(dead) if is_limit else F.greatest(2 * F.col("old_largest"), F.lit(dead))
    later = _keyed(new_cleaned).unionByName(_keyed(new_removed)).join(before, "key")
    is_real = (F.col("month") > F.col("old_true_end")) & (F.col("balance") > small)
    revived = later.where(is_real).select("key", F.lit(True).alias("revived")).distinct()

    was, now = F.col("old_true_end"), F.col("new_true_end")
    change = F.when(was.isNull(), KINDS[0]).when(now.isNull(), KINDS[1]).when(was != now, KINDS[2])
    change = change.when(F.col("revived"), KINDS[3])
    both = before.join(after, "key", "full").join(revived, "key", "left").withColumnRenamed("key", "account")
    kinds = {each.schema[each.roles.at["account"]].dataType for each in (old_cleaned, new_cleaned)}
    return both.where(change.isNotNull()).select(
        new_cleaned.account_id() if len(kinds) == 1 else F.col("account"),
        change.alias("change"),
        *map(new_cleaned.month_end, ("old_true_end", "new_true_end")),
        F.coalesce("revived", F.lit(False)).alias("revived"),
    )


def _keyed(panel: Panel) -> DataFrame:
    """By way of text, an id is the same whether it was stored as a number or not."""
    return panel.rows.select(F.col("account").cast("string").alias("key"), "month", "balance")


def _treated(cleaned: Panel, removed: Panel, name: str) -> DataFrame:
    largest = _keyed(removed).groupBy("key").agg(F.max(F.abs("balance")).alias(f"{name}_largest"))
    kept = _keyed(cleaned).join(largest, "key")
    return kept.groupBy("key", f"{name}_largest").agg(F.max("month").alias(f"{name}_true_end"))
