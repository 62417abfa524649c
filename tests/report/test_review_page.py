"""The review page in Chromium: no decision is lost or misplaced, and a loan can be read at a glance."""

import io

import pandas as pd
import pytest

from tests.browser import opened, reload

pytestmark = pytest.mark.once

FLAGS = ["--receipt", "paid", "--activity", "purchases_in_the_month", "--write-off", "lost", "--scope", "all"]
MONTHS = [str(month) for month in pd.period_range("2010-01", periods=90, freq="M")]
ACCOUNTS = ["card", "big", "gap", "long"]


def loan(account, balances, paid=(), bought=(), lost=(), absent=()):
    return [
        {
            "account": account,
            "month": MONTHS[at],
            "balance": balance,
            "paid": 1234.5 * (at in paid),
            "purchases_in_the_month": 1234.5 * (at in bought),
            "lost": int(at in lost),
        }
        for at, balance in enumerate(balances)
        if at not in absent
    ]


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    """Two results of one panel, with one run id, which are reviewed with one list."""
    folder = tmp_path_factory.mktemp("page")
    rows = [
        *loan("card", [900, 0, 0, 0, 0, 0, 0, 0], paid=[1, 4], bought=[4]),
        *loan("big", [25e9, 12e9, -3e8, 7, 7, 7], lost=[5]),
        *loan("gap", [900, 800, 0, 0, 0, None, 0, 0, 0], absent=[2, 3]),
        *loan("long", [9000] * 20 + [0] * 70, paid=[80], bought=[80]),
    ]
    pd.DataFrame(rows).to_csv(folder / "in.csv", index=False)
    (folder / "list.csv").write_text("\n".join(["account", *ACCOUNTS]))
    (folder / "ov.csv").write_text("account,true_end,note\nbig,2010-06,<b>asked the branch\n")
    overridden = ["--threshold", 10, "--overrides", folder / "ov.csv"]
    for name, how in (("march", ["--rule", "dormancy"]), ("april", overridden)):
        truend("clean", folder / "in.csv", *FLAGS, *how, "--run-id", "monthly", "--output", folder / name)
        truend(
            "review", folder / name, "--accounts", folder / "list.csv", "--output", folder / f"{name}-check"
        )
    return folder


@pytest.fixture
def page(folder):
    with opened(folder / "march-check" / "review.html", has_touch=True) as page:
        yield page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved(page, path=None):
    """Save, and return the end of each loan that has one."""
    with page.expect_download() as download:
        page.click("#save")
    content = download.value.path().read_bytes()
    if path:
        path.write_bytes(content)
    lines = pd.read_csv(io.BytesIO(content), dtype=str).drop_duplicates("account").set_index("account")
    return dict(lines["true_end"].dropna().str.removeprefix("'"))


def load(page, *paths):
    with page.expect_file_chooser() as chooser:
        page.click("#load")
    chooser.value.set_files(paths)
    page.wait_for_selector(f"#said:has-text('{paths[-1].name}')")
    return page.inner_text("#said")


def green(page):
    return page.inner_text(".end td")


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


def test_a_chosen_row_is_kept_and_save_says_what_is_undecided(page, tmp_path):
    press(page, "ArrowUp", "s", "Enter")
    reload(page)
    press(page, "b", "b")
    assert (green(page), page.inner_text("#state")) == ("2010-04", "Undecided: press Enter to accept 2010-04")
    assert list(saved(page, tmp_path / "ends.csv")) == ["big"]
    assert "Undecided: 3 of 4. Of those, 1 with a row that you chose" in page.inner_text("#said")
    assert "2010-04 was chosen but not accepted" in pd.read_csv(tmp_path / "ends.csv")["note"][0]


@pytest.mark.parametrize("keys", [["s", "s"], ["ArrowUp"], ["s", "b"]])
def test_backspace_leaves_an_earlier_decision_alone_once_you_have_moved_on(page, keys):
    press(page, "Enter", *keys, "Backspace")
    assert (saved(page), page.inner_text("#state")) == ({"card": "2010-05"}, "Undecided")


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


