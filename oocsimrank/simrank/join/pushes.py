"""The filter's kernels. Values are fixed-point and rounded down, so sums are exact in any order.

A pair is kept once, with the vertex of higher in-degree as `a`. A push of (i, j) is made one side at a time:
to (i, v) for each v after j, then, once those are merged, to {u, v} for each u after i. Merging divides a
sum by the in-degree of `b`.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.store import pages
from oocsimrank.store.layout import DEGREE_CAP
from oocsimrank.store.pages import ReaderRecord

ONE = 1 << 31
CELL = np.dtype([("key", np.int64), ("sum", np.int64)])

_STORED = 1 << 62
_LOOK_AHEAD = 16

FIRST_HALF, SECOND_HALF, FROM_DIAGONAL = range(3)
"""The second half of a push from (i, i) reaches each pair twice, so it keeps only one of the two."""


@kernel
def spread(reader: ReaderRecord, entries: Any, place: Any, half: int, out: Any, filled: int) -> int:
    """For each entry (a, b) and each w after a, write (b, w). Go on from `place` until `out` is full.

    Return how much of `out` is filled.
    """
    skipped = place[1]
    for i in range(place[0], len(entries)):
        b, value = int64(entries[i].b), int64(entries[i].value)
        first, stop = pages.list_span(reader.out_offsets, int64(entries[i].a))
        degree = pages.in_degree(reader, b) if half != FIRST_HALF else 0
        start, skipped = first + skipped, 0
        while start < stop:
            address, run = pages.id_run(reader.out_ids, start, stop)
            if filled + run > len(out):
                place[0], place[1] = i, start - first
                return filled
            for j in range(run):
                w, record = int64(peek(address, j, np.uint32)), out[uint64(filled)]
                record.a, record.b, record.value = b, w, value
                if half == FIRST_HALF:
                    filled += 1
                    continue
                other = pages.read_byte(reader.in_degrees, w)
                if other == DEGREE_CAP and (half == SECOND_HALF or degree >= DEGREE_CAP):
                    other = pages.in_degree(reader, w)
                in_order = (other < degree) | (other == degree) & (w < b)
                if half == SECOND_HALF and not in_order:
                    record.a, record.b, record.value = w, b, int(value * (degree / other))
                filled += in_order | (half == SECOND_HALF) & (w != b)
            start += run
    place[0] = len(entries)
    return filled


@inline
def _key(record: Any) -> int:
    """Never 0, which marks an empty cell: no vertex has the largest id."""
    return int64(record.a) << 32 | int64(record.b) + 1


@inline
def _home(key: int, mask: int) -> int:
    return (key * 0x1E3779B97F4A7C15 ^ (key >> 32) * 0x3C6EF372FE94F82B) >> 40 & mask


@inline
def _find(cells: Any, records: Any, i: int) -> int:
    """The cell that has record i's pair, or the empty one that it would take."""
    mask, key = len(cells) - 1, _key(records[uint64(i)])
    ahead = _key(records[uint64(min(i + _LOOK_AHEAD, len(records) - 1))])
    prefetch(int64(cells.ctypes.data) + 16 * _home(ahead, mask))
    slot = _home(key, mask)
    while min(uint64(cells[uint64(slot)].key ^ key), uint64(cells[uint64(slot)].key)):  # one branch, not two
        slot = slot + 1 & mask
    return uint64(slot)


@inline
def _undivided(reader: ReaderRecord, record: Any) -> int:
    return int64(record.value) * pages.in_degree(reader, int64(record.b))


@kernel
def absorb(reader: ReaderRecord, records: Any, divided: bool, cells: Any, used: Any, count: int) -> int:
    """Add records to the table, whose `count` full cells `used` lists. Return the new count, or -1."""
    for i in range(len(records)):
        slot = _find(cells, records, i)
        cell = cells[slot]
        used[uint64(count)] = slot
        count += cell.key == 0
        cell.key = _key(records[i])
        cell.sum += _undivided(reader, records[i]) if divided else int64(records[i].value)
        if count == len(used):
            return -1
    return count


@kernel
def sift(reader: ReaderRecord, residuals: Any, cells: Any) -> int:
    """Add to the table the residuals of pairs that it has. Close up the others, and return how many."""
    count = 0
    for i in range(len(residuals)):
        cell = cells[_find(cells, residuals, i)]
        if cell.key:
            cell.sum = cell.sum + _undivided(reader, residuals[i]) | _STORED
        else:
            residuals[uint64(count)] = residuals[i]
            count += 1
    return count


@kernel
def drain(
    reader: ReaderRecord, cells: Any, used: Any, factor: float, least: int, beta: float, salt: int, out: Any
) -> int:
    """Empty the table into `out`: each sum divided, times `factor`, if that is at least `least`.

    With `beta`, the paper's stochastic thresholding: a pair that was not stored stays with probability
    beta times its value.
    """
    count = 0
    for i in range(len(used)):
        prefetch(int64(cells.ctypes.data) + 16 * int64(used[min(i + _LOOK_AHEAD, len(used) - 1)]))
        cell = cells[used[i]]
        key, total = cell.key, cell.sum
        cell.key = cell.sum = 0
        b = (key & 0xFFFFFFFF) - 1
        value = int((total & _STORED - 1) / pages.in_degree(reader, b) * factor)
        record = out[uint64(count)]
        record.a, record.b, record.value = key >> 32, b, value
        if beta and total < _STORED and uniform(mix(salt, key)) * ONE >= beta * value:
            continue
        count += value >= least
    return count


@kernel
def divide(reader: ReaderRecord, records: Any, factor: float, least: int) -> int:
    """`drain` in place, for records that are distinct already."""
    count = 0
    for i in range(len(records)):
        a, b = records[i].a, records[i].b
        value = int(records[i].value / pages.in_degree(reader, int64(b)) * factor)
        records[count].a, records[count].b, records[count].value = a, b, value
        count += value >= least
    return count


@kernel
def part_by_value(records: Any, least: int, high: Any) -> tuple[int, int]:
    """Move the records of at least `least` to `high`, and close up the rest. Return both counts."""
    lows = highs = 0
    for i in range(len(records)):
        is_high = records[i].value >= least
        high[uint64(highs)] = records[i]
        records[uint64(lows)] = high[uint64(highs)]
        highs += is_high
        lows += not is_high
    return lows, highs


def order_of(records: Any) -> Any:
    """The order that sorts records by a, then b."""
    return np.argsort(records["a"].astype(np.uint64) << np.uint64(32) | records["b"])
