"""A patch must stand for the copy, or be refused. The book loses 20 rows at b = 200."""

import json
import shutil

import pandas as pd
import pytest

from tests.monthly import in_order
from tests.portfolios import small_panel

BOOK = small_panel()
FLAGS = ["--threshold", 200, "--write-off", "write_off", "--receipt", "receipt"]
_EARLY = BOOK.assign(period=[day.replace(day=15) for day in BOOK["period"]], balance=9e5)
_LOADS = [BOOK.assign(balance=9e5, loaded=None), BOOK.assign(loaded=2), BOOK.assign(loaded=2)]
LAYOUTS = {
    "a key of two columns": (
        BOOK.assign(branch=BOOK["account"] % 3, account=BOOK["account"] // 3),
        ["--account", "branch,account"],
        ["branch", "account", "period"],
    ),
    "snapshots": (pd.concat([_EARLY, BOOK]), ["--latest", "period"], ["account", "period"]),
    "loads": (
        pd.concat(each.astype({"loaded": "Int64"}) for each in _LOADS),
        ["--latest", "loaded"],
        ["account", "period", "loaded"],
    ),
    "an invalid account": (
        pd.concat([BOOK, BOOK[BOOK["account"] == 2]]),
        ["--on-invalid", "quarantine"],
        ["account", "period"],
    ),
    "nothing to remove": (BOOK.assign(balance=900.0), [], ["account", "period"]),
}


def applied(rows, folder):
    """Apply the patch as its manifest says. To pandas, null keys are equal."""
    keys = json.loads((folder / "manifest.json").read_text())["patch"]["keys"]
    removed, updated = (pd.read_parquet(folder / name).astype(rows.dtypes) for name in ("removed", "updated"))
    touched = pd.concat([removed, updated])[keys].drop_duplicates()
    untouched = rows.merge(touched, how="left", indicator=True).query("_merge == 'left_only'")
    return pd.concat([untouched.drop(columns="_merge"), updated])


@pytest.mark.engine
@pytest.mark.parametrize(
    "layout", [name if name == "loads" else pytest.param(name, marks=pytest.mark.once) for name in LAYOUTS]
)
def test_the_patched_input_is_the_cleaned_panel(truend, tmp_path, layout):
    rows, flags, keys = LAYOUTS[layout]
    rows.to_parquet(tmp_path / "in.parquet", index=False)
    command = ["clean", tmp_path / "in.parquet", *FLAGS, *flags, "--json", "--output"]
    copy, patch = (
        truend(*command, tmp_path / "copy").json,
        truend(*command, tmp_path / "patch", "--patch").json,
    )
    assert (patch["patch"]["keys"], copy["counts"].items() <= patch["counts"].items()) == (keys, True)
    cleaned = pd.read_parquet(tmp_path / "copy" / "cleaned").astype(rows.dtypes)
    pd.testing.assert_frame_equal(in_order(applied(rows, tmp_path / "patch")), in_order(cleaned))


@pytest.mark.once
def test_a_layout_that_no_patch_fits_is_refused_and_the_remedy_works(truend, tmp_path):
    (tmp_path / "in").mkdir()
    for period, rows in BOOK.groupby("period"):
        rows.drop(columns="period").to_csv(tmp_path / "in" / f"loans_{period:%Y%m}.csv", index=False)
    said = truend("clean", tmp_path / "in", *FLAGS, "--patch", "--output", tmp_path / "out", status=2).err
    assert ("reshaped" in said, "`truend restore`" in said, (tmp_path / "out").exists()) == (
        True,
        True,
        False,
    )

    truend("clean", tmp_path / "in", *FLAGS, "--output", tmp_path / "copy")
    truend("restore", tmp_path / "copy", "--output", tmp_path / "history")
    command = ["clean", tmp_path / "history", *FLAGS, "--patch", "--output", tmp_path / "out"]
    assert "--where leaves accounts" in truend(*command, "--where", "account <> '7'", status=2).err
    assert truend(*command, "--json").json["counts"]["removed_rows"] == 20


@pytest.fixture(scope="module")
def results(truend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("patch")
    (folder / "in").mkdir()
    BOOK.to_parquet(folder / "in" / "first.parquet")
    for name, flags in (("copy", []), ("patch", ["--patch"])):
        truend("run", folder / "in", *FLAGS[2:], *flags, "--impact", "--no-report", "--output", folder / name)
    (folder / "ends.csv").write_text("account,true_end\n2,2012-08\n6,2012-07\n7,2012-10\n")
    return folder


@pytest.mark.once
def test_later_commands_give_for_a_patch_what_they_give_for_a_copy(truend, results, tmp_path):
    # A file that has arrived since is no part of the pinned input.
    BOOK.assign(account=BOOK["account"] + 100).to_parquet(results / "in" / "second.parquet")
    found = {}
    for name in ("copy", "patch"):
        truend("review", results / name, "--sample", 10, "--output", tmp_path / name)
        score = truend(
            "score", results / name, results / "ends.csv", "--output", tmp_path / "score" / name, "--json"
        )
        impact = json.loads((results / name / "impact.json").read_text())
        found[name] = (tmp_path / name / "ends.csv").read_text(), score.json["score"], impact
    assert found["patch"] == found["copy"]
    same = truend(
        "compare", results / "copy", results / "patch", "--output", tmp_path / "same", "--json"
    ).json
    assert ({*same["counts"].values()}, same["restated"]["gone"], same["restated"]["back"]) == ({0}, 0, 0)
    assert (
        "nothing to undo" in truend("restore", results / "patch", "--output", tmp_path / "back", status=2).err
    )


@pytest.mark.once
def test_a_changed_input_stops_a_review_though_its_size_is_the_same(truend, tmp_path):
    path = tmp_path / "in.csv"
    BOOK.to_csv(path, index=False)
    truend("clean", path, *FLAGS, "--patch", "--output", tmp_path / "patch")
    review = ["review", tmp_path / "patch", "--output", tmp_path / "review"]
    shutil.copy(path, tmp_path / "kept.csv")
    path.write_text(path.read_text().replace("10000.0", "10001.0"))
    assert "has changed since" in truend(*review, status=3).err
    path.unlink()
    assert "has changed or cannot be read" in truend(*review, status=3).err
    shutil.copy(tmp_path / "kept.csv", path)
    assert truend(*review, "--json").json["counts"]["loans"] > 0
