"""The one checkpoint mechanism: a locked folder that belongs to one job and outlives a kill.

A job records progress in two ways, both atomic and fsynced: a small `state` document, and numbered
parts, which workers on any machine may write, even twice.
"""

import contextlib
import os
import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import numpy.typing as npt

import oocsimrank
from oocsimrank.errors import StoreError
from oocsimrank.runtime import files
from oocsimrank.runtime.files import atomic_write, explained_disk_errors, sync
from oocsimrank.runtime.locks import FileLock
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.spill.spill_file import checksum, damaged_scratch
from oocsimrank.store.array_file import StoreChangedError
from oocsimrank.store.checksummed import Document, digest, read_checksummed, write_checksummed
from oocsimrank.store.layout import Store

_STATE_FILE = "job.json"
LOCK_FILE = "job.lock"
_FRAME = struct.Struct("<QI")
"""The size and the checksum that precede each frame of a part."""
_END_OF_PART = _FRAME.pack(0, 0xFFFFFFFF)
_FRAME_BYTES = 1 << 20
"""A reader holds one frame at a time, so this bounds its memory."""


class Job:
    """Use it in a `with` block. Earlier work is kept only if it was saved under an equal `identity`."""

    def __init__(self, folder: Path, identity: Document) -> None:
        self.folder = folder
        self.state: Document = {}
        self.resumed = False
        self.discarded = False
        """Whether the folder held work for other inputs or settings."""
        self._identity = identity
        self._lock = FileLock(folder / LOCK_FILE)

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        names = files.list_folder(self.folder)
        if names and LOCK_FILE not in names:
            raise StoreError(f"{self.folder} is in the way and is not a work folder of ours: move it")
        if not self._lock.acquire():
            raise StoreError(f"another run is working in {self.folder}: wait for it, or stop it")
        try:
            saved = saved_job(self.folder)
            if saved and digest(saved["identity"]) == digest(self._identity):
                self.state, self.resumed = saved["state"], True
            else:
                self.discarded = saved is not None
                self.restart()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *details: object) -> None:
        self._lock.release()

    def save(self, **changes: Any) -> None:
        """Record progress. Sync the files that the new state refers to first."""
        self.state = {**self.state, **changes}
        write_checksummed(self.folder / _STATE_FILE, {"identity": self._identity, "state": self.state})

    def place(self, name: str) -> Path:
        return place_in_job(self.folder, self._identity, name)

    def restart(self) -> None:
        """Forget all earlier work."""
        clear_job(self.folder)
        if stuck := set(files.list_folder(self.folder)) - {LOCK_FILE}:  # it would pass for this job's work
            raise StoreError(f"cannot remove {self.folder / stuck.pop()}, of an earlier run: delete it")
        self.state, self.resumed = {}, False
        self.save()

    def finish(self) -> None:
        """Remove the folder, and end the lock."""
        clear_job(self.folder)
        # The name goes while the lock keeps other runs out. The lock file goes once it is closed, for NFS.
        files.mark_removed(self.folder)
        self._lock.release()
        files.remove_leftovers(self.folder.parent)


def clear_job(folder: Path) -> None:
    """The state goes first: after a kill in between, nothing vouches for what is left."""
    (folder / _STATE_FILE).unlink(missing_ok=True)
    for name in set(files.list_folder(folder)) - {LOCK_FILE}:
        files.remove(folder / name)


def place_in_job(folder: Path, identity: Document, name: str) -> Path:
    """Where tasks write. A late task of a job with other settings, still on a cluster, has another place."""
    return folder / f"{name}-{digest(identity)}"


def saved_job(folder: Path) -> Document | None:
    """The `identity` and `state` last saved in a folder, or None if there are none that can be trusted."""
    try:
        return read_checksummed(folder / _STATE_FILE)
    except StoreError:
        return None


def query_identity(store: Store, settings: Document) -> Document:
    """All that a query's results depend on."""
    return {
        "release": oocsimrank.__version__,
        "arrays": store.document["arrays"],
        "index": store.index,
        **settings,
    }


