"""Sketches: sampled walks that make a score an inner product (the paper's Monte-Carlo pair, section 3.2).

A vertex's sketch is a sample of

    phi(t, w) = sqrt(c^t D(w)) (P^t e)(w)    for each step t >= 1 and vertex w,

and s(u, v) is the inner product of two such vectors. A sketch depends on the vertex, the look and the seed
alone, and each look has more mass than the one before. At first the walkers thin out faster than phi falls,
since a late step adds little to a variance.

In memory a sketch is a `HEADER` and then its entries, in order of their step. An entry is one word: a hash of
the vertex and the step that no two share (40 bits), its noise as a power of two (4), and its value as a short
float (20). The noise is the variance of the value, over the value, times the mass.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.hashing import mix, seed_key, uniform
from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s, Record, Records, UInt32s
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.pages import ReaderRecord

MAX_SKETCH_MASS = 1 << 16
GROWTH = 4
"""Only sketches of one mass can be shared, so all pairs go through the same masses, this far apart."""
MAX_STEPS = 255
EARLY_STEPS = 4  # for later ones, the largest value of any stands for that of each
_THINNING, _THINNED_STEPS = 0.88, 4
"""In the first steps the walkers fall by this beyond sqrt(c), which on email-Enron met the error soonest.

Thinning on and on would leave so few that a late meeting could be missed without a sign.
"""

HEADER = np.dtype(
    [("key", np.int64), ("size", np.int32), ("first_sampled", np.int32), ("risk", np.float32, EARLY_STEPS)]
)
"""`risk[t]` is the most that one walker of the other vertex could add, at step t or later."""
HEADER_WORDS = HEADER.itemsize // 8

PLACE_SHIFT, _VALUE_BITS = 24, 20
_VALUE_BIAS, _NOISE_BIAS = 127 - 30 << 23, 127 - 14
"""What their exponents lack of a float32's. A value is from 2^-30 to below 4, and a noise from 2^-13 to 2."""
_VERTEX_MULTIPLIER = 0x9E3779B1  # odd, so that no two vertices get one hash
_STEP_MULTIPLIER = 0x85EBCA6B

_WALKER = np.dtype([("key", np.int64), ("mass", np.float32), ("sampled", np.float32)])
"""`key` is where it stands, and `sampled` the part of its mass that came there by chance."""
_PLAN = np.dtype(
    [("root_decay", np.float64), *((name, np.int64) for name in ("seed", "steps", "first_mass", "most_mass"))]
)

Plan = Record


class WalkTables(NamedTuple):
    cells: Records
    used: UInt32s
    walkers: Records
    children: Records
    sketch: Int64s
    """The last one that was made."""


def make_plan(decay: float, seed: int, steps: int, first_mass: int, most_mass: int) -> Plan:
    plan: Any = np.array(
        [(math.sqrt(decay), seed_key(seed), min(steps, MAX_STEPS), first_mass, most_mass)], _PLAN
    )[0]
    return plan


def max_entries(decay: float) -> int:
    return int(_max_walkers() / (1 - math.sqrt(decay)))


def _max_walkers() -> int:
    """A unit of mass makes one walker at most. With weights that holds on average, so there is a margin."""
    return MAX_SKETCH_MASS * 5 // 4


def make_tables(decay: float) -> WalkTables:
    walkers = _max_walkers()
    return WalkTables(
        allocate(4 * MAX_SKETCH_MASS, _WALKER),
        allocate(walkers, np.uint32),
        allocate(walkers, _WALKER),
        allocate(walkers, _WALKER),
        allocate(HEADER_WORDS + max_entries(decay), np.int64),
    )


@inline
def header_of(sketch: Address) -> Record:
    return record_at(sketch, 0, HEADER)


@inline
def entries_of(sketch: Address) -> Address:
    return sketch + 8 * HEADER_WORDS


@inline
def mass_at(plan: Plan, look: int) -> int:
    return int(min(plan.most_mass, plan.first_mass * np.float64(GROWTH) ** look))


@inline
def step_of(entry: int) -> int:
    return entry >> PLACE_SHIFT & MAX_STEPS


@inline
def value_of(entry: int) -> np.float32:
    return bits_float(np.uint32(((entry & (1 << _VALUE_BITS) - 1) << 8) + _VALUE_BIAS))


@inline
def noise_of(entry: int) -> np.float32:
    exponent = entry >> _VALUE_BITS & 15
    return bits_float(np.uint32(exponent + _NOISE_BIAS << 23 if exponent else 0))


@inline
def _pack_entry(vertex: int, step: int, value: np.float32, noise: np.float32) -> int:
    place = (vertex * _VERTEX_MULTIPLIER + step * _STEP_MULTIPLIER) << 8 | step
    exponent = max(int64(noise > 0.0), (int64(float_bits(noise)) + (1 << 22) >> 23) - _NOISE_BIAS)
    bits = min((1 << _VALUE_BITS) - 1, max(0, int64(float_bits(value)) - _VALUE_BIAS + 128 >> 8))
    return place << PLACE_SHIFT | exponent << _VALUE_BITS | bits


