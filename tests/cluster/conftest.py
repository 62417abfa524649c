import pytest

from tests.cluster.processes import ACCOUNTS, SETTINGS


@pytest.fixture(scope="session")
def local(truend, tmp_path_factory):
    """A folder with the demo's `panel`, and its `result` in local mode."""
    folder = tmp_path_factory.mktemp("local")
    truend("simulate", "--accounts", ACCOUNTS, "--seed", 1, "--output", folder / "panel")
    truend("run", folder / "panel", "--config", SETTINGS, "--output", folder / "result", "--no-report")
    return folder
