"""Records of (a, b, value), grouped into shards that stay in memory while there is room and spill when not.

Memory: what its `SpillSpace` allows, and 32 bytes for each spilled segment.

Records only ever get appended. A shard holds a range of `a`, so that whoever reads it needs the lists of
few vertices. A shard that is too large for its reader is split again by hash.
"""

import itertools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import copy_bytes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.files import sync
from oocsimrank.runtime.sizes import MIB, format_size
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile
from oocsimrank.runtime.system import allocate

RECORD = np.dtype([("a", np.uint32), ("b", np.uint32), ("value", np.uint32)])
_CHUNK_BYTES = 4 * MIB
BATCH_RECORDS = _CHUNK_BYTES // RECORD.itemsize
"""The most that one call of `add` takes, or one step of `read` gives."""

Records = npt.NDArray[Any]
_Chunk = tuple[npt.NDArray[np.uint8], npt.NDArray[np.int64]]
"""Records in shard order, and where each shard starts."""

_RECORD_BYTES = RECORD.itemsize
_SPILL_SHARE = 0.6
"""Spilling starts here, so that other threads have room to go on meanwhile."""


class SpillSpace:
    """The memory and the disk that several `Shards` share."""

    def __init__(self, folder: Path, memory: int, most_disk: int | None = None, advice: str = "") -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.memory = folder, memory
        self.members: list[Shards] = []
        self.spilled_bytes = self.stray_bytes = 0
        self._most_disk, self._advice = most_disk, advice
        self._other_disk = 0
        self._idle: list[npt.NDArray[np.uint8]] = []
        self._lock = threading.Lock()
        self._numbers = itertools.count(max((int(path.name) for path in folder.iterdir()), default=0) + 1)

    @property
    def resident(self) -> int:
        return sum(shards.resident for shards in list(self.members))

    def new_chunk(self, size: int) -> npt.NDArray[np.uint8]:
        """Nearly full chunks are reused, since touching fresh memory costs more than filling it."""
        with self._lock:
            if size > 0.9 * _CHUNK_BYTES:
                return self._idle.pop() if self._idle else allocate(_CHUNK_BYTES, np.uint8)
            if self._idle and self.resident + size + len(self._idle) * _CHUNK_BYTES > self.memory:
                self._idle.pop()
        return allocate(size, np.uint8)

    def recycle(self, chunks: list[_Chunk]) -> None:
        with self._lock:
            self._idle += [chunk for chunk, _ in chunks if len(chunk) == _CHUNK_BYTES]

    def new_file(self) -> SpillFile:
        return SpillFile(self.folder / str(next(self._numbers)))

    def claim_disk(self, size: int, lasting: bool = False) -> None:
        """Refuse to pass the limit. `lasting` is for bytes that are written outside any shards."""
        self._other_disk += size * lasting
        used = self._other_disk + self.stray_bytes + sum(shards.on_disk for shards in list(self.members))
        used += size * (not lasting)
        if self._most_disk is not None and used > self._most_disk:
            raise ResourceError(
                f"this needs more than the {format_size(self._most_disk)} of disk allowed: "
                f"run it again with a larger --max-disk to resume{self._advice}"
            )

    def make_room(self) -> None:
        """Between phases: leave enough memory free for what the next one writes."""
        while self.resident > self.memory * _SPILL_SHARE / 2:
            max(self.members, key=lambda shards: shards.resident).spill()

    def close(self) -> None:
        """Let go of all memory now. The files stay."""
        self.members.clear()
        self._idle.clear()

    def remove_strays(self) -> None:
        """Delete the files that no member uses."""
        used = {shards.file.path for shards in self.members if shards.file}
        for path in set(self.folder.iterdir()) - used:
            path.unlink()
        self.stray_bytes = 0


