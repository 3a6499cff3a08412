"""Weights to transition probabilities: p(u, v) = w(u, v) / sum of v's in-weights, with repeats added up.

Memory: none beyond the batches, which are changed in place. The last list of a batch may go on in the next,
so it waits in a run file, and no list need fit in memory.

A list is read three times: for its greatest weight, for its total, and to divide. Weights are first divided
by the greatest, so no sum overflows. All sums are in fixed point, in two words, where addition is exact. So
the result does not depend on the order of the repeats, which the memory and the threads would change.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.ingest.collector import SLICE_ROWS
from oocsimrank.runtime.compiled.intrinsics import float_bits
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, UInt64s, Word
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.spill.run_files import RunFolder
from oocsimrank.runtime.spill.sort_buffer import LOWER_HALF, Rows

_DIGIT = 2.0**28
"""The base of the fixed-point sums. A word then has room for 2^35 terms, which is the rows of one list."""
_ONE = 2.0**62  # a probability of 1, in the upper word of a share
_MIN_SHARE = 1 / (_ONE * _DIGIT)  # the resolution; an edge too light for it gets this much, and not 0

_LIST = np.dtype(
    [
        ("greatest", np.float64),
        *(
            (name, np.int64)
            for name in ("total_upper", "total_lower", "share_upper", "share_lower", "running")
        ),
    ]
)
"""One list's sums so far: of all weights, of the current edge's repeats, and of the edges before it."""


class ShareColumns(NamedTuple):
    cumulative: npt.NDArray[np.uint32]
    shares: npt.NDArray[np.float32]

    @classmethod
    def of(cls, rows: Rows) -> "ShareColumns":
        """Views of the two halves of the payloads that `to_shares` gives."""
        return cls(rows.view(np.uint32)[:, 2], rows.view(np.float32)[:, 3])


def to_shares(batches: Iterable[Rows], folder: RunFolder) -> Iterator[Rows]:
    """Turn ascending rows of `target << 32 | source` and a weight into one row an edge, with its share."""
    waiting: _WaitingList | None = None
    for rows in batches:
        if waiting:
            taken = rows[:, 0].searchsorted(waiting.last_key | LOWER_HALF, "right")
            waiting.append(rows[:taken])
            rows = rows[taken:]
        if len(rows):
            if waiting:
                yield from waiting.finish()
            complete = rows[:, 0].searchsorted(rows[-1, 0] & ~LOWER_HALF)
            waiting = _WaitingList(folder)
            waiting.append(rows[complete:])
            yield rows[: _divide_lists(rows[:complete], np.zeros(1, _LIST)[0])]
    if waiting:
        yield from waiting.finish()


class _WaitingList:
    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._file, self._sums = folder, folder.create(), np.zeros(1, _LIST)[0]
        self.last_key = np.uint64(0)

    def append(self, rows: Rows) -> None:
        for start in range(0, len(rows), SLICE_ROWS):
            part = rows[start : start + SLICE_ROWS]
            self._file.append(part, (int(part[0, 0]), 0, 0))
            self._sums["greatest"] = max(self._sums["greatest"], part[:, 1].view(np.float64).max())
            self.last_key = part[-1, 0]

    def finish(self) -> Iterator[Rows]:
        self._file.close()
        for rows in self._parts():
            _add_to_total(rows, 0, len(rows), self._sums)
        first_keys = [np.uint64(entry.header[0]) for entry in self._file.entries()]
        for rows, next_key in zip(self._parts(), [*first_keys[1:], ~self.last_key], strict=True):
            yield rows[: _divide(rows, 0, len(rows), next_key, self._sums, 0)]
        self._folder.discard(self._file)

    def _parts(self) -> Iterator[Rows]:
        return (words.reshape(-1, 2) for words in self._file.arrays(np.uint64))


@inline
def _weight(rows: UInt64s, row: int) -> float:
    return peek(int64(rows.ctypes.data), 2 * row + 1, np.float64)


@inline
def _digits(value: float) -> tuple[int, int]:
    """The whole part, and the fraction in units of 1 / _DIGIT."""
    upper = int64(value)
    return upper, int64((value - upper) * _DIGIT + 0.5)


@kernel
def _add_to_total(rows: UInt64s, start: int, stop: int, sums: Record) -> None:
    greatest, total_upper, total_lower = sums.greatest, sums.total_upper, sums.total_lower
    for row in range(start, stop):
        upper, lower = _digits(_weight(rows, row) / greatest * _DIGIT)
        total_upper, total_lower = total_upper + upper, total_lower + lower
    sums.total_upper, sums.total_lower = total_upper, total_lower


@kernel
def _divide(rows: UInt64s, start: int, stop: int, next_key: Word, sums: Record, written: int) -> int:
    """Write the edges that end among some rows of one list, from row `written` on. Return where they stop."""
    greatest, scale = sums.greatest, _ONE * _DIGIT / (sums.total_upper + sums.total_lower / _DIGIT)
    share_upper, share_lower, running = sums.share_upper, sums.share_lower, sums.running
    for row in range(start, stop):
        upper, lower = _digits(_weight(rows, row) / greatest * scale)
        share_upper, share_lower = share_upper + upper, share_lower + lower
        key, following = rows[uint64(row), 0], rows[uint64(row + 1), 0] if row + 1 < stop else next_key
        if following != key:
            running += share_upper
            ends_list = following ^ key > LOWER_HALF
            cumulative = LOWER_HALF if ends_list else min(LOWER_HALF, uint64(running + (1 << 29) >> 30))
            share = np.float32(max(_MIN_SHARE, (share_upper + share_lower / _DIGIT) / _ONE))
            rows[uint64(written), 0] = key
            rows[uint64(written), 1] = uint64(float_bits(share)) << uint64(32) | cumulative
            written, share_upper, share_lower = written + 1, 0, 0
    sums.share_upper, sums.share_lower, sums.running = share_upper, share_lower, running
    return written


@kernel
def _divide_lists(rows: UInt64s, sums: Record) -> int:
    """Of complete lists. Return the number of edges."""
    start = written = int64(0)
    while start < len(rows):
        first_key, greatest, stop = rows[start, 0], 0.0, start
        while stop < len(rows) and rows[uint64(stop), 0] ^ first_key <= LOWER_HALF:
            greatest, stop = max(greatest, _weight(rows, stop)), stop + 1
        sums.greatest, sums.total_upper, sums.total_lower, sums.running = greatest, 0, 0, 0
        _add_to_total(rows, start, stop, sums)
        start, written = stop, _divide(rows, start, stop, ~first_key, sums, written)
    return written
