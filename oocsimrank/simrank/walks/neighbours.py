"""One step of a random walk along in-links: the only place where a walker's neighbour is chosen.

A walker at v goes to in-neighbour u with probability p(u, v), the entry of the paper's P (section 2.1):
1 / in-degree, or on a weighted store u's part of v's in-weights.

A walker may also carry a mass, counted in units of the lightest share worth following. With a unit for
each in-neighbour it is split exactly. With less it goes to one neighbour for each unit, by systematic
sampling. Below one unit it survives, as one unit, with a probability equal to its mass (Russian roulette).
In every case the mass expected at u is mass * p(u, v).

Readers need in/offsets and in/ids, and in/cumulative where the store has it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

NO_NEIGHBOUR = -1
WHOLE = 1 << 32
"""A probability of 1 in the fixed point of in/cumulative."""

_SCANNED_PER_UNIT = 6  # a search of the running sum costs about as much as reading this many entries
_HEAVY_UNITS = 3.0  # a share of fewer units is missed once in 20 times or more, so a walk's noise shows it


class Split(NamedTuple):
    """How a walker's mass is divided into picks from the list at `start`."""

    start: int
    degree: int
    picks: int
    pick_mass: float
    is_exact: bool
    """Whether chance has no part in it."""
    key: int


class Child(NamedTuple):
    vertex: int
    mass: float
    is_exact: bool
    next_pick: int
    """A neighbour with a heavy share uses up several picks."""


@inline
def is_weighted(reader: ReaderRecord) -> bool:
    return reader.in_cumulative.chunks > 0


@inline
def random_neighbour(reader: ReaderRecord, vertex: int, key: int) -> int:
    """An in-neighbour drawn by its share, or NO_NEIGHBOUR if the vertex has none."""
    start, stop = pages.list_span(reader.in_offsets, vertex)
    if start == stop:
        return NO_NEIGHBOUR
    return pages.read_id(reader.in_ids, start + random_position(reader, start, stop - start, key))


@inline
def random_position(reader: ReaderRecord, start: int, degree: int, key: int) -> int:
    """A position in the list at `start`, drawn by its share."""
    if is_weighted(reader):
        return weighted_position(reader.in_cumulative, start, degree, key)
    return any_position(degree, key)


@inline
def weighted_position(sums: Cursor, start: int, degree: int, key: int) -> int:
    return position_at(sums, start, degree, any_position(WHOLE, key))


@inline
def split_mass(reader: ReaderRecord, vertex: int, mass: float, key: int) -> Split:
    """Divide a walker. Take its children with `child_at`, from pick 0 while that is below `picks`."""
    if branch(mass, 1, key)[0] == 0:  # before the list is read
        return Split(0, 0, 0, 0.0, False, key)
    start, stop = pages.list_span(reader.in_offsets, vertex)
    if start == stop:
        return Split(start, 0, 0, 0.0, True, key)
    picks, pick_mass = branch(mass, stop - start, key)
    return Split(start, stop - start, picks, pick_mass, picks == stop - start and mass >= 1.0, key)


@inline
def is_even(reader: ReaderRecord, split: Split) -> bool:
    """Whether each in-neighbour gets `pick_mass`, so that the list may be taken as a whole."""
    return split.picks == split.degree and not is_weighted(reader)


@inline
def child_at(reader: ReaderRecord, split: Split, pick: int) -> Child:
    """The children of one split are distinct, and come in vertex order."""
    if is_weighted(reader):
        return _weighted_child(reader, split, pick)
    position = spread_position(pick, split.picks, split.degree, split.key)
    vertex = pages.read_id(reader.in_ids, split.start + position)
    return Child(vertex, split.pick_mass, split.is_exact, pick + 1)


@helper
def _weighted_child(reader: ReaderRecord, split: Split, pick: int) -> Child:
    """Picks are evenly spaced over the running sum, so none can miss a share as wide as their spacing.

    Such a share gets its exact mass. A narrower one is hit once at most, in proportion to its width.
    """
    sums, start, degree = reader.in_cumulative, split.start, split.degree
    whole_list = split.picks == degree
    spacing, offset = WHOLE / split.picks, uniform(mix(split.key, 1))
    position = pick if whole_list else position_at(sums, start, degree, _point(pick, offset, spacing))
    low, high = share_bounds(sums, start, degree, position)
    vertex = pages.read_id(reader.in_ids, start + position)
    if not whole_list and high - low < spacing:
        return Child(vertex, split.pick_mass, False, pick + 1)
    pick += 1
    while not whole_list and pick < split.picks and _point(pick, offset, spacing) < high:
        pick += 1
    mass = split.pick_mass * (high - low) / spacing
    return Child(vertex, mass, split.is_exact or split.picks > 1, pick)


@helper
def independent_pick(
    sums: Cursor, start: int, degree: int, mass: float, key: int, position: int
) -> tuple[int, float, bool]:
    """The next position of a weighted list that gets some of a mass, what it gets, and whether that is exact.

    It is `degree` if there is none. Each in-neighbour is sampled apart from the others, so the product of
    two children's masses is unbiased too. The index needs that, and systematic sampling does not give it.
    """
    if degree > _SCANNED_PER_UNIT * mass:
        return _poisson_pick(sums, start, degree, mass / WHOLE, key, position)
    low = pages.read_id(sums, start + position - 1) if 0 < position < degree else 0
    unit = WHOLE / mass
    while position < degree:
        address, run = pages.id_run(sums, start + position, start + degree)
        for i in range(run):
            high = int64(peek(address, i, np.uint32))
            if uniform(mix(key, position + i)) * unit < high - low:
                return position + i, max(1.0, (high - low) / unit), high - low >= unit
            low = high
        position += run
    return degree, 0.0, False


