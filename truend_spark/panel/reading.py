"""Adding the columns that say what each of the input's rows means."""

from functools import reduce
from operator import add, or_
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError
from truend_spark.panel.columns import CASH, FLAGS, FLOWS, Roles
from truend_spark.panel.parse import values
from truend_spark.settings import Input
from truend_spark.sources.names import flag

AMOUNTS = ("balance", "age", "principal", "arrears", "rate", *FLOWS)
HALF_A_CENT = 0.005
MOST_CODES = 62
"""Of the values that mean closed, this many have a bit in `codes`."""
_MOST_PARSED = 62
_FEW_PARSED = 8
"""Up to this many typed columns are read in the same generated method as the query that uses them."""
DATES = T.DateType | T.TimestampType | T.TimestampNTZType


class Parsed(NamedTuple):
    """A column whose values can be unreadable. Its place in `Panel.parsed` is its bit in `faults`."""

    position: int
    expects: str


class Texts(NamedTuple):
    """How the amounts that are stored as text are written, by their columns' positions."""

    marks: dict[int, str]
    """The decimal mark of each."""
    days: frozenset[int] = frozenset()
    """Event columns, of any type, whose dates are counts of days."""


def stored(position: int) -> str:
    return f"c{position}"


def amount(position: int) -> str:
    return f"amount_{position}"


def flag_column(position: int) -> str:
    """Name the column that says whether a write-off or a settlement is set in this one of the input's."""
    return f"flagged_{position}"


def minus_side(roles: Roles, position: int) -> str:
    """A credit lowers a balance, and is what a receipt is."""
    return "DR" if position in roles.of("receipt", "recovery") else "CR"


def parse_role_columns(
    engine: Engine, rows: DataFrame, schema: T.StructType, roles: Roles, texts: Texts, config: Config
) -> tuple[DataFrame, tuple[Parsed, ...]]:
    """Add a column for each role to rows with `month`. Also return the column behind each bit of `faults`.

    Each of the input's columns is parsed once, in a first projection. A second derives the roles from that.
    """
    readings = _readings(schema, roles, texts, config.input)
    parsed = (Parsed(roles.at["period"], "periods"), *readings)
    if len(parsed) > _MOST_PARSED:
        raise SettingsError(
            f"At most {_MOST_PARSED} columns can have a role. Give fewer --carry-sum columns."
        )
    is_many, first = len(parsed) > _FEW_PARSED, {}
    for column, reading in readings.items():
        is_long = is_many or isinstance(schema[column.position].dataType, T.StringType)
        first[_name(column)] = engine.isolate_codegen(reading) if is_long else reading
    if (at := roles.at.get("status")) is not None:
        first["code"] = values.code_of(values.as_text(F.col(stored(at)), schema[at].dataType))
    is_bad = [F.col("month").isNull(), *(values.is_unreadable(F.col(_name(column))) for column in readings)]
    bits = reduce(add, (F.when(bad, 1 << bit).otherwise(0).cast("long") for bit, bad in enumerate(is_bad)))
    faults = F.when(reduce(or_, is_bad), bits).otherwise(0)  # Nearly every row is spared the sum.
    second = _amounts_and_flags(schema, roles, config.input) | _labels(schema, roles, config)
    second["faults"] = engine.isolate_codegen(faults) if is_many else faults
    return rows.withColumns(first).withColumns(second).drop(*first), parsed


def _name(column: Parsed) -> str:
    return f"{column.expects}_{column.position}"


def _readings(schema: T.StructType, roles: Roles, texts: Texts, settings: Input) -> dict[Parsed, Column]:
    found = {}
    amounts = dict.fromkeys(roles.summed, "carry_sum") | {at: r for r in AMOUNTS for at in roles.of(r)}
    for at, role in amounts.items():
        kind = _kind(schema[at], T.NumericType, "amounts", role)
        mark = texts.marks.get(at, ".")
        minus = minus_side(roles, at)
        found[Parsed(at, "amounts")] = values.parse_amount(F.col(stored(at)), kind, mark, settings, minus)
    flags = ((role, at) for role in (*FLAGS, "default") for at in roles.of(role) if at not in roles.summed)
    for role, at in flags:
        dates = DATES if role in FLAGS else T.NullType
        kind = _kind(schema[at], T.NumericType | T.BooleanType | dates, "flags", role)
        is_set = values.parse_flag(stored(at), kind, settings, dates=role in FLAGS, days=at in texts.days)
        found.setdefault(Parsed(at, "flags"), is_set)
    for at in roles.activity:
        kind = _kind(schema[at], T.NumericType | T.BooleanType, "amounts", "activity")
        found.setdefault(Parsed(at, "amounts"), values.parse_activity(stored(at), kind, settings))
    return found


