import json
import socket
import subprocess
import sys

import pandas as pd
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
from tests.portfolios import book
from truend_spark.cli.main import truend

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("connect"), LIGHT_SQL) as url:
        yield url


def test_a_run_gives_the_local_result(remote, local, tmp_path):
    flags = ["--config", SETTINGS, "--remote", remote, "--no-report"]  # The next test has the studies.
    run(*TRUEND, "run", local / "panel", *flags, "--output", "out", cwd=tmp_path)
    assert_same_result(tmp_path / "out", local / "result")


def test_each_command_runs_on_a_serverless_session_or_names_the_setting(remote, tmp_path):
    book().to_parquet(tmp_path / "nanos.parquet")
    book().to_parquet(tmp_path / "in.parquet", coerce_timestamps="us")  # As the error for nanos advises.
    (tmp_path / "ends.csv").write_text("account,true_end\n2,2013-02\n")
    panel = "in.parquet --write-off write_off"
    fixed, search = f"{panel} --threshold 200", f"{panel} --thresholds 0,200"
    lines = {
        f"check {panel} --conf spark.sql.adaptive.skewJoin.enabled=false": (0, "[setting-refused]"),
        f"clean {fixed} --output clean": (0, ""),
        f"run {search} --output run": (0, ""),
        f"optimise {search} --output optimise": (0, ""),
        f"explain {fixed} --account-id 2": (0, ""),
        f"stability {search} --runs 2 --output stability": (0, ""),
        f"sensitivity {search} --taus 6 --min-lengths 1 --upper-ends 200 --output sensitivity": (0, ""),
        f"impact {fixed} --output impact": (0, ""),
        "review clean --sample 3 --output review": (0, ""),
        "score clean ends.csv --output score": (0, ""),
        "compare clean run --output compare": (0, ""),
        "restore clean --output restore": (0, ""),
        "verify clean in.parquet": (0, ""),
        "simulate --accounts 5 --output simulate": (0, ""),
        "check nanos.parquet": (2, "spark.sql.legacy.parquet.nanosAsLong"),
        f"clean {fixed} --output-table t --table-url jdbc:postgresql://127.0.0.1/t --output t": (
            2,
            "lacks the setting spark.sql.catalog.",
        ),
    }
    assert {line.split()[0] for line in lines} == set(truend.commands)
    commands = json.dumps([[*line.split(), "--remote", remote] for line in lines])
    done = run(sys.executable, ROOT / "tests" / "cluster" / "serverless.py", commands, cwd=tmp_path)
    for (status, words), (found, said) in zip(lines.values(), json.loads(done.stdout), strict=True):
        assert (found, words in said) == (status, True), said
    assert len(pd.read_parquet(tmp_path / "clean" / "removed")) == 20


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
