"""The rows of `money.csv`. For each amount column, `input = cleaned + repeats + left`.

`input` is added up over the rows as they were read, and `cleaned` over the rows as they were written. The
others come from the endings, so the sum is a test.
"""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.cleaning.counting import money_aggregates
from truend_spark.cleaning.invariants import failed_check
from truend_spark.cleaning.moves import has_own_amounts
from truend_spark.cleaning.run import Run
from truend_spark.cleaning.unnamed import with_numbers
from truend_spark.panel.parse.values import present
from truend_spark.runtime.expressions import collect_together, one_row
from truend_spark.sources.names import words

COLUMNS = ["column", "input", "cleaned", "repeats", "left", "moved"]
_DIGITS, _ROUNDING = 4, 1e-6
_NO_MONEY = r"\b(code|flag|indicator|rate|percentage|number|type|status|term|score|id|year$|(?<!to )date)\b"


def money_table(
    run: Run, gains: Mapping[int, float], written: DataFrame, unnamed: Collection[str]
) -> list[dict[str, Any]]:
    """Return a record for each column. Beside `COLUMNS` it has what the `superseded` rows of --latest add.

    `gains` is how much the total of each summed column rose in what was written. `written` is the cleaned
    panel, or for a patch the removed rows. `unnamed` are columns with no role that lose amounts.
    """
    panel, found = run.panel, dict[int, dict[str, float]]()
    for at in panel.roles.summed:
        sums = {name: each or 0.0 for name, each in run.ends.values(money_aggregates(run, at)).items()}
        found[at] = sums | {"input": run.total_of(at), "cleaned": run.total_of(at) + gains[at], "left": 0.0}
    candidates = {*panel.roles.left, *map(panel.schema.names.index, unnamed)} - {*panel.roles.moved}
    left = _left_amounts(
        run, [at for at in candidates if not re.search(_NO_MONEY, words(panel.schema[at].name))]
    )
    if positions := [*left, *(panel.roles.summed if panel.has("latest") else ())]:
        own, superseded, stored = _totals(run, positions, written)
        for at, gone in left.items():
            cleaned = own[at] - stored[at] if run.config.output.patch else stored[at]
            # The summed columns have been checked already, account by account.
            if abs(own[at] - cleaned - gone) > _ROUNDING * max(abs(cleaned) + abs(gone), 1):
                raise failed_check(run, [f'the money in "{panel.schema[at].name}" does not add up'])
            found[at] = {"input": own[at], "cleaned": cleaned, "repeats": 0.0, "left": gone, "moved": 0.0}
        found |= {at: found[at] | {"superseded": superseded[at]} for at in positions if panel.has("latest")}
    return [
        {"column": panel.schema[at].name} | {name: round(each, _DIGITS) + 0.0 for name, each in sums.items()}
        for at, sums in sorted(found.items())
        if all(map(math.isfinite, sums.values()))  # A column with infinities holds no money.
    ]


def _left_amounts(run: Run, candidates: list[int]) -> dict[int, float]:
    """Return those of these columns that hold amounts, each with its total on the removed rows."""
    panel = run.panel
    numbers, texts = (
        [at for at in candidates if isinstance(panel.schema[at].dataType, kind)]
        for kind in (T.NumericType, T.StringType)
    )
    if not (positions := numbers + texts):
        return {}

    def facts(at: int) -> Column:
        number = F.col(f"number_{at}")
        text = panel.engine.isolate_codegen(present(panel.text(at), panel.config.input))
        gone, has_numbers = F.sum(F.when(F.col("is_removed"), number)), 2 * F.count(number) > F.count(text)
        return F.struct(gone.alias("gone"), has_numbers.alias("has_numbers")).alias(f"of_{at}")

    rows = with_numbers(panel, run.endings.closing.where(has_own_amounts(panel)), positions)
    found = zip(positions, one_row(rows, *map(facts, positions)), strict=True)
    return {at: each.gone or 0.0 for at, each in found if each.has_numbers or at in numbers}


def _totals(run: Run, positions: list[int], written: DataFrame) -> list[dict[int, float]]:
    """Add up some columns over the input's own rows, its superseded ones, and the own rows of `written`."""
    sums = [F.coalesce(F.sum(f"number_{at}"), F.lit(0.0)).alias(str(at)) for at in positions]
    panel, stored = run.panel, run.panel.reread(written)
    is_own = has_own_amounts(panel)
    parts = panel.all_rows.where(is_own), panel.all_rows.where(~is_own), stored.all_rows.where(is_own)
    tables = collect_together(*(with_numbers(panel, rows, positions).agg(*sums) for rows in parts))
    return [dict(zip(positions, map(float, table.iloc[0]), strict=True)) for table in tables]
