"""Breaks in an extract: what an analyst would see at once on a plot of the book by month.

Each is first seen in the table by month, as a month that stands out from the others. Only then, and
only where the counts cannot decide, are that month's rows read again.
"""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame, Row, Window
from pyspark.sql import functions as F

from truend_spark.checks.runner import Found, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted
from truend_spark.findings import private
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.runtime.expressions import aliased

_FEWEST = 5
"""Accounts. Fewer than this are no pattern."""
_LEAST_SHARE, _NEARLY_ALL = 0.02, 0.8
_DENSE = 0.75
"""In a usual month of a whole history, at least this share of the open accounts has a row."""
_MOST_SHOWN = 3
_LONG_ABSENCE = 12
_GOES_ON = "first_event > first_month AND first_event < last_month"
"""Whether an account has rows after it was closed."""


def _stands_out(counts: pd.Series, accounts: pd.Series) -> pd.Series:
    """Mark the months whose count is far above the usual, both by its size and beyond chance."""
    usual = (counts / accounts).clip(lower=0).dropna().median() * accounts
    excess = counts - usual
    is_large = (excess >= _FEWEST) & (excess >= _LEAST_SHARE * accounts)
    return pd.Series(is_large & (excess > usual) & (excess > 4 * usual**0.5))


def _lacks_rows(absent: pd.Series, accounts: pd.Series) -> pd.Series:
    return _stands_out(absent, accounts) & (absent >= accounts / 10)


def _is_seasonal(counts: pd.Series, accounts: pd.Series) -> pd.Series:
    """Mark the months whose share was at least half as great a year before, or is so a year after."""
    share = counts / accounts
    other_years = [share.reindex(share.index + by).set_axis(share.index) for by in (12, -12)]
    return pd.concat(other_years, axis="columns").max(axis="columns") >= share / 2


def _runs(is_marked: pd.Series) -> list[tuple[int, ...]]:
    """Return the months of each unbroken run of marks."""
    marked = is_marked[is_marked]
    return [tuple(run.index) for _, run in marked.groupby((~is_marked).cumsum()[marked.index])]


def _when(run: Run, months: Sequence[int]) -> str:
    first, last = (month_label(month, run.is_calendar) for month in (months[0], months[-1]))
    return first if first == last else f"{first} to {last}"


def broken_months(run: Run) -> dict[str, tuple[int, ...]]:
    """Return each run of months in which a break was found, by a name such as "2015-06 to 2015-08"."""
    broken = [month for each in run.job.findings.found for month in each.months]
    return {_when(run, span): span for span in _runs(run.months.index.to_series().isin(broken))}


def _accounts_before(run: Run) -> pd.Series:
    """Return the accounts of the month before each filled one. It is NaN after a month with no rows."""
    accounts = run.months["accounts"]
    return accounts.where(accounts > 0).shift()[accounts > 0]


def _typical_balance(run: Run) -> float:
    return float(run.months["total_balance"].abs().sum() / run.months["accounts"].sum())


def _spanning(run: Run) -> pd.Series:
    """Return the accounts that have begun by each month and not yet left, whether it has a row for them."""
    months = run.months
    change = months["entering"] - months["leaving"].shift(fill_value=0)
    return pd.Series(months["accounts"].iloc[0] + change.cumsum())


@check("renumbered", stops=True, supersedes=["missing-month", "vanished-accounts"])
def renumbering(run: Run) -> Found:
    """Accounts that leave unclosed in a month in which as many enter. This is a break.

    A sale or a purchase of loans does only one of those.
    """
    table, before = run.filled_months, _accounts_before(run)
    if (table["accounts"] / _spanning(run)).median() < _DENSE:
        return  # In a sample of the rows, accounts come and go all the time.
    gone = before + table["entering"] - table["accounts"] - table["closed"].shift()
    # Ids that change for one month only do come back. But so does an account that merely lacks a row.
    gone = gone.where(gone >= before / 4, (table["leaving"] - table["closed"]).shift())
    swapped = pd.concat([gone, table["entering"]], axis="columns").min(axis="columns", skipna=False)
    for month in table.index[_stands_out(swapped, before) & _stands_out(gone, before)]:
        ids = partial(_ids_in_one_of, int(max(table.index[table.index < month])), int(month))
        yield _why_renumbered.on(ids).given(month=month, left=int(gone[month]))


