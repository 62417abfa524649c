"""The report's numbers, read from the page and held against the files beside it."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.browser import opened
from tests.portfolios import small_panel
from truend_spark.report.figures.loans import loans_picture
from truend_spark.studies.evidence import Example

pytestmark = pytest.mark.once

FLAGS = ["--write-off", "write_off", "--settlement", "settlement", "--receipt", "receipt"]


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


class Report:
    def __init__(self, folder):
        self.markup = (folder / "report.html").read_text()
        self.text = plain(self.markup)

    def part(self, name):
        return re.search(rf'(?s)<(\w+) id="{name}">(.*?)</\1>', self.markup)[2]

    def table(self, name):
        lines = re.findall(r"(?s)<tr.*?</tr>", self.part(name))
        head, *rows = (
            [plain(cell) for cell in re.findall(r"(?s)<t[dh][ >].*?</t[dh]>", line)] for line in lines
        )
        rows = [[int(c.replace(",", "")) if re.fullmatch(r"[0-9,]+", c) else c for c in row] for row in rows]
        return pd.DataFrame(rows, columns=head).set_index(head[0])

    def numbers(self, sentence):
        """Return the numbers that stand where the sentence has a #."""
        found = re.search(re.escape(sentence).replace(r"\#", "(-?[0-9][0-9,]*(?:[.][0-9]+)?)"), self.text)
        assert found, sentence
        return [float(each.replace(",", "")) for each in found.groups()]


@pytest.fixture(scope="module")
def folder(truend, tmp_path_factory):
    """A book of 14 segments with long ids, and true ends for over 200 of its loans."""
    folder = tmp_path_factory.mktemp("report")
    truend("simulate", "--accounts", 1400, "--portfolio", "residues", "--output", folder / "panel")
    rows, ends = pd.read_parquet(folder / "panel"), pd.read_csv(folder / "panel" / "_ends.csv")[:220]
    rows = rows.drop(columns="true_end").assign(product="P" + (rows["account_id"] % 14).astype(str))
    long_id = "ZA-HL-2007-{:012}".format
    rows.assign(account_id=rows["account_id"].map(long_id)).to_parquet(folder / "in.parquet")
    ends.assign(account=ends["account"].map(long_id)).to_csv(folder / "ends.csv", index=False)
    (folder / "few.toml").write_text("[method]\nmin_tzb_accounts = 10\n")
    return folder


@pytest.fixture(scope="module")
def results(truend, folder):
    """By rule, and by whether they have segments and overrides."""
    more = ["--segment", "product", "--config", folder / "few.toml", "--overrides", folder / "ends.csv"]
    found = {}
    for rule in ("threshold", "dormancy"):
        for name, flags in (("plain", []), ("mixed", more)):
            found[rule, name] = folder / f"{rule}-{name}"
            truend(
                "run", folder / "in.parquet", *FLAGS, *flags, "--rule", rule, "--output", found[rule, name]
            )
    return found


def ends_in(result):
    return pd.read_parquet(result / "loans").set_index("account")["true_end"].astype(str).str[:7].sort_index()


