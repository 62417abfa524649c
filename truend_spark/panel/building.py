"""From a source to its panel: the roles of its columns, the accounts that are wanted, and the guesses."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import Config
from truend_spark.engines.base import Engine
from truend_spark.errors import DataError, SettingsError, require_few_columns
from truend_spark.panel import latest
from truend_spark.panel.canonical import Panel, by_position, parse_panel
from truend_spark.panel.columns import Roles, absent_columns, assign_roles, without
from truend_spark.panel.parse import number_styles, values
from truend_spark.panel.parse.period_formats import COUNTDOWN, COUNTER, month_of
from truend_spark.panel.reading import AMOUNTS, Texts, stored
from truend_spark.panel.shapes import YEAR_NAME, months_as_rows, with_keys
from truend_spark.panel.suggestions import likely
from truend_spark.panel.totals import without_totals
from truend_spark.runtime.expressions import one_row, try_cast
from truend_spark.runtime.failures import root_cause
from truend_spark.secrets import MASKED
from truend_spark.sources import Source
from truend_spark.sources.names import bare


def build_panel(engine: Engine, source: Source, config: Config, days: frozenset[int] = frozenset()) -> Panel:
    """`days` are the positions of the event columns whose dates are counts of days."""
    require_few_columns(len(source.frame.columns))
    engine.expect_columns(len(source.frame.columns))
    origin, source = source, months_as_rows(source, config)
    width = len(source.frame.columns)
    source = replace(source, frame=with_keys(source.frame, config.columns.account, config.columns.period))
    schema = source.frame.schema
    absent = absent_columns(schema.names, config.columns)
    missed = [name for name in absent if name not in config.columns.leave]
    if absent:
        config = config.model_copy(update={"columns": without(config.columns, absent)})
    roles = assign_roles(schema.names, config.columns, partial(likely, source.frame))
    _require_in_every_file(source, config)
    if config.input.where:
        source = _whole_accounts(engine, source, roles, config)
    amounts = {*roles.summed, *roles.of(*AMOUNTS)}
    texts = {at: schema[at].name for at in sorted(amounts) if isinstance(schema[at].dataType, T.StringType)}
    names = {stored(at): name for at, name in texts.items()}
    found = number_styles.decimal_marks(engine, by_position(source.frame), names, config.input)
    marks = {at: found[stored(at)] for at in texts}
    reading, by = None, roles.at.get("latest")
    if by is not None and not roles.has_snapshots:
        reading = latest.reading_of(by_position(source.frame), stored(by), schema[by], config.input)
    panel, may_lack_year = parse_panel(engine, source, config, roles, Texts(marks, days), width, reading)
    if may_lack_year:
        _refuse_months_of_the_year(panel)

    guessed = [role for role in roles.at if not getattr(config.columns, role)]
    guesses: dict[str, Any] = {f"columns.{role}": schema[roles.at[role]].name for role in guessed}
    if missed:
        guesses["absent"] = missed
    if texts and not config.input.decimal:
        by_name = {texts[at]: mark for at, mark in marks.items()}
        guesses["input.decimal"] = by_name if len(set(marks.values())) > 1 else next(iter(marks.values()))
    rows = engine.keep(panel.all_rows) if source.is_slow else panel.all_rows
    panel = replace(panel, all_rows=rows, origin=origin, guesses=source.guesses | guesses | panel.guesses)
    return _as_of(panel, config.input.as_of) if config.input.as_of else panel


def _as_of(panel: Panel, period: str) -> Panel:
    """Leave out the rows after a period, which is written as we write it or as the input does."""
    own = panel.config.input.period_format or panel.guesses.get("input.period_format")
    formats = ["%Y-%m", "%Y-%m-%d", own] if panel.is_calendar else [COUNTER]
    months = (month_of(period, each) for each in formats if each)
    if (last := next((month for month in months if month is not None), None)) is None:
        example = "2019-11" if panel.is_calendar else "a whole number"
        raise SettingsError(f'--as-of "{period}" is no period of this panel. Write it as {example}.')
    if own == COUNTDOWN:
        last = -abs(last)
    panel, is_later = without_totals(panel) or panel, F.coalesce(F.col("month") > last, F.lit(False))
    left_out = panel.source.left_out + Counter(as_of=panel.all_rows.where(is_later).count())
    return replace(
        panel, all_rows=panel.all_rows.where(~is_later), source=replace(panel.source, left_out=left_out)
    )


def _require_in_every_file(source: Source, config: Config) -> None:
    """A named column that a file lacks would read as blank, and so end no account, or hide a balance."""
    names = source.frame.columns
    roles = assign_roles(names, without(config.columns, config.columns.optional))
    keys = (part for key in (config.columns.account, config.columns.period) if key for part in key.split(","))
    wanted = {bare(names[at]) for at in roles.named} | set(map(bare, keys))
    if lacking := [(name, file) for name, file in source.absent.items() if bare(name) in wanted]:
        raise DataError(
            "\n".join(
                f'The file "{file}" has no column "{name}", which other files have.' for name, file in lacking
            )
            + "\nIf it has been renamed, give it one name in all files."
        )


def _whole_accounts(engine: Engine, source: Source, roles: Roles, config: Config) -> Source:
    """Keep every row of the accounts that have a matching row: half a history would give a false end."""
    if config.input.where == MASKED:
        raise SettingsError("The run's --where was not stored, because of --mask-ids. Give it again.")
    frame, at = source.frame, roles.at["account"]
    key = values.account_key(F.col(stored(at)), frame.schema[at].dataType, source.is_text, config.input)
    try:
        chosen = by_position(frame.where(str(config.input.where))).select(key.alias("chosen")).distinct()
        chosen = engine.freeze(chosen)
        rows, is_chosen = by_position(frame), key.eqNullSafe(F.col("chosen"))
        others = rows.join(chosen, is_chosen, "left_anti").count()
    except PySparkException as error:
        raise SettingsError(
            f"--where is not a condition that Spark SQL can apply: {root_cause(error)}.\n"
            "Put text in 'single quotes' and unusual column names in `backticks`."
        ) from error
    kept = rows.join(chosen, is_chosen, "left_semi").toDF(*frame.columns)
    return replace(source, frame=kept, left_out=source.left_out + Counter(where=others))


def _refuse_months_of_the_year(panel: Panel) -> None:
    """A counter never wraps around, and never runs against a year beside it."""
    month, name = F.col("month"), panel.schema[panel.roles.at["period"]].name
    years = [at for at, other in enumerate(panel.schema.names) if YEAR_NAME.search(other) and other != name]
    wraps = (F.min(month) == 1) & (F.max(month) == 12) & (F.count(month) < 12)
    against = [F.max_by(month, try_cast(stored(at), "double") * 12 + month) < F.max(month) for at in years]
    signs = [*against, wraps, F.count(month) < F.max(month) - F.min(month) + 1]
    accounts = panel.rows.groupBy("account").agg(*(sign.alias(f"s{at}") for at, sign in enumerate(signs)))
    *clashes, wrapped, with_gaps = one_row(accounts, *(F.count_if(f"s{at}") for at in range(len(signs))))
    year = next((panel.schema[at].name for at, count in zip(years, clashes, strict=True) if count), None)
    if year or (wrapped > 1 and wrapped > with_gaps / 2):
        beside = f'there is "{year}" beside it' if year else "histories wrap around from 12 to 1"
        raise DataError(
            f'Column "{name}" seems to be the month of a year: it never exceeds 12, and {beside}. Give '
            f'--period "{year or "YEAR"},{name}", or --period-format counter if it does count months.'
        )
