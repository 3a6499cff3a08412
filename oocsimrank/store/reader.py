"""One thread's cursors into the arrays of a block cache, for kernels and for Python."""

import mmap
import os
from collections.abc import Mapping
from typing import Any, Self

import numba
import numpy as np
import numpy.typing as npt

from oocsimrank.errors import DamageError
from oocsimrank.runtime.compiled.native import NativeFunctions
from oocsimrank.runtime.system import allocate
from oocsimrank.store import disk_waits, fetching, layout, pages
from oocsimrank.store.array_file import ArrayFile, unreadable
from oocsimrank.store.array_format import CHUNK_BYTES, shard_path
from oocsimrank.store.checksummed import damaged
from oocsimrank.store.shared_tier import SharedTier

READER = np.dtype([(name.replace("/", "_"), fetching.CURSOR) for name in layout.CURSOR_ARRAYS])
"""What kernels take: one thread's cursor for each array, such as `reader.in_ids`."""

_INDEX_BLOCKS_PER_SLOT = 2
"""For an eighth more memory, a cursor then knows where 128 times as many chunks lie as it can hold."""
SLOT_BYTES = CHUNK_BYTES + 8 + _INDEX_BLOCKS_PER_SLOT * fetching.INDEX_BLOCK_BYTES


def expected_bytes(file: ArrayFile) -> int:
    """A cursor has a bit for each chunk, in whole words."""
    return 8 * -(-file.format.chunks // 64)


class _ReaderRecord:
    """Stands for a READER in calls of kernels. NumPy's own record takes each call 70 microseconds."""

    _numba_type_ = numba.from_dtype(READER)

    def __init__(self, memory: npt.NDArray[Any]) -> None:
        self.data, self._fields = memory.view(np.uint8).data, memory[0]

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]


class CachedArray:
    """What all readers of one array share. Each has `slots` private chunks besides, a power of two."""

    def __init__(self, file: ArrayFile, tier: SharedTier, words: range, slots: int) -> None:
        """`words` are the places in the tier's table for the first chunks of the array."""
        self.file, self.slots = file, slots
        self.window = np.zeros(1, fetching.WINDOW)
        self.window_memory: list[npt.NDArray[np.uint8]] = []
        self._tier = tier
        self._mappings: list[npt.NDArray[np.uint8]] = []
        self._shards = np.zeros(len(file.descriptors), fetching.SHARD)
        for shard, descriptor in enumerate(file.descriptors):
            self._shards[shard] = descriptor, file.chunks_end(shard), 0
        self.cursor_fields = {
            "tier": tier.address,
            "table": tier.table.ctypes.data + tier.table.itemsize * words.start,
            "table_chunks": len(words),
            "window": self.window.ctypes.data,
            "chunks": file.format.chunks,
            "compressed": file.format.compression != "none",
            "shard_chunks": file.format.shard_chunks,
            "shards": self._shards.ctypes.data,
            "failed_chunk": -1,
        }

    def map_files(self) -> None:
        """Of an uncompressed array: use the chunks that have a word in the table where they lie."""
        per_shard = self.file.format.shard_chunks
        for shard, first in enumerate(range(0, self.cursor_fields["table_chunks"], per_shard)):
            size = min(per_shard, self.cursor_fields["table_chunks"] - first) * fetching.PLAIN_CHUNK_BYTES
            mapping = mmap.mmap(self.file.descriptors[shard], size, access=mmap.ACCESS_READ)
            mapping.madvise(mmap.MADV_RANDOM)
            self._mappings.append(np.frombuffer(mapping, np.uint8))
            self._shards["mapping"][shard] = self._mappings[-1].ctypes.data


class Reader:
    """One thread's cursors. Call kernels inside `with reader`, which names the file of a bad chunk."""

    def __init__(self, arrays: Mapping[str, CachedArray]) -> None:
        self._memory = np.zeros(1, READER)
        self.record: Any = _ReaderRecord(self._memory)
        self._arrays = arrays
        self._native = NativeFunctions(CHUNK_BYTES)
        self._disk = np.zeros(1, disk_waits.DISK)
        self._disk["patience"] = disk_waits.PATIENCE if self._native.record["advise"] else 0
        for field in READER.names or ():  # those of absent arrays too
            self.record[field]["disk"] = self._disk.ctypes.data
        self._buffers = []
        self._cursors = {name: self.record[name.replace("/", "_")] for name in arrays}
        for name, array in arrays.items():
            index_blocks = array.slots * _INDEX_BLOCKS_PER_SLOT
            buffers = {
                "tags": allocate(array.slots, np.int64),
                "slots": allocate(array.slots * CHUNK_BYTES, np.uint8),
                "index_blocks": allocate(index_blocks * fetching.INDEX_BLOCK_BYTES, np.uint8),
                "stage": allocate(fetching.STAGE_BYTES, np.uint8),
                "expected": allocate(expected_bytes(array.file), np.uint8),
            }
            self._buffers.append(buffers)
            addresses = {field: buffer.ctypes.data for field, buffer in buffers.items()}
            addresses |= {field: function.address for field, function in fetching.cursor_functions().items()}
            addresses["address"] = (
                self._memory.ctypes.data + fetching.CURSOR.itemsize * layout.CURSOR_ARRAYS.index(name)
            )
            own = {
                "slot_mask": array.slots - 1,
                "index_mask": index_blocks - 1,
                "native": self._native.record,
            }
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
            chunk, error = int(cursor["failed_chunk"]), int(cursor["error"])
            if chunk != -1:
                cursor["failed_chunk"] = -1
                cursor["error"] = cursor["stage_first"] = cursor["stage_stop"] = 0
                raise _failure(self._arrays[name].file, chunk, error) from None


def _failure(file: ArrayFile, chunk: int, error: int) -> DamageError:
    shard, position = divmod(chunk, file.format.shard_chunks)
    path = shard_path(file.format.path, shard)
    if error > 0:
        return unreadable(path, OSError(error, os.strerror(error)))
    return damaged(path, f"is damaged at chunk {position}")
