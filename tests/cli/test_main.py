import subprocess
import sys

import pytest

from tests.conftest import ROOT
from truend_spark.cli.main import truend as command_line
from truend_spark.cli.terminal import printable


def test_help_imports_neither_spark_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "truend_spark", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "--write-off COL" in done.stdout
    assert [name for name in ("click", "pyspark", "pandas") if f" {name}\n" in done.stderr] == ["click"]


def test_every_command_has_a_job_for_spark_submit():
    jobs = {file.stem: file.read_text() for file in (ROOT / "jobs").glob("*.py")}
    assert {name for name, text in jobs.items() if f'submit("{name}")' in text} == set(command_line.commands)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "in", "--output", "out"], "--scope ended"),
        (["run", "in", "--output", "out", "--tau", "six"], 'Setting "method.tau"'),
        (["run", "in", "--output", "out/{month}"], "unknown placeholder {month}"),
        (["run", "in", "--output", "out", "--run-id", "../x"], "--run-id"),
        (["run", "in", "--output", "out", "--config", "absent.toml"], "Cannot read the settings file"),
        (["run", "in", "--output", "out", "--conf", "x"], "KEY=VALUE"),
        (
            ["clean", "in", "--output", "out", "--policy", "a", "--threshold", 1],
            "either --policy FILE or --threshold B",
        ),
        (["clean", "in", "--output", "out", "--scope", "all", "--policy", "absent.json"], "was not found"),
        (["restore", ".", "--output", "out"], "no complete result"),
        (["check", "jdbc:postgresql://localhost/db?password=x"], "holds a password"),
    ],
)
def test_a_mistake_exits_2_with_a_remedy_and_leaves_nothing(
    truend, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    outcome = truend(*arguments, status=2)
    assert message in outcome.err
    assert (outcome.out, list(tmp_path.iterdir())) == ("", [])


def test_text_from_the_data_cannot_steer_the_terminal():
    assert printable("a\x1b[2J\rb\n") == "a\\x1b[2J\\rb\n"
