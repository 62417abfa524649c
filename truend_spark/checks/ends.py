"""The checks that rest on the dormancy rule: its own doubts, a threshold's faults, and odd cash flows."""

from typing import Any

from truend_spark.checks.runner import Found, Question, Said, check, question
from truend_spark.cleaning.run import Run
from truend_spark.errors import counted, quoted
from truend_spark.findings import such_as
from truend_spark.habits import Habit
from truend_spark.rules.dormancy.doubts import VERY_CLOSE
from truend_spark.rules.dormancy.kernel import REST_LENGTHS
from truend_spark.rules.policy import has_threshold
from truend_spark.runtime.expressions import accounts_where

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


def _rows_where(rows: str, condition: str) -> dict[str, Any]:
    return {"rows": f"coalesce(sum({rows}) FILTER (WHERE {condition}), 0)", **accounts_where(condition)}


@check(
    "doubtful-ends",
    "ends",
    among="count_if(in_scope AND NOT overridden AND (doubt > 0 OR tzb_length > 0))",
    slight=f"count_if(in_scope AND doubt > 0 AND doubt < {VERY_CLOSE:d})",
    **accounts_where("in_scope AND doubt > 0"),
)
def doubtful_ends(run: Run, among: int, count: int, example: object, slight: int = 0) -> Found:
    """Accounts whose end is in doubt, if 4% of the small endings are very close calls. See `review.csv`."""
    if count - slight < max(_UNSURE_SHARE * (among - slight), _FEWEST_UNSURE):
        return
    said = (
        f"The true end is in doubt for {count:,} of the {among:,} accounts that end small "
        f"({count / among:.0%}){such_as(example)}. review.csv lists them, each with its reason."
    )
    if "receipt" not in run.names:
        said += (
            " Naming the payments with --receipt would settle whether a small balance was repaid or swept, "
            "and --drawings whether a rise was a purchase or a fee."
        )
    yield Said(count, said)


_REMOVED = "sum(tzb_length) FILTER (WHERE is_compared)"


@check(
    "live-rows-removed",
    "ends",
    removed=_REMOVED,
    **_rows_where("tzb_length - dormancy_length", "is_compared AND tzb_length > dormancy_length"),
)
def live_rows_removed(run: Run, removed: int, rows: int, count: int, example: object) -> Found:
    """Rows that the threshold removes though they show life, if they are over 8% of what it removes."""
    if rows and rows > _ALIVE_SHARE * removed:
        said = (
            f"{'About ' if run.one_in > 1 else ''}{rows * run.one_in:,} of the removed rows "
            f"({rows / removed:.0%}) look alive, in {counted(count * run.one_in, 'account')}"
            f"{such_as(example)}: money still moved, or the balance was being repaid or drawn, or had come "
            "back from such a rest before. Use --rule dormancy, which ends each loan by its own rows, or "
            "name the column that shows use with --activity."
        )
        yield Said(rows * run.one_in, said)


@check(
    "dead-rows-kept",
    "ends",
    removed=_REMOVED,
    dead="sum(dormancy_length) FILTER (WHERE is_compared)",
    **_rows_where("dormancy_length - tzb_length", "is_compared AND dormancy_length > tzb_length"),
)
def dead_rows_kept(run: Run, removed: int, dead: int, rows: int, count: int, example: object) -> Found:
    """Rows with no life that the threshold keeps, if they are over 30% of all such rows."""
    if removed and rows > _LEFT_SHARE * dead and count >= _FEWEST_UNSURE:
        said = (
            f"{'About ' if run.one_in > 1 else ''}{rows * run.one_in:,} rows that show no life were "
            f"kept, in {counted(count * run.one_in, 'account')}{such_as(example)}. They are "
            f"{rows / dead:.0%} of all such rows, and lie above the threshold or below zero. Use --rule "
            "dormancy, or --thresholds auto if the grid does not suit your currency."
        )
        yield Said(rows * run.one_in, said)


