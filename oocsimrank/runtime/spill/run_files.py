"""Tapes: spill files of arrays that are written once and then read in order.

Memory: one 12 KiB page of a tape's directory. The rest of it is in the file, a page to 256 arrays.
"""

import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.files import sync
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile

_PAGE_ENTRIES = 256

RunFileState = list[Any]


class Entry(NamedTuple):
    """An array on a tape, with the numbers that its writer noted beside it."""

    segment: Segment
    marks: list[int]


class RunFile:
    """One thread appends and closes; any number may then read."""

    def __init__(self, file: SpillFile, pages: list[Segment], saved: bool) -> None:
        self.file = file
        self.saved = saved
        self._pages = pages
        self._page: list[tuple[int, ...]] = []

    def append(self, values: npt.NDArray[Any], marks: tuple[int, int, int] = (0, 0, 0)) -> None:
        self._page.append((*self.file.append(values), *marks))
        if len(self._page) == _PAGE_ENTRIES:
            self.close()

    def close(self) -> None:
        """Make all that was appended readable."""
        if self._page:
            self._pages.append(self.file.append(np.array(self._page, np.uint64)))
            self._page = []

    def entries(self) -> Iterator[Entry]:
        for page in self._pages:
            for row in self.file.read(page, np.uint64).reshape(-1, 6):
                offset, size, checksum, *marks = row.tolist()
                yield Entry(Segment(offset, size, checksum), marks)

    def arrays(self, dtype: npt.DTypeLike) -> Iterator[npt.NDArray[Any]]:
        return (self.file.read(entry.segment, dtype) for entry in self.entries())

    def save(self) -> RunFileState:
        """Flush a closed tape to the disk, and return the JSON that `Shelf.reopen` takes."""
        if not self.saved:
            sync(self.file.path)
            self.saved = True
        return [self.file.path.name, self.file.size, [list(page) for page in self._pages]]


class RunFolder:
    """Made when first needed. A run file that a checkpoint may name stays until `remove_unused`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._live: set[str] = set()

    def create(self) -> RunFile:
        return self._open(uuid.uuid4().hex[:16], 0, [], saved=False)

    def reopen(self, state: RunFileState) -> RunFile:
        name, size, pages = state
        return self._open(name, size, [Segment(*page) for page in pages], saved=True)

    def discard(self, tape: RunFile) -> None:
        self._live.remove(tape.file.path.name)
        if not tape.saved:
            tape.file.remove()

    def sync(self) -> None:
        """Flush the tapes' names to the disk."""
        if self._live:
            sync(self.folder)
            sync(self.folder.parent)

    def remove_unused(self) -> None:
        """Delete what is not in use. Call it only when the latest checkpoint names nothing else."""
        for path in self.folder.glob("*"):
            if path.name not in self._live:
                path.unlink()

    def remove(self) -> None:
        self._live.clear()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _open(self, name: str, size: int, pages: list[Segment], saved: bool) -> RunFile:
        self.folder.mkdir(exist_ok=True)
        self._live.add(name)
        return RunFile(SpillFile(self.folder / name, size), pages, saved)
