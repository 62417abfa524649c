"""The realised loss rate of a default spell, by the workout method."""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from truend_spark.cleaning.counting import flows_since, own_month
from truend_spark.cleaning.last_balances import PAID
from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel
from truend_spark.panel.outcomes import tells_write_off, with_outcomes
from truend_spark.rules.book import Book
from truend_spark.runtime.expressions import aliased, one_row, quotient, to_pandas
from truend_spark.studies.spells import CENSORED, CURE, WRITE_OFF, has_spell, so_far

CASH_COLUMNS = ("role", "period", "amount", "rate", "t", "discounted", "at_own_date")

_BINS = 20
_LEFT_OUT_SHARE = 0.05
_HIGHEST_PLAIN_FRACTION = 0.4
"""A book that earns 40% a year is as rare as one that earns 0.4%."""
_INFINITY = float("inf")


def lacking_flags(panel: Panel) -> list[str]:
    """Return the flags that loss rates need beside those of the spells, and that were not given."""
    needs = {
        "--write-off COL": tells_write_off(panel),
        "--receipt COL": panel.has("receipt") or panel.has("recovery"),
        "--rate COL": panel.has("rate"),
    }
    return [flag for flag, is_given in needs.items() if not is_given]


def _rate_divisor(panel: Panel) -> int:
    unit = panel.config.impact.rate_unit
    # A closed loan or an offer often has a rate of zero, which is the same in either unit.
    typical = None if unit else one_row(panel.rows.where("rate != 0"), F.avg("rate"))[0]
    if typical and typical >= _HIGHEST_PLAIN_FRACTION - 1e-9:
        raise DataError(
            f'The mean rate in "{panel.name("rate")}" is {typical:.4g}. If that is {typical:.4g}% a year, '
            f"give --rate-unit percent. If it is {typical:.0%}, give --rate-unit fraction."
        )
    return 100 if unit == "percent" else 1


def _defaulters(book: Book) -> DataFrame:
    return with_outcomes(book.ledger).where(has_spell(book.panel)).select("account", "first_month")


