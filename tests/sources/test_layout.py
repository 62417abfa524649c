import gzip
import io

import pytest

from truend_spark import DataError, SettingsError
from truend_spark.settings import Input
from truend_spark.sources.text.layout import sniff

BODY = "1,2012-01,5.5\n1,2012-02,0\n"


def layout(content, name="panel.csv", **settings):
    return sniff(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), name, Input(**settings)
    )


@pytest.mark.parametrize(
    ("text", "titles", "names"),
    [
        (f"Loan book\n\nAs at 2012-02,,\nid,month,bal\n{BODY}", 2, ["id", "month", "bal"]),
        (f"Loans, by month, in rand, gross\nid,month,bal\n{BODY}", 1, ["id", "month", "bal"]),
        (f'sep=,\n id ,"month",\tbal\n{BODY}', 1, ["id", "month", "bal"]),
        ('"",id,month,bal\n"1",1,2012-01,5\n', 0, ["column_1", "id", "month", "bal"]),
        (BODY, 0, ["column_1", "column_2", "column_3"]),
        ("A1,Jan-12,\nA1,Feb-12,0\n", 0, ["column_1", "column_2", "column_3"]),
    ],
)
def test_titles_and_header(text, titles, names):
    heading = layout(text).heading
    assert (len(heading.titles), heading.names()) == (titles, names)


def test_decimal_commas_are_not_taken_for_the_delimiter():
    assert layout("1;201201;5,5;1,2\n1;201202;6,5;1,3\n").delimiter == ";"


def test_each_guess_can_be_set():
    found = layout(
        f"a#b#c\n{BODY.replace(',', '#')}", delimiter="#", header=False, skip_rows=1, encoding="latin1"
    )
    assert (found.delimiter, found.heading.header, found.heading.titles) == ("#", None, (("a", "b", "c"),))
    assert found.encoding == "iso8859-1"


@pytest.mark.parametrize(
    ("content", "name", "error", "message"),
    [
        ("\n \n", "a.csv", DataError, "no rows"),
        ("id month balance\n1 2 3\n", "a.csv", DataError, "give --delimiter"),
        (b"PK\x03\x04....", "a.csv", DataError, "zip archive"),
        (b"\x01\x02binary\0data", "a.csv", DataError, "not a text file"),
        (gzip.compress(BODY.encode()), "a.csv", SettingsError, "Rename"),
        (gzip.compress(BODY.encode())[:-12], "a.csv.gz", DataError, "cut short"),
    ],
    ids=["blank", "one column", "zip", "binary", "misnamed", "truncated"],
)
def test_what_is_no_table_is_refused(content, name, error, message):
    with pytest.raises(error, match=message):
        layout(content, name)
