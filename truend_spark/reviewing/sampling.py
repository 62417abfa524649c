"""Drawing the loans that a person reviews, so that a few say much about the whole book."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding, Kind
from truend_spark.panel.ledger import Ledger
from truend_spark.reviewing.ends import DESIGN, EndsFile, id_text
from truend_spark.rules.scope import in_scope
from truend_spark.runtime.expressions import aliased
from truend_spark.settings import Sampling

STRATA = {"doubtful": 6.0, "treated": 1.5, "untreated": 1.0}
"""How much likelier an account of each is to be drawn. Wrong ends are commonest among the doubtful."""
_PARTIAL = Kind("partial-score", "Accounts of a sample that are undecided, added, or from another panel.")
_LEAST_SHARE, _MOST_SKIPPED = 0.1, 0.1


def allocation(sizes: Mapping[str, int], sample: int) -> dict[str, int]:
    """Share a sample out among strata of these sizes. Each gets a tenth or more, if it has that many."""
    drawn = {name: min(size, max(int(_LEAST_SHARE * sample), 1)) for name, size in sizes.items()}
    while sum(drawn.values()) < min(sample, sum(sizes.values())):
        unfilled = (name for name in sorted(sizes) if drawn[name] < sizes[name])
        drawn[min(unfilled, key=lambda name: drawn[name] / (sizes[name] * STRATA[name]))] += 1
    return drawn


def outcomes(ledger: Ledger, tzb: DataFrame, doubtful: DataFrame | None) -> DataFrame:
    """Return what a result did with each account, given its `accounts/` and the lines of its review.csv."""
    # Not every result has these.
    texts = {
        name: (F.col(name) if name in tzb.columns else F.lit(None)).cast("string")
        for name in ("why", "note", "rule_end")
    }
    if ledger.panel.is_calendar:
        texts["rule_end"] = F.substring(texts["rule_end"], 1, len("2019-04"))
    removed = F.when(F.col("treated"), F.col("tzb_length")).alias("tzb_length")
    treated = ledger.panel.with_account_keys(tzb).select("account", removed, *aliased(texts))
    accounts = ledger.valid.select("account", id_text().alias("id"), in_scope(ledger).alias("in_scope"))
    accounts = accounts.join(treated, "account", "left")
    if doubtful is None:
        accounts = accounts.withColumns(dict.fromkeys(("doubt", "why_kept"), F.lit(None).cast("string")))
    else:
        accounts = accounts.join(doubtful, "id", "left")
    stratum = F.when(F.col("doubt").isNotNull(), "doubtful").when(F.col("tzb_length") > 0, "treated")
    return ledger.panel.engine.keep(accounts.withColumn("stratum", stratum.otherwise("untreated")))


def draw(accounts: DataFrame, settings: Sampling) -> tuple[list[Row], dict[str, int]]:
    """Return a random sample of the accounts in scope, and the size of each stratum."""
    lot = F.md5(F.concat(F.lit(f"{settings.seed}:"), F.col("id")))
    population = accounts.where("in_scope").withColumn("lot", lot)
    sizes = {row[0]: row[1] for row in population.groupBy("stratum").count().orderBy("stratum").collect()}
    if not sizes:
        raise DataError(
            "No account of this result is in scope. To look at some anyway, give --accounts FILE."
        )
    drawn = []
    for name, count in allocation(sizes, settings.sample).items():
        drawn += population.where(F.col("stratum") == name).orderBy("lot").take(count)
    # The strata are mixed, so that a person who stops half way has still seen a random sample.
    return sorted(drawn, key=lambda row: row.lot[::-1]), sizes


def design_of(file: EndsFile, book: str) -> tuple[dict[str, int], list[Finding]]:
    """If the file is a sample of this `book`, return the size of each stratum. Also return any findings."""
    if not set(DESIGN) <= set(file.lines):
        return {}, []
    skipped, decided = (lines[lines["stratum"].isin(STRATA)] for lines in (file.undecided, file.lines))
    design = pd.concat([decided, skipped])[DESIGN].drop_duplicates()
    is_whole = design["stratum"].is_unique and design["stratum_accounts"].str.fullmatch("[0-9]+").all()
    if decided.empty or not is_whole or set(design["book"]) != {book}:
        said = (
            f'"{file.path}" was drawn from another panel, or joined from several samples, so it is scored '
            "as it stands."
        )
        return {}, [_PARTIAL(len(file.lines), said)]
    sizes, findings = {name: int(size) for name, size, _ in design.itertuples(index=False)}, []
    for name in sorted(sizes.keys() - set(decided["stratum"])):
        accounts = counted(sizes[name], f"{name} account")
        said = f"No loan of the {accounts} was decided, so the score leaves them out. Decide some."
        findings.append(_PARTIAL(sizes.pop(name), said))
    if len(skipped) > _MOST_SKIPPED * (len(skipped) + len(decided)):
        said = (
            f"{len(skipped):,} of the {len(skipped) + len(decided):,} loans have no true end. If they were "
            "skipped for being hard, the score is too good."
        )
        findings.append(_PARTIAL(len(skipped), said))
    if added := len(file.lines) - len(decided):
        said = (
            f"The score leaves out {counted(added, 'line')} added to the sample. wrong.csv covers them too."
        )
        findings.append(_PARTIAL(added, said))
    return sizes, findings
