"""Removing the TZB rows of the accounts in scope, by a join and a filter."""

from collections.abc import Collection
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning import counting, moves
from truend_spark.errors import DataError, counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.parse.values import as_text
from truend_spark.panel.reading import added_up, amount, stored
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import WHY_NOT
from truend_spark.rules.threshold.measures import loan_contamination
from truend_spark.runtime.expressions import Aggregator, with_columns

OVERRIDDEN = "overridden"
"""The column that marks an override among the decisions, and its `why`."""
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
    updated: DataFrame
    """The rows of the true ends, as `cleaned` has them."""
    accounts: DataFrame
    tzb: Aggregator
    """Of a row per TZB account: its decision, its moves, and from the ledger what checks need."""
    all_endings: DataFrame
    """The TZB accounts' rows from the true end on, with `in_scope` and `is_removed`."""
    moves: DataFrame | None
    """A row for each amount that moves, if any column is summed."""
    decisions: DataFrame
    policy: Policy
    tally: Tally

    @property
    def treated(self) -> DataFrame:
        return self.tzb.table.where("in_scope")


def treat(
    checked: CheckedPanel, decisions: DataFrame, policy: Policy, expected: Collection[str]
) -> Treatment:
    """`decisions` are a rule's, perhaps overridden. `expected` are the aggregates that checks need."""
    panel, keep = checked.panel, checked.engine.keep
    has_tail, has_overrides = F.col("tzb_length") > 0, OVERRIDDEN in decisions.columns
    # An override that keeps every row is audited too.
    is_overridden = F.col(OVERRIDDEN) if has_overrides else F.lit(False)
    marks = {OVERRIDDEN: is_overridden, "in_scope": F.col("in_scope") & has_tail}
    # Once it is kept, the embedded engine knows that this is the small side of the join below.
    tzb = keep(decisions.where(has_tail | is_overridden).withColumns(marks))
    cutoffs = [panel.cutoff(F.col("true_end") + n).alias(name) for n, name in enumerate(("end", "excess"))]
    from_true_end, after_true_end = panel.reaches(F.col("end")), panel.reaches(F.col("excess"))
    ends = checked.joinable(tzb.select("account", "in_scope", "true_end", *cutoffs), checked.accounts)
    endings = keep(
        panel.rows_from(panel.all_rows.join(ends, "account", "inner"), F.col("end")).select(
            *moves.columns_read(panel),
            "in_scope",
            after_true_end.alias("is_later"),
            (F.col("in_scope") & after_true_end).alias("is_removed"),
        )
    )
    with_flows = counting.counted_once(checked, endings, ends)
    summaries = moves.summarise_endings(panel, with_flows, **counting.totals(checked))
    tzb = tzb.join(summaries.hint("merge"), "account", "inner")
    accounts = keep(tzb.join(_from_the_ledger(checked).hint("merge"), "account", "inner"))
    aggregator = Aggregator(accounts, expected)
    tally = _tally(panel, aggregator)

    treated = accounts.where("in_scope")
    new_values = treated.select("account", *cutoffs, *map(moves.after, panel.roles.moved))
    is_true_end = from_true_end & F.col("is_latest") if panel.has("latest") else from_true_end
    joined = panel.all_rows.join(checked.joinable(new_values, tally.treated_accounts), "account", "left")
    moved = {
        stored(at): F.when(is_true_end, F.col(moves.after(at))).otherwise(F.col(stored(at)))
        for at in panel.roles.moved
    }
    end_rows = endings.where(
        ~F.col("is_later") & (F.col("is_latest") if panel.has("latest") else F.lit(True))
    )
    end_rows = end_rows.join(checked.joinable(new_values, tally.treated_accounts), "account")
    return Treatment(
        cleaned=panel.original(with_columns(joined.where(~after_true_end), moved)),
        removed=panel.original(endings.where("is_removed")),
        updated=panel.original(
            with_columns(end_rows, {stored(at): F.col(moves.after(at)) for at in panel.roles.moved})
        ),
        accounts=accounts.select(_account_columns(panel, has_overrides)),
        tzb=aggregator,
        all_endings=endings,
        moves=moves.moved_amounts(panel, with_flows) if panel.roles.summed else None,
        decisions=decisions,
        policy=policy,
        tally=tally,
    )


def _from_the_ledger(checked: CheckedPanel) -> DataFrame:
    totals, receipts = checked.ledger.totals, checked.panel.roles.of("receipt")
    return checked.ledger.accounts.select(
        "account",
        "first_month",
        "terminated",
        "last_month",
        "first_write_off",
        (F.col("first_month") > totals.first_month).alias("is_new"),
        (F.col("last_month") == totals.last_month).alias("is_open"),
        F.abs(added_up([F.col(amount(at)) for at in receipts] or [F.lit(0.0)])).alias("received"),
    )


def _tally(panel: Panel, tzb: Aggregator) -> Tally:
    counts = {
        "tzb_accounts": "count_if(tzb_length > 0)",
        "treated_accounts": "count_if(in_scope)",
        "removed_rows": "coalesce(sum(later_rows) FILTER (WHERE in_scope), 0)",
        "recoded_accounts": "count_if(in_scope AND is_recoded)",
    }
    moved = {event: f"count_if(in_scope AND {moves.moved(event)})" for event in panel.events}
    overflows = {}
    for at in panel.roles.summed:
        account = f"if(in_scope AND {moves.overflows(at)}, account, NULL)"
        overflows[moves.overflows(at)] = f"struct(count({account}), min({account}))"
    found = tzb.values(counts | moved | overflows)
    for at in panel.roles.summed:
        count, example = found[moves.overflows(at)]
        if count:
            field = panel.schema[at]
            raise DataError(
                f'The sum of "{field.name}" does not fit its type, {field.dataType.simpleString()}, in '
                f"{counted(count, 'account')}, such as {example}. Store the column in a wider type."
            )
    return Tally(**tzb.values(counts), events_moved=tzb.values(moved))


def _account_columns(panel: Panel, has_overrides: bool) -> list[Column]:
    def in_reason(period: Column) -> Column:
        return F.concat(F.lit(" "), period, F.lit("; then"))

    as_written = as_text(F.col("end_period"), panel.schema[panel.roles.at["period"]].dataType)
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
        F.replace("why", in_reason(panel.labels("true_end")), in_reason(as_written)).alias("why"),
        *(audit if has_overrides else []),
        *(F.col(moves.before(at)).alias(BEFORE + panel.schema[at].name) for at in panel.roles.moved),
    ]
