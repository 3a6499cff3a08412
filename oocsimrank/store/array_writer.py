"""Writes one stored array from a stream of values.

Memory: 8 MiB of buffers and up to 4 MiB of shard index. The bytes written depend on the values alone.
"""

from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record, UInt8s, UInt32s
from oocsimrank.runtime.compiled.native import NativeFunctions
from oocsimrank.runtime.files import sync_descriptor
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.spill_file import checksum
from oocsimrank.runtime.system import allocate
from oocsimrank.store import codec
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, SHARD_CHUNKS, ArrayFormat, shard_path

_BATCH_CHUNKS = 1024  # milliseconds of work, which hides the cost of handing it to threads
_MAX_ENCODERS = 8  # each holds a zstd context, and more would share out a batch too thinly
_ABSENT = 2**64 - 1  # Zarr's mark for a chunk that a shard lacks


class ArrayWriter:
    """Call `append` any number of times, then `finish`. With `workers`, chunks are encoded in parallel."""

    def __init__(
        self,
        path: Path,
        dtype: npt.DTypeLike,
        compression: str,
        workers: Workers | None = None,
        shard_chunks: int = SHARD_CHUNKS,
    ) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self.length = 0
        self._path, self._compression, self._workers = path, compression, workers
        self._shard_chunks = shard_chunks
        batch_chunks = min(_BATCH_CHUNKS, shard_chunks)
        self._pending = allocate(batch_chunks * CHUNK_BYTES, np.uint8).view(dtype)
        self._filled = 0
        self._encoded = allocate(batch_chunks * codec.MAX_STORED_BYTES, np.uint8).reshape(batch_chunks, -1)
        self._natives = [
            NativeFunctions(CHUNK_BYTES) for _ in range(min(_MAX_ENCODERS, workers.threads) if workers else 1)
        ]
        self._sizes: list[npt.NDArray[np.int64]] = []
        self._shards: list[list[int]] = []
        self._last_checksum = self._content = 0

    def append(self, values: npt.NDArray[Any]) -> None:
        self.length += len(values)
        while len(values):
            taken = min(len(values), len(self._pending) - self._filled)
            self._pending[self._filled : self._filled + taken] = values[:taken]
            self._filled += taken
            values = values[taken:]
            if self._filled == len(self._pending):
                self._flush()

    def finish(self) -> ArrayFormat:
        if self._filled:
            self._flush()
        if not self._shards:  # a lone shard needs no index entries beyond its chunks
            self._shard_chunks = max(1, sum(map(len, self._sizes)))
        if self._sizes:
            self._close_shard()
        array = ArrayFormat(
            self._path,
            self._pending.dtype,
            self.length,
            self._compression,
            self._shard_chunks,
            self._shards,
            checksum(np.array([self._content, self.length])),  # zeros at the end would change no chunk
        )
        array.write()
        return array

    def _flush(self) -> None:
        item_bytes = self._pending.itemsize
        count = -(-self._filled * item_bytes // CHUNK_BYTES)
        self._pending[self._filled : count * CHUNK_BYTES // item_bytes] = 0
        self._filled = 0
        chunks = self._pending.view(np.uint8).reshape(-1, CHUNK_BYTES)
        sizes, checksums = np.empty(count, np.int64), np.empty(count, np.uint32)
        max_share = codec.MAX_FLOAT_CHUNK_SHARE if self._pending.dtype.kind == "f" else codec.MAX_CHUNK_SHARE
        max_share, encoders = max_share * (self._compression == "zstd"), len(self._natives)

        def encode(encoder: int) -> npt.NDArray[np.uint8]:
            part = slice(count * encoder // encoders, count * (encoder + 1) // encoders)
            native, target = self._natives[encoder].record, self._encoded[part].reshape(-1)
            _encode(native, chunks[part], item_bytes, max_share, target, sizes[part], checksums[part])
            return target[: sizes[part].sum()]

        encoded = self._workers.run(encode, range(encoders)) if self._workers else [encode(0)]
        with open(shard_path(self._path, len(self._shards)), "ab" if self._sizes else "wb") as file:
            for part in encoded:
                file.write(part.data)
        self._sizes.append(sizes)
        self._last_checksum = int(checksums[-1])
        self._content = checksum(np.append(checksums, np.uint32(self._content)))
        if sum(map(len, self._sizes)) == self._shard_chunks:
            self._close_shard()

    def _close_shard(self) -> None:
        sizes = np.concatenate(self._sizes)
        index = np.full((self._shard_chunks, 2), _ABSENT, np.uint64)
        index[: len(sizes), 0] = np.cumsum(sizes) - sizes
        index[: len(sizes), 1] = sizes
        with open(shard_path(self._path, len(self._shards)), "ab") as file:
            file.write(index.data)
            file.write(checksum(index).to_bytes(CHECKSUM_BYTES, "little"))
            file.flush()
            sync_descriptor(file.fileno())
            self._shards.append([file.tell(), self._last_checksum])
        self._sizes = []


@kernel
def _encode(
    native: Record,
    chunks: UInt8s,
    item_bytes: int,
    max_share: float,
    target: UInt8s,
    sizes: Int64s,
    checksums: UInt32s,
) -> None:
    end = int64(target.ctypes.data)
    for i in range(len(sizes)):
        source = int64(chunks.ctypes.data) + i * CHUNK_BYTES
        sizes[i] = codec.encode(native, source, item_bytes, max_share, end)
        end += sizes[i]
        checksums[i] = codec.word_at(end - CHECKSUM_BYTES)
