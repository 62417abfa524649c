import pytest

from truend_spark import Config, Policy
from truend_spark.checks.guard_rails import check_baseline, check_removed_share
from truend_spark.errors import GuardRailError

APPROVED = Policy(
    threshold=300, optimal_region=(200, 500), segments={"card": {"threshold": 50, "optimal_region": (25, 75)}}
)


@pytest.mark.parametrize(
    ("policy", "breach"),
    [
        (Policy(threshold=750), r"b\* is 750, outside the approved region \[200, 500\]"),
        (Policy(threshold=None), r"b\* is undefined"),
        (Policy(threshold=200, segments={"card": {"threshold": 300}}), r'segment "card": b\* is 300'),
        (Policy(threshold=500, segments={"new": {"threshold": 50}}), r'segment "new".*\[200, 500\]'),
    ],
)
def test_leaving_the_approved_region_stops_the_run(policy, breach):
    with pytest.raises(GuardRailError, match=f"published: {breach}"):
        check_baseline(policy, APPROVED)


def test_the_removed_share_may_reach_its_limit_and_not_pass_it():
    config = Config(cleaning={"max_removed_share": 0.1})
    check_removed_share(10, 100, config)
    with pytest.raises(GuardRailError, match="11 of 100 rows"):
        check_removed_share(11, 100, config)
