"""The sketches that have been made, by vertex and look, which all threads share without a lock.

Sketches are only ever added, until the arena is full and is emptied. Two threads may make the same sketch at
once, which does no harm. A slot of the table is the address of a sketch, and the key lies in its header.

Memory: the size it is given.
"""

from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.hash_table import first_slot
from oocsimrank.runtime.compiled.intrinsics import add_word, copy_bytes, load_word, swap_word
from oocsimrank.runtime.compiled.jit import helper
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.checking.sketches import HEADER_WORDS, Plan, WalkTables, header_of, make_sketch
from oocsimrank.store.pages import ReaderRecord

NO_ROOM = 0
_BYTES_PER_SLOT = 256  # the lightest sketches take several times this, unless their walks end early
_SLOTS_PER_VERTEX = 8  # few vertices are sketched for more than three looks
_COUNTERS = _BYTES, _SKETCHES = 0, 1

_CACHE = np.dtype([(name, np.int64) for name in ("counters", "table", "slots", "arena", "size")])
Cache = Record


class SketchCache:
    def __init__(self, size: int, vertices: int) -> None:
        slots = 1 << min(size // _BYTES_PER_SLOT, _SLOTS_PER_VERTEX * (vertices + 64)).bit_length() - 1
        self._table, self._counters = allocate(slots, np.int64), allocate(len(_COUNTERS), np.int64)
        self._arena = allocate(size - self._table.nbytes, np.uint8)
        addresses = [array.ctypes.data for array in (self._counters, self._table, self._arena)]
        self.record: Any = np.array([(*addresses[:2], slots, addresses[2], len(self._arena))], _CACHE)[0]

    def clear(self) -> None:
        """While no kernel uses it."""
        self._table[:] = self._counters[:] = 0


@helper
def sketch_of(
    reader: ReaderRecord, plan: Plan, cache: Cache, tables: WalkTables, vertex: int, look: int
) -> Address:
    """The sketch, made now if need be, or NO_ROOM."""
    key, mask = look << 32 | vertex, cache.slots - 1
    slot = first_slot(key + look, mask)
    sketch = load_word(cache.table + 8 * slot)
    while sketch and header_of(sketch).key != key:
        slot = slot + 1 & mask
        sketch = load_word(cache.table + 8 * slot)
    if sketch or load_word(cache.counters + 8 * _BYTES) > cache.size:
        return sketch
    if 2 * add_word(cache.counters + 8 * _SKETCHES, int64(1)) >= cache.slots:
        return NO_ROOM
    made = make_sketch(reader, plan, vertex, look, tables)
    header_of(made).key, size = key, 8 * (HEADER_WORDS + header_of(made).size)
    start = add_word(cache.counters + 8 * _BYTES, size)
    if start + size > cache.size:
        return NO_ROOM
    copy_bytes(cache.arena + start, made, size)
    while not swap_word(cache.table + 8 * slot, int64(0), cache.arena + start):
        slot = slot + 1 & mask
    return cache.arena + start
