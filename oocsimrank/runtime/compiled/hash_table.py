"""The one open-addressing table: linear probing in an array of records that have an int64 field `key`.

A key of 0 marks an empty cell. The length is a power of two, and the caller keeps some cells empty.
"""

from numba import uint64

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Records

_MULTIPLIER = 0x1E3779B97F4A7C15
"""Odd, with the bits of the golden ratio, so that consecutive keys land far apart."""


@inline
def first_slot(key: int, mask: int) -> int:
    """Where the search for a key begins, in a table of `mask + 1` cells."""
    return key * _MULTIPLIER >> 32 & mask


@inline
def find_slot(cells: Records, key: int, mask: int) -> int:
    """The cell among the first `mask + 1` that holds `key`, or else the empty one that it would take."""
    slot = first_slot(key, mask)
    while min(uint64(cells[uint64(slot)].key ^ key), uint64(cells[uint64(slot)].key)):  # one branch, not two
        slot = slot + 1 & mask
    return uint64(slot)