def default_job_place(store: Store) -> Path:
    """Beside the store if possible, because the system's temporary folder is often memory."""
    return store.path.parent if os.access(store.path.parent, os.W_OK) else Path(tempfile.gettempdir())


@contextlib.contextmanager
def query_job(store: Store, name: str, settings: Document, runner: Runner) -> Iterator[Job]:
    """The job of a long query, in a folder that no other query or store shares.

    The folder is removed once the results have been read to their end, or their pipe has been closed.
    Saved work outlives any other way out, since a generator cannot tell its reader's `break` from Ctrl-C.
    """
    identity = query_identity(store, {"name": name, **settings})
    folder = (runner.tmp_dir or default_job_place(store)) / f"{store.path.name}.{name}-{digest(identity)}"
    with explained_disk_errors(folder), Job(folder, identity) as job:
        if job.resumed:
            runner.progress.notice(f"resuming {name} from {folder}")
        try:
            yield job
        except BrokenPipeError:  # the reader has all it wants
            job.finish()
            raise
        except BaseException as error:
            if isinstance(error, StoreChangedError) or not (job.state or any(folder.glob("*/*.part"))):
                job.finish()
            raise
        job.finish()


class Parts:
    """Finished pieces of a job. Each covers a range of item numbers and holds records of one type."""

    def __init__(self, folder: Path, dtype: npt.DTypeLike) -> None:
        self.folder = folder
        self._dtype = np.dtype(dtype)

    def write(self, items: range, batches: Iterable[npt.NDArray[Any]]) -> None:
        with self.writing(items) as append:
            for batch in batches:
                append(batch)

    @contextlib.contextmanager
    def writing(self, items: range) -> Iterator[Callable[[npt.NDArray[Any]], None]]:
        """What appends a batch to a part. The part is done once the block ends."""
        if not self.folder.is_dir():
            self.folder.mkdir(exist_ok=True)
            sync(self.folder.parent)
        step = _FRAME_BYTES // self._dtype.itemsize

        def append(batch: npt.NDArray[Any]) -> None:
            for start in range(0, len(batch), step):
                frame = np.ascontiguousarray(batch[start : start + step], self._dtype)
                file.write(_FRAME.pack(frame.nbytes, checksum(frame)))
                file.write(frame.view(np.uint8).data)

        with atomic_write(self._path(items)) as file:
            yield append
            file.write(_END_OF_PART)

    def discard(self, items: range) -> None:
        files.remove(self._path(items))

    def read(self, items: range) -> Iterator[npt.NDArray[Any]]:
        """A part's records, a mebibyte at most at a time."""
        path = self._path(items)
        with open(path, "rb") as file:
            while (header := file.read(_FRAME.size)) != _END_OF_PART:
                if len(header) < _FRAME.size:
                    raise damaged_scratch(path)
                size, expected = _FRAME.unpack(header)
                frame = np.empty(min(size, _FRAME_BYTES), np.uint8)
                if not 0 < file.readinto(frame.data) == size or checksum(frame) != expected:
                    raise damaged_scratch(path)
                yield frame.view(self._dtype)

    def read_all(self) -> Iterator[npt.NDArray[Any]]:
        """The records of every part, in order. Those of parts that overlap come twice."""
        return (batch for part in self.done() for batch in self.read(part))

    def size(self, items: range) -> int:
        """About how many records a part has."""
        return self._path(items).stat().st_size // self._dtype.itemsize - 1

    def done(self) -> list[range]:
        """The ranges written so far, by first item."""
        bounds = (path.stem.split("-") for path in self.folder.glob("[0-9]*.part"))
        return sorted(
            (range(int(first), int(stop)) for first, stop in bounds), key=lambda r: (r.start, r.stop)
        )

    def missing(self, total: int) -> list[range]:
        """The stretches of `range(total)` that no part covers."""
        gaps, covered = [], 0
        for part in [*self.done(), range(total, total)]:
            if part.start > covered:
                gaps.append(range(covered, part.start))
            covered = max(covered, part.stop)
        return gaps

    def remove(self) -> None:
        files.remove(self.folder)

    def _path(self, items: range) -> Path:
        return self.folder / f"{items.start}-{items.stop}.part"
