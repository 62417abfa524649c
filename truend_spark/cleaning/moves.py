"""What moves to the true-end row from the rows that are removed after it."""

from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.parse import values
from truend_spark.panel.reading import amount, flag_column, minus_side, stored
from truend_spark.runtime.expressions import aliased, try_cast, with_columns

_FLOATING = T.FloatType | T.DoubleType


def before(position: int) -> str:
    return f"before_{position}"


def after(position: int) -> str:
    return f"after_{position}"


def overflows(position: int) -> str:
    return f"overflows_{position}"


def moved(event: str) -> str:
    return f"moved_{event}"


def columns_read(panel: Panel) -> list[str]:
    """All of the input's own columns, and those of the panel's that are needed of the endings."""
    parsed = ["account", "month", "balance", *panel.events, *map(amount, panel.roles.summed)]
    parsed += map(flag_column, panel.roles.plain_flags)
    parsed += ["codes"] if panel.has("status") else []
    parsed += ["lost"] if panel.config.columns.loss_codes else []
    parsed += ["is_latest", "is_deciding", "is_counted", "order"] if panel.has("latest") else []
    return [*map(stored, range(len(panel.schema))), *parsed]


def has_own_amounts(panel: Panel) -> Column:
    """A snapshot within a month has cash flows and flags of its own. A row that was restated has none."""
    return (
        F.col("is_counted") & (F.col("is_latest") | F.lit(panel.roles.has_snapshots))
        if panel.has("latest")
        else F.lit(True)
    )


def summarise_endings(panel: Panel, endings: DataFrame, **more: Column) -> DataFrame:
    """A row per account, from its rows from the true end on, with any `more` aggregates of those.

    It has the values of each moving column `before` and `after` the move, whether each sum `overflows` its
    type and each event `moved`, and its id and the periods of its two ends as the input has them.
    """
    month, roles, later_rows = F.col("month"), panel.roles, F.count(F.when(F.col("is_later"), 1))
    if panel.has("latest"):
        endings = endings.withColumn("later_rows", later_rows.over(Window.partitionBy("account")))
        endings = endings.where(has_own_amounts(panel) & (F.col("is_latest") | F.col("is_later")))
        endings, later_rows = endings.withColumn("month", F.col("order")), F.max("later_rows")
    facts = more | {
        "later_rows": later_rows,
        "is_recoded": F.bit_count(F.bit_or("codes")) > 1 if panel.has("status") else F.max(F.lit(False)),
        "end_period": F.min_by(panel.raw("period"), month),
        "observed_period": F.max_by(panel.raw("period"), month),
    }
    facts["end_id"] = F.min_by(panel.raw("account"), month)
    facts |= {"end_latest": F.min_by(panel.raw("latest"), month)} if panel.has("latest") else {}
    facts |= {before(at): F.min_by(stored(at), month) for at in roles.moved}
    for at in roles.carried:
        last_known = F.max_by(stored(at), F.when(_is_known(panel, at), month))
        facts[after(at)] = F.coalesce(last_known, F.min_by(stored(at), month))
    for at in roles.plain_flags:
        # Taking the value of a row on which it is set keeps the column's own spelling of "yes".
        first_set = F.min_by(stored(at), F.when(F.col(flag_column(at)), month))
        facts[after(at)] = F.coalesce(first_set, F.min_by(stored(at), month))
    facts |= {moved(flag): F.min(F.when(F.col(flag), month)) > F.min(month) for flag in roles.flags}
    if panel.has("status"):
        at, ends_closed = roles.at["status"], F.max_by("closed", F.when(F.col("closed").isNotNull(), month))
        # The first closing code stays, unless a later one says that the loan was a loss.
        kinds = ["lost", "closed"] if panel.config.columns.loss_codes else ["closed"]
        first_code = F.coalesce(*(F.min_by(stored(at), F.when(F.col(kind), month)) for kind in kinds))
        facts[after(at)] = F.when(ends_closed, first_code).otherwise(facts[after(at)])
        facts[moved("closed")] = ends_closed & ~F.coalesce(F.min_by("closed", month), F.lit(False))

    floating = [at for at in roles.summed if isinstance(panel.schema[at].dataType, _FLOATING)]
    addends = {
        # A value that means "missing", such as -999, adds nothing.
        f"addend_{at}": panel.engine.isolate_codegen(
            F.when(F.col(amount(at)).isNotNull(), _addend(panel, at))
        )
        for at in roles.summed
    }
    exact = {
        f"addend_{at}": try_cast(f"addend_{at}", values.EXACT_SUM) for at in roles.summed if at in panel.marks
    }
    for at in roles.summed:
        addend = F.col(f"addend_{at}")
        if at not in floating:
            facts[f"sum_{at}"] = F.try_sum(addend)
        facts[f"own_{at}"] = F.min_by(addend, month)
        facts[f"known_{at}"] = F.count(amount(at))
        facts[f"summed_{at}"] = F.count(addend)
    plain = {
        f"plain_{at}": panel.engine.isolate_codegen(
            values.plain_number(
                values.sides_as_signs(values.trimmed(F.col(stored(at))), minus_side(roles, at)),
                panel.marks[at],
            )
        )
        for at in roles.summed
        if at in panel.marks
    }
    rows = reduce(with_columns, (plain, addends, exact), endings)
    accounts = rows.groupBy("account").agg(*aliased(facts))
    if floating:
        accounts = _with_ordered_sums(accounts, rows, floating)
    return with_columns(accounts, {n: c for at in roles.summed for n, c in _stored_sum(panel, at).items()})


