"""The example DAG in a real Airflow, with its cleaning killed once in mid-run."""

import json
import os
import re

import pytest

from tests.cluster.processes import SETTINGS, run
from tests.conftest import ROOT
from truend_spark.simulate import portfolios

pytestmark = [pytest.mark.cluster, pytest.mark.long]

_MORTAL = """#!/bin/sh
if [ "$1" = clean ] && mkdir "{folder}/killed" 2>/dev/null; then
    "{truend}" "$@" &
    until ls "{folder}"/results/2026-01/_truend/*/new/removed >/dev/null 2>&1; do sleep 0.01; done
    kill -9 $!
    wait $!
    exit
fi
exec "{truend}" "$@"
"""


def test_the_dag_retries_after_a_kill(tmp_path):
    truend, results = ROOT / ".venv" / "bin" / "truend", tmp_path / "results"
    (tmp_path / "truend").write_text(_MORTAL.format(folder=tmp_path, truend=truend))
    (tmp_path / "truend").chmod(0o755)
    book = portfolios.draw_block(3, 0, "personal", 0, 600)
    book["period"] = [f"{2019 + month // 12}-{month % 12 + 1:02}" for month in book.pop("month")]
    for name, last in (("december", "2025-12"), ("panel", "2026-01")):
        book[book["period"] <= last].to_parquet(tmp_path / f"{name}.parquet", index=False)
    first = ["--config", SETTINGS, "--threshold", 300, "--patch", "--output", results / "2025-12"]
    run(truend, "clean", "december.parquet", *first, cwd=tmp_path)
    places = {
        "PANEL": tmp_path / "panel.parquet",
        "SETTINGS": SETTINGS,
        "POLICY": results / "2025-12" / "policy.json",
        "RESULTS": results,
    }
    variables = {f"AIRFLOW_VAR_TRUEND_{name}": place for name, place in places.items()}
    variables |= {"AIRFLOW_HOME": tmp_path / "airflow", "AIRFLOW__CORE__DAGS_FOLDER": ROOT / "conf"}
    variables |= {"AIRFLOW__CORE__LOAD_EXAMPLES": False, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    airflow = ROOT / ".venv-airflow" / "bin" / "airflow"
    variables |= {"AIRFLOW__CORE__DEFAULT_TIMEZONE": "Africa/Johannesburg"}
    run(airflow, "db", "migrate", cwd=tmp_path, **variables)
    # The month is read from a time in UTC, so a scheduled run must start on the 1st there.
    zone = "import airflow_dag; print(airflow_dag.dag.timezone)"
    assert (
        run(airflow.with_name("python"), "-Bc", zone, cwd=ROOT / "conf", **variables).stdout.split()[-1]
        == "UTC"
    )
    done = run(airflow, "dags", "test", "truend", "2026-02-01T00:00:00+00:00", cwd=tmp_path, **variables)

    assert "exit code 137" in done.stdout + done.stderr
    changes = json.loads((results / "2026-01-changes/manifest.json").read_text())
    assert changes["counts"]["newly_treated"] > 0
    assert {"updated", "report.html"} <= set(os.listdir(results / "2026-01"))
    assert not (results / "2026-01/_truend").exists()

    # Each task's script, as it runs when an old month is cleared or backfilled, or when the load is late.
    names = {}
    exec(re.sub(r"(?ms)^from airflow.*?$|^with DAG.*", "", (ROOT / "conf/airflow_dag.py").read_text()), names)
    scripts = {name: ["bash", "-c", names["MONTHS"] + line] for name, line in names["COMMANDS"].items()}
    published, given = (results / "2026-01/manifest.json").read_text(), places | {"PATH": variables["PATH"]}
    run(*scripts["clean"], cwd=tmp_path, DAY="2026-02-01", **given)
    assert (results / "2026-01/manifest.json").read_text() == published
    for day, month in (("2026-01-01", "2025-12"), ("2026-03-01", "2026-02")):
        said = run(*scripts["check"], cwd=tmp_path, status=1, DAY=day, **given).stdout
        assert f"runs to 2026-01, and this run is for {month}" in said
