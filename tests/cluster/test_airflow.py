"""The example DAG in a real Airflow, with its cleaning killed once in mid-run."""

import json
import os
import re

import pytest

from tests.cluster.processes import SETTINGS, run
from tests.conftest import ROOT

pytestmark = pytest.mark.cluster

_MORTAL = """#!/bin/sh
if [ "$1" = clean ] && mkdir "{folder}/killed" 2>/dev/null; then
    "{truend}" "$@" &
    until ls "{folder}"/results/2026-02/_truend/*/new/cleaned >/dev/null 2>&1; do sleep 0.01; done
    kill -9 $!
    wait $!
    exit
fi
exec "{truend}" "$@"
"""


def test_the_dag_retries_after_a_kill(local, tmp_path):
    truend, policy = ROOT / ".venv" / "bin" / "truend", local / "result" / "policy.json"
    (tmp_path / "truend").write_text(_MORTAL.format(folder=tmp_path, truend=truend))
    (tmp_path / "truend").chmod(0o755)
    run(
        truend,
        "clean",
        local / "panel",
        "--config",
        SETTINGS,
        "--threshold",
        0,
        "--output",
        "results/2026-01",
        cwd=tmp_path,
    )
    places = {
        "PANEL": local / "panel",
        "SETTINGS": SETTINGS,
        "POLICY": policy,
        "RESULTS": tmp_path / "results",
    }
    variables = {f"AIRFLOW_VAR_TRUEND_{name}": place for name, place in places.items()}
    variables |= {"AIRFLOW_HOME": tmp_path / "airflow", "AIRFLOW__CORE__DAGS_FOLDER": ROOT / "conf"}
    variables |= {"AIRFLOW__CORE__LOAD_EXAMPLES": False, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    airflow = ROOT / ".venv-airflow" / "bin" / "airflow"
    run(airflow, "db", "migrate", cwd=tmp_path, **variables)
    done = run(airflow, "dags", "test", "truend", "2026-02-01", cwd=tmp_path, **variables)

    assert "exit code 137" in done.stdout + done.stderr
    changes = json.loads((tmp_path / "results/2026-02-changes/manifest.json").read_text())
    assert changes["new"]["counts"]["removed_rows"] > changes["old"]["counts"]["removed_rows"]
    assert changes["counts"]["newly_treated"] > 0
    assert not (tmp_path / "results/2026-02/_truend").exists()

    # Each task's script, as it runs when an old month is cleared or backfilled.
    names = {}
    exec(re.sub(r"(?ms)^from airflow.*?$|^with DAG.*", "", (ROOT / "conf/airflow_dag.py").read_text()), names)
    scripts = {name: ["bash", "-c", names["MONTHS"] + line] for name, line in names["COMMANDS"].items()}
    published, given = (
        (tmp_path / "results/2026-02/manifest.json").read_text(),
        places | {"PATH": variables["PATH"]},
    )
    run(*scripts["clean"], cwd=tmp_path, DAY="2026-02-01", **given)
    assert (tmp_path / "results/2026-02/manifest.json").read_text() == published
    assert "after 2020-01" in run(*scripts["check"], cwd=tmp_path, status=1, DAY="2020-01-01", **given).stdout
