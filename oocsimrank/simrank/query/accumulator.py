"""A sparse accumulator (Gilbert, Moler and Schreiber): sums by vertex, and a list of the vertices touched.

Adding and draining cost what was touched, not the size of the graph. Once the list is full, draining scans
all sums instead. Either order depends on the additions alone.
"""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import round_to_float
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.simrank.query.workspace import Space

_ROUNDING_ERROR = 2.0**-25
"""The most that one addition in single precision changes a sum, relative to it, on average over binades."""
_DRIFT_SHARE = 1 / 8


@inline
def expect_terms(space: Space, terms: int, tolerance: float) -> None:
    """Rounding to nearest drifts by up to 3% over a million equal terms, so long sums are dithered."""
    space.dithered = terms * _ROUNDING_ERROR > _DRIFT_SHARE * tolerance


@inline
def add(sums: Address, touched: Address, count: int, vertex: int, value: float, dithered: bool) -> int:
    """Return the new count of touched vertices. Call `set_count` after at most a chunk of additions."""
    before = peek(sums, vertex, np.float32)
    after = round_to_float(np.float64(before) + value) if dithered else before + np.float32(value)
    poke(sums, vertex, after)
    poke(touched, count, np.uint32(vertex))
    return count + (before == 0)


@inline
def set_count(space: Space, count: int) -> None:
    space.touched_count = min(count, space.max_touched)


@inline
def add_one(space: Space, vertex: int, value: float) -> None:
    set_count(space, add(space.sums, space.touched, space.touched_count, vertex, value, False))


@inline
def sum_at(space: Space, vertex: int) -> float:
    return np.float64(peek(space.sums, vertex, np.float32))


@inline
def set_sum(space: Space, vertex: int, value: float) -> None:
    """Use the sums as a table. Whoever sets one must set it to 0 again."""
    poke(space.sums, vertex, np.float32(value))


@inline
def start_drain(space: Space) -> tuple[Address, int]:
    """The list and the count of places for `take`, which must then be called for each."""
    count, space.touched_count = space.touched_count, 0
    return (space.touched, count) if count < space.max_touched else (0, space.vertices)


@inline
def take(space: Space, touched: Address, place: int) -> tuple[int, float]:
    """A vertex and its sum, which is cleared. The sum may be 0."""
    vertex = int64(peek(touched, place, np.uint32)) if touched else place
    value = sum_at(space, vertex)
    set_sum(space, vertex, 0.0)
    return vertex, value


@helper
def clear(space: Space) -> None:
    touched, count = start_drain(space)
    for place in range(count):
        take(space, touched, place)
