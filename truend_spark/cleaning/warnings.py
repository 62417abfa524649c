"""What a careful analyst would notice among the removed rows."""

from collections.abc import Iterator
from functools import partial

from pyspark.sql import Column, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.cleaning import lost_values
from truend_spark.cleaning.treatment import Treatment
from truend_spark.errors import counted
from truend_spark.method.measures import in_buckets
from truend_spark.method.portfolio import Portfolio
from truend_spark.panel import values
from truend_spark.panel.canonical import Panel
from truend_spark.panel.reading import amount, stored
from truend_spark.sources.names import ROW_NUMBER, find_column

_NEARLY_ALL = 0.9
_FEW_COLUMNS = 10
_LONG_ENOUGH = 3


def removal_warnings(portfolio: Portfolio, treatment: Treatment) -> list[str]:
    if not treatment.tally.removed_rows:
        return []
    return [*_cut_to_one_row(portfolio, treatment), *_lost_values(portfolio, treatment)]


def _cut_to_one_row(portfolio: Portfolio, treatment: Treatment) -> Iterator[str]:
    """Warn of accounts that never had a real balance, with the cause that the data points to."""
    panel, ledger = portfolio.panel, portfolio.ledger
    whole = treatment.treated.join(ledger.accounts, "account").where(
        F.col("true_end") == F.col("first_month")
    )
    if panel.has("receipt"):  # A loan that was repaid in its first month was not small then.
        whole = whole.where(F.coalesce(F.col(amount(panel.roles.at["receipt"])), F.lit(0)) <= 0)
    is_new = F.col("first_month") > ledger.totals.first_month
    count, new, example = whole.agg(F.count("*"), F.count(F.when(is_new, 1)), F.min("account")).collect()[0]
    if not count:
        return
    if not new:
        cause = "All were there when the panel starts, so they had ended or lay unused before it."
    elif _masks_young_loans(portfolio):
        cause = (
            "This tape seems to mask a young loan's balance as zero: many loans start at zero, and then owe "
            "their full amount. Name --age under --rule dormancy, or give a --min-length above the masked "
            "months."
        )
    else:
        cause = "They were never used, or had ended before their first row."
    yield (
        f"{counted(count, 'account')} small throughout, and cut to one row{portfolio.such_as(example)}. "
        f"{cause} To leave such accounts out of the result, give --where."
    )


def _masks_young_loans(portfolio: Portfolio) -> bool:
    """A loan that is unmasked owes the most that it ever will. A card that is first used seldom does."""
    owing = F.when(F.col("balance") > 0, F.col("month"))
    accounts = portfolio.rows.groupBy("account").agg(
        (F.min(owing) > F.min("month") + 1).alias("starts_at_zero"),
        (F.min_by("balance", owing) >= _NEARLY_ALL * F.max("balance")).alias("starts_full"),
        F.count(owing).alias("months"),
    )
    late = accounts.where(F.col("starts_at_zero") & (F.col("months") >= _LONG_ENOUGH))
    count, full = late.agg(F.count("*"), F.count(F.when(F.col("starts_full"), 1))).collect()[0]
    return bool(count and full >= _NEARLY_ALL * count)


def _lost_values(portfolio: Portfolio, treatment: Treatment) -> list[str]:
    panel = portfolio.panel
    if not (columns := _changing(treatment, _unnamed(panel))):
        return []
    sent = {name: column for at in columns for name, column in _as_numbers(panel, at).items()}
    rows = treatment.endings.where("in_scope").select(
        "account", "month", *(c.alias(n) for n, c in sent.items())
    )
    names = [f"{name}_{at}" for at in columns for name in (*lost_values.COUNTS, "total")]
    work, removed = partial(lost_values.count_values, columns=columns), treatment.tally.removed_rows
    fields = ", ".join(f"{name} double" for name in names)
    accounts = in_buckets(portfolio, rows, removed * (1 + len(sent) // 10), work, [lost_values], fields)
    examples = (
        F.min(F.when(F.col(f"new_{at}") > 0, F.col("account"))).alias(f"example_{at}") for at in columns
    )
    found = accounts.agg(*(F.sum(name).alias(name) for name in names), *examples).collect()[0]
    return [
        f"{what}{portfolio.such_as(found[f'example_{at}'])}. {remedy}"
        for at, what, remedy in _lost(panel, columns, found, removed)
    ]


def _unnamed(panel: Panel) -> list[int]:
    """The columns that neither move nor describe the state of a month."""
    keys = [part.strip() for field in panel.schema.fields[panel.width :] for part in field.name.split(",")]
    parts = [find_column(panel.schema.names, "account", part) for part in keys]
    named = {*parts, *panel.roles.at.values(), *panel.roles.moved, *panel.roles.activity}
    return [
        at
        for at, field in enumerate(panel.own_fields)
        if at not in named
        and field.name != ROW_NUMBER
        and isinstance(field.dataType, T.AtomicType)
        and not isinstance(field.dataType, T.BinaryType)
    ]


def _changing(treatment: Treatment, columns: list[int]) -> list[int]:
    """Most columns of a wide tape only repeat, and need no closer look."""
    if len(columns) <= _FEW_COLUMNS:
        return columns
    hashes = {stored(at): F.xxhash64(F.col(stored(at)).cast("string")) for at in columns}
    accounts = treatment.endings.groupBy("account").agg(
        *((F.min(h) != F.max(h)).alias(n) for n, h in hashes.items())
    )
    return [
        at
        for at, changes in zip(columns, accounts.agg(*map(F.max, hashes)).collect()[0], strict=True)
        if changes
    ]


def _as_numbers(panel: Panel, at: int) -> dict[str, Column]:
    """A blank, a zero and an unset flag are nothing to lose. A hash stands in for what is no number."""
    raw, kind, settings = F.col(stored(at)), panel.schema[at].dataType, panel.config.input
    if isinstance(kind, T.NumericType | T.BooleanType):
        return {f"value_{at}": F.when(raw.cast("double") != 0, raw.cast("double"))}
    number, is_something = F.lit(None).cast("double"), raw.isNotNull()
    if isinstance(kind, T.StringType):
        mark = next(iter(panel.marks.values()), settings.decimal or ".")
        number = panel.engine.compiled_apart(
            values.readable(values.parse_amount(stored(at), kind, mark, settings))
        )
        is_something = F.coalesce(number != 0, ~F.lower(values.present(raw, settings)).isin(*values.UNSET))
    return {
        f"value_{at}": F.when(is_something, F.xxhash64(raw.cast("string")).cast("double")),
        f"number_{at}": number,
    }


def _lost(panel: Panel, columns: list[int], found: Row, removed: int) -> Iterator[tuple[int, str, str]]:
    for at in columns:
        name, new, total = panel.schema[at].name, int(found[f"new_{at}"]), found[f"total_{at}"]
        # What is never blank, and either has fractions or changes all the time, is a rate, a value or a date.
        is_level = not found[f"blank_{at}"] and (
            found[f"fractions_{at}"] or (not total and new > _NEARLY_ALL * removed)
        )
        if new <= found[f"counting_{at}"] or is_level:
            continue
        what = f'Column "{name}" does not move, so {counted(new, "value")} in it left with the removed rows'
        if found[f"not_flags_{at}"] or found[f"fractions_{at}"]:
            remedy = f'To keep amounts, give --carry-sum "{name}"; for a code, --carry-last.'
            yield at, f"{what}, which hold {total:,.2f} in all", remedy
        else:
            yield (
                at,
                what,
                f'To keep them, give --carry-last "{name}", or if it marks termination, --write-off or '
                "--settlement.",
            )
