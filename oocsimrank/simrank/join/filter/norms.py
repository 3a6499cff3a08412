"""Upper bounds on the norms n(v) = sqrt(1 - D(v)): certain ones, or far tighter ones from the index.

For u != v the score is an inner product of two vectors with these norms, so s(u, v) <= n(u) n(v): the
paper's L2 bound (section 3.4), with all steps together. Putting that bound into SimRank's equation gives

    n(v)^2 <= c * (sum of p(i)^2 + sum over i != j of p(i) p(j) n(i) n(j)),

where p are v's shares of its in-neighbours. Any bounds on the right give better ones on the left. These
need no index, but they stay high for a hub that has many in-neighbours of low in-degree.

The index lets the D of a vertex be far rougher than the error if all its out-neighbours average it with many
others. That matters where two high norms are multiplied, since the bound is tight for near twins. One sweep
from the index's norms is as good as a score is, so the higher norms get that sweep.

Memory: 2 bytes a vertex.
"""

import math

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import UInt8s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.join import NORM_FACTOR, WORST_NORM_ERRORS
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.pages import ReaderRecord

NORM_UNITS = 255
"""A bound is a byte, rounded up, in which this stands for sqrt(c): the norm of a vertex of in-degree 1."""

_MAX_SWEEPS = 10  # a sweep takes a factor c off what the squares are too high
_MIN_GAIN = 0.02  # of the bounds' sum: a sweep that gains less saves the filter less than it costs
_BLOCK_VERTICES = 1 << 15


def indexed_norms(
    store: layout.Store, decay: float, error: float, low_enough: int, workers: Workers
) -> UInt8s:
    """From D, so they hold as surely as the index does. Those above `low_enough` hold in a product too."""
    norms, improved = allocate(store.vertices, np.uint8), allocate(store.vertices, np.uint8)
    for first, diagonal in scan(open_arrays(store, layout.DIAGONAL)[layout.DIAGONAL]):
        squares = NORM_FACTOR * (1 - diagonal) + np.array([[error], [WORST_NORM_ERRORS * error]], np.float32)
        likely, worst = np.ceil(NORM_UNITS * np.sqrt(np.minimum(1, squares / decay)))
        some = slice(first, first + len(diagonal))
        norms[some], improved[some] = likely, np.where(likely > low_enough, worst, likely)
    _sweep(store, decay, norms, improved, low_enough, workers)
    return improved


def certain_norms(
    store: layout.Store, decay: float, low_enough: int, workers: Workers, advance: Advance
) -> UInt8s:
    """Sweep until the bounds stop falling, or none is above `low_enough`. `advance` counts up to 1."""
    norms, improved = allocate(store.vertices, np.uint8), allocate(store.vertices, np.uint8)
    improved[:] = _common_bound(store, decay)
    for _ in range(_MAX_SWEEPS):
        if improved.max() <= low_enough:
            break
        norms[:] = improved
        _sweep(store, decay, norms, improved, 0, workers)
        advance(1 / _MAX_SWEEPS)
        if improved.sum(dtype=np.int64) > (1 - _MIN_GAIN) * norms.sum(dtype=np.int64):
            break
    return improved


def _sweep(
    store: layout.Store, decay: float, norms: UInt8s, improved: UInt8s, floor: int, workers: Workers
) -> None:
    """Lower each of `improved` that is above `floor` to what follows from its in-neighbours' `norms`."""
    files = open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
    cache = BlockCache(files, 0, workers.threads)

    def improve(first: int) -> None:
        with cache.borrow() as reader:
            _improve(
                reader.record, decay, first, norms, improved[first : first + _BLOCK_VERTICES], int(floor)
            )

    for _ in workers.map(improve, range(0, store.vertices, _BLOCK_VERTICES)):
        pass


def _common_bound(store: layout.Store, decay: float) -> int:
    """The fixed point for the least in-degree. In a dense graph that settles all, with no list read."""
    if store.is_weighted:
        return NORM_UNITS
    file = open_arrays(store, layout.IN_DEGREES)[layout.IN_DEGREES]
    degree = min(int(values.min(where=values > 0, initial=layout.DEGREE_CAP)) for _, values in scan(file))
    return min(NORM_UNITS, math.ceil(NORM_UNITS / math.sqrt(degree * (1 - decay) + decay)))


@kernel
def _improve(
    reader: ReaderRecord, decay: float, first: int, norms: UInt8s, improved: UInt8s, floor: int
) -> None:
    unit_squared = decay / (NORM_UNITS * NORM_UNITS)
    for i in range(len(improved)):
        if improved[i] <= floor:
            continue
        start, stop = pages.list_span(reader.in_offsets, first + i)
        degree, mean, own_terms = stop - start, 0.0, 0.0
        if neighbours.is_weighted(reader):
            for position in range(degree):
                share = neighbours.share_at(reader, start, degree, position)
                bound = int64(norms[pages.read_id(reader.in_ids, start + position)])
                mean += share * bound
                own_terms += share * share * (1.0 - unit_squared * bound * bound)
        elif degree:
            total = squares = 0
            while start < stop:
                ids, run = pages.id_run(reader.in_ids, start, stop)
                for j in range(run):
                    bound = int64(norms[peek(ids, j, np.uint32)])
                    total, squares = total + bound, squares + bound * bound
                start += run
            mean, own_terms = total / degree, (1.0 - unit_squared * squares / degree) / degree
        bound = int(np.ceil(NORM_UNITS * np.sqrt(own_terms + unit_squared * mean * mean)))
        improved[i] = min(bound, int64(improved[i]))
