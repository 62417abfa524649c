"""The containers are not run. This checks their description."""

import os
import re
import shutil

import pytest

from tests.cluster.processes import run
from tests.conftest import ROOT


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_the_services_call_the_tested_scripts_without_root_or_open_ports():
    config = run("docker-compose", "config", cwd=ROOT).stdout
    scripts = re.findall(r"/opt/truend/(\S+)", config)
    assert sorted(scripts) == [f"cluster/{name}.sh" for name in ("demo", "master", "worker", "worker")]
    assert all(os.access(ROOT / script, os.X_OK) for script in scripts)
    assert re.findall(r"user: (\w+)", config) == ["spark"] * 4
    assert config.count("ports:") == config.count("127.0.0.1") == 1
