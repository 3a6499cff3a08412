"""The light walkers of a run search in/cumulative together, so that none waits for memory.

Each takes one look in turn, and asks for the entries of its next look while the others take theirs.
"""

import numpy as np
from numba import uint64

from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.simrank.walks import neighbours
from oocsimrank.simrank.walks.batch_state import RUN
from oocsimrank.simrank.walks.running_sums import Search, first_probe, narrow, next_probe
from oocsimrank.simrank.walks.sum_lanes import LANES
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor

_OPEN_SEARCH = np.dtype([(name, np.int64) for name in (*Search._fields, "probe", "degree", "point", "place")])
"""`place` is that of the walker in its batch. The walker stands on the entry `low` meanwhile."""


def room_for_searches() -> Records:
    """For one thread."""
    return np.empty(RUN, _OPEN_SEARCH)


@inline
def open_search(searches: Records, number: int, start: int, degree: int, key: int, place: int) -> None:
    """Note the search of a walker that stands on the first entry of its list."""
    record = searches[uint64(number)]
    record.low, record.degree, record.point, record.place = start, degree, key, place


@helper
def finish_searches(sums: Cursor, searches: Records, count: int, keys: Int64s, vertex_shift: int) -> None:
    """Move each walker to the entry that `neighbours.weighted_position` would choose.

    Each loop is kept short, so that the processor can overlap many of its turns.
    """
    looks = 0
    for i in range(count):
        record = searches[i]
        record.point = neighbours.any_point(record.point)
        record.high = record.low + record.degree - 1
        record.probe = first_probe(record.low, record.degree, record.point)
        _prefetch_lanes(sums, record.probe)
    while count:
        for i in range(count):
            record, low = searches[i], searches[i].low
            record.low, record.high, record.gap = narrow(sums, low, record.high, record.probe, record.point)
            keys[uint64(record.place)] += record.low - low << vertex_shift
        kept = 0
        for i in range(count):
            is_open = searches[i].low < searches[i].high
            searches[uint64(kept)] = searches[i]
            kept += is_open
        for i in range(kept):
            record = searches[i]
            record.probe = next_probe(Search(record.low, record.high, record.gap), record.degree, looks)
            _prefetch_lanes(sums, record.probe)
        count, looks = kept, looks + 1


@inline
def _prefetch_lanes(sums: Cursor, probe: int) -> None:
    address = pages.resident_address(sums, 4 * probe)
    for entry in (0, LANES // 2, LANES - 1):
        prefetch(address + 4 * entry)
