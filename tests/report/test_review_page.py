"""The review page in Chromium: no decision is lost or misplaced, and a loan can be read at a glance."""

import pandas as pd
import pytest

from tests.browser import opened, reload
from tests.report.review_page import ACCOUNTS, MONTHS, green, press, saved

pytestmark = pytest.mark.once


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