def _ids_in_one_of(previous: int, month: int, run: Run) -> DataFrame:
    """Return each id that only one of two months has, with any `old_id` and `new_id` of the same digits."""
    rows = run.panel.rows.where(F.col("month").isin(previous, month))
    ids = rows.groupBy(F.col("account").cast("string").alias("id")).agg(
        F.count("*").alias("rows"),
        F.max(F.col("month") == month).alias("is_new"),
        F.max(F.abs("balance")).alias("size"),
    )
    # `1001`, `1001.0`, `001001` and `LN-1001` have the same digits.
    alike = Window.partitionBy(F.regexp_replace(F.regexp_replace("id", r"\.0+\z|[^0-9]", ""), "^0+", ""))
    old, new = (F.max(F.when(side, F.col("id"))).over(alike) for side in (~F.col("is_new"), F.col("is_new")))
    return ids.where(F.col("rows") == 1).withColumns({"old_id": old, "new_id": new})


@question(
    respelled="count_if(id = new_id AND old_id IS NOT NULL)",
    example="min(struct(old_id, new_id)) FILTER (WHERE id = new_id AND old_id IS NOT NULL)",
    old_size="coalesce(avg(size) FILTER (WHERE NOT is_new), 0)",
    new_size="coalesce(avg(size) FILTER (WHERE is_new), 0)",
)
def _why_renumbered(
    run: Run, month: int, left: int, respelled: int, example: Row, old_size: float, new_size: float
) -> Found:
    entered = int(run.months["entering"][month])
    if respelled >= min(left, entered) / 2:
        shown = private(f', as from "{example.old_id}" to "{example.new_id}"')
        cause = f"The spelling of their ids has changed{shown}. Write the ids alike in every month."
    elif 0.5 <= entered / left <= 2 and new_size <= 1.75 * old_size:  # New loans owe more than maturing ones.
        cause = (
            "They were probably renumbered. Give each loan one id for its whole life, and name "
            "that with --account."
        )
    else:
        return
    said = (
        f"In {_when(run, [month])}, {left:,} accounts leave without being closed, and {entered:,} "
        f"enter. Their histories are cut in two, so their true ends are missed. {cause}"
    )
    yield Said(left, said, months=(month,))


@check("missing-month", stops=True, supersedes=["gaps", "vanished-accounts"])
def missing_months(run: Run) -> Found:
    """Rows that are missing from a month, or from the last, for a tenth of the accounts. This is a break."""
    # A counter may count days on book, or be YYMM, which goes from 1212 to 1301. No month is missing.
    steps = set(run.filled_months.index.to_series().diff().dropna())
    skips = not run.is_calendar and (steps == {1, 89} or steps <= {28, 29, 30, 31})
    if not skips and _months_that_lack_rows(run.months["accounts"], _spanning(run)).any():
        yield _unless_they_had_ended
    # No later row shows which accounts the last month lacks. They look as if they had left unclosed.
    table = run.filled_months
    before, absent = _accounts_before(run), (table["leaving"] - table["closed"]).shift()
    if (_lacks_rows(absent, before) & ~_is_seasonal(absent, before)).iloc[-1]:
        month = int(table.index[-1])
        leavers = _if_owing.on(partial(_balances_around, month))
        yield leavers.given(month=month, absent=int(absent[month]), before=int(before[month]))


def _months_that_lack_rows(accounts: pd.Series, spanning: pd.Series) -> pd.Series:
    is_empty = (accounts == 0) & (accounts.where(accounts > 0).ffill() >= _FEWEST)
    return _lacks_rows(spanning - accounts, spanning) | is_empty


