"""Where each vertex's estimate of D starts: the exact first-step term, and how much its error will matter.

Memory: 8 bytes a vertex for the estimates, and a block cache for the in-degrees.
"""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.index import (
    MAX_DILUTION,
    MAX_UNDERSHOOT,
    MISSED_MEETINGS,
    NEGLIGIBLE_SHARE,
)
from oocsimrank.simrank.index.crowds import mark_crowds
from oocsimrank.simrank.index.update_rule import Rule
from oocsimrank.simrank.walks import neighbours
from oocsimrank.simrank.walks.batch_state import pack_mass
from oocsimrank.simrank.walks.diagonal_estimates import (
    DILUTION_MASK,
    DILUTION_UNITS,
    ESTIMATE,
    HAS_TWINS,
    pack_fraction,
)
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.cache import BlockCache, Reader, scan
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import Cursor, ReaderRecord

_BLOCK_VERTICES = 1 << 16  # enough to hide the cost of Python
_AHEAD = 32  # out-links between the prefetch of a degree and its use


def first_estimates(store: Store, twins: ArrayFile, rule: Rule, runner: Runner) -> Records:
    """Every vertex's estimate. Of a class of twins only the representative is to walk, for all of them."""
    with runner.progress.stage("weighing vertices", store.vertices, "vertices") as advance:
        estimates = _weigh(store, rule, runner.budget, advance)
        _leave_to_representatives(estimates, twins)
        if rule["relative_tolerance"] < np.inf:
            mark_crowds(store, estimates)
    return estimates


def _weigh(store: Store, rule: Rule, budget: Budget, advance: Advance) -> Records:
    of_shares = [layout.OUT_SHARES] if store.is_weighted else [layout.OUT_IDS, layout.IN_DEGREES]
    files = open_arrays(store, layout.IN_OFFSETS, layout.IN_CUMULATIVE, layout.OUT_OFFSETS, *of_shares)
    cache = BlockCache(files, budget.working // 4, budget.threads, read_once=set(files) - {layout.IN_DEGREES})
    estimates = allocate(store.vertices, ESTIMATE)

    def estimate(first: int) -> None:
        vertices = range(first, min(first + _BLOCK_VERTICES, store.vertices))
        with cache.borrow() as reader:
            squares = squared_shares(reader, store, vertices)
            shares = reader.cursor(layout.OUT_SHARES) if store.is_weighted else None
            _start(reader.record, shares, rule, first, squares, estimates[first : vertices.stop])
        advance(len(vertices))

    with Workers(budget.threads) as workers:
        list(workers.map(estimate, range(0, store.vertices, _BLOCK_VERTICES)))
    return estimates


def _leave_to_representatives(estimates: Records, twins: ArrayFile) -> None:
    for first, representatives in scan(twins):
        others = first + np.flatnonzero(representatives != np.arange(first, first + len(representatives)))
        walking, dilutions, masses = representatives[others - first], estimates["dilution"], estimates["mass"]
        dilutions[walking] &= DILUTION_MASK
        np.minimum.at(dilutions, walking, dilutions[others])
        dilutions[walking] |= HAS_TWINS
        np.maximum.at(masses, walking, masses[others])
        masses[others] = 0


def squared_norms(store: Store, estimates: ArrayFile, decay: float) -> Iterator[Float64s]:
    """1 - D of all vertices in order, from their final estimates."""
    most = decay + MAX_UNDERSHOOT * (1 - decay)
    reader = BlockCache(open_arrays(store, layout.IN_OFFSETS, layout.IN_CUMULATIVE), 0, 1).reader()
    for first, words in scan(estimates):
        exact = decay * squared_shares(reader, store, range(first, first + len(words)))
        yield np.minimum(most, exact + words.view(ESTIMATE)["correction"])


def squared_shares(reader: Reader, store: Store, vertices: range) -> npt.NDArray[np.float64]:
    """The sum of p^2 over each vertex's in-neighbours: the chance that two walks take the same link."""
    offsets = reader.read(layout.IN_OFFSETS, range(vertices.start, vertices.stop + 1))
    if not store.is_weighted:
        degrees = np.diff(offsets)
        return (degrees > 0) / np.maximum(1, degrees)
    squares = np.zeros(len(vertices))
    with reader:
        _add_squares(reader.cursor(layout.IN_CUMULATIVE), offsets, squares)
    return squares


@kernel
def _add_squares(sums: Cursor, offsets: Int64s, squares: Float64s) -> None:
    for i in range(len(squares)):
        start, stop, low, total = offsets[i], offsets[i + 1] - 1, 0, 0.0
        while start < stop:
            address, run = pages.id_run(sums, start, stop)
            for j in range(run):
                high = int64(peek(address, j, np.uint32))
                total, low = total + float(high - low) * float(high - low), high
            start += run
        last = float(neighbours.WHOLE - low) * (start == stop)
        squares[i] = (total + last * last) / neighbours.WHOLE / neighbours.WHOLE


@kernel
def _start(
    reader: ReaderRecord, shares: Cursor | None, rule: Rule, first: int, squares: Float64s, estimates: Records
) -> None:
    """Two walks that take different links add at most c^2 to G. With one in-link, or none, G is 0."""
    for i in range(len(estimates)):
        estimate, most = estimates[i], rule.decay * rule.decay * (1.0 - squares[i])
        tolerance = min(rule.tolerance, rule.relative_tolerance * rule.decay * squares[i])
        if not squares[i] or most <= NEGLIGIBLE_SHARE * tolerance:
            continue
        largest, second, sensitivity = _out_shares(reader, shares, first + i)
        # A score has two distinct ends. Their walks come here by two links, or by one at a later step.
        share = max(np.sqrt(largest * second), rule.decay * largest)
        dilution = int(1.001 * DILUTION_UNITS / max(share, 1.0 / MAX_DILUTION))
        # An error that reaches many vertices undiluted spoils many rows. Sensitivities average 1 at most.
        mass = max(rule.min_mass, np.sqrt(MISSED_MEETINGS / (rule.tolerance * (dilution / DILUTION_UNITS))))
        mass = rule.fixed_mass or min(rule.max_mass, mass * np.sqrt(max(1.0, sensitivity)))
        estimate.error_bound, estimate.mass = pack_fraction(most), pack_mass(mass, 8)
        estimate.dilution, estimate.first_meeting = dilution, max(1, pack_fraction(rule.decay * squares[i]))


@helper
def _out_shares(reader: ReaderRecord, shares: Cursor | None, vertex: int) -> tuple[float, float, float]:
    """The vertex's two largest shares of others' in-links, and the sum of the squares of all of them."""
    start, stop = pages.list_span(reader.out_offsets, vertex)
    largest = second = sensitivity = 0.0
    while start < stop:
        if shares is None:
            address, run = pages.id_run(reader.out_ids, start, stop)
        else:
            address, run = pages.id_run(shares, start, stop)
        last = ~start & pages.IDS_PER_CHUNK - 1  # of the chunk, which goes on with the next lists
        for j in range(run):
            if shares is None:
                pages.prefetch_byte(reader.in_degrees, int64(peek(address, min(j + _AHEAD, last), np.uint32)))
                share = 1.0 / pages.read_byte(reader.in_degrees, int64(peek(address, j, np.uint32)))
            else:
                share = np.float64(peek(address, j, np.float32))
            largest, second = max(largest, share), max(second, min(largest, share))
            sensitivity += share * share
        start += run
    return largest, second, sensitivity
