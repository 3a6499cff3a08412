"""The block cache: the only way to a stored array, and never larger than it was told to be.

Arrays that fit end up wholly in the shared tier, so a small graph runs the same code as a huge one.
Of an uncompressed array, the shared tier is a mapping of as much of its files as its share allows.
"""

import contextlib
import functools
import mmap
from collections.abc import Container, Iterator, Mapping
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.native import NativeFunctions
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.system import allocate
from oocsimrank.store import fetching, layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, shard_path
from oocsimrank.store.checksummed import damaged

READER = np.dtype([(name.replace("/", "_"), fetching.CURSOR) for name in layout.ARRAY_NAMES])
"""What kernels take: one thread's cursor for each array, such as `reader.in_ids`."""

_SCAN_ITEMS = 1 << 16
"""Enough that Python's share of a scan is small, and at most half a mebibyte."""
_MIN_SLOTS = 16
"""So that a kernel that goes back and forth among a few lists does not decode them again each time."""
_CURSOR_BYTES = fetching.STAGE_BYTES + _MIN_SLOTS * CHUNK_BYTES
_TABLE_CHUNKS_PER_HELD = 32
"""The table of addresses then takes at most a sixteenth of the memory of the chunks that it finds."""
_HELD_CHUNK_BYTES = CHUNK_BYTES + 8 + CHECKSUM_BYTES


def resident_size(files: Mapping[str, ArrayFile], readers: int) -> int:
    """The size of a cache that holds all of these arrays."""
    return sum(file.format.chunks * _HELD_CHUNK_BYTES + readers * _CURSOR_BYTES for file in files.values())


def scan(file: ArrayFile, items: range | None = None) -> Iterator[tuple[int, npt.NDArray[Any]]]:
    """Stream an array, or a range of it, as (first index, values)."""
    name = layout.ARRAY_NAMES[0]  # any cursor will do
    reader = BlockCache({name: file}, 0, 1).reader()
    items = range(file.format.length) if items is None else items
    for first in items[::_SCAN_ITEMS]:
        yield first, reader.read(name, range(first, min(first + _SCAN_ITEMS, items.stop)))