def _gaps_after_the_end(run: Run) -> DataFrame:
    """Count the gaps after a closure or a zero, by their `start` and `stop`. A recovery may end one."""
    with_gaps = run.ledger.valid.where("missing_months > 0").select("account", "first_month", "first_event")
    rows = run.panel.rows.join(run.ledger.joinable(with_gaps), "account")
    rows = rows.withColumn("stop", F.lead("month").over(Window.partitionBy("account").orderBy("month")))
    gaps = rows.where("stop > month + 1 AND (balance = 0 OR first_event BETWEEN first_month + 1 AND month)")
    return gaps.groupBy(F.col("month").alias("start"), "stop").agg(F.count("*").alias("accounts"))


@question(_gaps_after_the_end, gaps="collect_list(struct(start, stop, accounts))")
def _unless_they_had_ended(run: Run, gaps: list[Row] | None) -> Found:
    accounts, spanning = run.months["accounts"], _spanning(run)
    ended = pd.Series(0, index=accounts.index)
    for start, stop, count in gaps or ():
        ended.loc[start + 1 : stop - 1] += count
    spanning -= ended
    is_missing = _months_that_lack_rows(accounts, spanning) & ((spanning >= _FEWEST) | (ended == 0))
    if runs := _runs(is_missing):
        shown = ", ".join(_when(run, span) for span in runs[:_MOST_SHOWN])
        more = f" and {counted(len(runs) - _MOST_SHOWN, 'more time')}" if len(runs) > _MOST_SHOWN else ""
        first, absent = runs[0][0], spanning - accounts
        detail = (
            f": {absent[first]:,} of the {spanning[first]:,} accounts that span {_when(run, [first])} are "
            "missing from it"
        )
        said = (
            f"The extract lacks rows for {shown}{more}{detail if absent[first] else ''}. A load has probably "
            "failed, or a file was left out. Add those rows, since a true end that falls among them is put "
            "in the wrong month."
        )
        yield Said(int((absent + ended)[is_missing].sum()), said, months=sum(runs, ()))


def _balances_around(month: int, run: Run) -> DataFrame:
    """Return the accounts with their balances: `earlier` and `was` before this month, `now`, and `later`.

    One `is_repaid` if it was down to its last instalment, as with `2000 1000`, or if a receipt shows it.
    """
    panel, months = run.panel, [None, None, *map(int, run.filled_months.index), None]
    around = dict(zip(("earlier", "was", "now", "later"), months[months.index(month) - 2 :], strict=False))
    size, period = F.abs(F.coalesce("balance", F.lit(0.0))), F.col("month")
    sizes = {name: F.max(F.when(period == F.lit(each).cast("int"), size)) for name, each in around.items()}
    # A receipt may be booked a month late, and its column may be a running total.
    receipt = F.abs(F.coalesce("receipt", F.lit(0.0))) if panel.has("receipt") else F.lit(0.0)
    paid = F.max(F.when(period.isin(month, around["later"] or month), receipt)) - F.max(
        F.when(period == F.lit(around["was"]), receipt)
    )
    rows = panel.rows.where(
        period >= F.lit(around["was"] if around["earlier"] is None else around["earlier"])
    )
    most_later = F.max(F.when(period > month, size))
    accounts = rows.groupBy("account").agg(*aliased(sizes | {"paid": paid, "most_later": most_later}))
    is_repaid = F.expr("coalesce(earlier - was >= 0.8 * was OR paid >= was / 2, false)")
    return accounts.withColumn("is_repaid", is_repaid).join(run.ledger.accounts, "account")


_HAS_LEFT = "now IS NULL AND NOT terminated"


