"""Each line of the README of the reference extracts, which are not distributed with this project."""

import re

import pandas as pd
import pytest

BOTH = "--write-off write_off --settlement settled"
SAME = "write_off_amount.csv added_column header_and_trailer.txt book.feather book.rds"
LINES = [
    *((name, BOTH, None) for name in SAME.split()),
    ("restated.csv", BOTH, '--latest "loaded"'),
    ("restated.csv", f"{BOTH} --latest loaded", None),
    ("appended_twice.csv", f"{BOTH} --latest month", None),
    ("weekly.csv", f"{BOTH} --latest month", None),
    ("components.csv", f"{BOTH} --balance principal,interest,fees", None),
    ("code_changes.csv", "--status code --closed 1,3,4", None),
    ("float_ids", BOTH, "2019-06.*spelling"),
    ("renumbered.csv", BOTH, "2019-06.*renumbered"),
    ("renamed_flag", BOTH, '2019-06.parquet" has no column "write_off"'),
    ("month_missing.csv", BOTH, "lacks rows for 2019-03"),
    ("zero_filled.csv", "--scope all --rule dormancy", "2019-02.*turn zero"),
    ("reused_numbers.csv", BOTH, "used again.*--account"),
    ("reused_numbers.csv", f"{BOTH} --account loan_id,opened", None),
    ("utc_text.csv", f"{BOTH} --time-zone Europe/London", None),
]


@pytest.mark.once
def test_a_failed_load_is_not_also_called_dormant_accounts(truend, data, tmp_path):
    flags = [*BOTH.split(), "--threshold", 100, "--output", tmp_path, "--json"]
    found = truend("clean", data.parent / "extracts" / "zero_filled.csv", *flags, status=4).json
    assert [each["code"] for each in found["findings"]] == ["zeroed-balances"]


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "flags", "said"), LINES, ids=[f"{name}-{bool(said)}" for name, _, said in LINES]
)
def test_an_extract(truend, data, tmp_path, name, flags, said):
    path, stops = data.parent / "extracts" / name, bool(said) and name in ("restated.csv", "renamed_flag")
    if said:
        found = truend("check", path, *flags.split(), "--json", status=3 if stops else 4).json
        (message,) = found.get("problems", [found.get("error")])[:1] or found["warnings"]
        assert re.search(said, message, re.DOTALL)
        return
    found = truend(
        "run", path, *flags.split(), "--stop-on-break", "--output", tmp_path, "--no-report", "--json"
    ).json
    cleaned, accounts = (pd.read_parquet(tmp_path / part) for part in ("cleaned", "accounts"))
    assert (found["counts"]["treated_accounts"], accounts["tzb_length"].sum()) == (40, 100)
    if name == "code_changes.csv":
        assert (cleaned["code"] == "4").sum() == 12
    if name == "write_off_amount.csv":
        assert cleaned["write_off"].astype(float).sum() == pytest.approx(pd.read_csv(path)["write_off"].sum())
