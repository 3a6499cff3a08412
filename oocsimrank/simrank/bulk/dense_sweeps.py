"""Whole rows of S for 16 sources at once, by full sweeps with one source in each vector lane.

Memory: 64 bytes a vertex for each step, so it serves graphs small enough to keep that under 40 MiB. There
it beats pushing from each source, and leaves nothing out but the series' tail.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.raw_memory import add_sixteen, peek
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.settings import decay_for, steps_within
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

LANES = 16
_MAX_BYTES = 40 * MIB
_OUTPUT_BYTES = 8 * MIB

DenseRows = Callable[[range], contextlib.AbstractContextManager[npt.NDArray[np.float32]]]


def prepare_lanes(store: layout.Store, budget: Budget, tolerance: float) -> tuple[DenseRows, int] | None:
    """What lends out the rows of up to 16 sources, and to how many threads. None for a large graph."""
    decay = decay_for(store)
    shape = steps_within(decay, tolerance / 2) + 2, store.vertices, LANES
    size = 4 * math.prod(shape)
    if size > _MAX_BYTES:
        return None
    threads = max(1, min(budget.threads, budget.working * 3 // 4 // (size + _OUTPUT_BYTES)))
    files = open_arrays(store, layout.DIAGONAL, *layout.LINK_ARRAYS)
    cache = BlockCache(files, budget.working - threads * (size + _OUTPUT_BYTES), threads)
    buffers = Pool(lambda: allocate(size // 4, np.float32).reshape(shape), threads)

    @contextlib.contextmanager
    def rows(sources: range) -> Iterator[npt.NDArray[np.float32]]:
        with cache.borrow() as reader, buffers.borrow() as levels:
            _sweep_series(reader.record, decay, sources.start, len(sources), levels)
            yield levels[0].T[: len(sources)]

    return rows, threads


@kernel
def _sweep_series(reader: ReaderRecord, decay: float, first: int, count: int, levels: Any) -> None:
    """Level t holds P^t e on the way out, and Horner's partial sum on the way back. The last is scratch."""
    vertices, deepest, shares = levels.shape[1], len(levels) - 2, levels[-1]
    sums = np.zeros(LANES, np.float64)
    for vertex in range(vertices):
        for lane in range(LANES):
            levels[0, vertex, lane] = lane < count and vertex == first + lane
    for level in range(deepest):
        for vertex in range(vertices):
            share = np.float32(1.0 / max(1, pages.in_degree(reader, vertex)))
            for lane in range(LANES):
                shares[vertex, lane] = levels[level, vertex, lane] * share
        for vertex in range(vertices):
            _sum_list(reader.out_offsets, reader.out_ids, vertex, shares, sums)
            for lane in range(LANES):
                levels[level + 1, vertex, lane] = sums[lane]
    for level in range(deepest, -1, -1):
        deeper = levels[level + 1]
        for vertex in range(vertices):
            factor, weight = 0.0, pages.read_float(reader.diagonal, vertex)
            if level < deepest:
                factor = decay / max(1, _sum_list(reader.in_offsets, reader.in_ids, vertex, deeper, sums))
            for lane in range(LANES):
                levels[level, vertex, lane] = weight * levels[level, vertex, lane] + factor * sums[lane]
    for vertex in range(vertices):
        for lane in range(LANES):
            levels[0, vertex, lane] = 1.0 if vertex == first + lane else min(decay, levels[0, vertex, lane])


@inline
def _sum_list(offsets: Any, ids: Any, vertex: int, values: Any, sums: Any) -> int:
    """Sum the lanes of `values` over a vertex's list, and return its length."""
    for lane in range(LANES):
        sums[lane] = 0.0
    first, stop = pages.list_span(offsets, vertex)
    start, totals, lanes = first, int64(sums.ctypes.data), int64(values.ctypes.data)
    while start < stop:
        address, run = pages.id_run(ids, start, stop)
        for i in range(run):
            add_sixteen(totals, lanes + 4 * LANES * int64(peek(address, i, np.uint32)))
        start += run
    return stop - first
