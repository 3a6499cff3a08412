"""Monte Carlo estimation of D (the paper's section 2.3.2), by counting the meetings of distinct walkers.

For a distribution p of walkers, let F(p) be the sum over x != y of p(x) p(y) s(x, y). The correction term
G(x) is c F of x's in-neighbours, and one step gives

    F(p) = c * (mass pairs that meet) + c * F(next p) - sum over x of pair_weight(x) * G(x),

where pair_weight(x) is the weight of the pairs among x's own children, which F(next p) counts and should
not. Nothing is squared that was sampled, so the estimate has no bias to remove. Mass shrinks by sqrt(c) a
step, which carries the factor c and gives a meeting of two unit walkers the same weight at every step. A walk
may shrink at another pace, and its meetings are then worth more or less.

A request for a pair of vertices, once D is known, sums the series instead: its two sides walk apart, and
wherever both stand, the product of their masses counts with weight D.

The step waits on memory and on mispredicted branches, not on arithmetic. So it takes walkers in runs,
asks for their data a run ahead, and moves the majority, which are light and alone, without a branch.
It leaves each child on a position in the in-links, which `batch_gather` turns into a vertex.
"""

from typing import TypeAlias

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int32s, Int64s, Record, Records
from oocsimrank.simrank.walks import diagonal_estimates, neighbours
from oocsimrank.simrank.walks.batch_search import finish_searches, open_search
from oocsimrank.simrank.walks.batch_split import LIGHT, Parent, split_by_shares, split_evenly
from oocsimrank.simrank.walks.batch_state import (
    RUN,
    Rules,
    WalkerBatch,
    WalkState,
    pack_mass,
    stage_of,
    unpack_mass,
)
from oocsimrank.simrank.walks.walk_statistics import WalkStatistics
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

MaybeSearches: TypeAlias = Records | None
"""None compiles to a kernel that knows nothing of weights."""

_SQUARE_UNITS = 65536.0
"""Squares are added in fixed point, so that their order, which depends on the memory, changes nothing."""
_MANY_WALKERS = 16.0  # fewer at one vertex are seldom much of a walk, and not worth a square root


@kernel
def step_batches(
    reader: ReaderRecord,
    searches: MaybeSearches,
    rules: Rules,
    batches: Records,
    keys: Int64s,
    states: Records,
    statistics: Records,
    singles: Int64s,
    blocks: Records,
    firsts: Int32s,
    thread: int,
    threads: int,
    stop: int,
) -> None:
    """Let a thread's walkers on vertices below `stop` pick their in-links. `firsts` is filled for the gather.

    The fields of `WalkerBatches` come apart, since numba finds a tuple's type in Python, at every call.
    """
    for i in range(thread, len(batches), threads):
        counters = batches[i]
        batch = WalkerBatch(counters, keys[i], states[i], statistics[i], singles[i])
        for place in range(counters.read, min(counters.stop, counters.read + RUN)):  # the first run
            _look_ahead(reader, rules, counters, batch.keys, batch.states, place)
        while counters.block + 1 < len(blocks):
            base, end = blocks[counters.block].offset, blocks[counters.block + 1].vertex
            _step(reader, searches, rules, batch, min(stop, end) << rules.vertex_shift, base)
            if end > stop:
                break
            counters.block += 1
            firsts[i, counters.block] = counters.written


@inline
def _step(
    reader: ReaderRecord, searches: MaybeSearches, rules: Rules, batch: WalkerBatch, bound: int, base: int
) -> None:
    """Children overwrite the front of `keys`. If they would reach the unread, `peak` says so and it stops."""
    counters, keys, slot_shift = batch.counters, batch.keys, rules.mass_bits + 2
    while counters.read < counters.stop and keys[counters.read] < bound and counters.peak <= counters.stop:
        stop = min(counters.stop, counters.read + RUN)
        while keys[stop - 1] >= bound:
            stop -= 1
        while stop < counters.stop and keys[stop] >> slot_shift == keys[stop - 1] >> slot_shift:
            stop += 1
        count = _separate_singles(reader, rules, batch, stop)
        _move_singles(reader, searches, rules, batch, base, count)
        _move_groups(reader, searches, rules, batch, base, stop)


@inline
def _slot_of(rules: Rules, key: int) -> int:
    return uint64((key & (1 << rules.vertex_shift) - 1) >> rules.mass_bits + 2)


@inline
def _draw(rules: Rules, state: WalkState, key: int) -> int:
    stage = stage_of(rules, state, key)
    return mix(
        rules.seed + (int64(state.salt) << 8) + (stage >> 1), key >> rules.vertex_shift << 1 | stage & 1
    )


