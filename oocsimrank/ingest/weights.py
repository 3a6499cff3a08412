"""What is done with weights before they become shares: repeats are added up, and hubs are damped.

Memory: a copy of a slice of rows, and for damping 4 bytes a vertex.

Repeats come in an order that the memory and the threads change. So they are added exactly, in fixed point
over the whole range of a float64, and only the sum is rounded.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.ingest.collector import SLICE_ROWS, edge_rows, split_rows
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Record, UInt32s, UInt64s, Word
from oocsimrank.runtime.spill.sort_buffer import LOWER_HALF, NO_KEY, Rows, keys_of
from oocsimrank.runtime.system import allocate
from oocsimrank.store.array_writer import ArrayWriter

_DIGIT_BITS = 26  # a float's 53 bits lie in three such digits, and a word has room for 2^37 of them
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_DIGITS = 2045 // _DIGIT_BITS + 3
_DIGIT_VALUES = np.ldexp(1.0, _DIGIT_BITS * np.arange(_DIGITS) - 1074)
_FRACTION_BITS = 52
_LEAST_WEIGHT = 5e-324

_SUM = np.dtype([("key", np.uint64), ("low", np.int64), ("high", np.int64)])
"""The edge that is being added up, and the first and the last digit that its weights have touched."""


def keeping_weights(batches: Iterable[Rows], writer: ArrayWriter) -> Iterator[Rows]:
    """Pass ascending rows on, and write one weight for each edge. A sum beyond a float64 is infinite."""
    digits, sums = np.zeros(_DIGITS, np.int64), np.empty(SLICE_ROWS)
    state = np.array([(NO_KEY, _DIGITS, -1)], _SUM)[0]

    def add_up(rows: Rows) -> None:
        writer.append(sums[: _add_up(rows, state, digits, _DIGIT_VALUES, sums)])

    for rows in batches:
        for start in range(0, len(rows), SLICE_ROWS):
            add_up(rows[start : start + SLICE_ROWS])
        yield rows
    add_up(np.array([[NO_KEY, 0]], np.uint64))  # ends the last edge
    writer.finish()


def count_out_links(batches: Iterable[Rows], vertices: int) -> npt.NDArray[np.uint32]:
    """From ascending rows of `target << 32 | source`, in which an edge may be repeated."""
    degrees, last = allocate(vertices, np.uint32), NO_KEY
    for rows in batches:
        for start in range(0, len(rows), SLICE_ROWS):
            keys = np.ascontiguousarray(keys_of(rows)[start : start + SLICE_ROWS])
            _count_sources(keys, last, degrees)
            last = keys[-1]
    return degrees


def damped(batches: Iterable[Rows], out_degrees: npt.NDArray[np.uint32]) -> Iterator[Rows]:
    """Each weight, or 1, divided by the square root of its source's number of out-links."""
    for rows in batches:
        for start in range(0, len(rows), SLICE_ROWS):
            part = rows[start : start + SLICE_ROWS]
            _, sources, weights = split_rows(part)
            weights = (1.0 if weights is None else weights) / np.sqrt(out_degrees[sources], dtype=np.float64)
            yield edge_rows(keys_of(part), np.maximum(weights, _LEAST_WEIGHT))


@inline
def _add(bits: int, state: Record, digits: Int64s) -> None:
    exponent, fraction = bits >> _FRACTION_BITS, bits & (1 << _FRACTION_BITS) - 1
    if exponent:
        exponent, fraction = exponent - 1, fraction | 1 << _FRACTION_BITS
    first, shift = exponent // _DIGIT_BITS, exponent % _DIGIT_BITS
    digits[first] += fraction << shift & _DIGIT_MASK
    digits[first + 1] += fraction >> _DIGIT_BITS - shift & _DIGIT_MASK
    digits[first + 2] += fraction >> 2 * _DIGIT_BITS - shift
    state.low, state.high = min(state.low, first), max(state.high, first + 2)


@inline
def _take_sum(state: Record, digits: Int64s, values: Float64s) -> float:
    total, carry = 0.0, 0
    for place in range(state.low, state.high + 1):
        digit, digits[place] = digits[place] + carry, 0
        carry = digit >> _DIGIT_BITS if place < state.high else 0
        total += (digit - (carry << _DIGIT_BITS)) * values[place]
    state.low, state.high = len(digits), -1
    return total


@kernel
def _add_up(rows: UInt64s, state: Record, digits: Int64s, values: Float64s, sums: Float64s) -> int:
    """Put the weights of the edges that end before these rows do in `sums`, and return their number."""
    count = 0
    for row in range(len(rows)):
        if rows[row, 0] != state.key and state.high >= 0:
            sums[count] = _take_sum(state, digits, values)
            count += 1
        state.key = rows[row, 0]
        if state.high < 0 and row + 1 < len(rows) and rows[row + 1, 0] != state.key:  # it has no repeat
            sums[count] = np.uint64(rows[row, 1]).view(np.float64)
            count += 1
        else:
            _add(int64(rows[row, 1]), state, digits)
    return count


@kernel
def _count_sources(keys: UInt64s, last: Word, degrees: UInt32s) -> None:
    for i in range(len(keys)):
        degrees[keys[i] & LOWER_HALF] += keys[i] != last
        last = uint64(keys[i])
