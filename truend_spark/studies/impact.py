"""The paper's impact study: ages, default spells, survival and losses, before and after cleaning."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.datasets import cleaned, select_with_covariates
from truend_spark.cleaning.last_balances import with_last_balances
from truend_spark.cleaning.run import Run
from truend_spark.panel.canonical import Panel
from truend_spark.panel.months import with_period_labels
from truend_spark.panel.outcomes import tells_default, tells_write_off, with_outcomes
from truend_spark.runtime.expressions import to_pandas
from truend_spark.studies import ages, loss, survival
from truend_spark.studies.loss_means import loss_totals, summarise_losses
from truend_spark.studies.rates import monthly_counts
from truend_spark.studies.spells import (
    CENSORED,
    CURE,
    FOR_LOSSES,
    OF_THE_LOAN,
    WRITE_OFF,
    find_spells,
    has_spell,
)

FORMAT_VERSION = 1
PANELS = ("before", "after")

_COLUMNS = ("account", "month", "balance", "age", "default", "arrears")
_NO_LOSSES = dict.fromkeys((*PANELS, "at_own_dates"))


@dataclass(frozen=True)
class ImpactStudy:
    summary: dict[str, Any]
    """The content of `impact.json`."""
    ages: pd.DataFrame
    rates: pd.DataFrame
    """Indexed by month."""
    is_calendar: bool
    datasets: dict[str, DataFrame] = field(default_factory=dict)
    """By the name of their folder."""
    survival: pd.DataFrame | None = None
    losses: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that it has, by the names of their files."""
        rates = with_period_labels(self.rates, self.is_calendar)
        rates.insert(0, "panel", rates.pop("panel"))
        found = {"ages": self.ages, "rates": rates, "losses": self.losses}
        if self.survival is not None:
            key = ["panel", "event", "month"]
            estimates = ["at_risk", "events", "hazard", "cumulative", "incidence"]
            found["survival"] = self.survival[[*key, *estimates]]
            found["survival_bands"] = self.survival[[*key, "cumulative_low", "cumulative_high"]]
        return {name: table for name, table in found.items() if table is not None}


def study_impact(run: Run) -> ImpactStudy:
    panel, keep = run.panel, run.engine.keep
    after = _valid_rows(run, panel.reread(cleaned(run)), "after")
    rows = _valid_rows(run, panel, "before").unionByName(after)
    treated = run.ledger.joinable(run.treated.select("account"), run.counts["treated_accounts"])
    histogram = ages.age_histogram(ages.final_ages(rows), treated)
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, **_age_summary(histogram)}
    summary |= {"loss_rate_mean": _NO_LOSSES, "notes": _notes_on_skipped(panel)}
    histogram, rows = histogram.drop(columns="age_sum"), _at_risk(run, rows)
    datasets, estimates, losses, spells = {}, None, None, None
    if tells_default(panel) or tells_write_off(panel):
        spells = keep(find_spells(panel, _histories_with_spells(run, rows)))
        counts = to_pandas(spells.groupBy("panel", "entry", "duration", "outcome").count())
        by_panel = {name: counts[counts["panel"] == name] for name in PANELS}
        summary["spells"] = {name: _by_outcome(part) for name, part in by_panel.items()}
        if tells_default(panel):  # With write-offs alone, every default would seem to end in one at once.
            estimates = pd.concat(survival.estimate(its).assign(panel=name) for name, its in by_panel.items())
            summary["mean_absolute_difference"] = survival.mean_absolute_differences(estimates)
    rates = monthly_counts(rows, _events_in_each_panel(run), spells if tells_default(panel) else None)
    if spells and not loss.lacking_flags(panel):
        cash = keep(loss.with_cash(run, spells))
        spells = loss.with_losses(panel, cash)
        summary |= _loss_summary(run, loss_totals(spells))
        cash = cash.where(F.col("role").isNotNull()).select("panel", "account", "start", *loss.CASH_COLUMNS)
        datasets["spell_cash"], losses = cash.select(_for_people(panel, cash)), loss.loss_histogram(spells)
    if spells:
        spells = spells.drop(*FOR_LOSSES)
        datasets["spells"] = select_with_covariates(run, spells, "start", _for_people(panel, spells))
    return ImpactStudy(summary, histogram, rates, panel.is_calendar, datasets, estimates, losses)


