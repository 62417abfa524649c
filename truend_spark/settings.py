"""Each setting with its type, default and meaning. The flags' help and docs/settings.md come from here."""

import codecs
import os
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from truend_spark import presets
from truend_spark.habits import parse_habit
from truend_spark.secrets import refuse_inline_secrets, refuse_url_password

MOST_THRESHOLDS, MOST_PAIRS, MOST_REVIEWED = 1_000, 20_000, 5_000
REPEATS, ADDS_UP = "repeats", "adds up"
"""Marks for a setting whose flag can be given again: for one more item, or for more parts with commas."""


def _split_at_commas(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


def _with_commas(value: object) -> object:
    if isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping):
        return ",".join(map(str, value)) or None
    return value


def _as_text(options: object) -> object:
    if not isinstance(options, Mapping):
        return options
    return {key: str(v).lower() if isinstance(v, bool) else str(v) for key, v in options.items()}


def _codec(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f'"{name}" is not an encoding; try utf-8, utf-16 or cp1252') from None


def _memory(size: str) -> str:
    if not re.fullmatch(r"[1-9]\d*[mgt]b?", size.lower()):
        raise ValueError("write a whole number and a unit, such as 4g or 500m")
    return size


def _few(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) > MOST_THRESHOLDS:
        raise ValueError(f"it has {len(values):,} values, and the limit is {MOST_THRESHOLDS:,}")
    return values


def _codes(values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(code.strip() for value in values for code in value.split(","))


def _habit(text: str) -> str:
    parse_habit(text)
    return text


_Joined = BeforeValidator(_with_commas)
Amounts = dict[str, Annotated[str, _Joined, AfterValidator(_habit)]]
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=1)]
_Seed = Annotated[int, Field(ge=0, lt=2**63)]
_Listed = BeforeValidator(_split_at_commas)
_Ascending = AfterValidator(lambda values: tuple(sorted(set(values))))
_Sizes = Annotated[tuple[_Size, ...], _Listed, Field(min_length=1), _Ascending, AfterValidator(_few)]
_Counts = Annotated[tuple[_Count, ...], _Listed, Field(min_length=1), _Ascending, AfterValidator(_few)]
_Values = Annotated[tuple[str, ...], _Listed]
_Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), REPEATS]
_Parts = Annotated[str | None, _Joined]
_Columns = Annotated[_Parts, ADDS_UP]
_Statuses = Annotated[_Values, ADDS_UP]
_Options = Annotated[dict[str, str], BeforeValidator(_as_text), AfterValidator(refuse_inline_secrets)]
_Codes = Annotated[_Names, AfterValidator(_codes)]
_FromPath = BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
_Url = Annotated[str, _FromPath, AfterValidator(refuse_url_password)]
_FromTab = BeforeValidator(lambda value: "\t" if value in ("tab", r"\t") else value)
_Delimiter = Annotated[str, Field(min_length=1, max_length=1), _FromTab]
_Whole = Annotated[int, Field(ge=0)]
_Share = Annotated[float, Field(ge=0, le=1)]

Convention = Literal["paper", "r"]
Control = Literal["balance", "ratio", "balance,ratio"]
Combine = Literal["either", "both"]
RuleName = Literal["threshold", "dormancy"]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


def _is(default: object, meaning: str, flag: str | None = "") -> Any:
    """`flag` is an unusual name or value, such as "--output-table" or "URL". With None, there is no flag."""
    return Field(default, description=meaning, title=flag)


