"""Checks candidates by inner products of sketches, where the same vertices recur in many pairs.

A thread takes the candidates of one vertex through all the masses that they need, and makes each sketch
when it is first asked for. Once the cache is full, the pairs whose sketches it has are finished, and the
others wait until it has been emptied. So memory and threads change only the speed.

After its first look, a pair of low in-degrees takes one exact step of SimRank's equation,

    s(u, v) = c * sum over i of u and j of v of p(i, u) p(j, v) s(i, j),

and uses the sketches of its in-neighbours. A common in-neighbour then counts exactly, and the noise of every
other term is scaled down by its weight. On email-Enron that halves the time to meet the error.

Memory: the size it is given.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, Records
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join import sketches
from oocsimrank.simrank.join.sequential_test import SKETCH_GROWTH, Rules, is_first_sketch, judge
from oocsimrank.simrank.join.sketch_cache import NO_ROOM, Cache, SketchCache, sketch_of
from oocsimrank.simrank.join.sketch_products import Lookup, make_lookup, multiply
from oocsimrank.simrank.join.sketches import Plan, WalkTables
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

_MIN_CACHE_BYTES = 8 * MIB  # the sketches that one pair needs at the largest mass
_MAX_BLOCK_PAIRS = 1 << 13  # some milliseconds of work, so that threads end together
_MAX_TERMS_OF_A_PAIR = 16  # more inner products than this cost more than the mass that they save
_MASS_SAVING = SKETCH_GROWTH
"""The in-neighbours get this much less mass, since the weights alone cut the variance about that much.
Their sketches are then those of the look before."""

_PRODUCT = np.dtype([("pair", np.int64), ("mass", np.int64), ("score", np.float32), ("variance", np.float32)])
_KEPT_PRODUCTS = 1 << 15
"""In a crawl, nearby pairs have the same pairs of in-neighbours, and two in three products recur."""


class _Thread(NamedTuple):
    """What one thread works with."""

    plan: Plan
    cache: Cache
    tables: WalkTables
    lookup: Lookup
    products: Records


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
        plan = sketches.make_plan(decay, seed, steps_within(decay, float(rules["score_error"]) / 2))

        def new_thread() -> _Thread:
            lookup, products = make_lookup(sketches.max_entries(decay)), allocate(_KEPT_PRODUCTS, _PRODUCT)
            return _Thread(plan, cache.record, sketches.make_tables(decay), lookup, products)

        self._cache, self._threads = cache, Pool(new_thread, workers.threads)

    def close_cases(self, pairs: Records, cases: Records) -> None:
        """Pairs with one source should be adjacent."""
        size = min(_MAX_BLOCK_PAIRS, math.ceil(len(pairs) / self._workers.threads / 4))
        blocks = [slice(first, first + size) for first in range(0, len(pairs), size)]
        blocks, _ = self._look(pairs, cases, blocks)
        while blocks:
            self._cache.clear()
            blocks, looks = self._look(pairs, cases, blocks)
            if not looks:  # the pairs have crowded each other out
                self._cache.clear()
                first = blocks[0].start + int(np.argmax(cases["mass"][blocks[0]] > 0))
                if not self._look(pairs, cases, [slice(first, first + 1)])[1]:
                    raise ResourceError("two walks outgrew the memory for them: raise --memory or --error")

    def _look(self, pairs: Records, cases: Records, blocks: list[slice]) -> tuple[list[slice], int]:
        """Do all that the cache has room for. Return the blocks that are left, and the number of looks."""
        waiting, found = iter(enumerate(blocks)), np.zeros((len(blocks), 2), np.int64)

        def work(_: int) -> None:
            with self._threads.borrow() as thread:
                for number, block in waiting:
                    self._workers.check_stopping()
                    with self._lists.borrow() as reader:
                        found[number] = _check(reader.record, self._rules, thread, pairs[block], cases[block])

        self._workers.run(work, range(self._workers.threads))
        return [block for block, left in zip(blocks, found[:, 0], strict=True) if left], found[:, 1].sum()


@kernel
def _check(
    reader: ReaderRecord, rules: Rules, thread: _Thread, pairs: Records, cases: Records
) -> tuple[int, int]:
    """Return how many cases are left waiting, and how many looks were taken."""
    thread.lookup.held.sketch = 0
    first = waiting = looks = int64(0)
    while first < len(pairs):
        stop = first
        while stop < len(pairs) and pairs[stop].source == pairs[first].source:
            cases[stop].waiting = False
            stop += 1
        mass = _least_mass(cases, first, stop)
        while mass < np.inf:
            _estimate_row(reader, rules, thread, pairs, cases, first, stop, mass)
            for i in range(first, stop):
                if _is_due(cases[i], mass):
                    judge(rules, pairs[i], cases[i])
                    looks += 1
            mass = _least_mass(cases, first, stop)
        for i in range(first, stop):
            waiting += cases[i].waiting
        first = stop
    return waiting, looks


@inline
def _is_due(case: Record, mass: float) -> bool:
    return (case.mass == mass) & (not case.waiting)


@inline
def _least_mass(cases: Records, first: int, stop: int) -> float:
    least = np.inf
    for i in range(first, stop):
        if cases[i].mass > 0.0 and not cases[i].waiting:
            least = min(least, cases[i].mass)
    return least


@inline
def _estimate_row(
    reader: ReaderRecord,
    rules: Rules,
    thread: _Thread,
    pairs: Records,
    cases: Records,
    first: int,
    stop: int,
    mass: float,
) -> None:
    """Give the cases that are due at this mass a score and a variance, or make them wait."""
    source, start, degree = int64(pairs[first].source), int64(0), int64(0)
    if not is_first_sketch(rules, mass):  # which is light, so most pairs are done sooner without a first step
        start, end = pages.list_span(reader.in_offsets, source)
        degree = end - start
    near, any_small = int64(-1), False
    for i in range(first, stop):
        case, target = cases[i], int64(pairs[i].target)
        if not _is_due(case, mass):
            continue
        case.score = case.variance = 0.0
        if _small_span(reader, degree, target)[1]:
            any_small = True
            continue
        near = _sketch(reader, thread, source, int(mass)) if near < 0 else near
        far = NO_ROOM if near == NO_ROOM else _sketch(reader, thread, target, int(mass))
        case.waiting = far == NO_ROOM
        if not case.waiting:
            case.score, case.variance = multiply(thread.lookup, near, far, int(mass))
    # The source's in-neighbours get their room first, since every pair of the row needs them.
    for position in range(start, start + degree * any_small):
        _sketch(reader, thread, pages.read_id(reader.in_ids, position), int(mass) // _MASS_SAVING)
    for position in range(degree * any_small):
        parent = pages.read_id(reader.in_ids, start + position)
        weight = thread.plan.root_decay**2 * neighbours.share_at(reader, start, degree, position)
        for i in range(first, stop):
            if _is_due(cases[i], mass):
                _add_terms(reader, thread, parent, weight, degree, int64(pairs[i].target), cases[i])


@inline
def _small_span(reader: ReaderRecord, source_degree: int, target: int) -> tuple[int, int]:
    """Where the target's in-list starts, and its length if the pair takes a first step, or else 0."""
    if not 0 < source_degree <= _MAX_TERMS_OF_A_PAIR:
        return 0, 0
    start, stop = pages.list_span(reader.in_offsets, target)
    return start, (stop - start) * ((stop - start) * source_degree <= _MAX_TERMS_OF_A_PAIR)


