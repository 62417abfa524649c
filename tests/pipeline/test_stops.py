"""A result that we know to be wrong is not published, and the error's remedy works."""

import shlex

import pandas as pd
import pytest

import truend_spark
from tests.pipeline.test_defaults import flags_of
from tests.portfolios import small_panel

once = pytest.mark.once
MISSPELT = "--status status --closed PAID,WO --loss-codes WO"


@pytest.fixture
def run(truend, data, tmp_path):
    def command(name, flags, *more, status=0):
        path, output = data.parent / "defaults" / f"{name}.csv", ["--output", tmp_path / "out", "--json"]
        return truend("run", path, *flags_of(flags), *more, "--no-report", *output, status=status).json

    return command


def remedy(error):
    """The flags with which an error ends."""
    last = error.splitlines()[-1]
    return shlex.split(last[last.index("--") :].rstrip("."))


def ends(folder):
    return dict(pd.read_parquet(folder / "out/cleaned").groupby("account")["period"].max())


def total(folder, name):
    return pd.read_parquet(folder / "out/cleaned")[name].astype(float).sum()


@pytest.mark.parametrize(
    ("name", "flags", "words", "totals"),
    [
        ("unnamed_amounts", "W", "loss recovery legal_cost_value --leave", {"loss": 9547.6, "recovery": 250}),
        ("failed_load", "W", "2019-06 --accept", {}),
        ("short_last_month", "W", "2019-12 --as-of", {}),
        ("cut_short", "W", "23 21", {}),
        ("total_differs", "W", "Total", {"write_off": 1}),
        ("misspelt_code", MISSPELT, '"WO" W/O', {}),
        ("repeated_loss", "W --carry-sum loss", "--amount", {"loss": 6 * 8200}),
        ("flag_means_open", "--settlement active", '"active"', {}),
    ],
)
def test_a_sample_stops_and_passes_with_the_flags_of_its_error(run, tmp_path, name, flags, words, totals):
    stop = run(name, flags, status=4)
    assert [word for word in words.split() if word not in stop["error"]] == []
    assert not (tmp_path / "out").exists()
    done = run(name, flags, *remedy(stop["error"]))
    assert {column: total(tmp_path, column) for column in totals} == pytest.approx(totals)
    if name in ("unnamed_amounts", "misspelt_code"):
        assert ends(tmp_path)["A"] == "2019-04"
    if name == "misspelt_code":
        assert pd.read_parquet(tmp_path / "out/loans").set_index("account")["outcome"]["A"] == "written_off"
    if name == "short_last_month":
        assert pd.read_csv(tmp_path / "out/months.csv")["period"].iloc[-1] == "2019-11"
        assert done["input"]["left_out"]["as_of"] == 2


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("unnamed_amounts", "W --carry-sum loss,recovery --leave legal_cost_value", {"A": "2019-04"}),
        ("harmless_columns", "W", {"A": "2019-04"}),
        ("closed_together", "W", {"A0": "2019-04"}),
        ("two_flags", "W --write-off charge_off", {"A": "2019-04", "C": "2019-04"}),
        ("reversed_write_off", "W", {"A": "2019-10", "D": "2019-04"}),
    ],
)
def test_a_sample_is_right_with_no_finding(run, tmp_path, name, flags, expected):
    assert run(name, flags)["findings"] == []
    assert expected.items() <= ends(tmp_path).items()
    if name == "unnamed_amounts":
        assert (total(tmp_path, "loss"), total(tmp_path, "recovery")) == (9547.6, 250)


def test_a_borrower_called_total_is_no_row_of_totals(run, tmp_path):
    stop = run("borrower_called_total", "W", status=3)
    assert "no period on 1 row, such as: account Total Logistics" in stop["error"]
    assert run("borrower_called_total", "W", *remedy(stop["error"]))["input"]["left_out"] == {"header": 1}
    assert total(tmp_path, "write_off") == 2


@once
def test_the_other_ways_past_a_stop_work_too(run):
    run("failed_load", "W --no-stop-on-break")
    run("unnamed_amounts", "W --leave recovery,loss,legal_cost_value --overwrite")
    run("flag_means_open", "--scope ended --leave active --overwrite")
    assert (
        "--as-of 2019-11 and no --patch"
        in run("short_last_month", "W --patch --overwrite", status=4)["error"]
    )
    assert (
        "--as-of leaves"
        in run("short_last_month", "W --patch --overwrite --as-of 2019-11", status=2)["error"]
    )