@inline
def _is_finished(rules: Rules, state: WalkState, together: int) -> bool:
    """All in one place, the walkers of a walk have no one left to meet. A new walk has none counted."""
    return (together == state.emitted[rules.sweep & 1]) & (together < 255) | (
        rules.sweep & 0xFF == state.last_sweep
    )


@inline
def _count_children(rules: Rules, state: WalkState, count: int) -> None:
    parity = ~rules.sweep & 1
    state.emitted[parity] = min(255, state.emitted[parity] + count)


@inline
def _look_ahead(
    reader: ReaderRecord, rules: Rules, counters: Record, keys: Int64s, states: Records, place: int
) -> None:
    """Ask for what a walker of the next run needs, so that it arrives while this run is worked."""
    key = keys[uint64(min(place, counters.stop - 1))]
    prefetch(int64(states.ctypes.data) + int64(_slot_of(rules, key)) * states.itemsize)
    pages.prefetch_byte(reader.in_offsets, 8 * (key >> rules.vertex_shift))


@helper
def _separate_singles(reader: ReaderRecord, rules: Rules, batch: WalkerBatch, stop: int) -> int:
    """Take the light walkers that meet no one out of a run, and close the others up towards its end."""
    counters, keys, _, statistics, singles = batch
    slot_shift, mass_mask, light = (
        rules.mass_bits + 2,
        (1 << rules.mass_bits) - 1,
        pack_mass(LIGHT, rules.mass_bits),
    )
    first, count, kept, later = counters.read, 0, stop, -1
    for i in range(stop - 1, first - 1, -1):
        key = keys[uint64(i)]
        place, earlier = key >> slot_shift, keys[uint64(i - 1)] >> slot_shift if i > first else -1
        single = (place != later) & (place != earlier) & (key & mass_mask < light)
        keys[uint64(kept - 1)] = singles[uint64(count)] = key
        count, kept, later = count + single, kept - (not single), place
    for i in range(kept, stop):
        address = (
            int64(statistics.ctypes.data) + int64(_slot_of(rules, keys[uint64(i)])) * statistics.itemsize
        )
        prefetch(address)
        prefetch(address + statistics.itemsize - 1)
        pages.prefetch_word(reader.state, keys[uint64(i)] >> rules.vertex_shift)
    counters.read = kept
    return count


@helper
def _move_singles(
    reader: ReaderRecord, searches: MaybeSearches, rules: Rules, batch: WalkerBatch, base: int, count: int
) -> None:
    """What `_move_groups` would do with them."""
    counters, keys, states, _, singles = batch
    bits = rules.mass_bits
    kept_bits = (1 << rules.vertex_shift) - (1 << bits)
    written, total, opened = counters.written, 0.0, 0
    for i in range(count):
        _look_ahead(reader, rules, counters, keys, states, counters.read - count + RUN + i)
        key = singles[i]
        state, mass = states[_slot_of(rules, key)], unpack_mass(key & (1 << bits) - 1, bits)
        mass *= rules.shrinks[uint64(stage_of(rules, state, key))]
        start, end = pages.list_span(reader.in_offsets, key >> rules.vertex_shift)
        draw = _draw(rules, state, key)
        goes_on = (end > start) & (uniform(draw) < mass) & (not _is_finished(rules, state, 1))
        packed = pack_mass(max(1.0, mass), bits)
        if searches is None:
            pick = start - base + neighbours.any_position(end - start, draw)
        else:
            pick = start - base
            open_search(searches, opened, start, end - start, draw, written)
            opened += goes_on & (end - start > 1)
        sampled = int64((end - start > 1) | (mass < 1.0))
        keys[uint64(written)] = pick << rules.vertex_shift | key & kept_bits | sampled << bits | packed
        _count_children(rules, state, goes_on)
        total += unpack_mass(packed, bits) * goes_on
        written += goes_on
    if searches is not None:
        finish_searches(reader.in_cumulative, searches, opened, keys, rules.vertex_shift)
    counters.written = written
    counters.mass += total


