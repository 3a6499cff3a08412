"""WebGraph's instantaneous codes, most significant bit first.

Each reader takes a bit position and returns a value and the next position. No position is unsafe:
past the end they read padding, and for a code too long to be meant they return `TOO_LARGE`.
"""

import numpy as np

from oocsimrank.ingest.readers.values.digits import PADDING, Bytes, word_at
from oocsimrank.runtime.compiled.bits import leading_zeros, swap_bytes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Word

UNARY, GAMMA, DELTA, ZETA = range(4)
TOO_LARGE = 1 << 56
_SURE_BITS = 56
"""A word read at a byte boundary loses up to 7 of its 64 bits to the shift."""


@inline
def _bits_at(data: Bytes, position: int) -> Word:
    """A word whose top `_SURE_BITS` or more are the next ones."""
    return swap_bytes(word_at(data, min(position >> 3, len(data) - PADDING))) << np.uint64(position & 7)


@inline
def _top(word: Word, count: int) -> int:
    return np.int64(word >> np.uint64(1) >> np.uint64(63 - count))  # type: ignore[return-value]


@helper
def read_code(data: Bytes, position: int, code: int, zeta_k: int) -> tuple[int, int]:
    start = position
    zeros = leading_zeros(_bits_at(data, position))
    while zeros >= _SURE_BITS:
        position += _SURE_BITS
        zeros = leading_zeros(_bits_at(data, position))
    position += zeros + 1
    zeros = position - start - 1
    if code == UNARY:
        return zeros, position
    size = zeros * zeta_k + zeta_k if code == ZETA else zeros
    if size >= _SURE_BITS:
        return TOO_LARGE, position
    bits = _top(_bits_at(data, position), size)
    if code == ZETA:
        least = 1 << (size - zeta_k)
        if bits >> 1 < least:
            return (bits >> 1) + least - 1, position + size - 1
        return bits - 1, position + size
    value = (1 << size) + bits - 1
    position += size
    if code == GAMMA:
        return value, position
    if value >= _SURE_BITS:
        return TOO_LARGE, position
    return (1 << value) + _top(_bits_at(data, position), value) - 1, position + value


@inline
def signed(value: int) -> int:
    """0, 1, 2, 3 stand for 0, -1, 1, -2."""
    return (value >> 1) ^ -(value & 1)
