"""How far each vertex's in-links have moved, which tells the index where to walk again.

It is the total variation distance between where a walker went from the vertex, and where it goes now.
"""

from pathlib import Path

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, UInt32s
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.walks.neighbours import share_at
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.layout import NO_VERTEX, Store
from oocsimrank.store.pages import ReaderRecord
from oocsimrank.update.streams import Ids

_BLOCK_VERTICES = 1 << 14
_LEAST_MOVE = 2.0**-33  # for a list that differs only in edges too light to have a share


def write_moves(
    old: Store, new: Store, ids: Ids, touched: npt.NDArray[np.bool_], path: Path, advance: Advance
) -> None:
    """Only the vertices that were `touched` are compared."""
    names = layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE
    before, after = (BlockCache(open_arrays(store, *names), 0, 1).reader() for store in (old, new))
    writer, old_vertex = ArrayWriter(path, np.float32, "none"), 0
    for first in range(0, new.vertices, _BLOCK_VERTICES):
        moves = touched[first : first + _BLOCK_VERTICES].astype(np.float32)
        with before, after:
            old_vertex = _measure(before.record, after.record, ids, old_vertex, first, moves)
        writer.append(moves)
        advance(len(moves))
    writer.finish()


@kernel
def _measure(
    before: ReaderRecord, after: ReaderRecord, ids: UInt32s, old_vertex: int, first: int, moves: Float32s
) -> int:
    """Replace the marks of the new vertices from `first` on. Return the next old vertex."""
    for i in range(len(moves)):
        while old_vertex < len(ids) and ids[old_vertex] == NO_VERTEX:
            old_vertex += 1
        was_there = old_vertex < len(ids) and ids[old_vertex] == first + i
        old_vertex += was_there
        if was_there and not moves[i]:
            continue
        old_start = old_stop = int64(0)
        if was_there:
            old_start, old_stop = pages.list_span(before.in_offsets, old_vertex - 1)
        start, stop = pages.list_span(after.in_offsets, first + i)
        if old_start == old_stop or start == stop:
            moves[i] = old_start < old_stop or start < stop
        else:
            moves[i] = _distance(before, after, ids, old_start, old_stop, start, stop)
    return old_vertex


@helper
def _distance(
    before: ReaderRecord,
    after: ReaderRecord,
    ids: UInt32s,
    old_start: int,
    old_stop: int,
    start: int,
    stop: int,
) -> float:
    common, shared, differs, place = 0, 0.0, False, start
    for old_place in range(old_start, old_stop):
        source = int64(ids[pages.read_id(before.in_ids, old_place)])
        while source != NO_VERTEX and place < stop and pages.read_id(after.in_ids, place) < source:
            place += 1
        if place < stop and pages.read_id(after.in_ids, place) == source:
            if after.in_cumulative.chunks:
                old_share = share_at(before, old_start, old_stop - old_start, old_place - old_start)
                share = share_at(after, start, stop - start, place - start)
                shared, differs = shared + min(old_share, share), differs or old_share != share
            common, place = common + 1, place + 1
    longer = max(old_stop - old_start, stop - start)
    if common == longer and not differs:
        return 0.0
    return max(_LEAST_MOVE, 1 - (shared if after.in_cumulative.chunks else common / longer))
