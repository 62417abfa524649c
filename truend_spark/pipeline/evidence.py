"""The steps that remove nothing: the studies and the report. Each adds its files to a result."""

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.cleaning.decisions import decide
from truend_spark.cleaning.scope import in_scope
from truend_spark.cleaning.treatment import Treatment
from truend_spark.method import dormancy
from truend_spark.method.curve import thresholds_of
from truend_spark.method.portfolio import Portfolio
from truend_spark.method.selection import best_row
from truend_spark.output.csv_reports import as_csv, csvs_by_segment
from truend_spark.output.manifest import as_json
from truend_spark.pipeline.result import Result
from truend_spark.pipeline.steps import Search
from truend_spark.studies import limits, loans, rules
from truend_spark.studies.grid_tops import under_other_tops
from truend_spark.studies.impact import ImpactStudy, study_impact
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import StabilityStudy, sample_size, study_stability

REPORT_FILES = ("report.html", "figures")
STABILITY_FILES = tuple(
    f"stability{runs}{whole}.csv" for runs in ("", "_runs") for whole in ("", "_portfolio")
)
IMPACT_FILES = ("impact.json", "ages.csv", "spells", "survival.csv", "survival_bands.csv", "losses.csv")
SENSITIVITY_FILES = ("sensitivity.csv", "sensitivity_portfolio.csv", "sensitivity.svg")


def stability(result: Result, search: Search) -> StabilityStudy | None:
    sample = {"sample": sample_size(search.portfolio)}
    with result.job.step(f"drawing samples of {sample['sample']:,} accounts for the stability study"):
        if search.policy.dormancy:
            runs = limits.estimates_by_run(search.portfolio)
            result.write({"stability_runs.csv": as_csv(runs), "stability.csv": as_csv(limits.spread(runs))})
            result.manifest["stability"] = sample | {
                f"{name}_range": _range(runs[name]) for name in dormancy.ESTIMATED
            }
            return None
        study = study_stability(search.portfolio, search.spans, search.calibration)
    result.write(
        csvs_by_segment("stability", study.summaries) | csvs_by_segment("stability_runs", study.runs)
    )
    whole = study.summaries[None]
    best = best_row(whole.rename(columns={"objective_mean": "objective"}))
    names = [*thresholds_of(whole), "share_best"]
    result.manifest["stability"] = sample | {
        name: None if best is None else float(best[name]) for name in names
    }
    result.warn(study.warnings)
    return study


def impact(result: Result, portfolio: Portfolio, treatment: Treatment, cleaned: DataFrame) -> ImpactStudy:
    with result.job.step("comparing the panel before and after"):
        study = study_impact(portfolio, treatment, cleaned)
        if study.spells is not None:
            result.write_parquet("spells", study.spells, portfolio.accounts)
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


def sensitivity(result: Result, portfolio: Portfolio) -> None:
    # Matplotlib takes most of a second to import, and most commands draw nothing.
    from truend_spark.report.figures.canvas import styled
    from truend_spark.report.figures.heat_map import limits_picture, sensitivity_picture

    is_dormancy = portfolio.config.method.rule == "dormancy"
    with result.job.step("measuring every account under every setting"):
        tables: dict[str | None, pd.DataFrame] = (
            {None: limits.under_other_limits(portfolio, dormancy.estimate(portfolio))}
            if is_dormancy
            else study_sensitivity(portfolio)
        )
    whole = tables[None]
    with styled():
        picture = (limits_picture if is_dormancy else sensitivity_picture)(whole)
    result.write(csvs_by_segment("sensitivity", tables) | {"sensitivity.svg": picture.svg})
    ranges = {
        f"{name}_range": _range(whole[name]) for name in ("threshold", "treated_share") if name in whole
    }
    result.manifest["sensitivity"] = {"settings": len(whole), **ranges}
    if in_scope(portfolio) is None:
        result.warn(["No column tells termination, so the treated share counts every TZB account."])


def report(
    result: Result, search: Search, sampled: StabilityStudy | None, compared: ImpactStudy | None
) -> None:
    from truend_spark.report.page import Evidence, render_report

    portfolio, policy, calibration = search.portfolio, search.policy, search.calibration
    with result.job.step("writing the report"):
        decisions = decide(portfolio, search.ends, policy)
        both = rules.compare_rules(
            portfolio, search.spans, calibration.policy, search.ends if policy.dormancy else None
        )
        closest = rules.close_calls(decisions).limit(6).collect() if policy.dormancy else []
        shown = loans.with_rows(portfolio, loans.examples(decisions, policy), closest, both.disputed)
        tops, closures = under_other_tops(portfolio, calibration), rules.late_closures(decisions)
        evidence = Evidence(
            calibration,
            tops,
            both,
            closures,
            portfolio.panel.is_calendar,
            shown[0],
            shown[1],
            shown[2],
            sampled,
            compared,
        )
        result.write(render_report(result.manifest, evidence))


def _range(values: pd.Series) -> list[float | None]:
    return [None if pd.isna(value) else float(value) for value in (values.min(), values.max())]
