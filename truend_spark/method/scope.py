"""Whose TZB rows go."""

from functools import reduce
from operator import or_

from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.errors import SettingsError
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.ledger import Ledger

WHY = {"terminated": "terminated", "ended": "ended before the panel's last month", "all": "the scope is all"}
WHY_NOT = {"terminated": "not terminated", "ended": "still open in the panel's last month", "all": None}


def scope_is_decidable(config: Config) -> bool:
    columns = config.columns
    return config.cleaning.scope != "terminated" or any(
        (columns.write_off, columns.settlement, columns.status)
    )


def require_scope(config: Config) -> None:
    if not scope_is_decidable(config):
        raise SettingsError(
            "Only terminated accounts are cleaned, and no column tells which those are. Give one of:\n"
            "  --write-off COL or --settlement COL   flags that mark termination\n"
            "  --status COL --closed A,B             a status, and its values that mean closed\n"
            "  --scope ended                         accounts whose history stops before the last month\n"
            "  --scope all                           every TZB account"
        )


def in_scope(ledger: Ledger, config: Config) -> Column:
    """For each of the ledger's accounts. Never null."""
    if config.cleaning.scope == "all":
        return F.lit(True)
    if config.cleaning.scope == "ended":
        return F.col("last_month") < ledger.totals.last_month
    return reduce(or_, events(ledger.accounts.columns).values(), F.lit(False))


def events(columns: list[str]) -> dict[str, Column]:
    """Whether a tallied account has each terminal event: a flag on any row, or closed on its last."""
    found = {flag: F.col(flag).isNotNull() for flag in FLAGS if flag in columns}
    return found | (
        {"closed": F.col("closed").eqNullSafe(F.col("last_month"))} if "closed" in columns else {}
    )
