"""The files that the review page saves and loads, also after Excel and between colleagues."""

import pandas as pd
import pytest

from tests.browser import opened, reload
from tests.report.review_page import ACCOUNTS, FLAGS, MONTHS, load, loan, press, saved

pytestmark = pytest.mark.once


def test_two_colleagues_files_merge_and_a_difference_is_kept(folder, tmp_path):
    with opened(folder / "march-check" / "review.html") as page:
        press(page, "End", "Enter", "n")
        page.keyboard.type('=a "note", é\n')
        press(page, "End", "Enter")
        assert saved(page, tmp_path / "hers.csv") == {"card": "2010-08", "big": "2010-06"}
    with opened(folder / "march-check" / "review.html") as page:
        press(page, "Enter", "s", "End", "Enter")
        assert "1 differ from yours" in load(page, tmp_path / "hers.csv")
        load(page, tmp_path / "hers.csv")
        press(page, "u")
        assert ("card" in page.inner_text("h1"), "a file differs" in page.inner_text("#state")) == (
            True,
            True,
        )
        assert saved(page, tmp_path / "both.csv") == {"card": "2010-05", "big": "2010-06", "gap": "2010-09"}
    notes = pd.read_csv(tmp_path / "both.csv")["note"]
    assert list(notes[1:3]) == ["hers.csv ends it in 2010-08", '\'=a "note", é']


def test_an_open_disagreement_survives_a_hand_over_until_somebody_settles_it(truend, folder, tmp_path):
    both, result = tmp_path / "both.csv", folder / "march"
    (tmp_path / "hers.csv").write_text("account,true_end\ncard,2010-08\n")
    with opened(folder / "march-check" / "review.html") as page:
        press(page, "Enter")
        load(page, tmp_path / "hers.csv")
        saved(page, both)
        assert "Open disagreements: 1" in page.inner_text("#said")
    stop = truend("score", result, both, "--output", tmp_path / "score", status=3).err
    assert '"card" ends in 2010-08, but in 2010-05 on line 2' in stop

    truend("review", result, "--accounts", both, "--output", tmp_path / "again")
    for made, files in ((folder / "march-check", [both]), (tmp_path / "again", [])):
        with opened(made / "review.html") as page:
            files and load(page, *files)
            assert page.inner_text("#state") == "Decided: 2010-05, but a file differs: 2010-08"
            assert page.input_value("#note") == "hers.csv ends it in 2010-08"
            press(page, "End", "ArrowUp")
            assert page.inner_text("#state") == "Decided: 2010-07, but a file differs: 2010-08"
            press(page, "Enter")
            assert saved(page, tmp_path / "settled.csv") == {"card": "2010-07"}
    truend("score", result, tmp_path / "settled.csv", "--output", tmp_path / "score")
    assert list(pd.read_csv(tmp_path / "score" / "wrong.csv")["true_end"]) == ["2010-07"]


@pytest.mark.parametrize(
    ("encoding", "delimiter", "periods"),
    [
        ("cp1252", ";", ["Feb-10", "Apr-10", "01/05/2010", "01.12.2011"]),
        ("utf-8-sig", ",", ["2/1/2010", "4/30/2010", "40299", "2011-12-01 00:00"]),
        ("utf-16", "\t", ["'2010-02", "2010/04", "01-May-10", "17/12/2011"]),
    ],
)
def test_load_takes_what_excel_writes(page, tmp_path, encoding, delimiter, periods):
    lines = [("Account", "True end", "Note"), *zip(ACCOUNTS, periods, ["café 5 €"] * 4, strict=True)]
    text = f"sep={delimiter}\r\n" + "\r\n".join(map(delimiter.join, lines))
    (tmp_path / "excel.csv").write_bytes(text.encode(encoding))
    load(page, tmp_path / "excel.csv")
    assert list(saved(page).values()) == ["2010-02", "2010-04", "2010-05", "2011-12"]
    assert page.input_value("#note") == lines[1][2]