class Shards:
    """Any threads may `add`, and afterwards any threads may `read`.

    At `depth` 0 a record's shard is `a >> shift`; at 1 it is a hash of `a`, and deeper a hash of the pair.
    """

    def __init__(self, space: SpillSpace, count: int, shift: int = 0, depth: int = 0) -> None:
        self.count, self.depth = count, depth
        self.sizes = np.zeros(count, np.int64)
        self.resident = 0
        self.file: SpillFile | None = None
        self._space, self._shift = space, shift
        self._chunks: list[_Chunk] = []
        self._directory: tuple[Any, Any] | None = None
        self._segments = [np.empty((0, 4), np.int64)]
        """Rows of (shard, offset, size, checksum). Each array is in shard order."""
        self._lock, self._spilling = threading.Lock(), threading.Lock()
        space.members.append(self)

    @property
    def on_disk(self) -> int:
        return self.file.size if self.file else 0

    def add(self, records: Records) -> None:
        if not len(records):
            return
        chunk, bounds = self._space.new_chunk(records.nbytes), np.zeros(self.count + 1, np.int64)
        _partition(records, self._shift, self.depth, chunk[: records.nbytes].view(RECORD), bounds)
        with self._lock:
            self._chunks.append((chunk, bounds))
            self._directory = None
            self.sizes += np.diff(bounds)
            self.resident += chunk.nbytes + 3 * bounds.nbytes
        share = self._space.resident / self._space.memory
        # While a larger member grows, spilling this one would only make small segments.
        if share > 1 or (
            share > _SPILL_SHARE and self.resident > self._space.memory / 8 and not self._spilling.locked()
        ):
            self.spill()

    def read(self, shard: int, buffer: Records) -> Iterator[Records]:
        """A shard's records in no set order, as views of `buffer`."""
        with self._lock:
            if self._directory is None:
                self._directory = _directory_of(self._chunks, self.count)
            if len(self._segments) > 1:
                rows = np.concatenate(self._segments)
                self._segments = [rows[np.argsort(rows[:, 0], kind="stable")]]
            directory, rows = self._directory, self._segments[0]
        yield from _gathered(directory, shard, buffer)
        filled = 0
        for _, *place in rows[slice(*np.searchsorted(rows[:, 0], [shard, shard + 1]))].tolist():
            assert self.file
            if (len(buffer) - filled) * _RECORD_BYTES < place[1]:
                yield buffer[:filled]
                filled = 0
            filled += self.file.read_into(Segment(*place), buffer[filled:])
        if filled:
            yield buffer[:filled]

    def spill(self) -> None:
        with self._spilling:
            with self._lock:
                chunks, self._chunks, self._directory = self._chunks, [], None
                size = sum(chunk.nbytes + 3 * bounds.nbytes for chunk, bounds in chunks)
            if not chunks:
                return
            self._space.claim_disk(size)
            self.file = self.file or self._space.new_file()
            directory, buffer = _directory_of(chunks, self.count), allocate(BATCH_RECORDS, RECORD)
            rows = [
                (shard, *self.file.append(records))
                for shard in range(self.count)
                for records in _gathered(directory, shard, buffer)
            ]
            self._space.recycle(chunks)
            del chunks
            with self._lock:
                self._segments.append(np.array(rows, np.int64))
                self.resident -= size
                self._space.spilled_bytes += size

    def save(self) -> list[Any]:
        """Put every record safely on the disk, and return JSON for `restore`."""
        self.spill()
        self.file = self.file or self._space.new_file()
        index = self.file.append(np.concatenate(self._segments))
        sync(self.file.path)
        sync(self._space.folder)
        return [self.file.path.name, self.file.size, *index]

    def restore(self, saved: list[Any]) -> None:
        name, size, *index = saved
        self.file = SpillFile(self._space.folder / name, keep=size)
        rows = self.file.read(Segment(*index), np.int64).reshape(-1, 4)
        self._segments.append(rows)
        np.add.at(self.sizes, rows[:, 0], rows[:, 2] // _RECORD_BYTES)

    def release(self, delete: bool = True) -> None:
        """Give up the records. A file that a checkpoint still refers to stays, until `remove_strays`."""
        self._space.members.remove(self)
        self._space.recycle(self._chunks)
        self._chunks, self._directory = [], None
        if self.file and delete:
            self.file.remove()
        else:
            self._space.stray_bytes += self.on_disk


def _directory_of(chunks: list[_Chunk], count: int) -> tuple[Any, Any]:
    """Each chunk's address, and by shard where its records start in each chunk."""
    bounds = np.array([bounds for _, bounds in chunks], np.int64).reshape(-1, count + 1)
    return np.array([chunk.ctypes.data for chunk, _ in chunks], np.int64), np.ascontiguousarray(bounds.T)


def _gathered(directory: tuple[Any, Any], shard: int, buffer: Records) -> Iterator[Records]:
    addresses, bounds = directory
    chunk = 0
    while chunk < len(addresses):
        chunk, filled = _gather(addresses, bounds[shard], bounds[shard + 1], chunk, buffer)
        if filled:
            yield buffer[:filled]


@kernel
def _gather(addresses: Any, starts: Any, stops: Any, chunk: int, buffer: Any) -> tuple[int, int]:
    filled = 0
    while chunk < len(addresses) and filled + stops[chunk] - starts[chunk] <= len(buffer):
        target, count = int64(buffer.ctypes.data) + filled * _RECORD_BYTES, stops[chunk] - starts[chunk]
        copy_bytes(target, addresses[chunk] + starts[chunk] * _RECORD_BYTES, count * _RECORD_BYTES)
        chunk, filled = chunk + 1, filled + count
    return chunk, filled


@inline
def _shard_of(record: Any, shift: int, depth: int, count: int) -> int:
    if depth == 0:
        return int64(record.a) >> shift
    return mix(mix(depth, record.a), record.b if depth > 1 else 0) & (count - 1)


@kernel
def _partition(records: Any, shift: int, depth: int, chunk: Any, bounds: Any) -> None:
    """Neighbouring records mostly share a shard, so the current shard's counter stays in a register."""
    count = len(bounds) - 1
    for placing in (False, True):
        shard, position = 0, bounds[0]
        for i in range(len(records)):
            following = _shard_of(records[i], shift, depth, count)
            if following != shard:
                bounds[uint64(shard)] = position
                shard, position = following, bounds[uint64(following)]
            position += -1 if placing else 1
            if placing:
                chunk[uint64(position)] = records[i]
        bounds[shard] = position
        for shard in range(0 if placing else count):
            bounds[shard + 1] += bounds[shard]
