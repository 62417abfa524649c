"""loans/, and the findings on what a modeller would take from it."""

import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.portfolios import book
from truend_spark import Config, DataError, SettingsError, check, clean

FLAGS = ["--write-off", "write_off", "--threshold", 200]
BOOK = book()


def codes(manifest):
    return {each["code"]: each for each in manifest["findings"]}


@pytest.mark.parametrize(
    ("suffix", "written"),
    [
        ("parquet", lambda rows: rows.assign(period=rows["period"].dt.date)),
        ("parquet", lambda rows: rows.assign(period=rows["period"].dt.strftime("%m%Y").astype(int))),
        (
            "csv",
            lambda rows: rows.assign(
                account=rows["account"].map("{:>6}".format),
                period=(rows["period"] + pd.to_timedelta(rows["account"] * 7, "h")).dt.strftime(
                    "%d %b %Y %H:%M"
                ),
            ),
        ),
    ],
    ids=["dates", "numbers", "text"],
)
def test_it_joins_the_cleaned_panel_on_ids_and_periods_as_they_are_written(truend, tmp_path, suffix, written):
    getattr(written(BOOK), f"to_{suffix}")(tmp_path / f"in.{suffix}", index=False)
    truend("clean", tmp_path / f"in.{suffix}", *FLAGS, "--output", tmp_path / "out")
    loans, cleaned = (pd.read_parquet(tmp_path / "out" / name) for name in ("loans", "cleaned"))
    assert " ".join(loans) == (
        "account first observed_end true_end months treated outcome dormant_since "
        "event ending unpaid entry_age peak"
    )
    assert loans.set_index("account")["months"].to_dict() == cleaned["account"].value_counts().to_dict()
    for end, count in {
        "first": 40,
        "true_end": 40,
        "observed_end": 30,
        "dormant_since": 20,
        "event": 20,
    }.items():
        found = loans.merge(cleaned, left_on=["account", end], right_on=["account", "period"])
        assert len(found) == count, end
        assert end not in ("true_end", "event") or found["write_off"].astype(int).sum() == 20
    assert loans["outcome"].value_counts().to_dict() == {"written_off": 20, "open": 20}


@pytest.mark.once
def test_python_gets_it_with_overrides_and_without_invalid_accounts(spark):
    rows = pd.concat([BOOK, BOOK[BOOK["account"] == 40][:1]])
    config = Config(columns={"write_off": "write_off"}, input={"on_invalid": "quarantine"})
    ends = pd.DataFrame({"account": [2, 3], "true_end": ["2013-04", "2013-01"]})
    loans = clean(rows, config, threshold=200, overrides=ends).loans.set_index("account")
    assert list(loans.index) == list(range(1, 40))
    found = loans.loc[[2, 3, 6], ["months", "treated"]].to_numpy().tolist()
    assert (found, loans["dormant_since"][[2, 3]].isna().all()) == ([[10, False], [6, True], [8, True]], True)


@pytest.mark.once
@pytest.mark.parametrize(
    ("code", "count", "scope"), [("vanished-accounts", 20, "ended"), ("dormant-accounts", 20, "all")]
)
def test_accounts_that_were_never_closed_get_a_finding_and_a_flag(truend, tmp_path, code, count, scope):
    is_unflagged = BOOK["account"] % 2 == 1
    # The flagged accounts end in the last month, or the others do.
    later = pd.DateOffset(months=2 * (scope == "ended"))
    rows = BOOK.assign(period=BOOK["period"].where(is_unflagged, BOOK["period"] + later))
    rows.groupby("account").tail(6).to_parquet(tmp_path / "in.parquet")
    command = [
        "clean",
        tmp_path / "in.parquet",
        *FLAGS,
        "--output",
        tmp_path / "out",
        "--overwrite",
        "--json",
    ]
    finding = codes(truend(*command).json)[code]
    assert (finding["count"], f"--scope {scope} to treat" in finding["message"]) == (count, True)
    assert code not in codes(truend(*command, "--scope", scope).json)
    loans = pd.read_parquet(tmp_path / "out" / "loans")
    assert loans["treated"][loans["account"] % 2 == 1].all()


