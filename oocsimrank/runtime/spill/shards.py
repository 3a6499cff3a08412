"""Entries of a sparse matrix, in shards by row, that stay in memory while there is room and spill when not.

Memory: what its `SpillSpace` allows, and 56 bytes for each spilled segment.

Records only ever get appended. A shard holds a range of rows, so that whoever reads it needs the lists of
few vertices.
"""

import itertools
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.errors import ResourceError
from oocsimrank.runtime import files
from oocsimrank.runtime.compiled.intrinsics import copy_bytes
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.runtime.sizes import GIB, MIB, format_size
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile
from oocsimrank.runtime.system import allocate

RECORD = np.dtype([("row", np.uint32), ("column", np.uint32), ("value", np.int64)])
_RECORD_BYTES = RECORD.itemsize
_CHUNK_BYTES = 2 * MIB  # fits the processor's second cache or so, while it is put in shard order
BATCH_RECORDS = _CHUNK_BYTES // _RECORD_BYTES
"""The most that one call of `add` takes, and the least that a buffer for `read` holds."""

_NO_SIZES = np.empty(0, np.int64)

_SPILL_SHARE = 0.6
"""Of the memory. Spilling starts here, so that other threads have room to go on meanwhile."""
_RESERVE_SHARE, _MAX_RESERVE = 0.02, GIB
"""Of a disk, what is left free so that other programs, and our own checkpoints, can still write."""


class _Chunk(NamedTuple):
    memory: npt.NDArray[np.uint8]
    """Records in shard order."""
    starts: npt.NDArray[np.int64]
    """Where each shard starts, and where the last ends."""

    @property
    def size(self) -> int:
        return self.memory.nbytes + 3 * self.starts.nbytes  # a directory copies the starts twice


class _Directory(NamedTuple):
    addresses: npt.NDArray[np.int64]
    starts: npt.NDArray[np.int64]
    """By shard, and then by chunk."""


def usable_disk(folder: Path) -> int:
    """The free bytes that a job may take."""
    usage = shutil.disk_usage(folder)
    return max(0, usage.free - min(_MAX_RESERVE, int(_RESERVE_SHARE * usage.total)))


def check_max_disk(size: int, max_disk: int | None, advice: str) -> None:
    if max_disk is not None and size > max_disk:
        raise ResourceError(
            f"this needs more than the {format_size(max_disk)} of disk allowed: "
            f"run it again with a larger --max-disk to resume{advice}"
        )


class SpillSpace:
    """The memory and the disk that several `Shards` share. `advice` ends a message about the disk."""

    def __init__(self, folder: Path, memory: int, max_disk: int | None = None, advice: str = "") -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.memory = folder, memory
        self.members: list[Shards] = []
        self.spilled_bytes = 0
        self.retired_bytes = 0
        """In files that are no longer used, but that the last checkpoint names."""
        self.other_bytes = 0
        """What the job has written outside any shards."""
        self._max_disk, self._advice = max_disk, advice
        self._idle: list[npt.NDArray[np.uint8]] = []
        self._lock = threading.Lock()
        numbers = (int(path.name) for path in folder.glob("[0-9]*"))
        self._numbers = itertools.count(max(numbers, default=0) + 1)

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
            self._idle += [chunk.memory for chunk in chunks if len(chunk.memory) == _CHUNK_BYTES]

    def new_file(self) -> SpillFile:
        return SpillFile(self.folder / str(next(self._numbers)))

    def check_disk(self, size: int) -> None:
        """Refuse to write this much more if that would pass the limit, or take the last of the disk."""
        used = self.other_bytes + self.retired_bytes + sum(shards.on_disk for shards in list(self.members))
        check_max_disk(used + size, self._max_disk, self._advice)
        if size > usable_disk(self.folder):
            raise ResourceError(
                f"the disk is nearly full at {self.folder}: free some space and run the command again; "
                f"finished work is kept{self._advice}"
            )

    def claim_disk(self, size: int) -> None:
        """Account for bytes that are about to be written outside any shards."""
        self.check_disk(size)
        with self._lock:
            self.other_bytes += size

    def make_room(self) -> None:
        """Between phases: leave enough memory free for what the next one writes."""
        while self.resident > self.memory * _SPILL_SHARE / 2:
            max(self.members, key=lambda shards: shards.resident).spill()

    def close(self) -> None:
        """Let go of all memory now. The files stay."""
        self.members.clear()
        self._idle.clear()

    def remove_unused(self) -> None:
        """Delete the files that no member uses."""
        used = {shards.file.path for shards in self.members if shards.file}
        for path in set(self.folder.glob("[0-9]*")) - used:
            files.remove(path)
        self.retired_bytes = 0


