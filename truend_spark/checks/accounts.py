"""The checks on the table by account."""

from pyspark.sql import DataFrame, Row, Window
from pyspark.sql import functions as F

from truend_spark.checks.runner import Found, Problem, Said, add_to_flag, check, question
from truend_spark.cleaning.run import Run
from truend_spark.config import plain_code
from truend_spark.errors import counted, quoted
from truend_spark.panel.columns import FLAGS
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.values import trimmed
from truend_spark.panel.reading import MOST_CODES
from truend_spark.presets import read_preset
from truend_spark.rules.scope import tells_termination
from truend_spark.runtime.expressions import aliased, filtered
from truend_spark.sources.names import flag

_MANY_ACCOUNTS, _MANY_SHARE = 10, 0.1
_FEW_ACCOUNTS, _FEW_SHARE = 3, 0.01
_SHOWN_CODES, _SAMPLE = 20, 5_000
_HAS_DEBT = "rows > zeros + negatives + unknowns"


def _are_many(accounts: int, among: int) -> bool:
    return accounts >= max(_MANY_ACCOUNTS, _MANY_SHARE * among)


def _valid(condition: str) -> str:
    return f"count_if(problem IS NULL AND {condition})"


@check("quarantined")
def quarantined(run: Run) -> Found:
    """Accounts that are invalid, and pass through unchanged. `truend check` shows the causes."""
    if count := run.totals.invalid_accounts:
        said = (
            f"Quarantined {counted(count, 'invalid account')} with "
            f"{counted(run.totals.invalid_rows, 'row')}: left out of the curve and passed through "
            "unchanged. `truend check` shows the causes."
        )
        yield Said(count, said)


@check("missing-balances")
def missing_balances(run: Run) -> Found:
    """Rows whose balance is blank, and so unknown. Give `--missing-as-zero` if blank means zero."""
    if not run.totals.missing_balances or run.config.method.missing_as_zero:
        return
    read_as_zero = "0"
    if run.config.method.rule == "dormancy":  # It reads the blanks at the end of a finished loan as zero.
        at_the_end = f"least(unknowns, div(last_month - last_known, {run.totals.months_per_row}))"
        is_finished = "true" if run.config.cleaning.scope == "ended" else "terminated"
        read_as_zero = f"if(problem IS NULL AND {is_finished}, {at_the_end}, 0)"
    yield question(as_zero=f"sum({read_as_zero})")(_unknown_balances)


def _unknown_balances(run: Run, as_zero: int) -> Found:
    if count := run.totals.missing_balances - as_zero:
        said = (
            f"{counted(count, 'balance')} missing, and so taken as unknown and not small. "
            "If missing means zero, give --missing-as-zero."
        )
        yield Said(count, said)


@check("total-in-id")
def total_in_id(run: Run) -> Found:
    """Accounts with a name such as "Total Logistics". Their rows are no sum of the others, and stay."""
    if count := run.totals.named_total:
        said = (
            f'{counted(count, "account")} with a word such as "total" in the id. Such rows were '
            "kept, since they do not add up to the others. If they are totals, remove them: they move b*."
        )
        yield Said(count, said)


@check("gaps")
def gaps(run: Run) -> Found:
    """Accounts with months missing inside their histories. `--tau` and `--min-length` count rows."""
    if accounts := run.totals.accounts_with_gaps:
        months = counted(run.totals.missing_months, "month")
        said = f"{months} missing inside the histories of {counted(accounts, 'account')}."
        yield Said(accounts, f"{said} --tau and the length of a tail count rows, not months.")


@check("changes-only", stops=True, supersedes=["gaps", "missing-month"])
def changes_only(run: Run) -> Found:
    """Accounts with gaps, in a table that has a row only where the balance changes."""
    if _are_many(run.totals.accounts_with_gaps, run.totals.accounts) and not run.totals.is_quarterly:
        yield _unless_balances_repeat


def steps_of_a_sample(run: Run) -> DataFrame:
    history = Window.partitionBy("account").orderBy("month")
    one_in = 1 + run.totals.accounts // _SAMPLE
    return run.panel.rows.where(F.pmod(F.xxhash64("account"), F.lit(one_in)) == 0).select(
        (F.col("month") - F.lag("month").over(history) > 1).alias("is_gap"),
        (F.col("balance") - F.lag("balance").over(history)).alias("change"),
        F.abs(F.lag("balance").over(history) - F.lag("balance", 2).over(history)).alias("earlier"),
        F.lead("month").over(history).isNull().alias("is_last"),
    )


