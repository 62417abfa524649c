"""What b* would be had the grid another top. The top sets w, and nothing in the data sets the top."""

import pandas as pd

from truend_spark.findings import Finding, Kind
from truend_spark.rules.book import Book
from truend_spark.rules.grid import ABOVE_THE_TOP
from truend_spark.rules.threshold.calibration import Calibration, weight_for
from truend_spark.rules.threshold.curve import objective
from truend_spark.rules.threshold.selection import chosen_row

_SWINGS = Kind("threshold-swings", "b* moves threefold with the top of the grid.")
_COLUMNS = ["top", "threshold", "rows", "is_configured"]
_TOPS = (0.5, 1.0, 2.0, 5.0)
_WIDE_FACTOR, _WIDE_SHARE = 3, 0.25


def under_other_tops(book: Book, calibration: Calibration) -> pd.DataFrame:
    """For the whole portfolio, a row per `top`: its `threshold`, and the `rows` in TZB periods there."""
    moments, searched = calibration.moments, book.grid.searched_by(None)
    if ABOVE_THE_TOP[-1] * searched[-1] not in book.grid.thresholds:  # Only `run` measures them.
        return pd.DataFrame(columns=_COLUMNS)
    grid, found = [*searched, *(multiple * searched[-1] for multiple in ABOVE_THE_TOP)], []
    tops = {max((b for b in grid if b <= share * searched[-1]), default=0) for share in _TOPS}
    for top in sorted(tops - {0}):
        part = moments[moments["threshold"].isin([b for b in grid if b <= top])]
        best = chosen_row(part.assign(objective=objective(part, weight_for(part, book.config.method))))
        if best is not None:
            rows = round(best["tzb_accounts"] * best["tzb_length_mean"])
            found.append((top, best["threshold"], rows, top == searched[-1]))
    return pd.DataFrame(found, columns=_COLUMNS)


def swings(book: Book, calibration: Calibration) -> list[Finding]:
    """Return a warning if b* decides the ends, moves widely, and takes many rows with it."""
    tops = under_other_tops(book, calibration)
    if book.config.method.rule == "dormancy" or not tops["is_configured"].any():
        return []
    rows = tops["rows"][tops["is_configured"]].iloc[0]
    is_wide = tops["threshold"].max() >= _WIDE_FACTOR * tops["threshold"].min()
    if not (is_wide and (tops["rows"] - rows).abs().max() > _WIDE_SHARE * rows):
        return []
    best, ends = (", ".join(f"{value:,.12g}" for value in tops[name]) for name in ("threshold", "top"))
    said = (
        f"b* swings with the top of the grid: it is {best} as the top is {ends}, and the TZB periods then "
        f"hold {tops['rows'].min():,} to {tops['rows'].max():,} rows. Choose --thresholds with care, or use "
        "--rule dormancy, which ends each loan by its own rows."
    )
    return [_SWINGS(1, said)]
