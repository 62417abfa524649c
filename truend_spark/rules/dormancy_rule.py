"""The dormancy rule, as the commands see it."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.engines.base import Announcer
from truend_spark.errors import number
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy import rule as queries
from truend_spark.rules.dormancy import studies, warnings
from truend_spark.rules.dormancy.kernel import VERY_CLOSE
from truend_spark.rules.interface import Review, Rule, Search, Study, value_range
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import in_scope
from truend_spark.rules.tails import history_blocks
from truend_spark.rules.threshold.calibration import Calibration


class DormancyRule(Rule):
    name = "dormancy"
    needs_search = False
    cuts_every_small_row = False

    def policy(self, checked: CheckedPanel, calibration: Calibration | None, step: Announcer) -> Policy:
        with step("estimating the book's usual fee, accrual and residue"):
            return queries.estimate(checked)

    def decide(
        self,
        checked: CheckedPanel,
        policy: Policy,
        spans: DataFrame | None = None,
        only: Column | None = None,
    ) -> DataFrame:
        scope, wanted = in_scope(checked), queries.may_have_tail(checked, policy) if only is None else only
        if spans is not None:
            wanted = F.lit(True) if checked.config.output.measures or scope is None else wanted | scope
        blocks = history_blocks(checked, scope, wanted)
        return queries.find_ends(checked, policy, blocks, explain_all=only is not None)

    def count_tzb(self, search: Search) -> int:
        return search.decisions.where(F.col("tzb_length") > 0).count()

    def search_warnings(self, search: Search) -> list[str]:
        return []

    def measures(self, search: Search) -> DataFrame:
        panel = search.checked.panel
        return search.decisions.select(
            panel.account_id(), "m1", "m2", "tzb_length", panel.month_end("true_end"), "age", "why"
        )

    def review(self, checked: CheckedPanel, policy: Policy, decisions: DataFrame) -> Review:
        found = [*warnings.earlier_rule(policy), *warnings.unsure(checked, decisions)]
        doubtful = decisions.where(F.col("in_scope") & (F.col("doubt") > 0))
        ranked = doubtful.orderBy(F.desc(F.col("doubt") >= VERY_CLOSE), F.desc("rows_at_stake"), "account")
        return Review(
            decisions, 1, found + warnings.about_idle_rows(checked, decisions, decisions, 1), ranked
        )

    def stability(self, search: Search) -> Study:
        runs = studies.estimates_by_run(search.checked)
        tables = {"stability_runs": runs, "stability": studies.spread(runs)}
        ranges = {f"{name}_range": value_range(runs[name]) for name in queries.ESTIMATED}
        return Study({name: {None: table} for name, table in tables.items()}, ranges, None)

    def sensitivity(self, checked: CheckedPanel) -> Study:
        table = studies.under_other_limits(checked, queries.estimate(checked))
        summary = {"settings": len(table), "treated_share_range": value_range(table["treated_share"])}
        return Study({"sensitivity": {None: table}}, summary, "limits")

    def evidence(self, checked: CheckedPanel, decisions: Sequence[Row]) -> dict[str, Column]:
        return {"receipt": F.col("receipt")} if checked.panel.has("receipt") else {}

    def why_untreated(self, checked: CheckedPanel, rows: Sequence[Row]) -> str:
        return "it does not end asleep, so it is not a TZB account"

    def headlines(self, policy: Mapping[str, Any]) -> list[tuple[str, str]]:
        limits = policy["dormancy"]
        fee, residue = number(limits["fee"]), number(limits["residue"])
        return [
            ("Rule", "dormancy"),
            ("Limits", f"fee {fee}, accrual {limits['accrual']:.1%} a month, residue {residue}"),
        ]
