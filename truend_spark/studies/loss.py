"""The realised loss rate of a written-off spell, by the workout method."""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.cleaning.counting import flows_since
from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel
from truend_spark.rules.book import Book
from truend_spark.runtime.expressions import aliased, one_row, quotient, to_pandas
from truend_spark.studies.spells import WRITE_OFF, so_far

CASH_COLUMNS = ("role", "period", "amount", "rate", "t", "discounted", "at_own_date")

_BINS = 20
_LEFT_OUT_SHARE = 0.05
_INFINITY = float("inf")


def lacking_flags(panel: Panel) -> list[str]:
    """Return the flags that loss rates need beside those of the spells, and that were not given."""
    needs = {
        "--write-off COL": panel.has("write_off") or panel.config.columns.loss_codes,
        "--receipt COL": panel.has("receipt") or panel.has("recovery"),
        "--rate COL": panel.has("rate"),
    }
    return [flag for flag, is_given in needs.items() if not is_given]


def _rate_divisor(panel: Panel) -> int:
    unit = panel.config.impact.rate_unit
    if unit is None and (typical := one_row(panel.rows, F.avg("rate"))[0] or 0) > 1:
        raise DataError(
            f"The mean interest rate is {typical:.4g}, which looks like a percentage. Give --rate-unit "
            "percent, or --rate-unit fraction if the rates really are above 100% a year."
        )
    return 100 if unit == "percent" else 1


def _defaulters(book: Book) -> DataFrame:
    defaulters = book.ledger.valid.where(F.col("last_default").isNotNull())
    return defaulters.select("account", "first_month")


def _amounts(book: Book, roles: list[str]) -> DataFrame:
    """Return a row for each amount, counted once: its `role`, the `month` of its row, and the `own_month`."""
    panel = book.panel
    positions = [(role, at) for role in roles for at in panel.roles.of(role)]
    whole = _defaulters(book).select("account", (F.col("first_month") - 1).alias("true_end"))
    flows, cells = flows_since(book, whole, panel.roles.of(*roles)), []
    month = F.ceil("order").cast("int")
    for role, at in positions:
        habit = book.readings[at].habit
        cell = {
            "role": F.lit(role),
            "own_month": month - habit.lag,
            "amount": F.col(f"flow_{at}") * habit.sign,
        }
        cells.append(F.struct(*aliased(cell)))
    rows = flows.select("account", month.alias("month"), F.explode(F.array(*cells)).alias("cell"))
    return rows.select("account", "month", "cell.*").where("amount != 0")


def _rates(panel: Panel, defaulters: DataFrame) -> DataFrame:
    """Return the rate of each `month`. A closed loan's is often blank, so the last known one holds."""
    rate, history = F.col("rate") / _rate_divisor(panel), Window.partitionBy("account").orderBy("month")
    known = F.last(F.when(rate > -1, rate), ignorenulls=True).over(so_far(history))
    return panel.rows.join(defaulters, "account", "inner").select("account", "month", known.alias("rate"))


def with_cash(book: Book, spells: DataFrame) -> DataFrame:
    """Return a row for each amount of each spell, and one with no `role` for a spell that has none.

    Both panels take their amounts from the input, so that they count the same money. Cleaning only changes
    the month from which it is discounted: cash on a removed row counts from the true end.
    """
    roles = ["receipt", "recovery", *(["write_off"] if book.panel.roles.has_write_off_amounts else [])]
    rates = book.engine.keep(_rates(book.panel, book.ledger.joinable(_defaulters(book))))
    amounts = _amounts(book, roles).join(rates, ["account", "month"], "inner")
    amounts = amounts.withColumnsRenamed({"account": "payer", "month": "period", "rate": "own_rate"})

    def in_panel(month: str) -> Column:
        return F.least(month, F.when(F.col("panel") == "after", F.col("true_end")))

    paid = in_panel("own_month")
    # Cash that comes after a write-off belongs to its spell.
    is_in_time = (paid >= F.col("start")) & ((paid <= F.col("end")) | (F.col("outcome") == WRITE_OFF))
    cash = spells.join(amounts, (F.col("account") == F.col("payer")) & is_in_time, "left")
    cash = cash.withColumn("month", in_panel("period")).join(rates, ["account", "month"], "left")

    def discounted(month: Column, rate: str) -> Column:
        factor = F.pow(1 + F.col(rate) / 12, F.col("start") - month - 1)
        return F.when(F.col("role") != "write_off", F.col("amount") * factor)

    values = {
        "t": paid - F.col("start") + 1,
        "discounted": discounted(paid, "rate"),
        "at_own_date": discounted(F.col("own_month"), "own_rate"),
    }
    return cash.withColumns(values).select(*spells.columns, *CASH_COLUMNS)


