"""The `ends.csv` that a review writes for a person to fill in, and what it keeps of an earlier one."""

import pandas as pd
from pyspark.sql import DataFrame

from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding, Kind
from truend_spark.panel.canonical import Panel
from truend_spark.reviewing.ends import DESIGN, EndsFile, match_ends
from truend_spark.reviewing.histories import History

_LEFT_OUT = Kind("ends-left-out", "Accounts whose ends `review --accounts` could not keep from its file.")
_ROWS_AROUND = 4


def blank_ends(loans: list[History], is_calendar: bool) -> pd.DataFrame:
    """Return a line for each loan, with enough of its rows to decide in a spreadsheet."""

    def line(loan: History) -> dict[str, object]:
        rows, end, period = loan["rows"], loan["end"], str if is_calendar else int
        near = {loan["last_real"], *range(end - _ROWS_AROUND, end + _ROWS_AROUND + 1)}
        balances = (
            f"{label}: {'blank' if balance is None else format(balance, '.2f')}"
            for at, (label, balance, *_) in enumerate(rows)
            if at in near
        )
        return {
            "account": loan["account"],
            "true_end": "",
            "note": "",
            "proposed_end": period(rows[end][0]),
            "observed_end": period(rows[-1][0]),
            "why": loan["why"],
            "balances": "in " + " | ".join(balances),
        }

    return pd.DataFrame(map(line, loans))


def continue_review(
    ends: pd.DataFrame, loans: list[History], earlier: EndsFile, panel: Panel, accounts: DataFrame
) -> tuple[pd.DataFrame, list[Finding]]:
    """Fill in the decisions, the notes and the design of a file that has one line for each of these loans."""
    kept = {name: list(earlier.lines[name]) for name in ("note", *DESIGN) if name in earlier.lines}
    ends, decided = ends.assign(**kept), earlier.decided()
    if earlier.has_the_rules_ends or decided.lines.empty:
        return ends, []
    try:
        chosen = {str(row.account): row for row in match_ends(decided, panel, accounts).table.collect()}
    except DataError as error:
        said = f"The loans start undecided, since the file's ends cannot be read. {error}"
        return ends, [_LEFT_OUT(len(decided.lines), said)]
    lacking = []
    for at, loan in enumerate(loans):
        if decision := chosen.get(loan["account"]):
            if decision.chosen in loan["months"]:
                label = panel.label(decision.chosen)
                ends.loc[at, "true_end"] = label if panel.is_calendar else decision.chosen
            else:
                lacking.append(decision.line)
    if not lacking:
        return ends, []
    said = (
        f"{counted(len(lacking), 'loan')} must be decided again, since the result has no row for the month "
        f"that was chosen. The first is in {earlier.place(lacking[0])}."
    )
    return ends, [_LEFT_OUT(len(lacking), said)]