@question(
    leaving=f"avg(if(is_repaid, 0 * was, was)) FILTER (WHERE {_HAS_LEFT})",
    usual="avg(was) FILTER (WHERE now IS NOT NULL OR NOT terminated)",
)
def _if_owing(run: Run, month: int, absent: int, before: int, leaving: float | None, usual: float) -> Found:
    """Loans that were repaid together, or dead accounts that were purged, leave with little."""
    if leaving and leaving >= max(usual / 4, _typical_balance(run) / 20):
        as_of, is_patch = _when(run, [run.filled_months.index[-2]]), run.config.output.patch
        said = (
            f"The extract lacks rows for {_when(run, [month])}, its last month: {absent:,} of the "
            f"{before:,} accounts of the month before are missing from it, and were not closed. The load has "
            f"probably failed, or is not finished. Add those rows, or give --as-of {as_of}"
            f"{' and no --patch' if is_patch else ''}."
        )
        yield Said(absent, said, months=(month,), flags=() if is_patch else ("--as-of", as_of))


@check(
    "zeroed-balances", stops=True, supersedes=["missing-balances", "vanished-accounts", "dormant-accounts"]
)
def zeroed_balances(run: Run) -> Found:
    """Accounts whose large balances turn zero or blank together, and that are not closed. This is a break.

    A sweep takes only small balances. Seasonal loans are cleared in the same month of another year too.
    """
    table = run.filled_months
    before, total = table["accounts"].shift(), table["total_balance"].abs()
    fall, blanks = -total.diff(), table[f"blank_{run.names['balance']}"]
    # Loans that all run to their term together fall as much in their last month as in the one before.
    is_sudden = (fall > total.shift() / 10) & ~(fall <= 2 * fall.shift())
    new_zeros = (table["zeros"] + blanks).diff()
    turn_zero = _stands_out(new_zeros, before) & ~_is_seasonal(new_zeros, before)
    for month in map(int, table.index[turn_zero & is_sudden]):
        half_the_mean = total.shift()[month] / before[month] / 2
        if blanks[month] < table["accounts"][month]:  # Otherwise the whole column is blank.
            yield _if_zeroed.on(partial(_large_accounts, month, float(half_the_mean))).given(month=month)


def _large_accounts(month: int, least: float, run: Run) -> DataFrame:
    """Return the accounts that owed at least so much before this month. Some `end_later`, owing no more."""
    last = run.totals.last_month
    has_ended = f"first_event <= {month} OR (last_month = {month} AND last_month < {last})"
    marks = {
        "is_zeroed": f"now = 0 AND NOT is_repaid AND NOT coalesce({has_ended}, false)",
        "end_later": f"(terminated OR last_month < {last}) AND coalesce(most_later, 0) <= was / 2",
    }
    large = _balances_around(month, run).where(F.col("was") >= least)
    return large.withColumns({name: F.expr(sql) for name, sql in marks.items()})


@question(
    large="count(now)",
    zeroed="count_if(is_zeroed)",
    back="count_if(is_zeroed AND later > was / 2)",
    ended="count_if(is_zeroed AND end_later)",
    spread="max(last_month) FILTER (WHERE is_zeroed) - min(last_month) FILTER (WHERE is_zeroed)",
    spared="count_if(now > 0)",
)
def _if_zeroed(
    run: Run, month: int, large: int, zeroed: int, back: int, ended: int, spread: int, spared: int
) -> Found:
    """Loans that are closed afterwards did end, unless no loan is spared and each closes in its own time."""
    if ended >= _NEARLY_ALL * zeroed and (spared or not spread):
        return
    if zeroed >= _FEWEST and (zeroed >= large / 3 or back >= _NEARLY_ALL * zeroed):
        said = (
            f"In {_when(run, [month])}, {zeroed:,} of the {large:,} large balances turn zero or blank "
            "at once, and the accounts are not closed. A load has probably failed. Load those rows "
            "again, or they will be taken for dead ones."
        )
        said += "" if "receipt" in run.names else " If these loans were repaid, name --receipt to show it."
        yield Said(zeroed, said, months=(month,))


