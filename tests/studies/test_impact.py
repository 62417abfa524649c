import json

import pandas as pd
import pytest

from tests.portfolios import small_panel
from truend_spark import Config, impact


def test_the_three_spells_of_a_real_mortgage(truend, data, tmp_path):
    roles = ["--age", "age", "--default", "in_default", "--write-off", "write_off", "--rate", "rate"]
    panel = data / "three_default_spells.csv"
    truend("impact", panel, "--output", tmp_path, "--threshold", 300, "--receipt", "receipt", *roles)
    spells = pd.read_parquet(tmp_path / "spells").query("panel == 'after'").sort_values("start")
    assert list(spells)[:5] == ["panel", "account", "entry", "duration", "outcome"]
    expected = [[12, 39, "cure"], [0, 12, "cure"], [0, 12, "write_off"]]
    assert spells[["entry", "duration", "outcome"]].to_numpy().tolist() == expected
    summary = json.loads((tmp_path / "impact.json").read_text())
    means = dict.fromkeys(("before", "after", "at_own_dates"), -0.00466995)
    assert summary["loss_rate_mean"] == pytest.approx(means, abs=5e-9)
    header = (tmp_path / "survival.csv").read_text().splitlines()[0]
    assert header == "panel,event,month,at_risk,events,hazard,cumulative,incidence"


def test_ages_alone_and_a_line_for_each_part_that_is_skipped(truend, tmp_path):
    small_panel().to_parquet(tmp_path / "in.parquet")
    flags = ["--output", tmp_path / "out", "--threshold", 200, "--write-off", "write_off", "--json"]
    outcome = truend("impact", tmp_path / "in.parquet", *flags)
    summary = outcome.json["impact"]
    assert (summary["age_mean"], summary["age_median"]) == (
        {"before": 10, "after": 9.5},
        {"before": 10, "after": 10},
    )
    assert summary["treated_age_mean"] == summary["treated_age_median"] == {"before": 10, "after": 8}
    assert "--default COL or --arrears COL enables them" in outcome.err
    assert "They need --receipt COL, --rate COL" in outcome.err


@pytest.fixture(scope="module")
def losses(truend, data, tmp_path_factory):
    """The samples of losses as one book, with each file's name in its ids."""

    def study(*names, flags=("--write-off", "write_off", "--rate", "rate")):
        folder, files = tmp_path_factory.mktemp("losses"), (data.parent / f"defaults/{n}.csv" for n in names)
        books = ((file.stem, pd.read_csv(file)) for file in files)
        rows = pd.concat(book.assign(account=book["account"] + " " + name) for name, book in books)
        rows.to_csv(folder / "in.csv", index=False)
        roles = ["--receipt", "receipt", "--default", "default", *flags]
        truend("impact", folder / "in.csv", *roles, "--output", folder / "out")
        loans, spells = (pd.read_parquet(folder / "out" / name) for name in ("loans", "spells"))
        return loans.set_index("account"), spells[spells["panel"] == "after"].set_index("account")

    return study


def test_the_samples_of_monthly_losses(losses):
    names = "written_off_before_default", "default_on_dead_rows", "gap_in_default", "frozen_after_write_off"
    loans, spells = losses(*names)
    assert spells["loss_rate"]["A written_off_before_default"] == pytest.approx(0.6)
    assert list(spells.loc["A default_on_dead_rows", ["outcome", "exposure"]]) == ["write_off", 9560]
    assert spells["duration"]["A gap_in_default"] == 12
    assert list(loans.loc["A frozen_after_write_off", ["event", "months"]]) == ["2019-03", 3]


@pytest.mark.once
def test_the_sample_of_quarters(losses):
    assert losses("quarters")[1]["duration"]["A quarters"] == 13


@pytest.mark.once
def test_the_sample_with_no_closing_column(losses):
    loans = losses("no_closing_column", flags=("--scope", "ended"))[0].sort_index()
    assert loans[["true_end", "ending", "unpaid"]].values.tolist() == [
        ["2019-05", "unpaid", 8700],
        ["2020-02", "running", 0],
        ["2019-04", "paid", 0],
    ]


@pytest.mark.once
def test_python_gets_the_spells_of_write_offs_with_no_output_and_no_default_column(spark):
    rows = small_panel().assign(receipt=0.0, rate=0.0, outcome=lambda rows: rows["account"] * 2)
    roles = {name: name for name in ("write_off", "receipt", "rate")}
    config = Config(columns=roles | {"covariates": "outcome,balance"})
    found, lazy = (impact(each, config, threshold=200) for each in (rows, spark.createDataFrame(rows)))
    spells = found.spells[found.spells["panel"] == "after"]
    assert list(spells["account"]) == list(rows["account"][rows["write_off"] == 1])
    assert spells["input_outcome"].equals(spells["account"] * 2)
    assert (spells["balance"] == spells["exposure"]).all()
    assert (lazy.spells.count(), lazy.loans.count()) == (2 * len(spells), len(found.loans))
    assert "survival" not in found.tables
