"""Rows as keys: 64-bit integers that sort by falling score, and then by vertex. They lie on the stack."""

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.simrank.query.workspace import Space, WorkspaceFullError
from oocsimrank.simrank.scores import rounded

Keys = npt.NDArray[np.int64]

_ROUNDING_MARGIN = 128 << 32
"""Rounding to six digits moves a score by less than 128 steps of a float32."""


def unpack(keys: Keys) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.float32]]:
    return keys & 0xFFFFFFFF, (-(keys >> 32)).astype(np.int32).view(np.float32)


@inline
def make_key(vertex: int, score: float) -> int:
    return -int64(float_bits(np.float32(score))) << 32 | vertex


@inline
def vertex_of(key: int) -> int:
    return key & 0xFFFFFFFF


@inline
def score_of(key: int) -> float:
    return np.float64(bits_float(np.uint32(-(key >> 32))))


@inline
def key_at(space: Space, index: int) -> int:
    return peek(space.stack, index, np.int64)


@inline
def put_key(space: Space, index: int, key: int) -> None:
    if index >= space.stack_size:
        raise WorkspaceFullError
    poke(space.stack, index, int64(key))


@inline
def rounded_key(key: int) -> int:
    """Scores that print alike must tie."""
    return make_key(vertex_of(key), rounded(score_of(key)))


@helper
def sort_best(space: Space, first: int, stop: int, count: int) -> int:
    """Bring the best `count` keys to the front, rounded and in order, by a heap. Return where they stop."""
    heap, size = space.stack + 8 * first, min(count, stop - first)
    for i in range(size - 1, -1, -1):
        _sift_down(heap, size, i, rounded_key(peek(heap, i, np.int64)))
    for i in range(size, stop - first if size else 0):
        key, worst = peek(heap, i, np.int64), peek(heap, 0, np.int64)
        if key < worst + _ROUNDING_MARGIN and rounded_key(key) < worst:
            poke(heap, i, worst)
            _sift_down(heap, size, int64(0), rounded_key(key))
    for last in range(size - 1, 0, -1):
        key = peek(heap, last, np.int64)
        poke(heap, last, peek(heap, 0, np.int64))
        _sift_down(heap, last, int64(0), key)
    return first + size


@helper
def _sift_down(heap: Address, size: int, place: int, key: int) -> None:
    """Put a key at or below a place of a heap that has its largest key on top."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += peek(heap, min(child + 1, size - 1), np.int64) > peek(heap, child, np.int64)
        if peek(heap, child, np.int64) <= key:
            break
        poke(heap, place, peek(heap, child, np.int64))
        place = child
    poke(heap, place, key)