@question(
    steps_of_a_sample,
    gaps="count_if(is_gap AND earlier IS NOT NULL)",
    still="count_if(is_gap AND abs(change) < 1.5 * earlier)",
    repeats="count_if(change = 0 AND NOT is_last)",
)
def _unless_balances_repeat(run: Run, gaps: int, still: int, repeats: int) -> Found:
    """In such a table a balance moves no more across a gap than in one month, and it is never repeated."""
    if gaps and still >= 0.8 * gaps and not repeats:
        said = (
            "This looks like a table of changes only, in which the months that repeat a balance have no row. "
            "Those are the very rows to be found, so we need a row for every month: carry each row forward."
        )
        yield Said(run.totals.accounts_with_gaps, said)


_HAS_FALLEN_BACK = "closed < stated AND coalesce(anchor, closed) <= closed AND NOT terminated"
"""Whether an account counts as open only because another status stands on its dead rows."""


@check(
    "closed-codes",
    stops="If closed accounts would count as open",
    codes="bit_or(codes)",
    closed="count(closed)",
    reopened="count_if(closed < stated)",
    fallen_back=f"count_if({_HAS_FALLEN_BACK})",
)
def closing_codes(run: Run, codes: int | None, closed: int, reopened: int, fallen_back: int) -> Found:
    """Faults of `--closed`: a value never occurs, or other statuses often follow one."""
    named = run.config.columns.closed[:MOST_CODES]
    absent = [code for at, code in enumerate(named) if not (codes or 0) >> at & 1]
    # A preset has all the codes of its layout, and no one file uses them all.
    preset = run.config.input.preset
    usual = read_preset(preset)["columns"]["closed"] if preset else ()
    unusual = [code for code in absent if code not in usual]
    faults = [f"No row has {quoted(unusual)} of --closed."] if unusual else []
    falls_back = fallen_back >= max(_FEW_ACCOUNTS, _FEW_SHARE * closed)
    if falls_back or _are_many(reopened, closed):
        faults.append(
            f"{reopened:,} accounts have another status after a --closed one, and so count as open. "
            "If that value only fills the column, or the status falls back to it, name it with --missing."
        )
    if faults or absent:
        yield _with_statuses.given(faults=faults, absent=absent, falls_back=falls_back)


def _statuses(run: Run) -> DataFrame:
    """Return each status with its rows. Say if it `ends` histories unnamed, or `follows` a closure."""
    panel = run.panel
    rows = panel.rows.withColumn("status", trimmed(panel.text(panel.roles.at["status"])))
    span = {"n": F.count("*"), "since": F.min("month"), "until": filtered("max(month)", "NOT closed")}
    spans = rows.where("status != ''").groupBy("account", "status").agg(*aliased(span))
    is_over = f"last_month < {run.totals.last_month} OR coalesce(anchor, first_month) < last_month"
    is_over += " OR last_known < last_month"
    ends = F.expr(f"2 * count_if(until = stated AND since > first_month AND ({is_over})) > count(*)")
    follows = F.expr(f"count_if(until = stated AND {_HAS_FALLEN_BACK}) > 0")
    statuses = spans.join(run.ledger.accounts, "account").groupBy("status")
    counts = statuses.agg(F.sum("n").alias("n"), ends.alias("ends"), follows.alias("follows"))
    return counts.orderBy(F.desc("ends"), F.desc("follows"), F.desc("n"), "status").limit(_SHOWN_CODES)


@question(_statuses, statuses="collect_list(struct(status, n, ends, follows))")
def _with_statuses(
    run: Run, statuses: list[Row] | None, faults: list[str], absent: list[str], falls_back: bool
) -> Found:
    ordered, columns = sorted(statuses or (), key=lambda each: (-each.n, each.status)), run.config.columns
    shown = ", ".join(f'"{each.status}" ({counted(each.n, "row")})' for each in ordered) or "all blank"
    said = " ".join([*faults, f'The values of "{run.names["status"]}" are {shown}.'])
    unnamed = [each.status for each in ordered if each.ends and (absent or (falls_back and each.follows))]
    fillers = [each.status for each in ordered if falls_back and each.follows and not each.ends]
    if unnamed:
        said += f" Histories end with {quoted(unnamed)}, which --closed does not name, so they count as open."
    flags = add_to_flag("--closed", columns.closed, unnamed)
    if unnamed and set(map(plain_code, absent)) & set(map(plain_code, columns.loss_codes)):
        # Of several new codes, only the user knows which means a loss.
        flags = (
            ()
            if unnamed[1:] or absent[1:]
            else flags + add_to_flag("--loss-codes", columns.loss_codes, unnamed)
        )
    flags = () if run.has_fixed_terms else flags
    if fillers:
        flags += tuple(f"--missing={each}" for each in (*run.config.input.missing, *fillers))
    if faults or unnamed:
        yield Said(len(faults) or 1, said, flags=flags, stops=bool(unnamed or fillers))


