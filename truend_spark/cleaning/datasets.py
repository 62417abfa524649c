"""The datasets of a result, each as a function of the run. Cleaning itself is a join and a filter."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning import moves
from truend_spark.cleaning.endings import AUDITED
from truend_spark.cleaning.last_balances import with_last_balances
from truend_spark.cleaning.run import Run
from truend_spark.panel.ledger import Ledger
from truend_spark.panel.outcomes import tells_default
from truend_spark.panel.reading import stored
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.rules.scope import WHY_NOT
from truend_spark.rules.threshold.measures import loan_contamination
from truend_spark.runtime.expressions import with_columns

BEFORE = "before_"
"""In `accounts/`, the prefix of a true-end row's value before the move."""


def cleaned(run: Run) -> DataFrame:
    return _with_moves(run, run.panel.all_rows, "left")


def updated(run: Run) -> DataFrame:
    """Return the rows of the true ends, as `cleaned` has them."""
    rows = run.endings.rows
    return _with_moves(run, rows.where("is_latest") if run.panel.has("latest") else rows, "inner")


def not_updated(run: Run) -> DataFrame:
    """Return the rows that `updated` replaces."""
    rows = run.endings.rows.where("treated AND NOT is_later")
    return run.panel.original(rows.where("is_latest") if run.panel.has("latest") else rows)


def _with_moves(run: Run, rows: DataFrame, how: str) -> DataFrame:
    """Drop the rows after each true end, and give the true end its new values."""
    panel = run.panel
    cutoffs = [panel.cutoff(F.col("true_end") + n).alias(name) for n, name in enumerate(("end", "excess"))]
    ends = run.treated.select("account", *cutoffs, *map(moves.after, panel.roles.moved))
    joined = rows.join(run.ledger.joinable(ends, run.counts["treated_accounts"]), "account", how)
    is_true_end = panel.reaches(F.col("end"))
    is_true_end = is_true_end & F.col("is_latest") if panel.has("latest") else is_true_end
    new_values = {
        stored(at): F.when(is_true_end, F.col(moves.after(at))).otherwise(F.col(stored(at)))
        for at in panel.roles.moved
    }
    return panel.original(with_columns(joined.where(~panel.reaches(F.col("excess"))), new_values))


def removed(run: Run) -> DataFrame:
    return run.panel.original(run.endings.rows.where("is_removed"))


def moved_amounts(run: Run) -> DataFrame:
    """Return the rows of `moves/`. It is empty if no column is summed."""
    panel = run.panel
    flows = {panel.schema[at].name: F.col(f"flow_{at}") for at in panel.roles.summed} or {"": F.lit(0.0)}
    cells = (F.struct(F.lit(name).alias("column"), flow.alias("amount")) for name, flow in flows.items())
    rows = run.endings.with_flows.where(F.col("is_removed") & moves.has_own_amounts(panel))
    keys = (panel.raw(role).alias(role) for role in ("account", "period"))
    rows = rows.select(*keys, F.explode(F.array(*cells)).alias("cell"))
    return rows.select("account", "cell.column", "period", "cell.amount").where(F.col("amount") != 0)


def accounts(run: Run) -> DataFrame:
    panel = run.panel
    why_not = F.when(~F.col("treated"), F.lit(WHY_NOT[run.config.cleaning.scope]).cast("string"))
    audit = [F.col(OVERRIDDEN), panel.month_end("rule_end"), F.col("note"), F.col("revived")]
    columns: list[Column | str] = [
        # With the id and the period just as the true-end row has them, that row can be found again.
        F.col("end_id").alias("account"),
        *(["segment"] if panel.has("segment") else []),
        "threshold",
        *(["ratio_threshold"] if run.config.method.control == "balance,ratio" else []),
        F.col("observed_period").alias("observed_end"),
        F.col("end_period").alias("true_end"),
        *([F.col("end_latest").alias("latest")] if panel.has("latest") else []),
        *("tzb_length", "m1", "m2", loan_contamination(), "treated"),
        F.when(F.col("tzb_length") == 0, "kept whole by an override").otherwise(why_not).alias("reason"),
        "why",
        *(audit if run.ends_file else []),
        *(F.col(moves.before(at)).alias(BEFORE + panel.schema[at].name) for at in panel.roles.moved),
    ]
    return run.ends.table.where(AUDITED).select(*columns)


def loans(run: Run) -> DataFrame:
    """Return each valid account with its span in the cleaned panel, and its outcome."""
    panel, ends, treated = run.panel, with_last_balances(run), F.col("treated")
    if panel.has_text_periods:
        for name in ("first_period", "last_period"):
            texts = run.periods.select(F.xxhash64("written").alias(name), "written")
            ends = ends.join(texts, name, "left").drop(name).withColumnRenamed("written", name)
    at_risk_until = F.coalesce("cleaned_event", F.least("end", "history_end"))
    columns: list[Column | str] = [
        F.col("last_id").alias("account") if panel.source.is_text else panel.account_id(),
        F.col("first_period").alias("first"),
        F.col("last_period").alias("observed_end"),
        F.when(treated, F.col("end_period")).otherwise(F.col("last_period")).alias("true_end"),
        (at_risk_until - F.col("first_month") + 1).alias("months"),
        "treated",
        "outcome",
        F.when(~treated & (F.col("tzb_length") > 0), F.col("end_period")).alias("dormant_since"),
        *(["default_removed"] if tells_default(panel) else []),
        F.col("event_period").alias("event"),
        *("ending", "unpaid", "entry_age", F.col("most_owed").alias("peak")),
    ]
    return select_with_covariates(run, ends, "first_month", columns)


def select_with_covariates(
    run: Run, table: DataFrame, month: str, columns: Sequence[Column | str]
) -> DataFrame:
    """Select some columns of a table by account, and then each covariate's value in the table's `month`."""
    panel, selected = run.panel, table.select(*columns)
    if not (positions := panel.roles.covariates):
        return selected
    values = panel.rows.select("account", F.col("month").alias(month), *map(stored, positions))
    taken = set(selected.columns)
    names = (panel.schema[at].name for at in positions)
    names = (f"input_{name}" if name.lower() in taken else name for name in names)
    covariates = (F.col(stored(at)).alias(name) for at, name in zip(positions, names, strict=True))
    return values.join(run.ledger.joinable(table), ["account", month]).select(*columns, *covariates)


def spans(ledger: Ledger) -> DataFrame:
    """Return the months in which each account has a row. A patch keeps these, for `compare`.

    `months` is null if there is a row in each month from the first to the last.
    """
    totals = ledger.totals
    found = ledger.accounts.where("account IS NOT NULL AND first_month IS NOT NULL")
    if totals.invalid_accounts or totals.accounts_with_gaps or totals.is_quarterly:
        uneven = found.where("problem IS NOT NULL OR missing_months > 0").select("account")
        rows = ledger.panel.rows.join(ledger.joinable(uneven), "account")
        months = rows.groupBy("account").agg(F.sort_array(F.collect_set("month")).alias("months_present"))
        found = found.join(months, "account", "left")
    else:
        found = found.withColumn("months_present", F.lit(None).cast("array<int>"))
    return found.selectExpr("account", "first_month", "last_month", "months_present AS months", "terminated")
