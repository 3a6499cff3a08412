"""One step of many walkers, which estimates F(p) = sum over x != y of p(x) p(y) s(x, y) for each start p.

With G(x) = 1 - c/d(x) - D(x), the part of x's similarity to itself that runs through two different
in-neighbours, one step gives

    F(p) = c * (mass pairs that meet) + c * F(next p) - sum over x of cover(x) * G(x),

where cover(x) is the weight of the pairs among x's own children, which F(next p) counts and should not.
Nothing is squared that was sampled, so the estimate has no bias to remove. Mass shrinks by sqrt(c) a
step, which carries the factor c and gives a meeting of two unit walkers the same weight at every step.

A start on a pair of vertices, once D is known, sums the series instead: its two sides walk apart, and
wherever both stand, the product of their masses counts with weight D.

A walker is one integer: vertex, slot, side, then a bit for "was sampled", then mass as a short float.
Sorting walkers therefore brings them to the data and to each other at once.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.hashing import mix
from oocsimrank.runtime.intrinsics import bits_float, float_bits, prefetch
from oocsimrank.runtime.jit import helper, inline, kernel
from oocsimrank.runtime.memory import peek
from oocsimrank.simrank import estimates, walkers
from oocsimrank.store import pages

NO_VERTEX = 2**32 - 1

START = np.dtype([("first", np.uint32), ("second", np.uint32), ("mass", np.float32), ("steps", np.uint32)])
"""A walker of this mass on `first`, and another on `second` unless that is NO_VERTEX."""

CLOCK = np.dtype(
    [("salt", np.uint32), ("born", np.uint8), ("last_sweep", np.uint8), ("emitted", np.uint8, 2)]
)
"""What every step needs of its start, kept apart from the tally so that more of it stays in cache.

