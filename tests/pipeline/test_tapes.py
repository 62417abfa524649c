"""One book of loans, kept in the ways that lenders keep theirs. Each must give the plain file's result."""

import datetime as dt
import re
import zipfile

import pandas as pd
import pyreadstat
import pytest

from tests.conftest import ROOT
from tests.portfolios import book, coded

FLAG = ["--write-off", "write_off"]
STATUS = ["--status", "code", "--closed", "1,3"]


def spelled(rows, zero, other):
    return rows.assign(balance=[other.format(value) if value else zero for value in rows["balance"]])


def dated(rows, form):
    return rows.assign(write_off=rows["period"].map(form).where(rows["write_off"] == 1))


def with_total(rows, **labels):
    return pd.concat(
        [
            rows.astype({"account": str, "period": str}),
            pd.DataFrame([labels | {"balance": rows["balance"].sum()}]),
        ]
    )


def wide(rows, name):
    return (
        rows.assign(period=rows["period"].dt.strftime(name))
        .pivot(index="account", columns="period", values="balance")
        .reset_index()
    )


TAPES = {
    "codes": (lambda r: coded(r, [1, 3]), STATUS),
    "padded codes": (lambda r: coded(r, ["01", "3.0"]), STATUS),
    "year and month": (
        lambda r: r.assign(year=r.period.dt.year, period=r.period.dt.month),
        [*FLAG, "--period", "period,year"],
    ),
    "MMYY": (lambda r: r.assign(period=r.period.dt.strftime("%m%y")), [*FLAG, "--period-format", "%m%y"]),
    "quarters": (
        lambda r: r.assign(period=[f"Q{t % 4 + 1} {2012 + t // 4}" for t in r.groupby("account").cumcount()]),
        FLAG,
    ),
    "year.month as a number": (lambda r: r.assign(period=r.period.dt.strftime("%Y.%m").astype(float)), FLAG),
    "negative": (lambda r: r.assign(balance=-r.balance), [*FLAG, "--balance-sign", "negative"]),
    "dust": (lambda r: r.assign(balance=r.balance - 1.5e-11 * (r.balance == 0)), FLAG),
    "DR": (lambda r: spelled(r, "0.00Cr", "DR R {:,.2f}"), FLAG),
    "dash": (lambda r: spelled(r, " $-   ", " ${:,.2f} "), FLAG),
    "no data": (
        lambda r: r.assign(balance=r.balance.where(r.index != 0, -999)),
        [*FLAG, "--missing", "-999", "--missing", "-999.0"],
    ),
    "two-part key": (
        lambda r: r.assign(branch=r.account % 5, account=r.account // 5),
        [*FLAG, "--account", "branch,account"],
    ),
    "write-off date": (lambda r: dated(r, dt.datetime.date), FLAG),
    "write-off date or never": (lambda r: dated(r, "{:%d/%m/%Y}".format).fillna("31/12/9999"), FLAG),
    "write-off month": (lambda r: dated(r, lambda day: day.year * 100 + day.month).fillna(0), FLAG),
}


def save(rows, folder, kind):
    if kind == "csv":
        rows.to_csv(folder / "in.csv", index=False, sep=";", encoding="utf-16")
    else:
        rows.to_parquet(folder / "in.parquet", coerce_timestamps="us")
    return folder / f"in.{kind}"


@pytest.fixture
def clean(truend, tmp_path):
    def cleaned(path, *flags, status=0):
        return truend(
            "clean", path, *flags, "--threshold", 200, "--output", tmp_path / "out", "--json", status=status
        ).json

    return cleaned


def assert_same(summary):
    counts = summary["counts"]
    assert (counts["rows"], counts["removed_rows"], counts["treated_accounts"], counts["missing_months"]) == (
        400,
        20,
        10,
        0,
    )


# On Spark a command takes seconds, so there the two kinds of file take turns, and CI takes half the tapes.
@pytest.mark.parametrize(
    ("tape", "kind"),
    [
        pytest.param(
            tape, kind, marks=[pytest.mark.embedded] * ((at + n) % 2) + [pytest.mark.once] * (at % 4 > 1)
        )
        for at, tape in enumerate(TAPES)
        for n, kind in enumerate(("parquet", "csv"))
    ],
)
def test_a_tape_gives_the_plain_result_in_its_own_columns_and_comes_back(truend, clean, tmp_path, tape, kind):
    change, flags = TAPES[tape]
    rows = change(book())
    summary = clean(save(rows, tmp_path, kind), *flags)
    assert_same(summary)
    cleaned = pd.read_parquet(tmp_path / "out" / "cleaned")
    assert list(cleaned) == list(rows)
    assert "code" not in rows or cleaned["code"].count() == 20
    assert not [warning for warning in summary["warnings"] if "does not move" in warning]
    if tape in ("year and month", "two-part key", "write-off date"):
        truend("restore", tmp_path / "out", "--output", tmp_path / "again")
        given = (
            rows
            if kind == "parquet"
            else pd.read_csv(tmp_path / "in.csv", sep=";", encoding="utf-16", dtype=str)
        )
        one, other = (
            sorted(t.fillna("").astype(str).to_numpy().tolist())
            for t in (pd.read_parquet(tmp_path / "again"), given)
        )
        assert one == other


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (
            lambda r: coded(r, ["01", "03"]),
            ["--status", "code", "--closed", "96"],
            r'No row has "96".*"01" \(10 rows\), "03"',
        ),
        (TAPES["year and month"][0], FLAG, '--period "year,period"'),
        (lambda r: r.assign(period=r.period.dt.month), FLAG, "wrap around"),
        (TAPES["MMYY"][0], FLAG, "--period-format %m%y"),
        (
            lambda r: r.assign(period=(r.period - pd.Timestamp("1951-06-01")).dt.days),
            FLAG,
            "--period-format sas",
        ),
        (
            lambda r: r.assign(period=(r.period - pd.Timestamp("1897-07-01")).dt.days),
            FLAG,
            "--period-format.*excel",
        ),
        (
            lambda r: r.assign(period=(r.period + pd.offsets.MonthEnd()).dt.strftime("%y/%m/%d")),
            FLAG,
            "--period-format %y/%m/%d",
        ),
        (TAPES["negative"][0], FLAG, "--balance-sign negative"),
        (lambda r: r.assign(balance=-r.balance.where(r.index % 10 < 9, -3)), FLAG, "--balance-sign negative"),
        (lambda r: wide(r, "%b %Y").rename(columns={"May 2013": "Mai 2013"}), FLAG, '"Mai 2013" do not name'),
        (lambda r: wide(r, "%Y.%m").rename(columns={"2012.10": "2012.1"}), FLAG, '"2012.1" do not name'),
        (lambda r: r, TAPES["negative"][1], "Leave --balance-sign out"),
        (
            lambda r: r.assign(balance=r.balance.astype(str).where(r.index != 3, "-")),
            FLAG,
            "both zeros and dashes",
        ),
        (lambda r: pd.concat([r, pd.DataFrame([{"balance": 77}])]), FLAG, "no account id"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_would_be_misread_stops(clean, tmp_path, change, flags, message):
    assert re.search(message, clean(save(change(book()), tmp_path, "parquet"), *flags, status=3)["error"])


@pytest.mark.once
@pytest.mark.parametrize(
    "change",
    [
        lambda r: r.assign(period=r.groupby("account").cumcount() + 1, year=r.period.dt.year),
        lambda r: r.assign(period=r.period.dt.strftime("%y%m")),
        lambda r: r.assign(period=(r.period - r.period.min()).dt.days),
    ],
    ids=["an age beside a year", "YYMM", "days on book"],
)
def test_a_counter_that_is_in_the_right_order_still_passes(clean, tmp_path, change):
    assert clean(save(change(book()), tmp_path, "parquet"), *FLAG)["counts"]["removed_rows"] == 20


@pytest.mark.once
def test_a_long_overpayment_is_no_other_sign_and_a_second_system_is_warned_of(clean, tmp_path):
    rows = book()
    overpaid = rows.assign(balance=rows.balance.where(rows.index % 10 < 2, -5))
    assert clean(save(overpaid, tmp_path, "parquet"), *FLAG)["counts"]["negative_balances"] == 320
    mixed = rows.assign(balance=rows.balance.where(rows.account > 12, -rows.balance))
    warnings = clean(save(mixed, tmp_path, "parquet"), *FLAG, "--overwrite")["warnings"]
    assert warnings[0].startswith("12 of 40 accounts never owe anything")


def test_no_move_replaces_a_value_with_a_missing_one(clean, tmp_path):
    rows = coded(book(), ["1", "3"])
    rows = rows.assign(note=rows["code"].fillna("NA"), kind=rows["code"].map({"1": "home", "3": "car"}))
    flags = [
        "--status",
        "code",
        "--closed",
        "1,3,9",
        "--carry-last",
        "note",
        "--segment",
        "kind",
        "--scope",
        "all",
    ]
    assert any(
        'No row has "9"' in warning for warning in clean(save(rows, tmp_path, "csv"), *flags)["warnings"]
    )
    cleaned, accounts = (pd.read_parquet(tmp_path / "out" / name) for name in ("cleaned", "accounts"))
    assert (cleaned["code"].count(), (cleaned["note"] != "NA").sum(), cleaned["kind"].count()) == (20, 20, 20)
    assert dict(accounts["segment"].value_counts()) == {"(missing)": 20, "car": 10}


def test_a_credit_is_below_zero_in_a_balance_and_above_it_in_a_receipt(clean, tmp_path):
    lines = [
        "a,1,900.50 DR,",
        "a,2,0,900.50 CR",
        "a,3,0,2.5e1 CR",
        "b,1,900 DR,",
        "b,2,5.00 CR,",
        "b,3,5.00 CR,",
    ]
    (tmp_path / "in.csv").write_text("\n".join(["id,month,balance,paid", *lines]))
    assert clean(tmp_path / "in.csv", "--receipt", "paid", "--scope", "all")["counts"]["removed_rows"] == 1
    assert set(pd.read_parquet(tmp_path / "out" / "cleaned")["paid"].dropna()) == {"925.5"}


@pytest.mark.once
@pytest.mark.parametrize(
    ("labels", "kind"), [({"account": "Total"}, "csv"), ({"period": "Grand total:"}, "parquet"), ({}, "csv")]
)
def test_a_row_of_totals_is_left_out_and_named(clean, tmp_path, labels, kind):
    summary = clean(save(with_total(book(), **labels), tmp_path, kind), *FLAG)
    assert_same(summary)
    assert summary["warnings"][0].startswith("1 row of totals left out")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("%Y-%m", "csv"),
        ("bal_%b%Y", "parquet"),
        *(pytest.param(name, "csv", marks=pytest.mark.once) for name in ("%Ym%-m", "%F %T", "bal_%m%Y")),
    ],
)
def test_a_column_for_each_month(clean, tmp_path, name, kind):
    rows = wide(book(), name).astype({"account": str})
    total = dict(rows.sum(numeric_only=True)) | {"account": "Total"}
    rows.insert(1, "borrower", "Total Tools Ltd")
    rows = pd.concat([rows.assign(write_off=rows.index % 2), pd.DataFrame([total])])
    assert_same(clean(save(rows, tmp_path, kind), *FLAG))


