"""The `ends.csv` that a review writes for a person to fill in, and what it keeps of an earlier one."""

from dataclasses import replace

import pandas as pd

from truend_spark.errors import DataError, counted
from truend_spark.findings import Finding, Kind
from truend_spark.panel.canonical import Panel
from truend_spark.reviewing.ends import DESIGN, EndsFile, join_notes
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
    ends: pd.DataFrame, loans: list[History], earlier: EndsFile, places: pd.Series, panel: Panel
) -> tuple[pd.DataFrame, list[Finding]]:
    """Fill in the decisions, the notes and the design of an earlier file.

    `places` says which of the loans each of its lines is for. A loan on which people disagree keeps a line
    for each of their ends.
    """
    earlier = replace(earlier, lines=earlier.lines.loc[places.index])
    periods, findings = _earlier_ends(loans, earlier, places, panel)
    lines = earlier.lines.assign(place=places, true_end=pd.Series(periods, dtype=object))
    notes = lines.groupby("place")["note"].agg(join_notes)
    is_outdone = lines["true_end"].isna() & places.isin(places[list(periods)])
    lines = lines[~is_outdone].drop_duplicates(["place", "true_end"]).fillna("").set_index("place")
    kept = lines.filter(["true_end", *DESIGN]).assign(note=notes).sort_index(kind="stable")
    ends = ends.loc[kept.index].reset_index(drop=True)
    return ends.assign(**{name: list(kept[name]) for name in kept.columns}), findings


def _earlier_ends(
    loans: list[History], earlier: EndsFile, places: pd.Series, panel: Panel
) -> tuple[dict[int, str | int], list[Finding]]:
    """Return the period of each line whose end can be kept."""
    decided = earlier.decided()
    if earlier.has_the_rules_ends or decided.lines.empty:
        return {}, []
    try:
        months = decided.months(panel)
    except DataError as error:
        said = f"The loans start undecided, since the file's ends cannot be read. {error}"
        return {}, [_LEFT_OUT(len(decided.lines), said)]
    periods: dict[int, str | int] = {}
    for line in months.index:
        if (month := int(months[line])) in loans[places[line]]["months"]:
            periods[line] = panel.label(month) if panel.is_calendar else month
    if not (lacking := [line for line in months.index if line not in periods]):
        return periods, []
    said = (
        f"{counted(len(lacking), 'loan')} must be decided again, since the result has no row for the month "
        f"that was chosen. The first is in {earlier.place(lacking[0])}."
    )
    return periods, [_LEFT_OUT(len(lacking), said)]
