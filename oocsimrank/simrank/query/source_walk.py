"""The forward half of a query: the vectors c^t P^t e_u, by stratified sampling (paper, section 2.2.2).

Mass that amounts to a walker or more goes on whole. Lighter values are thinned to whole walkers, without
bias, so a hub that gathers many crumbs gets their expected sum. A walker is spread over a block of adjacent
in-links rather than sent along one: that costs no further read, and divides the variance at each of them.
With a walker for each block, a list is followed exactly.

The walk adds up the variance that reaches each vertex, and is repeated with more walkers until that is small.
"""

import numpy as np
from numba import float64, int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.compiled.raw_memory import peek, poke, record_at
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, thinning
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import MAX_MOVES, MOVE, VARIANCE_SLOTS, Space, Walk, entry, put
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_BLOCK_SHIFT, _WEIGHTED_BLOCK_SHIFT = 3, 5
"""A block is 8 in-links, and the last of a list up to 15. With weights it is 32, since a few links can hold
most of a block's share. On a social graph that was measured to halve the lists that a walk reads."""
_SLOT_MASK = VARIANCE_SLOTS - 1


@inline
def start_at(space: Space, walk: Walk, first: int, source: int, key: int) -> None:
    """Make one vertex the walk's step 0, at a place on the stack."""
    put(space, first, source, 1.0)
    walk.first, walk.ends[0], walk.key = first, first + 1, key


@helper
def walk_for(
    reader: ReaderRecord, space: Space, query: Query, walk: Walk, norm: float, tolerance: float
) -> float:
    """Walk from a source of this norm. Return the error reached if it is above the query's, or else 0."""
    plain = tolerance * norm * (limits.NORMALIZED_WALK_SHARE if query.normalized else 1.0)
    walk.walker_mass = limits.WALKER_SHARE * limits.per_step(query.decay, plain)
    # What is cut off, unlike noise, can reach a vertex of any norm in full.
    walk.tail = limits.TAIL_SHARE * plain * query.least_norm
    walk.least_kept = limits.KEPT_SHARE * limits.per_step(query.decay, plain) * query.least_norm
    # Two walkers that meet at step t add the product of their masses over c^t, so late ones must be lighter.
    walk.heaviest_meeting = limits.MEETING_SHARE * plain * norm
    reached = walk_within(reader, space, query, walk, limits.NOISE_SHARE * plain) * tolerance
    return reached if reached > query.tolerance else 0.0


@inline
def walk_within(reader: ReaderRecord, space: Space, query: Query, walk: Walk, deviation: float) -> float:
    """Add walkers until no score has a larger standard deviation. Return the largest, over that."""
    while True:
        excess = walk_once(reader, space, query, walk) / (deviation * deviation)
        if excess <= 1.0 or walk.walker_mass * limits.MAX_WALKERS <= 1.0:
            return np.sqrt(excess)
        walk.walker_mass /= min(limits.MAX_GROWTH, limits.GROWTH_MARGIN * excess)


@helper
def walk_once(reader: ReaderRecord, space: Space, query: Query, walk: Walk) -> float:
    """Stack the steps of a walk above its step 0. Return the variance of the noisiest score."""
    decay, least_kept, weight = query.decay, walk.least_kept, 1.0
    first, stop, step, left, variance = walk.first, walk.ends[0], 0, 1.0, 0.0
    before, after = space.variances, space.variances + 4 * VARIANCE_SLOTS
    _clear_variances(before)
    while first < stop and min(left, weight) * decay > walk.tail * (1.0 - decay) and step < limits.MAX_STEPS:
        weight *= decay
        unit = min(walk.walker_mass, np.sqrt(weight * walk.heaviest_meeting))
        _clear_variances(after)
        accumulator.expect_terms(space, stop - first, walk.tail)
        key, top, chosen = mix(walk.key, step), first, int64(0)  # a literal would compile `spread` twice
        strata = thinning.begin(key)
        for i in range(first, stop):
            vertex, value = int64(entry(space, i).vertex), float64(entry(space, i).value)
            entry(space, top).vertex, entry(space, top).value = vertex, value
            top += (value >= least_kept) | (step == 0)
            wanted = value * (decay / unit)
            walkers, _, strata = thinning.thin(strata, wanted)
            if not walkers:
                continue
            noise = max(0.0, 1.0 - wanted) + peek(before, vertex & _SLOT_MASK, np.float32) / (value * value)
            chosen = choose(reader, space, chosen, vertex, walkers * unit, walkers, noise, mix(key, vertex))
            if chosen == MAX_MOVES:
                chosen = spread(reader, space, chosen, after)
        spread(reader, space, chosen, after)
        walk.ends[step], first, step = top, top, step + 1

        stop, left, heaviest, noisiest = top, 0.0, 0.0, 0.0
        touched, count = accumulator.start_drain(space)
        for place in range(count):
            vertex, value = accumulator.take(space, touched, place)
            put(space, stop, vertex, value)
            stop += value > 0.0
            left, heaviest = left + value, max(heaviest, value)
            noisiest = max(noisiest, min(value * unit, peek(after, vertex & _SLOT_MASK, np.float32)))
        walk.heaviest[step] = heaviest
        variance += max(0.0, noisiest - unit * unit)  # one walker is below the cut-off
        before, after = after, before
    walk.ends[step], walk.steps = stop, step
    return variance