def with_losses(panel: Panel, cash: DataFrame) -> DataFrame:
    """Return the spells with their sums and loss rates. `no_loss_rate` says why a write-off has none."""
    sums = {
        name: F.sum(F.when(F.col("role") == role, F.col("amount")))
        for name, role in (("written_off", "write_off"), ("receipts", "receipt"), ("recoveries", "recovery"))
    }
    sums |= {"recovered": F.sum("discounted"), "recovered_at_own_dates": F.sum("at_own_date")}
    lacks_rate = F.count(F.when((F.col("role") != "write_off") & F.col("rate").isNull(), 1)) > 0
    spells = cash.groupBy(*cash.drop(*CASH_COLUMNS).columns).agg(*aliased(sums | {"lacks_rate": lacks_rate}))
    spells = spells.fillna(
        0.0, [name for name in sums if name != "written_off" or panel.roles.has_write_off_amounts]
    )

    is_eligible = (F.col("outcome") == WRITE_OFF) & ~F.col("left_truncated")
    why_not = F.when(~F.coalesce(F.col("exposure") > 0, F.lit(False)), "no positive exposure")
    why_not = why_not.when(F.col("lacks_rate"), "a receipt without a rate")
    columns = {"no_loss_rate": F.when(is_eligible, why_not)}
    for suffix in ("", "_at_own_dates"):
        recovered = columns[f"recovered{suffix}"] = F.when(~F.col("lacks_rate"), F.col(f"recovered{suffix}"))
        loss = 1 - quotient(recovered, F.col("exposure"))
        columns[f"loss_rate{suffix}"] = F.when(is_eligible & why_not.isNull(), loss)
    return spells.withColumns(columns).drop("lacks_rate")


def recoveries_left_out(book: Book, spells: DataFrame) -> list[str]:
    """Return a note if much of what was recovered from defaulters lies outside their spells."""
    if not book.panel.has("recovery"):
        return []
    total = one_row(_amounts(book, ["recovery"]), F.sum("amount"))[0] or 0
    left_out = total - (one_row(spells.where("panel = 'before'"), F.sum("recoveries"))[0] or 0)
    if left_out <= _LEFT_OUT_SHARE * abs(total):
        return []
    return [
        f'Of the {total:,.2f} in "{book.panel.name("recovery")}" on accounts that defaulted, '
        f"{left_out:,.2f} comes before a default or after a cure, and counts in no loss rate. If the column "
        "gives a loan's whole recovery on all of its rows, blank it on those before the write-off."
    ]


def loss_histogram(spells: DataFrame) -> pd.DataFrame:
    """Bins of 0.05 from 0 to 1, closed below (the last also above), with one open bin on either side."""
    rate = F.col("loss_rate")
    within = F.least(F.floor(rate * _BINS), F.lit(_BINS - 1))
    index = F.when(rate < 0, -1).when(rate > 1, _BINS).otherwise(within)
    bins = spells.where(rate.isNotNull()).groupBy("panel", index.cast("int").alias("bin"))
    counts = to_pandas(bins.count())
    edges = [-_INFINITY, *(step / _BINS for step in range(_BINS + 1)), _INFINITY]
    found = {(panel, index): count for panel, index, count in counts.itertuples(index=False, name=None)}
    return pd.DataFrame(
        {"panel": panel, "low": edges[at], "high": edges[at + 1], "spells": found.get((panel, at - 1), 0)}
        for panel in ("before", "after")
        for at in range(_BINS + 2)
    )
