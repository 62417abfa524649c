"""A result shows no more than its input did, and is on the disk before its manifest is."""

import os
import re
import sys
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

from tests.portfolios import small_panel
from truend_spark import Config
from truend_spark.engines.embedded import port_guard
from truend_spark.output.publishing import Publication
from truend_spark.pipeline import engine_choice
from truend_spark.storage import local_files

FLAGS = ["--threshold", 200, "--write-off", "write_off"]


@pytest.fixture
def panel(tmp_path):
    small_panel().to_parquet(path := tmp_path / "in.parquet")
    earlier = os.umask(0o022)
    yield path
    os.umask(earlier)


def openness(folder):
    """What the group and others may do with any file or folder there."""
    return {path.stat().st_mode & 0o044 for path in (folder, *folder.rglob("*"))}


@pytest.mark.parametrize(
    "mode", [0o600, pytest.param(0o640, marks=pytest.mark.once), pytest.param(0o644, marks=pytest.mark.once)]
)
def test_a_result_and_its_staging_folder_are_no_more_open_than_the_input(
    truend, panel, tmp_path, monkeypatch, mode
):
    def watched(self, *more, publish=Publication.publish):
        staging.append(os.stat(self.work).st_mode & 0o044)
        return publish(self, *more)

    staging = []
    monkeypatch.setattr(Publication, "publish", watched)
    panel.chmod(mode)
    truend("clean", panel, *FLAGS, "--output", tmp_path / "out")
    truend("restore", tmp_path / "out", "--output", tmp_path / "back")
    assert openness(tmp_path / "out") == openness(tmp_path / "back") == set(staging) == {mode & 0o044}


@pytest.mark.embedded
@pytest.mark.once
def test_a_new_table_is_no_more_open_either(truend, panel, tmp_path):
    panel.chmod(0o600)
    truend(
        "clean",
        panel,
        *FLAGS,
        "--format",
        "delta",
        "--output",
        tmp_path / "out",
        "--output-table",
        tmp_path / "t",
    )
    assert (tmp_path / "t").stat().st_mode & 0o077 == 0


def test_a_private_folder_around_the_input_counts_unless_it_holds_the_result_too(panel, tmp_path):
    (tmp_path / "private").mkdir(0o700)
    place = str(panel.rename(tmp_path / "private/in.parquet"))
    assert local_files.closed_to_others([place], str(tmp_path / "out")) == 0o077
    assert local_files.closed_to_others([place], str(tmp_path / "private/out")) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_every_file_is_flushed_before_the_manifest_is_published(truend, panel, tmp_path, monkeypatch):
    def watched(handle, fsync=os.fsync):
        if not (tmp_path / "out/manifest.json").exists():
            flushed.add(os.fstat(handle).st_ino)
        fsync(handle)

    flushed = set()
    monkeypatch.setattr(os, "fsync", watched)
    truend("clean", panel, *FLAGS, "--output", tmp_path / "out")
    assert [
        path
        for path in (tmp_path / "out", *(tmp_path / "out").rglob("*"))
        if path.stat().st_ino not in flushed
    ] == []


@pytest.mark.once
def test_masked_ids_reach_no_report_policy_or_manifest(truend, tmp_path):
    rows = small_panel().assign(account=lambda rows: "ZA" + rows["account"].astype(str))
    total = pd.DataFrame([{"account": "Total ZA7", "balance": rows["balance"].sum()}])
    pd.concat([rows, total]).to_csv(tmp_path / "in.csv", index=False)
    flags = ["--write-off", "write_off", "--where", "account != 'ZA999'", "--mask-ids", "--json"]
    found = truend("run", tmp_path / "in.csv", *flags, "--output", tmp_path / "out").json
    assert found["input"]["left_out"]["total"] == 1
    for name in ("report.html", "policy.json", "manifest.json"):
        assert not {"ZA7", "ZA999"} & set(re.findall(r"\bZA\d+\b", (tmp_path / "out" / name).read_text()))


@pytest.mark.embedded
@pytest.mark.parametrize(
    ("others", "wanted", "engine"),
    [([], "auto", "embedded"), (["guest"], "auto", "spark"), (["guest"], "embedded", "embedded")],
)
def test_off_linux_auto_takes_the_embedded_engine_only_while_alone(monkeypatch, others, wanted, engine):
    users = [SimpleNamespace(name=name) for name in (psutil.Process().username(), *others)]
    monkeypatch.setattr(port_guard, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(psutil, "users", lambda: users)
    monkeypatch.setattr(engine_choice.SparkSession, "getActiveSession", lambda: None)
    assert engine_choice.choose_engine("run", "", Config(spark={"engine": wanted}), []).name == engine
