"""Runs of ascending, distinct 64-bit keys, in memory or packed on a tape, seen as a row of blocks.

Memory: one packed block for each thread that reads or writes.

A packed block holds the gaps between its keys, each in as few bytes as it needs, and four bits a key
for that length. Keys are mostly two vertex ids, so the zero bits above the lower id are cut out first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from numba import carray

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.intrinsics import pointer
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.spill.run_files import RunFile
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile

Keys = npt.NDArray[np.uint64]


class Block(NamedTuple):
    first: int
    last: int
    size: int
    place: Keys | tuple[SpillFile, Segment]

    def copy_range(self, low: int, high: int, target: Keys) -> int:
        """Put the keys from `low` to `high`, both included, at the start of `target`. Return how many."""
        if isinstance(self.place, tuple):
            file, segment = self.place
            return _unpack(file.read(segment, np.uint8), self.size, np.uint64(low), np.uint64(high), target)
        start = self.place.searchsorted(np.uint64(low)) if low > self.first else 0
        stop = self.place.searchsorted(np.uint64(high), "right") if high < self.last else self.size
        keys = self.place[start:stop]
        target[: len(keys)] = keys
        return len(keys)


@dataclass
class ResidentRun:
    keys: Keys
    block_keys: int

    @property
    def size(self) -> int:
        return len(self.keys)

    def blocks(self) -> Iterator[Block]:
        for start in range(0, self.size, self.block_keys):
            keys = self.keys[start : start + self.block_keys]
            yield Block(int(keys[0]), int(keys[-1]), len(keys), keys)


@dataclass
class SpilledRun:
    tape: RunFile
    block_keys: int
    size: int = 0

    def append(self, keys: Keys) -> None:
        """Add keys that are above all earlier ones."""
        packed = np.empty(9 * self.block_keys + 16, np.uint8)
        for block in ResidentRun(keys, self.block_keys).blocks():
            self.tape.append(packed[: _pack(block.place, packed)], (block.first, block.last, block.size))
        self.size += len(keys)

    def blocks(self) -> Iterator[Block]:
        for segment, (first, last, size) in self.tape.entries():
            yield Block(first, last, size, (self.tape.file, segment))


Run = ResidentRun | SpilledRun


def sort_distinct(keys: Keys) -> Keys:
    """Sort in place, and return the start of the array, which then holds each key once."""
    if _is_ascending(keys):
        return keys
    keys.sort()
    return keys[: _drop_repeats(keys)]


@kernel
def _is_ascending(keys: Any) -> bool:
    i = 1
    while i < len(keys) and keys[i - 1] < keys[i]:
        i += 1
    return i >= len(keys)


@kernel
def _drop_repeats(keys: Any) -> int:
    kept, previous = np.uint64(1), keys[0]
    for i in range(1, len(keys)):
        key = keys[np.uint64(i)]
        keys[kept] = key
        kept += np.uint64(key != previous)
        previous = key
    return np.int64(kept)  # type: ignore[return-value]


@kernel
def _pack(keys: Any, packed: Any) -> int:
    """Write the width of the lower ids, the lengths, the gaps and 8 spare bytes. Return the size."""
    lower, used = np.uint64(0xFFFFFFFF), np.uint64(1)
    for i in range(len(keys)):
        used |= keys[i] & lower
    width = np.uint64(64 - leading_zeros(used))
    packed[0] = width
    start = np.int64(packed.ctypes.data)
    end: Any = start + 1 + (len(keys) + 1) // 2
    previous = np.uint64(0)
    lengths: Any = 0
    for i in range(len(keys)):
        key = keys[i] >> np.uint64(32) << width | keys[i] & lower
        gap, previous = key - previous, key
        extra_bytes = 7 - (leading_zeros(gap | np.uint64(1)) >> 3)
        carray(pointer(end), 1, np.uint64)[0] = gap
        end += 1 + extra_bytes
        lengths = lengths | extra_bytes << 4 if i & 1 else extra_bytes
        packed[1 + (i >> 1)] = lengths
    return end + 8 - start


@kernel
def _unpack(packed: Any, count: int, low: Any, high: Any, target: Any) -> int:
    width = np.uint64(packed[0])
    lower = (np.uint64(1) << width) - np.uint64(1)
    position = np.int64(packed.ctypes.data) + 1 + (count + 1) // 2
    total = kept = np.uint64(0)
    for i in range(count):
        extra_bytes = np.int64(packed[1 + (i >> 1)]) >> 4 * (i & 1) & 7
        total += carray(pointer(position), 1, np.uint64)[0] & ~np.uint64(0) >> np.uint64(56 - 8 * extra_bytes)
        position += 1 + extra_bytes
        key = total >> width << np.uint64(32) | total & lower
        if key > high:
            break
        target[kept] = key
        kept += np.uint64(key >= low)
    return np.int64(kept)  # type: ignore[return-value]
