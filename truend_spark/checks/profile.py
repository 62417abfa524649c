"""The counts that `truend check` prints."""

from typing import Any

from truend_spark.panel.ledger import DUPLICATE, ODDITIES
from truend_spark.rules.checked import CheckedPanel


def profile(checked: CheckedPanel) -> dict[str, Any]:
    totals, counts = checked.ledger.totals, {"accounts_with_duplicates": f"count_if(problem = '{DUPLICATE}')"}
    for event in checked.panel.events:
        counts[f"{event}_accounts"] = f"count({event})"
        counts[f"{event}_not_on_last_row"] = f"count_if({event} < last_month)"
    first, last = checked.panel.label(totals.first_month), checked.panel.label(totals.last_month)
    oddities = (*ODDITIES, "invalid_accounts")
    return {
        "rows": totals.rows,
        "accounts": totals.accounts,
        "first_period": first if checked.accounts else None,
        "last_period": last if checked.accounts else None,
        **{name: getattr(totals, name) for name in oddities},
        **checked.ledger.aggregator.values(counts),
    }
