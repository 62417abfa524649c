"""Which rule a command applies, and under which policy."""

from dataclasses import replace
from typing import NamedTuple

from truend_spark.checks.removal import check_policy
from truend_spark.config import amended
from truend_spark.engines.documents import read_document
from truend_spark.errors import SettingsError
from truend_spark.panel.prices import load_prices
from truend_spark.pipeline.job import Job
from truend_spark.rules.by_name import is_rule_given, search_settings, studied_rule
from truend_spark.rules.policy import Policy, adopted, fixed_policy


class PolicyChoice(NamedTuple):
    """How the user named what to apply: a policy or its file, or thresholds; or nothing."""

    policy: Policy | str | None = None
    threshold: float | None = None
    ratio_threshold: float | None = None


def adopt(job: Job, choice: PolicyChoice) -> tuple[Job, Policy | None]:
    """Return the job under the chosen policy's settings, and that policy, or None if one must be fitted."""
    policy, threshold, ratio_threshold = choice
    if choice == PolicyChoice():
        return with_default_rule(job), None
    if (policy is None) == (threshold is None) or (policy and ratio_threshold is not None):
        raise SettingsError(
            "Give either --policy FILE or --threshold B, and not both. With neither, a policy is fitted."
        )
    if policy is None:
        job = _with_threshold_rule(job, "a threshold is given")
        return job, fixed_policy(threshold, ratio_threshold, job.config, load_prices(job.engine, job.config))
    if isinstance(policy, str):
        policy = Policy.from_bytes(read_document(job.engine, policy, "policy"), policy)
    job = job if policy.dormancy else _with_threshold_rule(job, "the policy is one of that rule")
    job.findings.add(check_policy(policy))
    return replace(job, config=adopted(policy, job.config), approved=policy), policy


def with_default_rule(job: Job) -> Job:
    """Return the job under dormancy, unless its settings name the paper's rule or tune its search."""
    given = search_settings(job.config)
    return _with_threshold_rule(job, f"{given[0]} is set") if given else job


def with_studied_rule(job: Job) -> Job:
    """Return the job of a command that removes no rows, and so is the paper's unless --rule is given."""
    return replace(job, config=amended(job.config, {"method.rule": studied_rule(job.config)}))


def _with_threshold_rule(job: Job, reason: str) -> Job:
    if is_rule_given(job.config):
        return job
    job.request.say(f"Detected method.rule = threshold ({reason})")
    return replace(job, config=amended(job.config, {"method.rule": "threshold"}), rule_reason=reason)
