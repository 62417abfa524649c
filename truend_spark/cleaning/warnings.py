"""What a careful analyst would notice among the removed rows. Only the cached endings are read."""

from collections.abc import Iterator
from functools import partial, reduce
from operator import or_

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.cleaning import signs
from truend_spark.cleaning.treatment import Treatment
from truend_spark.errors import counted
from truend_spark.method.measures import in_buckets
from truend_spark.method.portfolio import Portfolio
from truend_spark.panel import values
from truend_spark.panel.canonical import Panel
from truend_spark.panel.reading import amount, stored
from truend_spark.sources.names import ROW_NUMBER, find_column

_MATERIAL_SHARE = 0.06
"""Of the removed rows. Not every healthy row shows life, so this is well below the share that does harm."""
_NEARLY_ALL = 0.9
_FEW_COLUMNS = 10


def removal_warnings(portfolio: Portfolio, treatment: Treatment) -> list[str]:
    if not treatment.tally.removed_rows:
        return []
    panel, columns = portfolio.panel, _changing(treatment, _unnamed(portfolio.panel))
    accounts = _signs(portfolio, treatment, columns)
    found = _totals(
        accounts.join(portfolio.ledger.accounts.select("account", "first_month", "zeros"), "account"), columns
    )

    def example(name: str) -> str:
        return "" if portfolio.config.output.mask_ids else f", such as account {found[name]}"

    warnings, removed = [], treatment.tally.removed_rows
    if not treatment.policy.dormancy and found.alive > _MATERIAL_SHARE * removed:
        warnings.append(
            f"{found.alive:,} of the {removed:,} removed rows ({found.alive / removed:.0%}) look alive, in "
            f"{counted(found.living, 'account')}{example('liveliest')}: the balance was still being repaid "
            "or drawn, money came in, or the account had rested at zero before. Use --rule dormancy, which "
            "ends each loan by its own rows, or name the column that shows use with --activity."
        )
    if found.small:
        warnings.append(
            f"{counted(found.small, 'account')} small throughout, and cut to one row{example('smallest')}. "
            "Some tapes mask a young loan's balance as zero. If yours does, leave such loans out with "
            "--where, or give a --min-length above the masked months."
        )
    return warnings + [
        f"{what}{example(f'example_{at}')}. {remedy}"
        for at, what, remedy in _lost(panel, columns, found, removed)
    ]


def _signs(portfolio: Portfolio, treatment: Treatment, columns: list[int]) -> DataFrame:
    panel, nothing = portfolio.panel, F.lit(None).cast("double")
    closes = [F.col(event) for event in ("write_off", "closed") if event in treatment.endings.columns]
    sent = {
        "receipt": F.col(amount(panel.roles.at["receipt"])) if panel.has("receipt") else nothing,
        "closes": reduce(or_, closes, F.lit(False)).cast("double"),
    }
    for at in columns:
        sent |= _as_numbers(panel, at)
    rows = treatment.endings.where("in_scope").select(
        "account", "month", "balance", *(c.alias(n) for n, c in sent.items())
    )
    names = ["end", "length", "awake", "last_zeros", "payments"]
    names += [f"{name}_{at}" for at in columns for name in (*signs.COUNTS, "total")]
    work, size = (
        partial(signs.read_signs, columns=columns),
        treatment.tally.removed_rows * (1 + len(sent) // 10),
    )
    return in_buckets(portfolio, rows, size, work, [signs], ", ".join(f"{name} double" for name in names))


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


def _totals(accounts: DataFrame, columns: list[int]) -> Row:
    length, account = F.col("length"), F.col("account")
    has_rested = F.col("zeros") - F.col("last_zeros") >= length
    alive = F.when(has_rested & (F.col("last_zeros") >= length), length).otherwise(F.col("awake"))
    # A loan that was repaid in its first month was not small then.
    small = F.when((F.col("end") == F.col("first_month")) & (F.col("payments") == 0), account)
    facts = {
        "alive": F.sum(alive).cast("long"),
        "living": F.count(F.when(alive > 0, 1)),
        "liveliest": F.coalesce(
            F.min(F.when(F.col("awake") > 1, account)), F.min(F.when(alive > 0, account))
        ),
        "small": F.count(small),
        "smallest": F.min(small),
    }
    for at in columns:
        facts |= {name: F.sum(name) for name in accounts.columns if name.endswith(f"_{at}")}
        facts[f"example_{at}"] = F.min(F.when(F.col(f"new_{at}") > 0, account))
    return accounts.agg(*(fact.alias(name) for name, fact in facts.items())).collect()[0]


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
