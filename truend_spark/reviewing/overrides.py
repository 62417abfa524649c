"""Accounts that end where a person says, whatever the rule and the scope say."""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from truend_spark.errors import counted
from truend_spark.findings import Finding, Kind, such_as
from truend_spark.panel.columns import CASH
from truend_spark.reviewing.ends import EndsFile, Matched, match_ends, rows_after
from truend_spark.rules.book import Book
from truend_spark.rules.decisions import OVERRIDDEN
from truend_spark.rules.dormancy.histories import LARGEST_RESIDUE
from truend_spark.rules.dormancy.rule import find_ends, fit_policy, limits_of
from truend_spark.rules.policy import Policy
from truend_spark.rules.tails import read_tails
from truend_spark.runtime.expressions import Aggregator, accounts_where
from truend_spark.secrets import for_the_record

UNKNOWN_ACCOUNTS = Kind("unknown-accounts", "Accounts of an ends file that the panel lacks.")
_REVIVED = Kind(
    "overrides-remove-life",
    "Accounts in which money moved, or a real balance stands, after the end that an override chose.",
    stops="If a real balance stands",
)


@dataclass(frozen=True)
class Overrides:
    """What a file of overrides did, as the manifest records it."""

    file: str
    sha256: str
    applied: int
    changed: int
    not_in_panel: int
    revived: int


def match_overrides(
    book: Book, file: EndsFile, *, outlives_command: bool = False
) -> tuple[DataFrame, Matched, list[Finding]]:
    """Check the file against the panel. Return a row of facts for each account in both, and any finding."""
    panel, is_later = book.panel, F.col("month") > F.col("chosen")
    found = match_ends(file, panel, book.ledger.valid, outlives_command=outlives_command)
    rows = book.rows.join(book.ledger.joinable(found.table.drop("note"), found.present), "account")
    size, flows = F.abs("balance"), [F.abs(name) for name in (*CASH, "active") if name in rows.columns]
    facts = {
        "peak": F.max(size),
        "end_size": F.max(F.when(F.col("month") == F.col("chosen"), size)),
        "later_size": F.max(F.when(is_later, size)),
        "later_flow": F.max(F.when(is_later, F.greatest(*flows, F.lit(0), F.lit(0)))),
    }
    if panel.has("segment"):
        facts["last_segment"] = F.max_by("segment", F.when(F.col("segment").isNotNull(), F.col("month")))
    warning = (
        f'"{file.path}" has {counted(found.absent, "account")} that the panel lacks or has quarantined'
        f"{such_as(found.example)}. Those overrides are not applied."
    )
    findings = [UNKNOWN_ACCOUNTS(found.absent, warning)] if found.absent else []
    return rows_after(file, panel, rows, **facts), found, findings


def apply_overrides(
    book: Book, policy: Policy, decisions: DataFrame, file: EndsFile, is_lazy: bool
) -> tuple[DataFrame, Overrides, list[Finding]]:
    """Correct the decisions, and add `rule_end`, `note` and `revived`.

    `is_lazy` says that they are used after the command has ended.
    """
    ends, found, findings = match_overrides(book, file, outlives_command=is_lazy)
    ends = ends.join(_revived_accounts(book, policy, ends), "account", "left")
    ends = ends.select(
        "account", "chosen", "later", "is_owing", *(["last_segment"] * book.panel.has("segment"))
    )
    ends = ends.join(found.table.select("account", "note"), "account")

    is_set = F.col("chosen").isNotNull()
    changes = {"true_end": F.col("chosen"), "tzb_length": F.col("later"), "doubt": F.lit(0)}
    changes |= {"in_scope": F.lit(True), "is_compared": F.lit(False), "course": F.lit("")}
    changes |= dict.fromkeys(("why", "arrival"), F.lit(OVERRIDDEN))
    changes |= dict.fromkeys(("m1", "m2", "age"), F.lit(None))  # These measure the rule's end.
    changes |= {"segment": F.coalesce("segment", "last_segment")} if book.panel.has("segment") else {}
    columns = {name: F.when(is_set, value).otherwise(F.col(name)) for name, value in changes.items()} | {
        OVERRIDDEN: is_set,
        "rule_end": F.when(
            is_set, F.when(F.col("in_scope"), F.col("true_end")).otherwise(F.col("last_month"))
        ),
        "note": F.when(F.col("note") != "", F.col("note")),
        "revived": F.col("is_owing").isNotNull(),
    }
    corrected = book.engine.keep(decisions.join(ends, "account", "left").withColumns(columns))
    counts = {
        "changed": "count_if(rule_end != true_end)",
        "owing": "count_if(is_owing)",
        **accounts_where("revived"),
    }
    changed, owing, revived, example = Aggregator(corrected).values(counts).values()
    if revived:
        said = (
            "Overrides remove rows that show life from "
            f"{counted(revived, 'account')}{such_as(example)}: "
            "after the chosen end, money moved or there is a real balance. accounts/ marks them as revived. "
            f'If one has come back to life since its end was chosen, correct its line in "{file.path}".'
        )
        findings.append(_REVIVED(revived, said, stops=owing > 0))
    path = str(for_the_record(file.path))
    record = Overrides(path, file.sha256, found.present, changed, found.absent, revived)
    return corrected, record, findings


def _revived_accounts(book: Book, policy: Policy, ends: DataFrame) -> DataFrame:
    """Return the accounts in which the dormancy rule sees life after the chosen end, with `is_owing`.

    A person may well know better than the rule about a residue, so only a cash flow or a real balance counts.
    """
    cut = ends.where(F.col("later") > 0)
    theirs = replace(
        book.ledger, accounts=book.ledger.accounts.join(cut.select("account"), "account", "left_semi")
    )
    policy = policy if policy.dormancy else fit_policy(book, policy)
    dormant = find_ends(book, policy, read_tails(theirs, None, F.lit(True))).select("account", "true_end")
    size, residue = F.col("later_size"), limits_of(policy).residue
    is_real = (size > residue) & ((size > F.col("end_size")) | (size > LARGEST_RESIDUE * F.col("peak")))
    shows_life = is_real | (F.col("later_flow") > 0)
    alive = cut.join(dormant, "account").where("true_end > chosen").where(shows_life)
    return alive.select("account", F.coalesce(is_real, F.lit(False)).alias("is_owing"))
