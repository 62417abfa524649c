"""What is always true of a cleaned panel, checked against the rows that were really written."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.cleaning.counting import counted_columns, row_order
from truend_spark.cleaning.moves import has_own_amounts
from truend_spark.cleaning.patching import apply_patch
from truend_spark.cleaning.run import Run
from truend_spark.errors import DataError, TruEndError, counted
from truend_spark.habits import TO_DATE
from truend_spark.panel.ledger import tally
from truend_spark.panel.reading import amount
from truend_spark.rules.controls import is_small, with_controls
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.runtime.expressions import aliased, collect_together, filtered, one_row
from truend_spark.sources import CHANGED

# As a share of the sum of the amounts' sizes, which bounds the rounding of any order of summation.
_DOUBLE_ROUNDING, _FLOAT_ROUNDING, _ROUNDING_PER_ROW = 1e-11, 1e-6, 2**-52


class Written(NamedTuple):
    """What the check has seen of the rows that were written."""

    gains: dict[int, float]
    """By how much the total of each summed column has risen."""
    beside: list[pd.DataFrame]
    """The small tables that were collected in the same query."""


def verify(run: Run, cleaned: DataFrame, removed: DataFrame, *beside: DataFrame) -> Written:
    """Compare account by account with the first pass over the input, so that two faults cannot cancel."""
    return _compare(run, run.ledger.accounts, cleaned, removed, beside)


def verify_patch(run: Run, removed: DataFrame, updated: DataFrame, *beside: DataFrame) -> Written:
    """Apply the patch by its keys to the treated accounts' rows from the true end on, and check those.

    It may touch no other row: one more in either dataset would upset the counts.
    """
    panel = run.panel
    endings = panel.original(run.endings.rows.where("treated"))
    unpatched = panel.reread(endings)
    cleaned = apply_patch(
        endings, removed, updated, panel.keys, panel.name("latest") if panel.has("latest") else None
    )
    return _compare(run, tally(unpatched, unpatched.rows, F.lit(True)), cleaned, removed, beside)


def _compare(
    run: Run, earlier: DataFrame, cleaned: DataFrame, removed: DataFrame, beside: Sequence[DataFrame]
) -> Written:
    """`earlier` is the tally of the rows from which `cleaned` and `removed` were made."""
    summed = run.panel.roles.summed
    before = _facts(run, earlier, "was")
    kept_own = [f"kept_own_{at}" for at in counted_columns(run)]
    written = [f"written_{at}" for at in summed]
    after = _facts(run, _tally_cleaned(run, cleaned), "is", "cut", "stable", *kept_own, *written)
    was, now = F.col("was_account"), F.col("is_account")
    # Only a quarantined account can lack an id, and matching nulls costs a shuffle of both sides.
    same = was.eqNullSafe(now) if run.ledger.totals.invalid_accounts else was == now
    both = before.join(after.hint("shuffle_hash"), same, "full")
    holds = {
        "an account disappeared or appeared": F.col("was_rows").isNotNull() & F.col("is_rows").isNotNull(),
        "the rows kept and removed do not add up": F.col("is_rows") + F.col("is_cut") == F.col("was_rows"),
        "cleaning again would remove more": F.col("is_stable"),
    }
    for event in run.panel.events:
        # An amount and its reversal add up to no event. The total is checked instead.
        if set(run.panel.roles.of(event)).isdisjoint(run.panel.roles.summed):
            holds[f"the {event} event changed"] = F.col(f"was_has_{event}") == F.col(f"is_has_{event}")
    for at in run.panel.roles.summed:
        field = run.panel.schema[at]
        holds[f'the total of "{field.name}" changed'] = _same_total(amount(at), field.dataType)
    for at, name in zip(counted_columns(run), kept_own, strict=True):
        holds[f'a true end did not keep its own "{run.panel.schema[at].name}"'] = F.col(f"is_{name}")
    counts = [F.count(F.when(~F.coalesce(rule, F.lit(False)), 1)) for rule in holds.values()]
    sums = {name: F.sum(name) for name in ("was_stored_rows", "is_stored_rows")}
    sums |= {
        f"gain_{at}": F.sum(_or_zero(f"is_written_{at}") - _or_zero(f"was_{amount(at)}")) for at in summed
    }
    totals = both.agg(*aliased(sums | {f"broken_{n}": count for n, count in enumerate(counts)})).fillna(0)
    table, *tables = collect_together(removed.agg(F.count("*").alias("gone")).crossJoin(totals), *beside)
    gone, rows, kept, *others = next(table.itertuples(index=False))
    gains, broken = others[: len(summed)], others[len(summed) :]

    faults = [
        f"{what} ({counted(count, 'account')})" for what, count in zip(holds, broken, strict=True) if count
    ]
    if kept + gone != rows:
        faults.append(f"{kept:,} cleaned and {gone:,} removed rows are not the input's {rows:,}")
    if faults:
        raise failed_check(run, faults)
    return Written(dict(zip(summed, gains, strict=True)), tables)


def failed_check(run: Run, faults: list[str]) -> TruEndError:
    require_unchanged(run)
    return TruEndError(
        f"What was written failed its check, and was not published: {'; '.join(faults)}.\n"
        "Please report this as a bug."
    )


def _tally_cleaned(run: Run, cleaned: DataFrame) -> DataFrame:
    """The cleaned panel's tally, with the rows `cut` from each account and whether it is `stable`."""
    method, end, positions = run.config.method, F.col("true_end"), counted_columns(run)
    panel = run.panel.reread(cleaned)
    uncounted = [f"uncounted_{at}" for at in positions]
    for_rows, for_accounts = (
        run.ledger.joinable(run.treated.select("account", "true_end", *names), run.counts["treated_accounts"])
        for names in (("threshold", "ratio_threshold"), ("tzb_length", OVERRIDDEN, *uncounted))
    )
    rows = with_controls(panel.rows, method, run.prices).join(for_rows, "account", "left")
    own = "own_{}" if panel.roles.has_snapshots else "{}"
    accounts = tally(
        panel,
        rows,
        ~is_small(method, F.col("threshold"), F.col("ratio_threshold")),
        penultimate=filtered("max(month)", "month < true_end"),
        used=filtered("max(month)", "active > 0") if panel.roles.activity else F.lit(None).cast("int"),
        **{f"end_{at}": filtered(f"max({own.format(amount(at))})", "month = true_end") for at in positions},
    ).join(for_accounts, "account", "left")
    if positions:
        bounds = run.ledger.joinable(_own_amount_bounds(run), run.counts["treated_accounts"])
        accounts = accounts.join(bounds, "account", "left")
    # An account that was left alone gets the same verdict again. A treated one must end on its true end,
    # which under the threshold rule is a lone small row or an active one.
    is_lone = F.col("anchor").eqNullSafe(F.col("penultimate")) | F.col("used").eqNullSafe(end)
    may_stay_small = F.col(OVERRIDDEN) | F.lit(run.policy.dormancy is not None)
    is_settled = (F.col("last_month") == end) & (is_lone | may_stay_small)
    cut = F.coalesce("tzb_length", F.lit(0))
    facts = {"cut": cut, "stable": end.isNull() | is_settled}
    facts |= {f"written_{at}": F.col(amount(at)) for at in panel.roles.summed}
    for at in positions:
        # The values that a column only repeated are gone from its plain sum, and nothing else may be.
        facts[amount(at)] = _or_zero(amount(at)) + _or_zero(f"uncounted_{at}")
        least, most = F.col(f"least_{at}"), F.col(f"most_{at}")
        rounding = _FLOAT_ROUNDING * F.greatest(F.abs(least), F.abs(most))
        facts[f"kept_own_{at}"] = end.isNull() | _or_zero(f"end_{at}").between(
            least - rounding, most + rounding
        )
    return accounts.withColumns(facts)


