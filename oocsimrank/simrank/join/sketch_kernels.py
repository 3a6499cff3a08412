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
from oocsimrank.runtime.compiled.kernel_types import (
    Address,
    Float32s,
    Int32s,
    Int64s,
    Record,
    Records,
    UInt32s,
    Word,
)
from oocsimrank.runtime.compiled.raw_memory import peek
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
_CELLS_PER_ENTRY = 8  # at least, in the table of one sketch: few entries then miss their first cell
_BLOCK_ENTRIES = 512  # a block's arrays stay in the processor's first cache
_SAMPLED = 1 << _VALUE_BITS
_ONE, _FIXED_ONE = np.float32(1), np.float32(2.0**56)
_UNIT_GROWTH = np.float32((_THINNING**-_THINNED_STEPS - 1) / _THINNED_STEPS)
"""A straight line that is nowhere below the growth of a unit in the thinned steps."""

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


class Lookup(NamedTuple):
    table: Int64s
    found: Int64s
    deferred: Int64s
    """The entries of a block that met another in their first cell."""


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


def make_lookup(longest: int) -> Lookup:
    """The table has room after its end for the entries that probe past it."""
    table = allocate((_CELLS_PER_ENTRY << longest.bit_length()) + longest + 2, np.int64)
    return Lookup(table, *np.empty((2, _BLOCK_ENTRIES + 1), np.int64))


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


@kernel
def multiply_all(
    plan: Plan,
    made: Sketches,
    sources: Int32s,
    targets: Int32s,
    lookup: Lookup,
    scores: Float32s,
    errors: Float32s,
) -> None:
    """An entry is its own key and hash, so unlike `hash_table` this one is mostly read without a branch."""
    entries, table, first = made.entries, lookup.table, 0
    while first < len(scores):
        near, stop = made.headers[sources[first]], first + 1
        while stop < len(scores) and sources[stop] == sources[first]:
            stop += 1
        size = near.stop - near.start
        cells = _CELLS_PER_ENTRY << 64 - leading_zeros(size)
        shift = uint64(leading_zeros(cells) + 1)
        for position in range(near.start, near.stop):
            slot = uint64(entries[position]) >> shift
            while table[slot]:
                slot += uint64(1)
            table[slot] = entries[position]

        for i in range(first, stop):
            far, score, variance = made.headers[targets[i]], 0.0, 0.0
            for start in range(far.start, far.stop, _BLOCK_ENTRIES):
                address, count = int64(entries.ctypes.data) + 8 * start, min(_BLOCK_ENTRIES, far.stop - start)
                _look_up(lookup, shift, address, count)
                products, spreads = _sum_products(address, int64(lookup.found.ctypes.data), count)
                score, variance = score + products, variance + spreads / plan.mass
            # Allow for one walker of each side that just missed the other's heaviest vertex.
            for one, another in ((near, far), (far, near)):
                if one.first_sampled <= _MAX_STEPS:
                    variance += another.risk[min(one.first_sampled, _EARLY_STEPS - 1)] ** 2
            scores[i], errors[i] = score, np.sqrt(variance)
        for slot in range(cells + size):
            table[slot] = 0
        first = stop


@inline
def _look_up(lookup: Lookup, shift: Word, entries: Address, count: int) -> None:
    """For each entry, find the table's entry at the same place. Where there is none, any other will do."""
    table, found, deferred = lookup
    waiting = 0
    for i in range(count):
        entry = peek(entries, i, np.int64)
        other = found[uint64(i)] = table[uint64(entry) >> shift]
        deferred[uint64(waiting)] = i
        waiting += (other != 0) & ((other ^ entry) >> _PLACE_SHIFT != 0)
    for j in range(waiting):
        entry = peek(entries, deferred[j], np.int64)
        slot = (uint64(entry) >> shift) + uint64(1)
        while min(uint64(table[slot]), uint64(table[slot] ^ entry) >> uint64(_PLACE_SHIFT)):
            slot += uint64(1)
        found[uint64(deferred[j])] = table[slot]


@inline
def _sum_products(entries: Address, others: Address, count: int) -> tuple[float, float]:
    """The sum over the matching entries of x y, and the mass times its variance.

    The sums are integers, which may be added in any order, so the compiler makes this a vector loop.
    """
    products = spreads = 0
    for i in range(count):
        entry, other = peek(entries, i, np.int64), peek(others, i, np.int64)
        x, y = _value(other * ((entry ^ other) >> _PLACE_SHIFT == 0)), _value(entry)
        step = np.float32(np.int32(min(entry >> _PLACE_SHIFT & _MAX_STEPS, _THINNED_STEPS)))
        spread = _value(entry * (other >> _VALUE_BITS & 1)) + x * np.float32(
            np.int32(entry >> _VALUE_BITS & 1)
        )
        product = x * y * _FIXED_ONE
        products += int64(product)
        spreads += int64(product * spread * (_ONE + _UNIT_GROWTH * step))
    return products / np.float64(_FIXED_ONE), spreads / np.float64(_FIXED_ONE)


@inline
def _value(entry: int) -> np.float32:
    return bits_float(np.uint32((entry & _SAMPLED - 1) << 8))
