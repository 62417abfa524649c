"""The checks on the dormancy rule's decisions: its own doubts, the threshold's faults, and odd cash flows."""

from truend_spark.checks.runner import Check, Facts, Found, accounts_where, check
from truend_spark.errors import counted, quoted
from truend_spark.findings import Finding, such_as
from truend_spark.rules.dormancy.doubts import VERY_CLOSE
from truend_spark.rules.dormancy.kernel import REST_LENGTHS

_UNSURE_SHARE, _FEWEST_UNSURE = 0.04, 3
"""Of the accounts that are cut or doubted. Only some wrong ends show, so this is well below a tenth."""
_ALIVE_SHARE, _LEFT_SHARE = 0.08, 0.3
"""Of the rows that the threshold removes, and of those that the dormancy rule would."""
_IDLE_SHARE, _FEWEST_IDLE = 0.05, 10
_DISPUTED_SHARE = 0.1
_IDLE_ADVICE = {
    "receipt": (
        "Those amounts were taken for money. If the column only shows its last value again, say so with "
        "--amount COL=repeated. If purchases offset them, name those with --drawings."
    ),
    "activity": (
        "--activity keeps those rows. If the column holds money that was advanced, name it with --drawings "
        "instead, which counts it only where the balance bears it out."
    ),
}


def _rows_where(rows: str, condition: str) -> dict[str, str]:
    return {"rows": f"coalesce(sum({rows}) FILTER (WHERE {condition}), 0)", **accounts_where(condition)}


@check(
    "dormant",
    among="count_if(in_scope AND (doubt > 0 OR tzb_length > 0))",
    slight=f"count_if(in_scope AND doubt > 0 AND doubt < {VERY_CLOSE:d})",
    **accounts_where("in_scope AND doubt > 0"),
)
def doubtful_ends(facts: Facts, among: int, count: int, example: object, slight: int = 0) -> Found:
    if count - slight < max(_UNSURE_SHARE * (among - slight), _FEWEST_UNSURE):
        return
    said = (
        f"The true end is in doubt for {count:,} of the {among:,} accounts that end small "
        f"({count / among:.0%}){such_as(example)}. review.csv lists them, each with its reason."
    )
    if "receipt" not in facts.names:
        said += (
            " Naming the payments with --receipt would settle whether a small balance was repaid or swept, "
            "and --drawings whether a rise was a purchase or a fee."
        )
    yield Finding("doubtful-ends", count, said)


_REMOVED = "sum(threshold_length) FILTER (WHERE in_scope)"


@check(
    "dormant",
    removed=_REMOVED,
    **_rows_where("threshold_length - tzb_length", "in_scope AND threshold_length > tzb_length"),
)
def live_rows_removed(facts: Facts, removed: int, rows: int, count: int, example: object) -> Found:
    if rows and rows > _ALIVE_SHARE * removed:
        said = (
            f"{'About ' if facts.one_in > 1 else ''}{rows * facts.one_in:,} of the removed rows "
            f"({rows / removed:.0%}) look alive, in {counted(count * facts.one_in, 'account')}"
            f"{such_as(example)}: money still moved, or the balance was being repaid or drawn, or had come "
            "back from such a rest before. Use --rule dormancy, which ends each loan by its own rows, or "
            "name the column that shows use with --activity."
        )
        yield Finding("live-rows-removed", rows * facts.one_in, said)


@check(
    "dormant",
    removed=_REMOVED,
    dead="sum(tzb_length) FILTER (WHERE in_scope)",
    **_rows_where("tzb_length - threshold_length", "in_scope AND tzb_length > threshold_length"),
)
def dead_rows_kept(facts: Facts, removed: int, dead: int, rows: int, count: int, example: object) -> Found:
    if removed and rows > _LEFT_SHARE * dead and count >= _FEWEST_UNSURE:
        said = (
            f"{'About ' if facts.one_in > 1 else ''}{rows * facts.one_in:,} rows that show no life were "
            f"kept, in {counted(count * facts.one_in, 'account')}{such_as(example)}. They are "
            f"{rows / dead:.0%} of all such rows, and lie above the threshold or below zero. Use --rule "
            "dormancy, or --thresholds auto if the grid does not suit your currency."
        )
        yield Finding("dead-rows-kept", rows * facts.one_in, said)


