"""What a careful analyst would notice among the removed rows."""

from collections.abc import Iterator

from pyspark.sql import functions as F

from truend_spark.cleaning.treatment import Treatment
from truend_spark.errors import counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.reading import amount
from truend_spark.rules.checked import CheckedPanel

_NEARLY_ALL = 0.9
_LONG_ENOUGH = 3


def removal_warnings(checked: CheckedPanel, treatment: Treatment) -> list[str]:
    if not treatment.tally.removed_rows:
        return []
    return [
        *_cut_to_one_row(checked, treatment),
        *_recoded(checked.panel, treatment.tally.recoded_accounts),
    ]


def _recoded(panel: Panel, accounts: int) -> Iterator[str]:
    if accounts:
        yield (
            f'{counted(accounts, "account")} with more than one closing code in "{panel.name("status")}" '
            "from the true end on. The first stays, and the later ones are in removed/."
        )


def _cut_to_one_row(checked: CheckedPanel, treatment: Treatment) -> Iterator[str]:
    """Warn of accounts that never had a real balance, with the cause that the data points to."""
    panel, ledger = checked.panel, checked.ledger
    whole = treatment.treated.join(ledger.accounts, "account").where(
        F.col("true_end") == F.col("first_month")
    )
    if panel.has("receipt"):  # A loan that was repaid in its first month was not small then.
        whole = whole.where(F.coalesce(F.col(amount(panel.roles.at["receipt"])), F.lit(0)) <= 0)
    is_new = F.col("first_month") > ledger.totals.first_month
    count, new, example = whole.agg(F.count("*"), F.count(F.when(is_new, 1)), F.min("account")).collect()[0]
    if not count:
        return
    if not new:
        cause = "All were there when the panel starts, so they had ended or lay unused before it."
    elif _masks_young_loans(checked):
        cause = (
            "This tape seems to mask a young loan's balance as zero: many loans start at zero, and then owe "
            "their full amount. Name --age under --rule dormancy, or give a --min-length above the masked "
            "months."
        )
    else:
        cause = "They were never used, or had ended before their first row."
    yield (
        f"{counted(count, 'account')} small throughout, and cut to one row{checked.such_as(example)}. "
        f"{cause} To leave such accounts out of the result, give --where."
    )


def _masks_young_loans(checked: CheckedPanel) -> bool:
    """A loan that is unmasked owes the most that it ever will. A card that is first used seldom does."""
    owing = F.when(F.col("balance") > 0, F.col("month"))
    accounts = checked.rows.groupBy("account").agg(
        (F.min(owing) > F.min("month") + 1).alias("starts_at_zero"),
        (F.min_by("balance", owing) >= _NEARLY_ALL * F.max("balance")).alias("starts_full"),
        F.count(owing).alias("months"),
    )
    late = accounts.where(F.col("starts_at_zero") & (F.col("months") >= _LONG_ENOUGH))
    count, full = late.agg(F.count("*"), F.count(F.when(F.col("starts_full"), 1))).collect()[0]
    return bool(count and full >= _NEARLY_ALL * count)
