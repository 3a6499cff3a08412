"""One step of many walkers, which estimates F(p) = sum over x != y of p(x) p(y) s(x, y) for each start p.

With G(x) = 1 - c/d(x) - D(x), the part of x's similarity to itself that runs through two different
in-neighbours, one step gives

    F(p) = c * (mass pairs that meet) + c * F(next p) - sum over x of cover(x) * G(x),

where cover(x) is the weight of the pairs among x's own children, which F(next p) counts and should not.
Nothing is squared that was sampled, so the estimate has no bias to remove. Mass shrinks by sqrt(c) a
step, which carries the factor c and gives a meeting of two unit walkers the same weight at every step.

A start on a pair of vertices, once D is known, sums the series instead: its two sides walk apart, and
wherever both stand, the product of their masses counts with weight D.

The step waits on memory and on mispredicted branches, not on arithmetic. So it takes walkers in blocks,
asks for their data a block ahead, and moves the majority, which are light and alone, without a branch.
It leaves each child on a position in the in-links, which `swarm_landing` turns into a vertex.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.simrank.walks import diagonal_estimates, neighbours
from oocsimrank.simrank.walks.batch_state import pack_mass, unpack_mass
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_BLOCK = 128
_LIGHT = 2.0
"""Below this mass a walker has one child at most."""


@kernel
def step_swarms(
    reader: ReaderRecord,
    rules: Any,
    swarms: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    pieces: Any,
    firsts: Any,
    lane: int,
    lanes: int,
    stop: int,
) -> None:
    """Let the walkers on vertices below `stop` pick their in-links, in every swarm of one thread's lane."""
    strays = np.empty(_BLOCK + 1, np.int64)
    for number in range(lane, len(swarms), lanes):
        swarm = swarms[number]
        while swarm.piece + 1 < len(pieces):
            piece, end = pieces[swarm.piece], pieces[swarm.piece + 1].vertex
            bound = min(stop, end) << rules.vertex_shift
            _step(
                reader,
                rules,
                swarm,
                keys[number],
                clocks[number],
                tallies[number],
                bound,
                piece.offset,
                strays,
            )
            if end > stop:
                break
            swarm.piece += 1
            firsts[number, swarm.piece] = swarm.written


@inline
def _step(
    reader: ReaderRecord,
    rules: Any,
    swarm: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    bound: int,
    base: int,
    strays: Any,
) -> None:
    """Children overwrite the front of `keys`. If they would reach the unread, `peak` says so and it stops."""
    slot_shift = rules.mass_bits + 2
    while swarm.read < swarm.stop and keys[swarm.read] < bound and swarm.peak <= swarm.stop:
        stop = min(swarm.stop, swarm.read + _BLOCK)
        while keys[stop - 1] >= bound:
            stop -= 1
        while stop < swarm.stop and keys[stop] >> slot_shift == keys[stop - 1] >> slot_shift:
            stop += 1
        count = _set_strays_aside(reader, rules, swarm, keys, tallies, stop, strays)
        _move_strays(reader, rules, swarm, keys, clocks, base, strays, count)
        _move_groups(reader, rules, swarm, keys, clocks, tallies, base, stop)


@inline
def _slot_of(rules: Any, key: int) -> int:
    return uint64((key & (1 << rules.vertex_shift) - 1) >> rules.mass_bits + 2)


@inline
def _draw(rules: Any, clock: Any, key: int) -> int:
    age, side = (rules.sweep - int64(clock.born)) & 0xFF, key >> rules.mass_bits + 1 & 1
    return mix(rules.seed + (int64(clock.salt) << 8) + age, key >> rules.vertex_shift << 1 | side)


@inline
def _is_finished(rules: Any, clock: Any, together: int) -> bool:
    """All in one place, the walkers of a start have no one left to meet. A new start has none counted."""
    return (together == clock.emitted[rules.sweep & 1]) & (together < 255) | (
        rules.sweep & 0xFF == clock.last_sweep
    )


@inline
def _count_children(rules: Any, clock: Any, count: int) -> None:
    parity = ~rules.sweep & 1
    clock.emitted[parity] = min(255, clock.emitted[parity] + count)


@inline
def _look_ahead(reader: ReaderRecord, rules: Any, swarm: Any, keys: Any, clocks: Any, place: int) -> None:
    """Ask for what a walker of the next block needs, so that it arrives while this block is worked."""
    key = keys[uint64(min(place, swarm.stop - 1))]
    prefetch(int64(clocks.ctypes.data) + int64(_slot_of(rules, key)) * clocks.itemsize)
    pages.prefetch_byte(reader.in_offsets, 8 * (key >> rules.vertex_shift))


@helper
def _set_strays_aside(
    reader: ReaderRecord, rules: Any, swarm: Any, keys: Any, tallies: Any, stop: int, strays: Any
) -> int:
    """Take the light walkers that meet no one out of a block, and close the others up towards its end."""
    slot_shift, mass_mask, light = (
        rules.mass_bits + 2,
        (1 << rules.mass_bits) - 1,
        pack_mass(_LIGHT, rules.mass_bits),
    )
    first, count, kept, later = swarm.read, 0, stop, -1
    for i in range(stop - 1, first - 1, -1):
        key = keys[uint64(i)]
        place, earlier = key >> slot_shift, keys[uint64(i - 1)] >> slot_shift if i > first else -1
        stray = (place != later) & (place != earlier) & (key & mass_mask < light)
        keys[uint64(kept - 1)] = strays[uint64(count)] = key
        count, kept, later = count + stray, kept - (not stray), place
    for i in range(kept, stop):
        address = int64(tallies.ctypes.data) + int64(_slot_of(rules, keys[uint64(i)])) * tallies.itemsize
        prefetch(address)
        prefetch(address + tallies.itemsize - 1)
        pages.prefetch_word(reader.state, keys[uint64(i)] >> rules.vertex_shift)
    swarm.read = kept
    return count


