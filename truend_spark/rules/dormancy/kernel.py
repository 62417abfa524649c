"""The dormancy rule on buckets of whole histories: each account's end, with its reason and its doubt."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from truend_spark.rules.amounts.flows import Array
from truend_spark.rules.blocks import means_of
from truend_spark.rules.dormancy import wording
from truend_spark.rules.dormancy.bucket import Bucket, Habits, read_bucket
from truend_spark.rules.dormancy.doubts import doubts_of
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.dormancy.verdicts import find_verdicts

REST_LENGTHS = (1, 3, 6, 12)


def find_ends(
    blocks: pd.DataFrame, habits: Habits, limits: Limits, window: int, explain_all: bool
) -> pd.DataFrame:
    """Return a row per account, with the columns that `rule.find_ends` names."""
    bucket = read_bucket(blocks, habits, limits.residue)
    verdicts, rows = find_verdicts(bucket.histories, limits), bucket.rows
    month, length, end = rows.month, verdicts.length, bucket.last - verdicts.length
    doubt, at_stake = doubts_of(bucket.histories, verdicts, limits)
    moved = bucket.cash.is_used | (bucket.cash.paid > 0)
    known = ~np.isnan(bucket.balance)
    amounts, counts = np.append(np.where(known, bucket.balance, 0), 0), np.append(known, 0).astype(np.intp)
    why, arrival, course = np.full((3, len(end)), None)
    columns, names_receipts = (rows.balance, month, bucket.receipt), "receipt_0" in blocks
    for at in np.flatnonzero(length).tolist():
        # A tail has few rows, and lists of so few are faster than arrays.
        balances, months, receipts = (each[end[at] : bucket.last[at] + 1].tolist() for each in columns)
        before = rows.balance[end[at] - 1] if bucket.size[at] > length[at] + 1 else None
        tail = wording.Tail(before, balances, months, receipts, bucket.written_off[end[at]])
        arrival[at], course[at], why[at] = wording.story(tail, names_receipts)
    for at in np.flatnonzero((length == 0) & ((doubt > 0) | explain_all)).tolist():
        history = rows.balance[end[at] + 1 - bucket.size[at] : end[at] + 1]
        why[at] = wording.why_no_tail(history, verdicts.rested[at], moved[end[at]])
    whole = {"tzb_length": length, "true_end": month[end]}
    whole |= {"doubt": doubt, "rows_at_stake": at_stake} | _idle_rows(bucket)
    return bucket.labels.assign(
        age=bucket.age[end].astype(np.float64),
        m1=means_of(amounts, counts, end + 1, bucket.last + 1),
        m2=means_of(amounts, counts, np.maximum(end - window, bucket.last - bucket.size) + 1, end + 1),
        why=why,
        arrival=arrival,
        course=course,
        **{name: values.astype(np.int32) for name, values in whole.items()},
    )


def _idle_rows(bucket: Bucket) -> dict[str, Array]:
    """Count each account's steps from zero to zero, those with unexplained cash, and its rests by length."""
    rows, starts = bucket.rows, bucket.last - bucket.size + 1
    is_zero = rows.balance == 0
    at = np.flatnonzero(is_zero & np.roll(is_zero, 1) & (np.roll(rows.owner, 1) == rows.owner))
    at, accounts = at[at > 0], len(starts)
    owner = rows.owner[at]
    found = {"idle": np.bincount(owner, minlength=accounts)}
    # Proceeds come after a write-off. And a purchase that is repaid within the month shows in two columns.
    has_receipt, is_active = bucket.receipt[at] != 0, bucket.active[at] > 0
    is_explained = bucket.written_off[at] | is_active | (bucket.drawings[at] != 0)
    found["idle_paid"] = np.bincount(owner, has_receipt & ~is_explained, accounts)
    found["idle_active"] = np.bincount(owner, is_active & ~has_receipt, accounts)
    closes = np.flatnonzero(np.diff(at, append=-1) != 1)
    lengths, is_last = np.diff(closes, prepend=-1), at[closes] == bucket.last[owner[closes]]
    has_owed = at[closes] - lengths > starts[owner[closes]]
    found["last_rest"] = np.bincount(owner[closes], lengths * is_last * has_owed, accounts)
    for least in REST_LENGTHS:
        came_back = (lengths >= least) & ~is_last & has_owed
        found[f"back_{least}"] = np.bincount(owner[closes], came_back, accounts)
    return found


def count_tails(blocks: pd.DataFrame, habits: Habits, variants: Sequence[Limits]) -> pd.DataFrame:
    """The accounts and the rows that each set of limits treats."""
    bucket = read_bucket(blocks, habits, max(limits.residue for limits in variants))
    in_scope = bucket.labels["in_scope"].to_numpy(bool) if "in_scope" in bucket.labels else True
    lengths = np.array([find_verdicts(bucket.histories, limits).length * in_scope for limits in variants])
    counts = {"accounts": (lengths > 0).sum(axis=1), "rows": lengths.sum(axis=1)}
    return pd.DataFrame({"variant": np.arange(len(variants)), **counts})