def _at_risk(run: Run, rows: DataFrame) -> DataFrame:
    """Leave out the rows that follow a write-off or a closure."""
    events = with_outcomes(run.ledger).where("event < last_month").select("account", "event")
    return rows.join(run.ledger.joinable(events), "account", "left").where("event IS NULL OR month <= event")


def _histories_with_spells(run: Run, rows: DataFrame) -> DataFrame:
    """Few accounts ever default, and only those need sorting."""
    loans = with_last_balances(run).where(has_spell(run.panel)).withColumn("true_end", F.col("end"))
    loans = loans.select("account", "outcome", "first_month", "last_real", *OF_THE_LOAN)
    return rows.join(run.ledger.joinable(loans), "account")


def _events_in_each_panel(run: Run) -> DataFrame:
    loans = run.ends.table.withColumn("panel", F.explode(F.lit(list(PANELS))))
    event = F.when(F.col("panel") == "after", F.col("cleaned_event")).otherwise(F.col("event"))
    return loans.withColumn("event", event)


def _by_outcome(counts: pd.DataFrame) -> dict[str, int]:
    totals = counts.groupby("outcome")["count"].sum()
    return {each: int(totals.get(each, 0)) for each in (WRITE_OFF, CURE, CENSORED)}


def _for_people(panel: Panel, rows: DataFrame) -> list[Column]:
    """Return the columns, with ids in the input's type, and with dates for months."""
    changed = {name: panel.month_end(name) for name in ("start", "end", "period")}
    changed["account"] = panel.account_id()
    return [changed.get(name, F.col(name)) for name in rows.columns]


def _valid_rows(run: Run, panel: Panel, name: str) -> DataFrame:
    rows = panel.rows.select(F.lit(name).alias("panel"), *(c for c in _COLUMNS if c in panel.rows.columns))
    if run.config.method.missing_as_zero:
        rows = rows.fillna({"balance": 0.0})
    if invalid := run.ledger.totals.invalid_accounts:
        quarantined = run.ledger.joinable(run.ledger.invalid.select("account"), invalid)
        rows = rows.where(F.col("account").isNotNull()).join(quarantined, "account", "left_anti")
    return rows


def _age_summary(histogram: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    summary: dict[str, dict[str, float | None]] = {}
    for group, prefix in (("all", "age"), ("treated", "treated_age")):
        for name in PANELS:
            part = histogram[(histogram["panel"] == name) & (histogram["group"] == group)]
            for measure, value in zip(("mean", "median"), ages.mean_and_median(part), strict=True):
                summary.setdefault(f"{prefix}_{measure}", {})[name] = value
    return summary


def _loss_summary(run: Run, totals: pd.DataFrame) -> dict[str, Any]:
    losses = {name: summarise_losses(totals[totals["panel"] == name]) for name in PANELS}
    means = {name: losses[name]["written_off"]["mean"] for name in PANELS}
    means["at_own_dates"] = losses["after"]["written_off"]["mean_at_own_dates"]
    notes = loss.recoveries_left_out(run, totals["recoveries"][totals["panel"] == "before"].sum())
    return {"loss_rate_mean": means, "losses": losses, "notes": _notes_on_skipped(run.panel) + notes}


def _notes_on_skipped(panel: Panel) -> list[str]:
    notes = []
    if not tells_default(panel):
        skipped = "Only write-offs have spells, so cures" if tells_write_off(panel) else "Spells"
        notes.append(f"{skipped} and survival were skipped. --default COL or --arrears COL enables them.")
    elif not tells_write_off(panel):
        notes.append("No spell can end in write-off. --write-off COL or --loss-codes enables that.")
    if lacking := loss.lacking_flags(panel):
        notes.append(f"Loss rates were skipped. They need {', '.join(lacking)}.")
    return notes
