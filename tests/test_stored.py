"""What an earlier release stored must open whole. `stored/` has a folder for each format version."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, Policy

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_settings_and_policies_lose_nothing(folder):
    settings = json.loads((folder / "result" / "manifest.json").read_text())["settings"]
    assert Config.load(folder / "settings.toml") == Config(**settings)
    stored = json.loads((folder / "result" / "policy.json").read_text())
    assert stored.items() <= Policy.load(folder / "result" / "policy.json").model_dump(mode="json").items()


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_result_can_be_restored(truend, tmp_path, folder):
    truend("restore", folder / "result", "--output", tmp_path)
    found = pd.read_parquet(tmp_path).sort_values(["account", "period"], ignore_index=True)
    pd.testing.assert_frame_equal(found, small_panel(8).assign(kind="home", principal=1e5))
