"""Each line of the README of the field extracts, which are not distributed with this project."""

import re

import pandas as pd
import pytest

pytestmark = pytest.mark.once

BOTH = "--write-off write_off --settlement settled"
STATUS = "--status status --closed Closed,Lost"
# The file, its flags, the exit status, what is said, and the flags with which that advice is followed.
LINES = [
    ("trucks_and_trailers.csv", None, 0, None, "--status status --closed CLOSED"),
    ("row_numbers.csv", BOTH, 2, '--account: perhaps "assetNumber"', f"{BOTH} --account assetNumber"),
    ("months_ago.csv", BOTH, 4, "first row.*countdown", f"{BOTH} --period-format countdown"),
    ("months_ago.csv", f"{BOTH} --period month", 4, "first row.*countdown", None),
    ("padded_to_last_month.csv", "--scope ended", 4, "No account is treated.*add: --scope all", None),
    ("short_last_month.csv", "--scope ended", 4, "2019-02", None),
    ("three_flags.csv", None, 0, None, f"{BOTH} --settlement repaid"),
    ("three_flags.csv", None, 0, None, "--write-off write_off --settlement settled,repaid"),
    ("status_falls_back.csv", STATUS, 4, "8 accounts.*add: --missing=Open", f"{STATUS} --missing=Open"),
    ("two_payments.csv", BOTH, 3, '--latest="-balance"', f"{BOTH} --latest=-balance"),
    ("numbered_months.csv", "--scope all", 3, '--balance "BAL"', "--balance BAL --scope all"),
    ("two_tables.zip", BOTH, 3, '"monthly.csv".*--table', f"{BOTH} --table monthly.csv"),
    ("local_time.rds", BOTH, 4, "--time-zone", f"{BOTH} --time-zone Africa/Johannesburg"),
    ("posixlt.rds", None, 0, None, BOTH),
    ("same_name_twice.rds", BOTH, 3, 'more than one column named "balance"', None),
]


@pytest.fixture
def clean(truend, data, tmp_path):
    def run(name, flags, status=0):
        output = ["--output", tmp_path, "--overwrite", "--json"]
        return truend(
            "clean", data.parent / "field" / name, "--threshold", 100, *flags.split(), *output, status=status
        )

    return run


@pytest.mark.parametrize(
    ("name", "flags", "status", "said", "advised"), LINES, ids=[line[0] for line in LINES]
)
def test_a_file_says_what_is_wrong_and_the_advice_works(clean, name, flags, status, said, advised):
    if said:
        assert re.search(said, clean(name, flags, status).err, re.DOTALL)
    if advised:
        found = clean(name, advised).json
        counts = found["counts"]
        assert (
            counts["treated_accounts"],
            {each["code"] for each in found["findings"]} - {"unmoved-values"},
        ) == (40, set())
        assert counts["removed_rows"] == 100
        assert found["input"]["first_period"] in ("2018-08", "1", "-13")


def test_a_status_that_falls_back_gives_one_finding(clean):
    found = clean("status_falls_back.csv", STATUS, 4).json["findings"]
    assert [each["code"] for each in found] == ["closed-codes"]


def test_a_padded_book_is_cleaned_with_the_flag_of_its_error(clean):
    found = clean("padded_to_last_month.csv", "--scope ended --scope all").json
    assert found["counts"]["treated_accounts"] >= 40


def test_the_times_of_a_posixlt_are_kept(clean, tmp_path):
    clean("posixlt.rds", BOTH)
    rows = pd.read_parquet(tmp_path / "cleaned")
    assert list(rows["lt"].dt.date) == list(rows["month"])
