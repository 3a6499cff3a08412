"""Writes a store's arrays from sorted streams. Memory: about 40 MiB, whatever the graph."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime import files
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt32s, UInt64s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.store import layout
from oocsimrank.store.array_format import ArrayFormat, write_group
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.checksummed import Document, digest

WRITER_BYTES = 40 << 20  # five arrays are written at once at most, with 8 MiB of buffers each
_BATCH = 1 << 18  # 3 MiB of buffers, and a call long enough to hide Python's cost


class ListWriter:
    """Writes CSR lists from ascending, distinct keys `owner << 32 | member`."""

    def __init__(
        self, offsets: ArrayWriter, ids: ArrayWriter, degrees: ArrayWriter | None, owners: int
    ) -> None:
        self._offsets, self._ids, self._degrees, self._owners = offsets, ids, degrees, owners
        self._closed = self._last_end = 0
        self._ends, self._members = np.empty(_BATCH, np.int64), np.empty(_BATCH, np.uint32)
        offsets.append(np.zeros(1, np.int64))

    def append(self, keys: npt.NDArray[np.uint64]) -> None:
        while len(keys):
            taken, closed = _split_keys(keys, self._closed, self._ids.length, self._members, self._ends)
            self._ids.append(self._members[:taken])
            self._close_lists(self._ends[:closed])
            keys = keys[taken:]

    def finish(self) -> int:
        """Return the number of entries in all lists."""
        while self._closed < self._owners:
            self._close_lists(np.full(min(_BATCH, self._owners - self._closed), self._ids.length))
        for writer in (self._offsets, self._ids, self._degrees):
            if writer:
                writer.finish()
        return self._ids.length

    def _close_lists(self, ends: npt.NDArray[np.int64]) -> None:
        if len(ends):
            self._offsets.append(ends)
            if self._degrees:
                self._degrees.append(np.minimum(np.diff(ends, prepend=self._last_end), layout.DEGREE_CAP))
            self._closed += len(ends)
            self._last_end = int(ends[-1])


@kernel
def _split_keys(
    keys: UInt64s, first_open: int, written: int, members: UInt32s, ends: Int64s
) -> tuple[int, int]:
    """Take keys until `members` or `ends` is full. Return how many were taken and how many lists closed."""
    closed = 0
    count = min(len(keys), len(members))
    for i in range(count):
        owner = np.int64(keys[i] >> np.uint64(32))
        while first_open + closed < owner:
            if closed == len(ends):
                return i, closed
            ends[closed] = written + i
            closed += 1
        members[i] = keys[i]
    return count, closed


class LabelWriter:
    """Writes each label space in turn, in ascending order. Spaces of one kind share that kind's arrays."""

    def __init__(self, builder: "StoreBuilder") -> None:
        self._builder = builder
        self._arrays: dict[str, ArrayWriter] = {}
        self.count = 0

    def append_integers(self, values: npt.NDArray[np.int64]) -> None:
        self._array(layout.LABEL_VALUES, np.int64).append(values)
        self.count += len(values)

    def append_text(self, text: npt.NDArray[np.uint8], offsets: npt.NDArray[np.int64]) -> None:
        """Add UTF-8 labels laid end to end. The offsets that part them start with 0."""
        all_text, all_offsets = (
            self._array(layout.LABEL_TEXT, np.uint8),
            self._array(layout.LABEL_OFFSETS, np.int64),
        )
        all_offsets.append((offsets[1:] if all_offsets.length else offsets) + all_text.length)
        all_text.append(text)
        self.count += len(offsets) - 1

    def ensure_arrays(self, is_text: bool) -> None:
        """Even a space without labels has the arrays of its kind."""
        if is_text:
            self.append_text(np.empty(0, np.uint8), np.zeros(1, np.int64))
        else:
            self.append_integers(np.empty(0, np.int64))

    def finish(self) -> None:
        for array in self._arrays.values():
            array.finish()
        self._arrays = {}

    def _array(self, name: str, dtype: npt.DTypeLike) -> ArrayWriter:
        if name not in self._arrays:
            self._arrays[name] = self._builder.array(name, dtype)
        return self._arrays[name]


class StoreBuilder:
    """Fills a folder in any order and over any number of runs. It is no store until `finish`."""

    def __init__(self, path: Path, compression: str, workers: Workers | None = None) -> None:
        self.path, self._compression, self._workers = path, compression, workers

    def in_links(self, vertices: int) -> ListWriter:
        """A writer for keys `target << 32 | source`."""
        return self.lists(layout.IN_OFFSETS, layout.IN_IDS, vertices, self.array(layout.IN_DEGREES, np.uint8))

    def out_links(self, vertices: int) -> ListWriter:
        """A writer for keys `source << 32 | target`."""
        return self.lists(layout.OUT_OFFSETS, layout.OUT_IDS, vertices)

    def mirror_in_links(self) -> None:
        """Give a symmetric graph its out-lists, which are its finished in-lists."""
        for inward, outward in ((layout.IN_OFFSETS, layout.OUT_OFFSETS), (layout.IN_IDS, layout.OUT_IDS)):
            copy = self.path / outward
            copy.mkdir(parents=True, exist_ok=True)
            for file in (self.path / inward).iterdir():
                files.sync(shutil.copyfile(file, copy / file.name))
            files.sync(copy)
        write_group(copy.parent)

    def in_weights(self) -> ArrayWriter:
        return self.array(layout.IN_WEIGHTS, np.float64)

    def in_cumulative(self) -> ArrayWriter:
        return self.array(layout.IN_CUMULATIVE, np.uint32)

    def out_shares(self) -> ArrayWriter:
        return self.array(layout.OUT_SHARES, np.float32)

    def lists(self, offsets: str, ids: str, owners: int, degrees: ArrayWriter | None = None) -> ListWriter:
        return ListWriter(self.array(offsets, np.int64), self.array(ids, np.uint32), degrees, owners)

    def array(self, name: str, dtype: npt.DTypeLike) -> ArrayWriter:
        write_group((self.path / name).parent)
        return ArrayWriter(self.path / name, dtype, self._compression, self._workers)

    def finish(self, spaces: Sequence[layout.LabelSpace], weighted: bool, **metadata: object) -> layout.Store:
        """Write the root document. `metadata` is kept in it beside the sizes."""
        kinds = ["text" if space.is_text else "integer" for space in spaces]
        sides = [
            {"name": space.side, "ids": [space.ids.start, space.ids.stop], "labels": kind}
            for space, kind in zip(spaces, kinds, strict=True)
            if space.side is not None
        ]
        document: Document = {
            "labels": kinds[0] if len(set(kinds)) == 1 else "mixed",
            "compression": self._compression,
            "weighted": weighted,
            "sides": sides or None,
            **metadata,
        }
        paths = layout.Store(self.path, {**document, "index": None, "topk": None}).arrays()
        arrays = {name: ArrayFormat.read(path) for name, path in paths.items()}
        content = {name: [array.length, array.content] for name, array in arrays.items()}
        return layout.Store.create(
            self.path,
            vertices=arrays[layout.IN_DEGREES].length,
            edges=arrays[layout.IN_IDS].length,
            content=digest([content, sides] if sides else content),
            **document,
        )
