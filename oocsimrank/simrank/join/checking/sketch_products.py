"""The inner product of two sketches, with its variance: one is put in a table, and the other looks up.

A walker that stays with the other sketch, as in a loop, repeats its error at every step. So the standard
errors of the steps are added, and not their variances. That holds however the steps are correlated.

An entry is its own key and hash, so unlike `hash_table` this one is mostly read without a branch.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s, Record, Word
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.checking.sketches import (
    EARLY_STEPS,
    MAX_STEPS,
    PLACE_SHIFT,
    entries_of,
    header_of,
    noise_of,
    step_of,
    value_of,
)

_CELLS_PER_ENTRY = 8  # at least: few entries then miss their first cell
_MAX_SPARSE_CELLS = 1 << 17  # a larger table would leave the processor's cache, so it is only twice as long
_BLOCK_ENTRIES = 512  # a block's arrays stay in the processor's first cache
_FIXED_ONE = np.float32(2.0**56)

_HELD = np.dtype([(name, np.int64) for name in ("sketch", "cells", "size")])


class Lookup(NamedTuple):
    held: Record
    """Which sketch the table holds. Set its `sketch` to 0 when that address may have been used again."""
    table: Int64s
    found: Int64s
    deferred: Int64s
    """The entries of a block that met another in their first cell."""
    spreads: Int64s
    """For each entry of a block, the mass times the variance of its product."""
    spread_by_step: Int64s
    """Their running sum at the end of each step."""


def make_lookup(longest: int) -> Lookup:
    """The table has room after its end for the entries that probe past it."""
    table = allocate(max(_MAX_SPARSE_CELLS, 2 << longest.bit_length()) + longest + 2, np.int64)
    held: Any = np.zeros(1, _HELD)[0]
    found, deferred, spreads = np.empty((3, _BLOCK_ENTRIES + 1), np.int64)
    return Lookup(held, table, found, deferred, spreads, np.zeros(MAX_STEPS + 1, np.int64))


@helper
def multiply(lookup: Lookup, near: Address, far: Address, mass: int) -> tuple[np.float32, np.float32]:
    """The score and its variance, the same in either order. Calls with one `near` should be adjacent."""
    if lookup.held.sketch != near:
        _hold(lookup, near)
    shift, size = uint64(leading_zeros(lookup.held.cells) + 1), header_of(far).size
    spreads, spread_by_step = lookup.spreads, lookup.spread_by_step
    products = spread = step = 0
    for start in range(0, size, _BLOCK_ENTRIES):
        address, count = entries_of(far) + 8 * start, min(_BLOCK_ENTRIES, size - start)
        _look_up(lookup, shift, address, count)
        products += _sum_products(address, int64(lookup.found.ctypes.data), count, spreads)
        for i in range(count):
            step, spread = step_of(peek(address, i, np.int64)), spread + spreads[uint64(i)]
            spread_by_step[uint64(step)] = spread
    deviation = 0.0
    for earlier in range(step):
        deviation += np.sqrt(np.float32(spread_by_step[earlier + 1] - spread_by_step[earlier]))
    variance = deviation * deviation / (np.float64(_FIXED_ONE) * mass) + (_risk(near, far) + _risk(far, near))
    return np.float32(products / np.float64(_FIXED_ONE)), np.float32(variance)


@inline
def _risk(one: Address, other: Address) -> float:
    """The variance that allows for a walker of one sketch that just missed the other's heaviest vertex."""
    step = header_of(one).first_sampled
    most = np.float64(header_of(other).risk[min(step, EARLY_STEPS - 1)])
    return most * most * (step <= MAX_STEPS)


@inline
def _hold(lookup: Lookup, sketch: Address) -> None:
    held, table = lookup.held, lookup.table
    for slot in range(held.cells + held.size):
        table[slot] = 0
    held.sketch, held.size = sketch, header_of(sketch).size
    rounded_up = 1 << 64 - leading_zeros(held.size)
    held.cells = max(2 * rounded_up, min(_MAX_SPARSE_CELLS, _CELLS_PER_ENTRY * rounded_up))
    shift = uint64(leading_zeros(held.cells) + 1)
    for i in range(held.size):
        entry = peek(entries_of(sketch), i, np.int64)
        slot = uint64(entry) >> shift
        while table[slot]:
            slot += uint64(1)
        table[slot] = entry


@inline
def _look_up(lookup: Lookup, shift: Word, entries: Address, count: int) -> None:
    """For each entry, find the table's entry at the same place. Where there is none, any other will do."""
    table, found, deferred = lookup.table, lookup.found, lookup.deferred
    waiting = 0
    for i in range(count):
        entry = peek(entries, i, np.int64)
        other = found[uint64(i)] = table[uint64(entry) >> shift]
        deferred[uint64(waiting)] = i
        waiting += (other != 0) & ((other ^ entry) >> PLACE_SHIFT != 0)
    for j in range(waiting):
        entry = peek(entries, deferred[j], np.int64)
        slot = (uint64(entry) >> shift) + uint64(1)
        while min(uint64(table[slot]), uint64(table[slot] ^ entry) >> uint64(PLACE_SHIFT)):
            slot += uint64(1)
        found[uint64(deferred[j])] = table[slot]


@inline
def _sum_products(entries: Address, others: Address, count: int, spreads: Int64s) -> int:
    """In fixed point, the sum over the matching entries of x y. It also fills in their `spreads`.

    Integers may be added in any order, so the compiler makes this a vector loop.
    """
    products = 0
    for i in range(count):
        entry, other = peek(entries, i, np.int64), peek(others, i, np.int64)
        x, y = value_of(other), value_of(entry)
        product = x * y * _FIXED_ONE if (entry ^ other) >> PLACE_SHIFT == 0 else np.float32(0.0)
        products += int64(product)
        spreads[uint64(i)] = int64(product * (y * noise_of(other) + x * noise_of(entry)))
    return products
