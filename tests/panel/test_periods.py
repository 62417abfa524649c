import pytest

from truend_spark import DataError, SettingsError
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.periods import with_months
from truend_spark.settings import Input

pytestmark = pytest.mark.engine


def months(spark, *expressions, **settings):
    frame = spark.sql(f"SELECT explode(array({', '.join(expressions)})) AS period")
    found = with_months(frame, "period", frame.schema[0], Input(**settings))
    return sorted(month_label(row.month) for row in found.rows.collect()), tuple(
        each.message for each in found.findings
    )


@pytest.mark.parametrize(
    "expressions",
    [
        ("DATE'2012-01-31'", "DATE'2012-02-01'"),
        ("TIMESTAMP_NTZ'2012-01-31 23:59:59'", "TIMESTAMP_NTZ'2012-02-01 00:00:00'"),
        ("TIMESTAMP'2012-01-01 00:00:00Z'", "TIMESTAMP'2012-02-01 00:00:00Z'"),
        ("TIMESTAMP'2012-01-31 23:59:59'", "TIMESTAMP'2012-02-29 23:59:59'"),
        ("201201", "201202"),
        ("20120131D", "20120229D"),
        ("201201.00BD", "201202.00BD"),
        ("'2012-01-31 23:00:00'", "'2012-02-01T00:00:00.000+02:00'"),
        ("'1/31/2012 12:00 AM'", "' 2/29/2012 0:00 '"),
        ("'31JAN2012:00:00:00'", "'29FEB2012:23:59:59.5'"),
    ],
    ids=lambda expressions: expressions[0],
)
def test_each_type_of_period_keeps_its_month(spark, expressions):
    assert months(spark, *expressions) == (["2012-01", "2012-02"], ())


def test_the_first_and_last_day_of_every_month_up_to_9999(spark):
    firsts = spark.range(12, 120_000).selectExpr("id", "make_date(id DIV 12, id % 12 + 1, 1) AS first")
    days = firsts.selectExpr("id", "explode(array(first, last_day(first))) AS period")
    rows = with_months(days, "period", days.schema[1], Input()).rows
    assert rows.where("month = id").count() == 2 * 9999 * 12


@pytest.mark.jvm
def test_dates_outside_the_years_1_to_9999_keep_their_month(spark):
    numbers = spark.range(-(2**31), 2**31, 9_973).union(spark.range(2**31 - 1, 2**31))
    days = numbers.selectExpr("date_from_unix_date(int(id)) AS period")
    rows = with_months(days, "period", days.schema[0], Input()).rows
    assert rows.where("month = year(period) * 12 + month(period) - 1").count() == numbers.count()


def test_a_timestamp_whose_month_depends_on_the_zone_is_a_finding_until_one_is_given(spark):
    johannesburg = "TIMESTAMP'2012-02-01 00:00:00+02:00'"
    assert "--time-zone UTC" in months(spark, johannesburg)[1][0]
    assert months(spark, johannesburg, time_zone="Africa/Johannesburg") == (["2012-02"], ())


@pytest.mark.parametrize(
    ("expression", "settings", "error", "message"),
    [
        ("true", {}, DataError, "not a period"),
        ("'x'", {"period_format": "yyyy-MM"}, SettingsError, "not a period format"),
        ("now()", {"time_zone": "Mars"}, SettingsError, "not a time zone"),
    ],
)
def test_what_cannot_be_a_period_is_refused(spark, expression, settings, error, message):
    with pytest.raises(error, match=message):
        months(spark, expression, **settings)


@pytest.mark.parametrize(
    "text", ["2012-01-31T22:00:00Z", "2012-01-31 17:00-05:00", "31/01/2012 10:00:00.5 PM UTC", "2012-02-01"]
)
def test_the_time_zone_holds_for_text_too(spark, text):
    assert months(spark, f"'{text}'", time_zone="Africa/Johannesburg") == (["2012-02"], ())
    assert bool(months(spark, f"'{text}'")[1]) == text.endswith(("Z", "UTC"))