class Input(Section):
    """How the input is read. Its format and layout are detected unless you set them."""

    preset: presets.Name | None = _is(
        None, "Start from the settings for a public tape. A settings file and flags go over them."
    )
    format: str | None = _is(
        None,
        "parquet, orc, csv, excel, sas, stata, spss, feather, r or any other that Spark reads.",
        "--input-format",
    )
    options: _Options = _is(
        {}, "Options for Spark's reader. A value env:NAME is read from the environment.", "--option"
    )
    table: str | None = _is(
        None, "The table of a database, the data frame of an R workspace, or the files of a zip archive."
    )
    sheet: str | None = _is(None, "The sheet of a workbook, or all.")
    where: str | None = _is(None, "Keep the accounts that have a row which meets this SQL condition.", "SQL")
    as_of: str | None = _is(None, "Read the panel as if it ended in this period, such as 2019-11.", "PERIOD")
    encoding: Annotated[str, AfterValidator(_codec)] | None = _is(
        None, "The encoding of text, such as utf-8, utf-16 or cp1252."
    )
    delimiter: _Delimiter | None = _is(None, 'What separates the fields: one character, or "tab".', "CHAR")
    header: bool | None = _is(None, "Whether a line names the columns.")
    skip_rows: _Whole | None = _is(None, "The title lines above the header, not counting empty ones.")
    units_row: bool | None = _is(None, "Whether a row of units follows the header.", None)
    decimal: Literal[".", ","] | None = _is(None, "The decimal mark.")
    period_format: str | None = _is(
        None,
        "How periods are written, such as %d/%m/%Y; or counter, countdown (months ago), sas or excel.",
        "FORMAT",
    )
    time_zone: str | None = _is(None, "The zone in which timestamps fall into months.", "ZONE")
    missing_values: _Values = _is(
        ("NA", "N/A", "#N/A", "NaN", "NULL", "None", ".", r"\N"), 'All the spellings of "missing".', None
    )
    missing: _Names = _is((), 'More spellings of "missing", beside the usual ones.', "TEXT")
    balance_sign: Literal["positive", "negative"] | None = _is(
        None, "The sign of what the customer owes. Unless it is set, it is taken as positive and checked."
    )
    on_invalid: Literal["fail", "quarantine"] = _is(
        "fail", "Stop at invalid accounts, or pass them through unchanged."
    )
    max_account_rows: _Count = _is(10_000, "An account with more rows is invalid.", None)


class Columns(Section):
    """Which column plays which part. Give its name, or its position from 1; or several, with commas."""

    account: _Parts = _is(
        None, "The account id, or its parts as A,B. Found by its usual names, as are the next two."
    )
    period: _Parts = _is(None, "A date, timestamp, year-month or month counter; or YEAR,MONTH.")
    balance: _Parts = _is(None, "The month-end balance, or the columns that add up to it as A,B.")
    latest: str | None = _is(
        None, "Of several rows for one account and month, the greatest here decides; with -COL, the least."
    )
    age: str | None = _is(None, "The age in months. Without it, an account's first row has age 1.")
    write_off: _Columns = _is(None, "Flags, dates or amounts, any of which marks a write-off.")
    settlement: _Columns = _is(None, "Flags, dates or amounts, any of which marks a settlement.")
    status: str | None = _is(None, "A status, of which --closed names the values that end an account.")
    closed: _Statuses = _is((), "The values of --status that mean closed, in any letter case.")
    loss_codes: _Statuses = _is(
        (), "The values of --closed that mean a write-off. With these, the codes alone decide the outcome."
    )
    receipt: _Columns = _is(None, "Payments received, which are summed onto the true end.")
    drawings: _Columns = _is(None, "Money that was advanced, which is summed likewise.")
    recovery: _Columns = _is(
        None, "Cash after a default or a write-off that is not among the receipts. It is no sign of life."
    )
    amount: Amounts = _is(
        {},
        "How a column keeps its amounts: monthly, to-date (a running total) or repeated (the last value "
        "stands), or auto to learn it from the rows. Such a column moves to the true end.",
        "COL=KIND",
    )
    activity: _Names = _is(
        (), "Columns that are not zero while the account is in use. No such row is removed."
    )
    carry_sum: _Names = _is((), "More columns to sum onto the true end, row by row.")
    carry_last: _Names = _is((), "Columns whose last value moves to the true end.")
    leave: _Names = _is((), "Columns whose values on removed rows may go with them.")
    segment: str | None = _is(None, "Give each value of this column its own threshold.")
    principal: str | None = _is(None, "The original amount or limit, for --control ratio.")
    default: str | None = _is(None, "A flag that is set while the account is in default.")
    arrears: str | None = _is(None, "Months or days in arrears, in place of --default.")
    rate: str | None = _is(None, "The yearly interest rate.")
    covariates: _Names = _is(
        (), "Columns to copy into loans/ from each loan's first row, and into spells/ from each spell's."
    )
    optional: _Names = _is(
        (),
        "Named columns that the input, or some of its files, may lack. One that decides which rows go must "
        "be there.",
        None,
    )


