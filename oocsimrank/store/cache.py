"""The block cache: the only way to a stored array, and never larger than it was told to be.

Arrays that fit end up wholly in a shared tier, so a small graph runs the same code as a huge one. Where
they do not fit, a cache for sweeps keeps a fixed part of each array, which is best for reads that go round
and round. A cache that `follows_load` has one tier for its large arrays, and keeps what was used lately.
"""

import contextlib
import functools
import threading
import weakref
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.system import allocate
from oocsimrank.store import fetching, layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.reader import SLOT_BYTES, CachedArray, Reader, expected_bytes
from oocsimrank.store.shared_tier import FRAME_BYTES, SharedTier

_SCAN_ITEMS = 1 << 16
"""Enough that Python's share of a scan is small, and at most half a mebibyte."""
_MIN_SLOTS = 16
"""So that a kernel that goes back and forth among a few lists does not decode them again each time."""
_CURSOR_BYTES = fetching.STAGE_BYTES + _MIN_SLOTS * SLOT_BYTES
_WORD_BYTES = 8
_HELD_CHUNK_BYTES = FRAME_BYTES + _WORD_BYTES
_TABLE_SHARE = 1 / 8
"""The most that a table takes of its tier's memory. It then has words for 70 times what the tier holds."""
_PRIVATE_SHARE = 1 / 2
"""A tier that never forgets leaves this much of the memory to follow what each thread reads now."""
_PRIVATE_SHARE_BESIDE_CLOCK = 1 / 4
"""One that follows the load does so only between queries, so a long query still needs slots of its own."""
_BY_VERTEX = (
    layout.IN_DEGREES,
    layout.IN_OFFSETS,
    layout.OUT_OFFSETS,
    layout.DIAGONAL,
    layout.NORMS,
    layout.TWINS,
    layout.LATE_SHARES,
)
_WHOLE_ARRAYS_SHARE = 1 / 3
"""Beside such a tier, the arrays above are kept whole as far as this share allows. One of their chunks
serves hundreds of vertices, and a query that reads a hub's followers would replace them all with lists."""


def resident_size(files: Mapping[str, ArrayFile], readers: int) -> int:
    """The size of a cache that holds all of these arrays."""
    held = sum(file.format.chunks * _HELD_CHUNK_BYTES for file in files.values())
    return held + readers * _reader_bytes(files)


def _reader_bytes(files: Mapping[str, ArrayFile]) -> int:
    return sum(_CURSOR_BYTES + expected_bytes(file) for file in files.values())


def scan(
    file: ArrayFile, items: range | None = None, step: int = _SCAN_ITEMS
) -> Iterator[tuple[int, npt.NDArray[Any]]]:
    """Stream an array, or a range of it, as (first index, values)."""
    name = layout.CURSOR_ARRAYS[0]  # any cursor will do
    reader = BlockCache({name: file}, 0, 1).reader()
    items = range(file.format.length) if items is None else items
    for first in items[::step]:
        yield first, reader.read(name, range(first, min(first + step, items.stop)))


class BlockCache:
    def __init__(
        self,
        files: Mapping[str, ArrayFile],
        size: int,
        readers: int,
        read_once: Container[str] = (),
        follows_load: bool = False,
    ) -> None:
        """Share `size` bytes among `files`, for at most `readers` threads.

        A cache for sweeps favours the earlier files, and spends nothing on those that are `read_once`.
        One that `follows_load` can replace a chunk only between two calls of `borrow`, so keep those short.
        """
        self.holds_everything = resident_size(files, readers) <= size
        size = max(0, size - readers * _reader_bytes(files))
        self._clock: SharedTier | None = None
        if follows_load and not self.holds_everything:
            self._arrays, self._clock = _share_one_tier(files, size, readers)
        else:
            self._arrays = _share_in_order(files, size, readers, read_once)
        self._idle = Pool(functools.partial(Reader, self._arrays), readers)
        self._began_in: dict[object, int] = {}
        """The epoch in which each reader that is now at work began."""
        self._beginning_epoch = threading.Lock()

    def reader(self) -> Reader:
        """A reader to keep. While it lives, the cache replaces nothing that it may have seen."""
        reader, key = Reader(self._arrays), object()
        if self._clock:
            self._began_in[key] = self._clock.epoch
            weakref.finalize(reader, self._began_in.pop, key)
        return reader

    @contextlib.contextmanager
    def borrow(self) -> Iterator[Reader]:
        """A reader for the calling thread, already entered."""
        clock = self._clock
        with self._idle.borrow() as reader, reader:
            if clock:
                self._began_in[reader] = clock.epoch
            try:
                yield reader
            finally:
                self._began_in.pop(reader, None)
        if clock and clock.is_due() and self._beginning_epoch.acquire(blocking=False):
            try:
                if clock.is_due():
                    clock.begin_epoch(min(self._began_in.copy().values(), default=clock.epoch))
            finally:
                self._beginning_epoch.release()

    def hold_long_reads(self, name: str) -> None:
        """Let later readers keep all chunks of one read decoded, beyond the cache's size."""
        self._arrays[name].slots = max(self._arrays[name].slots, fetching.READ_AHEAD_CHUNKS)

    def open_windows(self, name: str, size: int) -> None:
        """Give an array two windows of `size` bytes, beyond the cache's size: one in use, one filling."""
        self._arrays[name].window_memory = [allocate(size, np.uint8) for _ in range(2)]

    def next_window(self, spans: Mapping[str, range]) -> "Window":
        return Window({name: (self._arrays[name], items) for name, items in spans.items()})


