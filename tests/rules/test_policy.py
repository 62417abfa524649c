import pytest

from truend_spark import Config, Policy, SettingsError
from truend_spark.rules.policy import fixed_policy, grid_of, settings_under


def test_a_policy_survives_being_saved(tmp_path):
    policy = Policy(threshold=0.1 + 0.2, optimal_region=(0, 1), tau=3, segments={"é": {"threshold": 5}})
    policy.save(tmp_path / "policy.json")
    assert Policy.load(tmp_path / "policy.json") == policy


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format_version": 7, "threshold": 1, "novelty": 1}', "format version 7.*Upgrade"),
        ('{"threshold": 1}', "no format_version"),
        ("[1]", "no format_version"),
        ("threshold = 1", "not JSON"),
        ('{"format_version": 1, "threshold": -1}', "threshold"),
        ('{"format_version": 1, "threshold": 1, "tua": 3}', "tua"),
    ],
)
def test_a_policy_that_cannot_be_trusted_is_refused(tmp_path, content, message):
    (tmp_path / "policy.json").write_text(content)
    with pytest.raises(SettingsError, match=message):
        Policy.load(tmp_path / "policy.json")


def test_a_policy_brings_its_own_settings():
    policy = Policy(threshold=0.01, min_length=3, control="ratio", principal_column="Limit")
    config = settings_under(policy, Config(columns={"account": "No"}))
    assert (config.method.min_length, config.method.control) == (3, "ratio")
    assert (config.columns.principal, config.columns.account) == ("Limit", "No")


def test_a_setting_that_contradicts_the_policy_is_refused():
    with pytest.raises(SettingsError, match=r"method\.min_length is 1 here and 3 in the policy"):
        settings_under(Policy(threshold=5, min_length=3), Config(method={"min_length": 1}))


@pytest.mark.parametrize("threshold", [-1, float("nan"), float("inf")])
def test_a_threshold_is_finite_and_not_negative(threshold):
    with pytest.raises(SettingsError, match="Check --threshold"):
        fixed_policy(threshold, None, Config(method={"rule": "threshold"}), None)


def test_two_controls_need_two_thresholds():
    with pytest.raises(SettingsError, match="--ratio-threshold"):
        grid_of(Policy(threshold=5, control="balance,ratio"))