@helper
def _move_groups(
    reader: ReaderRecord, searches: MaybeSearches, rules: Rules, batch: WalkerBatch, base: int, stop: int
) -> None:
    """Merge the rest of a run's walkers, record their meetings, and move them."""
    counters, keys, states, statistics, _ = batch
    bits, read, written = rules.mass_bits, counters.read, counters.written
    previous_place, previous_mass, previous_sampled = -2, 0.0, 0.0
    while read < stop:
        key, first = keys[uint64(read)], read
        place, vertex = key >> bits + 1, key >> rules.vertex_shift
        mass, sampled, squares = 0.0, 0.0, 0
        while read < stop and keys[uint64(read)] >> bits + 1 == place:
            share = unpack_mass(keys[uint64(read)] & (1 << bits) - 1, bits)
            mass, squares = mass + share, squares + int(share * share * _SQUARE_UNITS)
            sampled += share * (keys[uint64(read)] >> bits & 1)
            read += 1
        _look_ahead(reader, rules, counters, keys, states, first + RUN)

        state, stats = states[_slot_of(rules, key)], statistics[_slot_of(rules, key)]
        stage = stage_of(rules, state, key)
        age, worth, next_worth = stage >> 1, rules.worths[stage], rules.worths[stage + 2]
        if not rules.paired:
            stats.numerator += worth * (mass * mass - squares / _SQUARE_UNITS) * (read - first > 1)
            met = variance = sampled * (read - first > 1)
            if searches is None and met > _MANY_WALKERS:
                # Even splits keep their mass, so the count is binomial: steady where most walkers arrive.
                whole = np.sqrt(stats.denominator * rules.discounts[age] * rules.decay / worth)
                variance *= max(0.0, 1.0 - met / whole)
            crowd = max(0.0, (mass - 1.0) * (mass - 1.0) - met + 1.0)
            stats.crowd_variance += 4.0 * worth * worth * variance * crowd
            stats.chance_variance += 2.0 * worth * worth * met * (met - 1.0)
        elif place == previous_place + 1 and place & 1:
            weight = 2.0 * pages.read_float(reader.diagonal, vertex)
            stats.numerator += weight * mass * previous_mass
            near, far = weight * previous_mass, weight * mass
            if stats.meeting_age != age:
                stats.earlier_deviations += np.sqrt(stats.crowd_variance)
                stats.meeting_age, stats.crowd_variance = age, 0.0
            stats.crowd_variance += sampled * near * near + previous_sampled * far * far
        previous_place, previous_mass, previous_sampled = place, mass, sampled
        # The children of a lone start cannot meet. What a missed one could have met shows a step later.
        may_meet = age + rules.paired > 1
        was_sampled = (stats.first_sampled > 0) & (stats.first_sampled <= age)
        stats.heaviest = max(stats.heaviest, worth * mass * (may_meet & was_sampled))

        start, end = pages.list_span(reader.in_offsets, vertex)
        degree = end - start
        if may_meet & _is_finished(rules, state, read - first) | (degree == 0):
            continue
        is_sampled = sampled > (0.0 if rules.paired else mass / 2)  # a pair's variance is to be a bound
        child = key & (1 << rules.vertex_shift) - (2 << bits) | int64(is_sampled) << bits
        parent = Parent(
            start, degree, mass * rules.shrinks[stage], _draw(rules, state, key), start - base, child
        )
        if searches is None:
            children = split_evenly(rules, parent, keys, written, read)
        else:
            children = split_by_shares(reader.in_cumulative, rules, parent, keys, written, read)
        stats.mass_variance += children.mass_variance * rules.discounts[age] * next_worth
        counters.peak = max(counters.peak, written + children.number + counters.stop - read)
        if counters.peak > counters.stop:
            break
        if children.sampled_in:
            first_sampled = age + children.sampled_in
            stats.first_sampled = (
                min(stats.first_sampled, first_sampled) if stats.first_sampled else first_sampled
            )
        _count_children(rules, state, children.number)
        counters.mass += children.mass
        written += children.number
        if children.pair_weight and not rules.paired:
            _add_sibling_pairs(reader, stats, int64(state.salt), vertex, children.pair_weight * next_worth)
    counters.read, counters.written = read, written


@inline
def _add_sibling_pairs(
    reader: ReaderRecord, stats: WalkStatistics, start: int, vertex: int, pair_weight: float
) -> None:
    if vertex == start:
        stats.denominator += pair_weight
        return
    estimate = pages.read_word(reader.state, vertex)
    correction = diagonal_estimates.correction_of(estimate)
    error_bound = diagonal_estimates.error_bound_of(estimate)
    stats.other_pair_weight += pair_weight
    stats.inherited_error += pair_weight * error_bound
    doubtful = np.float32(pair_weight * (error_bound > 0.0))
    stats.leaned_on = vertex if doubtful > stats.max_pair_weight else int64(stats.leaned_on)
    stats.second_pair_weight = max(stats.second_pair_weight, min(stats.max_pair_weight, doubtful))
    stats.max_pair_weight = max(stats.max_pair_weight, doubtful)
    stats.numerator -= pair_weight * correction
    stats.chance_variance += 2.0 * pair_weight * correction  # meetings that are due, even if none happens