def test_an_older_tab_wipes_nothing(page):
    newer = page.context.new_page()
    newer.goto(page.url)
    press(newer, "s", "Enter", "Enter")
    page.wait_for_selector("#progress:has-text('2 of 4')")
    press(page, "Enter")
    newer.wait_for_selector("#progress:has-text('3 of 4')")
    assert list(saved(page)) == list(saved(newer)) == ACCOUNTS[:3]


def test_two_results_share_no_decision_and_each_has_its_name(folder):
    april = folder / "april-check" / "review.html"
    with opened(folder / "march-check" / "review.html", later=[april]) as page:
        press(page, "Enter")
        page.goto(april.as_uri())
        assert (saved(page), page.title()) == ({}, "april: TruEnd review")
        with page.expect_download() as download:
            press(page, "d")
        assert download.value.suggested_filename == "ends-april.csv"


def test_another_row_on_a_decided_loan_is_saved_as_it_is_shown(page):
    press(page, "Enter", "b")
    page.get_by_role("cell", name="2010-02").click()
    assert "from 2010-05 to 2010-02" in page.inner_text("#said")
    assert (page.inner_text("#state"), saved(page)) == ("Decided: 2010-02", {"card": "2010-02"})


def test_a_double_click_or_tap_counts_once(page):
    page.dblclick("#accept", delay=30)
    box = page.locator("#accept").bounding_box()
    for _ in range(2):
        page.touchscreen.tap(box["x"] + 9, box["y"] + 9)
    assert list(saved(page)) == ["card", "big"]
    press(page, "s")
    page.get_by_role("cell", name="2016-02").dblclick(delay=30)
    assert green(page) == "2016-02"
    page.locator("circle").first.dblclick(force=True)
    assert green(page) == MONTHS[7]


@pytest.mark.parametrize("how", ["click", "tap", "Backspace", "Delete"])
def test_a_decision_can_be_taken_back(page, how):
    def take_back():
        getattr(page, how)("#undo") if how.islower() else press(page, how)

    press(page, "Enter", "Enter")
    take_back()  # The loan on the screen has no decision, so the last one goes.
    assert ("big" in page.inner_text("h1"), list(saved(page))) == (True, ["card"])
    press(page, "b")
    page.wait_for_timeout(600)  # Or the browser takes two taps for a double one.
    take_back()
    assert saved(page) == {}


def test_skipped_loans_are_found_again(page):
    press(page, "s", "Enter", "s", "Enter")
    seen = []
    for _ in range(3):
        page.click("#open")
        seen.append(page.inner_text("h1").split()[-1])
    assert seen == ["card", "gap", "card"]


def test_a_browser_that_stores_nothing_still_saves(page):
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    press(page, "Enter", "Enter")
    assert (list(saved(page)), "keeps nothing" in page.inner_text("#help")) == (ACCOUNTS[:2], True)


def test_the_chart_marks_cash_events_and_gaps_and_keys_jump_between_them(page):
    def marks():
        return page.locator("#chart .mark").all_text_contents()

    def jumps(*keys):
        return [press(page, key) or green(page) for key in keys]

    assert marks() == [
        "2010-02: paid 1,234.50",
        "2010-05: paid 1,234.50",
        "2010-05: purchases_in_the_month 1,234.50",
    ]
    assert page.locator(".end td").all_inner_texts() == ["2010-05", "0.00", "1,234.50", "1,234.50", ""]
    assert jumps("Shift+ArrowLeft", "PageUp", "PageDown", "Shift+ArrowDown", "PageDown") == [
        MONTHS[at] for at in (1, 0, 1, 4, 7)
    ]
    press(page, "s")
    assert marks() == ["2010-06: lost yes"]
    press(page, "s")
    assert (page.locator("#chart .gap").count(), page.inner_text("tr.gap td")) == (1, "2010-05")
    press(page, "s")
    assert (page.locator("circle").count(), jumps("PageUp")) == (90 - 7, [MONTHS[20]])