@helper
def _move_strays(
    reader: ReaderRecord, rules: Any, swarm: Any, keys: Any, clocks: Any, base: int, strays: Any, count: int
) -> None:
    """What `_move_groups` would do with them."""
    bits, fade = rules.mass_bits, np.sqrt(rules.decay)
    kept_bits = (1 << rules.vertex_shift) - (1 << bits)
    written, total = swarm.written, 0.0
    for i in range(count):
        _look_ahead(reader, rules, swarm, keys, clocks, swarm.read - count + _BLOCK + i)
        key = strays[i]
        clock, mass = clocks[_slot_of(rules, key)], unpack_mass(key & (1 << bits) - 1, bits) * fade
        start, end = pages.list_span(reader.in_offsets, key >> rules.vertex_shift)
        draw = _draw(rules, clock, key)
        goes_on = (end > start) & (uniform(draw) < mass) & (not _is_finished(rules, clock, 1))
        packed = pack_mass(max(1.0, mass), bits)
        pick = start - base + neighbours.any_position(end - start, draw)
        sampled = int64((end - start > 1) | (mass < 1.0))
        keys[uint64(written)] = pick << rules.vertex_shift | key & kept_bits | sampled << bits | packed
        _count_children(rules, clock, goes_on)
        total += unpack_mass(packed, bits) * goes_on
        written += goes_on
    swarm.written = written
    swarm.mass += total


@helper
def _move_groups(
    reader: ReaderRecord, rules: Any, swarm: Any, keys: Any, clocks: Any, tallies: Any, base: int, stop: int
) -> None:
    """Merge, tally and move the rest of a block."""
    bits, fade, read, written = rules.mass_bits, np.sqrt(rules.decay), swarm.read, swarm.written
    previous_place, previous_mass, previous_sampled = -2, 0.0, 0.0
    while read < stop:
        key, first = keys[uint64(read)], read
        place, vertex = key >> bits + 1, key >> rules.vertex_shift
        mass = squares = sampled = 0.0
        while read < stop and keys[uint64(read)] >> bits + 1 == place:
            share = unpack_mass(keys[uint64(read)] & (1 << bits) - 1, bits)
            mass, squares = mass + share, squares + share * share
            sampled += share * (keys[uint64(read)] >> bits & 1)
            _look_ahead(reader, rules, swarm, keys, clocks, read + _BLOCK)
            read += 1

        clock, tally = clocks[_slot_of(rules, key)], tallies[_slot_of(rules, key)]
        age = (rules.sweep - int64(clock.born)) & 0xFF
        if not rules.paired:
            tally.balance += mass * mass - squares
            met = sampled * (read - first > 1)
            tally.crowd_variance += 4.0 * met * max(0.0, (mass - 1.0) ** 2 - met + 1.0)
            tally.chance_variance += 2.0 * met * (met - 1.0)
        elif place == previous_place + 1 and place & 1:
            weight = 2.0 * pages.read_float(reader.diagonal, vertex)
            tally.balance += weight * mass * previous_mass
            tally.crowd_variance += weight**2 * (sampled * previous_mass**2 + previous_sampled * mass**2)
        previous_place, previous_mass, previous_sampled = place, mass, sampled
        tally.heaviest = max(
            tally.heaviest, mass * ((tally.first_sampled > 0) & (tally.first_sampled <= age))
        )

        start, end = pages.list_span(reader.in_offsets, vertex)
        degree = end - start
        if _is_finished(rules, clock, read - first) | (degree == 0):
            continue
        draw = _draw(rules, clock, key)
        count, share = neighbours.branch(mass * fade, degree, draw)
        exact = (count == degree) & (mass * fade >= 1.0)
        packed = pack_mass(share, bits)
        share = unpack_mass(packed, bits)
        if (not exact) | (share < _LIGHT):  # a light child may be sampled without a look at its tally
            first_sampled = age + 1 + exact
            tally.first_sampled = (
                min(tally.first_sampled, first_sampled) if tally.first_sampled else first_sampled
            )
        swarm.peak = max(swarm.peak, written + count + swarm.stop - read)
        if swarm.peak > swarm.stop:
            break
        child = (
            (key & (1 << rules.vertex_shift) - (2 << bits))
            | int64((not exact) | (2.0 * sampled > mass)) << bits
            | packed
        )
        _count_children(rules, clock, count)
        swarm.mass += share * count
        if count > 1 and not rules.paired:
            _add_cover(reader, rules, tally, vertex, degree, share * share * count * (count - 1))

        for i in range(count):
            pick = start - base + (i if count == degree else neighbours.shuffled_position(i, degree, draw))
            keys[uint64(written + i)] = pick << rules.vertex_shift | child
        written += count
    swarm.read, swarm.written = read, written


@inline
def _add_cover(
    reader: ReaderRecord, rules: Any, tally: Any, vertex: int, degree: int, sibling_pairs: float
) -> None:
    cover = sibling_pairs * degree / ((degree - 1) * rules.decay)
    if vertex == tally.home:
        tally.home_cover += cover
        return
    state = pages.read_word(reader.state, vertex)
    kinship = diagonal_estimates.kinship_of(state)
    tally.other_cover += cover
    tally.doubt += cover * diagonal_estimates.doubt_of(state)
    tally.balance -= cover * kinship
    tally.chance_variance += 2.0 * cover * kinship  # meetings that are due, whether or not they happen
