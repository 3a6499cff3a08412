"""Eight bytes at a time. A buffer read this way has `PADDING` spare bytes after its content."""

from typing import Any

import numpy as np
import numpy.typing as npt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Bytes = npt.NDArray[np.uint8]
PADDING = 16
HIGH_BITS = np.uint64(0x8080808080808080)
"""The top bit of each byte of a word."""
_WORD = ir.IntType(64)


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
