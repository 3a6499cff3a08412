"""Drift: how far the walks from a vertex have changed since its correction term was estimated.

A vertex drifts by the share of its in-links that moved, and by c times the mean of what its in-neighbours
drifted. That is counted in quanta, and pushed along out-links a whole quantum at a time. The fraction stays
with its vertex for a later update, so a small change costs little and yet none is ever dropped.

Memory: 8 bytes a vertex, and a block cache.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.system import allocate
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import ReaderRecord

_BLOCK_VERTICES = 1 << 16  # enough to hide the cost of Python


def add_drift(
    store: Store, drifts: Float32s, moved: ArrayFile, decay: float, quantum: float, budget: Budget
) -> None:
    pushed = np.floor(drifts, out=allocate(store.vertices, np.float32))
    for first, shares in scan(moved):
        drifts[first : first + len(shares)] += shares / quantum
    of_shares = [layout.OUT_SHARES] if store.is_weighted else [layout.IN_DEGREES, layout.IN_OFFSETS]
    files = open_arrays(store, *of_shares, layout.OUT_OFFSETS, layout.OUT_IDS)
    size = max(0, budget.working - 2 * drifts.nbytes) // 2
    firsts = range(0, store.vertices, _BLOCK_VERTICES)
    with BlockCache(files, size, 1, read_once=list(files)[-2:]).borrow() as reader:
        while sum(_push(reader.record, drifts, pushed, decay, first) for first in firsts):
            pass


@kernel
def _push(reader: ReaderRecord, drifts: Float32s, pushed: Float32s, decay: float, first: int) -> int:
    """Return how many vertices of the block had a whole quantum to push."""
    count = 0
    for vertex in range(first, min(len(drifts), first + _BLOCK_VERTICES)):
        quanta = np.floor(drifts[vertex]) - pushed[vertex]
        if not quanta:
            continue
        pushed[vertex] += quanta
        count += 1
        start, stop = pages.list_span(reader.out_offsets, vertex)
        while start < stop:
            targets, run = pages.id_run(reader.out_ids, start, stop)
            shares = pages.id_run(reader.out_shares, start, stop)[0] if reader.out_shares.chunks else 0
            for i in range(run):
                target = int64(peek(targets, i, np.uint32))
                share = peek(shares, i, np.float32) if shares else 1.0 / pages.in_degree(reader, target)
                drifts[target] += decay * quanta * share
            start += run
    return count
