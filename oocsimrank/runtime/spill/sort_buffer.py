"""Sorting one buffer of unsigned 64-bit keys, which may each carry a 64-bit payload.

Memory: `row_bytes` for each row of the capacity.

NumPy sorts plain words with vector instructions, and has no such sort for rows. So rows are sorted by
abbreviated keys: a word holds as many of a key's leading bits as fit beside the row's position. The rows
are then gathered in the order of the words, and those whose abbreviations tie are sorted by their whole keys.
"""

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import UInt64s, Word
from oocsimrank.runtime.system import allocate

Keys = npt.NDArray[np.uint64]
Rows = npt.NDArray[np.uint64]
"""Keys alone, or two columns: keys and their payloads."""

LOWER_HALF = np.uint64(0xFFFFFFFF)
_PREFETCH_ROWS = 24  # far enough ahead to cover a read from main memory


def keys_of(rows: Rows) -> Keys:
    return rows if rows.ndim == 1 else rows[:, 0]


def row_bytes(payloads: bool) -> int:
    """A row with a payload has 16 bytes, and is sorted into as many again."""
    return 32 if payloads else 8


class SortBuffer:
    """Write rows to the start of `free`, add their number to `filled`, and call `sort` in the end."""

    def __init__(self, capacity: int, payloads: bool) -> None:
        self.capacity, self.filled = capacity, 0
        words = allocate(capacity * row_bytes(payloads) // 8, np.uint64)
        self._rows = words.reshape(-1, 2) if payloads else words

    @property
    def free(self) -> Rows:
        return self._rows[self.filled : self.capacity]

    def sort(self) -> Rows:
        """The rows in ascending order, valid until the next is written. Only bare keys lose their repeats."""
        rows = self._rows[: self.filled]
        if rows.ndim == 1:
            if _is_ascending(rows):
                return rows
            rows.sort()
            return rows[: _drop_repeats(rows)]
        target = self._rows[len(rows) : 2 * len(rows)]
        # The gather reads each word before the rows that it writes reach that place.
        words, position_bits = target.reshape(-1)[len(rows) :], len(rows).bit_length()
        if not _abbreviate(rows, position_bits, words):
            return rows
        words.sort()
        _gather(rows, position_bits, words, target)
        return target


@inline
def squeeze(key: Word, width: Word) -> Word:
    """Keys are mostly two vertex ids. Cut out the zero bits above a lower id of `width` bits."""
    return key >> np.uint64(32) << width | key & LOWER_HALF


@kernel
def _is_ascending(keys: UInt64s) -> bool:
    i = 1
    while i < len(keys) and keys[i - 1] < keys[i]:
        i += 1
    return i >= len(keys)


@kernel
def _drop_repeats(keys: UInt64s) -> int:
    kept, previous = np.uint64(1), keys[0]
    for i in range(1, len(keys)):
        key = keys[np.uint64(i)]
        keys[kept] = key
        kept += np.uint64(key != previous)
        previous = key
    return np.int64(kept)  # type: ignore[return-value]


@kernel
def _abbreviate(rows: UInt64s, position_bits: int, words: UInt64s) -> bool:
    """Fill `words`, or return False if the rows are in order already."""
    least, greatest, lower_bits, descents = ~np.uint64(0), np.uint64(0), np.uint64(1), 0
    for i in range(len(rows)):
        key = rows[i, 0]
        descents += key < greatest
        least, greatest, lower_bits = min(least, key), max(greatest, key), lower_bits | key & LOWER_HALF
    if not descents:
        return False
    base, width = least & ~LOWER_HALF, np.uint64(64 - leading_zeros(lower_bits))
    spare_bits = leading_zeros(squeeze(greatest - base | lower_bits, width))
    dropped = np.uint64(max(0, position_bits - spare_bits))
    for i in range(len(rows)):
        words[i] = squeeze(rows[i, 0] - base, width) >> dropped << np.uint64(position_bits) | np.uint64(i)
    return True


@kernel
def _gather(rows: UInt64s, position_bits: int, words: UInt64s, target: UInt64s) -> None:
    mask = np.uint64((1 << position_bits) - 1)
    tie_start, in_order, last_word, last_key = 0, True, np.uint64(0), np.uint64(0)
    for i in range(len(rows)):
        if i + _PREFETCH_ROWS < len(rows):
            prefetch(np.int64(rows.ctypes.data) + 16 * np.int64(words[np.uint64(i + _PREFETCH_ROWS)] & mask))
        word = words[i]
        key, payload = rows[word & mask, 0], rows[word & mask, 1]
        ties = word ^ last_word <= mask
        if not in_order and not ties:
            _shell_sort(target, tie_start, i)
            in_order = True
        tie_start = tie_start if ties else i
        in_order &= key >= last_key
        target[i, 0], target[i, 1], last_word, last_key = key, payload, word, key
    if not in_order:
        _shell_sort(target, tie_start, len(rows))


@helper
def _shell_sort(rows: UInt64s, start: int, stop: int) -> None:
    gap = stop - start
    while gap > 1:
        gap = gap * 3 // 8 | 1
        for i in range(start + gap, stop):
            key, payload, place = rows[i, 0], rows[i, 1], i
            while place - gap >= start and rows[place - gap, 0] > key:
                rows[place, 0], rows[place, 1] = rows[place - gap, 0], rows[place - gap, 1]
                place -= gap
            rows[place, 0], rows[place, 1] = key, payload
