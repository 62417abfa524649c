import json
import re

import pandas as pd
import pytest

from tests.portfolios import small_panel

EVENTS = ["--write-off", "write_off", "--receipt", "receipt"]


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    small_panel().to_parquet(folder, partition_cols=["period"])
    return folder


def rows_of(path):
    table = pd.read_parquet(path)
    return table.astype({"period": str}).sort_values(["account", "period"], ignore_index=True)


@pytest.mark.once
def test_calibrate_once_then_clean_each_month_and_restore(truend, panel, tmp_path):
    (tmp_path / "settings.toml").write_text("[method]\nmin_length = 2\nthresholds = [120, 500]\n")
    truend("optimise", panel, "--output", tmp_path / "approved", "--config", tmp_path / "settings.toml")
    policy = tmp_path / "approved" / "policy.json"
    dated = ["--output", tmp_path / "{date}" / "{run_id}", "--date", "2026-01-31", "--run-id", "r1"]
    summary = truend("clean", panel, "--policy", policy, *EVENTS, *dated, "--json").json
    result = tmp_path / "2026-01-31" / "r1"

    assert summary == json.loads((result / "manifest.json").read_text())
    assert (summary["policy"]["threshold"], summary["settings"]["method"]["min_length"]) == (120, 2)
    assert (summary["counts"]["removed_rows"], summary["counts"]["events_moved"]) == (20, {"write_off": 10})
    assert len(list((result / "cleaned").glob("period=*/*.parquet"))) == 10
    truend("restore", result, "--output", tmp_path / "again")
    pd.testing.assert_frame_equal(rows_of(tmp_path / "again"), rows_of(panel))

    assert (
        "already holds a result" in truend("clean", panel, "--policy", policy, *EVENTS, *dated, status=2).err
    )
    next((result / "removed").glob("*.parquet")).unlink()
    assert "not as it was published" in truend("restore", result, "--output", tmp_path / "no", status=3).err


def test_a_text_panel_comes_back_from_csv_output_as_it_was_written(truend, tmp_path):
    lines = [
        '007,Jan-12,"1 900,50",N,"5,0"',
        '007,Feb-12,"0,00",N,"1,5"',
        "007,Mar-12,0,Y,2",
        "7,Jan-12,n.a.,Y,",
    ]
    (tmp_path / "in.csv").write_text("\n".join(["account,period,balance,write_off,receipt", *lines]))
    flags = ["--threshold", 0, "--format", "csv", "--on-invalid", "quarantine", *EVENTS]
    truend("clean", tmp_path / "in.csv", "--output", tmp_path / "out", *flags)
    truend("restore", tmp_path / "out", "--output", tmp_path / "again", "--format", "csv")

    def written(folder):
        return sorted(line for file in folder.glob("*.csv") for line in file.read_text().splitlines()[1:])

    assert written(tmp_path / "out" / "cleaned") == sorted([lines[0], '007,Feb-12,"0,00",Y,"3,5"', lines[3]])
    assert list(pd.read_parquet(tmp_path / "out" / "quarantine")["account"]) == ["7"]
    assert written(tmp_path / "again") == sorted(lines)


def test_a_guard_rail_stops_the_run_before_it_publishes(truend, panel, tmp_path):
    baseline = tmp_path / "baseline.json"
    baseline.write_text('{"format_version": 1, "threshold": 5, "optimal_region": [5, 6]}')
    output = ["--output", tmp_path / "out", "--json", *EVENTS]
    moved = truend("run", panel, "--baseline", baseline, *output, status=4)
    assert "outside the approved region [5, 6]" in moved.json["error"]
    too_many = truend("clean", panel, "--threshold", 200, "--max-removed-share", 0.01, *output, status=4)
    assert "20 of 400 rows" in too_many.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("place", ["inside", "around", "linked"])
def test_an_output_that_overlaps_the_input_is_refused(truend, panel, tmp_path, place):
    (tmp_path / "link").symlink_to(panel)
    output = {"inside": panel / "out", "around": panel.parent, "linked": tmp_path / "link" / "a" / "b"}[place]
    before = sorted(panel.rglob("*"))
    assert "overlaps the input" in truend("optimise", panel, "--output", output, "--overwrite", status=2).err
    assert sorted(panel.rglob("*")) == before


