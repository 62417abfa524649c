"""What changed between two results: account by account, and in each month that both of them cover."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.config import Config
from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding, Kind
from truend_spark.output.manifest import Manifest
from truend_spark.output.stored import StoredResult
from truend_spark.panel.canonical import Panel
from truend_spark.panel.prices import load_prices
from truend_spark.rules.controls import is_small, with_controls
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.rules.policy import Policy
from truend_spark.runtime.expressions import Aggregator, aliased, to_pandas
from truend_spark.settings import Method

KINDS = ("vanished", "no_longer_treated", "true_end_moved", "newly_treated", "same_true_end")
"""In the order in which they are listed. One with the same true end is listed only if it is revived."""
VANISHED, NO_LONGER_TREATED, MOVED, NEWLY_TREATED, SAME = KINDS

_OLD_IS_LATER = Kind(
    "old-is-later", "Months by which the first result of `compare` runs past the second.", stops=True
)
_LOST = Kind("histories-lost", "Accounts that `compare`'s older result cut, and the new input cuts short.")
_LONGEST_LIST = 100_000
_AUDIT = {"threshold": "double", "ratio_threshold": "double", "why": "string", "reason": "string"}
_AUDIT |= {OVERRIDDEN: "boolean"}
"""The columns of `accounts/` that are read, with their types. Not every result has them all."""
_TOTALS = {
    "old_first": "min(array_min(old_kept))",
    "new_first": "min(array_min(new_kept))",
    "old_last": "max(old_observed_end)",
    "new_last": "max(new_observed_end)",
    "lengthened": "count_if(new_end > old_true_end)",
    "rows": "sum(size(old_kept))",
    "gone": "sum(size(array_except(old_kept, new_kept)))",
}


class Changes(NamedTuple):
    accounts: DataFrame
    """The rows of `changes/`."""
    counts: dict[str, int]
    """Of those accounts: the revived, and each of the `KINDS`."""
    restated: dict[str, int]
    """The older result's cleaned `rows`, those that are `gone`, and those that are `back`.

    A row is back if only the newer result has it in a month that the older covers. It had been removed, or
    the older input lacked it.
    """
    months: pd.DataFrame
    """The columns of `restated.csv`, indexed by month."""
    is_calendar: bool
    findings: list[Finding]

    def first_rows(self) -> pd.DataFrame:
        """Return the rows of `changes.csv`: the revived accounts first."""
        place = F.array_position(F.lit(list(KINDS)), F.col("change"))
        return to_pandas(self.accounts.orderBy(F.desc("revived"), place, "account").limit(_LONGEST_LIST))


def find_changes(old: StoredResult, new: StoredResult) -> Changes:
    keep = new.engine.keep
    was_cut, is_cut = (each.as_panel(each.rows("removed"), keys_only=True) for each in (old, new))
    if was_cut.is_calendar != is_cut.is_calendar:
        raise DataError(
            "One result has dates for periods and the other a counter. Compare results of the same panel."
        )
    loans = _loans(old, was_cut, "old").join(_loans(new, is_cut, "new"), "key", "full")
    months = {name: _or_empty(name) for name in ("old_kept", "old_cut", "new_kept", "new_cut")}
    loans = keep(loans.withColumns(months))
    totals = Aggregator(loans).values(_TOTALS)
    last = {"old": totals["old_last"], "new": totals["new_last"]}
    shared = max(totals["old_first"], totals["new_first"]), min(last.values())
    loans = loans.withColumns(_first_lacking_months(*shared))

    # Only an account that now keeps rows after its old end needs the cleaned panel, which may be an input.
    later = [new.rows(name) for name in (("removed", "cleaned") if totals["lengthened"] else ("removed",))]
    rows = new.as_panel(reduce(DataFrame.union, later), keys_only=True)
    revivals = _revivals(old, was_cut, rows, loans, last["new"])
    kinds = {each.schema[each.roles.at["account"]].dataType for each in (was_cut, is_cut)}
    changed = keep(_changed_accounts(loans.join(revivals, "key", "left"), is_cut, last, len(kinds) == 1))
    conditions = {"revived": "revived", "revived_overrides": "revived AND old_overridden"}
    conditions |= {kind: f"change = '{kind}'" for kind in KINDS}
    counts = Aggregator(changed).values({n: f"coalesce(count_if({sql}), 0)" for n, sql in conditions.items()})

    sides = [_by_month(loans, each, side, last[side]) for side, each in (("old", old), ("new", new))]
    table = to_pandas(sides[0].join(sides[1], "month", "full").fillna(0)).set_index("month").sort_index()
    in_both = totals["rows"] - totals["gone"]
    back = int(table["accounts_new"].loc[totals["old_first"] : last["old"]].sum()) - in_both
    return Changes(
        changed,
        counts,
        {"rows": totals["rows"], "gone": totals["gone"], "back": back},
        table.loc[slice(*shared), ["accounts_old", "accounts_new", "closed_old", "closed_new"]],
        is_cut.is_calendar,
        _findings(is_cut, last, counts[VANISHED]),
    )


def _with_text_ids(rows: DataFrame) -> DataFrame:
    """By way of text, an id is the same whether it was stored as a number or not."""
    return rows.withColumn("key", F.col("account").cast("string")).drop("account")


def _or_empty(months: str) -> Column:
    return F.coalesce(months, F.array().cast("array<int>"))


def _first_lacking_months(first: int, last: int) -> dict[str, Column]:
    """Return `old_lacks` and `new_lacks`: the first month in this range that only the other input has."""
    old, new = (F.concat(f"{side}_kept", f"{side}_cut") for side in ("old", "new"))
    lacking = {"old_lacks": F.array_except(new, old), "new_lacks": F.array_except(old, new)}
    return {
        name: F.array_min(F.filter(months, lambda month: month.between(first, last)))
        for name, months in lacking.items()
    }


def policy_differences(old: Manifest, new: Manifest) -> list[str]:
    """Return the fields in which two policies differ, as far as those can change a row."""
    only_describe = ("format_version", "warnings", "weight", "optimal_region", "ratio_region", "fitted_on")
    one, other = (Policy.model_validate(each | {"price_index": None}).model_dump() for each in (old, new))
    return [key for key in one if key not in only_describe and one[key] != other[key]]


def _loans(stored: StoredResult, removed: Panel, side: str) -> DataFrame:
    """Return a row per account, with the months that were `kept` and `cut`. Names start with the `side`."""
    cut = removed.rows.groupBy("account").agg(
        F.collect_set("month").alias("cut"), F.max(F.abs("balance")).alias("largest")
    )
    audit = removed.with_account_keys(stored.rows("accounts"))
    known = {n: F.col(n) if n in audit.columns else F.lit(None).cast(kind) for n, kind in _AUDIT.items()}
    audit = audit.select("account", *aliased(known))
    loans = (
        _with_text_ids(stored.spans())
        .join(_with_text_ids(cut), "key", "left")
        .join(_with_text_ids(audit), "key", "left")
    )
    every_month = F.coalesce("months", F.sequence("first_month", "last_month"))
    loans = loans.withColumn("kept", F.array_except(every_month, _or_empty("cut")))
    ends = {
        "end": F.array_max("kept"),
        "true_end": F.when(F.col("cut").isNotNull(), F.array_max("kept")),
        "observed_end": F.greatest("last_month", F.array_max("cut")),
    }
    loans = loans.withColumns(ends).drop("months", "first_month", "last_month")
    return loans.toDF(*(name if name == "key" else f"{side}_{name}" for name in loans.columns))


def _revivals(old: StoredResult, was_cut: Panel, new: Panel, loans: DataFrame, last: int) -> DataFrame:
    """Return each account that has a real balance after its old end, with the month in which it is `alive`.

    A balance is real if the old policy would not call it small. One that the old result had removed is no
    news: a person may have chosen that end.
    """
    policy, method = old.policy(), Method(**old.manifest["settings"]["method"])
    ends = loans.where("old_true_end IS NOT NULL")
    ends = ends.select("key", "old_true_end", "old_largest", "old_threshold", "old_ratio_threshold")
    rows = _with_text_ids(new.rows).join(ends, "key").where("month > old_true_end AND balance > 0")
    if policy.dormancy or (method.control != "balance" and not new.has("principal")):
        limits = policy.dormancy
        residue = max([limits.residue or 0, *(limits.charges or ())]) if limits else 0.0
        is_dead = F.col("balance") <= F.greatest(2 * F.col("old_largest"), F.lit(residue))
    else:
        if prices := load_prices(old.engine, Config(), policy.price_index):
            newest = max(prices.levels)
            later = dict.fromkeys(range(newest, last + 1), prices.levels[newest])
            prices = replace(prices, levels=prices.levels | later)
        rows = with_controls(rows, method, prices)
        threshold = F.coalesce("old_threshold", F.lit(policy.threshold))
        is_dead = is_small(
            method, threshold, F.coalesce("old_ratio_threshold", F.lit(policy.ratio_threshold))
        )
    news = rows.where(~is_dead).join(_with_text_ids(was_cut.rows), ["key", "month", "balance"], "left_anti")
    return news.groupBy("key").agg(F.min("month").alias("alive"))


def _changed_accounts(loans: DataFrame, panel: Panel, last: dict[str, int], has_same_ids: bool) -> DataFrame:
    was, now, is_revived = F.col("old_true_end"), F.col("new_true_end"), F.col("alive").isNotNull()
    was_set, is_set = (F.coalesce(f"{side}_{OVERRIDDEN}", F.lit(False)) for side in ("old", "new"))
    is_absent = F.col("new_end").isNull()
    is_shorter = F.col("new_observed_end") < F.least("old_observed_end", F.lit(last["new"]))
    change = (
        F.when(was.isNull(), F.when(now.isNotNull(), NEWLY_TREATED))
        .when(is_absent | is_shorter, VANISHED)
        .when(now.isNull(), NO_LONGER_TREATED)
        .when(was != now, MOVED)
        .when(is_revived, SAME)
    )
    whose = F.when(was_set, ", after the end that an override set").otherwise(", after the rule's end")
    revival = F.concat(F.lit("it has a real balance in "), panel.labels("alive"), whose)
    cause = (
        F.when(is_absent, "the new input has no row of it")
        .when(change == VANISHED, F.concat(F.lit("its rows now stop in "), panel.labels("new_observed_end")))
        .when(is_set, "an override sets its end")
        .when(was_set, "the override that set its end is gone")
        .when(now.isNull(), F.coalesce("new_reason", F.lit("it no longer ends in dead rows")))
        .otherwise(F.col("new_why"))
    )
    old_lacks, new_lacks = (
        F.concat(F.lit(f"the {side} input has no row of it for "), panel.labels(f"{side}_lacks"))
        for side in ("old", "new")
    )
    is_recent = (F.col("new_observed_end") > last["old"]) & F.col("old_lacks").isNull()
    closed = F.when(is_recent, "it has been closed since").otherwise("only the new input shows it as closed")
    closure = F.when(F.col("new_terminated") & ~F.col("old_terminated"), closed)
    reasons = revival, old_lacks, F.when(change != VANISHED, new_lacks), closure, cause
    listed = loans.where(change.isNotNull()).withColumnRenamed("key", "account")
    return listed.select(
        panel.account_id() if has_same_ids else F.col("account"),
        change.alias("change"),
        *map(panel.month_end, ("old_true_end", "new_true_end")),
        is_revived.alias("revived"),
        *map(panel.month_end, ("old_end", "new_end")),
        was_set.alias("old_overridden"),
        F.concat_ws("; ", *reasons).alias("reason"),
    )


def _by_month(loans: DataFrame, stored: StoredResult, side: str, last: int) -> DataFrame:
    """Count the accounts of one cleaned panel in each month of its input, and those that close in it."""
    has_events = {"write_off", "settlement", "status"} & stored.manifest["input"]["columns"].keys()
    is_closed = F.col(f"{side}_terminated") if has_events else F.col(f"{side}_observed_end") < last
    month, end = F.col("month"), F.col(f"{side}_end")
    months = F.explode(F.concat(f"{side}_kept", f"{side}_cut")).alias("month")
    rows = loans.select(end, is_closed.alias("is_closed"), months)
    return rows.groupBy("month").agg(
        F.count_if(month <= end).alias(f"accounts_{side}"),
        F.count_if((month == end) & F.col("is_closed")).alias(f"closed_{side}"),
    )


def _findings(panel: Panel, last: dict[str, int], vanished: int) -> list[Finding]:
    findings = []
    if last["new"] < last["old"]:
        said = (
            f"OLD runs to {panel.label(last['old'])}, and NEW only to {panel.label(last['new'])}. Give the "
            "earlier result first. If you did, the new input lacks its last months."
        )
        findings.append(_OLD_IS_LATER(last["old"] - last["new"], said))
    if vanished:
        said = (
            f"The new input lacks the last rows, or all rows, of {counted(vanished, 'account')} that OLD "
            "cut, so nobody can tell whether they came back to life. They may have been renumbered or "
            "purged: changes.csv lists them as vanished."
        )
        findings.append(_LOST(vanished, said))
    return findings