@pytest.mark.parametrize("label", ["TOTAL", None])
@pytest.mark.once
def test_a_total_for_each_month_is_no_account(truend, clean, tmp_path, label):
    totals = book().groupby("period", as_index=False)["balance"].sum().assign(account=label)
    path = save(pd.concat([book().astype({"account": str}), totals]), tmp_path, "csv")
    assert_same(summary := clean(path, *FLAG))
    for warnings in (summary["warnings"], truend("check", path, "--json").json["warnings"]):
        assert warnings[0].startswith("11 rows of totals left out")


@pytest.mark.once
def test_a_borrower_who_is_called_total_stays(clean, tmp_path):
    rows = book().astype({"account": str}).replace({"account": {"2": "Total Tools Ltd"}})
    assert_same(summary := clean(save(rows, tmp_path, "csv"), *FLAG))
    assert summary["warnings"][0].startswith('1 account with a word such as "total" in the id')


@pytest.mark.once
def test_a_filler_after_the_closing_code_stops_until_it_is_named(clean, tmp_path):
    path = save(coded(book(), ["1", "3"]).fillna("-"), tmp_path, "csv")
    assert re.search(
        "(?s)10 accounts have another status.*add: --missing=-$", clean(path, *STATUS, status=4)["error"]
    )
    assert_same(clean(path, *STATUS, "--missing=-"))


