"""Sums values by vertex, and hands the sums back in vertex order.

Memory: 16 MiB for a local workspace, whatever the graph; 12 bytes a vertex and 18 MiB for a wide one.

A local workspace on a large graph collects its terms and sorts them, so nothing is of size n. A wide one,
and any on a small graph, adds into a vector and marks what it touched. Both add in the same order and
round alike, so they give the same bits.
"""

from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.intrinsics import round_to_float
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.runtime.system import allocate
from oocsimrank.store import pages

ENTRY = np.dtype([("vertex", np.uint32), ("value", np.float32)])

_LOCAL_TERMS = 1 << 19
_LOCAL_ENTRIES = 1 << 20
_WIDE_SPARE_ENTRIES = 1 << 21
_MAX_MARKS = 1 << 24
_DIGIT_BITS = 9
LOCAL_BYTES = 16 * _LOCAL_TERMS + 8 * _LOCAL_ENTRIES

_SUMS = np.dtype(
    [
        (name, np.int64)
        for name in ("vector", "marks", "mark_shift", "terms", "spare", "counts", "count", "vertices", "work")
    ]
)


class WorkspaceFullError(Exception):
    """Raised in a kernel. The workspace must be cleared before it is used again."""


def wide_bytes(vertices: int) -> int:
    return 12 * vertices + 8 * _WIDE_SPARE_ENTRIES + _MAX_MARKS // 8


class Workspace:
    """`sums` is the accumulator. `entries` is a stack for the vectors of one query."""

    def __init__(self, vertices: int, wide: bool) -> None:
        self.entries = allocate(vertices + _WIDE_SPARE_ENTRIES if wide else _LOCAL_ENTRIES, ENTRY)
        self.sums: Any = np.zeros(1, _SUMS)[0]
        self.sums["vertices"] = vertices
        if wide or vertices <= _LOCAL_TERMS:
            shift = self.sums["mark_shift"] = ((vertices - 1) // _MAX_MARKS).bit_length()
            words = (vertices >> shift >> 6) + 1
            self._buffers = {
                "vector": allocate(words << 6 << shift, np.float32),
                "marks": allocate(words, np.int64),
            }
        else:
            self._buffers = {name: allocate(_LOCAL_TERMS, np.int64) for name in ("terms", "spare")}
            self._buffers["counts"] = np.empty(1 << _DIGIT_BITS, np.int64)
        for name, buffer in self._buffers.items():
            self.sums[name] = buffer.ctypes.data

    def clear(self) -> None:
        self.sums["count"] = 0
        if self.sums["vector"]:
            for buffer in self._buffers.values():
                buffer[:] = 0


@inline
def add(sums: Any, vertex: int, value: np.float32) -> None:
    if sums.vector:
        _add_to_vector(sums.vector, sums.marks, sums.mark_shift, vertex, value)
    else:
        if sums.count == _LOCAL_TERMS:
            raise WorkspaceFullError
        _set_term(sums.terms, sums.count, vertex, value)
        sums.count += 1
    sums.work += 1


@helper
def add_to_list(sums: Any, ids: Any, start: int, stop: int, value: np.float32) -> None:
    """Add one value at every vertex of a stored list."""
    vector, marks, shift, terms = sums.vector, sums.marks, sums.mark_shift, sums.terms
    if not vector and sums.count + stop - start > _LOCAL_TERMS:
        raise WorkspaceFullError
    sums.work += stop - start
    while start < stop:
        address, run = pages.id_run(ids, start, stop)
        if vector:
            for i in range(run):
                _add_to_vector(vector, marks, shift, int64(peek(address, i, np.uint32)), value)
        else:
            count = sums.count
            for i in range(run):
                _set_term(terms, count + i, int64(peek(address, i, np.uint32)), value)
            sums.count += run
        start += run


@inline
def _add_to_vector(vector: int, marks: int, shift: int, vertex: int, value: np.float32) -> None:
    poke(vector, vertex, _sum(peek(vector, vertex, np.float32), value))
    mark = vertex >> shift
    poke(marks, mark >> 6, peek(marks, mark >> 6, np.int64) | 1 << (mark & 63))


@inline
def _set_term(terms: int, index: int, vertex: int, value: np.float32) -> None:
    poke(terms, 2 * index, np.uint32(vertex))
    poke(terms, 2 * index + 1, value)


@inline
def _sum(total: np.float32, value: np.float32) -> np.float32:
    """Rounding to nearest would drift by up to 3% over a million equal terms; this does not drift."""
    return round_to_float(np.float64(total) + np.float64(value))


@helper
def drain(sums: Any, entries: Any, top: int) -> int:
    """Put the sums on the stack from `top` and clear them. Return the new top."""
    if not sums.vector:
        return _drain_terms(sums, entries, top)
    vector, marks, shift = sums.vector, sums.marks, sums.mark_shift
    for word in range((sums.vertices >> shift >> 6) + 1):
        bits = peek(marks, word, np.int64)
        if bits:
            poke(marks, word, int64(0))
        while bits:
            first = (word << 6 | trailing_zeros(bits)) << shift
            bits &= bits - 1
            if top + (1 << shift) > len(entries):
                raise WorkspaceFullError
            for vertex in range(first, first + (1 << shift)):
                value = peek(vector, vertex, np.float32)
                poke(vector, vertex, np.float32(0.0))
                entries[top].vertex, entries[top].value = vertex, value
                top += value > 0.0
    return top


@helper
def _drain_terms(sums: Any, entries: Any, top: int) -> int:
    count, terms, spare, counts = sums.count, sums.terms, sums.spare, sums.counts
    if top + count > len(entries):
        raise WorkspaceFullError
    sums.count, shift, mask = 0, 0, (1 << _DIGIT_BITS) - 1
    while count > 1 and sums.vertices >> shift:  # a radix sort, as it keeps each vertex's terms in order
        for digit in range(mask + 1):
            poke(counts, digit, int64(0))
        for i in range(count):
            digit = int64(peek(terms, 2 * i, np.uint32)) >> shift & mask
            poke(counts, digit, peek(counts, digit, np.int64) + 1)
        position = 0
        for digit in range(mask + 1):
            size = peek(counts, digit, np.int64)
            poke(counts, digit, int64(position))
            position += size
        for i in range(count):
            digit = int64(peek(terms, 2 * i, np.uint32)) >> shift & mask
            position = peek(counts, digit, np.int64)
            poke(spare, position, peek(terms, i, np.int64))
            poke(counts, digit, position + 1)
        terms, spare, shift = spare, terms, shift + _DIGIT_BITS

    i = 0
    while i < count:
        vertex, total = peek(terms, 2 * i, np.uint32), np.float32(0.0)
        while i < count and peek(terms, 2 * i, np.uint32) == vertex:
            total = _sum(total, peek(terms, 2 * i + 1, np.float32))
            i += 1
        entries[top].vertex, entries[top].value = vertex, total
        top += int(total > 0.0)
    return top