class BlockCache:
    def __init__(
        self, files: Mapping[str, ArrayFile], size: int, readers: int, read_once: Container[str] = ()
    ) -> None:
        """Share `size` bytes among `files`, favouring the earlier ones, for at most `readers` threads."""
        self.holds_everything = resident_size(files, readers) <= size
        self._arrays: dict[str, _CachedArray] = {}
        left = max(0, size - len(files) * readers * _CURSOR_BYTES)
        wanted = [
            file.format.chunks * _HELD_CHUNK_BYTES * (name not in read_once) for name, file in files.items()
        ]
        for position, (name, file) in enumerate(files.items()):
            share = min(wanted[position], max(left // 2, left - sum(wanted[position + 1 :])))
            self._arrays[name] = _CachedArray(file, share, readers)
            left -= share
        self._idle = Pool(functools.partial(Reader, self._arrays), readers)

    def reader(self) -> "Reader":
        return Reader(self._arrays)

    @contextlib.contextmanager
    def borrow(self) -> Iterator["Reader"]:
        """A reader for the calling thread, already entered."""
        with self._idle.borrow() as reader, reader:
            yield reader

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

    def __init__(self, spans: Mapping[str, tuple["_CachedArray", range]]) -> None:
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

    def fill(self, reader: "Reader") -> None:
        """Any threads may help, while others read the window before this one."""
        for name, first, stop, target in self._reads:
            pages.decode_ahead(reader.cursor(name), first, stop, target)

    def use(self) -> None:
        """Once it is full, and while no thread is reading."""
        for array, bounds in self._bounds:
            array.window[0] = bounds


class _CachedArray:
    """The memory that all readers of one array share."""

    def __init__(self, file: ArrayFile, share: int, readers: int) -> None:
        self.file = file
        array = file.format
        held = min(array.chunks, share // _HELD_CHUNK_BYTES)
        self.slots = _MIN_SLOTS
        if held < array.chunks:
            # The shared tier never forgets, so part of the share follows what each thread reads now.
            self.slots = 1 << max(_MIN_SLOTS, held // 2 // readers).bit_length() - 1
            held = max(0, held - (self.slots - _MIN_SLOTS) * readers) * 15 // 16
        mapped = array.compression == "none"
        table_chunks = held if mapped else min(array.chunks, held * _TABLE_CHUNKS_PER_HELD)

        self._table = allocate(table_chunks, np.int64)
        self._slab = allocate(0 if mapped else held * CHUNK_BYTES, np.uint8)
        self._claims = np.zeros(1, np.int64)
        self.window = np.zeros(1, fetching.WINDOW)
        self.window_memory: list[npt.NDArray[np.uint8]] = []
        self._shards = np.zeros(len(file.descriptors), fetching.SHARD)
        self._mappings = []
        for shard, descriptor in enumerate(file.descriptors):
            self._shards["descriptor"][shard] = descriptor
            self._shards["chunks_end"][shard] = file.chunks_end(shard)
            chunks = min(array.shard_chunks, held - shard * array.shard_chunks)
            if mapped and chunks > 0:
                mapping = mmap.mmap(
                    descriptor, chunks * (CHUNK_BYTES + CHECKSUM_BYTES), access=mmap.ACCESS_READ
                )
                mapping.madvise(mmap.MADV_RANDOM)
                self._mappings.append(np.frombuffer(mapping, np.uint8))
                self._shards["mapping"][shard] = self._mappings[-1].ctypes.data
        self.cursor_fields = {
            "table": self._table.ctypes.data,
            "table_chunks": table_chunks,
            "slab": self._slab.ctypes.data,
            "slab_chunks": 0 if mapped else held,
            "slab_claims": self._claims.ctypes.data,
            "window": self.window.ctypes.data,
            "chunks": array.chunks,
            "compressed": not mapped,
            "shard_chunks": array.shard_chunks,
            "shards": self._shards.ctypes.data,
            "failed_chunk": -1,
        }


class Reader:
    """One thread's cursors. Call kernels inside `with reader`, which names the file of a bad chunk."""

    def __init__(self, arrays: Mapping[str, _CachedArray]) -> None:
        self._memory = np.zeros(1, READER)
        self.record: Any = self._memory[0]
        self._arrays = arrays
        self._native = NativeFunctions(CHUNK_BYTES)
        self._buffers = []
        self._cursors = {name: self.record[name.replace("/", "_")] for name in arrays}
        for name, array in arrays.items():
            buffers = {
                "tags": allocate(array.slots, np.int64),
                "slots": allocate(array.slots * CHUNK_BYTES, np.uint8),
                "stage": allocate(fetching.STAGE_BYTES, np.uint8),
                "stage_index": np.empty(fetching.STAGE_INDEX_BYTES, np.uint8),
            }
            self._buffers.append(buffers)
            addresses = {field: buffer.ctypes.data for field, buffer in buffers.items()}
            addresses["fetch"] = fetching.fetch_function().address
            addresses["address"] = (
                self._memory.ctypes.data + fetching.CURSOR.itemsize * layout.ARRAY_NAMES.index(name)
            )
            own = {"slot_mask": array.slots - 1, "native": self._native.record}
            for field, value in {**array.cursor_fields, **addresses, **own}.items():
                self._cursors[name][field] = value

    def cursor(self, name: str) -> Any:
        return self._cursors[name]

    def stretches(self, name: str, starts: npt.ArrayLike, lengths: npt.ArrayLike) -> npt.NDArray[Any]:
        """Stretches of an array, laid end to end."""
        dtype = self._arrays[name].file.format.dtype
        offsets = np.atleast_1d(starts).astype(np.int64) * dtype.itemsize
        sizes = np.broadcast_to(lengths, offsets.shape).astype(np.int64) * dtype.itemsize
        values = np.empty(sizes.sum(), np.uint8)
        with self:
            pages.gather_bytes(self._cursors[name], offsets, sizes, values)
        return values.view(dtype)

    def read(self, name: str, items: range) -> npt.NDArray[Any]:
        return self.stretches(name, items.start, len(items))

    def take(self, name: str, indices: npt.ArrayLike) -> npt.NDArray[Any]:
        return self.stretches(name, indices, 1)

    def spans(
        self, offsets: str, owners: npt.ArrayLike
    ) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
        """Where the lists of `owners` start, and their lengths."""
        bounds = self.stretches(offsets, owners, 2)
        return bounds[::2], bounds[1::2] - bounds[::2]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not pages.BadChunkError:
            return
        for name, cursor in self._cursors.items():
            chunk, cursor["failed_chunk"] = int(cursor["failed_chunk"]), -1
            if chunk != -1:
                cursor["stage_first"] = cursor["stage_stop"] = 0
                array = self._arrays[name].file.format
                path = shard_path(array.path, chunk // array.shard_chunks)
                raise damaged(
                    path, f"is damaged or unreadable at chunk {chunk % array.shard_chunks}"
                ) from None
