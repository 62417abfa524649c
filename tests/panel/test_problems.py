import pytest
from chispa import assert_df_equality

from truend_spark import Config, DataError, clean, optimise

pytestmark = pytest.mark.engine

SCHEMA = "id string, month string, balance string, gone string"
VALID = [("ok", "2012-01", "900", "0"), ("ok", "2012-02", "0", "0"), ("ok", "2012-03", "0", "1")]
INVALID = [
    ("1042", "2012-03", "n.a.", "0"),
    ("1042", "2012-04", "0", "0"),
    ("1042", "2012-05", "0", "1"),
    ("twice", "2012-01", "0", "0"),
    ("twice", "2012-02", "0", "0"),
    ("twice", "2012-02", "0", "1"),
    ("undated", None, "0", "1"),
    ("misdated", "2012-13", "0", "1"),
    ("coded", "2012-01", "0", "W"),
    (None, "2012-01", "77", "0"),
    *(("dummy", f"2012-0{month}", "0", "1") for month in range(1, 7)),
]


@pytest.fixture(params=["as it is", pytest.param("the other way", marks=pytest.mark.jvm)])
def ansi_mode(spark, request):
    """With ANSI mode on, a cast of bad text fails. With it off, the cast gives null."""
    key = "spark.sql.ansi.enabled"
    if request.param == "as it is":
        yield
        return
    earlier = spark.conf.get(key)
    spark.conf.set(key, str(earlier != "true").lower())
    yield
    spark.conf.set(key, earlier)


def config(on_invalid):
    return Config(columns={"write_off": "gone"}, input={"on_invalid": on_invalid, "max_account_rows": 5})


def test_every_kind_of_fault_is_named_with_examples(spark, ansi_mode):
    with pytest.raises(DataError) as failure:
        optimise(spark.createDataFrame(VALID + INVALID, SCHEMA), config("fail"))
    for expected in (
        'Column "balance" has 1 value that is not an amount, such as "n.a." (account 1042, 2012-03)',
        "in 1 account, such as: account twice, 2012-02 (2 rows)",
        'Column "month" has no period on 1 row, such as: account undated',
        'not a period, such as "2012-13" (account misdated)',
        'not a flag, such as "W" (account coded, 2012-01)',
        "no account id on 1 row, such as: period 2012-01, balance 77",
        'more than 5 rows, far beyond any monthly history: "dummy" (6 rows)',
        "--on-invalid quarantine",
    ):
        assert expected in str(failure.value)


def test_quarantined_accounts_pass_through_unchanged_and_are_listed(spark, ansi_mode):
    result = clean(spark.createDataFrame(VALID + INVALID, SCHEMA), config("quarantine"), threshold=0)
    expected = spark.createDataFrame([VALID[0], ("ok", "2012-02", "0", "1"), *INVALID], SCHEMA)
    assert_df_equality(result.cleaned, expected, ignore_row_order=True)
    assert {row.account: row.reason for row in result.quarantined.collect()} == {
        "1042": "missing or unreadable value in balance",
        "twice": "duplicate month",
        "undated": "missing or unreadable value in month",
        "misdated": "missing or unreadable value in month",
        "coded": "missing or unreadable value in gone",
        None: "no account id",
        "dummy": "too many rows",
    }


def test_duplicates_are_told_from_months_that_share_a_bit_and_infinity_is_invalid(spark):
    rows = [(1, 0, 9.0), (1, 256, 0.0), (2, 0, 9.0), (2, 300, 0.0), (2, 300, 0.0), (3, 0, float("inf"))]
    panel = spark.createDataFrame(rows, "id long, month int, balance double")
    found = optimise(panel, Config(input={"on_invalid": "quarantine"}))
    assert set(found.curve["accounts"]) == {1}
    assert found.policy.warnings[1].startswith("Quarantined 2 invalid accounts with 4 rows")
    assert found.policy.warnings[0].startswith("255 months missing inside the histories of 1 account")


def test_an_empty_panel_is_an_error(spark):
    with pytest.raises(DataError, match="no rows"):
        optimise(spark.createDataFrame([], SCHEMA))