@pytest.mark.parametrize("kind", ["plain", "mixed"])
@pytest.mark.parametrize(("rule", "other"), [("threshold", "dormancy"), ("dormancy", "threshold")])
def test_every_table_and_count_agrees_with_the_files(results, rule, other, kind):
    result = results[rule, kind]
    page, manifest = Report(result), json.loads((result / "manifest.json").read_text())
    cleaned, removed, moves, accounts = (
        pd.read_parquet(result / name) for name in ("cleaned", "removed", "moves", "accounts")
    )
    accounts = accounts.set_index("account")
    overridden = accounts[accounts.get("overridden", pd.Series(False, accounts.index))]
    lost, ends, other_ends = (
        removed["account_id"].value_counts(),
        ends_in(result),
        ends_in(results[other, kind]),
    )
    by_overrides = overridden["tzb_length"].sum()

    assert page.numbers(": # rows of # accounts") == [len(cleaned) + len(removed), len(ends)]
    share = round(100 * len(removed) / (len(cleaned) + len(removed)), 1)
    assert page.numbers("Removed: # rows (#%), from # accounts") == [len(removed), share, len(lost)]
    assert page.numbers("spares the rows of another #") == [(accounts["tzb_length"] > 0).sum() - len(lost)]
    assert page.numbers("write-off: #, settlement: #") == list(removed[["write_off", "settlement"]].sum())
    money = [
        *page.numbers("add up to # owed"),
        *page.numbers("largest is #"),
        page.numbers(" receipt # # # # #")[-1],
    ]
    balances = removed["balance"]
    assert money == pytest.approx(
        [balances.clip(0).sum(), balances.abs().max(), moves["amount"].sum()], abs=0.01
    )
    assert all(plain(html.escape(each)) in plain(page.part("findings")) for each in manifest["warnings"])

    for name in ("examples", "disputed", *(["closest"] if rule == "dormancy" else [])):
        table = page.table(name)
        assert list(table["True end"]) == list(ends[table.index])
        assert list(table["TZB rows"]) == list(lost.reindex(table.index, fill_value=0))
    disputed = page.table("disputed")
    assert (list(disputed.iloc[:, 2]), other in disputed.columns[2]) == (
        list(other_ends[disputed.index]),
        True,
    )
    verdicts = page.table("verdicts").replace("\N{EN DASH}", "0").astype(int)
    for name in (rule, other):
        its = len(pd.read_parquet(results[name, kind] / "removed"))
        assert verdicts[f"TZB rows by {name}"].sum() == its - by_overrides
    differing = (ends != other_ends).sum()
    assert verdicts["Accounts"].filter(like="more").sum() == differing

    in_review = len(pd.read_csv(result / "review.csv"))
    if rule == "dormancy":
        assert page.numbers("% (# of") + page.numbers("In doubt: #") == [differing, in_review]
        papers = pd.read_parquet(results[other, kind] / "removed")["account_id"].value_counts()
        more = papers.sub(lost, fill_value=0)
        rows = [papers.sum() - by_overrides, more.clip(lower=0).sum(), -more.clip(upper=0).sum()]
        assert page.numbers("would remove # rows. It takes # that this run keeps, and keeps #") == rows
        assert list(page.table("reasons")[["Accounts", "Rows removed"]].sum()) == [len(lost), len(removed)]
        assert page.table("reasons")["Rows removed"].get("overridden", 0) == by_overrides
    else:
        assert page.numbers("% (# of") == [differing] == [in_review]
        means = page.numbers("hold # on average, against # up to")
        assert means == pytest.approx(list(accounts[["m1", "m2"]].mean()), rel=1e-3)
        curve = pd.read_csv(result / ("curve.csv" if kind == "plain" else "curve_portfolio.csv"))
        best = curve.loc[curve["objective"].idxmax()]
        assert page.numbers("b* = #, f peaks at #") == pytest.approx(
            list(best[["threshold", "objective"]]), rel=1e-5
        )
        assert page.numbers(", #% of the accounts have") == [round(100 * best["prevalence"], 1)]

    if kind == "plain":
        return
    assert page.numbers("The rule removed # of them, and overrides #") == [
        len(removed) - by_overrides,
        by_overrides,
    ]
    assert page.numbers("the first # of #") == [len(page.table("overrides")), len(overridden)] == [200, 220]
    assert verdicts["Accounts"]["Decided by an override"] == len(overridden)
    listed = page.table("overrides")
    assert list(listed["Chosen end"]) == list(ends[listed.index])
    assert list(listed["The rule's end"]) == list(overridden["rule_end"][listed.index].astype(str).str[:7])
    assert dict(page.table("late")["Treated"]) == dict(removed.groupby("product")["account_id"].nunique())
    assert (page.text.count("At b* ="), "each segment's own b*" in page.text) == (0, True)
    if rule == "threshold":
        segments = page.table("segments")
        assert dict(segments["Rows removed"]) == dict(removed["product"].value_counts())
        used = accounts.groupby("segment")["threshold"].max()
        assert (dict(segments["b*"]), used.nunique() > 1) == (dict(used), True)


def test_the_opening_names_a_filter_a_break_and_only_studies_that_were_made(truend, folder, tmp_path):
    rows = pd.read_parquet(folder / "in.parquet")
    rows[rows["period"].astype(str).str[:7] != "2015-06"].to_parquet(tmp_path / "in.parquet")
    flags = ["--where", "product != 'P3'", "--stability", "--sample", 300, "--runs", 2, "--mask-ids"]
    truend("run", tmp_path / "in.parquet", *FLAGS, *flags, "--no-stop-on-break", "--output", tmp_path / "out")
    page = Report(tmp_path / "out")
    left_out = (pd.read_parquet(tmp_path / "in.parquet")["product"] == "P3").sum()
    assert f"--where (masked) left out {left_out:,} rows" in plain(page.part("input"))
    assert ("breaks in 2015-06" in page.part("input"), "ZA-HL" in page.markup) == (True, False)
    assert ("mean f peaks" in page.part("sure"), "not tested" in page.part("sure")) == (True, False)


def test_a_grid_of_zero_alone_is_told_alike_in_the_opening_and_the_caption(truend, tmp_path):
    small_panel().to_parquet(tmp_path / "in.parquet")
    truend(
        "run",
        tmp_path / "in.parquet",
        "--thresholds",
        0,
        "--scope",
        "all",
        "--leave",
        "write_off",
        "--output",
        tmp_path / "out",
    )
    page = Report(tmp_path / "out")
    assert page.numbers("at most # counts") == page.numbers("At b* = #, every tail is exactly zero") == [0]
    assert ("chose no threshold" in page.text, "optimal region" in page.text) == (False, False)
    assert "not tested on random samples" in page.part("sure")


