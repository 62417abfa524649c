"""Removing the TZB rows of the accounts in scope, by a join and a filter."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning import moves
from truend_spark.errors import DataError, counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.reading import stored
from truend_spark.reviewing.overrides import OVERRIDDEN
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import WHY_NOT
from truend_spark.rules.threshold.measures import loan_contamination
from truend_spark.runtime.expressions import with_columns

BEFORE = "before_"
"""In the accounts table, the prefix of a true-end row's value before the move."""


@dataclass(frozen=True)
class Tally:
    tzb_accounts: int
    treated_accounts: int
    removed_rows: int
    events_moved: dict[str, int]
    recoded_accounts: int
    """Those that had another closing code after their first."""


@dataclass(frozen=True)
class Treatment:
    cleaned: DataFrame
    removed: DataFrame
    accounts: DataFrame
    treated: DataFrame
    """A row per treated account, by its key: `true_end` as a month index, `tzb_length` and the thresholds."""
    endings: DataFrame
    """The TZB accounts' rows from the true end on, one for each month, with `in_scope` and `is_removed`."""
    decisions: DataFrame
    policy: Policy
    tally: Tally


def treat(checked: CheckedPanel, decisions: DataFrame, policy: Policy) -> Treatment:
    """`decisions` are those of `Rule.decide`, perhaps with overrides."""
    panel, keep = checked.panel, checked.engine.keep
    has_tail, has_overrides = F.col("tzb_length") > 0, OVERRIDDEN in decisions.columns
    # An override that keeps every row is audited too.
    is_overridden = F.col(OVERRIDDEN) if has_overrides else F.lit(False)
    marks = {OVERRIDDEN: is_overridden, "in_scope": F.col("in_scope") & has_tail}
    tzb = keep(decisions.where(has_tail | is_overridden).withColumns(marks))
    cutoffs = [panel.cutoff(F.col("true_end") + n).alias(name) for n, name in enumerate(("end", "excess"))]
    from_true_end, after_true_end = panel.reaches(F.col("end")), panel.reaches(F.col("excess"))
    ends = checked.joinable(tzb.select("account", "in_scope", *cutoffs), tzb.count())
    endings = keep(
        panel.rows_from(panel.all_rows.join(ends, "account", "inner"), F.col("end")).select(
            *moves.columns_read(panel),
            "in_scope",
            after_true_end.alias("is_later"),
            (F.col("in_scope") & after_true_end).alias("is_removed"),
        )
    )
    accounts = keep(tzb.join(moves.summarise_endings(panel, endings).hint("merge"), "account", "inner"))
    tally = _tally(panel, accounts)

    treated = accounts.where("in_scope")
    new_values = treated.select("account", *cutoffs, *map(moves.after, panel.roles.moved))
    is_true_end = from_true_end & F.col("is_latest") if panel.has("latest") else from_true_end
    joined = panel.all_rows.join(checked.joinable(new_values, tally.treated_accounts), "account", "left")
    moved = {
        stored(at): F.when(is_true_end, F.col(moves.after(at))).otherwise(F.col(stored(at)))
        for at in panel.roles.moved
    }
    return Treatment(
        cleaned=panel.original(with_columns(joined.where(~after_true_end), moved)),
        removed=panel.original(endings.where("is_removed")),
        accounts=accounts.select(_account_columns(panel, has_overrides)),
        treated=treated.select(
            "account", "true_end", "tzb_length", "threshold", "ratio_threshold", OVERRIDDEN
        ),
        endings=moves.deciding(panel, endings),
        decisions=decisions,
        policy=policy,
        tally=tally,
    )


def _tally(panel: Panel, accounts: DataFrame) -> Tally:
    treated = F.col("in_scope")
    facts = {
        "tzb_accounts": F.count(F.when(F.col("tzb_length") > 0, 1)),
        "treated_accounts": F.count(F.when(treated, 1)),
        "removed_rows": F.sum(F.when(treated, F.col("later_rows"))),
        "recoded_accounts": F.count(F.when(treated & F.col("is_recoded"), 1)),
    }
    events = panel.events
    facts |= {event: F.count(F.when(treated & F.col(moves.moved(event)), 1)) for event in events}
    for name in map(moves.overflows, panel.roles.summed):
        overflowing = F.when(treated & F.col(name), F.col("account"))
        facts[name] = F.struct(F.count(overflowing), F.min(overflowing))
    found: dict[str, Any] = (
        accounts.agg(*(fact.alias(name) for name, fact in facts.items())).collect()[0].asDict()
    )
    for at in panel.roles.summed:
        count, example = found[moves.overflows(at)]
        if count:
            field = panel.schema[at]
            raise DataError(
                f'The sum of "{field.name}" does not fit its type, {field.dataType.simpleString()}, in '
                f"{counted(count, 'account')}, such as {example}. Store the column in a wider type."
            )
    moved = {event: found[event] for event in events}
    return Tally(
        found["tzb_accounts"],
        found["treated_accounts"],
        found["removed_rows"] or 0,
        moved,
        found["recoded_accounts"],
    )


def _account_columns(panel: Panel, has_overrides: bool) -> list[Column]:
    audit = [F.col(OVERRIDDEN), panel.month_end("rule_end"), F.col("note"), F.col("revived")]
    why_not = F.lit(WHY_NOT[panel.config.cleaning.scope]).cast("string")
    optional = {
        "segment": panel.has("segment"),
        "ratio_threshold": panel.config.method.control == "balance,ratio",
    }
    return [
        # With the id and the period just as the true-end row has them, that row can be found again.
        F.col("end_id").alias("account"),
        *(F.col(name) for name in ("segment", "threshold", "ratio_threshold") if optional.get(name, True)),
        F.col("last_period").alias("observed_end"),
        F.col("end_period").alias("true_end"),
        *([F.col("end_latest").alias("latest")] if panel.has("latest") else []),
        *map(F.col, ("tzb_length", "m1", "m2")),
        loan_contamination(),
        F.col("in_scope").alias("treated"),
        F.when(F.col("tzb_length") == 0, "kept whole by an override")
        .when(~F.col("in_scope"), why_not)
        .alias("reason"),
        F.col("why"),
        *(audit if has_overrides else []),
        *(F.col(moves.before(at)).alias(BEFORE + panel.schema[at].name) for at in panel.roles.moved),
    ]
