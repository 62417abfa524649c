"""The paper's rule, as the commands see it."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.engines.base import Announcer
from truend_spark.errors import SettingsError, counted, number, quoted
from truend_spark.panel.ledger import months_after_anchor
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.controls import is_small
from truend_spark.rules.dormancy import rule as queries
from truend_spark.rules.dormancy import warnings
from truend_spark.rules.interface import Review, Rule, Search, Study, value_range
from truend_spark.rules.policy import Policy, choices
from truend_spark.rules.scope import in_scope
from truend_spark.rules.tails import history_blocks
from truend_spark.rules.threshold import grid_tops
from truend_spark.rules.threshold.calibration import Calibration
from truend_spark.rules.threshold.curve import thresholds_of
from truend_spark.rules.threshold.measures import measure_spans, per_threshold
from truend_spark.rules.threshold.selection import best_row
from truend_spark.runtime.expressions import lookup, try_cast
from truend_spark.studies.sensitivity import study_sensitivity
from truend_spark.studies.stability import study_stability

_SHOWN_SEGMENTS = 10


class ThresholdRule(Rule):
    name = "threshold"
    needs_search = True
    cuts_every_small_row = True

    def policy(self, checked: CheckedPanel, calibration: Calibration | None, step: Announcer) -> Policy:
        assert calibration
        return calibration.policy

    def decide(
        self,
        checked: CheckedPanel,
        policy: Policy,
        spans: DataFrame | None = None,
        only: Column | None = None,
    ) -> DataFrame:
        if only is not None and policy.threshold is None:
            raise SettingsError(
                "The policy has no threshold, so no account is treated. To try one, give --threshold."
            )
        if spans is None:
            # With segments every account is measured, so that a new segment can be reported.
            wanted = F.lit(True) if policy.segments else months_after_anchor() > policy.min_length
            spans = measure_spans(checked, scope=in_scope(checked), only=wanted if only is None else only)
            spans = checked.engine.keep(spans)
        return _at_own_threshold(checked, spans, policy).withColumn("why", _why(policy))

    def count_tzb(self, search: Search) -> int:
        return search.calibration.tzb_accounts

    def search_warnings(self, search: Search) -> list[str]:
        return [
            *search.policy.warnings,
            *grid_tops.swings(grid_tops.under_other_tops(search.checked, search.calibration)),
        ]

    def measures(self, search: Search) -> DataFrame:
        return per_threshold(search.checked, search.spans, search.calibration.weights)

    def review(self, checked: CheckedPanel, policy: Policy, decisions: DataFrame) -> Review:
        """Hold the threshold against the dormancy rule, which knows the signs of life, on a sample."""
        one_in = queries.one_in(checked)
        blocks = checked.engine.keep(history_blocks(checked, in_scope(checked), queries.sampled(checked)))
        dormant = queries.find_ends(checked, queries.estimate(checked, blocks), blocks, one_in=one_in)
        found = [
            *_new_segments(decisions, policy),
            *warnings.against_threshold(checked, dormant, decisions, one_in),
            *warnings.about_idle_rows(checked, dormant, decisions, one_in),
        ]
        return Review(dormant, one_in, found)

    def stability(self, search: Search) -> Study:
        study = study_stability(search.checked, search.spans, search.calibration)
        whole = study.summaries[None]
        best = best_row(whole.rename(columns={"objective_mean": "objective"}))
        summary = {
            name: None if best is None else float(best[name])
            for name in (*thresholds_of(whole), "share_best")
        }
        return Study(
            {"stability": study.summaries, "stability_runs": study.runs},
            summary,
            "thresholds",
            study.warnings,
        )

    def sensitivity(self, checked: CheckedPanel) -> Study:
        tables = study_sensitivity(checked)
        ranges = {f"{name}_range": value_range(tables[None][name]) for name in ("threshold", "treated_share")}
        return Study({"sensitivity": tables}, {"settings": len(tables[None]), **ranges}, "thresholds")

    def evidence(self, checked: CheckedPanel, decisions: Sequence[Row]) -> dict[str, Column]:
        method, small = checked.config.method, F.lit(False)
        for decision in decisions:
            its = is_small(method, F.lit(decision.threshold), F.lit(decision.ratio_threshold))
            small = F.when(F.col("account") == decision.account, its).otherwise(small)
        shown = {"principal": F.col("principal")} if method.control != "balance" else {}
        return shown | ({"restated_balance": F.col("value")} if checked.prices else {}) | {"small": small}

    def why_untreated(self, checked: CheckedPanel, rows: Sequence[Row]) -> str:
        least = checked.config.method.min_length
        run = [*(row.small for row in reversed(rows)), False].index(False)
        if not run:
            return "its last balance is not small, so it is not a TZB account"
        if run > 1 and checked.panel.roles.activity and any(row.active for row in rows[-least:]):
            return "its last balances are small, but it was in use until the end"
        if run > least:
            return "it is small throughout, which convention r does not count as TZB"
        return (
            f"it ends on {counted(run, 'small row')}, and a TZB account needs the true end and {least} more"
        )

    def headlines(self, policy: Mapping[str, Any]) -> list[tuple[str, str]]:
        if not policy["optimal_region"]:
            return [("Threshold", threshold_of(policy))]
        return [
            ("Threshold b*", threshold_of(policy)),
            ("Optimal region", region_of(policy)),
            ("Weight w", number(policy["weight"])),
        ]


def threshold_of(choice: Mapping[str, Any]) -> str:
    if choice["threshold"] is None:
        return "none"
    ratio = choice.get("ratio_threshold")
    return number(choice["threshold"], 12) + ("" if ratio is None else f", ratio {number(ratio, 12)}")


def region_of(choice: Mapping[str, Any]) -> str:
    regions = {"": choice["optimal_region"], "ratio ": choice["ratio_region"]}
    return (
        ", ".join(f"{name}{number(r[0], 12)} to {number(r[1], 12)}" for name, r in regions.items() if r)
        or "none"
    )


def _at_own_threshold(checked: CheckedPanel, spans: DataFrame, policy: Policy) -> DataFrame:
    """Pick each account's one span at the threshold that applies to it."""
    records = [
        {
            "segment": name,
            "threshold": choice.threshold,
            "ratio_threshold": choice.ratio_threshold,
            "candidate": checked.grid.candidate(choice.threshold, choice.ratio_threshold),
        }
        for name, choice in choices(policy).items()
        if choice.threshold is not None
    ]
    schema = "segment string, threshold double, ratio_threshold double, candidate int"
    table = lookup(spans.sparkSession, records, schema).withColumnRenamed("segment", "governed")
    governed_by = (
        F.when(_is_known(policy), F.col("segment")) if policy.segments else F.lit(None).cast("string")
    )
    # Null never equals null in a join, and no segment's name is empty.
    same = F.coalesce(governed_by, F.lit("")) == F.coalesce("governed", F.lit(""))
    applied = spans.join(table, same, "inner").where(
        F.col("candidate").between(F.col("first"), F.col("last"))
    )
    return applied.drop("governed", "candidate", "first", "last", "variant")


