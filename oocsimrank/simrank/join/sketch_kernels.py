"""The kernels behind `sketches`: the walk that makes a sketch, and the inner product of two.

At first the walkers thin out faster than phi falls, since a late step adds little to a score's variance.

An entry is one word: a hash of the vertex and the step that no two share (40 bits), whether it was sampled
(1), and its value as a float32 without the sign and the last 8 bits.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import add_word, bits_float, float_bits
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int32s, Int64s, Record, Records, UInt32s
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

_MAX_STEPS = 255
_EARLY_STEPS = 4  # for later ones, the largest value of any stands for that of each
_THINNING, _THINNED_STEPS = 0.88, 4
"""In the first steps the walkers fall by this beyond sqrt(c), which on email-Enron met the error soonest.

Thinning on and on would leave so few that a late meeting could be missed without a sign.
"""

SKETCH = np.dtype(
    [("start", np.int64), ("stop", np.int64), ("first_sampled", np.int64), ("risk", np.float32, _EARLY_STEPS)]
)
"""`risk[t]` is the most that one walker of the other vertex could add, at step t or later."""
_WALKER = np.dtype([("key", np.int64), ("mass", np.float32), ("sampled", np.float32)])
_PLAN = np.dtype(
    [
        *((name, np.float64) for name in ("mass", "root_decay")),
        *((name, np.int64) for name in ("seed", "steps")),
        ("units", np.float32, _MAX_STEPS + 1),  # the value of a unit of mass at each step
    ]
)

_VALUE_BITS = 23
_PLACE_SHIFT = _VALUE_BITS + 1
_VERTEX_MULTIPLIER = 0x9E3779B1  # odd, so that no two vertices get one hash
_STEP_MULTIPLIER = 0x85EBCA6B
_CELLS_PER_ENTRY = 4  # at least, in the table of one sketch: few entries then miss their first cell

Plan = Record


class Sketches(NamedTuple):
    headers: Records
    entries: Int64s
    used: Int64s
    """One word: how many entries the threads have taken."""


class WalkTables(NamedTuple):
    cells: Records
    used: UInt32s
    walkers: Records
    entries: Int64s


def make_plan(decay: float, mass: int, seed: int, steps: int) -> Plan:
    plan: Any = np.zeros(1, _PLAN)[0]
    plan["mass"], plan["root_decay"] = mass, decay**0.5
    plan["seed"], plan["steps"] = seed, min(steps, _MAX_STEPS)
    plan["units"] = 1 / (mass * _THINNING ** np.minimum(np.arange(_MAX_STEPS + 1), _THINNED_STEPS))
    return plan


def make_tables(plan: Plan) -> WalkTables:
    """A unit of mass makes one walker at most. With weights that holds on average, so there is a margin."""
    walkers = int(1.25 * plan["mass"]) + 256
    entries = int(walkers / (1 - plan["root_decay"]))
    cells = allocate(2 << walkers.bit_length(), _WALKER)
    return WalkTables(
        cells, np.empty(walkers, np.uint32), np.empty(walkers, _WALKER), np.empty(entries, np.int64)
    )


def make_lookup(longest: int) -> Int64s:
    """With room after it for entries that probe past its end, and for a list of those to look up again."""
    return allocate((_CELLS_PER_ENTRY << longest.bit_length()) + 2 * longest + 2, np.int64)


@kernel
def sketch_all(
    reader: ReaderRecord,
    plan: Plan,
    vertices: UInt32s,
    first: int,
    count: int,
    tables: WalkTables,
    made: Sketches,
) -> bool:
    """False if the arena is full."""
    for number in range(first, min(len(vertices), first + count)):
        header = made.headers[number]
        size = _sketch(reader, plan, int64(vertices[number]), tables, header)
        start = add_word(int64(made.used.ctypes.data), size)
        if start + size > len(made.entries):
            return False
        for i in range(size):
            made.entries[uint64(start + i)] = tables.entries[i]
        header.start, header.stop = start, start + size
    return True


@helper
def _sketch(reader: ReaderRecord, plan: Plan, source: int, tables: WalkTables, header: Record) -> int:
    cells, used, walkers, entries = tables
    walkers[0].key, walkers[0].mass, walkers[0].sampled = source, plan.mass, 0.0
    header.first_sampled, count, size = _MAX_STEPS + 1, 1, 0
    for step in range(1, plan.steps + 1):
        survival = plan.root_decay * (_THINNING if step <= _THINNED_STEPS else 1.0)
        count, any_sampled = _step(reader, survival, mix(plan.seed + step, source), tables, count)
        if any_sampled:
            header.first_sampled = min(header.first_sampled, step)
        assert size + count <= len(entries)
        unit, largest = plan.units[step], np.float32(0.0)
        for i in range(count):
            cell, walker = cells[used[i]], walkers[i]
            vertex, mass, sampled = cell.key - 1, cell.mass, cell.sampled
            walker.key, walker.mass, walker.sampled = vertex, mass, sampled
            cell.key, cell.mass, cell.sampled = 0, 0.0, 0.0
            value = mass * unit * np.sqrt(np.float32(pages.read_float(reader.diagonal, vertex)))
            place = (vertex * _VERTEX_MULTIPLIER + step * _STEP_MULTIPLIER) << 8 | step
            entry = (place << 1 | int64(4.0 * sampled > mass)) << _VALUE_BITS
            entries[uint64(size + i)] = entry | int64(float_bits(value)) + 128 >> 8
            largest = max(largest, value)
        size += count
        for earlier in range(min(step + 1, _EARLY_STEPS)):
            header.risk[earlier] = max(header.risk[earlier], largest * unit)
        if not count:
            break
    return size


@inline
def _step(
    reader: ReaderRecord, survival: float, key: int, tables: WalkTables, count: int
) -> tuple[int, bool]:
    """Merge the walkers' children in the cells. Return how many that makes, and whether chance had a part."""
    cells, used, walkers, _ = tables
    merged, any_sampled, mask = 0, False, len(cells) - 1
    for i in range(count):
        walker = walkers[i]
        split = neighbours.split_mass(reader, walker.key, walker.mass * survival, mix(key, walker.key))
        any_sampled |= not split.is_exact
        assert merged + split.picks < len(used)
        pick, inherited = 0, walker.sampled / walker.mass
        while pick < split.picks:
            child = neighbours.child_at(reader, split, pick)
            slot = find_slot(cells, child.vertex + 1, mask)
            cell = cells[slot]
            used[uint64(merged)] = slot
            merged += cell.key == 0
            cell.key = child.vertex + 1
            cell.mass += child.mass
            cell.sampled += child.mass * (inherited if child.is_exact else 1.0)
            pick = child.next_pick
    return merged, any_sampled