def _is_known(panel: Panel, at: int) -> Column:
    if at == panel.roles.at.get("status"):
        return F.col("closed").isNotNull()
    if at == panel.roles.at.get("segment"):
        return F.trim(panel.text(at)) != ""
    if isinstance(panel.schema[at].dataType, T.StringType | T.NumericType):
        return values.present(panel.text(at), panel.config.input).isNotNull()
    return F.col(stored(at)).isNotNull()


def _addend(panel: Panel, at: int) -> Column:
    """The column's value in the type in which it is added up."""
    raw, kind = F.col(stored(at)), panel.schema[at].dataType
    if at in panel.marks:
        return values.without_exponent(F.col(f"plain_{at}"))
    if isinstance(kind, T.IntegralType):
        return raw.cast("decimal(20, 0)")
    return raw if isinstance(kind, T.DecimalType) else F.col(amount(at))


def _with_ordered_sums(accounts: DataFrame, rows: DataFrame, positions: list[int]) -> DataFrame:
    """A floating-point sum depends on its order, so that is fixed. Zeros, which most rows hold, stay out."""

    def total(at: int) -> Column:
        return F.aggregate("in_order", F.lit(0.0), lambda so_far, row: so_far + row[f"value_{at}"])

    addends = (F.coalesce(f"addend_{at}", F.lit(0.0)).alias(f"value_{at}") for at in positions)
    counting = rows.where(reduce(or_, (F.col(f"addend_{at}") != 0 for at in positions)))
    in_order = F.sort_array(F.collect_list(F.struct("month", *addends)))
    lists = counting.groupBy("account").agg(in_order.alias("in_order"))
    sums = lists.select("account", *(total(at).alias(f"sum_{at}") for at in positions))
    return accounts.join(sums.hint("merge"), "account", "left").withColumns(
        {
            f"sum_{at}": F.when(F.col(f"summed_{at}") > 0, F.coalesce(f"sum_{at}", F.lit(0.0)))
            for at in positions
        }
    )


def _stored_sum(panel: Panel, at: int) -> dict[str, Column]:
    """Return a column's sum in the column's own type, and whether it overflows that."""
    total, known = F.col(f"sum_{at}"), F.col(f"known_{at}")
    kind = panel.schema[at].dataType
    if isinstance(kind, T.NullType):
        return {after(at): F.col(before(at)), overflows(at): F.lit(False)}
    mark = panel.marks.get(at)
    typed = values.written_number(total, mark) if mark else try_cast(f"sum_{at}", kind.simpleString())
    if mark and at in panel.roles.of(*FLAGS):
        # Without its cents, a write-off of 70 would be taken for a code when this panel is read again.
        typed = F.regexp_replace(typed, r"^(-?[1-9][0-9]?)\z", f"$1{mark}00")
    # A value that nothing is added to stays exactly as it was written.
    is_unchanged = total.eqNullSafe(F.col(f"own_{at}"))
    is_infinite = F.abs(typed) == float("inf") if isinstance(kind, _FLOATING) else F.lit(False)
    is_lost = (F.col(f"summed_{at}") < known) | ((known > 0) & (typed.isNull() | is_infinite))
    return {after(at): F.when(is_unchanged, F.col(before(at))).otherwise(typed), overflows(at): is_lost}