@helper
def _poisson_pick(
    sums: Cursor, start: int, degree: int, rate: float, key: int, position: int
) -> tuple[int, float, bool]:
    """Skip along the running sum by the gaps of a Poisson process, but never past a heavy share.

    A light share that is hit gets its mass divided by the chance of that (Horvitz and Thompson's estimator).
    """
    high = pages.read_id(sums, start + position - 1) if 0 < position < degree else 0
    while position < degree:
        gap = -math.log(1.0 - uniform(mix(key, position)))
        point = high + min(gap, _HEAVY_UNITS) / rate
        if point >= WHOLE:
            break
        position, before = position_at(sums, start, degree, int(point)), high
        low, high = share_bounds(sums, start, degree, position)
        share = rate * (high - low)
        if share > _HEAVY_UNITS:
            return position, share, True
        if before + gap / rate < high:
            return position, share / -math.expm1(-share), False
        position += 1
    return degree, 0.0, False


@inline
def _point(pick: int, offset: float, spacing: float) -> int:
    return min(WHOLE - 1, int((pick + offset) * spacing))


@inline
def share_at(reader: ReaderRecord, start: int, degree: int, position: int) -> float:
    """p(u, v) for a position in v's list."""
    if not is_weighted(reader):
        return 1.0 / degree
    low, high = share_bounds(reader.in_cumulative, start, degree, position)
    return (high - low) / WHOLE


@inline
def share_bounds(sums: Cursor, start: int, degree: int, position: int) -> tuple[int, int]:
    """The running sum of a list's shares before and after a position, out of WHOLE."""
    low = pages.read_id(sums, start + position - 1) if position else 0
    return low, pages.read_id(sums, start + position) if position + 1 < degree else WHOLE


@helper
def position_at(sums: Cursor, start: int, degree: int, point: int) -> int:
    """The position whose share covers a point of [0, WHOLE), by bisection within one chunk."""
    low, high = start, start + degree - 1  # the answer is one of these or between them
    if high <= low:
        return 0
    if low ^ high - 1 >= pages.IDS_PER_CHUNK:
        low, high = _within_a_chunk(sums, low, high, point)
        if high == low:
            return low - start
    address, found, left = pages.byte_address(sums, 4 * low), 0, high - low
    while left > 1:  # without a branch on the data, which would be mispredicted every other time
        half = left >> 1
        found += half & int64(peek(address, found + half - 1, np.uint32)) - point - 1 >> 63
        left -= half
    return low - start + found + (int64(peek(address, found, np.uint32)) <= point)


@helper
def _within_a_chunk(sums: Cursor, low: int, high: int, point: int) -> tuple[int, int]:
    """Narrow a search down to one chunk, by galloping from where equal shares would put the point.

    In a hub's list that mostly decodes a chunk or two, where bisection would decode one for each halving.
    """
    probe, stride = low + int(point / WHOLE * (high - low)), pages.IDS_PER_CHUNK
    while low < high and low ^ high - 1 >= pages.IDS_PER_CHUNK:
        if not low <= probe < high:
            probe, stride = low + high >> 1, high - low
        first = max(low, probe & -pages.IDS_PER_CHUNK)
        address, run = pages.id_run(sums, first, high)
        if int64(peek(address, 0, np.uint32)) > point:
            high, probe = first, probe - stride
        elif int64(peek(address, run - 1, np.uint32)) <= point:
            low, probe = first + run, probe + stride
        else:
            low, high = first + 1, first + run - 1
        stride *= 2
    return low, high


@inline
def branch(mass: float, degree: int, key: int) -> tuple[int, float]:
    """How many picks a walker makes, and the mass of each. `degree` is at least 1."""
    count = min(int(mass), degree)
    return count | int(uniform(key) < mass) * (count == 0), max(1.0, mass) / max(1, count)  # without a branch


@inline
def any_position(degree: int, key: int) -> int:
    """A uniform position in a list, independent of what `branch` drew from the same key."""
    return int(uniform(mix(key, 1)) * degree)


@inline
def spread_position(number: int, count: int, degree: int, key: int) -> int:
    """Position `number` of `count` that are evenly spaced: the least noise for a sum over the list."""
    return (number * degree + any_position(degree, key)) // count


@inline
def shuffled_position(number: int, degree: int, key: int) -> int:
    """Position `number` in a random order of the list, so that every pair of positions is equally likely.

    Even spacing would never pick two adjacent links, and in a crawl those are the most alike.
    """
    bits = max(2, 64 - leading_zeros(degree - 1))
    mask, half, keys = (1 << bits) - 1, (bits + 1) >> 1, mix(key, 0)
    while True:  # a bijection of [0, 2^bits), applied until it lands inside the list
        for shift in (0, 16, 32):
            number = (number * (keys >> shift | 1) + (key >> shift)) & mask
            number ^= number >> half
        if number < degree:
            number += any_position(degree, key)
            return number if number < degree else number - degree