@check(
    "rules-disagree",
    "ends",
    when=lambda run: has_threshold(run.policy),
    among="count_if(is_compared)",
    **accounts_where("is_compared AND tzb_length != dormancy_length"),
)
def rules_disagree(run: Run, among: int, count: int, example: object) -> Found:
    """Accounts that dormancy would end on another row than the threshold, if a tenth of those in scope."""
    if count and count >= _DISPUTED_SHARE * among:
        whose = f"a sample of {among:,}" if run.one_in > 1 else f"the {among:,}"
        said = (
            f"The dormancy rule would end {count:,} of {whose} accounts in scope on another row than the "
            f"threshold does ({count / among:.0%}){such_as(example)}. review.csv lists them with both ends. "
            "Look at some, and if the other end is the right one, use --rule dormancy."
        )
        yield Said(count * run.one_in, said)


@check(
    "cash-on-idle-rows",
    "ends",
    idle="coalesce(sum(idle), 0)",
    paid="coalesce(sum(idle_paid), 0)",
    active="coalesce(sum(idle_active), 0)",
)
def cash_on_idle_rows(run: Run, idle: int, paid: int, active: int) -> Found:
    """Rows that stay at zero and have receipts or activity, if they are 5% of those that stay at zero."""
    panel, least = run.panel, max(_IDLE_SHARE * idle, _FEWEST_IDLE)
    # Any other habit explains such receipts, and a rival one has its own finding.
    receipts = run.readings.get(panel.roles.at.get("receipt", -1))
    if paid >= least and receipts and not receipts.rival and receipts.habit._replace(sign=1) == Habit():
        yield _idle_example("idle_paid").given(
            role="receipt", names=[run.names["receipt"]], share=paid / idle
        )
    if active >= least:
        names = [panel.schema[at].name for at in panel.roles.activity]
        yield _idle_example("idle_active").given(role="activity", names=names, share=active / idle)


def _idle_example(rows: str) -> Question:
    return question("ends", **_rows_where(rows, f"{rows} > 0"))(_cash_on_idle_rows)


def _cash_on_idle_rows(
    run: Run, role: str, names: list[str], share: float, rows: int, count: int, example: object
) -> Found:
    said = (
        f"{quoted(names)} is not zero on {'about ' if run.one_in > 1 else ''}{rows * run.one_in:,} rows "
        f"where the balance stays at zero ({share:.0%} of them){such_as(example)}. "
    )
    yield Said(rows * run.one_in, said + _IDLE_ADVICE[role])


_RESTS: dict[str, Any] = {f"back_{least}": f"coalesce(sum(back_{least}), 0)" for least in REST_LENGTHS}
_RESTS |= {f"resting_{least}": f"count_if(is_open AND last_rest >= {least})" for least in REST_LENGTHS}


@check("open-accounts-treated", "ends", **_RESTS)
def comebacks(run: Run, **rests: int) -> Found:
    """Open accounts that lose rows under `--scope all`, in a book where accounts come back."""
    rates = [
        f"{rests[f'back_{least}'] / total:.0%} of {total:,} that lasted {least} or more"
        for least in REST_LENGTHS
        if (total := rests[f"back_{least}"] + rests[f"resting_{least}"])
    ]
    if run.config.cleaning.scope == "all" and rests["back_1"]:
        yield open_accounts_treated.given(rates=rates)


@question("ends", **accounts_where("treated AND is_open AND NOT terminated"))
def open_accounts_treated(run: Run, rates: list[str], count: int, example: object) -> Found:
    if count:
        said = (
            f"{counted(count, 'open account')} treated{such_as(example)}, though accounts here do come back. "
            f"Of the rests at zero, by their months, these have ended in new use so far: {'; '.join(rates)}. "
            "Give --min-length to spare the short rests."
        )
        yield Said(count, said)