@inline
def _clear_variances(table: Address) -> None:
    for slot in range(VARIANCE_SLOTS):
        poke(table, slot, np.float32(0.0))


@inline
def block_shift(reader: ReaderRecord) -> int:
    return _WEIGHTED_BLOCK_SHIFT if neighbours.is_weighted(reader) else _BLOCK_SHIFT


@inline
def picked_block(reader: ReaderRecord, move: Record, pick: int) -> tuple[int, int, int, int]:
    """A block drawn in proportion to its share from one of the move's equal strata, or else its whole list.

    Return its span in in/ids, and in any one unit the sum of the shares before it and its own share.
    """
    start, degree, weighted = move.start, move.degree, neighbours.is_weighted(reader)
    first, stop = start, start + degree
    if move.picks:
        position = neighbours.spread_position(
            pick, move.picks, neighbours.WHOLE if weighted else degree, move.key + pick
        )
        if weighted:
            position = neighbours.position_at(reader.in_cumulative, start, degree, position)
        shift = block_shift(reader)
        last = (degree >> shift) - 1
        block = min(position >> shift, last)
        first = start + (block << shift)
        stop = stop if block == last else first + (1 << shift)
    if not weighted:
        return first, stop, 0, stop - first
    low = pages.read_id(reader.in_cumulative, first - 1) if first > start else 0
    return first, stop, low, max(1, pages.read_id(reader.in_cumulative, stop - 1) - low)


@inline
def choose(
    reader: ReaderRecord,
    space: Space,
    count: int,
    vertex: int,
    value: float,
    walkers: float,
    noise: float,
    key: int,
) -> int:
    """Note one more move, and start loading its offsets. `noise` is the value's variance over its square."""
    move = record_at(space.moves, count, MOVE)
    move.vertex, move.value, move.picks, move.noise, move.key = vertex, value, int(walkers), noise, key
    pages.prefetch_word(reader.in_offsets, vertex)
    return count + 1


@helper
def locate(reader: ReaderRecord, space: Space, count: int) -> None:
    """Find the lists of the moves, and start loading them all: waiting for each in turn takes far longer."""
    shift = block_shift(reader)
    for number in range(count):
        move = record_at(space.moves, number, MOVE)
        start, stop = pages.list_span(reader.in_offsets, move.vertex)
        move.start, move.degree = start, stop - start
        move.picks *= move.picks < move.degree >> shift
        offset = neighbours.spread_position(0, max(1, move.picks), move.degree, move.key) * (move.picks > 0)
        pages.prefetch_byte(reader.in_ids, 4 * (start + (offset >> shift << shift)))
        pages.prefetch_byte(reader.in_ids, 4 * (start + offset + (1 << shift)))
    space.work += limits.LIST_WORK * count


@helper
def spread(reader: ReaderRecord, space: Space, count: int, variances: Address) -> int:
    """Divide the values of the moves among in-neighbours, and add their variances to a table if given."""
    locate(reader, space, count)
    sums, touched, dithered = space.sums, space.touched, space.dithered != 0
    weighted = neighbours.is_weighted(reader)
    for number in range(count):
        move = record_at(space.moves, number, MOVE)
        noise = (1.0 if move.picks else min(1.0, move.noise)) if variances else 0.0
        for pick in range(max(1, move.picks) if move.degree else 0):
            first, stop, low, width = picked_block(reader, move, pick)
            scale = share = move.value / (max(1, move.picks) * width)
            space.work += stop - first
            while first < stop:
                ids, run = pages.id_run(reader.in_ids, first, stop)
                cumulative = pages.byte_address(reader.in_cumulative, 4 * first) if weighted else 0
                size = space.touched_count
                for i in range(run):
                    target = int64(peek(ids, i, np.uint32))
                    if weighted:
                        high = int64(peek(cumulative, i, np.uint32))
                        share, low = scale * (high - low), high
                    size = accumulator.add(sums, touched, size, target, share, dithered)
                    if noise > 0.0:  # vertices that share a slot only make the estimate larger
                        slot, more = target & _SLOT_MASK, np.float32(noise * share * share)
                        poke(variances, slot, peek(variances, slot, np.float32) + more)
                accumulator.set_count(space, size)
                first += run
    return 0