@check("blank-column", stops=True, supersedes=["missing-balances", "vanished-accounts"])
def blank_columns(run: Run) -> Found:
    """Rows of the months in which a named column is wholly blank. This is a break."""
    table = run.filled_months
    names = [name.removeprefix("blank_") for name in table.columns if name.startswith("blank_")]
    # A named column that some files lack has been called optional, or the run would not be here.
    for name in (name for name in names if name not in run.panel.source.absent):
        filled = table["accounts"] - table[f"blank_{name}"]
        share = filled.sum() / max(table["accounts"][filled > 0].sum(), 1)
        # A closing date may stand on all rows of its loan. It counts once, and leaves with that loan.
        events, staying = filled.clip(upper=table["leaving"]), (filled - table["leaving"]).shift()
        for span in _runs(filled == 0):
            accounts, is_for_good = table["accounts"][list(span)], span[-1] == table.index[-1]
            earlier = events.loc[: span[0]].sum() / max(table["accounts"].loc[: span[0] - 1].sum(), 1)
            # A payment is often blank in a panel's first month, which has no balance before it.
            is_opening = span == (table.index[0],) and name != run.names["balance"]
            is_lost = share >= _NEARLY_ALL and not is_opening and not staying[span[0]] < _FEWEST
            # A column such as a write-off's date is mostly blank, so only many blank rows show anything.
            is_lost |= is_for_good and max(earlier * accounts.sum(), staying[span[0]]) >= 4 * _FEWEST
            if is_lost and accounts.max() >= _FEWEST:
                when = f"from {_when(run, span[:1])} on" if is_for_good else f"in {_when(run, span)}"
                said = (
                    f'Column "{name}" is blank on all {accounts.sum():,} rows {when}. It has probably been '
                    "renamed or dropped there, or a load has failed. Fill it in: a blank here is no zero."
                )
                yield Said(int(accounts.sum()), said, months=span)


def _was_away(is_quarterly: bool) -> str:
    return f"missing_months >= {_LONG_ABSENCE}" + (" * rows" if is_quarterly else "")


@check(
    "reused-ids",
    stops=True,
    supersedes=["gaps", "vanished-accounts"],
    monthly=f"count_if(problem IS NULL AND ({_was_away(False)} OR {_GOES_ON}))",
    quarterly=f"count_if(problem IS NULL AND ({_was_away(True)} OR {_GOES_ON}))",
)
def reused_ids(run: Run, monthly: int, quarterly: int) -> Found:
    """Accounts that start again with a real balance, after a closure or a year away. This is a break."""
    if (quarterly if run.totals.is_quarterly else monthly) >= _FEWEST:
        yield _if_started_again


def _fresh_starts(run: Run) -> DataFrame:
    since = F.when(F.expr(_was_away(run.ledger.totals.is_quarterly)), F.col("first_month"))
    since = since.when(F.expr(_GOES_ON), F.col("first_event"))
    suspects = run.ledger.valid.where(since.isNotNull())
    suspects = suspects.select("account", since.alias("since"), "first_event")
    rows = run.panel.rows.join(run.ledger.joinable(suspects), "account")
    history, size = Window.partitionBy("account").orderBy("month"), F.abs("balance")
    earlier = {"previous": F.lag("month").over(history), "was": F.lag(size).over(history)}
    steps = rows.where(F.col("month") >= F.col("since")).withColumns(earlier)
    has_ended = F.expr(f"first_event <= previous OR month - previous > {_LONG_ABSENCE}")
    return steps.where((size > 20 * F.col("was")) & (size >= _typical_balance(run) / 10) & has_ended)


@question(_fresh_starts, again="count(DISTINCT account)", example="min(struct(month, account))")
def _if_started_again(run: Run, again: int, example: Row) -> Found:
    if again >= _FEWEST:
        said = (
            f"{again:,} accounts start again with a new balance after they were closed or had long left, "
            f"first in {_when(run, [example.month])}{private(f' with account {example.account}')}. Their "
            "numbers have probably been used again for new loans, which hides the old loans' ends. Add a "
            'column that tells them apart to --account, as in --account "id,opened".'
        )
        yield Said(again, said, months=(example.month,))