RULES_DIFFER = "in_scope AND threshold_length != tzb_length"
COMPARISON = {
    "rules_compared": "count_if(in_scope)",
    "rules_differ": f"count_if({RULES_DIFFER})",
    "rows_by_threshold": f"coalesce({_REMOVED}, 0)",
    "rows_only_by_threshold": _rows_where("greatest(threshold_length - tzb_length, 0)", "in_scope")["rows"],
    "rows_only_by_dormancy": _rows_where("greatest(tzb_length - threshold_length, 0)", "in_scope")["rows"],
}
"""The manifest's counts of how the two rules differ."""


@check("dormant", among="count_if(in_scope)", **accounts_where(RULES_DIFFER))
def rules_disagree(facts: Facts, among: int, count: int, example: object) -> Found:
    if count and count >= _DISPUTED_SHARE * among:
        whose = f"a sample of {among:,}" if facts.one_in > 1 else f"the {among:,}"
        said = (
            f"The dormancy rule would end {count:,} of {whose} accounts in scope on another row than the "
            f"threshold does ({count / among:.0%}){such_as(example)}. review.csv lists them with both ends. "
            "Look at some, and if the other end is the right one, use --rule dormancy."
        )
        yield Finding("rules-disagree", count * facts.one_in, said)


def _cash_on_idle_rows(
    facts: Facts, role: str, idle: int | None, rows: int, count: int, example: object
) -> Found:
    if idle and rows >= max(_IDLE_SHARE * idle, _FEWEST_IDLE):
        names = quoted(facts.activity if role == "activity" else [facts.names[role]])
        said = (
            f"{names} is not zero on {'about ' if facts.one_in > 1 else ''}{rows * facts.one_in:,} rows "
            f"where the balance stays at zero ({rows / idle:.0%} of them){such_as(example)}. "
        )
        yield Finding("cash-on-idle-rows", rows * facts.one_in, said + _IDLE_ADVICE[role])


def _on_idle_rows(rows: str, role: str) -> Check:
    asked = check("dormant", idle="sum(idle)", **_rows_where(rows, f"{rows} > 0"))
    return asked(_cash_on_idle_rows).given(role=role)


PAID_WHILE_IDLE = _on_idle_rows("idle_paid", "receipt")
ACTIVE_WHILE_IDLE = _on_idle_rows("idle_active", "activity")


@check(
    "dormant",
    **{f"back_{least}": f"coalesce(sum(back_{least}), 0)" for least in REST_LENGTHS},
    **{f"resting_{least}": f"count_if(is_open AND last_rest >= {least})" for least in REST_LENGTHS},
)
def comebacks(facts: Facts, **rests: int) -> Found:
    """Under --scope all, open accounts lose their last zeros, which is wrong if accounts come back."""
    rates = [
        f"{rests[f'back_{least}'] / total:.0%} of {total:,} that lasted {least} or more"
        for least in REST_LENGTHS
        if (total := rests[f"back_{least}"] + rests[f"resting_{least}"])
    ]
    if facts.config.cleaning.scope == "all" and rests["back_1"]:
        yield open_accounts_treated.given(rates=rates)


@check("tzb", **accounts_where("in_scope AND is_open AND NOT terminated"))
def open_accounts_treated(facts: Facts, rates: list[str], count: int, example: object) -> Found:
    if count:
        said = (
            f"{counted(count, 'open account')} treated{such_as(example)}, though accounts here do come back. "
            f"Of the rests at zero, by their months, these have ended in new use so far: {'; '.join(rates)}. "
            "Give --min-length to spare the short rests."
        )
        yield Finding("open-accounts-treated", count, said)
