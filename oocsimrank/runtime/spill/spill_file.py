"""Append-only scratch files of checksummed segments: the one way that data leaves memory for a while."""

import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files, system
from oocsimrank.runtime.compiled.intrinsics import call_c
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s, Record
from oocsimrank.runtime.compiled.native import NativeFunctions


class Segment(NamedTuple):
    """Where an array lies in a spill file. It is three integers, so that a checkpoint can hold it."""

    offset: int
    size: int
    checksum: int


def checksum(values: npt.NDArray[Any]) -> int:
    """The CRC32C of a contiguous array."""
    return google_crc32c.value(values.reshape(-1).view(np.uint8))


class SpillFile:
    """Safe to append to and read from several threads. It holds no descriptor between calls."""

    def __init__(self, path: Path, keep: int = 0) -> None:
        """Create the file, or reopen it and drop what follows the `keep` bytes a checkpoint vouches for."""
        self.path = path
        self.size = keep
        self._lock = threading.Lock()
        with open(path, "ab") as file:
            if file.tell() < keep:
                raise damaged_scratch(path)
            file.truncate(keep)

    def append(self, values: npt.NDArray[Any]) -> Segment:
        values = np.ascontiguousarray(values)
        return Segment(self._write(values), values.nbytes, checksum(values))

    def append_each(self, values: npt.NDArray[Any], sizes: Int64s) -> Int64s:
        """Append consecutive stretches of so many bytes in one write. Return a `Segment` a row."""
        segments = np.empty((len(sizes), len(Segment._fields)), np.int64)
        _describe(_functions().record, values.ctypes.data, self._write(values), sizes, segments)
        return segments

    def _write(self, values: npt.NDArray[Any]) -> int:
        with self._lock:
            offset = self.size
            self.size += values.nbytes
        with open(self.path, "r+b") as file:
            file.seek(offset)
            file.write(values.reshape(-1).view(np.uint8).data)
        return offset

    def read_into(self, segment: Segment, buffer: npt.NDArray[Any]) -> int:
        """Fill the start of a contiguous buffer, and return how many of its items that makes."""
        target = buffer.reshape(-1).view(np.uint8)[: segment.size]
        with open(self.path, "rb") as file:
            file.seek(segment.offset)
            if file.readinto(target.data) != segment.size or checksum(target) != segment.checksum:
                raise damaged_scratch(self.path)
        return segment.size // buffer.itemsize

    def read_all(self, segments: Int64s, buffer: npt.NDArray[Any]) -> Iterator[npt.NDArray[Any]]:
        """These rows of `append_each`, as many at a time as fit the buffer."""
        while len(segments):
            done, filled = self.read_each(segments, buffer)
            assert done
            yield buffer[:filled]
            segments = segments[done:]

    def read_each(self, segments: Int64s, buffer: npt.NDArray[Any]) -> tuple[int, int]:
        """Read as many of the rows of `append_each` as fit. Return how many, and the items that they fill.

        A call for each would have the threads queue for the interpreter's lock.
        """
        with open(self.path, "rb", buffering=0) as file:
            done, size = _read(
                _functions().record, file.fileno(), segments, buffer.ctypes.data, buffer.nbytes
            )
        filled = size // buffer.itemsize
        if done < len(segments) and size + segments[done, 1] <= buffer.nbytes:  # this says what went wrong
            return done + 1, filled + self.read_into(Segment(*segments[done].tolist()), buffer[filled:])
        return done, filled

    def ask_for(self, offsets: Int64s, sizes: Int64s) -> None:
        """Have the disk start on these stretches, which will soon be read."""
        with open(self.path, "rb", buffering=0) as file:
            for offset, size in zip(offsets.tolist(), sizes.tolist(), strict=True):
                system.ask_for(file.fileno(), offset, size)

    def read(self, segment: Segment, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
        values = np.empty(segment.size // np.dtype(dtype).itemsize, dtype)
        self.read_into(segment, values)
        return values

    def remove(self) -> None:
        files.remove(self.path)


def damaged_scratch(path: Path) -> StoreError:
    return StoreError(f"the work file {path} is damaged or missing: delete {path.parent} and start again")


@functools.cache
def _functions() -> NativeFunctions:
    """The threads can share these, as none uses the codec."""
    return NativeFunctions(0)


@inline
def _checksum_at(functions: Record, address: Address, size: int) -> int:
    return call_c(functions.crc32c, (address, size)) & 0xFFFFFFFF


@kernel
def _describe(functions: Record, address: Address, offset: int, sizes: Int64s, segments: Int64s) -> None:
    for i in range(len(sizes)):
        segments[i, 0], segments[i, 1] = offset, sizes[i]
        segments[i, 2] = _checksum_at(functions, address, sizes[i])
        address, offset = address + sizes[i], offset + sizes[i]


@kernel
def _read(
    functions: Record, descriptor: int, segments: Int64s, target: Address, room: int
) -> tuple[int, int]:
    """Stop at a segment that does not fit or is not read whole. Return its number and the bytes read."""
    done = filled = int64(0)
    while done < len(segments) and filled + segments[done, 1] <= room:
        size = segments[done, 1]
        if call_c(functions.pread, (descriptor, target + filled, size, segments[done, 0])) != size:
            break
        if _checksum_at(functions, target + filled, size) != segments[done, 2]:
            break
        done, filled = done + 1, filled + size
    return done, filled
