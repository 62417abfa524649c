"""The rules, by name."""

from truend_spark.rules.dormancy_rule import DormancyRule
from truend_spark.rules.interface import Rule
from truend_spark.rules.threshold.rule import ThresholdRule

PAPERS_RULE = ThresholdRule()
_RULES: dict[str, Rule] = {rule.name: rule for rule in (PAPERS_RULE, DormancyRule())}


def rule_named(name: str | None) -> Rule:
    """A policy of the first format names no rule, and is the paper's."""
    return _RULES[name or PAPERS_RULE.name]
