import pandas as pd
import pytest

from tests import literal
from tests.portfolios import THRESHOLDS, awkward_portfolio, frame_of, shuffled


def test_every_cell_is_the_literal_choice_under_its_settings(spark, truend, tmp_path):
    loans = awkward_portfolio(12)
    frame_of(spark, shuffled(loans)).write.parquet(str(tmp_path / "in"))
    flags = ["--thresholds", "0,10,100,300", "--taus", "2", "--min-lengths", "3", "--upper-ends", "60"]
    flags += [
        "--accept",
        "all",
        "--weight-factors",
        "0.01",
        "--write-off",
        "write_off",
        "--output",
        tmp_path / "out",
    ]
    assert "over 16 settings" in truend("sensitivity", tmp_path / "in", *flags).out

    table = pd.read_csv(tmp_path / "out" / "sensitivity.csv")
    assert table["threshold"].nunique() > 1
    for row in table.itertuples():
        grid = sorted({row.upper_end, *(b for b in THRESHOLDS if b < row.upper_end)})
        method = {"thresholds": grid, "tau": row.tau, "min_length": row.min_length}
        weight = row.weight_factor * literal.curve(loans, method)[1]
        objective = pd.DataFrame(literal.curve(loans, method | {"weight": weight})[0])["objective"]
        if objective.max() <= 0:  # A run then chooses nothing.
            assert (pd.isna(row.threshold), row.treated_share) == (True, 0)
            continue
        best = grid[objective.idxmax()]
        written_off = [loan for loan in loans if any(month["write_off"] for month in loan)]
        treated = sum(literal.measure(loan, best, None, method).tzb_length > 0 for loan in written_off)
        assert (row.weight, row.threshold, row.treated_share) == pytest.approx(
            (weight, best, treated / len(loans))
        )
    assert "<svg" in (tmp_path / "out" / "sensitivity.svg").read_text()