class Window:
    """A span of items of some arrays, or as much as fits, decoded in long reads for all threads to use."""

    def __init__(self, spans: Mapping[str, tuple[CachedArray, range]]) -> None:
        self._bounds, reads = [], []
        for name, (array, items) in spans.items():
            array.window_memory.reverse()
            memory, per_chunk = array.window_memory[0], CHUNK_BYTES // array.file.format.dtype.itemsize
            first = items.start // per_chunk
            stop = min(-(-items.stop // per_chunk), first + len(memory) // CHUNK_BYTES)
            self._bounds.append((array, (first, stop, memory.ctypes.data)))
            for start in range(first, stop, fetching.READ_AHEAD_CHUNKS):
                target = memory.ctypes.data + (start - first) * CHUNK_BYTES
                reads.append((name, start, min(stop, start + fetching.READ_AHEAD_CHUNKS), target))
        self._reads = iter(reads)

    def fill(self, reader: Reader) -> None:
        """Any threads may help, while others read the window before this one."""
        for name, first, stop, target in self._reads:
            pages.decode_ahead(reader.cursor(name), first, stop, target)

    def use(self) -> None:
        """Once it is full, and while no thread is reading."""
        for array, bounds in self._bounds:
            array.window[0] = bounds


def _share_in_order(
    files: Mapping[str, ArrayFile], size: int, readers: int, read_once: Container[str]
) -> dict[str, CachedArray]:
    """Each array gets what it needs, or half of what is left if the later ones need the rest."""
    arrays = {}
    needs = [file.format.chunks * _HELD_CHUNK_BYTES * (name not in read_once) for name, file in files.items()]
    for position, (name, file) in enumerate(files.items()):
        share = min(needs[position], max(size // 2, size - sum(needs[position + 1 :])))
        arrays[name] = _with_own_tier(file, share, readers)
        size -= share
    return arrays


def _with_own_tier(file: ArrayFile, size: int, readers: int) -> CachedArray:
    words = frames = file.format.chunks
    slots = _MIN_SLOTS
    if size < frames * _HELD_CHUNK_BYTES:
        slots = _slots_within(size * _PRIVATE_SHARE / readers)
        words, frames = _tier_within(size - (slots - _MIN_SLOTS) * SLOT_BYTES * readers, words)
    if file.format.compression != "none":
        return CachedArray(file, SharedTier(words, frames, replaces=False), range(words), slots)
    array = CachedArray(file, SharedTier(frames, 0, replaces=False), range(frames), slots)
    array.map_files()
    return array


def _share_one_tier(
    files: Mapping[str, ArrayFile], size: int, readers: int
) -> tuple[dict[str, CachedArray], SharedTier]:
    """The tier copies uncompressed chunks in too, since the pages of a mapping cannot be counted."""
    whole = _kept_whole(files, int(size * _WHOLE_ARRAYS_SHARE))
    arrays = {name: _with_own_tier(files[name], need, readers) for name, need in whole.items()}
    size -= sum(whole.values())
    chunks = {name: file.format.chunks for name, file in files.items() if name not in arrays}
    total = max(1, sum(chunks.values()))
    private = size * _PRIVATE_SHARE_BESIDE_CLOCK / readers
    slots = {name: _slots_within(private * count / total) for name, count in chunks.items()}
    size -= sum(count - _MIN_SLOTS for count in slots.values()) * SLOT_BYTES * readers
    words, frames = _tier_within(size, total)
    tier, first = SharedTier(words, frames, replaces=True), 0
    for name, count in chunks.items():
        stop = first + count * words // total
        arrays[name], first = CachedArray(files[name], tier, range(first, stop), slots[name]), stop
    return arrays, tier


def _kept_whole(files: Mapping[str, ArrayFile], room: int) -> dict[str, int]:
    """The arrays by vertex that fit this room, and the size of each."""
    needs = {}
    for name in _BY_VERTEX:
        if name in files and (need := files[name].format.chunks * _HELD_CHUNK_BYTES) <= room:
            needs[name], room = need, room - need
    return needs


def _slots_within(size: float) -> int:
    return 1 << max(_MIN_SLOTS, int(size // SLOT_BYTES)).bit_length() - 1


def _tier_within(size: int, chunks: int) -> tuple[int, int]:
    """The words and the frames of a shared tier for so many chunks."""
    words = min(chunks, int(size * _TABLE_SHARE) // _WORD_BYTES)
    return words, min(words, (size - words * _WORD_BYTES) // FRAME_BYTES)