class Method(Section):
    """How true ends are found. Both rules use min_length and missing_as_zero. The rest tune the search."""

    rule: RuleName = _is(
        "dormancy",
        "dormancy ends each loan by its own rows, and threshold gives the paper's rows. Unless it is set, a "
        "threshold, a threshold policy, a setting of the search or a study selects threshold.",
    )
    thresholds: _Sizes | Literal["auto"] | None = _is(
        None,
        "The thresholds to try, or auto to derive them from the book. Otherwise the paper's 24, in rand.",
    )
    tau: _Count = _is(6, "The rows up to the true end whose mean balance is M2.")
    min_length: _Count = _is(1, "The fewest rows that are removed from an account.")
    weight: Annotated[float, Field(allow_inf_nan=False)] | None = _is(
        None, "The weight w on M2. Otherwise it is worked out from the contamination."
    )
    convention: Convention = _is("paper", "Follow the paper, or its authors' R code.")
    small_negatives: bool = _is(False, "Count abs(balance) <= b as small.")
    missing_as_zero: bool = _is(False, "Read a missing balance as 0.")
    control: Annotated[Control, _Joined] = _is(
        "balance", "What is held against the threshold: balance, ratio (to the principal) or balance,ratio."
    )
    combine: Combine = _is("either", "Which of two controls must say small.")
    ratio_thresholds: _Sizes | None = _is(None, "The ratios to try. Otherwise 20 from 0 to 0.05.")
    price_index: _Url | None = _is(None, "A CSV of month and price level, to restate balances.", "FILE")
    base_month: str | None = _is(None, "The month to restate to. Otherwise the index's last.", "MONTH")
    min_tzb_accounts: _Count = _is(
        30, "With fewer TZB accounts, b* gets a warning, and a segment takes the portfolio's.", None
    )


class Dormancy(Section):
    """The limits of the dormancy rule. Those with no default are estimated, and b* bounds fee and residue."""

    immaterial: Annotated[float, Field(ge=0, le=0.25)] = _is(
        0.05, "The largest share of its peak that a loan can leave over and be ended."
    )
    fee: _Size | None = _is(None, "A rise of this much in a month is a fee, and no sign of life.")
    accrual: Annotated[float, Field(ge=0, le=0.2)] | None = _is(
        None, "A rise of this share of the balance in a month is interest, and no sign of life."
    )
    residue: _Size | None = _is(None, "The largest residue that is usual in this book.")
    charges: Annotated[tuple[_Size, ...], _Listed, _Ascending, AfterValidator(_few)] | None = _is(
        None,
        "The amounts that the bank charges idle accounts, such as a yearly fee. They are no sign of life.",
    )
    patience: _Count = _is(3, "The instalments that a small debt must miss before it can be a residue.")
    comebacks: _Count = _is(
        2, "An account keeps its last zeros if it has come back this often from a rest as long."
    )


class Cleaning(Section):
    """Whose rows go, and the guard rails that stop a run with exit status 4."""

    scope: Literal["terminated", "ended", "all"] = _is(
        "terminated",
        "The accounts that may lose rows: terminated ones, those that end before the panel does, or all.",
    )
    overrides: _Url | None = _is(
        None, "A CSV of account and true_end. These accounts end where it says.", "FILE"
    )
    max_removed_share: _Share | None = _is(None, "Stop if a larger share of the rows would go (0 to 1).")
    max_revived_share: _Share | None = _is(
        None,
        "Stop if a larger share of the accounts that an earlier result or an override cut is alive again.",
    )
    max_restated_share: _Share | None = _is(
        None, "Stop if a larger share of the earlier result's cleaned rows has gone, or has come back."
    )
    stop_on_break: bool = _is(True, "Stop if the extract breaks from one month to the next.")
    fail_on: _Codes = _is((), "Also stop at the findings with these codes, or at all.")
    accept: _Codes = _is((), "Record the findings with these codes, but neither print them nor stop.")
    baseline: _Url | None = _is(None, "Stop if b* leaves this policy's optimal region.", "POLICY")


