"""The open shard files of one stored array."""

import contextlib
import functools
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from oocsimrank.errors import DamageError, StoreError
from oocsimrank.runtime import files, system
from oocsimrank.runtime.spill.spill_file import checksum
from oocsimrank.store.array_format import CHECKSUM_BYTES, ArrayFormat, shard_path
from oocsimrank.store.arrival import ARRIVING
from oocsimrank.store.checksummed import damaged
from oocsimrank.store.layout import Store

_Result = TypeVar("_Result")


class ArrayFile:
    """Holds its descriptors until it is dropped, so it outlives the removal of its files."""

    def __init__(self, path: Path) -> None:
        self.format = ArrayFormat.read(path)
        self.descriptors: list[int] = []
        # Not at exit: a worker thread may still be reading then.
        weakref.finalize(self, _close_all, self.descriptors).atexit = False
        for shard, (size, last_checksum) in enumerate(self.format.shards):
            file = shard_path(path, shard)
            try:
                self.descriptors.append(
                    descriptor := files.retrying(functools.partial(os.open, file, os.O_RDONLY))
                )
                found = os.fstat(descriptor).st_size
                # Cursors read ahead by themselves, and only when the reads run forwards.
                system.expect_scattered_reads(descriptor)
                tail = files.read_at(descriptor, CHECKSUM_BYTES, self.chunks_end(shard) - CHECKSUM_BYTES)
            except OSError as error:
                raise unreadable(file, error) from error
            if found != size:
                raise damaged(file, f"has {found:,} bytes where {size:,} were written")
            if int.from_bytes(tail, "little") != last_checksum:
                raise damaged(file, "is damaged, or belongs to another array")

    def chunks_end(self, shard: int) -> int:
        return self.format.shards[shard][0] - self.format.index_bytes

    def check_shard_indexes(self) -> None:
        for shard, descriptor in enumerate(self.descriptors):
            file = shard_path(self.format.path, shard)
            try:
                data = files.read_at(descriptor, self.format.index_bytes, self.chunks_end(shard))
            except OSError as error:
                raise unreadable(file, error) from error
            index = np.frombuffer(data, np.uint8)
            if checksum(index[:-CHECKSUM_BYTES]) != int.from_bytes(data[-CHECKSUM_BYTES:], "little"):
                raise damaged(file, "is damaged (wrong checksum in its index)")


def unreadable(path: Path, error: OSError) -> DamageError:
    """The damage that a failed read stands for. One that is not the file's fault is raised instead."""
    files.raise_unless_damage(path, error)
    return damaged(path, f"cannot be read ({error.strerror})")


class StoreChangedError(StoreError):
    """The arrays of a snapshot were replaced before they could be opened."""


def open_arrays(store: Store, *names: str) -> dict[str, ArrayFile]:
    """Those of the named arrays that the store has, in the order given."""
    paths = store.arrays()
    try:
        return {name: open_array(store, name, paths[name]) for name in names if name in paths}
    except StoreError as error:
        if Store.open(store.path) != store:
            raise StoreChangedError(
                f"{store.path} was changed by another run: run the command again"
            ) from error
        raise


def open_array(store: Store, name: str, path: Path) -> ArrayFile:
    """While a new graph arrives, the array may not be at its `path` yet, or be moving there just now."""
    for place in (path, store.path / ARRIVING / path.relative_to(store.path)):
        with contextlib.suppress(StoreError):
            return _open_own(store, name, place)
    return _open_own(store, name, path)


def _open_own(store: Store, name: str, path: Path) -> ArrayFile:
    folder = _inode(path)
    file = ArrayFile(path)
    store.check_belongs(name, file.format)
    if _inode(path) != folder:  # the shards may be those of the next graph
        raise damaged(path, "was replaced while it was being opened")
    return file


def _inode(path: Path) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


def until_unchanged(read: Callable[[], _Result]) -> _Result:
    """Call `read`, which opens a store, and again whenever a writer has replaced that meanwhile."""
    while True:
        with contextlib.suppress(StoreChangedError):
            return read()


def _close_all(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)
