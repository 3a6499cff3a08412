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
from oocsimrank.runtime.compiled.kernel_types import Float64s, Record, Records, UInt8s, UInt64s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.spill.shard_rows import RowTooLongError
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.filter import class_lists
from oocsimrank.simrank.join.filter.accumulator import Accumulator, make_accumulator, mask_for
from oocsimrank.simrank.join.filter.class_lists import CLASS_LIST, LEVELS, MAX_SHARES, OWN_LIST
from oocsimrank.store.pages import ReaderRecord

BYTES_PER_ENTRY = 76
"""Of a workspace, for each entry that a row may have."""

ONE = 1 << 30
HALF_MASK = (1 << 31) - 1
OWN = 1 << 31
"""Set in a value that goes with a twin's own list."""
_LENGTH_CLASSES = 41
_FIRST_CELLS, _CELLS_GROWTH = 1 << 14, 8
_RUN = 256  # entries between two looks at how full the table is

_TERM = np.dtype([(name, np.int64) for name in ("owner", "value", "start", "stop")])
"""A factor for the list of `owner`."""
_LISTS = np.dtype([(name, np.int64) for name in ("class_sum", "class_max", "own_sum", "own_max", "levels")])
"""Some terms' excesses, by the part that they go with, and for how many levels their lists are read."""


class Workspace(NamedTuple):
    """What one thread needs to push a row."""

    vertices: Records
    levels_in_reach: UInt8s
    accumulator: Accumulator
    terms: Records
    order: UInt64s
    by_length: Records
    """Entry n is of the terms whose list's length has n bits or more."""
    loss_by_level: Float64s


def make_workspace(vertices: Records, levels_in_reach: UInt8s, capacity: int) -> Workspace:
    by_length = np.zeros(_LENGTH_CLASSES + 1, _LISTS)
    terms, order = allocate(capacity + 1, _TERM), allocate(capacity, np.uint64)
    return Workspace(
        vertices, levels_in_reach, make_accumulator(capacity), terms, order, by_length, np.zeros(LEVELS)
    )


@inline
def pack_sums(lower: float, excess: float) -> int:
    return int(lower * ONE) << 32 | int(excess * ONE) + 1


@inline
def lower_of(value: int) -> float:
    return (value >> 32 & HALF_MASK) / ONE


@inline
def excess_of(value: int) -> float:
    return (value & HALF_MASK) / ONE


@inline
def _most_excess(lists: Record, level: int) -> float:
    """What some lists can give one target of a level. Its shares of either part add up to 1 at most."""
    share = MAX_SHARES[level]
    return (min(share * lists.class_sum, lists.class_max) + min(share * lists.own_sum, lists.own_max)) / ONE


@inline
def _plan_reading(
    reader: ReaderRecord, space: Workspace, count: int, room: float, max_loss: float, levels: int
) -> int:
    """Find the terms' lists, and how far each is read. Return their total length.

    This is prefix filtering. No list is read at a level where all of them together stay within `room`.
    Above that level the longest lists skip first, while what a target may miss stays under `max_loss`.
    """
    terms, by_length = space.terms, space.by_length
    total = longest = 0
    for i in range(count):
        term = terms[i]
        is_own, excess = term.value & OWN != 0, term.value & HALF_MASK
        term.start, term.stop = class_lists.part_span(reader, term.owner, OWN_LIST if is_own else CLASS_LIST)
        length_class = 64 - leading_zeros(term.stop - term.start)
        lists, own_excess = by_length[length_class], excess * is_own
        lists.own_sum, lists.own_max = lists.own_sum + own_excess, max(lists.own_max, own_excess)
        lists.class_sum += excess - own_excess
        lists.class_max = max(lists.class_max, excess - own_excess)
        total, longest = total + term.stop - term.start, max(longest, length_class)
    for length_class in range(longest, 0, -1):
        lists, longer = by_length[length_class], by_length[length_class + 1]
        lists.class_sum, lists.own_sum = lists.class_sum + longer.class_sum, lists.own_sum + longer.own_sum
        lists.class_max, lists.own_max = (
            max(lists.class_max, longer.class_max),
            max(lists.own_max, longer.own_max),
        )
    level = int64(0)
    for length_class in range(longest, 0, -1):
        while (
            level < levels
            and _most_excess(by_length[length_class], level) >= max_loss
            and _most_excess(by_length[1], level) > room
        ):
            space.loss_by_level[level] = _most_excess(by_length[length_class + 1], level)
            level += 1
        by_length[length_class].levels = level
    for length_class in range(longest + 1):
        lists = by_length[length_class]
        lists.class_sum = lists.class_max = lists.own_sum = lists.own_max = 0
    return total


@helper
def multiply(
    reader: ReaderRecord, space: Workspace, count: int, room: float, skipped_share: float, levels: int
) -> int:
    """Accumulate the terms times their lists, for the first `levels`. Return how many targets that touches.

    A target that is not touched has an excess of `room` at most. One that is may lack its level's loss.
    """
    cells, used = space.accumulator
    mask = mask_for(
        space.accumulator, _plan_reading(reader, space, count, room, skipped_share * room, levels)
    )
    # Few rows touch as many targets as their lists hold, and a small table stays in the processor's cache.
    trial = min(mask, _FIRST_CELLS - 1)
    while True:
        most = len(used) if trial == mask else trial >> 2
        touched, is_done = _accumulate(reader, space, count, trial, most)
        if is_done:
            return touched
        if trial == mask:
            raise RowTooLongError
        for i in range(touched):
            cells[used[i]].key = cells[used[i]].value = 0
        trial = min(mask, (trial + 1) * _CELLS_GROWTH - 1)


@inline
def _accumulate(reader: ReaderRecord, space: Workspace, count: int, mask: int, most: int) -> tuple[int, bool]:
    """Return how many targets were touched, and False if that was about to pass `most`."""
    terms, (cells, used), touched = space.terms, space.accumulator, int64(0)
    for i in range(count):
        term = terms[i]
        start, stop = term.start, term.stop
        part = OWN_LIST if term.value & OWN else CLASS_LIST
        wanted = space.by_length[64 - leading_zeros(stop - start)].levels
        lower, excess = lower_of(term.value) * ONE, excess_of(term.value) * ONE
        while start < stop and wanted:
            address, run = class_lists.entry_run(reader, start, min(stop, start + _RUN))
            if touched + run > most:
                return touched, False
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
    return touched, True
