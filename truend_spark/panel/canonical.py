"""The canonical panel: the input's columns untouched, beside what they mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import Config, change_settings
from truend_spark.engines.base import Engine
from truend_spark.findings import Finding
from truend_spark.panel import latest
from truend_spark.panel.columns import Roles
from truend_spark.panel.parse import values
from truend_spark.panel.parse.period_formats import month_label
from truend_spark.panel.parse.periods import first_day, month_at, with_months
from truend_spark.panel.reading import Parsed, Texts, parse_role_columns, stored
from truend_spark.panel.shapes import with_keys
from truend_spark.runtime import fingerprints
from truend_spark.sources import Source
from truend_spark.sources.names import ROW_NUMBER, find_columns

NO_SEGMENT = "(missing)"


@dataclass(frozen=True)
class Panel:
    """`all_rows` has the input's columns as `c0, c1, ...`, so that no name of the user's meets ours or SQL.

    Beside them stand `account`, `month`, `balance`, `faults`, a column for each other role that was named
    (`closed` for the status, `lost` for a loss code, `active` for all activity), and `amount_<position>` for
    each column that is summed.
    """

    engine: Engine
    all_rows: DataFrame
    """With --latest, these have the rows that do not decide too. See `latest.py`."""
    schema: T.StructType
    roles: Roles
    parsed: tuple[Parsed, ...]
    is_calendar: bool
    texts: Texts
    source: Source
    config: Config
    guesses: dict[str, Any]
    findings: tuple[Finding, ...]
    width: int
    """The input's own columns. Any further ones in `schema` are keys that were joined from several."""

    origin: Source
    """The source as it was opened, before it was reshaped."""
    latest_reading: str | None = None

    @cached_property
    def rows(self) -> DataFrame:
        """A row for each account and month."""
        return self.by_month(self.all_rows)

    def by_month(self, rows: DataFrame) -> DataFrame:
        """Return the rows that decide, given all rows of some accounts."""
        return latest.deciding_rows(rows) if self.has("latest") else rows

    @property
    def marks(self) -> dict[int, str]:
        return self.texts.marks

    def name(self, role: str) -> str:
        """The input's name for the column with this role; for several, their names with commas."""
        return ",".join(self.schema[at].name for at in self.roles.parts[role])

    def has(self, role: str) -> bool:
        return role in self.roles.at

    @property
    def events(self) -> list[str]:
        """The columns that tell of termination: `write_off`, `settlement` and `closed`, as far as named."""
        return [*self.roles.flags, *(["closed"] if self.has("status") else [])]

    @property
    def own_fields(self) -> list[T.StructField]:
        return self.schema.fields[: self.width]

    @property
    def keys(self) -> list[str]:
        """The input's own columns that tell its rows apart: those of the account, the period and --latest."""
        own = self.schema.names[: self.width]
        names = (self.name(role) for role in ("account", "period", "latest") if self.has(role))
        return list(dict.fromkeys(own[at] for name in names for at in find_columns(own, "account", name)))

    @property
    def atomic(self) -> list[int]:
        """The positions of the input's own columns that hold single values, and no lists or maps."""
        return [at for at, field in enumerate(self.own_fields) if isinstance(field.dataType, T.AtomicType)]

    @cached_property
    def unnamed(self) -> list[int]:
        """The positions of the columns that neither move, nor describe a month's state, nor may be left."""
        names = self.schema.names
        named = {*map(names.index, self.keys), *self.roles.named, *self.roles.left}
        free = (at for at in self.atomic if at not in named and names[at] != ROW_NUMBER)
        return [at for at in free if self.schema[at].dataType != T.BinaryType()]

    def label(self, month: int) -> str:
        return month_label(month, self.is_calendar)

    def labels(self, name: str) -> Column:
        """A column of month indexes as `label` writes them."""
        year, month = (F.expr(f"CAST({part} AS string)") for part in (f"div({name}, 12)", f"{name} % 12 + 1"))
        calendar = F.concat(F.lpad(year, 4, "0"), F.lit("-"), F.lpad(month, 2, "0"))
        return calendar if self.is_calendar else F.col(name).cast("string")

    def raw(self, role: str) -> Column:
        return F.col(stored(self.roles.at[role]))

    def text(self, position: int) -> Column:
        return values.as_text(F.col(stored(position)), self.schema[position].dataType)

    def account_id(self) -> Column:
        """The `account` key in the type of the input's own column."""
        kind, key = self.schema[self.roles.at["account"]].dataType, F.col("account")
        return (F.unhex(key) if isinstance(kind, T.BinaryType) else key.cast(kind)).alias("account")

    def with_account_keys(self, table: DataFrame) -> DataFrame:
        """Replace a table's `account`, which is as the input writes it, with the panel's key."""
        kind = table.schema["account"].dataType
        key = values.account_key(F.col("account"), kind, self.source.is_text, self.config.input)
        return table.withColumn("account", key)

    def month_end(self, name: str) -> Column:
        """A month index for people: the month's last day, or the counter as it is."""
        month = F.col(name)
        return (F.last_day(first_day(month)) if self.is_calendar else month).alias(name)

    def cutoff(self, month: Column) -> Column:
        """The start of a month, in the form that `reaches` compares most cheaply."""
        return first_day(month) if self.has_dates else month

    def reaches(self, cutoff: Column) -> Column:
        """Whether a row lies at or after a `cutoff`. A date that fails this is never decoded."""
        period = self.raw("period") if self.has_dates else F.col("month")
        # From a bare comparison Spark infers a null check, for which it works out every month again.
        return F.coalesce(period >= cutoff, F.lit(False))

    def rows_where(self, rows: DataFrame, condition: Column) -> DataFrame:
        """Return the rows that meet a condition on their periods, as `reaches` gives one.

        Typed columns are read again after the filter, so that the engine reads them for these rows alone.
        """
        rows = rows.where(condition)
        rows = rows.withColumn("month", month_at(self.raw("period"))) if self.has_dates else rows
        if self.marks or self.has("latest"):
            return rows
        return parse_role_columns(self.engine, rows, self.schema, self.roles, self.texts, self.config)[0]

    @property
    def has_dates(self) -> bool:
        return isinstance(self.schema[self.roles.at["period"]].dataType, T.DateType)

    @property
    def has_text_periods(self) -> bool:
        return isinstance(self.schema[self.roles.at["period"]].dataType, T.StringType)

    def original(self, rows: DataFrame) -> DataFrame:
        """Rows of this panel with the input's columns alone, under their own names."""
        fields = enumerate(self.own_fields)
        return rows.select([F.col(stored(at)).alias(f.name, metadata=f.metadata) for at, f in fields])

    def reread(self, frame: DataFrame) -> Panel:
        """Read another frame with the input's columns just as the input was, with no new guesses."""
        decided = {k: v for k, v in self.guesses.items() if k in ("input.period_format", "input.time_zone")}
        config = change_settings(self.config, decided | {"input.where": None})
        keyed = with_keys(frame, config.columns.account, config.columns.period)
        source = replace(self.source, frame=keyed)
        return parse_panel(
            self.engine, source, config, self.roles, self.texts, self.width, self.latest_reading
        )[0]

    @property
    def hashed(self) -> list[int]:
        """The positions of the columns that `digest` covers. In a pinned input, those with a role."""
        return sorted(self.roles.named) if self.source.snapshot else self.atomic

    def digest(self, method: int = fingerprints.METHOD) -> Column:
        """Return an aggregate that changes with any value in the `hashed` columns."""
        fields = [T.StructField(stored(at), self.schema[at].dataType) for at in self.hashed]
        return F.sum(fingerprints.row_hash(fields, method))


