"""Six month-ends of a simulated book under one policy, each written as a patch."""

import json
import os
import subprocess

import duckdb
import pandas as pd
import pytest

from tests import monthly
from tests.monthly import VIEW, in_order
from truend_spark import Config, clean
from truend_spark.simulate import portfolios

pytestmark = pytest.mark.once

BOOK = portfolios.draw_block(3, 0, "personal", 0, 300).rename(columns={"month": "period"})
ROLES = {"write_off": "write_off", "settlement": "settlement", "receipt": "receipt"}
FLAGS = [word for role, name in ROLES.items() for word in (f"--{role.replace('_', '-')}", name)]
MONTHS = range(84, 90)
POSTGRES = os.environ.get("TRUEND_TEST_JDBC_URL", "").removeprefix("jdbc:")


def as_of(month):
    return BOOK[BOOK["period"] <= month].reset_index(drop=True)


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    """It has a result for each month, and the input as it stands after the last."""
    folder = tmp_path_factory.mktemp("monthly")
    policy = ["--policy", folder / "approved/policy.json", "--stop-on-break"]
    as_of(MONTHS[0]).to_parquet(folder / "loans.parquet")
    truend("optimise", folder / "loans.parquet", *FLAGS, "--output", folder / "approved")
    for month in MONTHS:
        as_of(month).to_parquet(folder / "loans.parquet")
        flags = [*FLAGS, *policy, "--fail-on", "unapproved-settings,unapproved-input", "--patch"]
        truend("clean", folder / "loans.parquet", *flags, "--output", folder / str(month))
    return folder


@pytest.fixture(scope="module")
def copies(folder):
    """By month, the cleaned panel of a run with no patch."""
    config, policy = Config(columns=ROLES), str(folder / "approved/policy.json")
    return {month: clean(as_of(month), config, policy).cleaned for month in MONTHS}


@pytest.mark.parametrize("month", MONTHS)
def test_the_patched_view_is_the_cleaned_panel(folder, copies, month):
    with duckdb.connect() as db:
        db.register("loans", as_of(month))
        for name in ("removed", "updated"):
            db.read_parquet(f"{folder}/{month}/{name}/*.parquet").create_view(name)
        db.execute(VIEW)
        view = db.sql("FROM cleaned").df().astype(BOOK.dtypes)
    assert len(view) < len(as_of(month))
    pd.testing.assert_frame_equal(
        in_order(view), in_order(copies[month].astype(BOOK.dtypes)), check_exact=True
    )
    assert not (folder / str(month) / "cleaned").exists()


@pytest.mark.skipif(not POSTGRES, reason="no PostgreSQL server; see docs/development.md")
@pytest.mark.parametrize("has_versions", [False, True], ids=["plain", "latest"])
def test_the_manuals_view_and_merge_on_postgresql(truend, tmp_path, has_versions):
    rows = monthly.loans(has_versions)
    rows.to_parquet(tmp_path / "in.parquet")
    rows.to_csv(tmp_path / "in.csv", index=False)
    command = ["clean", tmp_path / "in.parquet", *monthly.FLAGS, *["--latest", "version"] * has_versions]
    truend(*command, "--patch", "--format", "csv", "--output", tmp_path / "patch")
    truend(*command, "--output", tmp_path / "copy")

    columns = (
        "account_id int, period date, balance float, write_off int, receipt float, settlement int, note text"
    )
    script = [
        "SET search_path = pg_temp;",
        f"CREATE TABLE loans ({columns}{', version int' * has_versions});",
        r"\copy loans FROM in.csv CSV HEADER",
        "CREATE TABLE loans_copy AS SELECT * FROM loans;",
        monthly.ON_POSTGRES.replace(monthly.RESULT, "patch"),
        *monthly.statements(has_versions),
        r"\copy (SELECT * FROM cleaned) TO view.csv CSV HEADER",
        r"\copy loans_copy TO merged.csv CSV HEADER",
    ]
    psql = ["psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", POSTGRES]
    variables = os.environ | {"PGPASSWORD": os.environ["TRUEND_JDBC_PASSWORD"]}
    subprocess.run(psql, input="\n".join(script), env=variables, cwd=tmp_path, text=True, check=True)
    expected = pd.read_parquet(tmp_path / "copy" / "cleaned").astype(rows.dtypes).astype({"period": str})
    for name in ("view.csv", "merged.csv"):
        found = pd.read_csv(tmp_path / name).astype(expected.dtypes)
        pd.testing.assert_frame_equal(in_order(found), in_order(expected), check_exact=True)


def test_the_closures_that_move_into_past_months_are_restated(truend, folder, copies, tmp_path):
    old, new = copies[MONTHS[0]], copies[MONTHS[-1]]
    command = ["compare", folder / str(MONTHS[0]), folder / str(MONTHS[-1]), "--output", tmp_path / "out"]
    gone = len(old) - len(old.merge(new, on=["account_id", "period"]))
    assert gone > 0
    stop = truend(*command, "--max-restated-share", (gone - 1) / len(old), status=4).err
    assert f"{gone} of the earlier result's {len(old):,} cleaned rows have gone" in stop
    assert not (tmp_path / "out").exists()

    truend(*command, "--max-restated-share", (gone + 1) / len(old))
    found = pd.read_csv(tmp_path / "out/restated.csv", index_col="period")
    expected = {}
    for side, rows in (("old", old), ("new", new)):
        expected[f"accounts_{side}"] = rows.groupby("period").size()
        expected[f"closed_{side}"] = (rows["write_off"] + rows["settlement"]).groupby(rows["period"]).sum()
    assert found.to_dict() == pd.DataFrame(expected).dropna().to_dict()
    assert found["closed_new"].sum() > found["closed_old"].sum()
    assert "They differ in" in (tmp_path / "out/report.html").read_text()


def test_a_run_that_departs_from_the_policy_is_told_both_values(truend, folder, tmp_path):
    policy = ["--policy", folder / "approved/policy.json", "--output", tmp_path / "out", "--json"]
    flags = ["--write-off", "settlement", "--settlement", "write_off", "--scope", "ended", *policy]
    said = truend("clean", folder / "loans.parquet", *flags, status=2).json["error"]
    assert '--scope is "ended" here and "terminated" in the policy' in said
    assert '--write-off is "settlement" here and "write_off" in the policy' in said

    as_of(MONTHS[-1]).query("account_id <= 150").to_parquet(tmp_path / "other.parquet")
    said = truend("clean", tmp_path / "other.parquet", *policy, status=4).json["error"]
    assert all(str(path) in said for path in (tmp_path / "other.parquet", folder / "loans.parquet"))


@pytest.mark.parametrize("rule", ["threshold", "dormancy"])
def test_a_month_has_its_own_page(truend, folder, tmp_path, rule):
    how = ["--policy", folder / "approved/policy.json"] if rule == "threshold" else ["--rule", rule]
    truend("clean", folder / "loans.parquet", *FLAGS, *how, "--patch", "--report", "--output", tmp_path)
    removed = json.loads((tmp_path / "manifest.json").read_text())["counts"]["removed_rows"]
    page = (tmp_path / "report.html").read_text()
    assert (f"{removed:,}" in page, "<svg" in page or "image/svg" in page) == (True, True)
    assert not (folder / str(MONTHS[-1]) / "report.html").exists()
