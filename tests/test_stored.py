"""What an earlier release stored must open whole. `stored/` has a folder for each format version."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, Policy

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_settings_and_policies_lose_nothing(folder):
    settings = json.loads((folder / "result" / "manifest.json").read_text())["settings"]
    given = Config.load(folder / "settings.toml")
    if "rule" not in (folder / "settings.toml").read_text():
        # The manifest has the rule that applied, and the default has changed since.
        settings["method"].pop("rule", None)
    if "stop_on_break" not in (folder / "settings.toml").read_text():
        settings["cleaning"].pop("stop_on_break", None)  # And so has this one.
    assert given == Config(**settings)
    stored = json.loads((folder / "result" / "policy.json").read_text())
    if stored.get("dormancy") and stored["format_version"] < 6:
        stored["dormancy"]["charges"] = []
    if stored.get("terms"):
        stored["terms"] = {"receipt": None, "drawings": None, "recovery": None, "leave": []} | stored["terms"]
    loaded = json.loads(Policy.load(folder / "result" / "policy.json").to_bytes())
    assert {key: loaded[key] for key in stored} == stored | {"format_version": 6}


@pytest.mark.once
@pytest.mark.parametrize(
    ("version", "repeated_by"), [(2, "0.1.0"), (3, "0.8.0"), (4, "0.8.0"), (5, None), (6, None)]
)
def test_only_an_older_dormancy_policy_is_warned_of_and_so_is_its_copy(
    truend, tmp_path, version, repeated_by
):
    small_panel(8).to_parquet(tmp_path / "in.parquet")
    policy = VERSIONS[version - 1] / "result" / "policy.json"
    for name in ("first", "again"):
        flags = ["--policy", policy, "--write-off", "write_off", "--output", tmp_path / name, "--json"]
        manifest = truend("clean", tmp_path / "in.parquet", *flags).json
        said = [each["message"] for each in manifest["findings"] if each["code"] == "earlier-rule"]
        assert [each.split()[-1] for each in said] == ([f"{repeated_by}."] if repeated_by else [])
        assert (manifest["policy"]["format_version"], manifest["counts"]["removed_rows"] > 0) == (6, True)
        policy = tmp_path / name / "policy.json"


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_result_can_be_restored(truend, tmp_path, folder):
    truend("restore", folder / "result", "--output", tmp_path)
    found = pd.read_parquet(tmp_path).sort_values(["account", "period"], ignore_index=True)
    pd.testing.assert_frame_equal(found, small_panel(8).assign(kind="home", principal=1e5))


@pytest.mark.once
def test_a_stored_patch_still_knows_its_input(truend, tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parent / "stored" / "5", tmp_path / "moved"))
    manifest = folder / "patch" / "manifest.json"
    manifest.write_text(manifest.read_text().replace("/data/", f"{folder}/"))
    for name in ("patch", "result"):
        truend("review", folder / name, "--output", tmp_path / name)
    assert (tmp_path / "patch" / "ends.csv").read_text() == (tmp_path / "result" / "ends.csv").read_text()
    same = truend(
        "compare", folder / "patch", folder / "result", "--output", tmp_path / "same", "--json"
    ).json
    assert (set(same["counts"].values()), same["restated"]) == ({0}, {"rows": 76, "gone": 0, "back": 0})
