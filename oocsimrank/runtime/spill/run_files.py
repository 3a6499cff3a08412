"""Run files: spill files of arrays that are written once and then read in order.

Memory: one 12 KiB page of a run file's directory. The rest of it is in the file, a page to 256 arrays.
"""

import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime import files
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile

_PAGE_ENTRIES = 256  # a merge holds one page for each of its runs

RunFileState = list[Any]


class Entry(NamedTuple):
    """An array in a run file, with the three numbers that its writer noted beside it."""

    segment: Segment
    header: list[int]


class RunFile:
    """One thread appends and closes; any number may then read."""

    def __init__(self, spill_file: SpillFile, pages: list[Segment], saved: bool) -> None:
        self.spill_file = spill_file
        self.saved = saved
        self._pages = pages
        self._page: list[tuple[int, ...]] = []

    def append(self, values: npt.NDArray[Any], header: tuple[int, int, int] = (0, 0, 0)) -> None:
        self._page.append((*self.spill_file.append(values), *header))
        if len(self._page) == _PAGE_ENTRIES:
            self.close()

    def close(self) -> None:
        """Make all that was appended readable."""
        if self._page:
            self._pages.append(self.spill_file.append(np.array(self._page, np.uint64)))
            self._page = []

    def entries(self) -> Iterator[Entry]:
        for page in self._pages:
            for row in self.spill_file.read(page, np.uint64).reshape(-1, 6):
                offset, size, checksum, *header = row.tolist()
                yield Entry(Segment(offset, size, checksum), header)

    def read(self, entry: Entry, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
        return self.spill_file.read(entry.segment, dtype)

    def arrays(self, dtype: npt.DTypeLike) -> Iterator[npt.NDArray[Any]]:
        return (self.read(entry, dtype) for entry in self.entries())

    def save(self) -> RunFileState:
        """Flush a closed file to the disk, and return the JSON that `RunFolder.reopen` takes."""
        if not self.saved:
            files.sync(self.spill_file.path)
            self.saved = True
        return [self.spill_file.path.name, self.spill_file.size, [list(page) for page in self._pages]]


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

    def discard(self, file: RunFile) -> None:
        self._live.remove(file.spill_file.path.name)
        if not file.saved:
            file.spill_file.remove()

    def sync(self) -> None:
        """Flush the files' names to the disk."""
        if self._live:
            files.sync(self.folder)
            files.sync(self.folder.parent)

    def remove_unused(self) -> None:
        """Delete what is not in use. Call it only when the latest checkpoint names nothing else."""
        if self.folder.is_dir():
            for name in set(files.list_folder(self.folder)) - self._live:
                files.remove(self.folder / name)

    def remove(self) -> None:
        self._live.clear()
        files.remove(self.folder)

    def _open(self, name: str, size: int, pages: list[Segment], saved: bool) -> RunFile:
        self.folder.mkdir(exist_ok=True)
        self._live.add(name)
        return RunFile(SpillFile(self.folder / name, size), pages, saved)
