"""Review a sample, score the result, and correct it: on a simulated book, whose true ends are known."""

import json
import shutil

import pandas as pd
import pytest

import truend_spark
from tests.browser import opened, reload

FLAGS = ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    truend("simulate", "--accounts", 500, "--portfolio", "residues", "--output", folder / "panel")
    truend("clean", folder / "panel", *FLAGS, "--rule", "dormancy", "--output", folder / "result")
    truend("review", folder / "result", "--sample", 40, "--output", folder / "review")
    return folder


@pytest.fixture(scope="module")
def truth(folder):
    return pd.read_csv(folder / "panel" / "_ends.csv", index_col="account")["true_end"]


@pytest.fixture
def score(truend, folder, tmp_path):
    def run(ends, result=folder / "result"):
        if isinstance(ends, pd.DataFrame):
            ends.to_csv(ends := tmp_path / "labels.csv", index=False)
        said = truend("score", result, ends, "--output", tmp_path / "score", "--overwrite")
        return json.loads((tmp_path / "score" / "score.json").read_text()), said.out + said.err

    return run


@pytest.mark.once
def test_from_the_first_key_to_a_corrected_result(truend, folder, truth, score, tmp_path):
    blank = pd.read_csv(folder / "review" / "ends.csv")
    assert (blank["true_end"].isna().all(), set(blank["stratum"])) == (
        True,
        {"doubtful", "treated", "untreated"},
    )
    moves = [(pd.Period(truth[row.account]) - pd.Period(row.proposed_end)).n for row in blank.itertuples()]
    with opened(folder / "review" / "review.html") as page:
        page.keyboard.press("s")
        for at, move in enumerate(moves[1:], 1):
            if at == 1:
                page.keyboard.type('n=1, "so" é\n')
                reload(page)
            if at == 2:
                page.get_by_role("cell", name=truth[blank["account"][at]]).click()
            for _ in range(abs(move) * (at != 2)):
                page.keyboard.press("ArrowRight" if move > 0 else "ArrowLeft")
            page.keyboard.press("Enter")
        reload(page)
        assert page.inner_text("#progress") == "39 of 40 decided"
        with page.expect_download() as saved:
            page.keyboard.press("d")
        saved.value.save_as(tmp_path / "ends.csv")
    ends = pd.read_csv(tmp_path / "ends.csv").fillna("")
    assert (list(ends["true_end"]), ends["note"][1]) == (
        ["", *("'" + truth[blank["account"][1:]])],
        '\'=1, "so" é',
    )

    found, _ = score(tmp_path / "ends.csv")
    wrong = pd.read_csv(tmp_path / "score" / "wrong.csv")
    assert 0 < len(wrong) == sum(map(bool, moves[1:]))
    in_scope = pd.read_parquet(folder / "panel").query("write_off + settlement > 0")["account_id"].unique()
    labelled = blank.assign(is_exact=[move == 0 for move in moves])[1:].groupby("stratum")
    exact = (labelled["is_exact"].mean() * labelled["stratum_accounts"].first()).sum() / len(in_scope)
    assert (found["speaks_for"], found["exact"]["value"]) == (len(in_scope), pytest.approx(exact))

    flags = [
        *FLAGS,
        "--rule",
        "dormancy",
        "--overrides",
        tmp_path / "ends.csv",
        "--output",
        tmp_path / "again",
    ]
    assert truend("clean", folder / "panel", *flags, "--json").json["overrides"]["changed"] == len(wrong)
    assert score(tmp_path / "ends.csv", tmp_path / "again")[0] == found  # It is the rule that is scored.


@pytest.mark.once
def test_overriding_with_the_whole_truth_gives_every_end(truend, folder, truth, score, tmp_path):
    flags = [
        *FLAGS,
        "--threshold",
        500,
        "--overrides",
        folder / "panel" / "_ends.csv",
        "--output",
        tmp_path / "out",
    ]
    truend("clean", folder / "panel", *flags)
    ends = pd.read_parquet(tmp_path / "out" / "cleaned").groupby("account_id")["period"].max()
    assert list(ends[truth.index].astype(str).str[:7]) == list(truth)
    assert "these accounts alone" in score(folder / "panel" / "_ends.csv", tmp_path / "out")[1]


@pytest.mark.once
def test_the_same_labels_choose_between_the_rules_and_what_they_lack_is_said(
    truend, folder, truth, score, tmp_path
):
    ends = pd.read_csv(folder / "review" / "ends.csv").assign(
        true_end=lambda rows: rows["account"].map(truth)
    )
    truend("clean", folder / "panel", *FLAGS, "--threshold", 2_000, "--output", tmp_path / "paper")
    (dormancy, _), (paper, _) = score(ends), score(ends, tmp_path / "paper")
    assert (paper["is_sample"], paper["exact"]["high"] < dormancy["exact"]["low"]) == (True, True)
    found, said = score(ends.assign(true_end=ends["true_end"].where(ends["stratum"] != "untreated")))
    assert found["speaks_for"] < dormancy["speaks_for"]
    assert ("untreated accounts was decided" in said, "skipped for being hard" in said) == (True, True)
    found, said = score(ends.assign(book="9 accounts in 90 rows"))
    assert (found["is_sample"], "another panel" in said) == (False, True)