def _new_segments(decisions: DataFrame, policy: Policy) -> list[str]:
    if not policy.segments:
        return []
    unknown = decisions.where(~_is_known(policy)).select("segment").distinct().orderBy("segment")
    names = [row.segment for row in unknown.limit(_SHOWN_SEGMENTS + 1).collect()]
    shown = quoted(names[:_SHOWN_SEGMENTS]) + (" and more" if len(names) > _SHOWN_SEGMENTS else "")
    warning = f"These segments are new to the policy, and take the whole portfolio's threshold: {shown}."
    return [warning] if names else []


def _is_known(policy: Policy) -> Column:
    return F.col("segment").isin(list(policy.segments))


def _why(policy: Policy) -> Column:
    def text(name: str) -> Column:
        return F.regexp_replace(try_cast(name, "decimal(38, 6)").cast("string"), r"\.?0+$", "")

    joined = " and " if policy.combine == "both" else " or "
    limits: dict[str, list[Column | str]] = {
        "balance": [text("threshold")],
        "ratio": [text("threshold"), " of the principal"],
        "balance,ratio": [text("threshold"), joined, text("ratio_threshold"), " of the principal"],
    }
    rows = F.when(F.col("tzb_length") == 1, " more row").otherwise(" more rows")
    start = ["at most ", *limits[policy.control], " from month ", F.coalesce(text("age"), F.lit("?"))]
    parts = [*start, "; then ", text("tzb_length"), rows, " as small"]
    return F.when(F.col("tzb_length") > 0, F.concat(*map(F.lit, parts)))
