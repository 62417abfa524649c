import os
import shutil
import signal

import pytest

from tests.cluster.processes import SETTINGS, TRUEND, assert_same_result, started, wait_until

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize("overwrite", [pytest.param(False, marks=pytest.mark.long), True])
def test_a_run_that_is_killed_while_writing(truend, local, tmp_path, overwrite):
    out, log = tmp_path / "out", tmp_path / "log"
    command = ["run", local / "panel", "--config", SETTINGS, "--output", out, "--no-report"]
    if overwrite:
        shutil.copytree(local / "result", out)
        command.append("--overwrite")
    with started(*TRUEND, *command, log=log, TMPDIR=tmp_path) as job:
        wait_until(lambda: any(out.glob("_truend/*/new/cleaned")), job, log)
        os.killpg(job.pid, signal.SIGKILL)
        assert job.wait() == -signal.SIGKILL

    if overwrite:
        assert (out / "manifest.json").read_text() == (local / "result" / "manifest.json").read_text()
        assert_same_result(out, local / "result")
    else:
        assert [path.name for path in out.iterdir()] == ["_truend"]
    truend(*command)
    assert_same_result(out, local / "result")
    assert not (out / "_truend").exists()
