"""The product of a sparse row with the class lists, by Gustavson's method with prefix filtering.

A value is two sums, a lower bound and an excess, as fixed-point halves of one word. Each term is rounded
outwards, so that the bounds hold, and no sum depends on the order of its terms.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records, UInt64s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.spill.shard_rows import RowTooLongError
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join import class_lists
from oocsimrank.simrank.join.accumulator import Accumulator, make_accumulator, mask_for
from oocsimrank.simrank.join.class_lists import CLASS_LIST, LEVELS, MAX_SHARES, OWN_LIST
from oocsimrank.store.pages import ReaderRecord

BYTES_PER_ENTRY = 76
"""Of a workspace, for each entry that a row may have."""

ONE = 1 << 30
HALF_MASK = (1 << 31) - 1
OWN = 1 << 31
"""Set in a value that goes with a twin's own list."""
_LENGTH_CLASSES = 41

_TERM = np.dtype([(name, np.int64) for name in ("owner", "value", "start", "stop")])
"""A factor for the list of `owner`."""


class Workspace(NamedTuple):
    """What one thread needs to push a row."""

    vertices: Records
    accumulator: Accumulator
    terms: Records
    order: UInt64s
    excess_by_length: Int64s
    levels_by_length: Int64s
    loss_by_level: Float64s


def make_workspace(vertices: Records, capacity: int) -> Workspace:
    excess, levels = np.zeros((2, _LENGTH_CLASSES), np.int64)
    terms, order = allocate(capacity + 1, _TERM), allocate(capacity, np.uint64)
    return Workspace(vertices, make_accumulator(capacity), terms, order, excess, levels, np.zeros(LEVELS))


@inline
def pack_sums(lower: float, excess: float) -> int:
    return int(lower * ONE) << 32 | int(excess * ONE) + 1


@inline
def lower_of(value: int) -> float:
    return (value >> 32 & HALF_MASK) / ONE


@inline
def excess_of(value: int) -> float:
    return (value & HALF_MASK) / ONE


@helper
def multiply(reader: ReaderRecord, space: Workspace, count: int, max_loss: float, levels: int) -> int:
    """Accumulate the terms times their lists, for the first `levels`. Return how many targets that touches.

    This is prefix filtering. A target whose shares are at most p misses at most p times the excess of the
    lists that skip it. The longest lists skip first, while that stays under `max_loss`.
    """
    terms, by_length, (cells, used) = space.terms, space.excess_by_length, space.accumulator
    total = longest = 0
    for i in range(count):
        term = terms[i]
        part = OWN_LIST if term.value & OWN else CLASS_LIST
        term.start, term.stop = class_lists.part_span(reader, term.owner, int64(part))
        length_class = 64 - leading_zeros(term.stop - term.start)
        by_length[length_class] += term.value & HALF_MASK
        total, longest = total + term.stop - term.start, max(longest, length_class)
    level, skipping = 0, 0.0
    for length_class in range(longest, 0, -1):
        with_these = skipping + by_length[length_class] / ONE
        while level < levels and MAX_SHARES[level] * with_these >= max_loss:
            space.loss_by_level[level] = MAX_SHARES[level] * skipping
            level += 1
        space.levels_by_length[length_class], by_length[length_class], skipping = level, 0, with_these
    by_length[0] = 0

    mask, touched = mask_for(space.accumulator, total), 0
    for i in range(count):
        term = terms[i]
        start, stop = term.start, term.stop
        part = OWN_LIST if term.value & OWN else CLASS_LIST
        wanted = space.levels_by_length[64 - leading_zeros(stop - start)]
        lower, excess = lower_of(term.value) * ONE, excess_of(term.value) * ONE
        while start < stop and wanted:
            address, run = class_lists.entry_run(reader, start, stop)
            if touched + run > len(used):
                raise RowTooLongError
            for j in range(run):
                entry = peek(address, j, np.int64)
                level = class_lists.code_of(entry) - part
                if level >= wanted:
                    start = stop
                    break
                share, key = class_lists.share_of(entry), (level << 32 | class_lists.target_of(entry)) + 1
                slot = find_slot(cells, key, mask)
                cell = cells[slot]
                used[uint64(touched)] = slot
                touched += cell.key == 0
                cell.key = key
                cell.value += (int(share * lower) << 32) + int(share * excess) + 1
            start += run
    return touched
