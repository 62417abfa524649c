"""What changed between two results, from what they store alone."""

from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.engines.base import Engine
from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel
from truend_spark.rules.policy import largest_dead_balance
from truend_spark.studies.stored_panel import stored_panel

KINDS = ("newly_treated", "no_longer_treated", "true_end_moved", "same_true_end")
"""An account with the same true end is listed only if it has been revived."""


class Side(NamedTuple):
    manifest: dict[str, Any]
    cleaned: Panel
    removed: Panel


def side(engine: Engine, manifest: dict[str, Any], cleaned: DataFrame, removed: DataFrame) -> Side:
    panel = stored_panel(engine, manifest, cleaned, keys_only=True)
    return Side(manifest, panel, panel.reread(removed))


def changes(old: Side, new: Side) -> DataFrame:
    """A row per account whose treatment changed, with `change`, both true ends and `revived`."""
    if old.cleaned.is_calendar != new.cleaned.is_calendar:
        raise DataError(
            "One result has dates for periods and the other a counter. Compare results of the same panel."
        )
    before, after = _treated(old, "old"), _treated(new, "new")
    dead, is_limit = largest_dead_balance(old.manifest["policy"])
    # Where the policy names no single amount, a balance is real if it is well above all that was removed.
    small = F.lit(dead) if is_limit else F.greatest(2 * F.col("old_largest"), F.lit(dead))
    later = _keyed(new.cleaned).unionByName(_keyed(new.removed)).join(before, "key")
    is_real = (F.col("month") > F.col("old_true_end")) & (F.col("balance") > small)
    revived = later.where(is_real).select("key", F.lit(True).alias("revived")).distinct()

    was, now = F.col("old_true_end"), F.col("new_true_end")
    change = F.when(was.isNull(), KINDS[0]).when(now.isNull(), KINDS[1]).when(was != now, KINDS[2])
    change = change.when(F.col("revived"), KINDS[3])
    both = before.join(after, "key", "full").join(revived, "key", "left").withColumnRenamed("key", "account")
    kinds = {each.cleaned.schema[each.cleaned.roles.at["account"]].dataType for each in (old, new)}
    return both.where(change.isNotNull()).select(
        new.cleaned.account_id() if len(kinds) == 1 else F.col("account"),
        change.alias("change"),
        *map(new.cleaned.month_end, ("old_true_end", "new_true_end")),
        F.coalesce("revived", F.lit(False)).alias("revived"),
    )


def _keyed(panel: Panel) -> DataFrame:
    """By way of text, an id is the same whether it was stored as a number or not."""
    return panel.rows.select(F.col("account").cast("string").alias("key"), "month", "balance")


def _treated(result: Side, name: str) -> DataFrame:
    removed = _keyed(result.removed).groupBy("key").agg(F.max(F.abs("balance")).alias(f"{name}_largest"))
    kept = _keyed(result.cleaned).join(removed, "key")
    return kept.groupBy("key", f"{name}_largest").agg(F.max("month").alias(f"{name}_true_end"))
