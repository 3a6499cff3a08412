"""Append-only scratch files of checksummed segments: the one way that data leaves memory for a while."""

import threading
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import numpy.typing as npt

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files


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
        with self._lock:
            offset = self.size
            self.size += values.nbytes
        with open(self.path, "r+b") as file:
            file.seek(offset)
            file.write(values.reshape(-1).view(np.uint8).data)
        return Segment(offset, values.nbytes, checksum(values))

    def read_into(self, segment: Segment, buffer: npt.NDArray[Any]) -> int:
        """Fill the start of a contiguous buffer, and return how many of its items that makes."""
        target = buffer.reshape(-1).view(np.uint8)[: segment.size]
        with open(self.path, "rb") as file:
            file.seek(segment.offset)
            if file.readinto(target.data) != segment.size or checksum(target) != segment.checksum:
                raise damaged_scratch(self.path)
        return segment.size // buffer.itemsize

    def read(self, segment: Segment, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
        values = np.empty(segment.size // np.dtype(dtype).itemsize, dtype)
        self.read_into(segment, values)
        return values

    def remove(self) -> None:
        files.remove(self.path)


def damaged_scratch(path: Path) -> StoreError:
    return StoreError(f"the work file {path} is damaged or missing: delete {path.parent} and start again")
