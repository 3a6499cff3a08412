"""The graph as the filter pushes along it: out-lists between classes of twins, heaviest targets first.

Only the representative of an active class is a target. Each vertex has one stretch of entries, in up to
three parts:

- The class list, with each target's share of the whole class. Every vertex but a `TWIN` has one.
- For a vertex that has twins, its own list, with each target's share of that one vertex.
- For a representative, the members of its class.

A target's level l says that it has no share above 2^(-l/2), in any list. Lists are in order of level, which
on an unweighted graph without twins is the order of in-degree. So a push can stop early in a hub's list.

An entry is one word: 6 bits for the part and the level, the target, and the share as a float of 26 bits.
"""

from pathlib import Path

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.pages import ReaderRecord

LEVELS = 31
CLASS_LIST, OWN_LIST, MEMBERS = 0, LEVELS, 2 * LEVELS
"""The first code of each part. An entry's code is that plus its target's level."""
MAX_SHARES = 2.0 ** (-np.arange(LEVELS) / 2)

_SHARE_BITS = 26
_DROPPED_BITS = 2  # of a float32's 23; five bits of exponent are left
_MIN_SHARE = 2.0**-31
_MIN_SHARE_BITS = 127 - 31 << 23
_WORDS_PER_CHUNK = CHUNK_BYTES // 8


def open_class_lists(folder: Path) -> dict[str, ArrayFile]:
    return {name: ArrayFile(folder / name) for name in (layout.CLASS_OFFSETS, layout.CLASS_ENTRIES)}


@inline
def pack_entry(code: int, target: int, share: float) -> int:
    bits = int64(float_bits(np.float32(min(1.0, max(share, _MIN_SHARE))))) - _MIN_SHARE_BITS
    return (code << 32 | target) << _SHARE_BITS | bits + (1 << _DROPPED_BITS - 1) >> _DROPPED_BITS


@inline
def code_of(entry: int) -> int:
    return entry >> 32 + _SHARE_BITS & 63


@inline
def target_of(entry: int) -> int:
    return entry >> _SHARE_BITS & 0xFFFFFFFF


@inline
def share_of(entry: int) -> float:
    return np.float64(
        bits_float(np.uint32(((entry & (1 << _SHARE_BITS) - 1) << _DROPPED_BITS) + _MIN_SHARE_BITS))
    )


@inline
def level_of(share: float) -> int:
    """The margin keeps a share such as 1/2 at its own level, whatever the rounding of a sum."""
    return min(LEVELS - 1, int(-2.0 * np.log2(min(1.0, max(share, _MIN_SHARE))) + 1e-7))


@inline
def entry_run(reader: ReaderRecord, start: int, stop: int) -> tuple[int, int]:
    """The address and length of the longest run of entries from `start` that lies in one chunk."""
    run = min(stop - start, _WORDS_PER_CHUNK - (start & _WORDS_PER_CHUNK - 1))
    return pages.byte_address(reader.classes_entries, 8 * start), run


@helper
def part_span(reader: ReaderRecord, vertex: int, part: int) -> tuple[int, int]:
    """Where a part of a vertex's stretch starts, and where the whole stretch stops."""
    start, stop = pages.list_span(reader.classes_offsets, vertex)
    if part == CLASS_LIST or start == stop or code_of(pages.read_word(reader.classes_entries, start)) >= part:
        return start, stop
    low, high = start + 1, stop
    while low < high:
        middle = int64(uint64(low + high) >> uint64(1))
        if code_of(pages.read_word(reader.classes_entries, middle)) < part:
            low = middle + 1
        else:
            high = middle
    return low, stop


@inline
def has_targets(reader: ReaderRecord, vertex: int) -> bool:
    """Whether a representative's class list has any entry. Its members' own lists have no other targets."""
    start, stop = pages.list_span(reader.classes_offsets, vertex)
    return start < stop and code_of(pages.read_word(reader.classes_entries, start)) < OWN_LIST


@inline
def member_at(reader: ReaderRecord, position: int) -> int:
    return target_of(pages.read_word(reader.classes_entries, position))