def filing():
    """Loans 1 to 10 are charged off and 11 to 30 prepaid with a few cents charged off. 31 to 40 go on."""
    rows = []
    for loan in range(1, 41):
        is_lost, owed = loan <= 10, 10_000.0 + 37 * loan
        for t in range(10):
            is_over, is_late = loan <= 30 and t >= 6, is_lost and t >= 2
            balance = 0 if is_over else owed - 300 * (min(t, 1) if is_lost else t)
            paid = (
                owed - 1_500
                if (t, is_lost, is_over) == (6, False, True)
                else 300 * (not is_late and not is_over)
            )
            rows.append(
                {
                    "assetNumber": loan,
                    "reportingPeriodEndingDate": f"{t + 1:02}-28-2024",
                    "reportingPeriodActualEndBalanceAmount": balance,
                    "zeroBalanceCode": ("4" if is_lost else "1" if loan < 30 else "99") * is_over,
                    "chargedoffPrincipalAmount": is_over * (owed - 300 if is_lost else loan / 100),
                    "totalActualAmountPaid": paid,
                    "recoveredAmount": (is_lost and t == 8) * 0.63 * (owed - 300),
                    "currentDelinquencyStatus": "" if is_over else is_late * (30 * t - 29) + loan % 7,
                    "reportingPeriodInterestRatePercentage": "" if is_over else 0,
                }
            )
    return pd.DataFrame(rows)


SEC = ROOT / "conf" / "sec-auto-loans.toml"


@pytest.mark.once
def test_a_filing_has_the_losses_that_its_codes_and_recoveries_show(truend, tmp_path):
    filing().to_csv(tmp_path / "in.csv", index=False)
    found = truend(
        "impact", tmp_path / "in.csv", "--config", SEC, "--output", tmp_path / "out", "--json"
    ).json
    assert list(found["impact"]["loss_rate_mean"].values()) == pytest.approx([0.37] * 3)
    assert found["impact"]["spells"]["after"] == {"write_off": 10, "cure": 0, "censored": 0}
    loans, spells = (pd.read_parquet(tmp_path / "out" / name) for name in ("loans", "spells"))
    assert loans["outcome"].value_counts().to_dict() == {"closed": 20, "written_off": 10, "open": 10}
    assert list(spells["written_off"]) == list(spells["exposure"])  # Once, though it stands on four rows.
    assert not codes(found)


@pytest.mark.once
def test_an_optional_column_may_be_absent_from_a_file_or_from_all(truend, tmp_path):
    rows, folder = filing(), tmp_path / "in"
    is_early = rows["reportingPeriodEndingDate"] < "07"
    folder.mkdir()
    rows[is_early].drop(columns="recoveredAmount").to_csv(folder / "early.csv", index=False)
    assert "recoveredAmount" in truend("check", folder, "--config", SEC, "--json").json["guesses"]["absent"]
    rows[~is_early].to_csv(folder / "late.csv", index=False)
    truend("clean", folder, "--config", SEC, "--output", tmp_path / "out")
    moves = pd.read_parquet(tmp_path / "out" / "moves")
    assert moves["amount"].sum() == pytest.approx(rows["recoveredAmount"].sum())


@pytest.mark.once
def test_a_column_that_decides_which_rows_go_cannot_be_optional(read, tmp_path):
    BOOK[:200].to_csv(tmp_path / "a.csv", index=False)
    BOOK[200:].drop(columns="write_off").to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(DataError, match='has no column "write_off"'):
        read(tmp_path, columns={"write_off": "write_off", "optional": "write_off"})


def checked(rows):
    settings = Config.load(SEC).model_dump(exclude_unset=True)
    config = Config(**settings | {"impact": {"arrears_unit": None}})
    return codes(check(rows.replace("", None), config).manifest)


@pytest.mark.once
def test_with_no_loss_codes_the_ending_tells_a_loss_from_swept_cents(truend, tmp_path):
    filing().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "own.toml").write_text(SEC.read_text() + "loss_codes = []")
    flags = ["--config", tmp_path / "own.toml", "--fail-on", "tiny-write-offs", "--output", tmp_path / "out"]
    printed = truend("impact", tmp_path / "in.csv", *flags).out
    loans = pd.read_parquet(tmp_path / "out" / "loans").query("outcome == 'written_off'")
    assert loans["ending"].value_counts().to_dict() == {"paid": 20, "unpaid": 10}
    assert "37.00% lost, or 37.00% by exposure, over 10 spells" in printed
    assert "Left out: 20 spells with an exposure of 185,170, for a repaid loan" in printed


