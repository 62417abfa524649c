"""Whose TZB rows go."""

from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.errors import SettingsError, quoted
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.ledger import Ledger
from truend_spark.panel.outcomes import last_stated_month
from truend_spark.sources.names import likely_columns

WHY = {"terminated": "terminated", "ended": "ended before the panel's last month", "all": "the scope is all"}
WHY_NOT = {"terminated": "not terminated", "ended": "still open in the panel's last month", "all": None}


def tells_termination(config: Config) -> bool:
    columns = config.columns
    return config.cleaning.scope != "terminated" or any(
        (columns.write_off, columns.settlement, columns.status)
    )


def require_scope(config: Config, names: Sequence[str] = ()) -> None:
    """`names` are the input's columns, if they are known."""
    if not tells_termination(config):
        likely = dict.fromkeys(name for role in (*FLAGS, "status") for name in likely_columns(names, role))
        raise SettingsError(
            "Only terminated accounts are cleaned, and no column tells which those are. Give one of:\n"
            "  --write-off COL or --settlement COL   flags or dates that mark termination\n"
            "  --status COL --closed A,B             a status, and its values that mean closed\n"
            "  --scope ended                         accounts whose history stops before the last month\n"
            "  --scope all                           every TZB account"
            + (f"\nLikely columns: {quoted(likely)}." if likely else "")
        )


def in_scope(ledger: Ledger) -> Column:
    """Say for each of the ledger's accounts whether it may lose rows. It is null if no column tells."""
    scope = ledger.panel.config.cleaning.scope
    if scope == "terminated":
        return F.col("terminated") if ledger.panel.events else F.lit(None).cast("boolean")
    return F.lit(True) if scope == "all" else last_stated_month(ledger.panel) < ledger.totals.last_month
