import pytest

from truend_spark import DataError
from truend_spark.panel.parse.period_formats import (
    guess_format,
    is_format,
    month_label,
    month_of,
    restore_last_zeros,
)


@pytest.mark.parametrize(
    "texts",
    [
        ("2012-01-31", "2012-12-31"),
        ("31/01/2012", "01/12/2012"),
        ("01/31/2012", "12/1/2012"),
        ("31.01.2012", "31.12.2012"),
        ("2012/01/31", "2012/12/31"),
        ("31JAN2012", "31dec2012"),
        ("31-Jan-12", "31-Dec-12"),
        ("Jan-12", "Dec-12"),
        ("January 2012", "December 2012"),
        ("2012-01", "2012-12"),
        ("2012M01", "2012M12"),
        ("201201", "201212"),
        ("20120131", "20121231"),
        ("012012", "122012"),
        ("12012", "122012"),
    ],
    ids=lambda texts: texts[0],
)
def test_january_and_december_2012(texts):
    found = guess_format(texts, "period")
    assert [month_label(month_of(text, found)) for text in texts] == ["2012-01", "2012-12"]


@pytest.mark.parametrize(
    ("beside", "read"), [("2012.01", "2012.10"), ("2012.09", "2012.10"), ("2012.2", "2012.1")]
)
def test_a_number_that_lost_its_last_zero_is_october(beside, read):
    assert restore_last_zeros(["2012.1", "2012.11", beside]) == [read, "2012.11", beside]


def test_a_counter_is_taken_as_it_is():
    texts = ["-96", "-1", "0", "3"]
    assert [month_of(text, guess_format(texts, "period")) for text in texts] == [-96, -1, 0, 3]


@pytest.mark.parametrize(("text", "kind"), [("19023", "sas"), ("40939", "excel")])
def test_a_count_of_days_is_read_only_on_request(text, kind):
    assert month_label(month_of(text, kind)) == "2012-01"
    assert month_of(text, guess_format([text], "period")) is None


@pytest.mark.parametrize(
    ("text", "kind"), [("2012-02-30", "%Y-%m-%d"), ("201213", "%Y%m"), ("2012111", "%Y%m%d")]
)
def test_what_is_no_date_is_not_read(text, kind):
    assert month_of(text, kind) is None


def test_day_and_month_that_could_be_swapped_are_an_error():
    with pytest.raises(DataError, match=r"could be 2012-02 or 2012-01.*--period-format"):
        guess_format(["01/02/2012", "01/03/2012"], "period")


def test_a_format_needs_a_year_and_a_month():
    assert [is_format(kind) for kind in ("%d %B %y", "%Y", "%m/%d", "%Y-%m %H")] == [
        True,
        False,
        False,
        False,
    ]