@helper
def make_sketch(reader: ReaderRecord, plan: Plan, source: int, look: int, tables: WalkTables) -> Address:
    """It is good until the tables are used again."""
    cells, used, walkers, _, words = tables
    header, mass = header_of(int64(words.ctypes.data)), mass_at(plan, look)
    walkers[0].key, walkers[0].mass, walkers[0].sampled = source, mass, 0.0
    header.first_sampled, count, size, unit = MAX_STEPS + 1, int64(1), HEADER_WORDS, np.float32(1.0 / mass)
    for step in range(EARLY_STEPS):
        header.risk[step] = 0.0
    for step in range(1, plan.steps + 1):
        thinning = _THINNING if step <= _THINNED_STEPS else 1.0
        key, unit = mix(plan.seed + (look << 8) + step, source), np.float32(unit / thinning)
        count, any_sampled = _step(reader, plan.root_decay * thinning, key, tables, count)
        if any_sampled:
            header.first_sampled = min(header.first_sampled, step)
        count, largest = _merge(tables, count), np.float32(0.0)
        assert size + count <= len(words)
        for i in range(count if pages.is_worth_asking(reader.diagonal) else 0):
            pages.ask_for(reader.diagonal, 4 * cells[used[i]].key - 4, 4 * cells[used[i]].key)
        for i in range(count):
            cell, walker = cells[used[i]], walkers[i]
            vertex, merged, sampled = cell.key - 1, cell.mass, cell.sampled
            walker.key, walker.mass, walker.sampled = vertex, merged, sampled
            cell.key, cell.mass, cell.sampled = 0, 0.0, 0.0
            walker_value = unit * np.sqrt(np.float32(pages.read_float(reader.diagonal, vertex)))
            noise = sampled / merged * walker_value * np.float32(mass) if sampled else np.float32(0.0)
            words[uint64(size + i)] = _pack_entry(vertex, step, merged * walker_value, noise)
            # D has no part in the risk: a meeting and those that follow from it weigh 1 together.
            largest = max(largest, merged * unit)
        size += count
        for earlier in range(min(step + 1, EARLY_STEPS)):
            header.risk[earlier] = max(header.risk[earlier], largest * unit)
        if not count:
            break
    header.size = size - HEADER_WORDS
    return int64(words.ctypes.data)


@inline
def _step(
    reader: ReaderRecord, survival: float, key: int, tables: WalkTables, count: int
) -> tuple[int, bool]:
    """Make the walkers' children. Return how many there are, and whether chance had a part.

    Most walkers make one pick at most. They go through loops that have no branch on the data, so that
    the processor waits for many lists at once.
    """
    walkers, children = tables.walkers, tables.children
    heavy, light, any_sampled = 0, 0, False
    for i in range(count):
        vertex, mass, sampled = walkers[i].key, walkers[i].mass * np.float32(survival), walkers[i].sampled
        inherited = sampled / walkers[i].mass if mass >= 1.0 else np.float32(1.0)
        walker, child = walkers[uint64(heavy)], children[uint64(light)]
        walker.key, walker.mass, walker.sampled = vertex, mass, inherited
        child.key, child.mass, child.sampled = vertex, max(np.float32(1.0), mass), inherited
        heavy, any_sampled = heavy + (mass >= 2.0), any_sampled | (mass < 1.0)
        light += (mass < 2.0) & (uniform(mix(key, vertex)) < mass)
    if pages.is_worth_asking(reader.in_ids):
        _ask_for_step(reader, key, tables, heavy, light)
    made = 0
    for i in range(light):
        vertex, mass, inherited = children[i].key, children[i].mass, children[i].sampled
        start, stop = pages.list_span(reader.in_offsets, vertex)
        child, is_choice = children[uint64(made)], stop - start > 1
        child.key = start + neighbours.random_position(reader, start, stop - start, mix(key, vertex))
        child.mass, child.sampled = mass, mass * max(inherited, np.float32(is_choice))
        made, any_sampled = made + (start < stop), any_sampled | is_choice
    for i in range(made):
        children[i].key = pages.read_id(reader.in_ids, children[i].key)
    for i in range(heavy):
        walker, pick = walkers[i], 0
        split = neighbours.split_mass(reader, walker.key, np.float64(walker.mass), mix(key, walker.key))
        any_sampled |= not split.is_exact
        assert made + split.picks < len(children)
        while pick < split.picks:
            found, child = neighbours.child_at(reader, split, pick), children[uint64(made)]
            child.key, child.mass = found.vertex, found.mass
            child.sampled = found.mass * (walker.sampled if found.is_exact else 1.0)
            made, pick = made + 1, found.next_pick
    return made, any_sampled


@helper
def _ask_for_step(reader: ReaderRecord, key: int, tables: WalkTables, heavy: int, light: int) -> None:
    for is_located in range(2):
        for i in range(heavy + light):
            walker = tables.walkers[i] if i < heavy else tables.children[i - heavy]
            if is_located:
                neighbours.ask_for_picks(reader, walker.key, np.float64(walker.mass), mix(key, walker.key))
            else:
                pages.ask_for_span(reader.in_offsets, walker.key)


@inline
def _merge(tables: WalkTables, count: int) -> int:
    """Add up the children at each vertex in the cells. Return how many cells that fills."""
    cells, used, _, children, _ = tables
    merged, mask = 0, min(len(cells), 16 << 64 - leading_zeros(count)) - 1
    for i in range(count):
        child = children[i]
        slot = find_slot(cells, child.key + 1, mask)
        cell = cells[slot]
        used[uint64(merged)] = slot
        merged += cell.key == 0
        cell.key, cell.mass, cell.sampled = (
            child.key + 1,
            cell.mass + child.mass,
            cell.sampled + child.sampled,
        )
    return merged
