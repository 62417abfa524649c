import datetime as dt
from pathlib import Path

import pandas as pd
import pytest

import truend_spark
from tests.portfolios import assert_same_numbers, small_panel
from truend_spark import Config, Policy, SettingsError, clean, measure, optimise


@pytest.fixture(scope="module")
def two_mortgages(spark, data):
    return spark.createDataFrame(pd.read_csv(data / "two_mortgages.csv"))


def test_the_public_surface():
    names = [
        "Config",
        "DataError",
        "GuardRailError",
        "Policy",
        "SettingsError",
        "TruEndError",
        "TruEndWarning",
        "check",
        "clean",
    ]
    names += [
        "compare",
        "example_panel",
        "explain",
        "impact",
        "measure",
        "optimise",
        "restore",
        "review",
        "run",
    ]
    names += ["score", "sensitivity", "stability", "verify"]
    assert [getattr(truend_spark, name).__name__ for name in truend_spark.__all__] == names


def test_table_1_of_the_paper(two_mortgages):
    measures = measure(two_mortgages, Config(method={"thresholds": [500]}))
    (loan,) = measures.where("account = 'B'").collect()
    assert (loan.age, loan.true_end, loan.tzb_length) == (61, dt.date(2012, 1, 31), 8)
    assert (round(loan.m1, 2), round(loan.m2, 2)) == (161.36, 6053.66)


def test_the_write_off_moves_to_the_true_end_and_the_open_loan_is_whole(two_mortgages):
    rows = clean(two_mortgages, Config(columns={"write_off": "WOff_Ind"}), threshold=500).cleaned.collect()
    a, b = (sorted((row.Counter, row.WOff_Ind) for row in rows if row.LoanID == loan) for loan in "AB")
    assert a == [(t, 0) for t in range(1, 70)]
    assert b == [(t, int(t == 61)) for t in range(1, 62)]


def test_the_authors_curve_for_the_two_mortgages(two_mortgages, data):
    expected = pd.read_csv(data / "two_mortgages.curve-r.csv")
    method = {"thresholds": list(expected["threshold"]), "weight": 0.05, "convention": "r"}
    assert_same_numbers(optimise(two_mortgages, Config(method=method)).curve, expected)


@pytest.mark.jvm
def test_the_session_is_left_as_it_was_found(spark):
    def state():
        cached = spark.sparkContext._jsc.getPersistentRDDs().size() if hasattr(spark, "_jsc") else None
        return sorted(spark.sql("SET").collect()), cached, panel.storageLevel.useMemory

    panel = spark.createDataFrame(small_panel()).cache()
    panel.count()
    before = state()
    clean(panel, Config(columns={"write_off": "write_off"}))
    assert state() == before
    panel.unpersist()


def test_a_policy_and_a_threshold_together_are_refused(spark):
    with pytest.raises(SettingsError, match="not both"):
        clean(spark.range(1), Config(cleaning={"scope": "all"}), Policy(threshold=1), threshold=2)


@pytest.mark.parametrize("as_frame", [pytest.param(False, marks=pytest.mark.once), True])
def test_run_does_all_that_the_command_does(spark, tmp_path, as_frame):
    small_panel().to_parquet(tmp_path / "in.parquet")
    source = spark.createDataFrame(small_panel()) if as_frame else tmp_path / "in.parquet"
    config = Config(
        columns={"write_off": "write_off"}, method={"thresholds": [120, 500]}, output={"impact": True}
    )
    result = truend_spark.run(source, config, output=tmp_path / "<out>")
    assert (result.policy.threshold, result.counts["removed_rows"], len(result.curve)) == (120, 20, 2)
    assert len(pd.read_parquet(result.paths["cleaned"])) == 380
    assert Policy.load(result.paths["policy.json"]) == result.policy
    assert {"report.html", "impact.json", "manifest.json"} <= set(result.paths)
    assert any("lower edge" in warning for warning in result.warnings)
    shown = result._repr_html_()
    assert ("Rows removed" in shown, "image/svg" in shown, "<out>" in shown) == (True, True, False)


def test_a_pandas_frame_comes_back_with_its_own_types(spark):
    rows = small_panel(8)
    grades = pd.Categorical(["C", "A", "B", "B"] * 20, ["A", "B", "C"], ordered=True)
    rows = rows.assign(grade=grades, moved=grades, band=pd.cut(rows["balance"], 3), mixed=[1, "a"] * 40)
    rows = rows.assign(whole=pd.Series([2**60 + 1, None] * 40, dtype=object), time=dt.time(1, 2))
    rows["period"] = rows["period"].astype("period[M]").astype("category")
    config = Config(
        columns={"carry_last": ["moved", "whole", "mixed"]}, cleaning={"scope": "all", "accept": "all"}
    )
    result = clean(rows, config, threshold=200)
    pd.testing.assert_series_equal(result.cleaned.dtypes, rows.dtypes)
    pd.testing.assert_frame_equal(result.cleaned[:8], rows[:8])
    assert list(result.cleaned.loc[8, ["grade", "moved", "whole", "mixed"]]) == ["C", "A", 2**60 + 1, "a"]


