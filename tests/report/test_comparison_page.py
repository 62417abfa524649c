"""The page of `compare` in Chromium: it shows a break in either extract, and what its repair changed."""

import json

import pandas as pd
import pytest

from tests.browser import opened
from truend_spark.migrations import upgrade_manifest
from truend_spark.output.manifest import findings_in

pytestmark = pytest.mark.once

FLAGS = ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt", "--threshold", 500]


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    """Results of one book: to last month, to this month, and to this month with rows missing."""
    folder = tmp_path_factory.mktemp("comparison")
    truend("simulate", "--accounts", 1400, "--output", folder / "panel")
    rows = pd.read_parquet(folder / "panel").drop(columns="true_end")
    rows["account_id"] += 7_000_000
    month, is_even = rows["period"].astype(str).str[:7], rows["account_id"] % 2 == 0
    panels = {
        "before": rows[month < "2022-12"],
        "whole": rows,
        "half-loaded": rows[~((month == "2022-12") & is_even)],
        "holed": rows[month != "2020-06"],
    }
    for name, panel in panels.items():
        panel.to_parquet(folder / f"{name}.parquet")
        accept = ["--accept", "missing-month"]
        truend("clean", folder / f"{name}.parquet", *FLAGS, *accept, "--output", folder / name)
    return folder


@pytest.mark.parametrize("flags", [[], ["--mask-ids"]])
def test_an_accepted_break_is_shown_in_full(truend, folder, tmp_path, flags):
    said = truend("compare", folder / "before", folder / "half-loaded", *flags, "--output", tmp_path).out
    assert "NEW breaks in 2022-12" in " ".join(said.split())
    with opened(tmp_path / "report.html") as page:
        assert page.inner_text("#findings strong") == "The new extract breaks in 2022-12."
        finding = page.inner_text(".finding:has-text('(missing-month, accepted)')")
        text = page.inner_text("body")
    assert finding.startswith("The extract lacks rows for 2022-12, its last month")
    assert "has no findings" not in text
    assert ("account 700" in text + (tmp_path / "manifest.json").read_text()) == (not flags)


@pytest.mark.parametrize("codes", ["all", "missing-month"])
def test_fail_on_sees_the_findings_of_the_new_result(truend, folder, tmp_path, codes):
    command = ["compare", folder / "before", folder / "half-loaded", "--fail-on", codes, "--output", tmp_path]
    stop = truend(*command, status=4).err
    assert "In NEW: The extract lacks rows for 2022-12" in stop
    accept = stop.partition("as it should be, give ")[2].partition(".")[0].split()
    truend(*command, *accept)


def test_a_repaired_month_is_named_and_its_rows_count_as_back(truend, folder, tmp_path):
    truend("compare", folder / "holed", folder / "whole", "--output", tmp_path)
    old, new = (
        set(pd.read_parquet(folder / name / "cleaned")[["account_id", "period"]].itertuples(index=False))
        for name in ("holed", "whole")
    )
    with opened(tmp_path / "report.html") as page:
        assert page.inner_text("#findings strong") == "The old extract breaks in 2020-06."
        assert "lacks rows for 2020-06" in page.inner_text("#findings")
        text = page.inner_text("body")
    assert (f"{len(old - new):,} gone and {len(new - old):,} back" in text, len(new - old) > 100) == (
        True,
        True,
    )
    assert ("closed since" in text, "only the new input shows it as closed" in text) == (False, True)
    reasons = pd.read_csv(tmp_path / "changes.csv")["reason"]
    assert reasons.str.contains("the old input has no row of it for 2020-06").all()
    restated = pd.read_csv(tmp_path / "restated.csv", index_col="period").loc["2020-06"]
    in_june = sum(str(period).startswith("2020-06") for _, period in new)
    assert (restated["accounts_old"], restated["accounts_new"]) == (0, in_june)


def test_masking_leaves_no_id_in_a_manifest_that_does_not_say_which_words_are_ids(folder):
    manifest = json.loads((folder / "half-loaded" / "manifest.json").read_text())
    words = [each.pop("private") for each in manifest["findings"]]
    assert "account 700" in str(words)
    masked = " ".join(each.without_ids().message for each in findings_in(upgrade_manifest(manifest)))
    assert ("account 700" in masked, "lacks rows for 2022-12" in masked) == (False, True)