@pytest.mark.jvm
def test_input_policy_and_results_can_be_at_any_uri(truend, panel, tmp_path):
    mounts = {"in": panel, "out": tmp_path}
    conf = [f"--conf=fs.viewfs.mounttable.bank.link./{name}={path.as_uri()}" for name, path in mounts.items()]
    for _ in ("first", "replacement"):
        truend("optimise", "viewfs://bank/in", "--output", "viewfs://bank/out/a", "--overwrite", *conf)
    flags = ["--policy", "viewfs://bank/out/a/policy.json", "--output", "viewfs://bank/out/b", *EVENTS, *conf]
    truend("clean", "viewfs://bank/in", *flags, "--partition-by", "write_off")
    visible = sorted(file.name for file in (tmp_path / "a").glob("[!.]*"))
    assert visible == ["curve.csv", "manifest.json", "policy.json"]
    assert len(pd.read_parquet(tmp_path / "b" / "cleaned" / "write_off=1")) == 20
    assert "overlaps" in truend("optimise", panel, "--output", "viewfs://bank/in/x", *conf, status=2).err


def test_check_profiles_a_panel_and_fails_on_invalid_accounts(truend, tmp_path):
    rows = ["a;1;5;1", "a;2;-1;0", "a;5;NA;0", "b;1;0;0", "b;1;0;0"]
    (tmp_path / "in.csv").write_text("\n".join(["id;month;balance;gone", *rows]))
    outcome = truend("check", tmp_path / "in.csv", "--write-off", "gone", status=3)
    shown = dict(re.split("  +", line) for line in outcome.out.splitlines() if line)
    expected = {
        "input.delimiter": '";"',
        "Rows": "5",
        "Accounts": "2",
        "First period": "1",
        "Last period": "5",
    }
    expected |= {"Missing months": "2", "Missing balances": "1", "Negative balances": "1"}
    expected |= {"Accounts with duplicates": "1", "Write-off not on last row": "1"}
    assert {key: shown[key] for key in expected} == expected
    assert "account b, 1 (2 rows)" in outcome.err
    assert "Warning: Duplicate rows" in truend("check", tmp_path / "in.csv", "--on-invalid", "quarantine").err


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "is empty"),
        ("a.csv", "id,month,balance\n", "no rows"),
        ("a.parquet", "id,month,balance\n", "Cannot read"),
    ],
)
def test_an_input_without_data_exits_3(truend, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    assert message in truend("optimise", tmp_path / name, "--output", tmp_path / "out", status=3).err
    assert not (tmp_path / "out").exists()


def test_segments_two_controls_and_a_price_index_together(truend, tmp_path):
    hostile = "=<script>$x_{$"
    table = small_panel(80).assign(principal=1e5)
    table["kind"] = table["account"].map(lambda account: hostile if account > 40 else "home")
    table.assign(account="SECRET" + table["account"].astype(str)).to_parquet(tmp_path / "in.parquet")
    (tmp_path / "cpi.csv").write_text("".join(f"2012-{month:02},{100 + month}\n" for month in range(1, 11)))
    flags = ["--segment", "kind", "--control", "balance,ratio", "--principal", "principal", "--mask-ids"]
    flags += [
        "--thresholds",
        "0,50,150",
        "--ratio-thresholds",
        "0,0.0005",
        "--price-index",
        tmp_path / "cpi.csv",
    ]
    flags += ["--stability", "--sample", 30, "--runs", 2, "--output", tmp_path / "out", *EVENTS]
    assert "Segment" in truend("run", tmp_path / "in.parquet", *flags).out

    for name in ("curve.csv", "stability.csv"):
        written = pd.read_csv(tmp_path / "out" / name)
        assert list(written)[:3] == ["segment", "threshold", "ratio_threshold"]
        assert set(written["segment"]) == {"home", f"'{hostile}"}
    page = (tmp_path / "out" / "report.html").read_text()
    assert ("&lt;script&gt;" in page, "<script>" in page, "SECRET" in page) == (True, False, False)
    assert "SECRET" not in (tmp_path / "out" / "figures" / "examples.svg").read_text()

    (tmp_path / "cpi.csv").unlink()
    asked = ["--policy", tmp_path / "out" / "policy.json", "--account-id", "SECRET42", "--json", *EVENTS]
    loan = truend("explain", tmp_path / "in.parquet", *asked).json
    assert (loan["segment"], loan["treated"], loan["tzb_length"]) == (hostile, True, 2)
    assert loan["rows"][0]["restated_balance"] == pytest.approx(420_000 * 110 / 101)


@pytest.mark.once
def test_the_manifest_accounts_for_every_line(truend, tmp_path):
    lines = ["Loans", "", "id,month,balance", "a,1,9", "a,2,0", "b,1,5", "Total,,14"]
    (tmp_path / "in.csv").write_text("\n".join(lines))
    found = truend(
        "optimise", tmp_path / "in.csv", "--where", "id != 'b'", "--output", tmp_path / "out", "--json"
    ).json
    assert found["input"]["left_out"] == {"title": 1, "blank": 1, "header": 1, "where": 1, "total": 1}
    assert found["counts"]["rows"] == 2
