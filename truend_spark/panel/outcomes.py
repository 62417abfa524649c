"""How and when each account ended, and whether it was in default, from its row in the ledger."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.panel.canonical import Panel
from truend_spark.panel.ledger import Ledger
from truend_spark.panel.month_masks import has_month, month_masks
from truend_spark.runtime.expressions import filtered

WRITTEN_OFF, CLOSED, VANISHED, OPEN = "written_off", "closed", "vanished", "open"
_DAYS_IN_A_MONTH = 30


def tells_default(panel: Panel) -> bool:
    return panel.has("default") or panel.has("arrears")


def tells_write_off(panel: Panel) -> bool:
    return panel.has("write_off") or bool(panel.config.columns.loss_codes)


def default_condition(panel: Panel) -> str:
    """Return SQL that says whether a row starts or prolongs a default. It is null where the row is blank."""
    settings = panel.config.impact
    if panel.has("default"):
        return "`default`"
    return f"arrears >= {settings.default_at * (_DAYS_IN_A_MONTH if settings.arrears_unit == 'days' else 1)}"


def probation(panel: Panel) -> int:
    """Return the months for which a default outlasts that condition."""
    return 0 if panel.has("default") else panel.config.impact.probation


def outcome_facts(panel: Panel) -> dict[str, Column]:
    """Return the aggregates of one account that this module and the checks on outcomes need in the ledger."""
    facts = {"last_known": filtered("max(month)", "balance IS NOT NULL")}
    if panel.has("status"):
        facts["last_open"] = filtered("max(month)", "NOT closed")
    if panel.config.columns.loss_codes:
        facts |= {"lost": filtered("max(month)", "lost"), "first_lost": filtered("min(month)", "lost")}
    if tells_default(panel):
        facts["last_default"] = filtered("max(month)", default_condition(panel))
        facts["default_months"] = F.array(*month_masks(default_condition(panel)))
    if panel.has("arrears"):
        facts |= {"most_arrears": F.max("arrears"), "least_arrears": F.min("arrears")}
        facts["rows_in_arrears"] = filtered("count(*)", "arrears > 0")
    return facts


def last_stated_month(panel: Panel) -> Column:
    """Return the month of an account's last balance that is not blank, where --scope ended ends it."""
    method = panel.config.method
    if method.rule == "threshold" and method.missing_as_zero:
        return F.col("last_month")  # To this rule, such a blank is a zero like any other.
    return F.coalesce("last_known", "last_month")


def with_outcomes(ledger: Ledger) -> DataFrame:
    """Return the valid accounts with `outcome`, `history_end`, and the month of any write-off or closure."""
    panel = ledger.panel
    written_off, settled, closed = _month_of("write_off"), _month_of("settlement"), F.lit(None).cast("int")
    if panel.has("status"):
        # The first closing code ends an account. If it was opened again after that, the last does.
        is_reopened = F.col("first_closed") < F.col("last_open")
        closed = F.when(
            F.col("has_closed"), F.when(is_reopened, F.col("closed")).otherwise(_month_of("closed"))
        )
        if panel.config.columns.loss_codes:
            # A loss code wins over any other that the account has had since it was last open.
            lost = F.when(~F.coalesce(is_reopened, F.lit(False)), _month_of("lost"))
            lost = lost.when(F.col("lost") > F.col("last_open"), F.col("lost"))
            written_off = F.when(F.col("has_closed"), lost)
    closed = F.least(closed, settled)
    end = last_stated_month(panel) if panel.config.cleaning.scope == "ended" else F.col("last_month")
    outcome = (
        F.when(written_off.isNotNull(), WRITTEN_OFF)
        .when(closed.isNotNull(), CLOSED)
        .when(end < ledger.totals.last_month, VANISHED)
        .otherwise(OPEN)
    )
    columns = {"outcome": outcome, "event": F.coalesce(written_off, closed), "history_end": end}
    return ledger.valid.withColumns(columns)


def _month_of(event: str) -> Column:
    """An event belongs to its first row. A date that is repeated on all rows belongs to the last."""
    first, last = F.col(f"first_{event}"), F.col(event)
    return F.when((first == F.col("first_month")) & (last == F.col("last_month")), last).otherwise(first)


def defaults_after(panel: Panel, end: Column) -> Column:
    """Whether an account of the ledger shows a default after the month `end`, and none that lasts to it."""
    months = F.sequence(end - probation(panel), end)
    is_in_default = F.exists(months, lambda month: has_month(F.col("default_months"), month))
    if panel.roles.at["default" if panel.has("default") else "arrears"] in panel.roles.carried:
        is_in_default |= F.col("last_default") == F.col("last_month")  # Its last state moves to the end.
    return F.coalesce((F.col("last_default") > end) & ~is_in_default, F.lit(False))