def _amounts(book: Book, roles: list[str]) -> DataFrame:
    """Return a row for each amount, counted once: its `role`, the `month` of its row, and the `own_month`."""
    panel = book.panel
    positions = [(role, at) for role in roles for at in panel.roles.of(role)]
    whole = _defaulters(book).select("account", (F.col("first_month") - 1).alias("true_end"))
    flows, cells = flows_since(book, whole, panel.roles.of(*roles)), []
    month = F.ceil("order").cast("int")
    for role, at in positions:
        cell = {
            "role": F.lit(role),
            "own_month": own_month(book, at, month),
            "amount": F.col(f"flow_{at}") * book.readings[at].habit.sign,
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
    the month from which it is discounted: cash on a removed row counts from the true end. What a loan
    still owes at a cure counts as paid then, in a row with the role `balance`.
    """
    roles = ["receipt", "recovery", *(["write_off"] if book.panel.roles.has_write_off_amounts else [])]
    rates = book.engine.keep(_rates(book.panel, book.ledger.joinable(_defaulters(book))))
    amounts = _amounts(book, roles).join(rates, ["account", "month"], "inner")
    amounts = amounts.withColumnsRenamed({"account": "payer", "month": "period", "rate": "own_rate"})

    def in_panel(month: str) -> Column:
        return F.least(month, F.when(F.col("panel") == "after", F.col("true_end")))

    paid = in_panel("own_month")
    since = F.when(F.col("role") == "receipt", F.col("receipts_since")).otherwise(F.col("start"))
    # Cash that comes after a write-off, or is booked after the balance has gone, belongs to the last spell.
    is_in_time = (paid <= F.col("end")) | (F.col("outcome") == WRITE_OFF) | F.col("has_run_off")
    is_balance = F.col("is_balance")
    is_its_own = (F.col("account") == F.col("payer")) & (paid >= since) & is_in_time & ~is_balance
    goes_on = (F.col("outcome") == CURE) & ~F.col("has_run_off")
    kinds = F.explode(F.when(goes_on, F.lit([False, True])).otherwise(F.lit([False])))
    cash = spells.withColumn("is_balance", kinds).join(amounts, is_its_own, "left")
    at_cure = {"role": F.lit("balance"), "amount": F.col("last_balance")}
    at_cure |= dict.fromkeys(("period", "own_month"), F.col("end"))
    cash = cash.withColumns(
        {name: F.when(is_balance, its).otherwise(F.col(name)) for name, its in at_cure.items()}
    )
    cash = cash.withColumn("month", in_panel("period")).join(rates, ["account", "month"], "left")

    def discounted(month: Column, rate: Column) -> Column:
        factor = F.pow(1 + rate / 12, F.col("start") - month - 1)
        return F.when(F.col("role") != "write_off", F.col("amount") * factor)

    values = {
        "t": paid - F.col("start") + 1,
        "discounted": discounted(paid, F.col("rate")),
        "at_own_date": discounted(F.col("own_month"), F.coalesce("own_rate", "rate")),
    }
    return cash.withColumns(values).select(*spells.columns, *CASH_COLUMNS, "own_month")


def with_losses(panel: Panel, cash: DataFrame) -> DataFrame:
    """Return the spells with their sums and loss rates. `no_loss_rate` says why a spell has none."""
    role = F.col("role")

    def total(name: str, condition: Column) -> Column:
        return F.coalesce(F.sum(F.when(condition, F.col(name))), F.lit(0.0))

    lacks_rate = F.count(F.when((role != "write_off") & F.col("rate").isNull(), 1)) > 0
    sums = {
        "written_off": F.when(F.lit(panel.roles.has_write_off_amounts), total("amount", role == "write_off")),
        "receipts": total("amount", role == "receipt"),
        "recoveries": total("amount", role == "recovery"),
        "recovered": F.when(~lacks_rate, total("discounted", role != "balance")),
        "recovered_at_own_dates": F.when(~lacks_rate, total("at_own_date", role != "balance")),
        "cured_balance": F.when(~lacks_rate, total("discounted", role == "balance")),
        "paid_by_the_end": total("amount", (role == "receipt") & (F.col("own_month") <= F.col("end"))),
    }
    spells = cash.groupBy(*cash.drop(*CASH_COLUMNS, "own_month").columns).agg(*aliased(sums))
    why_not = _why_no_loss_rate()
    columns = {"no_loss_rate": why_not}
    for suffix in ("", "_at_own_dates"):
        loss = 1 - quotient(F.col(f"recovered{suffix}") + F.col("cured_balance"), F.col("exposure"))
        columns[f"loss_rate{suffix}"] = F.when(why_not.isNull(), loss)
    return spells.withColumns(columns).drop("paid_by_the_end")


def _why_no_loss_rate() -> Column:
    """The first reason that holds is given."""
    is_cure = f"outcome = '{CURE}'"
    reasons = {
        "an unfinished workout": f"outcome = '{CENSORED}'",
        "a default that began before the data": "left_truncated",
        "no positive exposure": "coalesce(exposure, 0) <= 0",
        "a receipt without a rate": "recovered IS NULL",
        # With no loss and no default, such loans would only pull the mean of the real losses down.
        "a repaid loan whose residue was written off": (
            f"is_sudden AND ending = '{PAID}' AND paid_by_the_end > exposure / 2"
        ),
        "a blank balance at the cure": f"{is_cure} AND NOT has_run_off AND last_balance IS NULL",
        # It may have been sold, at a price that the panel does not show.
        "a closure with no cash": f"{is_cure} AND has_run_off AND recoveries = 0 AND unpaid > 0.999 * owed",
    }
    return F.coalesce(*(F.when(F.expr(condition), reason) for reason, condition in reasons.items()))


def recoveries_left_out(book: Book, in_spells: float) -> list[str]:
    """Return a note if much of what was recovered from defaulters lies outside their spells."""
    if not book.panel.has("recovery"):
        return []
    total = one_row(_amounts(book, ["recovery"]), F.sum("amount"))[0] or 0
    if (left_out := total - in_spells) <= _LEFT_OUT_SHARE * abs(total):
        return []
    return [
        f'Of the {total:,.2f} in "{book.panel.name("recovery")}" on accounts that defaulted, '
        f"{left_out:,.2f} comes before a default or after a cure, and counts in no loss rate. If the column "
        "gives a loan's whole recovery on all of its rows, blank it on those before the write-off."
    ]


def loss_histogram(spells: DataFrame) -> pd.DataFrame:
    """Count the write-offs in bins of 0.05 from 0 to 1, and in one open bin on either side.

    A bin includes its lower edge, and that from 0.95 also includes 1.
    """
    rate = F.col("loss_rate")
    within = F.least(F.floor(rate * _BINS), F.lit(_BINS - 1))
    index = F.when(rate < 0, -1).when(rate > 1, _BINS).otherwise(within)
    bins = spells.where(rate.isNotNull() & (F.col("outcome") == WRITE_OFF)).groupBy(
        "panel", index.cast("int").alias("bin")
    )
    counts = to_pandas(bins.count())
    edges = [-_INFINITY, *(step / _BINS for step in range(_BINS + 1)), _INFINITY]
    found = {(panel, index): count for panel, index, count in counts.itertuples(index=False, name=None)}
    return pd.DataFrame(
        {"panel": panel, "low": edges[at], "high": edges[at + 1], "spells": found.get((panel, at - 1), 0)}
        for panel in ("before", "after")
        for at in range(_BINS + 2)
    )
