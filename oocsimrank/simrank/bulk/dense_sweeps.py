"""Whole rows of S for 16 sources at once, by the paper's single-source method (section 2.2.2) as it stands.

Full sweeps make P^t e, and Horner's rule sums c^t (P')^t D P^t e, with one source in each vector lane.

Memory: 64 bytes a vertex for each step, so it serves graphs small enough to keep that under 40 MiB. There
it beats pushing from each source, and leaves nothing out but the series' tail.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import numpy.typing as npt
from numba import boolean, int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Float64s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.settings import decay_for, steps_within
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import Cursor, ReaderRecord

_MAX_BYTES = 40 * MIB
"""What the least budget can give one thread."""
_OUTPUT_BYTES = 8 * MIB

DenseRows = Callable[[range], Iterator[npt.NDArray[np.float32]]]
"""Gives each source's row, with 0 for the scores that are not wanted."""


def prepare_sweeps(store: layout.Store, budget: Budget, request: Request) -> tuple[DenseRows, int] | None:
    """What makes dense rows, and how many threads may call it at once. None for a large graph."""
    decay, least = decay_for(store), request.record["least"]
    tail = request.tolerance / 2 * request.record["least_norm"] ** 2
    shape = steps_within(decay, tail) + 2, store.vertices, lanes.COUNT
    size = 4 * math.prod(shape)
    if size > _MAX_BYTES or request.record["has_rough_norms"]:
        return None
    threads = max(1, min(budget.threads, budget.working * 3 // 4 // (size + _OUTPUT_BYTES)))
    files = open_arrays(store, layout.DIAGONAL, layout.NORMS, *layout.LINK_ARRAYS, *layout.WEIGHT_ARRAYS)
    cache = BlockCache(files, budget.working - threads * (size + _OUTPUT_BYTES), threads)
    buffers = Pool(lambda: allocate(size // 4, np.float32).reshape(shape), threads)
    scales = np.ones(store.vertices, np.float32)
    if request.normalize:
        with cache.borrow() as reader:
            norms = reader.read(layout.NORMS, range(store.vertices))
        scales = np.divide(scales, norms, out=0 * scales, where=norms > 0)

    def rows(sources: range) -> Iterator[npt.NDArray[np.float32]]:
        with cache.borrow() as reader, buffers.borrow() as levels:
            for first in sources[:: lanes.COUNT]:
                count = min(lanes.COUNT, sources.stop - first)
                _sweep_series(reader.record, decay, first, count, levels, np.empty(lanes.COUNT))
                for source, sums in enumerate(levels[0].T[:count], first):
                    row = np.minimum(sums * scales * scales[source], 1.0 if request.normalize else decay)
                    row[source] = scales[source] > 0
                    yield row * (row >= least)

    return rows, threads


@kernel
def _sweep_series(
    reader: ReaderRecord, decay: float, first: int, count: int, levels: Float32s, sums: Float64s
) -> None:
    """Level t holds P^t e on the way out, and Horner's partial sum on the way back. The last is scratch."""
    vertices, deepest, shares = levels.shape[1], len(levels) - 2, levels[-1]
    weighted = neighbours.is_weighted(reader)
    for vertex in range(vertices):
        for lane in range(lanes.COUNT):
            levels[0, vertex, lane] = lane < count and vertex == first + lane
    for level in range(deepest):
        for vertex in range(vertices):
            share = np.float32(1.0 if weighted else 1.0 / max(1, pages.in_degree(reader, vertex)))
            for lane in range(lanes.COUNT):
                shares[vertex, lane] = levels[level, vertex, lane] * share
        for vertex in range(vertices):
            if weighted:
                _weigh_list(reader, vertex, shares, sums, boolean(False))
            else:
                _sum_list(reader.out_offsets, reader.out_ids, vertex, shares, sums)
            for lane in range(lanes.COUNT):
                levels[level + 1, vertex, lane] = sums[lane]
    for level in range(deepest, -1, -1):
        deeper = levels[level + 1]
        for vertex in range(vertices):
            factor, weight = 0.0, pages.read_float(reader.diagonal, vertex)
            if level < deepest and weighted:
                factor = decay
                _weigh_list(reader, vertex, deeper, sums, boolean(True))
            elif level < deepest:
                factor = decay / max(1, _sum_list(reader.in_offsets, reader.in_ids, vertex, deeper, sums))
            for lane in range(lanes.COUNT):
                levels[level, vertex, lane] = weight * levels[level, vertex, lane] + factor * sums[lane]


@inline
def _sum_list(offsets: Cursor, ids: Cursor, vertex: int, values: Float32s, sums: Float64s) -> int:
    """Sum the lanes of `values` over a vertex's list, and return its length."""
    for lane in range(lanes.COUNT):
        sums[lane] = 0.0
    first, stop = pages.list_span(offsets, vertex)
    start, totals, vectors = first, int64(sums.ctypes.data), int64(values.ctypes.data)
    while start < stop:
        address, run = pages.id_run(ids, start, stop)
        for i in range(run):
            lanes.add_to_doubles(totals, lanes.load(vectors, int64(peek(address, i, np.uint32))))
        start += run
    return stop - first


@helper
def _weigh_list(reader: ReaderRecord, vertex: int, values: Float32s, sums: Float64s, inwards: bool) -> None:
    """Sum the lanes of `values` over a vertex's in-links or out-links, each times its share."""
    for lane in range(lanes.COUNT):
        sums[lane] = 0.0
    start, stop = pages.list_span(reader.in_offsets if inwards else reader.out_offsets, vertex)
    for position in range(start, stop):
        other = pages.read_id(reader.in_ids if inwards else reader.out_ids, position)
        if inwards:
            share = neighbours.share_at(reader, start, stop - start, position - start)
        else:
            share = pages.read_float(reader.out_shares, position)
        for lane in range(lanes.COUNT):
            sums[lane] += share * values[other, lane]
