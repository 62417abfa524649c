"""Which rule a command applies, and under which policy."""

from dataclasses import replace

from truend_spark.checks.guard_rails import require_baseline
from truend_spark.checks.removal import check_policy
from truend_spark.config import settings_by_key
from truend_spark.engines.documents import read_document
from truend_spark.errors import SettingsError
from truend_spark.job import Job
from truend_spark.panel.prices import load_prices
from truend_spark.rules.policy import Policy, fixed_policy, settings_under

_OF_BOTH_RULES = ("method.rule", "method.min_length", "method.missing_as_zero")


def with_policy(job: Job) -> Job:
    """Return the job under the settings of the policy that it is `given`, or of one that it is to fit."""
    policy = job.policy
    if (policy, job.threshold, job.ratio_threshold) == (None, None, None):
        # The rule is dormancy, unless the settings name the paper's or tune its search.
        given = [
            key for key, value in settings_by_key(job.config, given_only=True).items() if value is not None
        ]
        tuning = [key for key in given if key.startswith("method.") and key not in _OF_BOTH_RULES]
        tuning += [key for key in given if key in ("columns.segment", "cleaning.baseline")]
        return _with_baseline(_by_threshold(job, f"{tuning[0]} is set") if tuning else job)
    if (policy is None) == (job.threshold is None) or (policy and job.ratio_threshold is not None):
        raise SettingsError(
            "Give either --policy FILE or --threshold B, and not both. With neither, a policy is fitted."
        )
    if policy is None:
        job = _by_threshold(job, "a threshold is given")
        prices = load_prices(job.engine, job.config)
        return replace(job, given=fixed_policy(job.threshold, job.ratio_threshold, job.config, prices))
    if isinstance(policy, str):
        job = replace(job, policy_bytes=read_document(job.engine, policy, "policy"))
        policy = Policy.from_bytes(job.policy_bytes, policy)
    job = job if policy.dormancy else _by_threshold(job, "the policy is one of that rule")
    job.findings.add(check_policy(policy))
    return replace(job, config=settings_under(policy, job.config), given=policy)


def with_studied_rule(job: Job) -> Job:
    """Return the job of a command that removes no rows, and so is the paper's unless --rule is given."""
    return _with_baseline(job.with_settings({"method.rule": job.config.studied_rule}))


def _by_threshold(job: Job, reason: str) -> Job:
    if "rule" in job.config.method.model_fields_set:
        return job
    job.say(f"Detected method.rule = threshold ({reason})")
    return replace(job.with_settings({"method.rule": "threshold"}), rule_reason=reason)


def _with_baseline(job: Job) -> Job:
    path = job.config.cleaning.baseline
    if not path or job.command not in ("run", "optimise", "clean", "impact"):
        return job
    baseline = Policy.from_bytes(read_document(job.engine, path, "baseline policy"), path)
    require_baseline(baseline, job.config)
    return replace(job, baseline=baseline)
