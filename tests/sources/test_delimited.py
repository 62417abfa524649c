import codecs
import csv
import gzip
import io

import pytest

from truend_spark import DataError

HEADER = ["Account No.", "MONTH", "Closing Balance", "note"]
ROWS = [
    ["000123", "2012-01", "1234.56", 'say "hi", twice; or|not'],
    ["000123", "2012-02", "0", "two\nlines"],
    ["123", "2012-02", "NA", "Zoë’s €5 C:\\"],  # noqa: RUF001
]
JANUARY = 2012 * 12
EXPECTED = [
    ("000123", JANUARY, 1234.56, ROWS[0][3]),
    ("000123", JANUARY + 1, 0.0, ROWS[1][3]),
    ("123", JANUARY + 1, None, ROWS[2][3]),
]


def text(rows=(HEADER, *ROWS), delimiter=",", ending="\n", **more):
    written = io.StringIO()
    csv.writer(written, delimiter=delimiter, lineterminator=ending, **more).writerows(rows)
    return written.getvalue()


FORMS = {
    "plain": text().encode(),
    "BOM, all quoted": text(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "UTF-16 with tabs, as Excel saves": text(delimiter="\t", ending="\r\n").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + text().encode("utf-16-be"),
    "UTF-16 without a BOM": text().encode("utf-16-le"),
    "Windows-1252 with semicolons": text(delimiter=";", ending="\r\n").replace("4.5", "4,5").encode("cp1252"),
    "pipes, no last newline": text(delimiter="|").rstrip("\n").encode(),
    "sep line": ("sep=;\r\n" + text(delimiter=";", ending="\r\n")).encode("utf-8-sig"),
    "titles and empty rows": ("Loan book\n\nPrinted today,,,\n" + text() + ",,,\n\n  \n").encode(),
    "CRLF, then LF": (text([HEADER, ROWS[0]], ending="\r\n") + text(ROWS[1:])).encode(),
    "LF, then CRLF": (text([HEADER]) + text(ROWS, ending="\r\n")).encode(),
    "CR alone": text(ending="\r", quoting=csv.QUOTE_ALL).encode(),
    "header and trailer records": ("HDR,LOANS,20120301\n" + text() + "TRL,20120301,3\n").encode(),
    "a trailer of type 9": (text() + "9,0000003\n").encode(),
    "no header": text(ROWS).encode("utf-8-sig"),
    "two exports joined": (text([HEADER, ROWS[0]]) + text([HEADER, *ROWS[1:]])).encode(),
}


def values(panel):
    return sorted(map(tuple, panel.rows.select("account", "month", "balance", "c3").collect()))


@pytest.fixture(params=["here", pytest.param("by Spark", marks=pytest.mark.jvm)])
def read(request, read, engine, monkeypatch):
    """On one machine PyArrow splits the fields, and on a cluster Spark does."""
    monkeypatch.setattr(type(engine.files), "is_one_machine", request.param == "here")
    return read


@pytest.mark.engine
@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, tmp_path, form):
    (tmp_path / "panel.csv").write_bytes(FORMS[form])
    assert values(read(tmp_path / "panel.csv")) == EXPECTED


def test_files_may_differ_in_packing_encoding_and_column_order(read, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text([HEADER, *ROWS[:2]]).encode()))
    (tmp_path / "nested").mkdir()
    (tmp_path / "nested" / "b [1].csv").write_bytes(text([HEADER[::-1], ROWS[2][::-1]], ";").encode("cp1252"))
    panel = read(tmp_path)
    assert values(panel) == EXPECTED
    assert panel.guesses["input.encoding"] == ["cp1252", "utf-8"]
    assert panel.guesses["columns.balance"] == "Closing Balance"


def test_guesses_are_checked_far_beyond_the_start_of_the_file(read, tmp_path):
    filler = [[f"{n}", "01/02/2012", "1,234", "x" * 200] for n in range(1000)]
    last = ["z", "13/02/2012", "1,5", "€"]
    (tmp_path / "panel.csv").write_bytes(text([HEADER, *filler, last], ";").encode("cp1252"))
    found = values(read(tmp_path / "panel.csv"))
    assert (found[0][1:3], found[-1]) == ((JANUARY + 1, 1.234), ("z", JANUARY + 1, 1.5, "€"))


