"""Breaks in an extract: what an analyst would see at once on a plot of the book by month.

Each is first seen in the table of `months.py`, as a month that stands out from the others. Only then, and
only where the counts cannot decide, are that month's rows read again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Window
from pyspark.sql import functions as F

from truend_spark.errors import counted
from truend_spark.panel.canonical import Panel
from truend_spark.panel.ledger import Ledger, missing_months
from truend_spark.panel.parse.period_formats import month_label

_FEWEST = 5
"""Accounts. Fewer than this are no pattern."""
_LEAST_SHARE = 0.02
_MOST_SHOWN = 3
_LONG_ABSENCE = 12


class Break(NamedTuple):
    message: str
    months: tuple[int, ...]
    explains: str = ""
    """What the run would otherwise warn of apart, with the wrong advice: "gaps" or "blank balances"."""


def find_breaks(panel: Panel, ledger: Ledger, months: pd.DataFrame) -> list[Break]:
    renumbered = list(_renumbering(panel, ledger, months))
    missing = [
        each
        for each in _missing_months(panel, months)
        if not any(set(each.months) & set(r.months) for r in renumbered)
    ]
    zeroed = _zeroed(panel, ledger, months)
    return [*renumbered, *missing, *zeroed, *_blank_columns(panel, months), *_reused(panel, ledger, months)]


def _stands_out(counts: pd.Series, accounts: pd.Series) -> pd.Series:
    """Mark the months whose count is far above the usual, both by its size and beyond chance."""
    usual = (counts / accounts).clip(lower=0).median() * accounts
    excess = counts - usual
    is_large = (excess >= _FEWEST) & (excess >= _LEAST_SHARE * accounts)
    return pd.Series(is_large & (excess > usual) & (excess > 4 * usual**0.5))


def _runs(is_marked: pd.Series) -> list[tuple[int, ...]]:
    """Return the months of each unbroken run of marks."""
    marked = is_marked[is_marked]
    return [tuple(run.index) for _, run in marked.groupby((~is_marked).cumsum()[marked.index])]


def _when(panel: Panel, months: Sequence[int]) -> str:
    first, last = (month_label(month, panel.is_calendar) for month in (months[0], months[-1]))
    return first if first == last else f"{first} to {last}"


def _renumbering(panel: Panel, ledger: Ledger, months: pd.DataFrame) -> Iterator[Break]:
    """Many accounts leave unclosed while as many enter. A sale or a purchase does only one of those."""
    table = months[months["accounts"] > 0]
    before = table["accounts"].shift()
    gone = before + table["entering"] - table["accounts"] - table["closed"].shift()
    # Ids that change for one month only do come back. But so does an account that merely lacks a row.
    gone = gone.where(gone >= before / 4, (table["leaving"] - table["closed"]).shift())
    swapped = pd.concat([gone, table["entering"]], axis="columns").min(axis="columns", skipna=False)
    for month in list(table.index[_stands_out(swapped, before) & _stands_out(gone, before)])[:_MOST_SHOWN]:
        previous = max(table.index[table.index < month])
        key, is_new = F.col("account").cast("string"), F.col("month") == month
        seen = panel.rows.where(F.col("month").isin(int(previous), int(month))).groupBy(key.alias("id"))
        changed = seen.agg(
            F.count("*").alias("rows"), F.max(is_new).alias("is_new"), F.max(F.abs("balance")).alias("size")
        )
        changed = changed.where(F.col("rows") == 1)
        sizes = {row[0]: row[1] for row in changed.groupBy("is_new").agg(F.avg("size")).collect()}
        # `1001`, `1001.0`, `001001` and `LN-1001` have the same digits.
        digits = F.regexp_replace(F.regexp_replace("id", r"\.0+\z|[^0-9]", ""), "^0+", "")
        pairs = changed.groupBy(digits.alias("digits")).agg(
            *(
                F.max(F.when(F.col("is_new") == new, F.col("id"))).alias(name)
                for name, new in (("old", False), ("new", True))
            )
        )
        respelled, example = pairs.dropna().agg(F.count("*"), F.min(F.struct("old", "new"))).collect()[0]
        left, entered = int(gone[month]), int(table["entering"][month])
        if respelled >= min(left, entered) / 2:
            shown = "" if panel.config.output.mask_ids else f', as from "{example.old}" to "{example.new}"'
            cause = f"The spelling of their ids has changed{shown}. Write the ids alike in every month."
        elif 0.5 <= entered / left <= 2 and (sizes.get(True) or 0) <= 3 * (sizes.get(False) or 0):
            cause = (
                "They were probably renumbered. Give each loan one id for its whole life, and name "
                "that with --account."
            )
        else:
            continue
        yield Break(
            f"In {_when(panel, [month])}, {left:,} accounts leave without being closed, and {entered:,} "
            f"enter. Their histories are cut in two, so their true ends are missed. {cause}",
            (month,),
        )


def _missing_months(panel: Panel, months: pd.DataFrame) -> Iterator[Break]:
    """Accounts that have rows before and after a month have none in it."""
    spanning = (
        months["accounts"].iloc[0] + (months["entering"] - months["leaving"].shift(fill_value=0)).cumsum()
    )
    absent = spanning - months["accounts"]
    is_missing = _stands_out(absent, spanning) & (absent >= spanning / 10)
    if runs := _runs(is_missing):
        shown = ", ".join(_when(panel, run) for run in runs[:_MOST_SHOWN])
        more = f" and {counted(len(runs) - _MOST_SHOWN, 'more time')}" if len(runs) > _MOST_SHOWN else ""
        first = runs[0][0]
        yield Break(
            f"The extract lacks rows for {shown}{more}: {absent[first]:,} of the {spanning[first]:,} "
            f"accounts that span {_when(panel, [first])} are missing from it. A load has probably failed, "
            f"or a file was left out. Add those rows, since a true end that falls among them is put in the "
            f"wrong month.",
            sum(runs, ()),
            "gaps" if absent[is_missing].sum() > absent.sum() / 2 else "",
        )


def _zeroed(panel: Panel, ledger: Ledger, months: pd.DataFrame) -> Iterator[Break]:
    """Large balances turn zero together. A sweep takes only small ones, and a sale closes its accounts."""
    table = months[months["accounts"] > 0]
    before, total = table["accounts"].shift(), table["total_balance"].abs()
    fall = -total.diff()
    # Loans that all run to their term together fall as much in their last month as in the one before.
    is_sudden = (fall > total.shift() / 10) & ~(fall <= 2 * fall.shift())
    empty = table["zeros"] + table[f"blank_{panel.name('balance')}"]
    for month in list(table.index[_stands_out(empty.diff(), before) & is_sudden])[:_MOST_SHOWN]:
        at = int(table.index.get_loc(month))  # type: ignore[arg-type]
        around = [int(each) for each in table.index[at - 1 : at + 2]]
        sizes = (
            F.max(F.when(F.col("month") == each, F.abs(F.coalesce("balance", F.lit(0.0))))) for each in around
        )
        was, now, then = (*sizes, F.lit(None))[:3]
        rows = panel.rows.where(F.col("month").isin(around)).groupBy("account")
        accounts = rows.agg(was.alias("was"), now.alias("now"), then.cast("double").alias("then"))
        has_ended = (
            F.col("first_event") <= month if "first_event" in ledger.accounts.columns else F.lit(False)
        )
        # An account whose last row this is has left, unless the panel ends here.
        has_ended |= (F.col("last_month") == month) & F.lit(bool(month < table.index[-1]))
        large = accounts.join(ledger.accounts, "account").where(
            F.col("was") >= float(total.iloc[at - 1] / before[month] / 2)
        )
        is_zeroed = (F.col("now") == 0) & ~F.coalesce(has_ended, F.lit(False))
        count, zeroed, back = large.agg(
            F.count("now"),
            F.count(F.when(is_zeroed, 1)),
            F.count(F.when(is_zeroed & (F.col("then") > F.col("was") / 2), 1)),
        ).collect()[0]
        is_blank_column = table[f"blank_{panel.name('balance')}"][month] == table["accounts"][month]
        if zeroed >= _FEWEST and (zeroed >= 0.8 * count or back >= 0.8 * zeroed) and not is_blank_column:
            yield Break(
                f"In {_when(panel, [month])}, {zeroed:,} of the {count:,} large balances turn zero or blank "
                f"at once, and the accounts are not closed. A load has probably failed. Load those rows "
                f"again, or they will be taken for dead ones.",
                (month,),
                "blank balances",
            )


def _blank_columns(panel: Panel, months: pd.DataFrame) -> Iterator[Break]:
    table = months[months["accounts"] > 0]
    for column in (name for name in table.columns if name.startswith("blank_")):
        filled, name = table["accounts"] - table[column], column.removeprefix("blank_")
        share = filled.sum() / max(table["accounts"][filled > 0].sum(), 1)
        for run in _runs(filled == 0):
            rows, is_for_good = int(table["accounts"][list(run)].sum()), run[-1] == table.index[-1]
            earlier = filled.loc[: run[0]].sum() / max(table["accounts"].loc[: run[0] - 1].sum(), 1)
            # A column such as a write-off's date is mostly blank, so only many blank rows show anything.
            if (share >= 0.8 and rows >= _FEWEST) or (is_for_good and earlier * rows >= 4 * _FEWEST):
                when = f"from {_when(panel, run[:1])} on" if is_for_good else f"in {_when(panel, run)}"
                yield Break(
                    f'Column "{name}" is blank on all {rows:,} rows {when}. It has probably been renamed or '
                    "dropped there, or a load has failed. Fill it in: a blank here is no zero.",
                    run,
                    "blank balances" if name == panel.name("balance") else "",
                )
                break


def _reused(panel: Panel, ledger: Ledger, months: pd.DataFrame) -> Iterator[Break]:
    """A closed or long absent account starts again with a real balance, far above its last."""
    typical = float(months["total_balance"].abs().sum() / months["accounts"].sum())
    ended = F.col("first_event") if "first_event" in ledger.accounts.columns else F.lit(None).cast("int")
    is_absent = missing_months() >= _LONG_ABSENCE * (F.col("rows") if ledger.totals.is_quarterly else 1)
    since = F.when(is_absent, F.col("first_month")).when(
        (ended < F.col("last_month")) & (ended > F.col("first_month")), ended
    )
    suspects = ledger.valid.select("account", since.alias("since"), ended.alias("ended")).where(
        F.col("since").isNotNull()
    )
    if (count := suspects.count()) < _FEWEST:
        return
    rows = panel.rows.join(panel.engine.per_account(suspects, count, ledger.totals.id_bytes), "account")
    history, size = Window.partitionBy("account").orderBy("month"), F.abs("balance")
    steps = rows.where(F.col("month") >= F.col("since")).select(
        "account",
        "month",
        "ended",
        size.alias("size"),
        F.lag("month").over(history).alias("last"),
        F.lag(size).over(history).alias("was"),
    )
    is_new = (F.col("size") > 20 * F.col("was")) & (F.col("size") >= typical / 10)
    has_ended = (F.col("ended") <= F.col("last")) | (F.col("month") - F.col("last") > _LONG_ABSENCE)
    again, example = (
        steps.where(is_new & has_ended)
        .agg(F.count_distinct("account"), F.min(F.struct("month", "account")))
        .collect()[0]
    )
    if again >= _FEWEST:
        shown = "" if panel.config.output.mask_ids else f" with account {example.account}"
        yield Break(
            f"{again:,} accounts start again with a new balance after they were closed or had long left, "
            f"first in {_when(panel, [example.month])}{shown}. Their numbers have probably been used again "
            "for new loans, which hides the old loans' ends. Add a column that tells them apart to "
            "--account, as in --account "
            '"id,opened".',
            (example.month,),
            "gaps",
        )
