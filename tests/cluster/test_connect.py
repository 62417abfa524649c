import socket
import subprocess
import sys

import pytest

from tests.cluster.processes import (
    FOCUSED_TESTS,
    SETTINGS,
    TRUEND,
    assert_same_result,
    connect_server,
    run,
)
from tests.conftest import LIGHT_SQL, ROOT

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("connect"), LIGHT_SQL) as url:
        yield url


@pytest.mark.parametrize(
    "flags", [["--impact", "--stability", "--sample", 100], ["--no-cache", "--no-report"]]
)
def test_a_run_gives_the_local_result(remote, local, tmp_path, flags):
    run(
        *TRUEND,
        "run",
        local / "panel",
        "--config",
        SETTINGS,
        "--remote",
        remote,
        "--output",
        "out",
        *flags,
        cwd=tmp_path,
    )
    assert_same_result(tmp_path / "out", local / "result")


def test_a_server_that_is_down_is_reported_at_once(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"sc://127.0.0.1:{deaf.getsockname()[1]}"
        done = run(*TRUEND, "check", "panel", "--remote", url, cwd=tmp_path, status=1)
    assert f"No Spark Connect server answers at {url}" in done.stderr


def test_the_api_with_ansi_mode_off(remote):
    errors = [
        "tests/output/test_datasets.py",
        "tests/pipeline/test_commands.py::test_an_input_without_data_exits_3",
    ]
    done = run(
        sys.executable,
        "-m",
        "pytest",
        "--remote",
        remote,
        "--ansi",
        "false",
        *FOCUSED_TESTS,
        *errors,
        cwd=ROOT,
    )
    assert " passed" in done.stdout


def test_a_server_that_does_not_share_the_output_folder_is_found_out(remote, local, tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot have mounts of their own")
    (tmp_path / "own").mkdir()
    with_own_disk = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none own && exec "$@"', "sh"]
    flags = ["--config", SETTINGS, "--remote", remote, "--output", "own/out"]
    done = run(*with_own_disk, *TRUEND, "run", local / "panel", *flags, cwd=tmp_path, status=2)
    assert "Spark does not see the files" in done.stderr
    assert not any((tmp_path / "own").iterdir())