def test_load_reads_a_date_like_the_others_in_its_file(page, tmp_path):
    (tmp_path / "ends.csv").write_text("account,true_end\ncard,17/02/2010\nlong,12/01/2011\n")
    load(page, tmp_path / "ends.csv")
    assert saved(page) == {"card": "2010-02", "long": "2011-01"}


def test_a_saved_file_has_nothing_that_a_spreadsheet_takes_for_a_date_or_a_long_number(truend, tmp_path):
    ids = ["007", "1234567890123456789", "1E5", "3-4", "4200"]
    rows = [row for account in ids for row in loan(account, [900, 0, 0])]
    pd.DataFrame(rows).to_parquet(tmp_path / "in.parquet")
    truend("clean", tmp_path / "in.parquet", *FLAGS, "--threshold", 0, "--output", tmp_path / "a")
    truend("review", tmp_path / "a", "--output", tmp_path / "check")
    with opened(tmp_path / "check" / "review.html") as page:
        press(page, *["Enter"] * len(ids))
        ends = saved(page, tmp_path / "ends.csv")
        assert page.inner_text("#said") == "Saved as ends-a.csv. Every loan is decided."
    assert sorted(ends) == [*(f"'{account}" for account in ids[:-1]), "4200"]
    assert set(pd.read_csv(tmp_path / "ends.csv")["true_end"]) == {"'2010-02"}
    with opened(tmp_path / "check" / "review.html") as page:
        assert load(page, tmp_path / "ends.csv") == "Ends loaded from ends.csv: 5."
        (tmp_path / "mac.csv").write_bytes(b'account,true_end\r"4,200",Feb-10\r4200.0,Feb-10\r')
        assert load(page, tmp_path / "mac.csv") == "Ends loaded from mac.csv: 2."
    score = truend("score", tmp_path / "a", tmp_path / "ends.csv", "--output", tmp_path / "s", "--json").json
    assert (score["score"]["accounts"], score["score"]["exact"]["value"], score["findings"]) == (5, 1, [])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"account,true_end\ncard,2010-02\nbig,Apr-19\n", 'big has no row for "Apr-19"'),
        (b"account,true_end\ncard,2010-02\nbig,05/04/2010\n", 'big has no row for "05/04/2010"'),
        (b"account,true_end,book\ncard,2010-02,9 accounts in 90 rows\n", "another panel"),
        (b"account,true_end,observed_end\ncard,2010-02,2010-08\n", "the rule's own"),
        (b'account,true_end,note\ncard,2010-02,"open\nbig,2010-02,\n', "stray quote"),
        (b"id,month\n", "lacks account or true_end"),
        (b"account;true_end\r\nother;2010-02\r\n", "not on this page: 1"),
    ],
)
def test_a_file_that_does_not_fit_changes_no_decision(page, tmp_path, content, said):
    (tmp_path / "odd.csv").write_bytes(content)
    press(page, "s", "s", "s", "End", "Enter")
    message = load(page, tmp_path / "odd.csv")
    assert (said in message, "truend review" in message, saved(page)) == (True, False, {"long": MONTHS[-1]})


def test_a_review_goes_on_from_a_file_that_has_been_through_excel(truend, folder, tmp_path):
    (tmp_path / "x.csv").write_bytes(b"account;true_end;note\ncard;Feb-10;caf\xe9\nbig;;later\ngap;Mar-10;\n")
    said = truend("review", folder / "march", "--accounts", tmp_path / "x.csv", "--output", tmp_path / "on")
    assert ("1 loan must be decided again" in said.err, 'x.csv", line 4' in said.err) == (True, True)
    with opened(tmp_path / "on" / "review.html") as page:
        assert (saved(page), page.input_value("#note")) == ({"card": "2010-02"}, "café")
        press(page, "Delete")
        reload(page)
        assert saved(page) == {}
