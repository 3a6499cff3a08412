"""Checks candidates by inner products of sketches, where the same vertices recur in many pairs.

A thread takes the candidates of one vertex through all the looks that they need, and makes each sketch
when it is first asked for. Once the cache is full, the pairs whose sketches it has are finished, and the
others wait until it has been emptied. So memory and threads change only the speed.

After its first look, a pair of low in-degrees takes one exact step of SimRank's equation,

    s(u, v) = c * sum over i of u and j of v of p(i, u) p(j, v) s(i, j),

and uses its in-neighbours' sketches of the look before. A common in-neighbour then counts exactly, and the
noise of every other term is scaled down by its weight. On email-Enron that halves the time to meet the error.

Memory: the size it is given.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, Records
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.checking import sketches
from oocsimrank.simrank.join.checking.cases import Mask, Masses, Rules, Verdicts, judge, open_cases
from oocsimrank.simrank.join.checking.sketch_cache import NO_ROOM, Cache, SketchCache, sketch_of
from oocsimrank.simrank.join.checking.sketch_products import Lookup, make_lookup, multiply
from oocsimrank.simrank.join.checking.sketches import GROWTH, MAX_SKETCH_MASS, Plan, WalkTables, mass_at
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

MASSES = Masses(unseen_score=25.0, least_growth=GROWTH, most_growth=GROWTH, most_mass=MAX_SKETCH_MASS)
"""A sketch is heavier than a walk for one pair, since it serves many."""

_MIN_CACHE_BYTES = 8 * MIB  # the sketches that one pair needs at the largest mass
_MAX_BLOCK_PAIRS = 1 << 13  # some milliseconds of work, so that threads end together
_MAX_TERMS_OF_A_PAIR = 16  # more inner products than this cost more than the mass that they save

_ESTIMATE = np.dtype([("score", np.float32), ("variance", np.float32), ("waiting", np.int64)])
"""A candidate is `waiting` if the cache had no room for a sketch that it needs."""
_PRODUCT = np.dtype([("pair", np.int64), ("look", np.int64), ("score", np.float32), ("variance", np.float32)])
_KEPT_PRODUCTS = 1 << 15
"""In a crawl, nearby pairs have the same pairs of in-neighbours, and two in three products recur."""


class _Thread(NamedTuple):
    """What one thread works with."""

    plan: Plan
    cache: Cache
    tables: WalkTables
    lookup: Lookup
    products: Records
    estimates: Records
    """Of the candidates of a block, at their present look."""


def thread_bytes(decay: float) -> int:
    """The tables of a walk of the largest mass, and its sketch, once by itself and once in a lookup."""
    return 8 * MIB + 16 * sketches.max_entries(decay)


class BySketches:
    def __init__(
        self,
        lists: BlockCache,
        vertices: int,
        rules: Rules,
        decay: float,
        seed: int,
        size: int,
        workers: Workers,
    ) -> None:
        self._lists, self._rules, self._workers = lists, rules, workers
        cache = SketchCache(max(_MIN_CACHE_BYTES, size - workers.threads * thread_bytes(decay)), vertices)
        error = float(rules["score_error"])
        self._first_mass = int(
            min(rules["max_samples"], rules["most_mass"], math.sqrt(MASSES.unseen_score / (2 * error)))
        )
        steps = steps_within(decay, error / 2)
        plan = sketches.make_plan(decay, seed, steps, self._first_mass, int(rules["most_mass"]))

        def new_thread() -> _Thread:
            tables, lookup = sketches.make_tables(decay), make_lookup(sketches.max_entries(decay))
            products, estimates = allocate(_KEPT_PRODUCTS, _PRODUCT), allocate(_MAX_BLOCK_PAIRS, _ESTIMATE)
            return _Thread(plan, cache.record, tables, lookup, products, estimates)

        self._cache, self._threads = cache, Pool(new_thread, workers.threads)

    def verdicts(self, candidates: Records, undecided: Mask) -> Verdicts:
        """Candidates with one source should be adjacent."""
        cases = open_cases(undecided, self._first_mass)
        size = min(_MAX_BLOCK_PAIRS, math.ceil(len(cases) / self._workers.threads / 4))
        blocks = [slice(first, first + size) for first in range(0, len(cases), size)]
        self._check_blocks(candidates, cases, blocks)
        while blocks := [block for block in blocks if cases["mass"][block].any()]:
            self._cache.clear()
            if not self._check_blocks(candidates, cases, blocks):  # they have crowded each other out
                self._cache.clear()
                first = blocks[0].start + int(np.argmax(cases["mass"][blocks[0]] > 0))
                if not self._check_blocks(candidates, cases, [slice(first, first + 1)]):
                    raise ResourceError("two walks outgrew the memory for them: raise --memory or --error")
        return Verdicts(cases["score"], cases["unsure"])

    def _check_blocks(self, candidates: Records, cases: Records, blocks: list[slice]) -> int:
        """Do all that the cache has room for, and return the number of looks."""
        waiting, looks = iter(blocks), []

        def work(_: int) -> None:
            with self._threads.borrow() as thread:
                for block in waiting:
                    self._workers.check_stopping()
                    with self._lists.borrow() as reader:
                        looks.append(
                            _check(reader.record, self._rules, thread, candidates[block], cases[block])
                        )

        self._workers.run(work, range(self._workers.threads))
        return sum(looks)


@kernel
def _check(reader: ReaderRecord, rules: Rules, thread: _Thread, candidates: Records, cases: Records) -> int:
    """Return how many looks were taken."""
    thread.lookup.held.sketch, estimates = 0, thread.estimates
    first = looks = int64(0)
    while first < len(cases):
        stop = first
        while stop < len(cases) and candidates[stop].source == candidates[first].source:
            estimates[stop].waiting = False
            stop += 1
        look = _next_look(cases, estimates, first, stop)
        while look >= 0:
            _estimate_row(reader, thread, candidates, cases, first, stop, look)
            for i in range(first, stop):
                if _is_due(cases[i], estimates[i], look):
                    judge(rules, candidates[i], cases[i], estimates[i].score, estimates[i].variance)
                    looks += 1
            look = _next_look(cases, estimates, first, stop)
        first = stop
    return looks


@inline
def _is_due(case: Record, estimate: Record, look: int) -> bool:
    return (case.mass > 0.0) & (case.looks == look) & (not estimate.waiting)


@inline
def _next_look(cases: Records, estimates: Records, first: int, stop: int) -> int:
    """The earliest that any case is due for, or else -1."""
    earliest = uint64(-1)
    for i in range(first, stop):
        if cases[i].mass > 0.0 and not estimates[i].waiting:
            earliest = min(earliest, uint64(cases[i].looks))
    return int64(earliest)


@inline
def _estimate_row(
    reader: ReaderRecord,
    thread: _Thread,
    candidates: Records,
    cases: Records,
    first: int,
    stop: int,
    look: int,
) -> None:
    """Fill in the thread's estimates of the cases that are due at this look."""
    source, start, degree = int64(candidates[first].source), int64(0), int64(0)
    if look:  # the first sketches are light, so most pairs are done sooner without a first step
        start, end = pages.list_span(reader.in_offsets, source)
        degree = end - start
    near, any_small, mass = int64(-1), False, mass_at(thread.plan, look)
    for i in range(first, stop):
        estimate, target = thread.estimates[i], int64(candidates[i].target)
        if not _is_due(cases[i], estimate, look):
            continue
        estimate.score = estimate.variance = 0.0
        if _small_span(reader, degree, target)[1]:
            any_small = True
            continue
        near = _sketch(reader, thread, source, look) if near < 0 else near
        far = NO_ROOM if near == NO_ROOM else _sketch(reader, thread, target, look)
        estimate.waiting = far == NO_ROOM
        if not estimate.waiting:
            estimate.score, estimate.variance = multiply(thread.lookup, near, far, mass)
    # The source's in-neighbours get their room first, since every pair of the row needs them.
    for position in range(start, start + degree * any_small):
        _sketch(reader, thread, pages.read_id(reader.in_ids, position), look - 1)
    for position in range(degree * any_small):
        parent = pages.read_id(reader.in_ids, start + position)
        weight = thread.plan.root_decay**2 * neighbours.share_at(reader, start, degree, position)
        for i in range(first, stop):
            estimate, target = thread.estimates[i], int64(candidates[i].target)
            if _is_due(cases[i], estimate, look):
                _add_terms(reader, thread, parent, weight, degree, target, look - 1, estimate)


