"""What `truend check` says about a panel."""

from typing import Any

from pyspark.sql import functions as F

from truend_spark.errors import DataError
from truend_spark.panel.canonical import Panel
from truend_spark.panel.ledger import DUPLICATE, EVENTS, survey
from truend_spark.panel.period_formats import month_label
from truend_spark.panel.problems import describe, doubtful_labels, require_sign
from truend_spark.panel.totals import without_totals
from truend_spark.runtime.engines.base import Engine


def profile(engine: Engine, panel: Panel) -> dict[str, Any]:
    ledger = survey(engine, panel, panel.rows, F.lit(True))
    totals, problems, warnings = ledger.totals, [], list(panel.warnings)
    would_stop = totals.invalid_accounts and panel.config.input.on_invalid == "fail"
    if (would_stop or totals.named_total) and (rest := without_totals(panel)):
        return profile(engine, rest)
    try:
        warnings += require_sign(panel, ledger)
    except DataError as error:
        problems.append(str(error))
    counts = {"accounts_with_duplicates": F.col("problem") == DUPLICATE}
    for event in EVENTS:
        if event in ledger.accounts.columns:
            counts[f"{event}_accounts"] = F.col(event).isNotNull()
            counts[f"{event}_not_on_last_row"] = F.col(event) < F.col("last_month")
    found = ledger.accounts.agg(*(F.count(F.when(holds, 1)).alias(name) for name, holds in counts.items()))
    has_valid = totals.invalid_accounts < totals.accounts
    causes = describe(panel, ledger) if totals.invalid_accounts else []
    # If a run with these settings would go on, they are no errors.
    goes_on = has_valid and panel.config.input.on_invalid == "quarantine"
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
        "problems": problems + causes * (not goes_on),
        "warnings": [*warnings, *doubtful_labels(panel, ledger), *causes * goes_on],
    }
