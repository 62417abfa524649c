"""One full run on a simulated portfolio, looked at from every side."""

import re

import pandas as pd
import pytest

from tests.browser import opened

pytestmark = pytest.mark.once

ROLES = ["--age", "age", "--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]
ROLES += ["--default", "in_default", "--rate", "rate"]
FIGURES = "closest examples stability ages rates losses cumulative hazard closures disputed"
FIGURES += " objective contamination prevalence ages_by_threshold balances_by_threshold months"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("simulated")


@pytest.fixture(scope="module")
def outcome(truend, folder):
    truend("simulate", "--accounts", 1200, "--seed", 1, "--output", folder / "panel")
    studies = ["--impact", "--stability", "--sample", 600, "--runs", 5, "--measures"]
    return truend("run", folder / "panel", "--output", folder / "out", *ROLES, *studies)


def test_the_summary_says_what_a_modeller_needs(outcome, folder):
    removed = len(pd.read_parquet(folder / "out" / "removed"))
    for pattern in (
        r"Threshold b\* +[\d,]+\n",
        r"Optimal region +[\d,]+ to [\d,]+\n",
        r"Weight w +0\.\d+\n",
        r"Prevalence at b\* +2\d\.\d%",
        r"Rule +dormancy\n",
        r"The paper's rule +--rule threshold would remove [\d,]+ rows",
        rf"Rows removed +{removed:,} ",
        r"Events moved +write-off: \d+, settlement: \d+\n",
        rf"Written to +{folder}/out\n",
    ):
        assert re.search(pattern, outcome.out)
    assert "Detected input.format = parquet; columns.account = account_id" in outcome.err
    assert "\x1b" not in outcome.out + outcome.err


def test_f_peaks_inside_the_grid_and_follows_from_the_written_measures(outcome, folder):
    curve = pd.read_csv(folder / "out" / "curve.csv")
    assert 0 < curve["objective"].idxmax() < len(curve) - 1
    losses = pd.read_parquet(folder / "out" / "measures").groupby("threshold")["l"]
    assert set(losses.size()) == {1200}
    assert list(losses.sum() / losses.std()) == pytest.approx(list(curve["objective"]), rel=1e-9)


def test_the_study_of_the_cleaned_panel_is_closer_to_the_planted_truth(outcome, truend, folder):
    rows = pd.read_parquet(folder / "panel")
    is_closed = rows.groupby("account_id")[["write_off", "settlement"]].transform("max").any(axis="columns")
    # An account that is closed after the panel's last month has no event to move, in any version.
    end = rows["true_end"].where(is_closed, rows.groupby("account_id")["period"].transform("max"))
    moved = ["write_off", "settlement", "receipt"]
    rows[moved] = rows[moved].groupby([rows["account_id"], rows["period"].clip(upper=end)]).transform("sum")
    rows[rows["period"] <= end].to_parquet(folder / "truth.parquet")
    nothing_goes = ["--threshold", 0, "--min-length", 1000, "--output", folder / "truth", "--json"]
    truth = truend("impact", folder / "truth.parquet", *ROLES, *nothing_goes).json["impact"]

    study = pd.read_json(folder / "out" / "impact.json", typ="series")
    for key in ("age_mean", "loss_rate_mean"):
        before, after = (abs(study[key][panel] - truth[key]["before"]) for panel in ("before", "after"))
        assert after < before / 2, key
    found, true = (
        pd.read_csv(folder / name / "survival.csv").query("event == 'write_off' and month <= 60")
        for name in ("out", "truth")
    )
    found, true = (t.pivot(index="month", columns="panel", values="cumulative") for t in (found, true))
    gaps = found.sub(true["before"], axis="index").abs().mean()
    assert gaps["after"] < gaps["before"] / 2


def test_each_figure_is_in_the_report_and_in_a_file(outcome, folder):
    assert {file.stem for file in (folder / "out" / "figures").iterdir()} == set(FIGURES.split())
    page = (folder / "out" / "report.html").read_text()
    assert re.findall(r"figures/(\w+)\.svg", page) == FIGURES.split()
    assert "stability.runs *" in page
    assert "method.tau *" not in page


def test_the_report_loads_in_chromium_without_errors_or_requests(outcome, folder):
    with opened(folder / "out" / "report.html") as page:
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        opening = page.inner_text(".decision")
    assert [width > 500 for width in widths] == [True] * len(FIGURES.split())
    assert ("fell asleep" in opening, "The paper's search gives b* = " in opening) == (True, True)
