"""How a batch of walkers lies in memory, and how walk requests enter and leave it.

A walker is one integer: vertex, slot, side, a bit for "was sampled", then mass as a short float. Sorting
walkers therefore brings them to the data and to each other at once. The slot finds the state and the
statistics of the walk that it belongs to. In the middle of a step, a position in an edge block stands in
for the vertex.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix, seed_key
from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int32s, Int64s, Record, Records
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.fetching import READ_AHEAD_CHUNKS
from oocsimrank.store.layout import NO_VERTEX

BLOCK_EDGES = (READ_AHEAD_CHUNKS - 1) * pages.IDS_PER_CHUNK
"""Wherever an edge block begins, one read brings all of it. A longer list is a block alone."""

WALK_REQUEST = np.dtype(
    [
        ("first", np.uint32),
        ("second", np.uint32),
        ("mass", np.float32),
        ("steps", np.uint16),
        ("via_hubs", np.uint16),
    ]
)
"""A walker of this mass on `first`, and another on `second` unless that is NO_VERTEX.

A lone start whose in-neighbours are hubs may say so. Its walkers then take side 1, which has its own pace.
"""

WALK_STATE = np.dtype(
    [("salt", np.uint32), ("born", np.uint8), ("last_sweep", np.uint8), ("emitted", np.uint8, 2)]
)
"""What every step needs of its walk, kept apart from the statistics so that more of it stays in cache.

A lone start is its own `salt`. A pair's depends on its mass too, so that it can be walked afresh. Sweeps are
counted modulo 256. `emitted` counts walkers, up to 255, by the parity of their next sweep.
"""

RULES = np.dtype(
    [(name, np.int64) for name in ("seed", "sweep", "mass_bits", "vertex_shift")]
    + [(name, np.int64) for name in ("paired", "weighted", "logs_visits")]
    + [("decay", np.float64), ("negligible", np.float64), ("discounts", np.float64, 256)]
    + [(name, np.float64, 2 * 257) for name in ("shrinks", "worths")]
)
"""`negligible` is a share of a walker's mass too small for its sampling to count as noise.

`discounts` has c^(age - 1) for each age of a walk. The other two are by `stage_of`: the factor on a mass at
its next step, which is usually sqrt(c), and what a meeting is worth to make up for any other.
"""

BATCH_COUNTERS = np.dtype(
    [(name, np.int64) for name in ("read", "stop", "written", "peak", "block", "admitted", "retired")]
    + [(name, np.int64) for name in ("sweep", "logged")]
    + [("mass", np.float64), ("padding", np.int64, 6)]  # threads must not share a cache line
)

Rules = Record
WalkState = Record


class WalkerBatch(NamedTuple):
    """The walkers that one thread sorts and moves together. `states` and `statistics` are by slot."""

    counters: Record
    keys: Int64s
    states: Records
    statistics: Records
    singles: Int64s
    """The thread's room to set aside the walkers of one run that are light and alone."""
    visits: Records
    """The thread's room for `batch_visits`, of which `counters.logged` are in use."""
    first_walk: int
    """The number of slot 0 among those of all batches."""


class WalkerBatches(NamedTuple):
    """The batches that move together. Each has a row of the others, and `keys` from its start to the next."""

    counters: Records
    starts: Int64s
    keys: Int64s
    states: Records
    statistics: Records


RUN = 128
"""The walkers moved together: enough for a prefetch to arrive, and few enough for the first-level cache."""
_NEGLIGIBLE_SHARE = 0.01  # of the error
_PACE_VIA_HUBS = (-0.5, 1.25)
"""The further powers of c by which such a walk's mass shrinks at its third and fourth steps. Its second step
spreads thinly, and four fifths of its variance were measured to come from the third, which leads back to
hubs. On decks of cards this gives the same error for three fifths of the work."""
_RUN_MASS = 2.0**15  # dealt to one batch before the next gets any; small beside a batch, to keep them even
_ONE = 127 << 23
_MASS_FIELD = 28  # of a float32 of at least 1, without its sign and the top of its exponent


