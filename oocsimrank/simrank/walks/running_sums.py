"""Interpolation search of in/cumulative, the running sum of each in-list's shares.

A search looks at one vector of entries at a time, first where equal shares would put its point. So it mostly
reads one chunk of a hub's list, where bisection would decode one for each halving. Its steps have no branch
on the data, so that a caller can interleave many searches while their entries arrive from memory.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.walks.sum_lanes import LANES, lanes_at_most
from oocsimrank.store import pages
from oocsimrank.store.pages import Cursor

WHOLE = 1 << 32
"""A probability of 1 in the fixed point of in/cumulative."""

_LINE_ENTRIES = 16


class Search(NamedTuple):
    """The entry sought is `low`, `high` or between them."""

    low: int
    high: int
    gap: int
    """How far the point is above the running sum before `low`, or if negative, below that at `high`."""


@inline
def share_bounds(sums: Cursor, start: int, degree: int, position: int) -> tuple[int, int]:
    """The running sum of a list's shares before and after a position, out of WHOLE."""
    low = pages.read_id(sums, start + position - 1) if position else 0
    return low, pages.read_id(sums, start + position) if position + 1 < degree else WHOLE


@helper
def position_at(sums: Cursor, start: int, degree: int, point: int) -> int:
    """The position whose share covers a point of [0, WHOLE)."""
    search, looks = Search(start, start + degree - 1, point), 0
    probe = first_probe(start, degree, point)
    while search.low < search.high:
        search = narrow(sums, search.low, search.high, probe, point)
        probe, looks = next_probe(search, degree, looks), looks + 1
    return search.low - start


@inline
def first_probe(start: int, degree: int, point: int) -> int:
    return _around(start, start + degree - 1, start + _entries(degree, point))


@inline
def narrow(sums: Cursor, low: int, high: int, probe: int, point: int) -> Search:
    """Look at the entries from `probe` on."""
    address, first, run = lanes_from(sums, probe, high)
    below = trailing_zeros(~(lanes_at_most(address, point) >> first) | 1 << run)
    low += probe + below - low & -below >> 63
    high += probe + below - high & below - run >> 63
    return Search(low, high, point - int64(peek(address, first + _positive(below - 1), np.uint32)))


@inline
def next_probe(search: Search, degree: int, looks: int) -> int:
    """Where to look after a look that had `looks` others before it.

    Uneven shares can mislead every guess. So each goes further, by a stride that doubles, and one that
    leaves the range gives way to bisection. That takes twice the looks of bisection at most.
    """
    low, high, gap = search
    guess = low + (high - low & gap >> 63) + _entries(degree, gap) + ((gap >> 63 | 1) << looks)
    guess += (low + high >> 1) - guess & (guess - low | high - guess) >> 63
    return _around(low, high, guess)


@inline
def lanes_from(sums: Cursor, start: int, stop: int) -> tuple[int, int, int]:
    """The address of a vector that has entry `start`, that entry's lane, and the lanes from it to use."""
    address, run = pages.id_run(sums, start, min(stop, start + LANES))
    first = max(0, (start & pages.IDS_PER_CHUNK - 1) + LANES - pages.IDS_PER_CHUNK)
    return address - 4 * first, first, run


@inline
def _around(low: int, high: int, guess: int) -> int:
    """Begin on the cache line that best centres the guess, but waste no lanes outside the range."""
    probe = guess - LANES // 4 & -_LINE_ENTRIES
    probe -= _positive(probe + LANES - high)
    return low + _positive(probe - low)


@inline
def _positive(number: int) -> int:
    return number & ~(number >> 63)


@inline
def _entries(degree: int, width: int) -> int:
    """How many equal shares make up this width. It is halved first, so that the product fits."""
    return (width >> 1) * degree >> 31