def _amounts_and_flags(schema: T.StructType, roles: Roles, settings: Input) -> dict[str, Column]:
    def value(at: int, expects: str = "amounts") -> Column:
        return values.readable(F.col(_name(Parsed(at, expects))))

    def is_set(at: int) -> Column:
        return F.abs(value(at, "amounts" if at in roles.summed else "flags")) >= values.DUST

    found = {role: added_up(list(map(value, roles.of(role)))) for role in AMOUNTS if role in roles.at}
    if settings.balance_sign == "negative":
        found["balance"] = -found["balance"]
    for role in ("balance", *CASH):
        # Only floating-point numbers gather dust, though they may have been saved as text since.
        if role in found and not isinstance(schema[roles.at[role]].dataType, T.IntegralType):
            found[role] = values.without_dust(found[role])
    found |= {amount(at): value(at) for at in roles.summed}
    found |= {flag_column(at): is_set(at) for at in roles.plain_flags}
    for role in (role for role in (*FLAGS, "default") if role in roles.at):
        found[role] = reduce(F.greatest, map(is_set, roles.of(role)))
    if roles.activity:
        is_used = reduce(or_, (F.abs(value(at)) >= values.DUST for at in roles.activity))
        found["active"] = F.when(is_used, 1.0).otherwise(0.0)
    return found


def added_up(parts: list[Column]) -> Column:
    """A blank part is zero, unless all are. Rounding keeps 0.1 + 0.2 at a threshold of 0.3."""
    total = F.rint(reduce(add, (F.coalesce(part, F.lit(0.0)) for part in parts)) * 1e6) / 1e6
    return F.when(F.coalesce(*parts).isNotNull(), total) if parts[1:] else parts[0]


def written_off_amount(roles: Roles) -> Column:
    """Return the amount of a row, or in the ledger the total of an account, if write-offs are amounts."""
    return added_up([F.col(amount(at)) for at in roles.of("write_off")])


def _labels(schema: T.StructType, roles: Roles, config: Config) -> dict[str, Column]:
    found = {}
    if "status" in roles.at:
        code, closed = F.col("code"), [values.code_of(F.lit(value)) for value in config.columns.closed]
        is_stated = values.present(code, config.input).isNotNull()
        found["closed"] = F.when(code.isin(*closed), True).when(is_stated, False)
        if losses := [values.code_of(F.lit(value)) for value in config.columns.loss_codes]:
            found["lost"] = code.isin(*losses)
        # In PySpark 3.5, `F.array_position` cannot look for a column.
        place = F.call_function("array_position", F.array(*closed[:MOST_CODES]), code).cast("int")
        bit = F.call_function("shiftleft", F.lit(1).cast("long"), place - 1)
        found["codes"] = F.when(code.isin(*closed[:MOST_CODES]), bit).otherwise(0).cast("long")
    if (at := roles.at.get("segment")) is not None:
        segment = F.trim(values.as_text(F.col(stored(at)), schema[at].dataType))
        found["segment"] = F.when(segment != "", segment)
    return found


def _kind(field: T.StructField, kinds: Any, what: str, role: str) -> T.DataType:
    """Return the column's type, if that can hold what the role needs."""
    if not isinstance(field.dataType, T.StringType | T.NullType) and not isinstance(field.dataType, kinds):
        kind = field.dataType.simpleString()
        raise DataError(
            f'Column "{field.name}" is of type {kind}, so it holds no {what}. Check {flag(role)}.'
        )
    return field.dataType
