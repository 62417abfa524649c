"""Print docs/findings.md. `make docs` runs this, and it fails if a code has no entry here."""

from collections.abc import Iterator

from truend_spark.findings import CODES

_START = """# Findings

<!-- Made by `make docs` from docs/findings_page.py. Edit that file. -->

A finding is something that a command noticed. It has a `code`, which stays in later releases, a `count`,
and a `message` with the details. The manifest and `--json` list them under `findings`.

`--fail-on` stops a run at these codes, with exit status 4. `--accept` only records them. So a scheduled
job can give `--fail-on all --accept gaps`, and stop for anything new.

| Code | `count` counts | Cause | Remedy |
| --- | --- | --- | --- |"""

_ENTRIES = """
files-left-out | Files | Some are empty, hidden by their names, or not in a stream's log.
    Check that no rows are missing.
trailer-count | - | A trailer seems to count the header too, or it is not clear what it counts.
    Check that the file is whole.
totals-left-out | Rows | Rows of totals stand among the accounts. They are in no output.
    Remove them from the export.
nanoseconds-lost | Columns | Timestamps have nanoseconds, and Spark keeps microseconds.
    Store them as text if the digits matter.
time-zone-guessed | - | The zone decides the month of some timestamps, and UTC was used.
    Give `--time-zone`.
uncertain-snapshot | - | Only its catalog knows the current state of an Iceberg folder.
    Read it as `table:NAME`, or name its metadata file.
single-connection | - | No column can split a database's table among connections.
    Name a `partitionColumn` with `--option`.
unsafe-publishing | - | The store renames by copying, and its connector has no conditional writes.
    Put `{run_id}` in `--output`. On S3, hadoop-aws 3.4.2 or later will do too.
setting-refused | Settings | The session did not take a setting of `--conf`.
    Set it where the session is started, or leave it out.
single-rows | Accounts | Nearly every account has one row. If we guessed the id, the run stops for this.
    Check `--account`, and give all months as INPUT.
events-come-first | Accounts | Closing events stand on first rows. If we guessed a counter, the run stops.
    Give `--period-format countdown` if the period counts months ago.
order-guessed | - | The balances do not show whether numbered months count forward.
    Give `--period-format counter` or `countdown`.
nothing-treated | Accounts | No account loses a row, and no other finding says why.
    Do as the message says. Accept it for a panel that is clean already.
quarantined | Accounts | They are invalid, and pass through unchanged.
    `truend check` shows the causes.
gaps | Accounts | Months are missing inside their histories.
    Add the rows. Windows and lengths count rows.
missing-balances | Rows | Their balance is blank, and counts as not small.
    Give `--missing-as-zero` if blank means zero.
total-in-id | Accounts | An id says "total", and its rows do not add up to the others.
    Remove them if they are totals.
closed-codes | Faults | A value of `--closed` never occurs, or other statuses follow it.
    Correct `--closed`, or name a filler with `--missing`.
blank-flag | Rows | A column that should end accounts is blank throughout.
    Check the export and the flag.
never-in-debt | Accounts | Their balances are never on the side of debt.
    Clean them apart, with `--where` and `--balance-sign`.
renumbered | Accounts that leave | A break: many leave unclosed while as many enter.
    Give each loan one id for its whole life.
missing-month | Rows | A break: many accounts have no row in some months, or in the last.
    Load those rows.
zeroed-balances | Accounts | A break: large balances turn zero or blank together.
    Load that month again. If the loans were repaid, name `--receipt`.
blank-column | Rows | A break: a named column is blank for whole months.
    Fill it in.
reused-ids | Accounts | A break: closed accounts start again with a new balance.
    Add a column that tells the loans apart to `--account`.
no-threshold | - | No threshold was chosen, so nothing is removed.
    Give `--threshold`, other `--thresholds`, or `--rule dormancy`.
only-zero-tails | - | Every tail is exactly zero, so f is undefined.
    None is needed: the zeros are removed.
weight-out-of-range | - | w lies outside 0 to 1.
    Look for negative balances, or give `--weight`.
grid-edge | - | b* is the first or the last threshold that was tried.
    Extend `--thresholds`.
few-tzb-accounts | TZB accounts | b* rests on too few of them.
    Use a larger book, or give `--threshold`.
small-segment | TZB accounts | A segment has too few for a threshold of its own.
    Accept the portfolio's, or join segments.
threshold-swings | - | b* moves threefold with the top of the grid.
    Choose `--thresholds` with care, or use `--rule dormancy`.
earlier-rule | - | The policy was made under an earlier dormancy rule.
    Make a new policy. The message names the version that repeats the old result.
new-segments | Segments | The policy does not know them, and gives them the portfolio's threshold.
    Make a new policy.
live-rows-removed | Rows | Over 8% of the rows that the threshold removes show life.
    Use `--rule dormancy`, or name `--activity`.
dead-rows-kept | Rows | The threshold keeps over 30% of the rows that show no life.
    Use `--rule dormancy`, or `--thresholds auto`.
doubtful-ends | Accounts | 4% or more of the small endings are very close calls for dormancy.
    Name `--receipt`, and look at `review.csv`.
cash-on-idle-rows | Rows | 5% of the rows that stay at zero have receipts or activity.
    Give `--drawings` or `--amount`, as the message says.
open-accounts-treated | Accounts | Open accounts lose rows, though accounts here come back.
    Give `--min-length`, or another `--scope`.
small-throughout | Accounts | They never had a real balance, and keep one row.
    Leave them out with `--where`, or name `--age`.
several-closing-codes | Accounts | More than one closing code stands from the true end on.
    Check that the first is the right one.
unmoved-values | Columns | Their values leave with the removed rows.
    Give the flag that the message names.
rules-disagree | Accounts | The two rules end a tenth or more of those in scope on different rows.
    Look at `review.csv`, and consider `--rule dormancy`.
amount-kind | Accounts | A column was read in one way, and their rows speak for another.
    Give the `--amount` that the message names.
reversed-write-offs | Accounts | A write-off amount and its reversal were added up.
    See `moves/`. An override keeps such an account whole.
superseded-values | Rows | Under `--latest`, removed rows had events or amounts that later rows replaced.
    Check that the later rows are corrections.
rows-after-write-off | Rows | They follow a write-off, and stay in the panel.
    End those accounts with `--overrides`.
list-replaced | Columns | A flag replaced the columns of the settings file, or of the same flag before it.
    Name them all in one flag, with commas.
dormant-accounts | Accounts | Their tails are out of scope: 15% of the cleaned rows, or 4 times those removed.
    Give the `--scope` that the message names, or end them at `dormant_since`.
vanished-accounts | Accounts | 2% or more stop before the panel does, with no closing event.
    Name the closing column, or give `--scope ended`.
tiny-write-offs | Accounts | A tenth or more of the write-off amounts are under 2% of the largest balance.
    Let a closing code decide, with `--loss-codes`.
defaults-removed | Accounts | A default begins on removed rows: of a written-off loan, or of 1% of defaulters.
    See `default_removed` in `loans/`. `--carry-last` keeps such defaults.
arrears-in-days | Accounts | Arrears rise faster than months pass. The impact study stops for this.
    Give `--arrears-unit`.
unknown-accounts | Accounts | An ends file names accounts that the panel lacks.
    Check that it is the right file.
overrides-remove-life | Accounts | Money moved, or a real balance stands, after a chosen end.
    Correct those lines of the overrides.
scored-overrides | Accounts | The result was overridden for accounts that are scored.
    Score a result without overrides, or draw a new sample.
ends-left-out | Accounts | `review --accounts` could not keep some ends of its file.
    Mend the line that the message names, or decide those loans again.
partial-score | Accounts | Part of the sample is undecided, added or from another panel.
    Decide every loan of one sample.
partial-study | Segments, or 1 | A study lacks a column, or leaves accounts or cash out of a figure.
    Do as the message says.
unapproved-settings | Settings | The scope, the closing columns or the columns that move are not the policy's.
    Give the policy's settings, or have a new policy approved.
unapproved-input | - | The input is unlike the book that the policy was fitted on.
    Check INPUT and `--policy`, or fit a policy to this book.
old-is-later | Months | The first result of `compare` runs past the second.
    Give the earlier one first.
histories-lost | Accounts | Accounts that `compare`'s older result cut lack their last rows in the new input.
    Check whether they were renumbered or purged.
"""


def lines() -> Iterator[str]:
    entries = dict(line.split(" | ", 1) for line in _ENTRIES.strip().replace("\n    ", " | ").splitlines())
    yield _START
    for code in CODES:
        yield f"| `{code}` | {entries[code]} |"
    yield "\nWhere a dash stands, `count` is 1. On a book of over 30,000 accounts under the threshold rule,"
    yield "the counts that come from the dormancy rule are estimated from a sample of about 20,000."


if __name__ == "__main__":
    print(*lines(), sep="\n")
