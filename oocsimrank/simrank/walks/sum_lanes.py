"""Vector operations on adjacent entries of in/cumulative. Each answers with a bit for every lane.

They read all lanes, so those must lie in one chunk. LLVM splits a vector that is wider than the processor's.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from oocsimrank.runtime.compiled.lanes import broadcast

LANES = 32
"""Two cache lines. Most lists fit, and in most others a guess by interpolation is this close."""

_INT, _WORD = ir.IntType(32), ir.IntType(64)
_INTS, _FLOATS = ir.VectorType(_INT, LANES), ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def lanes_at_most(context: Any, address: Any, point: Any) -> Any:
    """The lanes whose running sum is at most `point`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _load(builder, arguments[0])
        return _bits(builder, builder.icmp_unsigned("<=", sums, _low_half(builder, arguments[1])))

    return types.int64(types.int64, types.int64), build


@intrinsic
def lanes_drawn(context: Any, address: Any, first: Any, before: Any, mass: Any, key: Any) -> Any:
    """Draw each lane from `first` on, apart from the others, with a probability of its share times `mass`.

    `before` is the running sum before lane `first`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, first, before, mass, key = arguments
        numbers, before = _INTS(list(range(LANES))), _low_half(builder, before)
        is_earlier = builder.icmp_unsigned("<", numbers, _low_half(builder, first))
        highs = builder.select(is_earlier, before, _load(builder, address))
        lows = builder.shuffle_vector(highs, before, _INTS([LANES, *range(LANES - 1)]))
        shares = builder.uitofp(builder.sub(highs, lows), _FLOATS)
        chances = builder.fmul(shares, broadcast(builder, builder.fptrunc(mass, ir.FloatType()), LANES))
        draws = builder.uitofp(_hash(builder, key, numbers), _FLOATS)
        return _bits(builder, builder.fcmp_ordered("<", draws, chances))

    return types.int64(types.int64, types.int64, types.int64, types.float64, types.int64), build


def _hash(builder: Any, key: Any, numbers: Any) -> Any:
    """32 bits for each lane. A half of the key enters before each round of MurmurHash3's finalizer."""
    bits = builder.add(_low_half(builder, key), builder.mul(numbers, _INTS(0x61C88647)))
    bits = builder.mul(builder.xor(bits, builder.lshr(bits, _INTS(16))), _INTS(0x85EBCA6B - 2**32))
    bits = builder.xor(bits, _low_half(builder, builder.lshr(key, _WORD(32))))
    return builder.mul(builder.xor(bits, builder.lshr(bits, _INTS(13))), _INTS(0xC2B2AE35 - 2**32))


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _INTS.as_pointer()), align=4)


def _low_half(builder: Any, word: Any) -> Any:
    """The low 32 bits of a word, in every lane."""
    return broadcast(builder, builder.trunc(word, _INT), LANES)


def _bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), _WORD)