def _own_amount_bounds(run: Run) -> DataFrame:
    """Return the least and the most that each true end can hold, whichever of the removed amounts count.

    With 400 of its own, and 50 and -20 on the removed rows, that is 380 and 450. A running total may also
    move by its step from the row before, unless it was cleared there.
    """
    panel, steps, bounds = run.panel, {}, {}
    earlier = Window.partitionBy("account").orderBy(row_order(panel))
    earlier = earlier.rowsBetween(Window.unboundedPreceding, -1)
    is_end = ~F.col("is_later") & (F.col("is_latest") if panel.has("latest") else F.lit(True))
    for at in counted_columns(run):
        stored, value = F.col(amount(at)), _or_zero(amount(at))
        # A loss that was cleared may be shown again, less a recovery.
        shown = F.when(value != 0, stored) if at in panel.roles.of("write_off") else stored
        before = F.last(shown, ignorenulls=True).over(earlier)
        is_total = F.lit(run.readings[at].habit.kind == TO_DATE)
        steps[f"step_{at}"] = F.when(is_total & (value != 0), value - before)
        for name, side in (("least", F.least), ("most", F.greatest)):
            gain = side(value, F.col(f"step_{at}"), F.lit(0.0))
            bounds[f"{name}_{at}"] = F.sum(F.when(is_end, value).otherwise(gain))
    rows = run.endings.rows.where(F.col("treated") & has_own_amounts(panel) & (is_end | F.col("is_later")))
    return rows.withColumns(steps).groupBy("account").agg(*aliased(bounds))


def _or_zero(name: str) -> Column:
    return F.coalesce(name, F.lit(0.0))


def _facts(run: Run, accounts: DataFrame, prefix: str, *more: str) -> DataFrame:
    sums = [f"{amount(at)}{suffix}" for at in run.panel.roles.summed for suffix in ("", "_size")]
    events = [f"has_{event}" for event in run.panel.events]
    names = "account", "rows", "stored_rows", *sums, *events, *more
    return accounts.select([F.col(name).alias(f"{prefix}_{name}") for name in names])


def _same_total(name: str, kind: T.DataType) -> Column:
    was, now = _or_zero(f"was_{name}"), _or_zero(f"is_{name}")
    rounding = _FLOAT_ROUNDING if isinstance(kind, T.FloatType) else _DOUBLE_ROUNDING
    allowed = (rounding + _ROUNDING_PER_ROW * F.col("was_rows")) * F.col(f"was_{name}_size")
    return (was == now) | (F.abs(was - now) <= allowed)


def require_unchanged(run: Run) -> None:
    """A table's version cannot change, but a pinned file can be written again, and a view at will."""
    panel, source = run.panel, run.panel.source
    if source.snapshot:
        is_same = source.is_unchanged()
    else:
        is_same = run.checksum == one_row(panel.rows, panel.digest())[0]
    if not is_same:
        raise DataError(CHANGED)