def make_rules(decay: float, error: float, seed: int, files: Mapping[str, ArrayFile], slots: int) -> Rules:
    """The vertex lies right above the slot, so that a sort has few bits to go through."""
    rules, paired = np.zeros(1, RULES)[0], layout.DIAGONAL in files
    rules["seed"], rules["decay"] = seed_key(seed), decay
    rules["paired"], rules["weighted"] = paired, layout.IN_CUMULATIVE in files
    rules["discounts"], rules["negligible"] = decay ** np.arange(-1.0, 255), _NEGLIGIBLE_SHARE * error
    paces = np.ones((257, 2))
    if not paired:
        paces[2:4, 1] = decay ** np.array(_PACE_VIA_HUBS)
    rules["shrinks"] = math.sqrt(decay) * paces.ravel()
    rules["worths"] = (paces / np.cumprod(paces, axis=0)).ravel() ** 2
    # Five bits are the exponent. The rest round a mass to within an eighth of the error.
    rules["mass_bits"] = mass_bits = min(_MASS_FIELD, 7 + math.ceil(-math.log2(error)))
    id_bits = max(files[layout.IN_OFFSETS].format.length - 1, BLOCK_EDGES).bit_length()
    rules["vertex_shift"] = min(63 - id_bits, mass_bits + 2 + (slots - 1).bit_length())
    return rules


def slots_within_key(rules: Rules, slots: int) -> int:
    return min(slots, 1 << int(rules["vertex_shift"] - rules["mass_bits"] - 2))


def allocate_batches(batches: int, walkers: int, slots: int) -> WalkerBatches:
    return WalkerBatches(
        np.zeros(batches, BATCH_COUNTERS),
        np.arange(batches + 1) * walkers,
        allocate(batches * walkers, np.int64),
        allocate(batches * slots, WALK_STATE).reshape(batches, -1),
        allocate(batches * slots, WALK_STATISTICS).reshape(batches, -1),
    )


@inline
def stage_of(rules: Rules, state: WalkState, key: int) -> int:
    """A walker's age and side."""
    return ((rules.sweep - int64(state.born)) & 0xFF) << 1 | key >> rules.mass_bits + 1 & 1


@inline
def pack_mass(mass: float, bits: int) -> int:
    dropped = _MASS_FIELD - bits
    return (int64(float_bits(np.float32(mass))) - _ONE + (1 << dropped >> 1)) >> dropped


@inline
def unpack_mass(packed: int, bits: int) -> float:
    return np.float64(bits_float(np.uint32((packed << (_MASS_FIELD - bits)) + _ONE)))


@kernel
def admit(
    rules: Rules,
    walkers: WalkerBatches,
    enough_mass: float,
    max_mass: float,
    requests: Records,
    owners: Int32s,
) -> int:
    """Deal requests to the batches while any has room. Note each one's batch, and return how many.

    They are dealt in runs, as neighbouring requests often walk through the same vertices.
    """
    batches, starts, keys, states, statistics = walkers
    slots, room, number, run_mass = states.shape[1], starts[1] - starts[0], 0, np.inf
    for i in range(len(requests)):
        request = requests[i]
        packed = pack_mass(request.mass, rules.mass_bits)
        paired = request.second != NO_VERTEX
        mass = unpack_mass(packed, rules.mass_bits) * (2 if paired else 1)
        if run_mass > min(_RUN_MASS, batches[number].mass / 8):
            run_mass = 0.0
            for other in range(len(batches)):
                number = other if batches[other].mass < batches[number].mass else number
        for attempt in range(len(batches) + 1):
            if attempt == len(batches):
                return i
            batch = batches[number]
            has_room = batch.admitted - batch.retired < slots and batch.written + 2 <= room
            if has_room and batch.mass < enough_mass and batch.mass + mass + 1 <= max_mass:
                break
            number = number + 1 if number + 1 < len(batches) else 0
        run_mass += mass
        owners[i], slot = number, batch.admitted % slots
        batch.admitted += 1
        batch.mass += mass
        state = states[number, slot]
        state.emitted[0] = state.emitted[1] = 0
        pair_salt = mix(mix(request.first, request.second), int64(float_bits(request.mass)))
        state.salt = pair_salt if paired else int64(request.first)
        state.born, state.last_sweep = rules.sweep, rules.sweep + request.steps
        if paired:
            statistics[number, slot].denominator = mass * mass / 2
        for side in range(2 if paired else 1):
            place = (slot << 1 | (side if paired else int64(request.via_hubs))) << rules.mass_bits + 1
            keys[starts[number] + batch.written] = (
                int64(request.second if side else request.first) << rules.vertex_shift | place | packed
            )
            batch.written += 1
    return len(requests)


@kernel
def retire(batches: Records, words: Int64s, owners: Int32s, finished: Int64s) -> None:
    """Move the oldest statistics, seen as rows of words, to `finished` in the order of their admission."""
    for i in range(len(owners)):
        batch = batches[owners[i]]
        slot = batch.retired % words.shape[1]
        batch.retired += 1
        for word in range(words.shape[2]):
            finished[i, word] = words[owners[i], slot, word]
            words[owners[i], slot, word] = 0
