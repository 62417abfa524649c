import datetime as dt

import openpyxl
import pytest
import xlwt

from tests.sources.sas_writer import write_sas
from truend_spark import DataError, SettingsError

EXPECTED = [("000123", 2012 * 12, 1234.56), ("123", 2012 * 12 + 1, None)]
SHEET = [
    ["Loan book"],
    [],
    ["Account", "Date", "Balance"],
    ["000123", dt.datetime(2012, 1, 31), 1234.56],
    [],
    [123, dt.datetime(2012, 2, 29, 23, 59), "NA"],
]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def values(panel):
    return sorted(map(tuple, panel.rows.select("account", "month", "balance").collect()))


def test_excel(read, tmp_path):
    assert values(read(workbook(tmp_path / "a.xlsx", loans=SHEET))) == EXPECTED


def test_of_several_sheets_one_must_be_chosen(read, tmp_path):
    path = workbook(tmp_path / "a.xlsx", cards=SHEET[:4], loans=SHEET)
    with pytest.raises(SettingsError, match=r'"cards", "loans"\. Choose one with --sheet'):
        read(path)
    assert values(read(path, input={"sheet": "loans"})) == EXPECTED


def test_sas(read, tmp_path):
    formats = {"account": "$", "date": "DATE9", "balance": "BEST12"}
    write_sas(tmp_path / "a.sas7bdat", formats, [("000123", 19023, 1234.56), ("123", 19052, None)])
    assert values(read(tmp_path / "a.sas7bdat")) == EXPECTED


@pytest.mark.parametrize("name", ["a.xlsx", "a.sas7bdat"])
def test_a_damaged_file_is_called_so(read, tmp_path, name):
    (tmp_path / name).write_text("id,date,balance\n")
    with pytest.raises(DataError, match="Save it again"):
        read(tmp_path / name)


def test_a_file_above_the_limit_is_refused_unread(read, tmp_path):
    with (tmp_path / "a.xlsx").open("wb") as file:
        file.truncate(50 * 2**20 + 1)
    with pytest.raises(DataError, match="up to 50 MB"):
        read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_an_error_cell_is_unreadable_and_not_missing(truend, tmp_path, suffix):
    rows = [
        [],
        [None, "id", "month", "balance"],
        [None, 1, 1, 5],
        [None, 1, 2, "#REF!"],
        [None, 1, 3, "#N/A!"],
    ]
    old = xlwt.Workbook()
    sheet = old.add_sheet("loans")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row[1:], 1):
            is_error = str(cell).startswith("#")
            sheet.row(at).set_cell_error(column, cell) if is_error else sheet.write(at, column, cell)
    old.save(tmp_path / "a.xls")
    workbook(tmp_path / "a.xlsx", loans=[*rows[:-1], [None, 1, 3, "#N/A"]])
    assert (
        '1 value that is not an amount, such as "#REF!" (account 1, 2)'
        in truend("check", tmp_path / f"a.{suffix}", status=3).err
    )


def test_every_family_of_sas_dates(read, tmp_path):
    days = [
        "MONYY7",
        "YYMMN6",
        "YYMMD7",
        "YYQ6",
        "DDMMYYP10",
        "WORDDATE18",
        "NLDATE20",
        "E8601DA10",
        "EURDFDD8",
    ]
    formats = {"id": "BEST12", "balance": "BEST12"} | {name: name for name in (*days, "DTMONYY7")}
    write_sas(tmp_path / "a.sas7bdat", formats, [(1, 5, *[19023] * len(days), 19023 * 86400)])
    (row,) = read(tmp_path / "a.sas7bdat", columns={"period": "MONYY7"}).source.frame.collect()
    assert row[2:] == (*[dt.date(2012, 1, 31)] * len(days), dt.datetime(2012, 1, 31))