class Shards:
    """Any threads may `add`, and afterwards any threads may `read`. A record's shard is `row >> shift`."""

    def __init__(self, space: SpillSpace, count: int, shift: int) -> None:
        self.count, self.shift = count, shift
        self.sizes = np.zeros(count, np.int64)
        self.resident = 0
        self.file: SpillFile | None = None
        self._space = space
        self._saved: list[Any] | None = None
        self._chunks: list[_Chunk] = []
        self._directory: _Directory | None = None
        self._segments = [np.empty((0, 4), np.int64)]
        """Rows of a shard's number and a `Segment`."""
        self._by_shard: list[Int64s] | None = None
        self._lock, self._spilling = threading.Lock(), threading.Lock()
        space.members.append(self)

    @property
    def on_disk(self) -> int:
        return self.file.size if self.file else 0

    def add(self, records: Records) -> None:
        if not len(records):
            return
        chunk = _Chunk(self._space.new_chunk(records.nbytes), np.zeros(self.count + 1, np.int64))
        _partition(records, self.shift, chunk.memory[: records.nbytes].view(RECORD), chunk.starts)
        with self._lock:
            self._chunks.append(chunk)
            self._directory = None
            self.sizes += np.diff(chunk.starts)
            self.resident += chunk.size
        share = self._space.resident / self._space.memory
        # While a larger member grows, spilling this one would only make small segments.
        if share > 1 or (
            share > _SPILL_SHARE and self.resident > self._space.memory / 8 and not self._spilling.locked()
        ):
            self.spill()

    def read(self, shard: int, buffer: Records) -> Iterator[Records]:
        """A shard's records in no set order, as views of `buffer`: one view, if they fit."""
        with self._lock:
            if self._directory is None:
                self._directory = _directory_of(self._chunks, self.count)
            if self._by_shard is None:
                rows = np.concatenate(self._segments)
                rows = rows[np.argsort(rows[:, 0], kind="stable")]
                self._by_shard = np.split(
                    rows[:, 1:].copy(), np.searchsorted(rows[:, 0], range(1, self.count))
                )
            directory, segments = self._directory, self._by_shard[shard]
        filled = 0
        for records in _gathered(directory, shard, buffer):
            filled = len(records)
            if self.sizes[shard] > len(buffer):
                yield records
                filled = 0
        while self.file and len(segments):
            if (len(buffer) - filled) * _RECORD_BYTES < segments[0, 1]:
                yield buffer[:filled]
                filled = 0
            done, count = self.file.read_each(segments, buffer[filled:])
            segments, filled = segments[done:], filled + count
        if filled:
            yield buffer[:filled]

    def spill(self) -> None:
        with self._spilling:
            with self._lock:
                chunks, self._chunks, self._directory = self._chunks, [], None
                size = sum(chunk.size for chunk in chunks)
            if not chunks:
                return
            self._space.check_disk(size)
            self.file = self.file or self._space.new_file()
            directory, buffer = _directory_of(chunks, self.count), allocate(BATCH_RECORDS, RECORD)
            rows, place, sizes = [], 0, np.empty(self.count, np.int64)
            while place < self.count * len(chunks):
                place, filled = _gather(*directory, place, self.count * len(chunks), buffer, sizes)
                shards = np.flatnonzero(sizes)
                rows.append(np.column_stack([shards, self.file.append_each(buffer[:filled], sizes[shards])]))
            self._space.recycle(chunks)
            del chunks
            with self._lock:
                self._segments.append(np.concatenate(rows))
                self._by_shard = None
                self.resident -= size
                self._space.spilled_bytes += size

    def save(self) -> list[Any]:
        """Put every record safely on the disk, and return JSON for `restore`. Add nothing afterwards."""
        if self._saved is None:
            self.spill()
            self.file = self.file or self._space.new_file()
            index = self.file.append(np.concatenate(self._segments))
            files.sync(self.file.path)
            files.sync(self._space.folder)
            self._saved = [self.file.path.name, self.file.size, *index]
        return self._saved

    def restore(self, saved: list[Any]) -> None:
        name, size, *index = self._saved = saved
        self.file = SpillFile(self._space.folder / name, keep=size)
        rows = self.file.read(Segment(*index), np.int64).reshape(-1, 4)
        self._segments.append(rows)
        self._by_shard = None
        np.add.at(self.sizes, rows[:, 0], rows[:, 2] // _RECORD_BYTES)

    def release(self) -> None:
        """Give up the records. A file that a checkpoint may name stays, until `remove_unused`."""
        self._space.members.remove(self)
        self._space.recycle(self._chunks)
        self._chunks, self._directory = [], None
        if self._saved:
            self._space.retired_bytes += self.on_disk
        elif self.file:
            self.file.remove()


def _directory_of(chunks: list[_Chunk], count: int) -> _Directory:
    starts = np.array([chunk.starts for chunk in chunks], np.int64).reshape(-1, count + 1)
    addresses = np.array([chunk.memory.ctypes.data for chunk in chunks], np.int64)
    return _Directory(addresses, np.ascontiguousarray(starts.T))


def _gathered(directory: _Directory, shard: int, buffer: Records) -> Iterator[Records]:
    place, stop = shard * len(directory.addresses), (shard + 1) * len(directory.addresses)
    while place < stop:
        place, filled = _gather(*directory, place, stop, buffer, _NO_SIZES)
        if filled:
            yield buffer[:filled]


@kernel
def _gather(
    addresses: Int64s, starts: Int64s, place: int, stop: int, buffer: Records, sizes: Int64s
) -> tuple[int, int]:
    """Copy a shard's piece of each chunk, and then the next shard's, while they fit.

    A place counts such pieces. Return the next and the records copied. `sizes` gets each shard's bytes.
    """
    for shard in range(len(sizes)):
        sizes[shard] = 0
    filled, shard, chunk = 0, place // len(addresses), place % len(addresses)
    while place < stop:
        first, count = starts[shard, chunk], starts[shard + 1, chunk] - starts[shard, chunk]
        if filled + count > len(buffer):
            break
        target = int64(buffer.ctypes.data) + filled * _RECORD_BYTES
        copy_bytes(target, addresses[chunk] + first * _RECORD_BYTES, count * _RECORD_BYTES)
        if len(sizes):
            sizes[shard] += count * _RECORD_BYTES
        place, chunk, filled = place + 1, chunk + 1, filled + count
        if chunk == len(addresses):
            shard, chunk = shard + 1, 0
    return place, filled


@kernel
def _partition(records: Records, shift: int, chunk: Records, starts: Int64s) -> None:
    """Neighbouring records mostly share a shard, so the current shard's counter stays in a register."""
    for placing in (False, True):
        shard, position = 0, starts[0]
        for i in range(len(records)):
            following = int64(records[i].row) >> shift
            if following != shard:
                starts[uint64(shard)] = position
                shard, position = following, starts[uint64(following)]
            position += -1 if placing else 1
            if placing:
                chunk[uint64(position)] = records[i]
        starts[shard] = position
        for shard in range(0 if placing else len(starts) - 1):
            starts[shard + 1] += starts[shard]