class Output(Section):
    """What is written, and how."""

    format: str = _is("parquet", "parquet, csv, delta, iceberg, or any other that Spark writes.")
    options: _Options = _is({}, "Options for Spark's writer.", "--output-option")
    partition_by: _Values | None = _is(None, 'The partition columns, or "" for none. Otherwise the input\'s.')
    table: str | None = _is(
        None, "Also publish the panel as this table, or in this table's folder.", "--output-table"
    )
    table_url: _Url | None = _is(
        None, "The JDBC database of that table. Otherwise it is in Spark's catalog.", "URL"
    )
    table_options: _Options = _is({}, "Options for that table, such as user=NAME.", "--table-option")
    patch: bool = _is(False, "Write the rows to remove and to update, and no copy of the panel.")
    overwrite: bool = _is(False, "Replace an earlier result.")
    measures: bool = _is(False, "Write a row per loan and threshold.")
    report: bool = _is(True, "Write report.html. `clean` does so only if this is given.")
    mask_ids: bool = _is(False, "Show no account ids in the report.")
    stability: bool = _is(False, "Include the stability study.")
    impact: bool = _is(False, "Include the impact study.")


class Spark(Section):
    """Where the work runs."""

    engine: Literal["auto", "embedded", "spark"] = _is(
        "auto", "auto takes the embedded engine where it can do it all, and else Spark."
    )
    memory: Annotated[str, AfterValidator(_memory)] | None = _is(
        None, "The embedded engine's limit, such as 4g. Otherwise half the machine.", "SIZE"
    )
    master: str | None = _is(None, "Spark's master. Otherwise spark-submit's, or local on all cores.", "URL")
    remote: _Url | None = _is(
        None, "A Spark Connect server, as sc://host:port. Otherwise SPARK_REMOTE.", "URL"
    )
    conf: _Options = _is({}, "Settings of Spark. What spark-submit gave stays.")
    cache: bool = _is(True, "Cache what is used twice.")
    bucket_rows: _Count = _is(200_000, "The rows that one call of a pandas function gets.", None)
    broadcast_accounts: _Whole | None = _is(
        None, "The most accounts to broadcast in a join. Otherwise worked out from the heap.", None
    )


class Stability(Section):
    """The stability study."""

    runs: Annotated[int, Field(ge=2)] = _is(100, "The number of samples.")
    sample: Annotated[int, Field(ge=2)] = _is(
        10_000, "The accounts in each. Unless it is set, a smaller book gives half of its accounts."
    )
    seed: _Seed = _is(0, "The same seed draws the same samples.")


class Impact(Section):
    """The impact study."""

    default_at: _Count = _is(3, "The months in arrears that mean default.")
    probation: _Whole = _is(6, "The months that a default outlasts the arrears.")
    arrears_unit: Literal["months", "days"] | None = _is(
        None, "What --arrears counts. A month has 30 days. Otherwise it is taken as months, and checked."
    )
    rate_unit: Literal["fraction", "percent"] | None = _is(
        None, "Whether 0.1 or 10 means ten percent. Without it, a mean rate of 0.4 or more stops a study."
    )


class Sensitivity(Section):
    """The sensitivity study."""

    taus: _Counts = _is((3, 6, 12), "The values of tau to try.")
    min_lengths: _Counts = _is((1, 2, 3, 6), "The values of min_length to try.")
    weight_factors: _Sizes = _is((0.25, 0.5, 1.0, 2.0, 4.0), "The multiples of w to try.")
    upper_ends: _Sizes | None = _is(
        None, "The largest thresholds to try. Otherwise a tenth, a quarter and half of the grid's."
    )


class Sampling(Section):
    """The loans that `truend review` shows."""

    sample: Annotated[int, Field(ge=3, le=MOST_REVIEWED)] = _is(150, "The number of loans to draw.")
    seed: _Seed = _is(0, "The same seed draws the same loans.")
    accounts: _Url | None = _is(
        None, "Show the accounts in this CSV, such as review.csv, in place of a sample.", "FILE"
    )