@pytest.mark.engine
@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("8,2012-01,5\n", "1 row without the 4 fields of the others, such as '8,2012-01,5' in panel.csv"),
        ("8,2012-01,1234,56,x\n", "1 row without the 4 fields"),
        ("9,2012-01,5\n", "'9,2012-01,5'. It is a broken row, or a trailer"),
        ('9,2012-01,5,"open\n9,2012-02,5,x\n9,2012-03,5,y\n', "a quote that swallows the rows after it"),
    ],
    ids=["short", "long", "like a trailer", "open quote"],
)
def test_a_broken_row_is_never_padded_or_dropped(read, tmp_path, extra, message):
    (tmp_path / "panel.csv").write_text(text() + extra)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "panel.csv")


def test_a_file_that_is_cut_short_stops_the_run(read, tmp_path):
    (tmp_path / "panel.csv").write_text(text() + "TRL,4\n")
    (found,) = read(tmp_path / "panel.csv").findings
    assert (found.stops, "has 3 rows, and its trailer counts 4" in found.message) == (True, True)


def test_the_headers_of_several_files_are_compared(read, tmp_path):
    (tmp_path / "a.csv").write_text(text())
    (tmp_path / "b.csv").write_text(text().replace("Closing Balance", "Principal"))
    with pytest.raises(DataError, match=r'b\.csv" has no column "Closing Balance"'):
        read(tmp_path / "*.csv")


@pytest.mark.parametrize(
    ("rows", "message", "setting", "first"),
    [
        (
            "1;01/02/2012;5\n1;01/03/2012;5\n",
            "--period-format",
            {"period_format": "%d/%m/%Y"},
            (JANUARY + 1, 5),
        ),
        ("1;2012-01;1,234\n1;2012-02;2,500\n", "--decimal", {"decimal": "."}, (JANUARY, 1234)),
    ],
    ids=["dates", "amounts"],
)
def test_an_ambiguous_file_names_the_setting_that_decides(read, tmp_path, rows, message, setting, first):
    (tmp_path / "panel.csv").write_text("id;date;balance\n" + rows)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "panel.csv")
    assert min(read(tmp_path / "panel.csv", input=setting).rows.select("month", "balance").collect()) == first


@pytest.mark.parametrize(
    ("content", "rows", "left_out"),
    [
        ("kind,id,month,balance\nTRAILER,1,1,9\nTRUCK,2,1,5\nTRAILER,1,2,0\n", 3, {"header": 1}),
        ("kind,id,month,balance\nTRUCK,2,1,5\nEOF,7,3,9\n", 2, {"header": 1}),
        ("kind,id,month,balance\nTRAILER,2,1,5\nTRAILER,2,2,5\nTRL,2\n", 2, {"header": 1, "trailer": 1}),
        ("HEADER,1,9.5\nHEADER,2,0\n", 2, {}),
        ("id,month,balance\na,1,9\n\ufeffb,1,9\n", 2, {"header": 1}),
        ('\ufeff"a, b",id,month,balance\nx,a,1,9\n', 1, {"header": 1}),
        ("id,month,balance\na,1,9\na,2,0\nTRL,2,\n", 2, {"header": 1, "trailer": 1}),
        ("id,month,balance\na,1,9\na,2,0\nTRL,20120301,2\n", 2, {"header": 1, "trailer": 1}),
        (
            "HDR,LOANS,20120301\nid,month,balance\n,,ZAR\na,1,9\n,,\nid,month,balance\na,2,0\n",
            2,
            {"title": 1, "header": 2, "units": 1, "blank": 1},
        ),
    ],
)
def test_every_line_is_a_row_or_is_counted_and_no_row_goes_for_one_word(
    read, tmp_path, content, rows, left_out
):
    (tmp_path / "panel.csv").write_text(content)
    panel = read(tmp_path / "panel.csv")
    assert (panel.rows.count(), panel.source.left_out) == (rows, left_out)
