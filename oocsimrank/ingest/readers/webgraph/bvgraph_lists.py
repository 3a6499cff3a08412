"""The kernel that decodes BVGraph successor lists, in order.

The format is that of Boldi and Vigna, "The WebGraph Framework I: Compression Techniques" (2004).
A list is stored as its length, blocks copied from one of the `window` lists before it, intervals of
consecutive vertices, and the residual vertices as gaps. Decoding in order means that every list
referred to is already whole, so the length of a reference chain costs nothing. Every count and vertex
is checked before it is used.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.readers.values.digits import PADDING, Bytes
from oocsimrank.ingest.readers.values.labels import Integers
from oocsimrank.ingest.readers.webgraph.bitcodes import read_code, signed
from oocsimrank.runtime.compiled.jit import inline, kernel

Lists = npt.NDArray[np.uint32]
DONE, NEEDS_INPUT, NEEDS_ROOM, DAMAGED = range(4)


class Coding(NamedTuple):
    """What the `.properties` file says. The first six fields are the codes of the parts of a list."""

    outdegrees: int
    references: int
    block_count: int
    blocks: int
    intervals: int
    residuals: int
    zeta_k: int
    vertices: int
    window: int
    min_interval: int


class Window(NamedTuple):
    """Decoded lists: row i is `lists[offsets[i]:offsets[i + 1]]`."""

    offsets: Integers
    lists: Lists


class Place(NamedTuple):
    """A list: the position of its next bit, its vertex, and its row in the window."""

    position: int
    vertex: int
    row: int


@inline
def _copy(lists: Lists, source: int, target: int, count: int) -> None:
    for index in range(count):
        lists[np.uint64(target + index)] = lists[np.uint64(source + index)]


@inline
def _copy_below(lists: Lists, source: int, end: int, target: int, bound: int) -> tuple[int, int]:
    """One step of a merge: move on the sorted vertices that are less than `bound`."""
    while source < end and lists[np.uint64(source)] < bound:
        lists[np.uint64(target)] = lists[np.uint64(source)]
        source += 1
        target += 1
    return source, target


@inline
def _decode_list(data: Bytes, coding: Coding, window: Window, place: Place, degree: int) -> tuple[bool, int]:
    """Write a list at `offsets[row]`, using as much again after it. False if the bits are no list."""
    (offsets, lists), (position, vertex, row) = window, place
    vertices, zeta_k = coding.vertices, coding.zeta_k
    start = offsets[row]
    known = reference = 0
    if coding.window:
        reference, position = read_code(data, position, coding.references, zeta_k)
    if reference:
        if reference > min(coding.window, row):
            return False, position
        source, end = offsets[row - reference], offsets[row - reference + 1]
        blocks, position = read_code(data, position, coding.block_count, zeta_k)
        if blocks > end - source + 1:
            return False, position
        for block in range(blocks + 1):  # copied and skipped by turns; the last takes what is left
            size = end - source
            if block < blocks:
                size, position = read_code(data, position, coding.blocks, zeta_k)
                size += block > 0
            copied = 0 if block & 1 else size
            if size > end - source or known + copied > degree:
                return False, position
            _copy(lists, source, start + known, copied)
            known += copied
            source += size
    if known == degree:
        return True, position

    intervals = 0
    if coding.min_interval:
        intervals, position = read_code(data, position, coding.intervals, zeta_k)
    source, end, target = start, start + known, start + degree
    after = 0
    for interval in range(intervals):
        gap, position = read_code(data, position, coding.intervals, zeta_k)
        size, position = read_code(data, position, coding.intervals, zeta_k)
        first = after + gap + 1 if interval else vertex + signed(gap)
        after = first + size + coding.min_interval
        known += after - first
        source, target = _copy_below(lists, source, end, target, first)
        if first < 0 or after > vertices or known > degree or (source < end and lists[source] < after):
            return False, position
        for successor in range(first, after):
            lists[np.uint64(target)] = successor
            target += 1
    _copy(lists, source, target, end - source)

    source, end, target = start + degree, start + degree + known, start
    successor = 0
    for residual in range(degree - known):
        gap, position = read_code(data, position, coding.residuals, zeta_k)
        successor = successor + gap + 1 if residual else vertex + signed(gap)
        source, target = _copy_below(lists, source, end, target, successor)
        if successor < 0 or successor >= vertices or (source < end and lists[source] == successor):
            return False, position
        lists[np.uint64(target)] = successor
        target += 1
    _copy(lists, source, target, end - source)
    return True, position


@kernel
def decode_lists(
    data: Bytes, coding: Coding, window: Window, first: Place, enough: int
) -> tuple[int, int, int, int]:
    """Append lists to the window from the `first` on, until they reach the offset `enough`.

    Returns why it stopped, the next row, its list's bit position, and its length if room is short.
    """
    (offsets, lists), (position, vertex, row) = window, first
    limit = (len(data) - PADDING) * 8
    while vertex < coding.vertices and row + 1 < len(offsets) and offsets[row] < enough:
        degree, after = read_code(data, position, coding.outdegrees, coding.zeta_k)
        is_valid = degree <= coding.vertices
        if is_valid and degree and after <= limit:
            if offsets[row] + 2 * degree > len(lists):
                return NEEDS_ROOM, row, position, degree
            is_valid, after = _decode_list(data, coding, window, Place(after, vertex, row), degree)
        if after > limit:
            return NEEDS_INPUT, row, position, 0
        if not is_valid:
            return DAMAGED, row, position, 0
        offsets[row + 1] = offsets[row] + degree
        position = after
        vertex += 1
        row += 1
    return DONE, row, position, 0
