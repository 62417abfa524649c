"""A result as a patch: the rows to remove and the rows to replace, which their keys find in the input."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import SettingsError
from truend_spark.panel.canonical import Panel
from truend_spark.rules.book import Book
from truend_spark.runtime.expressions import named
from truend_spark.secrets import for_the_record
from truend_spark.sources.opening import absolute_location


def require_patchable(panel: Panel) -> None:
    """Stop unless the panel's rows are the input's own, all of them and as they are stored."""
    shape = panel.guesses.get("shape")
    obstacles = {
        f"the input's rows are reshaped ({shape})": shape,
        "--where leaves accounts of the input out": panel.config.input.where,
        "--as-of leaves rows of the input out": panel.source.left_out["as_of"],
        "the input has rows of totals, which are left out": panel.source.left_out["total"],
        "the input has timestamps with nanoseconds, which are cut off": panel.source.nanoseconds,
    }
    for obstacle in (words for words, holds in obstacles.items() if holds):
        raise SettingsError(
            f"A patch would not turn this input into the cleaned panel, because {obstacle}.\n"
            "Leave --patch out. To patch in later months, keep the history as `truend restore` writes it."
        )


def patch_record(book: Book, location: str | None) -> dict[str, Any]:
    """Return what a manifest needs to apply the patch again. A DataFrame has no `location`."""
    panel = book.panel
    return {
        "input": location and for_the_record(absolute_location(panel.engine, location)),
        "keys": panel.keys,
    }


def apply_patch(
    rows: DataFrame, removed: DataFrame, updated: DataFrame, keys: Sequence[str], latest: str | None
) -> DataFrame:
    """Return the rows with the patch applied. Of the `keys`, only the column `latest` can be null."""
    theirs = {name: f"_truend_key_{at}" for at, name in enumerate(keys)}
    touched = removed.union(updated).select([named(name).alias(alias) for name, alias in theirs.items()])
    is_same = [
        named(name).eqNullSafe(F.col(alias)) if name == latest else named(name) == F.col(alias)
        for name, alias in theirs.items()
    ]
    return rows.join(touched, is_same, "left_anti").union(updated)
