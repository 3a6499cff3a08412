"""A sparse accumulator for one row at a time, and a sort for what comes out of it.

Memory: 36 bytes for each entry of its capacity.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Records, UInt32s, UInt64s
from oocsimrank.runtime.system import allocate

_CELL = np.dtype([("key", np.int64), ("value", np.int64)])
_GAPS = (1, 4, 10, 23, 57, 132, 301, 701, 1750, 4375, 10937, 27343, 68359, 170898, 427246, 1068115)
"""Ciura's gaps for Shellsort, continued by a factor of 2.5."""


class Accumulator(NamedTuple):
    """`used` lists the full cells. Whoever has read them empties them."""

    cells: Records
    used: UInt32s


def make_accumulator(capacity: int) -> Accumulator:
    """`capacity` is a power of two."""
    return Accumulator(allocate(2 * capacity, _CELL), allocate(capacity, np.uint32))


@inline
def mask_for(accumulator: Accumulator, entries: int) -> int:
    """A short row uses the start of the table only, which then stays in the processor's cache."""
    return min(len(accumulator.cells), 4 << 64 - leading_zeros(entries)) - 1


@helper
def sort_words(words: UInt64s, start: int, stop: int) -> None:
    """Shellsort. Rows are mostly short and nearly in order, and it compiles far sooner than numba's sort."""
    largest = 0
    while largest + 1 < len(_GAPS) and 2 * _GAPS[largest + 1] < stop - start:
        largest += 1
    for number in range(largest, -1, -1):
        gap = _GAPS[number]
        for i in range(start + gap, stop):
            word, place = words[uint64(i)], i
            while place - gap >= start and words[uint64(place - gap)] > word:
                words[uint64(place)] = words[uint64(place - gap)]
                place -= gap
            words[uint64(place)] = word
