"""The table of decisions: a row for each valid account, with the same columns under either rule.

Beside the account's `_FACTS`, it has:

- `tzb_length`, `true_end`, `why`, `m1`, `m2`, `age` and the thresholds, by the policy's own rule;
- `in_scope`, and `overridden`, which only `reviewing/overrides.py` sets;
- `threshold_length`, `dormancy_length`, `dormancy_end` and `dormancy_why`: what each rule would do. They
  count where `is_compared`: under a threshold in a sample, and under a given dormancy policy nowhere;
- `doubt`, `rows_at_stake`, `arrival` and `course`, which only the dormancy rule has, and its idle rows.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from truend_spark.panel.outcomes import with_outcomes
from truend_spark.panel.reading import amount
from truend_spark.rules.book import Book
from truend_spark.rules.dormancy import rule as dormancy
from truend_spark.rules.dormancy.doubts import VERY_CLOSE
from truend_spark.rules.dormancy.wording import DOUBTS
from truend_spark.rules.policy import Policy
from truend_spark.rules.scope import in_scope
from truend_spark.rules.tails import SAMPLE, in_sample, read_tails, sample_ratio
from truend_spark.rules.threshold import rule as threshold
from truend_spark.rules.threshold.measures import measure_spans
from truend_spark.runtime.expressions import aliased

OVERRIDDEN = "overridden"
"""The column that marks an override, and its `why`."""
RULES_DIFFER = "is_compared AND threshold_length != dormancy_length"
_FACTS: tuple[str, ...] = ("account", "first_month", "last_month", "first_period", "last_period", "last_id")
_FACTS += ("terminated", "first_write_off", "outcome", "event", "last_default", "default_months")
_FACTS += ("history_end", "last_known", "last_owing", "most_owed", "entry_age", "missing_months", "unknowns")
"""The columns that are taken over from the ledger, if it has them."""
_OWN = {"why": "string", "m1": "double", "m2": "double", "age": "double", "segment": "string"}
_OWN |= {"threshold": "double", "ratio_threshold": "double", "arrival": "string", "course": "string"}
_COMPARISON = {
    "rules_compared": "count_if(is_compared)",
    "rules_differ": f"count_if({RULES_DIFFER})",
    "rows_by_threshold": "sum(if(is_compared, threshold_length, 0))",
    "rows_only_by_threshold": "sum(if(is_compared, greatest(threshold_length - dormancy_length, 0), 0))",
    "rows_only_by_dormancy": "sum(if(is_compared, greatest(dormancy_length - threshold_length, 0), 0))",
}


def fit_policy(book: Book, paper: Policy) -> Policy:
    """Make the policy of the settings' rule, given the one that the paper's search found."""
    return dormancy.fit_policy(book, paper) if book.config.method.rule == "dormancy" else paper


def decide(book: Book, policy: Policy, paper: Policy | None, spans: DataFrame | None) -> DataFrame:
    """Apply a policy to the book. `paper` and `spans` are what the search found, if one was made."""
    if policy.dormancy:
        by_threshold = (
            threshold.find_ends(book, spans.where("tzb_length > 0"), paper) if paper and spans else None
        )
        by_dormancy = dormancy.find_ends(book, policy, book.tails)
        return _table(book, policy, by_threshold, by_dormancy, F.lit(paper is not None))
    by_threshold = threshold.find_ends(book, spans or measure_spans(book.tails, book.grid), policy)
    second_opinion = dormancy.find_ends(book, dormancy.fit_policy(book, policy), book.tails, SAMPLE)
    return _table(book, policy, by_threshold, second_opinion, in_sample(book.ledger))


def decide_one(book: Book, policy: Policy, is_it: Column) -> DataFrame:
    """Apply a policy to the one account that meets a condition. It gets a reason even if it has no tail."""
    tails = read_tails(book.ledger, is_it, is_it)
    if policy.dormancy:
        ends = None, dormancy.find_ends(book, policy, tails, explain_all=True)
        return _table(book, policy, *ends, F.lit(False))
    spans = measure_spans(tails, book.grid)
    return _table(book, policy, threshold.find_ends(book, spans, policy), None, F.lit(False))


def _table(
    book: Book,
    policy: Policy,
    by_threshold: DataFrame | None,
    by_dormancy: DataFrame | None,
    is_compared: Column,
) -> DataFrame:
    accounts, own = with_outcomes(book.ledger), policy.rule
    facts = [
        name for name in accounts.columns if name in (*_FACTS, *map(amount, book.panel.roles.of("receipt")))
    ]
    accounts = accounts.select(*facts)
    for rule, ends in (("threshold", by_threshold), ("dormancy", by_dormancy)):
        if ends:
            names = (name if name == "account" else f"{rule}_{name}" for name in ends.columns)
            accounts = accounts.join(ends.toDF(*names).hint("merge"), "account", "left")
    found = accounts.columns

    def of(rule: str, name: str, kind: str = "int") -> Column:
        return F.col(f"{rule}_{name}") if f"{rule}_{name}" in found else F.lit(None).cast(kind)

    # An account that a rule was not shown has no tail under that rule.
    columns = {name: of(own, name, kind) for name, kind in _OWN.items()}
    for name in dormancy.COUNTS:
        columns[name] = F.coalesce(of(own if name == "doubt" else "dormancy", name), F.lit(0))
    for name, rule in (("tzb", own), ("threshold", "threshold"), ("dormancy", "dormancy")):
        columns[f"{name}_length"] = F.coalesce(of(rule, "tzb_length"), F.lit(0))
    columns |= {
        "true_end": F.coalesce(of(own, "true_end"), "last_month"),
        "dormancy_end": F.coalesce(of("dormancy", "true_end"), "last_month"),
        "dormancy_why": of("dormancy", "why", "string"),
        "in_scope": in_scope(book.ledger),
        "is_compared": in_scope(book.ledger) & is_compared,
        OVERRIDDEN: F.lit(False),
    }
    return accounts.select(*facts, *aliased(columns))


def compared_one_in(book: Book) -> int:
    """Return N, where the dormancy rule has seen one account in N."""
    return 1 if book.config.method.rule == "dormancy" else sample_ratio(book.ledger)


def doubt_counts(book: Book) -> dict[str, str]:
    """Return the aggregates of the manifest that say how firm the ends are."""
    if book.config.method.rule == "threshold":
        return _COMPARISON | {"rules_one_in": f"max({compared_one_in(book)})"}
    return {"close_calls": "count_if(in_scope AND doubt > 0)"} | ({} if book.given else _COMPARISON)


def ends_in_doubt(book: Book, decisions: DataFrame) -> DataFrame:
    """Return the rows of `review.csv`, with a `rank` that puts the very close calls first, then the longest.

    Under a threshold, an end is in doubt if the dormancy rule puts it elsewhere.
    """
    label = book.panel.labels if book.panel.is_calendar else F.col  # No spreadsheet would run a number.
    ends = {"true_end": label("true_end"), "observed_end": label("last_month")}
    if book.config.method.rule == "dormancy":
        rows, at_stake = decisions.where("in_scope AND doubt > 0"), F.col("rows_at_stake")
        is_very_close = F.col("doubt") >= int(VERY_CLOSE)
        call = F.when(is_very_close, "very close").otherwise("close")
        doubt = F.get(F.array(*map(F.lit, DOUBTS.values())), F.col("doubt") - 1)
    else:
        rows, at_stake = decisions.where(RULES_DIFFER), F.abs(F.expr("tzb_length - dormancy_length"))
        is_very_close, call, ends["dormancy_end"] = F.lit(False), F.lit("rules differ"), label("dormancy_end")
        doubt = F.concat(F.lit("the dormancy rule ends it in "), book.panel.labels("dormancy_end"))
    columns = {"call": call, "rows_at_stake": at_stake, "tzb_length": F.col("tzb_length"), **ends}
    columns |= {"why": F.col("why"), "doubt": doubt, "rank": -at_stake - is_very_close.cast("long") * 2**32}
    return rows.select("account", *aliased(columns))