@pytest.mark.once
@pytest.mark.parametrize(
    ("kind", "paid", "part", "endings"),
    [
        ("to-date,in-step", [300, 600, 1200, 1200], [300, 600, 800, 800], [("paid", 0), ("unpaid", 400)]),
        ("repeated,in-step", [300, 300, 600, 600], [300, 300, 590, 590], [("paid", 0), ("unpaid", 10)]),
        ("monthly,late,negative", [0, -300, -300, -600], [0, -300, -300, 0], [("paid", 0), ("unpaid", 600)]),
        ("monthly,early", [300, 600, 0, 0], [300, 0, 0, 0], [("paid", 0), ("unpaid", 600)]),
        ("monthly,late-2", [0, 0, 300, 300], [None] * 4, [(None, -1)] * 2),
    ],
)
def test_the_ending_counts_receipts_as_their_column_keeps_them(spark, kind, paid, part, endings):
    rows = pd.DataFrame({"account": [1] * 4 + [2] * 4, "month": [1, 2, 3, 4] * 2, "receipt": paid + part})
    columns = {"receipt": "receipt", "amount": {"receipt": kind}}
    config = Config(columns=columns, input={"period_format": "counter"}, cleaning={"scope": "all"})
    loans = clean(rows.assign(balance=[900.0, 600, 0, 0] * 2), config, threshold=10).loans
    assert list(zip(loans["ending"], loans["unpaid"].fillna(-1), strict=True)) == endings


@pytest.mark.once
def test_a_loss_code_wins_in_the_tail_and_cleaning_again_changes_nothing(spark):
    codes = [None, None, "PAID", "LOSS", None, None, "LOSS", "SOLD", None, "LOSS", "OPEN", "PAID"]
    rows = pd.DataFrame({"account": [1] * 4 + [2] * 4 + [3] * 4, "month": [1, 2, 3, 4] * 3, "code": codes})
    rows["balance"] = [900.0, 600, 0, 0] * 2 + [900, 800, 700, 0]
    columns = {"status": "code", "closed": "PAID,LOSS,SOLD", "loss_codes": "LOSS"}
    config = Config(columns=columns, input={"period_format": "counter"})
    for _ in range(2):
        result = clean(rows, config, threshold=10)
        rows, found = result.cleaned, result.loans[["outcome", "event"]].values.tolist()
        assert found == [["written_off", 3], ["written_off", 3], ["closed", 4]]
        assert list(rows.groupby("account")["code"].last()) == ["LOSS", "LOSS", "PAID"]


@pytest.mark.once
@pytest.mark.parametrize(("rule", "removed"), [("dormancy", 3), ("threshold", 0)])
@pytest.mark.parametrize("missing_as_zero", [False, True])
def test_blanks_end_a_history_but_a_threshold_keeps_its_rows(spark, rule, removed, missing_as_zero):
    balances = [9000, 8700, 0, None, None, None, *range(9000, 3000, -1000)]
    rows = pd.DataFrame({"account": [1] * 6 + [2] * 6, "month": [*range(1, 7)] * 2, "balance": balances})
    method = {"rule": rule, "missing_as_zero": missing_as_zero}
    config = Config(input={"period_format": "counter"}, method=method, cleaning={"scope": "ended"})
    result = clean(rows, config, threshold=10 if rule == "threshold" else None)
    assert len(result.removed) == removed
    assert ("missing-balances" in codes(result.manifest)) == (rule == "threshold" and not missing_as_zero)


@pytest.mark.once
def test_a_blank_inside_a_quarterly_history_is_counted_beside_one_at_its_end(spark):
    balances = [9000, None, 8000, 0, 0, None, *range(9000, 3000, -1000)]
    quarters = [str(each) for each in pd.period_range("2020Q1", periods=6, freq="Q")]
    rows = pd.DataFrame({"account": [1] * 6 + [2] * 6, "period": quarters * 2, "balance": balances})
    result = clean(rows, Config(cleaning={"scope": "ended"}))
    assert [each.count for each in result.findings if each.code == "missing-balances"] == [1]


@pytest.mark.once
def test_days_past_due_are_told_from_months_however_many_those_are(truend, tmp_path):
    rows, name = filing(), "currentDelinquencyStatus"
    assert checked(rows)["arrears-in-days"]["count"] == 10
    assert "arrears-in-days" not in checked(rows.assign(**{name: rows.index % 10 + rows["assetNumber"] * 4}))
    rows.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--account", 1, "--period", 2, "--balance", 3, "--arrears", name, "--write-off", 5]
    flags += ["--output", tmp_path / "out"]
    assert "add: --arrears-unit days" in truend("impact", tmp_path / "in.csv", *flags, status=4).err
    truend("impact", tmp_path / "in.csv", *flags, "--arrears-unit", "days")


def test_a_loss_code_must_be_a_closing_code():
    assert Config(columns={"status": "s", "closed": "01,09", "loss_codes": "9"}).columns.loss_codes == ("9",)
    with pytest.raises(SettingsError, match="among the values of --closed"):
        Config(columns={"status": "s", "closed": "01,09", "loss_codes": "4"})
