"""The stages of the commands. Each writes its files into a result, and its part of the manifest."""

from dataclasses import asdict, replace

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.method.calibration import Calibration, calibrate
from truend_spark.method.cleaning import Treatment, treat
from truend_spark.method.curve import thresholds_of
from truend_spark.method.guard_rails import check_baseline, check_removed_share
from truend_spark.method.invariants import verify
from truend_spark.method.measures import per_threshold
from truend_spark.method.policy import Policy, policy_json
from truend_spark.method.scope import scope_is_decidable
from truend_spark.method.selection import best_row
from truend_spark.output.datasets import Layout, layout_for, write_dataset, written_back
from truend_spark.output.manifest import as_json
from truend_spark.output.sheets import as_csv, segmented_sheets
from truend_spark.output.tables import Table
from truend_spark.pipeline.job import Result
from truend_spark.studies.impact import ImpactStudy, study_impact
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import StabilityStudy, study_stability

CURVE_FILES = ("curve.csv", "curve_portfolio.csv", "policy.json", "measures")
CLEANING_FILES = ("cleaned", "removed", "accounts", "policy.json")
STABILITY_FILES = tuple(
    f"stability{runs}{whole}.csv" for runs in ("", "_runs") for whole in ("", "_portfolio")
)
IMPACT_FILES = ("impact.json", "ages.csv", "spells", "survival.csv", "survival_bands.csv", "losses.csv")
SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity_portfolio.csv", "sensitivity.svg")

_TIDY_ROWS_PER_FILE = 20_000


def optimise(result: Result, spans: DataFrame, baseline: Policy | None) -> Calibration:
    portfolio, step = result.portfolio, result.job.step
    with step("measuring every account at every threshold"):
        calibration = calibrate(portfolio, spans)
    check_baseline(calibration.policy, baseline)
    result.write(segmented_sheets("curve", calibration.curves))
    record_policy(result, calibration.policy)
    result.warn(calibration.policy.warnings)
    result.manifest["counts"]["tzb_accounts"] = calibration.tzb_accounts
    if portfolio.config.output.measures:
        with step("writing the measures"):
            rows = portfolio.accounts * len(calibration.curves[None])
            write_dataset(
                per_threshold(portfolio, spans, calibration.weights),
                result.publication.path("measures"),
                rows,
                Layout(),
            )
    return calibration


def record_policy(result: Result, policy: Policy) -> None:
    result.write({"policy.json": policy_json(policy)})
    result.manifest["policy"] = policy.model_dump(mode="json", exclude={"price_index": {"levels"}})


def find_treatment(result: Result, spans: DataFrame, policy: Policy) -> Treatment:
    with result.job.step("finding the rows to remove"):
        treatment = treat(result.portfolio, spans, policy)
    counts = result.manifest["counts"]
    counts |= asdict(treatment.tally) | {"cleaned_rows": counts["rows"] - treatment.tally.removed_rows}
    result.warn(treatment.warnings)
    return treatment


def write_cleaning(result: Result, treatment: Treatment) -> DataFrame:
    """Returns the cleaned panel as it was written."""
    portfolio, step, path = result.portfolio, result.job.step, result.publication.path
    counts, layout = result.manifest["counts"], _layout(result)
    check_removed_share(counts["removed_rows"], counts["rows"], portfolio.config)
    with step("writing the cleaned panel"):
        cleaned = written_back(treatment.cleaned, path("cleaned"), counts["cleaned_rows"], layout)
    with step("writing the removed rows and the accounts"):
        # The removed rows are few, and partitions would make tiny files of them.
        unpartitioned = replace(layout, partition_by=(), regroup=False)
        removed = written_back(treatment.removed, path("removed"), counts["removed_rows"], unpartitioned)
        write_dataset(treatment.accounts, path("accounts"), counts["tzb_accounts"], Layout())
    with step("checking what was written"):
        verify(portfolio, treatment, cleaned, removed)
    return cleaned


def write_table(result: Result, table: Table | None, cleaned: DataFrame) -> None:
    if table:
        with result.job.step("writing the table"):
            result.publication.require_claim()
            table.publish(cleaned, result.manifest["counts"]["cleaned_rows"], _layout(result))


def stability(result: Result, spans: DataFrame, calibration: Calibration) -> StabilityStudy:
    with result.job.step("sampling accounts for the stability study"):
        study = study_stability(result.portfolio, spans, calibration)
    result.write(
        segmented_sheets("stability", study.summaries) | segmented_sheets("stability_runs", study.runs)
    )
    whole = study.summaries[None]
    best = best_row(whole.rename(columns={"objective_mean": "objective"}))
    names = [*thresholds_of(whole), "share_best"]
    result.manifest["stability"] = {name: None if best is None else float(best[name]) for name in names}
    result.warn(study.warnings)
    return study


def impact(result: Result, treatment: Treatment, cleaned: DataFrame) -> ImpactStudy:
    with result.job.step("comparing the panel before and after"):
        study = study_impact(result.portfolio, treatment, cleaned)
        if study.spells is not None:
            write_dataset(
                study.spells, result.publication.path("spells"), result.portfolio.accounts, Layout()
            )
    sheets = {"ages.csv": study.ages, "losses.csv": study.losses}
    if study.survival is not None:
        key = ["panel", "event", "month"]
        sheets["survival.csv"] = study.survival[
            [*key, "at_risk", "events", "hazard", "cumulative", "incidence"]
        ]
        sheets["survival_bands.csv"] = study.survival[[*key, "cumulative_low", "cumulative_high"]]
    result.write({name: as_csv(table) for name, table in sheets.items() if table is not None})
    result.write({"impact.json": as_json(study.summary)})
    result.manifest["impact"] = study.summary
    result.warn(study.summary["notes"])
    return study


def sensitivity(result: Result) -> None:
    # Matplotlib takes most of a second to import, and most commands draw nothing.
    from truend_spark.output.figures.canvas import styled
    from truend_spark.output.figures.heat_map import sensitivity_picture

    with result.job.step("measuring every account under every setting"):
        tables = study_sensitivity(result.portfolio)
    whole = tables[None]
    with styled():
        result.write(
            segmented_sheets("sensitivity", tables) | {"sensitivity.svg": sensitivity_picture(whole).svg}
        )
    ranges = {f"{name}_range": _range(whole[name]) for name in ("threshold", "treated_share")}
    result.manifest["sensitivity"] = {"settings": len(whole), **ranges}
    if not scope_is_decidable(result.portfolio.config):
        result.warn(["No column tells termination, so the treated share counts every TZB account."])


def _range(values: pd.Series) -> list[float | None]:
    return [None if pd.isna(value) else float(value) for value in (values.min(), values.max())]


def _layout(result: Result) -> Layout:
    panel, rows = result.portfolio.panel, result.portfolio.ledger.totals.rows
    source = panel.source
    is_tidy = not source.is_text and 0 < len(source.files) <= rows / _TIDY_ROWS_PER_FILE
    return layout_for(panel.config.output, panel.schema.names, source.partition_columns, is_tidy)
