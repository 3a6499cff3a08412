"""Runs of rows in ascending order of their keys, in memory or packed in a run file, as a series of blocks.

Memory: one packed block for each thread that reads or writes.

A packed block holds the gaps between its keys, each in as few bytes as it needs, and four bits a key for
that length (as in Stream VByte). Keys are mostly two vertex ids, so the zero bits above the lower id are cut
out first. Payloads come before the keys, without the low bytes that are zero in all of them, so that a small
whole number held as a float64 takes two or three bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.compiled.bits import leading_zeros, trailing_zeros
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Address, UInt8s, UInt64s, Word
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.runtime.spill.run_files import RunFile
from oocsimrank.runtime.spill.sort_buffer import LOWER_HALF, Rows, keys_of
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile

_MAX_PACKED_ROW_BYTES = 17  # a whole key, its length and a whole payload


class Block(NamedTuple):
    first: int
    last: int
    size: int
    place: Rows | tuple[SpillFile, Segment]

    def copy_range(self, low: int, high: int, target: Rows) -> int:
        """Put the rows with keys from `low` to `high`, both included, at the start of `target`.

        Return how many they are.
        """
        if isinstance(self.place, tuple):
            file, segment = self.place
            packed = file.read(segment, np.uint8)
            unpack = _unpack_keys if target.ndim == 1 else _unpack_rows
            return unpack(packed, self.size, np.uint64(low), np.uint64(high), target)[1]
        keys = keys_of(self.place)
        start = keys.searchsorted(np.uint64(low)) if low > self.first else 0
        stop = keys.searchsorted(np.uint64(high), "right") if high < self.last else self.size
        rows = self.place[start:stop]
        target[: len(rows)] = rows
        return len(rows)


@dataclass
class ResidentRun:
    rows: Rows
    block_rows: int

    @property
    def size(self) -> int:
        return len(self.rows)

    def blocks(self) -> Iterator[Block]:
        for start in range(0, self.size, self.block_rows):
            rows = self.rows[start : start + self.block_rows]
            keys = keys_of(rows)
            yield Block(int(keys[0]), int(keys[-1]), len(rows), rows)


@dataclass
class SpilledRun:
    file: RunFile
    block_rows: int
    size: int = 0

    def append(self, rows: Rows) -> None:
        """Add rows that come after all earlier ones."""
        packed = np.empty(_MAX_PACKED_ROW_BYTES * self.block_rows + 16, np.uint8)
        pack = _pack_keys if rows.ndim == 1 else _pack_rows
        for block in ResidentRun(rows, self.block_rows).blocks():
            self.file.append(packed[: pack(block.place, packed)], (block.first, block.last, block.size))
        self.size += len(rows)

    def blocks(self) -> Iterator[Block]:
        for segment, (first, last, size) in self.file.entries():
            yield Block(first, last, size, (self.file.spill_file, segment))


Run = ResidentRun | SpilledRun


@kernel
def _pack_keys(keys: UInt64s, packed: UInt8s) -> int:
    """Write the width of the lower ids, the lengths, the gaps and 8 spare bytes. Return the size."""
    lower_bits = np.uint64(1)
    for i in range(len(keys)):
        lower_bits |= keys[i] & LOWER_HALF
    width = np.uint64(64 - leading_zeros(lower_bits))
    packed[0] = width
    start: Address = np.int64(packed.ctypes.data)  # type: ignore[assignment]
    end, previous, lengths = start + 1 + (len(keys) + 1) // 2, np.uint64(0), 0
    for i in range(len(keys)):
        key = keys[i] >> np.uint64(32) << width | keys[i] & LOWER_HALF
        gap, previous = key - previous, key
        extra_bytes = 7 - (leading_zeros(gap | np.uint64(1)) >> 3)
        poke(end, 0, gap)
        end += 1 + extra_bytes
        lengths = lengths | extra_bytes << 4 if i & 1 else extra_bytes
        packed[1 + (i >> 1)] = lengths
    return end + 8 - start


@kernel
def _unpack_keys(packed: UInt8s, count: int, low: Word, high: Word, target: UInt64s) -> tuple[int, int]:
    """Return how many keys were below `low`, and how many were put in `target`."""
    width = np.uint64(packed[0])
    lower = (np.uint64(1) << width) - np.uint64(1)
    position = np.int64(packed.ctypes.data) + 1 + (count + 1) // 2
    total = kept = np.uint64(0)
    for i in range(count):
        extra_bytes = np.int64(packed[1 + (i >> 1)]) >> 4 * (i & 1) & 7
        total += peek(position, 0, np.uint64) & ~np.uint64(0) >> np.uint64(56 - 8 * extra_bytes)
        position += 1 + extra_bytes
        key = total >> width << np.uint64(32) | total & lower
        if key > high:
            count = i
            break
        target[kept] = key
        kept += np.uint64(key >= low)
    return count - np.int64(kept), np.int64(kept)  # type: ignore[return-value]


@kernel
def _pack_rows(rows: UInt64s, packed: UInt8s) -> int:
    """Write the bytes that a payload takes, the payloads, and then the keys. Return the size."""
    used_bits = np.uint64(1 << 63)
    for i in range(len(rows)):
        used_bits |= rows[i, 1]
    width = 8 - (trailing_zeros(used_bits) >> 3)
    packed[0] = width
    for i in range(len(rows)):
        poke(np.int64(packed.ctypes.data) + 1 + width * i, 0, rows[i, 1] >> np.uint64(64 - 8 * width))
    start = 1 + width * len(rows)
    return start + _pack_keys(rows[:, 0], packed[start:])


@kernel
def _unpack_rows(packed: UInt8s, count: int, low: Word, high: Word, target: UInt64s) -> tuple[int, int]:
    width = np.int64(packed[0])
    skipped, kept = _unpack_keys(packed[1 + width * count :], count, low, high, target[:, 0])
    first = np.int64(packed.ctypes.data) + 1 + width * skipped
    for i in range(kept):
        target[i, 1] = peek(first + width * i, 0, np.uint64) << np.uint64(64 - 8 * width)
    return skipped, kept
