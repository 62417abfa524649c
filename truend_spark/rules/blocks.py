"""Unpacking the blocks in which rows reach a kernel. `tails.py` packs them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

Ints = NDArray[np.intp]
Floats = NDArray[np.float64]

LABELS = ("account", "segment", "in_scope")
"""Columns that pass through, from each account's last row that has a segment."""
BLOCK_MONTHS = 8
"""One byte then marks the months of a block that have a row."""


class Rows(NamedTuple):
    """The rows of the blocks, by account and newest first."""

    block: Ints
    """The input's row at each position."""
    slot: Ints
    month: Ints
    owner: Ints
    """The account at each position."""
    start: Ints
    """The position of each account's last row in time."""
    size: Ints

    def labelled(self, blocks: pd.DataFrame) -> Ints:
        """The block that has each account's `LABELS`."""
        if "segment" not in blocks:
            return np.asarray(self.block[self.start])
        known = np.flatnonzero(blocks["segment"].notna().to_numpy()[self.block])
        return np.asarray(self.block[known[np.searchsorted(known, self.start)]])

    def column(self, blocks: pd.DataFrame, name: str) -> Floats:
        if "present" not in blocks:
            return np.asarray(blocks[slots(name)[0]].to_numpy(np.float64)[self.block])
        values = np.concatenate([blocks[slot].to_numpy(np.float64) for slot in slots(name)])
        return np.asarray(values[self.slot * len(blocks) + self.block])


def slots(*names: str) -> list[str]:
    """The columns that hold a value for each month of a block."""
    return [f"{name}_{slot}" for name in names for slot in range(BLOCK_MONTHS)]


def owners(rows: pd.DataFrame) -> Ints:
    """Return a number from 0 for each row's account."""
    # pandas.factorize stops reading a string at a NUL character, and would merge such ids.
    ids = pa.table({"id": rows["account"]})["id"]
    return np.asarray(ids.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.intp))


def unpack_blocks(tails: pd.DataFrame) -> Rows:
    account = owners(tails)
    start = tails["start"].to_numpy(np.intp)
    # Spark keeps no row order within a group.
    blocks = _newest_first(account, start)
    if "present" not in tails:
        size = np.bincount(account)
        slot = np.zeros_like(blocks)
        return Rows(blocks, slot, start[blocks], account[blocks], np.cumsum(size) - size, size)
    # The highest bit, which is the newest month, comes out first.
    place = np.flatnonzero(np.unpackbits(tails["present"].to_numpy(np.uint8)[blocks]).view(np.bool_))
    block, slot = blocks[place // BLOCK_MONTHS], ~place & (BLOCK_MONTHS - 1)
    owner, month = account[block], start[block] + slot
    # Blocks can overlap, so the rows are only nearly in order.
    order = _newest_first(owner, month)
    size = np.bincount(owner)
    return Rows(block[order], slot[order], month[order], owner, np.cumsum(size) - size, size)


def _newest_first(owner: Ints, month: Ints) -> Ints:
    # One combined key sorts faster than two.
    return np.argsort((owner << 32) - month, kind="stable")


def means_of(amounts: Floats, counts: Ints, start: Ints, stop: Ints) -> Floats:
    """The mean of the known amounts in each slice, or NaN.

    Each slice is summed on its own: differences of one running sum would let a large account round away
    its neighbour's cents.
    """
    bounds = np.column_stack([start, stop]).ravel()
    total, count = np.add.reduceat(amounts, bounds)[::2], np.add.reduceat(counts, bounds)[::2]
    means: Floats = np.full(len(start), np.nan)
    np.divide(total, count, out=means, where=(stop > start) & (count > 0))
    return means
