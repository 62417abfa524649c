"""Public tapes on the first try: their presets, and the advice that leads to them."""

import re
import shlex

import pandas as pd
import pytest

from tests.filings import full_filing
from truend_spark import Config, SettingsError

PRESET = ["--preset", "sec-auto-loans"]
KEYS = {
    "account": "assetNumber",
    "period": "reportingPeriodEndingDate",
    "balance": "reportingPeriodActualEndBalanceAmount",
}
NAMED = [f"--{role}={name}" for role, name in KEYS.items()]


def accept_all(path):
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    return Config.load(path)


def test_settings_go_over_a_preset_and_take_its_columns_for_their_own():
    own = {"closed": "1,4", "carry_sum": "repurchaseAmount", "leave": "repossessedIndicator"}
    config = Config(input={"preset": "sec-auto-loans"}, columns=own | {"amount": {"fee": "monthly"}})
    columns = config.columns
    assert (columns.closed, columns.loss_codes, config.impact.arrears_unit) == (("1", "4"), ("4",), "days")
    assert (columns.leave, columns.carry_last) == (("repossessedIndicator",), ("zeroBalanceEffectiveDate",))
    assert columns.amount == {"chargedoffPrincipalAmount": "auto", "fee": "monthly"}
    assert Config(**config.model_dump(exclude_unset=True)) == config
    left = Config(input={"preset": "sec-auto-loans"}, columns={"recovery": "repurchaseAmount"}).columns.leave
    assert ("repurchaseAmount" in left, "repossessedProceedsAmount" in left) == (False, True)
    with pytest.raises(SettingsError, match="'sec-auto-loans', 'fannie-mae' or 'freddie-mac'"):
        Config(input={"preset": "sec"})


@pytest.mark.once
@pytest.mark.parametrize("is_blank_after", [True, False])
def test_a_full_filing_has_no_warning_and_every_loss(truend, tmp_path, is_blank_after):
    rows = full_filing(is_blank_after=is_blank_after)
    rows.to_csv(tmp_path / "in.csv", index=False)
    found = truend(
        "run", tmp_path / "in.csv", *PRESET, "--impact", "--output", tmp_path / "out", "--json"
    ).json
    assert found["warnings"] == []
    lost = rows[rows["zeroBalanceCode"] == "4"].groupby("assetNumber")
    means = found["impact"]["losses"]["after"]["written_off"]
    assert (means["spells"], means["left_out"]) == (len(lost), {})
    spells = pd.read_parquet(tmp_path / "out" / "spells").query("panel == 'after' and outcome == 'write_off'")
    assert spells["exposure"].sum() == pytest.approx(lost["chargedoffPrincipalAmount"].max().sum())
    assert spells["recoveries"].sum() == pytest.approx(rows["recoveredAmount"].sum())
    assert "The mean after cleaning covers" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.once
def test_check_and_each_stop_name_the_preset_and_the_draft_takes_it(truend, tmp_path):
    full_filing(loans=60).to_csv(path := tmp_path / "in.csv", index=False)
    advice, output = "Give --preset sec-auto-loans.", ["--output", tmp_path / "out"]
    assert advice in truend("run", path, *output, status=2).err
    assert advice in truend("run", path, *NAMED, "--scope", "all", *output, status=4).err
    assert advice in truend("check", path, *NAMED).out
    assert advice in truend("check", path, "--write-config", tmp_path / "draft.toml", status=2).err
    assert accept_all(tmp_path / "draft.toml").input.preset == "sec-auto-loans"
    assert advice not in truend("check", path, "--config", tmp_path / "draft.toml").out


@pytest.mark.once
def test_a_code_that_the_preset_lacks_still_stops_a_run(truend, tmp_path):
    full_filing(loans=60).replace({"zeroBalanceCode": {"1": "7"}}).to_csv(tmp_path / "in.csv", index=False)
    said = truend("check", tmp_path / "in.csv", *PRESET, status=4).err
    assert "add: --closed 1,2,3,4,5,99,7" in said


@pytest.mark.once
def test_a_draft_proposes_only_what_a_run_takes(truend, tmp_path):
    # Without its payments, the filing fits no preset.
    rows = full_filing(loans=100).drop(columns="totalActualAmountPaid")
    rows["settlementDate"] = rows["zeroBalanceEffectiveDate"].where(rows["zeroBalanceCode"].isna(), "05/2023")
    rows.loc[rows["reportingPeriodBeginningDate"] < "03", "settlementDate"] = "01/2023"
    rows.to_csv(path := tmp_path / "in.csv", index=False)
    truend("check", path, "--write-config", tmp_path / "keys.toml", status=2)
    assert "gracePeriodNumber" not in re.sub("The columns are .*", "", (tmp_path / "keys.toml").read_text())
    assert accept_all(tmp_path / "keys.toml").columns == Config(columns=KEYS).columns
    truend("check", path, *NAMED, "--write-config", tmp_path / "all.toml")
    columns = accept_all(tmp_path / "all.toml").columns
    assert (columns.status, columns.write_off) == ("zeroBalanceCode", "chargedoffPrincipalAmount")
    assert columns.settlement is None
    truend("check", path, "--config", tmp_path / "all.toml")


@pytest.mark.once
@pytest.mark.parametrize(("column", "seed"), [("deal", 0), ("shelf", 1)])
def test_ids_that_repeat_between_deals_get_a_key_in_two_parts(truend, tmp_path, column, seed):
    deals = (full_filing(each, 30).assign(**{column: f"D{n}"}) for n, each in enumerate((0, seed)))
    rows = pd.concat(deal.fillna("").assign(filingDate=f"2024-05-1{n}") for n, deal in enumerate(deals))
    rows.to_csv(path := tmp_path / "in.csv", index=False)
    said = truend("check", path, *PRESET, status=3).err
    advice = shlex.split(re.search(r'Give (--account "[^"]*")', said)[1])
    assert (advice[1], "--latest" in said) == (f"{column},assetNumber", False)
    assert truend("check", path, *PRESET, *advice, "--json").json["accounts"] == 60


@pytest.mark.once
def test_an_amended_filing_is_no_second_deal(truend, tmp_path):
    rows = full_filing(loans=30).assign(form="ABS-EE", filingDate="2024-05-10")
    amended = rows.assign(form="ABS-EE/A", filingDate="2024-06-10")
    amended[KEYS["balance"]] *= 1.001
    pd.concat([rows, amended]).to_csv(tmp_path / "in.csv", index=False)
    assert 'give --latest "filingDate"' in truend("check", tmp_path / "in.csv", *PRESET, status=3).err
