"""A finished top k as a row of 64-bit words, from which the twins of its source take it."""

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.simrank.query import ranking
from oocsimrank.simrank.query.workspace import Space

KeptRows = npt.NDArray[np.int64]

_OWNER, _LENGTH, _SHORTFALL, _KEYS = range(4)
"""The words of a row: 1 more than its least twin, its length, its shortfall as a float, and its keys."""
NO_ROWS = np.zeros((0, _KEYS), np.int64)


def row_bytes(results: int) -> int:
    return 8 * (_KEYS + results)


def empty_rows(count: int, results: int) -> KeptRows:
    return np.zeros((count, _KEYS + results), np.int64)


@inline
def place(rows: Int64s, number: int) -> Address:
    """The row to which a number is mapped, or 0 if there are none."""
    return int64(rows.ctypes.data) + number % len(rows) * rows.strides[0] if len(rows) else int64(0)


@inline
def holds(row: Address, twin: int) -> bool:
    return row != 0 and peek(row, _OWNER, np.int64) == twin + 1


@inline
def keep(space: Space, row: Address, twin: int) -> None:
    poke(row, _OWNER, twin + 1)
    poke(row, _LENGTH, space.row_stop - space.row_first)
    poke(row, _SHORTFALL, space.shortfall)
    for i in range(space.row_stop - space.row_first):
        poke(row, _KEYS + i, ranking.key_at(space, space.row_first + i))


@inline
def recall(space: Space, row: Address) -> None:
    space.row_first, space.row_stop = 0, peek(row, _LENGTH, np.int64)
    space.shortfall = peek(row, _SHORTFALL, np.float64)
    for i in range(space.row_stop):
        ranking.put_key(space, i, peek(row, _KEYS + i, np.int64))
