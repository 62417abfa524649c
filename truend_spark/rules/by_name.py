"""The rules, as --rule spells them."""

from truend_spark.rules.dormancy.rule import DormancyRule
from truend_spark.rules.interface import Rule
from truend_spark.rules.threshold.rule import ThresholdRule

RULES: dict[str, Rule] = {"threshold": ThresholdRule(), "dormancy": DormancyRule()}
