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
from oocsimrank.simrank.walks.running_sums import WHOLE, lanes_from, position_at, share_bounds
from oocsimrank.simrank.walks.sum_lanes import lanes_drawn
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor, ReaderRecord

NO_NEIGHBOUR = -1

_SCANNED_PER_UNIT = 128  # skipping to one pick costs about as much as drawing this many entries in lanes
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


class Picks(NamedTuple):
    """The draws among some adjacent entries of in/cumulative, which lie at `address`."""

    drawn: int
    """A bit for each entry."""
    entries: int
    address: int
    low: int
    high: int
    """The running sum before these entries and after them."""


@inline
def is_weighted(reader: ReaderRecord) -> bool:
    return reader.in_cumulative.chunks > 0


@inline
def share_at(reader: ReaderRecord, start: int, degree: int, position: int) -> float:
    """p(u, v) for a position in v's list."""
    if not is_weighted(reader):
        return 1.0 / degree
    low, high = share_bounds(reader.in_cumulative, start, degree, position)
    return (high - low) / WHOLE


@inline
def ask_for_links(reader: ReaderRecord, first: int, stop: int) -> None:
    """With weights, a draw is expected where equal shares would put it, which is mostly the right chunk."""
    pages.ask_for(reader.in_ids, 4 * first, 4 * stop)
    pages.ask_for(reader.in_cumulative, 4 * first, 4 * stop)


@helper
def ask_for_picks(reader: ReaderRecord, vertex: int, mass: float, key: int) -> None:
    """Name what the children of a walker will read. With a mass of 1 that is its `random_neighbour`."""
    split = split_mass(reader, vertex, mass, key)
    for pick in range(split.picks):
        link = split.start + spread_position(pick, split.picks, split.degree, key)
        ask_for_links(reader, link, link + 1)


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
    return position_at(sums, start, degree, any_point(key))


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


@inline
def is_scanned(degree: int, mass: float) -> bool:
    """Whether `scanned_picks` is cheaper than `poisson_pick`.

    Both sample each in-neighbour of a weighted list apart from the others, so the product of two children's
    masses is unbiased too. The index needs that, and systematic sampling does not give it.
    """
    return degree <= _SCANNED_PER_UNIT * mass


@inline
def scanned_picks(sums: Cursor, start: int, stop: int, before: int, mass: float, key: int) -> Picks:
    """Draw among the next entries of a list, at `start`, where the running sum has reached `before`."""
    address, first, run = lanes_from(sums, start, stop)
    drawn = lanes_drawn(address, first, before, mass, mix(key, start)) >> first & (1 << run) - 1
    address += 4 * first
    return Picks(drawn, run, address, before, int64(peek(address, run - 1, np.uint32)))


@inline
def picked_mass(picks: Picks, entry: int, mass: float) -> tuple[float, bool]:
    """What a drawn entry gets of a mass, and whether that is exact."""
    low = int64(peek(picks.address, max(0, entry - 1), np.uint32))
    share = (int64(peek(picks.address, entry, np.uint32)) - (low if entry else picks.low)) * (mass / WHOLE)
    return max(1.0, share), share >= 1.0


@helper
def poisson_pick(
    sums: Cursor, start: int, degree: int, mass: float, key: int, position: int
) -> tuple[int, float, bool]:
    """The next position that gets some of a mass, or else `degree`; what it gets; and whether that is exact.

    It skips along the running sum by the gaps of a Poisson process, but never past a heavy share.
    A light share that is hit gets its mass divided by the chance of that (Horvitz and Thompson's estimator).
    """
    rate = mass / WHOLE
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
def branch(mass: float, degree: int, key: int) -> tuple[int, float]:
    """How many picks a walker makes, and the mass of each. `degree` is at least 1."""
    count = min(int(mass), degree)
    return count | int(uniform(key) < mass) * (count == 0), max(1.0, mass) / max(1, count)  # without a branch


@inline
def any_position(degree: int, key: int) -> int:
    """A uniform position in a list, independent of what `branch` drew from the same key."""
    return int(uniform(mix(key, 1)) * degree)


@inline
def any_point(key: int) -> int:
    """`any_position(WHOLE, key)`, without floating point."""
    return mix(key, 1) >> 8 & WHOLE - 1


@inline
def spread_position(number: int, count: int, degree: int, key: int) -> int:
    """Position `number` of `count` that are evenly spaced: the least noise for a sum over the list."""
    return (number * degree + any_position(degree, key)) // count


@inline
def shuffled_position(number: int, degree: int, key: int) -> int:
    """Entry `number` of a random order of the list, in which every pair of positions is equally likely.

    Up to half of the entries are blanks, which are `degree` or more, and are to be skipped. Even spacing
    would never pick two adjacent links, and in a crawl those are the most alike.
    """
    bits = max(2, 64 - leading_zeros(degree - 1))
    mask, half, keys = (1 << bits) - 1, (bits + 1) >> 1, mix(key, 0)
    for shift in (0, 16, 32):  # a bijection of [0, 2^bits)
        number = (number * (keys >> shift | 1) + (key >> shift)) & mask
        number ^= number >> half
    turned = number + any_position(degree, key)
    return turned - degree * ((number < degree) & (turned >= degree))
