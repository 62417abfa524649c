"""The rules, as --rule spells them, and which of them the settings ask for."""

from truend_spark.config import Config, flattened
from truend_spark.rules.dormancy.rule import DormancyRule
from truend_spark.rules.interface import Rule
from truend_spark.rules.threshold.rule import ThresholdRule
from truend_spark.settings import RuleName

RULES: dict[str, Rule] = {"threshold": ThresholdRule(), "dormancy": DormancyRule()}

_OF_BOTH_RULES = ("method.rule", "method.min_length", "method.missing_as_zero")


def is_rule_given(config: Config) -> bool:
    return "rule" in config.method.model_fields_set


def search_settings(config: Config) -> list[str]:
    """Return the keys of the settings that were given, and are only about the paper's search for b*."""
    given = [key for key, value in flattened(config, given_only=True).items() if value is not None]
    of_method = [key for key in given if key.startswith("method.") and key not in _OF_BOTH_RULES]
    return of_method + [key for key in given if key in ("columns.segment", "cleaning.baseline")]


def studied_rule(config: Config) -> RuleName:
    """Return the rule that the measures and the studies describe: the paper's, unless one is given."""
    return config.method.rule if is_rule_given(config) else "threshold"
