"""The bit operations of the processor, on 64-bit words that may be signed or not."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _word_type(word: Any) -> Any:
    return types.int64 if word.signed else types.uint64


@intrinsic
def trailing_zeros(context: Any, word: Any) -> Any:
    """The position of the lowest set bit, or 64 for zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(_word_type(word)), build


@intrinsic
def leading_zeros(context: Any, word: Any) -> Any:
    """64 less the bit length."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], cgutils.false_bit)

    return types.int64(_word_type(word)), build


@intrinsic
def count_ones(context: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(_word_type(word)), build


@intrinsic
def swap_bytes(context: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(arguments[0])

    return types.uint64(types.uint64), build
