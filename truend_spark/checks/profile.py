"""The counts that `truend check` prints."""

from typing import Any

from pyspark.sql import functions as F

from truend_spark.panel.canonical import Panel
from truend_spark.panel.ledger import DUPLICATE, Ledger
from truend_spark.panel.parse.period_formats import month_label


def profile(panel: Panel, ledger: Ledger) -> dict[str, Any]:
    totals, counts = ledger.totals, {"accounts_with_duplicates": F.col("problem") == DUPLICATE}
    for event in panel.events:
        counts[f"{event}_accounts"] = F.col(event).isNotNull()
        counts[f"{event}_not_on_last_row"] = F.col(event) < F.col("last_month")
    found = ledger.accounts.agg(*(F.count(F.when(holds, 1)).alias(name) for name, holds in counts.items()))
    has_valid = totals.invalid_accounts < totals.accounts
    return {
        "rows": totals.rows,
        "accounts": totals.accounts,
        "first_period": month_label(totals.first_month, panel.is_calendar) if has_valid else None,
        "last_period": month_label(totals.last_month, panel.is_calendar) if has_valid else None,
        "accounts_with_gaps": totals.accounts_with_gaps,
        "missing_months": totals.missing_months,
        "missing_balances": totals.missing_balances,
        "negative_balances": totals.negative_balances,
        "invalid_accounts": totals.invalid_accounts,
        **found.collect()[0].asDict(),
    }
