"""Failures in Spark's own words. tests/cluster provokes those that this machine can."""

import pytest

from truend_spark.runtime.preflight import diagnosis


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        ("ModuleNotFoundError: No module named 'pyarrow'", "lacks pyarrow"),
        ("Python in worker has different version: 3.10 than that in driver: 3.11", "run Python 3.10"),
        ("Python in worker has different version (3, 8) than that in driver 3.11", "run Python 3.8"),
        ('java.io.IOException: Cannot run program "/opt/python": error=2', 'cannot start "/opt/python"'),
        ("sun.misc.Unsafe or java.nio.DirectByteBuffer.<init>(long, int) not available", "Java 17, or move"),
    ],
)
def test_a_known_failure_gets_its_remedy(failure, message):
    assert message in diagnosis(failure)


def test_an_unknown_failure_is_not_explained_away():
    assert diagnosis("Connection reset") is None
