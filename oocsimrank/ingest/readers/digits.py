"""Plainly written integers: no plus sign, no leading zero, no `-0`, and within 64 bits."""

from typing import Any

import numpy as np

from oocsimrank.ingest.readers.words import Bytes, word_at
from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.jit import inline

_POWERS = 10 ** np.arange(9, dtype=np.uint64)
_ZEROS = np.uint64(0x3030303030303030)
_ABOVE_NINE = np.uint64(0x7676767676767676)
_HIGH_BITS = np.uint64(0x8080808080808080)
LARGEST = np.uint64(2**63 - 1)


@inline
def read_digits(data: Bytes, position: int, most: int) -> tuple[Any, int]:
    """The value of up to `most` digits and their number, which is 0 unless they are 1 to 19 plain ones."""
    value = np.uint64(0)
    length = 0
    while True:
        digits = word_at(data, position + length) ^ _ZEROS
        count = min(trailing_zeros(((digits + _ABOVE_NINE) | digits) & _HIGH_BITS) >> 3, most - length)
        if count == 0:
            break
        # Neighbouring digits, then pairs, then fours are joined by one multiplication each.
        digits <<= np.uint64(64 - 8 * count)
        digits = (digits * np.uint64(2561) >> np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
        digits = (digits * np.uint64(6553601) >> np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
        value = value * _POWERS[count] + (digits * np.uint64(42949672960001) >> np.uint64(32))
        length += count
        if count < 8:
            break
    if length > 19 or (data[np.uint64(position)] == 48 and length > 1):
        length = 0
    return value, length