def has_no_id() -> Column:
    return F.coalesce(F.trim(F.col("account").cast("string")) == "", F.lit(True))


def by_position(frame: DataFrame) -> DataFrame:
    return frame.toDF(*map(stored, range(len(frame.columns))))


def parse_panel(
    engine: Engine,
    source: Source,
    config: Config,
    roles: Roles,
    texts: Texts,
    width: int,
    reading: str | None,
) -> tuple[Panel, bool]:
    """Return the panel, and whether its periods may be months that lack their year."""
    schema, period, account = source.frame.schema, roles.at["period"], roles.at["account"]
    rows, by = by_position(source.frame), roles.at.get("latest")
    if by is not None and not roles.has_snapshots:
        rows = latest.with_sort_key(rows, stored(by), schema[by], reading, config.input)
    zone = source.zones.get(schema[period].name)
    months = with_months(
        rows,
        stored(period),
        schema[period],
        config.input,
        zone,
        timed=by == period,
        isolate=engine.isolate_codegen,
    )
    rows, parsed = parse_role_columns(engine, months.rows, schema, roles, texts, config)
    key = values.account_key(F.col(stored(account)), schema[account].dataType, source.is_text, config.input)
    rows = rows.withColumn("account", key)
    panel = Panel(
        engine=engine,
        all_rows=rows if by is None else latest.mark_latest(engine, rows, schema, roles, texts, config.input),
        origin=source,
        latest_reading=reading,
        schema=schema,
        roles=roles,
        parsed=parsed,
        is_calendar=months.is_calendar,
        texts=texts,
        source=source,
        config=config,
        guesses=months.guesses,
        findings=source.findings + months.findings,
        width=width,
    )
    return panel, months.may_lack_year
