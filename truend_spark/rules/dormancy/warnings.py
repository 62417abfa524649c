"""What the dormancy rule's decisions show: its own doubts, the threshold's faults, and odd cash flows."""

from collections.abc import Iterator
from functools import reduce
from operator import or_

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from truend_spark.errors import counted, quoted
from truend_spark.panel.ledger import terminal_events
from truend_spark.rules.checked import CheckedPanel
from truend_spark.rules.dormancy.kernel import REST_LENGTHS
from truend_spark.rules.policy import Policy

_UNSURE_SHARE, _FEWEST_UNSURE = 0.04, 3
"""Of the accounts that are cut or doubted. Only some wrong ends show, so this is well below a tenth."""
_ALIVE_SHARE, _LEFT_SHARE = 0.08, 0.3
"""Of the rows that the threshold removes, and of those that the dormancy rule would."""
_IDLE_SHARE, _FEWEST_IDLE = 0.05, 10


def earlier_rule(policy: Policy) -> list[str]:
    warning = (
        "This policy was made under the dormancy rule of version 0.1.0. Its limits now apply to the "
        "corrected rule, which removes other rows. To see which, run `truend compare` on an earlier result "
        "and this one. A new policy, from `truend optimise`, ends this warning."
    )
    return [warning] if policy.format_version == 2 else []


def unsure(checked: CheckedPanel, decisions: DataFrame) -> list[str]:
    is_doubted = F.col("doubt") > 0
    doubted, among, example = (
        decisions.where(F.col("in_scope") & (is_doubted | (F.col("tzb_length") > 0)))
        .agg(F.count(F.when(is_doubted, 1)), F.count("*"), F.min(F.when(is_doubted, F.col("account"))))
        .collect()[0]
    )
    if doubted < max(_UNSURE_SHARE * among, _FEWEST_UNSURE):
        return []
    sentences = [
        f"The true end is in doubt for {doubted:,} of the {among:,} accounts that end small "
        f"({doubted / among:.0%}){checked.such_as(example)}. review.csv lists them, each with its reason."
    ]
    if not checked.panel.has("receipt"):
        sentences.append(
            "Naming the payments with --receipt would settle whether a small balance was repaid or swept, "
            "and --activity whether a rise was a purchase or a fee."
        )
    return [" ".join(sentences)]


def against_threshold(
    checked: CheckedPanel, dormant: DataFrame, decisions: DataFrame, one_in: int
) -> list[str]:
    """Warn if the threshold removes many rows that show life, or leaves many that show none."""
    cut = decisions.where(F.col("tzb_length") > 0).select("account", F.col("tzb_length").alias("cut"))
    both = dormant.where("in_scope").join(cut, "account", "left").fillna({"cut": 0})
    facts = [F.sum("cut"), F.sum("tzb_length")]
    for excess in (F.col("cut") - F.col("tzb_length"), F.col("tzb_length") - F.col("cut")):
        rows = F.when(excess > 0, excess)
        facts += [F.struct(F.sum(rows), F.count(rows), F.min(F.when(excess > 0, F.col("account"))))]
    removed, dead, *sides = both.agg(*facts).collect()[0]
    (alive, living, liveliest), (left, sleeping, sleepiest) = sides
    about, warnings = "About " if one_in > 1 else "", []
    if alive and alive > _ALIVE_SHARE * removed:
        warnings.append(
            f"{about}{alive * one_in:,} of the removed rows ({alive / removed:.0%}) look alive, in "
            f"{counted(living * one_in, 'account')}{checked.such_as(liveliest)}: money still moved, or the "
            "balance was being repaid or drawn, or had come back from such a rest before. Use --rule "
            "dormancy, which ends each loan by its own rows, or name the column that shows use with "
            "--activity."
        )
    if left and removed and left > _LEFT_SHARE * dead and sleeping >= _FEWEST_UNSURE:
        warnings.append(
            f"{about}{left * one_in:,} rows that show no life were kept, in "
            f"{counted(sleeping * one_in, 'account')}{checked.such_as(sleepiest)}. They are "
            f"{left / dead:.0%} of all such rows, and lie above the threshold or below zero. Use --rule "
            f"dormancy, or --thresholds auto if the grid does not suit your currency."
        )
    return warnings


def about_idle_rows(
    checked: CheckedPanel, dormant: DataFrame, decisions: DataFrame, one_in: int
) -> list[str]:
    """Warn of cash flows on rows that stay at zero, and of open accounts that may come back."""
    is_open = F.col("observed_end") == checked.ledger.totals.last_month
    facts = {name: F.sum(name) for name in ("idle", "idle_paid", "idle_active")}
    facts |= {f"{name}_example": F.min(F.when(F.col(name) > 0, F.col("account"))) for name in list(facts)}
    for least in REST_LENGTHS:
        facts[f"back_{least}"] = F.sum(f"back_{least}")
        facts[f"resting_{least}"] = F.count(F.when(is_open & (F.col("last_rest") >= least), 1))
    found = dormant.agg(*(fact.alias(name) for name, fact in facts.items())).collect()[0]
    return [
        *_flows_on_nothing(checked, found, one_in),
        *_comebacks(checked, decisions.where(is_open), found),
    ]


def _flows_on_nothing(checked: CheckedPanel, found: Row, one_in: int) -> Iterator[str]:
    panel = checked.panel
    columns = {"idle_paid": (panel.roles.at.get("receipt", 0),), "idle_active": panel.roles.activity}
    for name, positions in columns.items():
        if (rows := found[name] or 0) >= max(_IDLE_SHARE * (found["idle"] or 0), _FEWEST_IDLE):
            names = quoted(panel.schema[at].name for at in positions)
            yield (
                f"{names} is not zero on {'about ' if one_in > 1 else ''}{rows * one_in:,} rows where the "
                f"balance stays at zero ({rows / found['idle']:.0%} of "
                f"them){checked.such_as(found[f'{name}_example'])}. It is believed to be that month's "
                f"cash flow. If it only repeats its last value on idle rows, set it to zero there, or leave "
                f"the column unnamed."
            )


def _comebacks(checked: CheckedPanel, at_the_end: DataFrame, found: Row) -> Iterator[str]:
    if checked.config.cleaning.scope != "all" or not found["back_1"]:
        return
    events = terminal_events(checked.ledger.accounts.columns).values()
    unended = checked.ledger.accounts.where(~reduce(or_, events, F.lit(False))).select("account")
    treated = at_the_end.where(F.col("tzb_length") > 0).join(unended, "account")
    count, example = treated.agg(F.count("*"), F.min("account")).collect()[0]
    rates = [
        f"{found[f'back_{least}'] / rests:.0%} of {rests:,} that lasted {least} or more"
        for least in REST_LENGTHS
        if (rests := found[f"back_{least}"] + found[f"resting_{least}"])
    ]
    if count:
        yield (
            f"{counted(count, 'open account')} treated{checked.such_as(example)}, though accounts here do "
            f"come back. Of the rests at zero, by their months, these have ended in new use so far: "
            f"{'; '.join(rates)}. Give --min-length to spare the short rests."
        )