@pytest.mark.embedded
def test_a_polars_frame_comes_back_with_its_own_types(spark):
    polars = pytest.importorskip("polars")
    grade = polars.Series(["C", "A"] * 40, dtype=polars.Enum(["A", "B", "C"]))
    rows = polars.from_pandas(small_panel(8)).with_columns(time=dt.time(1, 2), grade=grade, moved=grade)
    cleaned = clean(
        rows,
        Config(columns={"carry_last": "moved", "leave": "write_off"}, cleaning={"scope": "all"}),
        threshold=200,
    ).cleaned
    assert (cleaned.schema, cleaned["moved"][8]) == (rows.schema, "A")
    assert cleaned[:8].equals(rows[:8])


WRITE_OFF = Config(
    columns={"write_off": "write_off", "receipt": "receipt"}, method={"thresholds": [120, 500]}
)


@pytest.fixture(scope="module")
def stored(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    small_panel().to_parquet(folder / "in.parquet")
    return clean(folder / "in.parquet", WRITE_OFF, threshold=200, output=folder / "result")


@pytest.mark.once
def test_rows_from_a_path_come_back_as_pandas_unless_they_were_written(stored):
    assert (stored.cleaned, len(pd.read_parquet(stored.paths["cleaned"]))) == (None, 380)
    again = clean(Path(stored).parent / "in.parquet", WRITE_OFF, stored.paths["policy.json"])
    assert (len(again.cleaned), list(again.removed.columns)) == (380, list(small_panel().columns))
    with pytest.raises(SettingsError, match="output=DIR"):
        truend_spark.restore(again)
    restored = truend_spark.restore(stored).panel.sort_values(["account", "period"], ignore_index=True)
    pd.testing.assert_frame_equal(restored, small_panel(), check_dtype=False)


@pytest.mark.once
def test_a_review_is_filled_in_scored_and_applied_as_frames(spark, stored, tmp_path):
    ends = truend_spark.review(stored, accounts=pd.DataFrame({"account": [2, 6, 4]})).ends
    assert list(ends["proposed_end"]) == ["2012-08", "2012-08", "2012-10"]
    ends["true_end"] = pd.PeriodIndex(["2012-08", "2012-09", None], freq="M")
    score = truend_spark.score(stored, ends)
    assert (score.exact.value, list(score.wrong["account"]), score.paths) == (0.5, ["6"], {})
    overrides = spark.createDataFrame([(6, dt.date(2012, 9, 30))], "account long, true_end date")
    corrected = clean(small_panel(), WRITE_OFF, threshold=200, overrides=overrides, output=tmp_path)
    assert (len(corrected.removed), list(corrected.cleaned.columns)) == (19, list(small_panel().columns))
    changed = truend_spark.compare(stored, corrected)
    assert (list(changed.changes["account"]), changed.counts["true_end_moved"]) == ([6], 1)
    for result, words in ((score, "Ends exact"), (corrected, "Rows removed"), (changed, "Alive again")):
        assert (words in repr(result), words in result._repr_html_()) == (True, True)


@pytest.mark.once
def test_the_diagnoses_and_the_studies_need_no_output(spark):
    profile = truend_spark.check(small_panel(), WRITE_OFF)
    assert (profile.counts["write_off_accounts"], profile.findings, profile.problems) == (20, (), ())
    loan = truend_spark.explain(small_panel(), WRITE_OFF, account_id=2, threshold=200)
    assert (loan.true_end, loan.tzb_length, loan.treated) == ("2012-08", 2, True)
    impact = truend_spark.impact(small_panel(), WRITE_OFF, threshold=200)
    assert impact.summary["age_mean"] == {"before": 10, "after": 9.5}
    assert list(impact.tables) == ["ages", "rates"]
    assert len(truend_spark.stability(small_panel(), WRITE_OFF).tables["stability"]) == 2
    settings = truend_spark.sensitivity(small_panel(), WRITE_OFF)
    assert len(settings.tables["sensitivity"]) == settings.summary["settings"] > 1
    for result, words in ((profile, "Write-off accounts"), (loan, "true end"), (impact, "Mean age")):
        assert (words in repr(result), words in result._repr_html_()) == (True, True)


def test_what_is_no_panel_is_named_in_full():
    with pytest.raises(SettingsError, match=r"Give a path.*This is a pandas\.core\.series\.Series"):
        optimise(pd.Series([1]))
