"""The paper's impact study: ages, default spells, survival and losses, before and after cleaning."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning.datasets import cleaned
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.months import with_period_labels
from truend_spark.panel.outcomes import tells_default
from truend_spark.runtime.expressions import to_pandas
from truend_spark.studies import ages, loss, survival
from truend_spark.studies.rates import monthly_counts
from truend_spark.studies.spells import CENSORED, CURE, WRITE_OFF, find_spells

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
    histogram, loans = histogram.drop(columns="age_sum"), _in_each_panel(run.ends.table)
    if not tells_default(panel):
        return ImpactStudy(summary, histogram, monthly_counts(rows, loans, None), panel.is_calendar)

    # Few accounts ever default, and only those need sorting.
    defaulters = loans.where(F.col("last_default").isNotNull())
    defaulters = defaulters.select("panel", "account", "outcome", "event", "true_end")
    histories = rows.join(run.ledger.joinable(defaulters, 2 * run.accounts), ["panel", "account"], "inner")
    spells, datasets, losses = keep(find_spells(panel, histories)), {}, None
    counts = to_pandas(spells.groupBy("panel", "entry", "duration", "outcome").count())
    by_panel = {name: counts[counts["panel"] == name] for name in PANELS}
    estimates = pd.concat(survival.estimate(part).assign(panel=name) for name, part in by_panel.items())
    summary["spells"] = {name: _by_outcome(part) for name, part in by_panel.items()}
    summary["mean_absolute_difference"] = survival.mean_absolute_differences(estimates)
    rates = monthly_counts(rows, loans, spells)
    if not loss.lacking_flags(panel):
        cash = keep(loss.with_cash(run, spells))
        spells = loss.with_losses(panel, cash)
        means, notes = _loss_summary(spells)
        notes += loss.recoveries_left_out(run, spells)
        summary |= {"loss_rate_mean": means, "notes": summary["notes"] + notes}
        cash = cash.where(F.col("role").isNotNull()).select("panel", "account", "start", *loss.CASH_COLUMNS)
        datasets["spell_cash"], losses = _with_dates_and_ids(panel, cash), loss.loss_histogram(spells)
    leading = ["panel", "account", "entry", "duration", "outcome"]
    others = spells.drop(*leading, "true_end").columns
    datasets["spells"] = _with_dates_and_ids(panel, spells.select(*leading, *others))
    return ImpactStudy(summary, histogram, rates, panel.is_calendar, datasets, estimates, losses)


def _in_each_panel(loans: DataFrame) -> DataFrame:
    """Return each account twice. In the cleaned panel, an event on a removed row stands on the true end."""
    loans = loans.withColumn("panel", F.explode(F.lit(list(PANELS))))
    has_moved = (F.col("panel") == "after") & (F.col("event") > F.col("end"))
    event = F.when(has_moved, F.col("end")).otherwise(F.col("event"))
    return loans.withColumns({"event": event, "true_end": F.col("end")})


def _by_outcome(counts: pd.DataFrame) -> dict[str, int]:
    totals = counts.groupby("outcome")["count"].sum()
    return {each: int(totals.get(each, 0)) for each in (WRITE_OFF, CURE, CENSORED)}


def _with_dates_and_ids(panel: Panel, rows: DataFrame) -> DataFrame:
    """Return the rows with ids in the input's type, and with dates for months."""
    months = (name for name in rows.columns if name in ("start", "end", "period"))
    dates = {name: panel.month_end(name) for name in months}
    return rows.withColumns({"account": panel.account_id()} | dates)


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


def _loss_summary(spells: DataFrame) -> tuple[dict[str, float | None], list[str]]:
    averages = F.avg("loss_rate"), F.avg("loss_rate_at_own_dates"), F.count("*")
    means, notes = dict(_NO_LOSSES), []
    for name, why_not, mean, at_own_dates, count in (
        spells.groupBy("panel", "no_loss_rate").agg(*averages).collect()
    ):
        if why_not:
            left_out = counted(count, "written-off spell")
            notes.append(f"The mean loss rate {name} cleaning leaves out {left_out} with {why_not}.")
        else:
            means |= {name: mean} | ({"at_own_dates": at_own_dates} if name == "after" else {})
    return means, sorted(notes)


def _notes_on_skipped(panel: Panel) -> list[str]:
    notes, lacking = [], loss.lacking_flags(panel)
    if not tells_default(panel):
        notes.append("Spells and survival were skipped. --default COL or --arrears COL enables them.")
        lacking.insert(0, "--default COL")
    elif "--write-off COL" in lacking:
        notes.append("No spell can end in write-off. --write-off COL or --loss-codes enables that.")
    if lacking:
        notes.append(f"Loss rates were skipped. They need {', '.join(lacking)}.")
    return notes