@pytest.mark.once
def test_a_sample_depends_on_its_seed_and_a_list_can_take_its_place(truend, folder, tmp_path):
    def drawn(*flags):
        truend("review", folder / "result", *flags, "--output", tmp_path, "--overwrite")
        return pd.read_csv(tmp_path / "ends.csv")

    first = list(pd.read_csv(folder / "review" / "ends.csv")["account"])
    assert (
        list(drawn("--sample", 40)["account"]) == first != list(drawn("--sample", 40, "--seed", 1)["account"])
    )
    listed, doubtful = (
        drawn("--accounts", folder / "result" / "review.csv"),
        pd.read_csv(folder / "result" / "review.csv"),
    )
    assert (
        listed[["account", "proposed_end"]].values.tolist()
        == doubtful[["account", "true_end"]].values.tolist()
    )
    assert "stratum" not in listed
    assert listed["true_end"].isna().all()  # Those in review.csv are the rule's, and nobody's decisions.


@pytest.mark.once
def test_text_from_the_data_stays_text(truend, tmp_path):
    account = "=</script><img src=x onerror=alert(1)>"
    (tmp_path / "in.csv").write_text(
        "id;month;balance\n" + "".join(f"{account};{t};{b}\n" for t, b in ((-2, "9,5"), (-1, 0), (0, 0)))
    )
    truend("clean", tmp_path / "in.csv", "--threshold", 0, "--scope", "all", "--output", tmp_path / "result")
    truend("review", tmp_path / "result", "--output", tmp_path / "review")
    with opened(tmp_path / "review" / "review.html") as page, page.expect_download() as saved:
        assert page.inner_text("h1").endswith(account)
        page.click("#accept")
        page.click("#save")
        saved.value.save_as(tmp_path / "ends.csv")
    assert list(pd.read_csv(tmp_path / "ends.csv").iloc[0][:2]) == [f"'{account}", -1]
    found = truend(
        "score", tmp_path / "result", tmp_path / "ends.csv", "--output", tmp_path / "score", "--json"
    )
    assert found.json["score"]["exact"] == {"value": 1, "low": 1, "high": 1}


@pytest.mark.once
def test_no_command_replaces_a_file_that_it_reads_or_that_was_filled_in(truend, folder, truth, tmp_path):
    result, check = (shutil.copytree(folder / name, tmp_path / name) for name in ("result", "review"))
    ends = pd.read_csv(check / "ends.csv")
    ends.assign(true_end=ends["account"].map(truth)).to_csv(check / "ends.csv", index=False)
    (tmp_path / "link.csv").symlink_to(result / "review.csv")
    cleaning = ["clean", folder / "panel", *FLAGS, "--output", result]
    before = {file: file.read_bytes() for file in tmp_path.glob("*/*.*")}
    for arguments, said in (
        (["score", result, check / "ends.csv", "--output", check], 'this command reads, such as "ends.csv"'),
        (["review", result, "--output", check], 'truend wrote them, such as "ends.csv"'),
        ([*cleaning, "--threshold", 9, "--overrides", tmp_path / "link.csv"], 'reads, such as "review.csv"'),
        ([*cleaning, "--policy", result / "policy.json"], 'reads, such as "policy.json"'),
    ):
        assert said in truend(*arguments, "--overwrite", status=2).err
    assert {file: file.read_bytes() for file in tmp_path.glob("*/*.*")} == before


@pytest.mark.once
def test_a_sample_that_two_people_share_scores_as_one(truend, folder, truth, score, tmp_path):
    blank = pd.read_csv(folder / "review" / "ends.csv")
    whole = blank.assign(true_end=blank["account"].map(truth), note="checked")
    expected, _ = score(whole)
    # They overlap on five loans. One's Excel puts the day first, and the other's file has lost the design.
    days = pd.to_datetime(whole["true_end"])
    hers = whole.assign(true_end=days.dt.strftime("%d/%m/%Y").where(whole.index < 25))
    his = whole.assign(true_end=(days + pd.offsets.MonthEnd()).dt.strftime("%m/%d/%Y"), note="twice")[20:]
    files = [tmp_path / "his.csv", tmp_path / "hers.csv"]
    his[["account", "true_end", "note"]].to_csv(files[0], index=False)
    hers.to_csv(files[1], index=False)
    found = truend("score", folder / "result", *files, "--output", tmp_path / "both", "--json").json
    assert (found["score"], found["findings"]) == (expected, [])
    assert truend_spark.score(
        folder / "result", [whole[:9], files[1], files[0]]
    ).exact.value == pytest.approx(expected["exact"]["value"])

    truend("review", folder / "result", "--accounts", files[1], "--output", tmp_path / "on")
    continued = pd.read_csv(tmp_path / "on" / "ends.csv")
    pd.testing.assert_frame_equal(continued, whole.assign(true_end=whole["true_end"][:25]))

    assert (
        "is empty"
        in truend("score", folder / "result", files[0], "", "--output", tmp_path / "no", status=2).err
    )
    late = whole[whole["true_end"] != whole["observed_end"]].index[0]
    whole.assign(true_end=whole["observed_end"])[late : late + 1].to_csv(files[0], index=False)
    said = truend("score", folder / "result", *files, "--output", tmp_path / "clash", status=3).err
    assert (f'hers.csv", line {late + 2}: account' in said, 'his.csv", line 2.' in said) == (True, True)


@pytest.mark.once
def test_a_list_whose_ends_cannot_be_read_is_still_shown(truend, folder, tmp_path):
    (tmp_path / "list.csv").write_text("account,true_end\n1,ask Ann\n2,\n")
    arguments = ["--accounts", tmp_path / "list.csv", "--output", tmp_path / "out", "--json"]
    found = truend("review", folder / "result", *arguments).json
    assert ([each["code"] for each in found["findings"]], found["counts"]["loans"]) == (["ends-left-out"], 2)
