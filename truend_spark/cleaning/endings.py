"""The one pass that reads the rows from the true ends on, and what cleaning does with them."""

from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.cleaning import counting, moves
from truend_spark.errors import DataError, counted
from truend_spark.panel.outcomes import OPEN, defaults_after, last_stated_month, tells_default
from truend_spark.panel.reading import added_up, amount
from truend_spark.rules.book import Book
from truend_spark.rules.decisions import OVERRIDDEN, doubt_counts
from truend_spark.runtime.expressions import Aggregator, aliased, one_in

AUDITED = f"tzb_length > 0 OR {OVERRIDDEN}"
"""The accounts that have a row in `accounts/`. An override that keeps every row is audited too."""
TREATED = "in_scope AND tzb_length > 0"
_SAMPLE_CELLS, _FEWEST_SAMPLED = 2_000_000, 500


class Endings(NamedTuple):
    rows: DataFrame
    """The audited accounts' rows from the true end on, with `treated`, `is_later` and `is_removed`."""
    with_flows: DataFrame
    """The same, with each amount counted once."""
    with_sample: DataFrame
    """If some columns are not named: the treated accounts' endings and first rows, and a sample of whole
    histories, in which a row stands for `weight` rows that stay."""
    closing: DataFrame
    """The rows from the `first_closing_month` on, with the `true_end`, and the `event` after cleaning."""


def may_have_run_off() -> Column:
    """Whether a loan's last real balance may have gone. The others are open, and owe on their last row."""
    return F.expr(f"{AUDITED} OR outcome != '{OPEN}' OR last_owing < last_known")


def first_closing_month() -> Column:
    """Return the month from which a loan is read, to see its event and its last real balance."""
    before_the_end = F.expr("true_end - 1 - missing_months - unknowns")
    owing = F.when(F.expr("last_owing < true_end"), F.col("last_owing")).otherwise(before_the_end)
    return F.greatest(F.least(owing, F.col("event")), F.col("first_month")).cast("int")


def _cleaned_event() -> Column:
    """An event on a removed row moves to the true end."""
    return F.when(F.expr(f"{TREATED} AND event > true_end"), F.col("true_end")).otherwise(F.col("event"))


def sample_ratio(book: Book) -> int:
    """Return N, where the endings of unnamed columns are held against one account in N."""
    cells = book.totals.rows * len(book.panel.unnamed)
    return 1 + min(cells // _SAMPLE_CELLS, book.accounts // _FEWEST_SAMPLED)


def read_endings(book: Book, decisions: DataFrame) -> Endings:
    panel, end, first = book.panel, F.col("true_end"), F.col("first_month")
    is_compared = F.lit(bool(panel.unnamed) and book.command != "impact")
    is_sampled, is_treated = is_compared & one_in(sample_ratio(book)), F.expr(TREATED)
    facts = {
        "treated": is_treated,
        "is_audited": F.expr(AUDITED),
        "weight": F.when(is_sampled, sample_ratio(book)).otherwise(0),
        "may_have_run_off": may_have_run_off(),
        "true_end": end,
        "event": _cleaned_event(),
        "end": panel.cutoff(end),
        "excess": panel.cutoff(end + 1),
        # An account's rows are read from `since` on, and also before `until`.
        "since": panel.cutoff(first_closing_month()),
        "until": panel.cutoff(
            F.when(is_sampled, end).otherwise(first + (is_compared & is_treated).cast("int"))
        ),
    }
    accounts = decisions.where(may_have_run_off() | is_sampled).select("account", *aliased(facts))
    is_later = panel.reaches(F.col("excess"))
    is_removed = F.col("treated") & is_later
    marks = {
        "is_later": is_later,
        "is_removed": is_removed,
        "weight": F.when(is_removed, 0).otherwise(F.col("weight")),
    }
    marks["is_ending"] = F.col("is_audited") & panel.reaches(F.col("end"))
    marks["is_closing"] = F.col("may_have_run_off") & panel.reaches(F.col("since"))
    joined = panel.all_rows.join(book.ledger.joinable(accounts), "account")
    rows = panel.rows_where(joined, panel.reaches(F.col("since")) | ~panel.reaches(F.col("until")))
    rows = book.engine.keep(
        rows.select(*moves.columns_read(panel), "treated", "true_end", "event", *aliased(marks))
    )
    endings, ends = rows.where("is_ending"), decisions.where(AUDITED).select("account", "true_end")
    with_flows = counting.counted_once(book, endings, ends)
    return Endings(endings, with_flows, rows.where("treated OR weight > 0"), rows.where("is_closing"))


def with_moves(book: Book, decisions: DataFrame, endings: Endings) -> DataFrame:
    """Add to the decisions what `moves.summarise_endings` says, and `end`: the last month that stays."""
    panel, totals = book.panel, book.totals
    summaries = moves.summarise_endings(panel, endings.with_flows, **counting.totals(book))
    end = F.when(F.expr(TREATED), F.col("true_end")).otherwise(F.col("last_month"))
    receipts = [F.col(amount(at)) for at in panel.roles.of("receipt")]
    columns = {
        "treated": F.expr(TREATED),
        "end": end,
        "cleaned_event": _cleaned_event(),
        "is_new": F.col("first_month") > totals.first_month,
        "is_open": last_stated_month(panel) == totals.last_month,
        "received": F.abs(added_up(receipts or [F.lit(0.0)])),
    }
    if tells_default(panel):
        columns["default_removed"] = defaults_after(panel, end)
    return decisions.join(summaries.hint("merge"), "account", "left").withColumns(columns)


def count_aggregates(book: Book) -> dict[str, str]:
    """Return the aggregates of the ends that `cleaning_counts` needs."""
    counts = {
        "tzb_accounts": "count_if(tzb_length > 0)",
        "treated_accounts": "count_if(treated)",
        "removed_rows": "sum(if(treated, later_rows, 0))",
        "recoded_accounts": "count_if(treated AND is_recoded)",
    }
    if book.panel.has("latest"):
        counts["superseded_rows_removed"] = "sum(if(treated, later_rows - tzb_length, 0))"
    counts |= {event: f"count_if(treated AND {moves.moved(event)})" for event in book.panel.events}
    for name in map(moves.overflows, book.panel.roles.summed):
        account = f"if(treated AND {name}, account, NULL)"
        counts[name] = f"struct(count({account}), min({account}))"
    counts |= {"defaults_removed": "count_if(default_removed)"} if tells_default(book.panel) else {}
    return counts | doubt_counts(book)


def cleaning_counts(book: Book, ends: Aggregator) -> dict[str, Any]:
    """Return the manifest's counts. Stop if a sum does not fit the type of its column."""
    counts = ends.values(count_aggregates(book))
    for at in book.panel.roles.summed:
        count, example = counts.pop(moves.overflows(at))
        if count:
            field = book.panel.schema[at]
            raise DataError(
                f'The sum of "{field.name}" does not fit its type, {field.dataType.simpleString()}, in '
                f"{counted(count, 'account')}, such as {example}. Store the column in a wider type."
            )
    moved = {event: counts.pop(event) for event in book.panel.events}
    return counts | {"events_moved": moved, "cleaned_rows": book.totals.rows - counts["removed_rows"]}