def test_a_loans_figure_labels_credits_and_reaches_back_to_its_last_real_balance():
    balances = np.array([-52_000.0, *[0.0] * 60])
    loan = Example("1", [str(at) for at in range(61)], balances, 2, None, None, None)
    labels = re.findall(r"<!-- (.*?) -->", loans_picture([loan], "examples", "", "").svg.decode())
    assert "-100,000" in labels


def test_in_print_figures_fit_ids_stay_whole_and_heads_repeat(results):
    # This is A4 within its margins.
    with opened(
        results["threshold", "mixed"] / "report.html", viewport={"width": 672, "height": 1001}
    ) as page:
        page.emulate_media(media="print")
        assert (
            page.evaluate("Math.max(...[...document.querySelectorAll('figure')].map(f => f.offsetHeight))")
            < 1001
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 672
        lines = """cells => cells.map(cell => {
            const text = new Range();
            text.selectNodeContents(cell);
            return text.getClientRects().length;
        })"""
        assert set(page.locator("td", has_text="ZA-HL").evaluate_all(lines)) == {1}
        assert page.locator("table[id]").count() == page.locator("table[id] > thead").count() >= 7


def test_long_ids_and_links_do_not_shrink_the_print_and_a_masked_loan_has_one_name(truend, tmp_path):
    # Dormancy keeps the last instalments of the first three, and doubts the short sleep of the others.
    histories = [[900.0, 600, 90, 45, 0]] * 3 + [[9000.0, 8000, 30, 0]] * 2 + [[9000.0, 8000, 30, 30, 30]]
    rows = [
        {"id": f"{number:064x}", "month": month, "balance": balance * (1 + number / 50), "kind": "x" * 90}
        for number, balances in enumerate(histories * 2)
        for month, balance in enumerate(balances, 1)
    ]
    pd.DataFrame(rows).astype({"id": str}).to_parquet(tmp_path / "in.parquet")
    (tmp_path / "ends.csv").write_text(f"account,true_end,note\n{11:064x},3,https://wiki.test/{'x' * 200}\n")
    flags = ["--scope", "all", "--segment", "kind", "--overrides", tmp_path / "ends.csv", "--accept", "all"]
    tables = {}
    for name, more in (("plain", []), ("masked", ["--mask-ids"])):
        truend("run", tmp_path / "in.parquet", *flags, *more, "--output", tmp_path / name)
        with opened(tmp_path / name / "report.html", viewport={"width": 672, "height": 1001}) as page:
            page.emulate_media(media="print")
            assert page.evaluate("document.documentElement.scrollWidth") <= 672
            first_cells = ":is(#overrides, #examples, #closest, #disputed) td:first-child"
            tables[name] = page.locator(first_cells).all_inner_texts()
    pairs = set(zip(tables["plain"], tables["masked"], strict=True))
    assert len(pairs) == len(set(tables["plain"])) == len(set(tables["masked"])) < len(tables["plain"])


@pytest.mark.parametrize("flags", [[], ["--rule", "threshold", "--segment", "kind"]])
def test_a_book_with_no_tails_has_captions_that_read_as_sentences(truend, tmp_path, flags):
    rows = small_panel().assign(balance=lambda rows: rows["balance"] + 500_000, kind="a")
    rows.to_parquet(tmp_path / "in.parquet")
    more = ["--write-off", "write_off", "--impact", "--stability", "--sample", 20, "--runs", 2]
    truend("run", tmp_path / "in.parquet", *flags, *more, "--accept", "all", "--output", tmp_path / "out")
    with opened(tmp_path / "out" / "report.html") as page:
        text = page.inner_text("body")
    text += "".join(path.read_text() for path in (tmp_path / "out" / "figures").iterdir())
    assert "chose no threshold" in text
    assert re.findall(r".{20}(?:undefined|\bnan\b|(?:=|is|region) none\b(?!\.))", text) == []


def test_the_opening_and_the_figure_name_every_broken_month(truend, folder, tmp_path):
    rows = pd.read_parquet(folder / "in.parquet")
    month = rows["period"].astype(str).str[:7]
    rows = rows.assign(receipt=rows["receipt"].mask(month.isin(["2011-03", "2012-03"])))
    rows[~month.isin(["2015-06", "2016-01", "2016-02"])].to_parquet(tmp_path / "in.parquet")
    truend("run", tmp_path / "in.parquet", *FLAGS, "--no-stop-on-break", "--output", tmp_path / "out")
    months = "2011-03, 2012-03, 2015-06, 2016-01 to 2016-02."
    with opened(tmp_path / "out" / "report.html") as page:
        assert page.inner_text("#input strong") == f"The extract breaks in {months}"
        assert months in page.inner_text("figcaption:has-text('The input by month')")
    assert (tmp_path / "out" / "figures" / "months.svg").read_text().count("opacity: 0.3") == 3 * 4