@inline
def _small_span(reader: ReaderRecord, source_degree: int, target: int) -> tuple[int, int]:
    """Where the target's in-list starts, and its length if the pair takes a first step, or else 0."""
    if not 0 < source_degree <= _MAX_TERMS_OF_A_PAIR:
        return 0, 0
    start, stop = pages.list_span(reader.in_offsets, target)
    return start, (stop - start) * ((stop - start) * source_degree <= _MAX_TERMS_OF_A_PAIR)


@inline
def _add_terms(
    reader: ReaderRecord,
    thread: _Thread,
    parent: int,
    weight: float,
    degree: int,
    target: int,
    look: int,
    estimate: Record,
) -> None:
    """The terms of one of the source's in-neighbours, if the pair takes a first step."""
    start, count = _small_span(reader, degree, target)
    for position in range(count):
        other = pages.read_id(reader.in_ids, start + position)
        term = weight * neighbours.share_at(reader, start, count, position)
        if other == parent:
            estimate.score += term
            continue
        pair = min(parent, other) << 32 | max(parent, other)
        product = thread.products[mix(look, pair) & _KEPT_PRODUCTS - 1]
        if product.pair != pair or product.look != look:
            near, far = _sketch(reader, thread, parent, look), _sketch(reader, thread, other, look)
            estimate.waiting = min(near, far) == NO_ROOM
            if estimate.waiting:
                return
            product.pair, product.look = pair, look
            product.score, product.variance = multiply(thread.lookup, near, far, mass_at(thread.plan, look))
        estimate.score += term * product.score
        # Terms that share an in-neighbour share its sketch, and a list's length is the most that do.
        estimate.variance += max(degree, count) * term * term * product.variance


@helper
def _sketch(reader: ReaderRecord, thread: _Thread, vertex: int, look: int) -> int:
    return sketch_of(reader, thread.plan, thread.cache, thread.tables, vertex, look)
