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

from numba import int64, uint64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int32s, Int64s, Record, Records
from oocsimrank.simrank.walks import neighbours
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
from oocsimrank.simrank.walks.batch_visits import may_meet, note_estimate, record_overlap, record_visit
from oocsimrank.store import pages
from oocsimrank.store.layout import NO_VERTEX
from oocsimrank.store.pages import ReaderRecord

MaybeSearches: TypeAlias = Records | None
"""None compiles to a kernel that knows nothing of weights."""

_SQUARE_UNITS = 65536.0
"""Squares are added in fixed point, so that their order, which depends on the memory, changes nothing."""


@kernel
def step_batches(
    reader: ReaderRecord,
    searches: MaybeSearches,
    singles: Int64s,
    visits: Records,
    rules: Rules,
    batches: Records,
    starts: Int64s,
    keys: Int64s,
    states: Records,
    statistics: Records,
    blocks: Records,
    firsts: Int32s,
    first: int,
    threads: int,
    stop: int,
) -> tuple[int, int]:
    """Let a thread's walkers on vertices below `stop` pick their in-links. `firsts` is filled for the gather.

    Return the batch to go on with, if `visits` filled up before the last was done, and how many it holds.
    The fields of `WalkerBatches` come apart, since numba finds a tuple's type in Python, at every call.
    """
    logged = 0
    for i in range(first, len(batches), threads):
        counters, own = batches[i], keys[starts[i] : starts[i + 1]]
        batch = WalkerBatch(counters, own, states[i], statistics[i], singles, visits, i * states.shape[1])
        counters.logged = logged
        for place in range(counters.read, min(counters.stop, counters.read + RUN)):  # the first run
            _look_ahead(reader, rules, counters, own, batch.states, place)
        while counters.block + 1 < len(blocks):
            base, end = blocks[counters.block].offset, blocks[counters.block + 1].vertex
            _step(reader, searches, rules, batch, min(stop, end) << rules.vertex_shift, base)
            if _is_log_full(batch):
                return i, counters.logged
            if end > stop:
                break
            counters.block += 1
            firsts[i, counters.block] = counters.written
        logged = counters.logged
    return len(batches), logged


@inline
def _is_log_full(batch: WalkerBatch) -> bool:
    """A run has one more visit than `RUN` at most, by the other side of its last walk."""
    return batch.counters.logged + RUN >= len(batch.visits)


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
        if _is_log_full(batch):
            return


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
    counters, keys, statistics, singles = batch.counters, batch.keys, batch.statistics, batch.singles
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
        slot = int64(_slot_of(rules, keys[uint64(i)])) * (1 - rules.logs_visits)
        address = int64(statistics.ctypes.data) + slot * statistics.itemsize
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
    counters, keys, states, singles = batch.counters, batch.keys, batch.states, batch.singles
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
    """Merge the rest of a run's walkers, move them, and record or log each such visit."""
    counters, keys, states, statistics = batch.counters, batch.keys, batch.states, batch.statistics
    bits, read, written = rules.mass_bits, counters.read, counters.written
    previous_place, previous_mass, previous_sampled = -2, 0.0, 0.0
    while read < stop:
        key, first = keys[uint64(read)], read
        place, vertex, slot = key >> bits + 1, key >> rules.vertex_shift, _slot_of(rules, key)
        mass, sampled, squares = 0.0, 0.0, 0
        while read < stop and keys[uint64(read)] >> bits + 1 == place:
            share = unpack_mass(keys[uint64(read)] & (1 << bits) - 1, bits)
            mass, squares = mass + share, squares + int(share * share * _SQUARE_UNITS)
            sampled += share * (keys[uint64(read)] >> bits & 1)
            read += 1
        _look_ahead(reader, rules, counters, keys, states, first + RUN)

        state, visit = states[slot], batch.visits[uint64(counters.logged)]
        stage, have_met = stage_of(rules, state, key), read - first > 1
        visit.stage, visit.mass, visit.met = stage, mass, sampled * have_met
        visit.meetings = (mass * mass - squares / _SQUARE_UNITS) * have_met
        visit.pair_weight = visit.mass_variance = visit.sampled_in = 0
        if rules.paired and place == previous_place + 1 and place & 1:
            weight = 2.0 * pages.read_float(reader.diagonal, vertex)
            sides = (mass, sampled), (previous_mass, previous_sampled)
            record_overlap(statistics[slot], stage >> 1, weight, *sides)
        previous_place, previous_mass, previous_sampled = place, mass, sampled

        start, end = pages.list_span(reader.in_offsets, vertex)
        if end > start and not may_meet(rules, stage) & _is_finished(rules, state, read - first):
            is_sampled = sampled > (0.0 if rules.paired else mass / 2)  # a pair's variance is to be a bound
            child = key & (1 << rules.vertex_shift) - (2 << bits) | int64(is_sampled) << bits
            shrunk, draw = mass * rules.shrinks[stage], _draw(rules, state, key)
            parent = Parent(start, end - start, shrunk, draw, start - base, child)
            if searches is None:
                children = split_evenly(rules, parent, keys, written, read)
            else:
                children = split_by_shares(reader.in_cumulative, rules, parent, keys, written, read)
            counters.peak = max(counters.peak, written + children.number + counters.stop - read)
            if counters.peak > counters.stop:
                break
            _count_children(rules, state, children.number)
            counters.mass += children.mass
            written += children.number
            visit.mass_variance, visit.sampled_in = children.mass_variance, children.sampled_in
            if children.pair_weight and not rules.paired:
                visit.pair_weight, visit.vertex = children.pair_weight, NO_VERTEX
                if vertex != int64(state.salt):
                    note_estimate(visit, vertex, pages.read_word(reader.state, vertex))
        if rules.logs_visits:
            visit.walk = batch.first_walk + int64(slot)
            counters.logged += 1
        else:
            record_visit(rules, statistics[slot], visit)
    counters.read, counters.written = read, written