@pytest.mark.parametrize("width", [800, 1024, 1280])
def test_no_label_and_no_column_is_cut_off(page, width):
    page.set_viewport_size({"width": width, "height": 720})
    page.reload()
    for account in ACCOUNTS:
        boxes = page.evaluate(
            "[...document.querySelectorAll('text, th')].map(e => e.getBoundingClientRect())"
        )
        assert 16 <= min(box["left"] for box in boxes) < max(box["right"] for box in boxes) <= width - 16
        assert page.evaluate("rows.scrollWidth <= rows.clientWidth")
        if account == "big":
            labels = page.locator("text").all_text_contents()
            assert [any(label.startswith(sign) and len(label) > 10 for label in labels) for sign in "1-"] == [
                True
            ] * 2
        press(page, "s")


def test_an_overridden_loan_shows_its_note_and_the_rules_end(folder):
    with opened(folder / "april-check" / "review.html") as page:
        press(page, "s")
        assert page.inner_text("#why") == (
            'Proposed end 2010-06: an override ends it there, with the note "<b>asked the branch". '
            "The rule's own end is 2010-04."
        )
        assert {"override", "rule"} <= set(page.locator("text").all_text_contents())


def test_a_running_total_and_a_status_are_marked_only_where_they_change(truend, tmp_path):
    rows = ["1;90,5;10;OPEN;N", "2;0;100,5;OPEN;N", "3;0;100,5;OPEN;Y", "4;0;100,5;PAID;N"]
    (tmp_path / "in.csv").write_text(
        "\n".join(["id;month;balance;paid;status;used", *(f"a;{row}" for row in rows)])
    )
    flags = ["--receipt", "paid", "--amount", "paid=to-date", "--status", "status", "--closed", "PAID"]
    truend(
        "clean",
        tmp_path / "in.csv",
        *flags,
        "--activity",
        "used",
        "--threshold",
        0,
        "--output",
        tmp_path / "a",
    )
    truend("review", tmp_path / "a", "--output", tmp_path / "check")
    with opened(tmp_path / "check" / "review.html") as page:
        assert page.locator(".mark").all_text_contents() == [
            "2: paid 100.50",
            "3: used 1.00",
            "4: status PAID",
        ]


def test_a_level_payment_is_marked_its_echo_is_grey_and_the_reason_gives_a_month(truend, tmp_path):
    months = [f"2017-0{month}-17 00:00:00" for month in range(1, 7)]
    rows = {"id": "a", "month": months, "balance": [900, 600, 300, 0, 0, 0], "paid": [0, *[300] * 5]}
    pd.DataFrame(rows).to_csv(tmp_path / "in.csv", index=False)
    flags = ["--receipt", "paid", "--amount", "PAID=repeated", "--scope", "all"]
    truend("clean", tmp_path / "in.csv", *flags, "--output", tmp_path / "a")
    truend("review", tmp_path / "a", "--output", tmp_path / "check")
    with opened(tmp_path / "check" / "review.html") as page:
        assert page.locator(".mark").all_text_contents() == [f"2017-0{n}: paid 300.00" for n in (2, 3, 4)]
        assert page.locator("td.quiet").all_inner_texts() == ["0.00", "300.00", "300.00"]
        assert page.inner_text("#legend .quiet") == "grey"
        assert page.inner_text("#why").startswith("Proposed end 2017-04: repaid in 2017-04; then 2 months")


def test_every_payment_on_real_cards_is_marked(truend, data, tmp_path):
    flags = ["--balance", "BILL_AMT", "--receipt", "PAY_AMT", "--scope", "all"]
    truend("clean", data / "taiwan_cards.csv.gz", *flags, "--output", tmp_path / "a")
    truend("review", tmp_path / "a", "--output", tmp_path / "check")
    with opened(tmp_path / "check" / "review.html") as page:
        loans = page.evaluate("loans")
    paid = [[at for at, row in enumerate(each["rows"]) if row[2]] for each in loans]
    assert ([each["marks"][0] for each in loans], sum(map(len, paid)) > 300) == (paid, True)
