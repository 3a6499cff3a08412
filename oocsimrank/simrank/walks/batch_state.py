"""How a swarm lies in memory, and how starts enter and leave it.

A walker is one integer: vertex, slot, side, a bit for "was sampled", then mass as a short float. Sorting
walkers therefore brings them to the data and to each other at once. The slot finds its start's tally.
In the middle of a step, a position in a piece of the in-links stands in for the vertex.
"""

from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel

NO_VERTEX = 2**32 - 1

WALK_REQUEST = np.dtype(
    [("first", np.uint32), ("second", np.uint32), ("mass", np.float32), ("steps", np.uint32)]
)
"""A walker of this mass on `first`, and another on `second` unless that is NO_VERTEX."""

CLOCK = np.dtype(
    [("salt", np.uint32), ("born", np.uint8), ("last_sweep", np.uint8), ("emitted", np.uint8, 2)]
)
"""What every step needs of its start, kept apart from the tally so that more of it stays in cache.

Sweeps are counted modulo 256. `emitted` counts walkers, up to 255, by the parity of their next sweep.
"""

RULES = np.dtype(
    [(name, np.int64) for name in ("seed", "sweep", "mass_bits", "vertex_shift", "paired")]
    + [("decay", np.float64)]
)

SWARM = np.dtype(
    [(name, np.int64) for name in ("read", "stop", "written", "peak", "piece", "admitted", "retired")]
    + [("mass", np.float64), ("padding", np.int64, 8)]  # threads must not share a cache line
)

_RUN_MASS = 2.0**15
_ONE = 127 << 23
_MASS_FIELD = 28  # of a float32 of at least 1, without its sign and the top of its exponent


@inline
def pack_mass(mass: float, bits: int) -> int:
    dropped = _MASS_FIELD - bits
    return (int64(float_bits(np.float32(mass))) - _ONE + (1 << dropped >> 1)) >> dropped


@inline
def unpack_mass(packed: int, bits: int) -> float:
    return np.float64(bits_float(np.uint32((packed << (_MASS_FIELD - bits)) + _ONE)))


@kernel
def admit(
    rules: Any,
    swarms: Any,
    keys: Any,
    clocks: Any,
    tallies: Any,
    enough_mass: float,
    most_mass: float,
    starts: Any,
    owners: Any,
) -> int:
    """Deal starts to the swarms while any has room. Note each one's swarm, and return how many.

    They are dealt in runs, as neighbouring starts often walk through the same vertices.
    """
    slots, number, run_mass = tallies.shape[1], 0, np.inf
    for i in range(len(starts)):
        start = starts[i]
        packed = pack_mass(start.mass, rules.mass_bits)
        paired = start.second != NO_VERTEX
        mass = unpack_mass(packed, rules.mass_bits) * (2 if paired else 1)
        if run_mass > min(_RUN_MASS, swarms[number].mass / 8):
            number, run_mass = int(np.argmin(swarms["mass"])), 0.0
        for attempt in range(len(swarms) + 1):
            if attempt == len(swarms):
                return i
            swarm = swarms[number]
            has_room = swarm.admitted - swarm.retired < slots and swarm.written + 2 <= keys.shape[1]
            if has_room and swarm.mass < enough_mass and swarm.mass + mass + 1 <= most_mass:
                break
            number = number + 1 if number + 1 < len(swarms) else 0
        run_mass += mass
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
