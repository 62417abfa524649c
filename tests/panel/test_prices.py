import pytest

from truend_spark import DataError, SettingsError
from truend_spark.panel.prices import parse_price_index
from truend_spark.settings import Input


def parsed(text, base=None):
    return parse_price_index(text.encode("utf-8-sig"), "cpi.csv", base, Input())


@pytest.mark.parametrize(
    "text", ["2012-01,100\n2012-02,100.5", "CPI\r\nMonth;Index\r\nJan-12;100\r\n\r\nFeb-12;100,5\r\n"]
)
def test_the_last_month_is_the_base_unless_one_is_given(text):
    stored = parsed(text).stored()
    assert (stored.base_month, stored.levels) == ("2012-02", {"2012-01": 100, "2012-02": 100.5})
    assert parsed(text, "201201").stored().base_month == "2012-01"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,cpi\n", "no rows"),
        ("2012-01,100\n2012-02,0", 'the row "2012-02,0"'),
        ("2012-01,100\nsoon,101", 'the row "soon,101"'),
        ("2012-01,100\n2012-01,101", "two rows for 2012-01"),
    ],
)
def test_a_faulty_index_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        parsed(text)


def test_the_base_month_must_be_in_the_index():
    with pytest.raises(SettingsError, match="not in the price index"):
        parsed("2012-01,100", "2013-01")


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (["998", "1,000"], [998, 1000]),
        (["998", "1.000"], [998, 1000]),
        (["0,998", "1,000"], [0.998, 1]),
        (["999.5", "1,000.5"], [999.5, 1000.5]),
    ],
)
def test_all_levels_are_read_with_one_decimal_mark(levels, expected):
    text = "\n".join(f'2012-0{month},"{level}"' for month, level in enumerate(levels, 1))
    assert list(parsed(text).stored().levels.values()) == expected