@inline
def _value(entry: int) -> np.float32:
    return bits_float(np.uint32((entry & (1 << _VALUE_BITS) - 1) << 8))


@inline
def _terms(plan: Plan, entry: int, other: int) -> tuple[float, float]:
    """What two entries add to a score and to its variance: nothing, unless they have one place."""
    x, y = _value(other * ((entry ^ other) >> _PLACE_SHIFT == 0)), _value(entry)
    unit = plan.units[entry >> _PLACE_SHIFT & _MAX_STEPS]
    spread = y * np.float32(other >> _VALUE_BITS & 1) + x * np.float32(entry >> _VALUE_BITS & 1)
    return np.float64(x * y), np.float64(x * y * unit * spread)


@kernel
def multiply_all(
    plan: Plan,
    made: Sketches,
    sources: Int32s,
    targets: Int32s,
    table: Int64s,
    scores: Float32s,
    errors: Float32s,
) -> None:
    """An entry is its own key and hash, so unlike `hash_table` this one is mostly read without a branch."""
    entries, first = made.entries, 0
    while first < len(scores):
        near, stop = made.headers[sources[first]], first + 1
        while stop < len(scores) and sources[stop] == sources[first]:
            stop += 1
        size = near.stop - near.start
        cells = _CELLS_PER_ENTRY << 64 - leading_zeros(size)
        shift, deferred = uint64(leading_zeros(cells) + 1), len(table) - 1
        for position in range(near.start, near.stop):
            slot = uint64(entries[position]) >> shift
            while table[slot]:
                slot += uint64(1)
            table[slot] = entries[position]

        for i in range(first, stop):
            far, score, variance, count = made.headers[targets[i]], 0.0, 0.0, 0
            for position in range(far.start, far.stop):
                entry = entries[uint64(position)]
                slot = uint64(entry) >> shift
                other = table[slot]
                term, noise = _terms(plan, entry, other)
                score, variance = score + term, variance + noise
                table[uint64(deferred - count)] = entry
                count += (term == 0.0) & (other != 0) & (table[slot + uint64(1)] != 0)
            for j in range(count):
                entry = table[uint64(deferred - j)]
                slot = (uint64(entry) >> shift) + uint64(1)
                while table[slot] and (table[slot] ^ entry) >> _PLACE_SHIFT:
                    slot += uint64(1)
                term, noise = _terms(plan, entry, table[slot])
                score, variance = score + term, variance + noise
            # Allow for one walker of each side that just missed the other's heaviest vertex.
            for one, another in ((near, far), (far, near)):
                if one.first_sampled <= _MAX_STEPS:
                    variance += another.risk[min(one.first_sampled, _EARLY_STEPS - 1)] ** 2
            scores[i], errors[i] = score, np.sqrt(variance)
        for slot in range(cells + size):
            table[slot] = 0
        first = stop
