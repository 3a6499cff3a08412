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
asks for all their data at once, and moves the majority, which are light and alone, without a branch.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.hashing import mix, uniform
from oocsimrank.runtime.intrinsics import prefetch
from oocsimrank.runtime.jit import helper, inline, kernel
from oocsimrank.runtime.memory import peek
from oocsimrank.simrank import estimates, walkers
from oocsimrank.simrank.swarm_state import pack_mass, unpack_mass
from oocsimrank.store import pages

_BLOCK = 128
_MOST_PICKS = 512
_LIGHT = 2.0
"""Below this mass a walker has one child at most."""


@kernel
def step_swarms(
    reader: Any,
    rules: Any,
    swarms: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    lane: int,
    lanes: int,
    stop: int,
) -> None:
    """Move the walkers on vertices below `stop`, in every swarm of one thread's lane."""
    strays, picks = np.empty(_BLOCK + 1, np.int64), np.empty((3, _MOST_PICKS), np.int64)
    for number in range(lane, len(swarms), lanes):
        _step(
            reader, rules, swarms[number], keys[number], clocks[number], tallies[number], stop, strays, picks
        )


@helper
def _step(
    reader: Any,
    rules: Any,
    swarm: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    stop_vertex: int,
    strays: Any,
    picks: Any,
) -> None:
    """Children overwrite the front of `keys`. If they would reach the unread, `peak` says so and it stops."""
    low, limit = swarm.read, swarm.stop
    while low < limit:
        middle = (low + limit) >> 1
        low, limit = (
            (middle + 1, limit) if keys[middle] >> rules.vertex_shift < stop_vertex else (low, middle)
        )
    slot_shift = rules.mass_bits + 2
    while swarm.read < limit and swarm.peak <= swarm.stop:
        stop = min(limit, swarm.read + _BLOCK)
        while stop < limit and keys[stop] >> slot_shift == keys[stop - 1] >> slot_shift:
            stop += 1
        count = _set_strays_aside(reader, rules, swarm, keys, clocks, tallies, stop, strays)
        picked = _move_strays(reader, rules, swarm, keys, clocks, strays, count, picks)
        picked = _move_groups(reader, rules, swarm, keys, clocks, tallies, stop, picks, picked)
        _land(reader, rules, keys, picks, picked)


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


@helper
def _set_strays_aside(
    reader: Any, rules: Any, swarm: Any, keys: Any, clocks: Any, tallies: Any, stop: int, strays: Any
) -> int:
    """Take the light walkers that meet no one out of a block, and close the others up towards its end."""
    slot_shift, mass_mask, light = (
        rules.mass_bits + 2,
        (1 << rules.mass_bits) - 1,
        pack_mass(_LIGHT, rules.mass_bits),
    )
    clock_address, tally_address = int64(clocks.ctypes.data), int64(tallies.ctypes.data)
    first, count, kept, later = swarm.read, 0, stop, -1
    for i in range(stop - 1, first - 1, -1):
        key = keys[uint64(i)]
        place, earlier = key >> slot_shift, keys[uint64(i - 1)] >> slot_shift if i > first else -1
        stray = (place != later) & (place != earlier) & (key & mass_mask < light)
        keys[uint64(kept - 1)] = strays[uint64(count)] = key
        count, kept, later = count + stray, kept - (not stray), place
        prefetch(clock_address + int64(_slot_of(rules, key)) * clocks.itemsize)
        pages.prefetch_word(reader.in_offsets, key >> rules.vertex_shift)
    for i in range(kept, stop):
        address = tally_address + int64(_slot_of(rules, keys[uint64(i)])) * tallies.itemsize
        prefetch(address)
        prefetch(address + tallies.itemsize - 1)
        pages.prefetch_word(reader.state, keys[uint64(i)] >> rules.vertex_shift)
    swarm.read = kept
    return count


@helper
def _move_strays(
    reader: Any, rules: Any, swarm: Any, keys: Any, clocks: Any, strays: Any, count: int, picks: Any
) -> int:
    """What `_move_groups` would do with them. Return the number of picks."""
    bits, fade = rules.mass_bits, np.sqrt(rules.decay)
    kept_bits = (1 << rules.vertex_shift) - (1 << bits)
    written, picked, total = swarm.written, 0, 0.0
    for i in range(count):
        key = strays[i]
        clock, mass = clocks[_slot_of(rules, key)], unpack_mass(key & (1 << bits) - 1, bits) * fade
        start, end = pages.list_span(reader.in_offsets, key >> rules.vertex_shift)
        draw = _draw(rules, clock, key)
        goes_on = (end > start) & (uniform(draw) < mass) & (not _is_finished(rules, clock, 1))
        packed = pack_mass(max(1.0, mass), bits)
        keys[uint64(written + picked)] = (
            key & kept_bits | int64((end - start > 1) | (mass < 1.0)) << bits | packed
        )
        picks[0, uint64(picked)], picks[1, uint64(picked)] = (
            written + picked,
            start + walkers.any_position(end - start, draw),
        )
        _count_children(rules, clock, goes_on)
        total += unpack_mass(packed, bits) * goes_on
        picked += goes_on
    swarm.written += picked
    swarm.mass += total
    for i in range(picked):
        _aim(reader, picks, i)
    return picked


@helper
def _move_groups(
    reader: Any,
    rules: Any,
    swarm: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    stop: int,
    picks: Any,
    picked: int,
) -> int:
    """Merge, tally and move the rest of a block. Return the number of picks still to land."""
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
        count, share = walkers.branch(mass * fade, degree, draw)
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
            if picked == _MOST_PICKS:
                _land(reader, rules, keys, picks, picked)
                picked = 0
            keys[uint64(written + i)] = child
            picks[0, uint64(picked)] = written + i
            picks[1, uint64(picked)] = start + (
                i if count == degree else walkers.shuffled_position(i, degree, draw)
            )
            _aim(reader, picks, picked)
            picked += 1
        written += count
    swarm.read, swarm.written = read, written
    return picked


@inline
def _aim(reader: Any, picks: Any, pick: int) -> None:
    """A pick is a walker, the position of the in-link it takes, and that link's address, or 0."""
    picks[2, uint64(pick)] = address = pages.resident_address(reader.in_ids, 4 * picks[1, uint64(pick)])
    prefetch(address)


@helper
def _land(reader: Any, rules: Any, keys: Any, picks: Any, count: int) -> None:
    for i in range(count):
        address = picks[2, i]
        vertex = int64(peek(address, 0, np.uint32)) if address else pages.read_id(reader.in_ids, picks[1, i])
        keys[uint64(picks[0, i])] |= vertex << rules.vertex_shift


@inline
def _add_cover(reader: Any, rules: Any, tally: Any, vertex: int, degree: int, sibling_pairs: float) -> None:
    cover = sibling_pairs * degree / ((degree - 1) * rules.decay)
    if vertex == tally.home:
        tally.home_cover += cover
        return
    state = pages.read_word(reader.state, vertex)
    kinship = estimates.kinship_of(state)
    tally.other_cover += cover
    tally.doubt += cover * estimates.doubt_of(state)
    tally.balance -= cover * kinship
    tally.chance_variance += 2.0 * cover * kinship  # meetings that are due, whether or not they happen
