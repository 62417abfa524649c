"""Sets of months as bits. Such an aggregate has a fixed width, so it needs no sort and no list."""

from functools import reduce
from operator import add

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.runtime.expressions import filtered

_MASK_WORDS = 4
MASK_MONTHS = 64 * _MASK_WORDS


def month_masks(*conditions: str) -> list[Column]:
    """Return aggregates with a bit for each month that meets the conditions. Months 256 apart share one."""
    words = (f"shiftright(month, 6) & {_MASK_WORDS - 1} = {index}" for index in range(_MASK_WORDS))
    return [filtered("bit_or(shiftleft(1L, month))", " AND ".join([*conditions, word])) for word in words]


def has_month(masks: Column, month: Column) -> Column:
    """Whether an array of `month_masks` has this month's bit."""
    word = F.get(masks, F.shiftright(month, 6).bitwiseAND(_MASK_WORDS - 1))
    return F.coalesce(
        F.call_function("shiftright", word, month.bitwiseAND(63)).bitwiseAND(1) == 1, F.lit(False)
    )


def distinct_months() -> Column:
    """Return an aggregate that counts the distinct months, or fewer in a history of over 256."""
    return reduce(add, (F.coalesce(F.bit_count(mask), F.lit(0)) for mask in month_masks()))


def repeated_months(rows: DataFrame) -> DataFrame:
    counts = rows.where(F.col("month").isNotNull()).groupBy("account", "month").count()
    return counts.where(F.col("count") > 1)
