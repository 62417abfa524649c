"""Ends files as people and spreadsheets write them."""

import pandas as pd
import pytest

from truend_spark import DataError
from truend_spark.output.csv_reports import as_csv
from truend_spark.reviewing.end_periods import months_of
from truend_spark.reviewing.ends import match_ends, read_ends

APRIL = 2019 * 12 + 3
LONG = "1234567890123456789"


@pytest.fixture
def panel(read, tmp_path):
    rows = [f"{account},30/04/2019,5" for account in ("007", "-x", "Zoë", LONG)]
    (tmp_path / "in.csv").write_text("\n".join(["id,month,balance", *rows]))
    return read(tmp_path / "in.csv")


@pytest.fixture
def held(panel, tmp_path):
    def match(content):
        (tmp_path / "ends.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return match_ends(read_ends(panel.engine, str(tmp_path / "ends.csv")), panel, panel.rows)

    return match


def test_separators_encodings_and_other_columns(held):
    text = (
        "sep=;\r\nWhy;Account;True "
        'End;note\r\n;007;;\r\nx;Zoë;2019-04;"a;\r\nb"\r\n\r\n;\'-x;Apr-19\r\n;9;2019-04;'
    )
    for content in (text.encode("cp1252"), text.replace(";", "\t").encode("utf-16")):
        found = held(content)
        assert sorted(row[:2] + row[3:] for row in found.table.collect()) == [
            ("-x", 7, APRIL),
            ("Zoë", 4, APRIL),
        ]
        assert (found.present, found.absent, found.example) == (2, 1, "9")


@pytest.mark.once
def test_date_spellings(panel):
    def months(*texts):
        return set(months_of(pd.Series(texts), panel, lambda _, what: DataError(what)))

    spellings = ["2019-04", "2019-04-30 00:00:00", "01/04/2019", "15/04/2019", "Apr-19", "1-Apr-19", "201904"]
    assert months(*spellings) == months("43556") == months("4/30/2019") == {APRIL}
    with pytest.raises(DataError, match='"4/1/2019" could be 2019-01 or 2019-04'):
        months("4/1/2019")


@pytest.mark.once
@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (
            "Zoë,2019-04\nZoë,Apr-19\nZoë,2019-05",
            "line 4: account .* ends in 2019-05, but in 2019-04 on line 2",
        ),
        ("Zoë,2019-04\n7,2019-04", 'line 3: the id "7" has lost its leading zeros, and was probably "007"'),
        ("1234567890123450000,2019-04", f'lost its last digits, and was probably "{LONG}"'),
        ("1.23457E+18,2019-04", "lost its last digits"),
        ("8,2019-04", 'no account "8" in the panel, nor any other'),
        ("Zoë,soon", 'line 2: "soon" is not a period'),
        (",2019-04", "line 2: it has a true end and no account"),
        ('Zoë,2019-04,"open\n007,2019-04', "quote at or before line 2"),
        ('Zoë,2019-04,"open\n007,2019-04\n-x,2019-04,a 5" pipe', "quote on line 2 that swallows .* line 4"),
        ('Zoë,2019-04,"open\n-x,Apr-19,shut"', "quote on line 2 that swallows"),
        pytest.param("Zoë,2019-04\n" * 500_001, "the limit is 500,000", id="too many"),
        ("Zoë,", "no line with a true_end"),
    ],
)
def test_a_fault_is_named_with_its_line(held, lines, said):
    with pytest.raises(DataError, match=said):
        held(f"account,true_end\n{lines}\n")


@pytest.mark.once
@pytest.mark.parametrize(
    "note", ["paid\n1,200 in March, late", "see\n1002, 2019-03", "x" * 200_000], ids=["sum", "id", "long"]
)
def test_an_odd_note_is_kept(held, note):
    found = held(f'account,true_end,note\nZoë,2019-04,"{note}"\n007,2019-04{"," * 16_384}\n')
    assert sorted(row.note for row in found.table.collect()) == ["", note]


@pytest.mark.once
@pytest.mark.parametrize(
    ("ids", "written", "meant"),
    [
        (["1002", "1003", "1004.0", "1004"], ["1002.0", "1,003", "1004.0"], ["1002", "1003", "1004.0"]),
        ([2, 1000, 1003], ["002", "1,000", "1 003.00"], [2, 1000, 1003]),
        (["\t1002", "a\u00a0", " b"], ["\t1002", "a\u00a0", " b"], ["\t1002", "a\u00a0", " b"]),
        ([1, 1000], ["1.000"], None),
    ],
)
def test_ids_as_programs_write_them(read, tmp_path, ids, written, meant):
    pd.DataFrame({"id": ids, "month": 1, "balance": 5}).to_parquet(tmp_path / "in.parquet")
    panel = read(tmp_path / "in.parquet")
    file = read_ends(panel.engine, as_csv(pd.DataFrame({"account": written, "true_end": 1})))
    if meant:
        assert [
            row.account for row in match_ends(file, panel, panel.rows).table.orderBy("line").collect()
        ] == meant
    else:
        with pytest.raises(DataError, match="could be 1000 or 1"):
            match_ends(file, panel, panel.rows)