@inline
def _add_terms(
    reader: ReaderRecord, thread: _Thread, parent: int, weight: float, degree: int, target: int, case: Record
) -> None:
    """The terms of one of the source's in-neighbours, if the pair takes a first step."""
    start, count = _small_span(reader, degree, target)
    mass = int(case.mass) // _MASS_SAVING
    for position in range(count):
        other = pages.read_id(reader.in_ids, start + position)
        term = weight * neighbours.share_at(reader, start, count, position)
        if other == parent:
            case.score += term
            continue
        pair = min(parent, other) << 32 | max(parent, other)
        product = thread.products[mix(mass, pair) & _KEPT_PRODUCTS - 1]
        if product.pair != pair or product.mass != mass:
            near, far = _sketch(reader, thread, parent, mass), _sketch(reader, thread, other, mass)
            case.waiting = min(near, far) == NO_ROOM
            if case.waiting:
                return
            product.pair, product.mass = pair, mass
            product.score, product.variance = multiply(thread.lookup, near, far, mass)
        case.score += term * product.score
        # Terms that share an in-neighbour share its sketch, and a list's length is the most that do.
        case.variance += max(degree, count) * term * term * product.variance


@helper
def _sketch(reader: ReaderRecord, thread: _Thread, vertex: int, mass: int) -> int:
    return sketch_of(reader, thread.plan, thread.cache, thread.tables, vertex, mass)