Sweeps are counted modulo 256. `emitted` counts walkers, up to 255, by the parity of the sweep that reads them.
"""

RULES = np.dtype(
    [(name, np.int64) for name in ("seed", "sweep", "mass_bits", "vertex_shift", "paired")]
    + [("decay", np.float64)]
)

_PICKS_IN_FLIGHT = 16

SWARM = np.dtype(
    [(name, np.int64) for name in ("read", "stop", "written", "peak", "admitted", "retired")]
    + [("mass", np.float64)]
    # In-links that were chosen and are still on their way from memory: their addresses, and their walkers.
    + [(name, np.int64, _PICKS_IN_FLIGHT) for name in ("pick_addresses", "pick_walkers")]
    + [("picks", np.int64), ("padding", np.int64, 8)]  # threads must not share a cache line
)

_ONE = 127 << 23
_MASS_FIELD = 28  # of a float32 of at least 1, without its sign and the top of its exponent
_LOOK_AHEAD = 16


@inline
def pack_mass(mass: float, bits: int) -> int:
    dropped = _MASS_FIELD - bits
    return (int64(float_bits(np.float32(mass))) - _ONE + (1 << dropped >> 1)) >> dropped


@inline
def unpack_mass(packed: int, bits: int) -> float:
    return np.float64(bits_float(np.uint32((packed << (_MASS_FIELD - bits)) + _ONE)))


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
    for number in range(lane, len(swarms), lanes):
        _step(reader, rules, swarms[number], keys[number], clocks[number], tallies[number], stop)


@helper
def _step(
    reader: Any, rules: Any, swarm: Any, keys: Any, clocks: Any, tallies: Any, stop_vertex: int
) -> None:
    """Children overwrite the front of `keys`. If they would reach the unread, `peak` says so and it stops."""
    mass_bits, vertex_shift, sweep = rules.mass_bits, rules.vertex_shift, rules.sweep
    side_shift, slot_shift, mass_mask = mass_bits + 1, mass_bits + 2, (1 << mass_bits) - 1
    slot_mask = (1 << vertex_shift - slot_shift) - 1
    fade, parity = np.sqrt(rules.decay), sweep & 1
    read, stop, written, total_mass = swarm.read, swarm.stop, swarm.written, swarm.mass
    clock_address, tally_address = int64(clocks.ctypes.data), int64(tallies.ctypes.data)
    splitting = pack_mass(2.0 / fade, mass_bits)
    previous_place, previous_mass, previous_sampled = -2, 0.0, 0.0

    while read < stop:
        place = keys[uint64(read)] >> side_shift
        vertex, slot = keys[uint64(read)] >> vertex_shift, place >> 1 & slot_mask
        if vertex >= stop_vertex:
            break

        mass = squares = sampled_mass = 0.0
        first = read
        while read < stop and keys[uint64(read)] >> side_shift == place:
            ahead = keys[uint64(min(read + _LOOK_AHEAD, stop - 1))]
            slot_ahead = ahead >> slot_shift & slot_mask
            prefetch(clock_address + slot_ahead * clocks.itemsize)
            pages.prefetch_word(reader.in_offsets, ahead >> vertex_shift)
            meets = (ahead ^ keys[uint64(min(read + _LOOK_AHEAD + 1, stop - 1))]) >> slot_shift == 0
            if meets | (ahead >> mass_bits & 1 == 0) | (ahead & mass_mask >= splitting):
                prefetch(tally_address + slot_ahead * tallies.itemsize)
                prefetch(tally_address + (slot_ahead + 1) * tallies.itemsize - 1)
                pages.prefetch_word(reader.state, ahead >> vertex_shift)
            share = unpack_mass(keys[uint64(read)] & mass_mask, mass_bits)
            mass += share
            squares += share * share
            sampled_mass += share * (keys[uint64(read)] >> mass_bits & 1)
            read += 1

        clock, tally = clocks[uint64(slot)], tallies[uint64(slot)]
        age = (sweep - int64(clock.born)) & 0xFF
        if rules.paired:
            if place == previous_place + 1 and place & 1:
                weight = 2.0 * pages.read_float(reader.diagonal, vertex)
                tally.balance += weight * mass * previous_mass
                tally.crowd_variance += weight**2 * (
                    sampled_mass * previous_mass**2 + previous_sampled * mass**2
                )
            previous_place, previous_mass, previous_sampled = place, mass, sampled_mass
        elif read - first > 1:
            tally.balance += mass * mass - squares
            if sampled_mass > 0.0:
                tally.crowd_variance += 4.0 * sampled_mass * max(0.0, (mass - 1.0) ** 2 - sampled_mass + 1.0)
                tally.chance_variance += 2.0 * sampled_mass * (sampled_mass - 1.0)
        if mass >= 2.0 and mass > tally.heaviest and 0 < tally.first_sampled <= age:
            tally.heaviest = mass
        # All in one place, the walkers have no one left to meet. A start has yet to spread.
        alone = (age > 0) & (read - first == clock.emitted[parity]) & (read - first < 255)
        if alone | (sweep & 0xFF == clock.last_sweep):
            continue

        key = mix(rules.seed + (int64(clock.salt) << 16) + age, vertex << 1 | place & 1)
        start, end = pages.list_span(reader.in_offsets, vertex)
        degree = end - start
        if degree == 0:
            continue
        count, share = walkers.branch(mass * fade, degree, key)
        exact = (count == degree) & (mass * fade >= 1.0)
        if (not exact) & (sampled_mass == 0.0) and tally.first_sampled == 0:
            tally.first_sampled = age + 1
        packed = pack_mass(share, mass_bits)
        share = unpack_mass(packed, mass_bits)
        child = (
            (slot << 1 | place & 1) << side_shift
            | int64((not exact) | (2.0 * sampled_mass > mass)) << mass_bits
            | packed
        )
        clock.emitted[1 - parity] = min(255, clock.emitted[1 - parity] + count)
        total_mass += share * count

        if count == 0:
            continue
        if count == 1:
            keys[uint64(written)] = child
            _pick(reader, swarm, keys, written, start + walkers.any_position(degree, key), vertex_shift)
            written += 1
            continue
        swarm.peak = max(swarm.peak, written + count + stop - read)
        if swarm.peak > stop:
            read = stop
            break
        if not rules.paired:
            _add_cover(reader, rules, tally, vertex, degree, share * share * count * (count - 1))
        if count == degree:
            while start < end:
                address, run = pages.id_run(reader.in_ids, start, end)
                for i in range(run):
                    keys[uint64(written + i)] = int64(peek(address, i, np.uint32)) << vertex_shift | child
                start, written = start + run, written + run
        else:
            for i in range(count):
                keys[uint64(written + i)] = child
                _pick(
                    reader,
                    swarm,
                    keys,
                    written + i,
                    start + walkers.shuffled_position(i, degree, key),
                    vertex_shift,
                )
            written += count

    for pick in range(min(swarm.picks, _PICKS_IN_FLIGHT)):
        _land(swarm, keys, pick, vertex_shift)
    swarm.read, swarm.written, swarm.mass, swarm.picks = read, written, total_mass, 0


@inline
def _pick(reader: Any, swarm: Any, keys: Any, walker: int, position: int, vertex_shift: int) -> None:
    """Send a walker along one in-link. It lands some picks later, so that many are fetched at once."""
    address = pages.resident_address(reader.in_ids, 4 * position)
    if not address:
        keys[uint64(walker)] |= pages.read_id(reader.in_ids, position) << vertex_shift
        return
    prefetch(address)
    pick = swarm.picks & _PICKS_IN_FLIGHT - 1
    if swarm.picks >= _PICKS_IN_FLIGHT:
        _land(swarm, keys, pick, vertex_shift)
    swarm.pick_addresses[pick], swarm.pick_walkers[pick] = address, walker
    swarm.picks += 1


@inline
def _land(swarm: Any, keys: Any, pick: int, vertex_shift: int) -> None:
    keys[swarm.pick_walkers[pick]] |= int64(peek(swarm.pick_addresses[pick], 0, np.uint32)) << vertex_shift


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


@kernel
def admit(
    rules: Any, swarms: Any, keys: Any, clocks: Any, tallies: Any, most_mass: float, starts: Any, owners: Any
) -> int:
    """Deal starts to the swarms in turn while any has room. Note each one's swarm, and return how many."""
    slots, number = tallies.shape[1], -1
    for i in range(len(starts)):
        start = starts[i]
        packed = pack_mass(start.mass, rules.mass_bits)
        paired = start.second != NO_VERTEX
        mass = unpack_mass(packed, rules.mass_bits) * (2 if paired else 1)
        for attempt in range(len(swarms) + 1):
            if attempt == len(swarms):
                return i
            number = number + 1 if number + 1 < len(swarms) else 0
            swarm = swarms[number]
            has_room = swarm.admitted - swarm.retired < slots and swarm.written + 2 <= keys.shape[1]
            if has_room and swarm.mass + mass + 1 <= most_mass:
                break
        owners[i], slot = number, swarm.admitted % slots
        swarm.admitted += 1
        swarm.mass += mass
        clock, tally = clocks[number, slot], tallies[number, slot]
        clock.emitted[0] = clock.emitted[1] = 0
        tally.home = NO_VERTEX if paired else start.first
        clock.salt = mix(start.first, start.second) if paired else int64(start.first)
        clock.born, clock.last_sweep = rules.sweep, rules.sweep + start.steps
        if paired:
            tally.home_cover = mass * mass / 2
        for side in range(2 if paired else 1):
            place = (slot << 1 | side) << rules.mass_bits + 1
            keys[number, swarm.written] = (
                int64(start.second if side else start.first) << rules.vertex_shift | place | packed
            )
            swarm.written += 1
    return len(starts)


@kernel
def retire(swarms: Any, words: Any, owners: Any, finished: Any) -> None:
    """Move the oldest tallies, seen as rows of words, to `finished` in the order of their admission."""
    for i in range(len(owners)):
        swarm = swarms[owners[i]]
        slot = swarm.retired % words.shape[1]
        swarm.retired += 1
        for word in range(words.shape[2]):
            finished[i, word] = words[owners[i], slot, word]
            words[owners[i], slot, word] = 0
