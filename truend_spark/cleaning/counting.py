"""Counting each amount once, in a column that repeats it or keeps a running total."""

from collections.abc import Collection
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.moves import has_own_amounts
from truend_spark.habits import MONTHLY
from truend_spark.panel.canonical import Panel
from truend_spark.panel.columns import CASH
from truend_spark.panel.reading import amount
from truend_spark.rules.amounts import kernel
from truend_spark.rules.book import Book
from truend_spark.runtime.expressions import filtered, with_columns


def counted_columns(book: Book) -> list[int]:
    """Return the positions of the summed columns whose values may not simply add up."""
    return [at for at, each in book.readings.items() if each.habit.kind != MONTHLY or each.rival]


def row_order(panel: Panel) -> Column:
    return (F.col("order") if panel.has("latest") else F.col("month")).cast("double")


def own_month(book: Book, at: int, month: Column) -> Column:
    """Return the month whose balance an amount of this column moved, given that of the row it stands on."""
    return month - book.readings[at].habit.lag * book.totals.months_per_row


def flows_since(book: Book, ends: DataFrame, positions: Collection[int]) -> DataFrame:
    """Return what `kernel.count_once` says of these columns, for the accounts and `true_end`s of `ends`."""
    panel = book.panel
    habits = {at: book.readings[at].habit for at in sorted({*positions, *panel.roles.of(*CASH)})}
    rivals = {at: rival for at in positions if (rival := book.readings[at].rival)}
    rows = panel.all_rows.where(has_own_amounts(panel)).join(book.ledger.joinable(ends), "account")
    histories = rows.select(
        "account", "month", "balance", "true_end", row_order(panel).alias("order"), *map(amount, habits)
    )
    fields = f"account {dict(histories.dtypes)['account']}, order double"
    fields += "".join(f", flow_{at} double, counts_{at} boolean, excess_{at} double" for at in habits)
    work = partial(
        kernel.count_once,
        habits=habits,
        rivals=rivals,
        cash=panel.roles.cash,
        write_offs=panel.roles.of("write_off"),
    )
    return book.engine.buckets(histories, book.totals.rows).apply(work, fields, book.totals.rows)


def counted_once(book: Book, endings: DataFrame, ends: DataFrame) -> DataFrame:
    """Give the endings a `flow_<position>` for each summed column, and blank the amounts that do not count.

    A column that is not plainly monthly needs the rows before the true ends too, which takes a further pass.
    """
    panel, positions = book.panel, counted_columns(book)
    plain = {f"flow_{at}": F.col(amount(at)) for at in panel.roles.summed if at not in positions}
    if not positions:
        return with_columns(endings, plain)
    found = flows_since(book, ends, positions)
    changes = dict(plain)
    for at in positions:
        counts = F.coalesce(f"counts_{at}", F.lit(True))
        changes[amount(at)] = F.when(counts, F.col(amount(at)))
        changes[f"uncounted_{at}"] = F.when(~counts, F.col(amount(at)))
    joined = endings.withColumn("order", row_order(panel)).join(
        found.hint("merge"), ["account", "order"], "left"
    )
    return book.engine.keep(joined.withColumns(changes))


def totals(book: Book) -> dict[str, Column]:
    """Return aggregates of one ending: what each sum gains and leaves out, and its excess over a rival."""
    names = (f"{name}_{at}" for at in counted_columns(book) for name in ("uncounted", "excess"))
    found = {name: F.sum(name) for name in names}
    for at in book.panel.roles.summed:
        found[f"gained_{at}"] = filtered(f"sum(flow_{at})", "is_later")
        found[f"at_zero_{at}"] = filtered(f"sum(flow_{at})", "is_later AND coalesce(balance, 0) = 0")
    return found


def money_aggregates(book: Book, at: int) -> dict[str, str]:
    """Return the aggregates of the ends that `money.py` needs for a summed column."""
    sums = {"repeats": f"uncounted_{at}" if at in counted_columns(book) else "0D", "moved": f"gained_{at}"}
    sums |= {"moved_from_zero_balances": f"at_zero_{at}"} if at in book.panel.roles.of("receipt") else {}
    return {name: f"sum(if(treated, {column}, 0))" for name, column in sums.items()}