@once
@pytest.mark.parametrize(
    "book",
    [
        "bounced_debit",
        "charge_card",
        "credit_card",
        "fee_reversal",
        "fx_loan",
        "idr_motorbike",
        "lease",
        "left_truncated",
        "mortgage_clean",
        "overdraft",
        "payroll_topup",
        "refund",
    ],
)
def test_no_reference_book_has_a_break(truend, data, book):
    path = data.parent / "books" / f"{book}.csv.gz"
    for flags in ("W S R", "--scope ended"):
        assert (
            truend("check", path, *flags_of(flags), "--balance-sign", "positive", "--json").json["breaks"]
            == 0
        )


@pytest.fixture
def clean(truend, tmp_path):
    def command(path, *flags, status=0):
        output = ["--output", tmp_path / "out", "--overwrite", "--json"]
        return truend("clean", path, "--threshold", 200, *flags_of("W"), *flags, *output, status=status).json

    return command


@once
def test_a_months_file_of_no_bytes_stops_and_an_empty_part_does_not(clean, tmp_path):
    (folder := tmp_path / "in").mkdir()
    small_panel().to_csv(folder / "part-00000.csv", index=False)
    (folder / "part-00001.csv").touch()
    assert clean(folder)["findings"] == []
    (folder / "2012-11.csv").touch()
    assert "0 bytes" in clean(folder, status=4)["error"]


@once
def test_nanoseconds_are_kept_or_stop_the_run(clean, tmp_path):
    rows = small_panel().assign(loaded=pd.Timestamp("2013-01-01 10:00:00.123456789"))
    rows.to_parquet(tmp_path / "in.parquet")
    assert '"loaded"' in clean(tmp_path / "in.parquet", status=4)["error"]
    rows.astype({"loaded": str}).to_parquet(tmp_path / "in.parquet")
    clean(tmp_path / "in.parquet")
    assert set(pd.read_parquet(tmp_path / "out/cleaned")["loaded"]) == {"2013-01-01 10:00:00.123456789"}
    result = truend_spark.clean(rows, truend_spark.Config(columns={"write_off": "write_off"}), threshold=200)
    assert (set(result.cleaned["loaded"].dt.nanosecond), result.findings) == ({789}, ())


@once
@pytest.mark.parametrize("period", ["2012-09", "30/09/2012"])
def test_as_of_reads_the_panel_as_if_it_ended_then(clean, tmp_path, period):
    rows = small_panel().assign(period=lambda rows: pd.to_datetime(rows["period"]).dt.strftime("%d/%m/%Y"))
    total = pd.DataFrame([{"account": "Total", "balance": rows["balance"].sum()}])
    pd.concat([rows, total]).to_csv(tmp_path / "in.csv", index=False)
    rows[rows["period"] != "31/10/2012"].to_csv(tmp_path / "earlier.csv", index=False)
    found = clean(tmp_path / "in.csv", "--scope", "all", "--as-of", period)
    assert found["counts"] == clean(tmp_path / "earlier.csv", "--scope", "all")["counts"]
    assert found["input"]["left_out"] == {"header": 1, "total": 1, "as_of": 40}
    assert "Write it as 2019-11" in clean(tmp_path / "in.csv", "--as-of", "autumn", status=2)["error"]
    assert "later than --as-of" in clean(tmp_path / "in.csv", "--as-of", "2011-01", status=3)["error"]


@once
def test_subtotals_and_a_grand_total_add_up_beside_a_borrower_called_total(clean, tmp_path):
    rows = small_panel().astype({"account": str}).replace({"account": {"1": "Total Logistics"}})
    totals = rows.groupby("period", as_index=False)["balance"].sum().assign(account="Subtotal")
    grand = pd.DataFrame([{"account": "Grand total", "balance": rows["balance"].sum()}])
    pd.concat([rows, totals, grand]).to_csv(tmp_path / "in.csv", index=False)
    found = clean(tmp_path / "in.csv")
    assert (found["counts"]["rows"], found["input"]["left_out"]["total"]) == (400, 11)