@check("blank-flag")
def blank_flags(run: Run) -> Found:
    """Rows of a panel in which a column that should end accounts is blank throughout."""
    panel = run.panel
    for role in FLAGS:
        for name in (panel.schema[at].name for at in panel.roles.of(role)):
            if run.months[f"blank_{name}"].equals(run.months["accounts"]):
                said = (
                    f'Column "{name}" is blank on all {counted(run.totals.rows, "row")}, so it '
                    f"ends no account. Check the export, and {flag(role)}."
                )
                yield Said(run.totals.rows, said)


@check(
    "never-in-debt",
    only_debt=_valid(f"{_HAS_DEBT} AND negatives = 0"),
    only_credit=_valid(f"NOT ({_HAS_DEBT}) AND negatives > 0"),
    any_credit=_valid("negatives > 0"),
)
def sign_of_debt(run: Run, only_debt: int, only_credit: int, any_credit: int) -> Found:
    """Accounts that are never on the side of debt. Clean them apart, with `--where`."""
    method = run.config.method
    # Under these, the sign makes no difference to what is removed.
    is_moot = method.rule == "threshold" and (method.small_negatives or run.grid.thresholds == (0,))
    if is_moot or run.config.input.balance_sign == "positive":
        return
    if any_credit > only_debt:
        # An overpayment gives an account both signs, so its sum decides. Few books need this pass.
        yield _sign_of_sums.given(only_credit=only_credit)
    else:
        yield from _sign_of_sums.judge(run, only_credit=only_credit)


def _sums_by_account(run: Run) -> DataFrame:
    return run.panel.rows.groupBy("account").agg(F.sum("balance").alias("total"))


@question(_sums_by_account, in_credit="count_if(total < 0)", in_debt="count_if(total > 0)")
def _sign_of_sums(run: Run, only_credit: int, in_credit: int = 0, in_debt: int = 0) -> Found:
    """It is a problem if most accounts seem to store debt under the other sign, and a finding if many do."""
    sign, accounts = run.config.input.balance_sign, run.totals.accounts
    side, of_all = "above" if sign else "below", f"of {counted(accounts, 'account')}"
    if in_credit > in_debt:
        unset = "If what is owed is stored below zero, give --balance-sign negative; if not, positive."
        remedy = "Leave --balance-sign out." if sign else unset
        yield Problem(f"{in_credit:,} {of_all} have balances that lie mostly {side} zero. {remedy}")
    elif _are_many(only_credit, accounts):
        said = (
            f"{only_credit:,} {of_all} never owe anything: their balances are {side} zero, or zero. If "
            "they come from a system that stores debt under that sign, clean them apart, with --where."
        )
        yield Said(only_credit, said)


@check(None)
def price_index(run: Run) -> Found:
    if not (prices := run.prices):
        return
    present = run.filled_months.loc[run.totals.first_month : run.totals.last_month]
    if run.is_calendar != prices.is_calendar:
        yield Problem("The panel and the price index must both have dates, or both count months.")
    elif lacking := [month for month in present.index if month not in prices.levels]:
        shown = ", ".join(month_label(month, run.is_calendar) for month in lacking[:5])
        yield Problem(
            f"The price index lacks {counted(len(lacking), 'month')} of the panel, such as {shown}. "
            "Give a --price-index that has them."
        )


@check(None, terminated=_valid("terminated"))
def terminations(run: Run, terminated: int) -> Found:
    """If many histories end early and none counts as terminated, the column or its codes are wrong."""
    is_needed = run.is_for_cleaning and run.config.cleaning.scope == "terminated"
    if terminated or not (is_needed and tells_termination(run.config)):
        return
    ended = int(run.months["leaving"].sum())
    if _are_many(ended, run.totals.accounts - run.totals.invalid_accounts):
        yield Problem(
            f"No account counts as terminated, though {ended:,} histories end before the panel does. "
            "Check --write-off, --settlement, --status and --closed, or give --scope ended."
        )
