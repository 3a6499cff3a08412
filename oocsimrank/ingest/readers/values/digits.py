"""Numbers in text, for kernels. Text is read eight bytes at a time, so a buffer ends in `PADDING` spare ones.

A label is an integer only if it is plainly written: no plus sign, no leading zero, no `-0`, and within
64 bits. A weight may be any decimal number.
"""

# ruff: noqa: SIM109 (numba compiles `in` on a tuple as a loop)

from typing import Any

import numpy as np
import numpy.typing as npt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Word

Bytes = npt.NDArray[np.uint8]
PADDING = 16
HIGH_BITS = np.uint64(0x8080808080808080)
"""The top bit of each byte of a word."""
_WORD = ir.IntType(64)
_POWERS = 10 ** np.arange(9, dtype=np.uint64)
_ZEROS = np.uint64(0x3030303030303030)
_ABOVE_NINE = np.uint64(0x7676767676767676)
LARGEST = np.uint64(2**63 - 1)
PLUS, MINUS, POINT, _ZERO, _LOWER_E, _UPPER_E = b"+-.0eE"
_MAX_EXPONENT = 280
"""With 18 digits before it, a power of ten up to this one neither overflows nor loses precision."""
_POWERS_OF_TEN = np.array([float(f"1e{exponent}") for exponent in range(_MAX_EXPONENT + 1)])
_FULL_MANTISSA = 10**17
"""One more digit still fits 64 bits, and later ones are below a float's precision."""


@intrinsic
def word_at(context: Any, data: Any, position: Any) -> Any:
    """The little-endian word at any position of a byte array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        if context.enable_boundscheck:
            for index in (arguments[1], builder.add(arguments[1], _WORD(7))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        address = builder.gep(array.data, [arguments[1]])
        return builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.uint64(data, types.int64), build


def padded(content: bytes | bytearray | memoryview) -> Bytes:
    """A writable copy that ends in line feeds, at which every scan stops."""
    data = np.empty(len(content) + PADDING, np.uint8)
    data[:-PADDING] = np.frombuffer(content, np.uint8)
    data[-PADDING:] = ord("\n")
    return data


@inline
def read_digits(data: Bytes, position: int, most: int) -> tuple[Word, int]:
    """The value of up to `most` digits and their number, which is 0 unless they are 1 to 19 plain ones."""
    value = np.uint64(0)
    length = 0
    while True:
        digits = word_at(data, position + length) ^ _ZEROS
        count = min(trailing_zeros(((digits + _ABOVE_NINE) | digits) & HIGH_BITS) >> 3, most - length)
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
    if length > 19 or (data[np.uint64(position)] == _ZERO and length > 1):
        length = 0
    return value, length


@inline
def byte_at(data: Bytes, position: int) -> int:
    """An unsigned index spares the check for a negative one."""
    return np.int64(data[np.uint64(position)])  # type: ignore[return-value]


@helper
def read_decimal(data: Bytes, position: int, point: int) -> tuple[float, int]:
    """A number such as `-1.5e-3` and the position after it. NaN if there is none, or if it is extreme.

    This is Clinger's fast path: the digits as an integer, times or over a power of ten. It is exact for
    15 digits and a power up to 22, and otherwise within two units in the last place.
    """
    first = byte_at(data, position)
    position += first == MINUS or first == PLUS
    mantissa = exponent = digits = decimals = 0
    while True:
        byte = byte_at(data, position)
        if _ZERO <= byte <= _ZERO + 9:
            digits += 1
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + byte - _ZERO
                exponent -= decimals
            else:
                exponent += 1 - decimals
        elif byte == point and not decimals:
            decimals = 1
        else:
            break
        position += 1
    if digits and (byte == _LOWER_E or byte == _UPPER_E):
        sign = byte_at(data, position + 1)
        position += 1 + (sign == MINUS or sign == PLUS)
        power = digits = 0
        while digits < 4 and _ZERO <= byte_at(data, position) <= _ZERO + 9:
            power = 10 * power + byte_at(data, position) - _ZERO
            digits += 1
            position += 1
        exponent += -power if sign == MINUS else power
    if not digits or abs(exponent) > _MAX_EXPONENT:
        return np.nan, position
    scale = _POWERS_OF_TEN[abs(exponent)]
    value = mantissa / scale if exponent < 0 else mantissa * scale
    return -value if first == MINUS else value, position
