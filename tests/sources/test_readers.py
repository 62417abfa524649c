"""Files that were once misread, or refused for the wrong reason. Most are in ../shared/defaults."""

import datetime as dt
import gzip
import subprocess
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from tests.portfolios import small_panel
from tests.sources.test_workbooks import EXPECTED, SHEET, values, workbook
from truend_spark import DataError
from truend_spark.sources import readers
from truend_spark.sources.text.encoding import HEAD_BYTES, encoding_of


@pytest.fixture
def samples(data):
    return data.parent / "defaults"


@pytest.mark.parametrize("text", ["€", "Müller", "£5 ½ «\xa0É…\xa0»", "François Lefèvre à Noël", "————"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("lines", [1, 500])
def test_western_text_is_read_in_each_usual_encoding(text, encoding, lines):
    content = "id,month,balance,name\n" + f"1,2019-01,5,{text}\n" * lines
    stored = content.encode(encoding)
    assert stored.decode(encoding_of([stored], "a.csv")).lstrip("\ufeff") == content


@pytest.mark.parametrize("start", range(3))
def test_a_part_that_ends_within_a_character_is_still_utf_8(start):
    for content in (b"a" * start + "€".encode() * HEAD_BYTES, b"a" * (HEAD_BYTES - start) + "€".encode()):
        assert encoding_of([content[:HEAD_BYTES], content[HEAD_BYTES:]], "a.csv") == "utf-8"


def test_a_stray_zero_byte_does_not_make_utf_16(read, tmp_path):
    rows = [f"{account},2019-01,5,Smith\n" for account in range(HEAD_BYTES // 10)]
    header, dirty = "id,month,balance,name\n", "a,2019-01,5,Smith\0\n"
    (tmp_path / "late.csv").write_text("".join([header, *rows, dirty]))
    assert read(tmp_path / "late.csv").rows.count() == len(rows) + 1
    (tmp_path / "early.csv").write_text("".join([header, dirty, *rows]))
    with pytest.raises(DataError, match="has zero bytes"):
        read(tmp_path / "early.csv")


@pytest.mark.parametrize(("name", "encoding"), [("Київ", "cp1251"), ("Γιώργος", "cp1253"), ("张伟", "gbk")])
def test_another_alphabet_is_not_taken_for_windows_1252(name, encoding):
    with pytest.raises(DataError, match="Give --encoding"):
        encoding_of([f"1,2019-01,5,{name}\n".encode(encoding)], "a.csv")


@pytest.mark.parametrize(
    ("name", "remedy", "value"),
    [
        ("other_alphabet", "--encoding cp1251", "Иванов Сергей"),
        ("numbers_above_header", "--skip-rows 1", "0"),
    ],
)
def test_a_sample_stops_and_is_right_with_the_flag_of_its_error(
    truend, samples, tmp_path, name, remedy, value
):
    command = "clean", samples / f"{name}.csv", "--write-off", "write_off", "--output", tmp_path
    said = truend(*command, status=3).err
    assert [word for word in remedy.split() if word not in said] == []
    truend(*command, *remedy.split())
    loan = pd.read_parquet(tmp_path / "cleaned").query("account == 'A'").sort_values("period")
    assert (loan["period"].max(), loan.iloc[0, -1]) == ("2019-04", value)


def test_midnight_in_another_zone_stops_and_is_right_with_that_zone(truend, read, samples):
    path = samples / "midnight_elsewhere.csv"
    assert "--time-zone" in truend("check", path, status=4).err
    assert read(path, input={"time_zone": "+02:00"}).rows.agg({"month": "min"}).first()[0] == 2019 * 12


@pytest.mark.once
def test_text_with_hundreds_of_columns(truend, samples, tmp_path):
    truend("clean", samples / "many_columns.csv", "--write-off", "write_off", "--output", tmp_path)
    assert pd.read_parquet(tmp_path / "cleaned").query("account == 'A'")["period"].max() == "2019-04"


@pytest.mark.once
@pytest.mark.embedded
def test_a_wide_table_needs_little_memory(tmp_path):
    rows = small_panel(4).drop(columns="receipt")
    rows.join(pd.DataFrame(1, rows.index, map(str, range(520)))).to_parquet(tmp_path / "in.parquet")
    flags = "--write-off write_off --threshold 200 --memory 400m --output out"
    subprocess.run(
        [sys.executable, "-m", "truend_spark", "clean", "in.parquet", *flags.split()],
        cwd=tmp_path,
        check=True,
    )
    assert pd.read_parquet(tmp_path / "out" / "cleaned").shape == (38, 524)


@pytest.mark.parametrize(
    "name", ["wrapped_dates", "ids_as_text", "named_numbers", "from_arrow", "wrapped_frame"]
)
def test_what_r_stores_in_a_short_form(read, samples, name):
    rows = read(samples / f"{name}.rds").source.frame.toPandas()
    assert "100000" in set(rows["account"].astype(str))
    assert (rows["period"][0], rows["balance"][0]) == (dt.date(2020, 1, 31), 900)
    assert "nan" not in set(rows.select_dtypes(object).stack())


def test_a_reader_whose_library_needs_a_later_python_says_so(read, samples, monkeypatch):
    monkeypatch.setattr(readers, "find_spec", lambda _: None)
    with pytest.raises(DataError, match=r"rdata, which needs Python 3\.11"):
        read(samples / "wrapped_dates.rds")


@pytest.mark.parametrize("kind", ["feather", "parquet"])
@pytest.mark.parametrize(("unit", "months"), [("M", [1, 2]), ("Q", [2, 5]), ("Q-JAN", [3, 6]), ("D", [1, 1])])
def test_a_pandas_period_is_its_last_day(read, tmp_path, kind, unit, months):
    rows = pd.DataFrame({"id": 1, "period": pd.period_range("2019-02", periods=2, freq=unit), "balance": 5})
    getattr(rows, f"to_{kind}")(path := tmp_path / f"a.{kind}")
    assert sorted(row.month - 2019 * 12 for row in read(path).rows.collect()) == months


def test_a_new_process_knows_a_pandas_period_in_a_file(tmp_path):
    pd.DataFrame({"period": pd.period_range("2019Q1", periods=1, freq="Q")}).to_feather(tmp_path / "a")
    script = (
        "from pyarrow import feather; from truend_spark.runtime import arrow;"
        "print(arrow.decode_table(feather.read_table('a'))[0][0])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "2019-03-31\n"


def test_deflate64_is_not_blamed_on_a_password(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "id,month,balance\n1,1,5\n")
        archive.infolist()[0].compress_type = 9
    with pytest.raises(DataError, match=r"Deflate64.*Unpack it first"):
        read(tmp_path / "a.zip")


def test_packed_text_is_held_to_the_limit_on_expansion(read, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"id,month,balance\n" + b"1,1,5\n" * 2**21))
    with pytest.raises(DataError, match="over 200 times its size"):
        read(tmp_path / "a.csv.gz")


@pytest.mark.parametrize("sheet", [None, "all"])
def test_a_sheet_of_notes_is_named_and_passed_over(read, tmp_path, sheet):
    notes = [["Loan book"], ["Version", 2], ["Column", "Type", "Meaning"], ["Account", "text", "The loan"]]
    panel = read(workbook(tmp_path / "a.xlsx", **{"Read me": notes, "loans": SHEET}), input={"sheet": sheet})
    assert (values(panel), panel.guesses["sheets of notes"]) == (EXPECTED, ["Read me"])


def test_a_short_sheet_of_loans_is_no_note(read, tmp_path):
    path = workbook(tmp_path / "a.xlsx", loans=SHEET, late=[SHEET[2], ["A", "Mar-12", None]])
    assert read(path, input={"sheet": "all"}).rows.count() == 3


@pytest.mark.once
def test_five_measures_for_each_month_keep_their_hint(truend, tmp_path):
    months = {f"{name}{n}": [900 - n] for name in ("BAL", "PMT", "FEE", "DUE", "INT") for n in range(1, 7)}
    pd.DataFrame({"id": [1]} | months).to_csv(tmp_path / "a.csv", index=False)
    assert '--balance "BAL"' in truend("check", tmp_path / "a.csv", status=3).err
    assert truend("check", tmp_path / "a.csv", "--balance", "BAL", "--json").json["rows"] == 6


@pytest.mark.parametrize("flags", [[], ["--on-invalid", "quarantine"]])
def test_ids_on_first_lines_only_are_not_quarantined(truend, tmp_path, flags):
    rows = small_panel().astype({"account": str})
    rows.assign(account=rows["account"].mask(rows["account"].duplicated())).to_csv(
        tmp_path / "a.csv", index=False
    )
    output = ["--write-off", "write_off", "--output", tmp_path / "out"]
    said = truend("run", tmp_path / "a.csv", *output, *flags, status=3).err
    assert ("first line only. Repeat it" in said, "quarantine" in said.split("Error")[1]) == (True, False)


def test_tables_of_any_reader_get_their_partition_values_and_one_type(read, tmp_path):
    for kind, name, balance in (("cards", "Balance", 5), ("homes", "BALANCE", "n.a.")):
        (folder := tmp_path / f"kind={kind}").mkdir()
        workbook(folder / "a.xlsx", loans=[["id", "month", name], [kind, 1, balance]])
    rows = read(tmp_path).source.frame.toArrow().sort_by("id")
    assert rows == pa.table(
        {"id": ["cards", "homes"], "month": [1, 1], "Balance": ["5", "n.a."], "kind": ["cards", "homes"]}
    )
