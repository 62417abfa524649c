"""A write-off or a settlement that the tape keeps as an amount or a count of days, and not as a flag."""

from dataclasses import replace

from pyspark.sql import functions as F
from pyspark.sql import types as T

from truend_spark.config import change_settings
from truend_spark.habits import AUTO
from truend_spark.panel.building import build_panel
from truend_spark.panel.canonical import Panel
from truend_spark.panel.ledger import Ledger
from truend_spark.panel.parse import values
from truend_spark.panel.parse.period_formats import month_of
from truend_spark.panel.reading import Parsed, flag_column, stored
from truend_spark.runtime.expressions import one_row

_LARGEST_CODE = 99
_AMOUNT, _DAYS = "an amount", "a count of days"


def with_event_amounts(ledger: Ledger) -> Panel | None:
    """Read the panel again if it has such columns, which show as unreadable flags."""
    panel = ledger.panel
    bits = {column: 1 << bit for bit, column in enumerate(panel.parsed)}
    unread = {at: bits[Parsed(at, "flags")] & ledger.totals.faults for at in panel.roles.plain_flags}
    found = {
        at: kind
        for at, bit in unread.items()
        if bit and at not in panel.texts.days and (kind := _content(panel, at, bit))
    }
    if not found:
        return None
    amounts = {panel.schema[at].name: AUTO for at, kind in found.items() if kind == _AMOUNT}
    days = panel.texts.days | {at for at, kind in found.items() if kind == _DAYS}
    again = build_panel(
        panel.engine, panel.origin, change_settings(panel.config, {"columns.amount": amounts}), days
    )
    kinds = {role: found[at] for role in panel.roles.flags for at in panel.roles.of(role) if at in found}
    return replace(again, guesses=again.guesses | kinds)


def _content(panel: Panel, at: int, fault: int) -> str | None:
    """Small whole numbers are codes, nines mean "missing", and a few odd values among dates are typos.

    70.00 is money all the same, and so is a floating-point 70 in a column that has no code such as 3.
    """
    kind, text = panel.schema[at].dataType, panel.text(at)
    parsed = values.size_with_either_mark(stored(at), kind, panel.config.input)
    rows = panel.all_rows.withColumn("size", values.readable(panel.engine.isolate_codegen(parsed)))
    size, is_unread = F.col("size"), F.col("faults").bitwiseAND(fault) != 0
    has_cents = F.col(stored(at)).cast("string").rlike(r"[.,][0-9]{2}")
    is_number = is_unread & ~text.rlike(r"^-?9{2,}\z")
    counts = {
        "money": is_number & ((size % 1 != 0) | (size > _LARGEST_CODE) | (has_cents & size.isNotNull())),
        "others": F.col(flag_column(at)) | (is_unread & size.isNull()),
        "tens": is_number & (size >= 10),
        "digits": is_number & (size < 10),
    }
    counts["fractions"] = is_number & (size % 1 != 0)
    ranges = [side(value) for value in (F.when(is_number, size), F.col("month")) for side in (F.min, F.max)]
    row = one_row(rows, *(F.count(F.when(each, 1)) for each in counts.values()), *ranges)
    money, others, tens, digits, fractions, least, most, first, last = row
    if money and panel.is_calendar and not fractions and most < 100_000:
        # As SAS or Excel counts days, 21700 or 43615 is in May 2019. All must lie within the panel's years.
        for count in ("sas", "excel"):
            if all(first - 12 <= (month_of(f"{day:.0f}", count) or 0) <= last + 12 for day in (least, most)):
                return _DAYS
    may_be_sums = isinstance(kind, T.FloatType | T.DoubleType) and not (digits or others)
    return _AMOUNT if money > others or (may_be_sums and tens) else None
