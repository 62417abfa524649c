"""The limits that a book's own dead accounts suggest: their residues, their fees and the bank's charges."""

import numpy as np
import pandas as pd

from truend_spark.rules.amounts.flows import IMMATERIAL, Array
from truend_spark.rules.dormancy.bucket import Bucket, Habits, read_bucket
from truend_spark.rules.dormancy.histories import LARGEST_RESIDUE
from truend_spark.rules.dormancy.limits import Limits
from truend_spark.rules.dormancy.verdicts import find_verdicts

ESTIMATED = {"fee": (1.5, 0.0), "accrual": (1.5, 0.02), "residue": (3.0, 0.0)}
"""Each is this multiple of what nine in ten of the book's residues stay within, and at least this."""
EVIDENCE = ("peak", *ESTIMATED, "rise", "recurs")

_TELLING_ROWS, _QUANTILE, _MOST_ACCRUAL = 4, 0.9, 0.05
_FEWEST, _FEWEST_REPEATS = 5, 3
"""The accounts that an estimate needs, and the repeats that show a yearly charge."""
_WIDELY_SHARED = 0.2
"""A share of the accounts whose balance ever rises from zero."""
_MOST_CHARGES = 20


def read_evidence(blocks: pd.DataFrame, habits: Habits, limits: Limits, with_rises: bool) -> pd.DataFrame:
    """Return an `account` and the `EVIDENCE`, with a row for each plain residue and each rise from zero."""
    bucket = read_bucket(blocks, habits, limits.residue)
    parts = [_plain_residues(bucket, limits), *([_rises_from_zero(bucket)] if with_rises else [])]
    owners = np.concatenate([part.index for part in parts])
    found = pd.concat(parts).reindex(columns=EVIDENCE).reset_index(drop=True)
    found["peak"] = np.fmax.reduceat(np.abs(bucket.rows.balance), bucket.last - bucket.size + 1)[owners]
    return found.assign(account=bucket.labels["account"].array.take(owners))


def _plain_residues(bucket: Bucket, limits: Limits) -> pd.DataFrame:
    """Return the accounts that sleep long on a `residue`, with the `fee` and `accrual` that it grows by."""
    balance, month = bucket.rows.balance, bucket.rows.month
    end = bucket.last - find_verdicts(bucket.histories, limits).length
    last = bucket.last - (balance[bucket.last] == 0)
    tells = (last - end >= _TELLING_ROWS) & (balance[end] != 0) & (balance[last] != 0)
    # A card whose receipts are offset by purchases is no plain case, and its purchases are no fees.
    paid = np.cumsum((bucket.cash.paid > 0) & ~bucket.written_off)
    tells &= paid[last] == paid[end]
    end, last = end[tells], last[tells]

    def rise(row: Array) -> Array:
        return np.asarray((balance[row] - balance[row - 1]) / (month[row] - month[row - 1]))

    # A fee stays as it is, and interest grows with the balance.
    grown = balance[last - 1] - balance[end]
    accrual = (rise(last) - rise(end + 1)) / np.where(grown > 0, grown, np.nan)
    accrual = np.clip(accrual, 0, np.maximum(rise(end + 1), 0) / np.abs(balance[end]))
    # A fee need not be charged every month, so the largest counts.
    sleeps = (np.arange(start, stop) + 1 for start, stop in zip(end, last, strict=True))
    fee = [(rise(rows) - rate * balance[rows - 1]).max() for rows, rate in zip(sleeps, accrual, strict=True)]
    found = {"residue": np.abs(balance[end]), "fee": np.array(fee), "accrual": accrual}
    return pd.DataFrame(found, index=np.flatnonzero(tells))


def _rises_from_zero(bucket: Bucket) -> pd.DataFrame:
    """Return each `rise` from a zero balance that no column shows to be a drawing, by account.

    `recurs` is 1 if the same lands a year later, and 0 if not. It is NaN unless the account is then idle.
    """
    owner, month, balance = bucket.rows
    was_zero = bucket.rows.previous(balance) == 0
    at = np.flatnonzero(was_zero & (balance > 0) & ~(bucket.cash.is_used | (bucket.cash.drawn_from_here > 0)))
    keys = (owner << 32) + month
    later = np.minimum(np.searchsorted(keys, keys[at] + 12), len(keys) - 1)
    recurs = np.where((keys[later] == keys[at] + 12) & was_zero[later], balance[later] == balance[at], np.nan)
    return pd.DataFrame({"rise": balance[at], "recurs": recurs}, index=owner[at])


def limits_from_residues(
    evidence: pd.DataFrame, small: float, charges: tuple[float, ...]
) -> dict[str, float]:
    """Return the `ESTIMATED` limits. A fee or a residue is at most what is `small` for this book."""
    # The rule knows a yearly charge of 450 by its amount. As a `fee`, it would hide every smaller purchase.
    is_charge = np.isclose(evidence[["fee"]].to_numpy(), charges, rtol=IMMATERIAL).any(axis=1)
    evidence = evidence.assign(fee=np.where(is_charge, 0, evidence["fee"]))
    found = {}
    for name, (margin, least) in ESTIMATED.items():
        values = evidence[name].dropna()
        usual = margin * values.quantile(_QUANTILE) if len(values) >= _FEWEST else 0.0
        # Rounded twice, so that a tie falls alike in any unit of money.
        usual = float(f"{float(f'{usual:.7g}') * (1 + 1e-9):.3g}")
        found[name] = min(max(usual, least), _MOST_ACCRUAL if name == "accrual" else small)
    return found


def charges_from_rises(evidence: pd.DataFrame) -> tuple[float, ...]:
    """Return the small amounts that land on idle accounts year after year, or on a great many of them.

    A round sum that customers like to draw is shared too, but it does not come back in the same month.
    """
    rises = evidence.dropna(subset="rise")
    amounts = rises.groupby("rise").agg(
        accounts=("account", "nunique"),
        peak=("peak", "median"),
        repeats=("recurs", "sum"),
        tries=("recurs", "count"),
    )
    share = amounts.index / amounts["peak"]
    is_yearly = (amounts["repeats"] >= _FEWEST_REPEATS) & (share <= LARGEST_RESIDUE)
    many = max(_FEWEST, _WIDELY_SHARED * rises["account"].nunique())
    is_shared = (amounts["accounts"] >= many) & (share <= IMMATERIAL)
    charges = amounts[(is_yearly | is_shared) & (2 * amounts["repeats"] >= amounts["tries"])]
    return tuple(charges.nlargest(_MOST_CHARGES, "accounts").index)
