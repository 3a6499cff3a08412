"""Sorting one buffer of unsigned 64-bit keys, which may each carry a 64-bit payload.

Memory: `row_bytes` for each row of the capacity.

NumPy sorts bare keys in place, with vector instructions. It has no such sort for rows, so those take a
least-significant-digit radix sort. Keys are mostly two vertex ids: it skips the bits that neither id uses,
and the whole lower id where the order of the rows allows it, as in the transpose of sorted edges.
"""

import numpy as np
import numpy.typing as npt
from llvmlite.binding import get_host_cpu_name

from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import UInt64s, Word
from oocsimrank.runtime.system import allocate

Keys = npt.NDArray[np.uint64]
Rows = npt.NDArray[np.uint64]
"""Keys alone, or two columns: keys and their payloads."""

LOWER_HALF = np.uint64(0xFFFFFFFF)
NO_KEY = np.uint64(2**64 - 1)
"""No edge has it, since no vertex has the last id."""
_MAX_DIGIT_BITS = 11  # the cache lines that 2,048 buckets are filling stay in the second-level cache
_CACHE_LINE_BYTES = 64
_NUMPY_SORTS_SLOWLY = get_host_cpu_name() == "znver4"
"""On AMD's Zen 4, NumPy's AVX-512 sort measured 51 ns a key, against 11 ns for its AVX2 sort. So there, bare
keys take the radix sort too."""
_MIN_RADIX_KEYS = 1 << 18  # even a slow sort of fewer takes less time than loading or compiling a kernel


def keys_of(rows: Rows) -> Keys:
    return rows if rows.ndim == 1 else rows[:, 0]


def row_bytes(payloads: bool) -> int:
    """The radix sort moves rows into as much room again."""
    return 32 if payloads else 16 if _NUMPY_SORTS_SLOWLY else 8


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
        rows, spare = self._rows[: self.filled], self._rows[self.filled : 2 * self.filled]
        if rows.ndim == 2:
            return _radix_sort(rows, spare)
        if _is_ascending(rows):
            return rows
        if _NUMPY_SORTS_SLOWLY and len(rows) >= _MIN_RADIX_KEYS:
            rows = _radix_sort(rows.reshape(-1, 1), spare.reshape(-1, 1)).reshape(-1)
        else:
            rows.sort()
        return rows[: _drop_repeats(rows)]


def _radix_sort(rows: Rows, spare: Rows) -> Rows:
    """Return whichever of the two arrays holds the result."""
    least, greatest, greatest_lower, is_sorted, upper_suffices = _survey(rows)
    if is_sorted:
        return rows
    base = least >> 32 << 32
    lower_digits = () if upper_suffices else _digits(0, greatest_lower.bit_length())
    for low, high in (*lower_digits, *_digits(32, (greatest - base >> 32).bit_length())):
        _distribute(rows, spare, np.uint64(base), np.uint64(low), np.zeros(1 << high - low, np.uint64))
        rows, spare = spare, rows
    return rows


def _digits(first_bit: int, bits: int) -> list[tuple[int, int]]:
    """Cut a stretch of bits into as few digits as may be, of about equal width."""
    count = -(-bits // _MAX_DIGIT_BITS)
    return [(first_bit + bits * i // count, first_bit + bits * (i + 1) // count) for i in range(count)]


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
def _survey(rows: UInt64s) -> tuple[Word, Word, Word, bool, bool]:
    """The least and the greatest key, the greatest lower half, whether the rows are sorted, and whether a
    stable sort by the upper halves would sort them.

    It would if no stretch of ascending keys has a lower half below one of an earlier stretch.
    """
    least, greatest = ~np.uint64(0), np.uint64(0)
    previous = greatest_lower = earlier_lower = np.uint64(0)
    is_sorted = upper_suffices = True
    for i in range(len(rows)):
        key, lower = rows[i, 0], rows[i, 0] & LOWER_HALF
        earlier_lower = greatest_lower if key < previous else earlier_lower
        is_sorted &= key >= previous
        upper_suffices &= lower >= earlier_lower
        least, greatest = min(least, key), max(greatest, key)
        greatest_lower, previous = max(greatest_lower, lower), key
    return least, greatest, greatest_lower, is_sorted, upper_suffices


@kernel
def _distribute(rows: UInt64s, target: UInt64s, base: Word, shift: Word, places: UInt64s) -> None:
    """A stable counting sort by one digit of `key - base`. `places` has a zero for each value of a digit."""
    mask, one, total = np.uint64(len(places) - 1), np.uint64(1), np.uint64(0)
    last_column = np.uint64(rows.shape[1] - 1)
    for i in range(len(rows)):
        places[rows[i, 0] - base >> shift & mask] += one
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for i in range(len(rows)):
        key, last = rows[i, 0], rows[i, last_column]
        place = places[key - base >> shift & mask]
        places[key - base >> shift & mask] = place + one
        target[place, 0], target[place, last_column] = key, last
        prefetch(np.int64(target.ctypes.data) + target.strides[0] * np.int64(place) + _CACHE_LINE_BYTES)
