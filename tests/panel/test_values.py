import pytest
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.panel.parse.number_styles import decimal_marks
from truend_spark.panel.parse.values import UNREADABLE, may_be_amount, parse_amount, parse_flag, without_dust
from truend_spark.settings import Input

pytestmark = pytest.mark.engine

BAD = "unreadable"
MISSING = dict.fromkeys(["", " ", "NA", "NULL", "null", ".", "#N/A", None])
POINT = {
    "1,234.56": 1234.56,
    "1 234.56": 1234.56,
    "1'234.5": 1234.5,
    "12,34,567.5": 1234567.5,
    "R 6,028.16": 6028.16,
    "-R6,028.16": -6028.16,
    "R -5": -5,
    "Rs. 12": 12,
    "$1,000": 1000,
    "5.5 EUR": 5.5,
    "(12.50)": -12.5,
    "(R 12.50)": -12.5,
    "12.50-": -12.5,
    "\u221212.5": -12.5,
    "+7": 7,
    "1e+05": 1e5,
    "1.5E-3": 0.0015,
    " .5\t": 0.5,
    "007": 7,
    "12 CR": -12,
    "1,200.5Dr.": 1200.5,
    "CR R 5": -5,
    "-": 0,
    " \u2013 \u20ac": 0,
} | dict.fromkeys(
    ["1234,56", "1,23", "n.a.", "(12) CR", "5%", "1.2.3", "--5", "(-5)", "Inf", "1e999", "5d", "#REF!"], BAD
)
COMMA = {
    "1234,56": 1234.56,
    "1 234,56": 1234.56,
    "1\u00a0234,56\u00a0€": 1234.56,
    "1.234,56": 1234.56,
    "1.234.567": 1234567,
    "(0,5)": -0.5,
    "1,5e3": 1500,
    "12.5": BAD,
}
FLAGS = dict.fromkeys(["1", "Y", "yes", "TRUE", " t ", "1.0"], True)
FLAGS |= dict.fromkeys(["0", "n", "No", "false", "0,00"], False) | {"2": BAD, "W/O": BAD}


def parsed(spark, texts, result):
    rows = spark.createDataFrame([(text,) for text in texts], "raw string").select("raw", result).collect()
    return {text: BAD if value == UNREADABLE else value for text, value in rows}


@pytest.mark.parametrize(("mark", "expected"), [(".", POINT | MISSING), (",", COMMA | MISSING)])
def test_amounts(spark, mark, expected):
    assert parsed(spark, expected, parse_amount(F.col("raw"), T.StringType(), mark, Input())) == expected


def test_the_quick_test_passes_every_amount_and_no_word(spark):
    amounts = {text: True for text, value in (POINT | COMMA).items() if value != BAD}
    expected = amounts | dict.fromkeys(["Texas", "stage 2"], False)
    assert parsed(spark, expected, may_be_amount(F.col("raw"))) == expected


def test_dust_and_a_negative_zero_become_a_plain_zero(spark):
    texts = {"1e-9": "0.0", "-1e-9": "0.0", "-0.0": "0.0", "0": "0.0", "-0.01": "-0.01"}
    found = parsed(spark, texts, without_dust(F.col("raw").cast("double")))
    assert {text: str(value) for text, value in found.items()} == texts


def test_a_number_can_be_declared_to_mean_missing(spark):
    amount = parse_amount(F.col("raw"), T.StringType(), ".", Input(missing_values=["-999"]))
    assert parsed(spark, ["-999", "999"], amount) == {"-999": None, "999": 999}


def test_flags(spark):
    assert parsed(spark, FLAGS | MISSING, parse_flag("raw", T.StringType(), Input())) == FLAGS | MISSING


def test_flags_in_a_spreadsheets_scientific_format(spark):
    flags = {"0E+00": False, "1.00E+00": True, "1,0e0": True}
    assert parsed(spark, flags, parse_flag("raw", T.StringType(), Input())) == flags


def test_a_32_bit_amount_is_the_number_that_was_meant(spark):
    value = parse_amount(F.col("raw"), T.FloatType(), ".", Input())
    assert spark.createDataFrame([(0.1,)], "raw float").select(value).collect()[0][0] == 0.1


def test_a_column_without_evidence_follows_the_others_decimal_mark(spark, engine):
    rows = spark.createDataFrame([("1.234", "0,5"), ("7", "1.000")], "a string, b string")
    given = rows, {"a": "a", "b": "b"}, Input()
    assert decimal_marks(engine, *given) == {"a": ",", "b": ","}


def test_any_one_telling_value_shows_a_columns_mark(spark, engine):
    values = {"point": ["1.234", "0.5"], "long": ["1.234", "0.1234"], "zero": ["1.234", "0,00"]}
    rows = spark.createDataFrame(list(zip(*values.values(), strict=True)), list(values))
    found = decimal_marks(engine, rows, {name: name for name in values}, Input())
    assert found == {"point": ".", "long": ".", "zero": ","}


def test_only_the_year_of_a_date_can_mean_never(spark):
    events = ["2012-01-31 23:59:59.999999", "20120131T190000", "31/01/2012 00:00:00.0001", "31JAN2012:19:00"]
    never = ["9999-12-31 23:59:59", "31/12/9999", "31DEC9999", "Dec 31, 2999", "19000101", "0000-00-00"]
    expected = dict.fromkeys(events, 1) | dict.fromkeys(never, 0) | {"-9999": BAD, "9999": BAD}
    assert parsed(spark, expected, parse_flag("raw", T.StringType(), Input(), dates=True)) == expected
    typed = spark.createDataFrame([(events[0],), (never[0],)], "raw string").selectExpr("timestamp(raw) raw")
    flags = typed.select(parse_flag("raw", T.TimestampType(), Input(), dates=True))
    assert [row[0] for row in flags.collect()] == [1, 0]


def test_a_long_decimal_is_the_number_that_was_meant(spark):
    rows = spark.sql("SELECT CAST(2375 AS decimal(38, 18)) AS raw")
    assert (
        rows.select(parse_amount(F.col("raw"), rows.schema[0].dataType, ".", Input())).collect()[0][0] == 2375
    )


def test_a_status_is_closed_or_lost_however_its_code_is_written(read, tmp_path):
    (tmp_path / "in.csv").write_text("id,month,balance,code\n1,21,5,A\n1,22,5,\n1,23,0,01\n1,24,0,4.0\n")
    columns = {"status": "code", "closed": "1,04", "loss_codes": "4"}
    rows = read(tmp_path / "in.csv", columns=columns).rows.orderBy("month").collect()
    found = [(row.closed, row.codes, bool(row.lost)) for row in rows]
    assert found == [(False, 0, False), (None, 0, False), (True, 1, False), (True, 2, True)]
