"""The extra `local`, installed outside the checkout and run with no Java in reach."""

import json
import sys

import pytest
import tomli

from tests.cluster.processes import ACCOUNTS, SETTINGS, assert_same_result, run
from tests.conftest import ROOT

pytestmark = pytest.mark.cluster

CLAIMED = [
    each.split()[-1] for each in tomli.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
]


@pytest.mark.parametrize("python", [CLAIMED[0], CLAIMED[-1]])
def test_the_oldest_and_the_newest_python_can_install_it(python):
    resolve = ["-m", "uv", "pip", "compile", "--system-certs", "--python-version", python, "--extra", "local"]
    assert "\npysail==" in run(sys.executable, *resolve, "pyproject.toml", cwd=ROOT).stdout


@pytest.mark.long
def test_the_demo_runs_from_a_git_url_and_from_the_wheel(local, tmp_path):
    run(sys.executable, "-m", "venv", "environment", cwd=tmp_path)
    programs, (wheel,) = tmp_path / "environment" / "bin", (ROOT / "dist").glob("*.whl")
    for at, package in enumerate((f"truend-spark[local] @ git+file://localhost{ROOT}", f"{wheel}[local]")):
        run(programs / "pip", "install", "--no-compile", package, cwd=tmp_path)
        bare = {"cwd": tmp_path, "PATH": "", "JAVA_HOME": ""}
        run(
            programs / "truend",
            "simulate",
            "--accounts",
            ACCOUNTS,
            "--seed",
            1,
            "--output",
            f"in{at}",
            **bare,
        )
        flags = ["--config", SETTINGS, "--impact", "--stability", "--sample", 100, "--json"]
        done = run(programs / "truend", "run", f"in{at}", *flags, "--output", f"out{at}", **bare)
        assert json.loads(done.stdout)["engine"]["name"] == "embedded"
        assert_same_result(tmp_path / f"out{at}", local / "result")
        run(programs / "pip", "uninstall", "--yes", "truend-spark", cwd=tmp_path)
