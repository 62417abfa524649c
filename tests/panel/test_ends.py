"""Ends files as people and spreadsheets write them."""

import pandas as pd
import pytest

from truend_spark import DataError
from truend_spark.reviewing.end_periods import months_of
from truend_spark.reviewing.ends import matched, read_ends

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
        return matched(read_ends(panel.engine, str(tmp_path / "ends.csv")), panel, panel.rows)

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
        ("Zoë,", "no line with a true_end"),
    ],
)
def test_a_fault_is_named_with_its_line(held, lines, said):
    with pytest.raises(DataError, match=said):
        held(f"account,true_end\n{lines}\n")