@pytest.mark.once
def test_a_later_closing_code_stops_until_it_is_named(clean, tmp_path):
    rows = coded(book(), ["1", "3"])
    is_after = rows["code"].isna() & rows.groupby("account")["code"].ffill().notna()
    path = save(rows.assign(code=rows["code"].mask(is_after, "ARCHIVED")), tmp_path, "csv")
    assert re.search("add: --closed .*,ARCHIVED$", clean(path, *STATUS, status=4)["error"])
    assert_same(clean(path, *STATUS, "--closed", "ARCHIVED"))


@pytest.mark.once
def test_a_file_for_each_month_in_a_zip_archive(clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for month, rows in book().groupby("period"):
            archive.writestr(
                f"../tapes/loans {month:%b %Y}.csv", rows.drop(columns="period").to_csv(index=False)
            )
    assert_same(clean(tmp_path / "in.zip", *FLAG))
    assert "Jul 2012" in set(pd.read_parquet(tmp_path / "out" / "cleaned")["period"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zip", "out"]


@pytest.mark.once
@pytest.mark.parametrize("name", ["summary_v2_%Y_%m.csv", "%Y/%m/loans.csv"])
def test_a_month_among_other_words_or_in_the_folders(clean, tmp_path, name):
    for month, rows in book().groupby("period"):
        file = tmp_path / "in" / month.strftime(name)
        file.parent.mkdir(parents=True, exist_ok=True)
        rows.drop(columns="period").to_csv(file, index=False)
    assert_same(summary := clean(tmp_path / "in", *FLAG))
    assert summary["input"]["first_period"] == "2012-07"


def test_what_is_beyond_the_limits_is_refused_unread(clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", b"0" * 20 * 2**20)
    assert "over 200 times its size" in clean(tmp_path / "in.zip", *FLAG, status=3)["error"]
    months = pd.period_range("1950-01", periods=1300, freq="M").astype(str)
    (tmp_path / "in.csv").write_text(f"id,{','.join(months)}\n1{',5' * 1300}\n")
    assert "the limit is 1,200" in clean(tmp_path / "in.csv", *FLAG, status=3)["error"]


@pytest.mark.once
@pytest.mark.parametrize("sheet", ["%Y", "%Y-%m"])
def test_a_sheet_for_each_year_or_month_with_units_under_the_header(clean, tmp_path, sheet):
    with pd.ExcelWriter(tmp_path / "in.xlsx") as writer:
        for name, rows in book().groupby(book()["period"].dt.strftime(sheet)):
            rows = pd.concat(
                [
                    pd.DataFrame([{"balance": "R'000", "write_off": "flag"}], columns=rows.columns),
                    rows.astype(object),
                ]
            )
            rows.drop(columns=["period"] * (sheet != "%Y")).to_excel(writer, sheet_name=name, index=False)
    assert_same(clean(tmp_path / "in.xlsx", "--sheet", "all", *FLAG))


@pytest.mark.once
def test_a_row_of_units_in_text(clean, tmp_path):
    header, rest = book().to_csv(index=False).split("\n", 1)
    (tmp_path / "in.csv").write_text(f"{header}\n,yyyy-mm-dd,ZAR,0/1\n{rest}")
    assert_same(summary := clean(tmp_path / "in.csv", *FLAG))
    assert summary["input"]["guesses"]["input.units_row"] is True


@pytest.mark.once
def test_stata_and_spss(clean, tmp_path):
    book().to_stata(tmp_path / "in.dta", convert_dates={"period": "tm"}, write_index=False)
    rows = book().assign(period=book()["period"].dt.date)
    pyreadstat.write_sav(rows, str(tmp_path / "in.sav"), variable_format={"period": "MOYR8"})
    for name in ("in.dta", "in.sav"):
        assert_same(summary := clean(tmp_path / name, *FLAG, "--overwrite"))
        assert summary["input"]["first_period"] == "2012-07"


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "width", "places"),
    [
        ("fannie-mae", 108, (2, 3, 12, 44, 59, "%m%Y")),
        *(("freddie-mac", width, (1, 2, 3, 9, 14, "%Y%m")) for width in (32, 35)),
    ],
)
def test_the_settings_for_the_agencies_layouts(truend, tmp_path, name, width, places):
    *positions, period_format = places
    balances = {"100001": [90_000, 89_000, 0, 0, 0], "100002": [70_000] * 5}
    lines = []
    for loan in balances:
        for t, month in enumerate(pd.period_range("2019-11", periods=5, freq="M")):
            code, proceeds = "09" * (balances[loan][t - 1] > balances[loan][t] == 0), "61000.00" * (t == 4)
            fields = dict(
                zip(
                    positions,
                    (loan, month.strftime(period_format), f"{balances[loan][t]}.00", code, proceeds),
                    strict=True,
                )
            )
            fields[width - 4] = "750.00" * (t == 3)  # The preset does not name this one.
            lines.append("|".join(fields.get(at, "") for at in range(1, width + 1)))
    (tmp_path / "in.txt").write_text("\n".join(lines))
    command = ["clean", tmp_path / "in.txt", "--output", tmp_path / "out"]
    assert f"Give --preset {name}." in truend(*command, status=2).err
    assert "Warning" not in truend(*command, "--config", ROOT / "conf" / f"{name}.toml").err
    ends = pd.read_parquet(tmp_path / "out" / "cleaned").query(f"column_{positions[3]} == '09'")
    assert (
        len(pd.read_parquet(tmp_path / "out" / "removed")),
        float(ends[f"column_{positions[4]}"].item()),
    ) == (2, 61_000)
