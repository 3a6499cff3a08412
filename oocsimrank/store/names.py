"""Writes a store's names, which may come in any order. Memory: a byte a vertex, and a sort.

They are kept as text labels are, by vertex id, and a vertex without a name has an empty one.
"""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime import files
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store import layout
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store
from oocsimrank.store.sorted_labels import Ids, SortedLabels, small_parts

MAX_NAME_BYTES = 2**16 - 1
"""A name's length then fits in one word with its place in a file."""
_LENGTH_BITS = 16
_DRAFT_GROUP = "names-000000000000"
"""It is named as a group that is no longer used, so after a kill the next writer removes it."""
_BLOCK_VERTICES = 1 << 18


class NameWriter:
    """The first name that a vertex is given holds, even an empty one."""

    def __init__(self, store: Store, texts: IO[bytes], sort: ExternalSort) -> None:
        self._store, self._texts, self._sort = store, texts, sort
        self._is_given = allocate(store.vertices, np.bool_)

    def add(self, ids: Ids, names: TextColumn) -> int:
        """Return how many of the vertices had been given none before."""
        firsts = np.unique(ids, return_index=True)[1]
        firsts = firsts[~self._is_given[ids[firsts]]]
        self._is_given[ids[firsts]] = True
        places = (self._texts.tell() + names.offsets[:-1]) << _LENGTH_BITS | np.diff(names.offsets)
        self._texts.write(names.text.data)
        rows = np.column_stack([ids, places])[firsts]
        self._sort.add(rows[rows[:, 1] & MAX_NAME_BYTES > 0].astype(np.uint64))
        return len(firsts)

    def publish(self) -> Store:
        """Make these the store's names, in one step. Only its one writer may call this."""
        store, draft = self._store, self._store.path / _DRAFT_GROUP
        if not self._sort.count():
            return store.drop("names")
        files.remove(draft)
        builder = StoreBuilder(draft, store.compression)
        offsets, text = (
            builder.array(layout.NAME_OFFSETS, np.int64),
            builder.array(layout.NAME_TEXT, np.uint8),
        )

        def extend_offsets(last: int, ids: Ids, ends: Ids) -> None:
            """Up to that of the vertex `last`. `ends` has one entry before those of `ids`."""
            for first in range(offsets.length, last + 1, _BLOCK_VERTICES):
                vertices = np.arange(first, min(first + _BLOCK_VERTICES, last + 1))
                offsets.append(ends[np.searchsorted(ids, vertices)])

        count = 0
        for ids, starts, lengths in self._in_order():
            extend_offsets(int(ids[-1]), ids, text.length + np.concatenate([[0], np.cumsum(lengths)]))
            text.append(self._read(starts, lengths))
            count += len(ids)
        extend_offsets(store.vertices, np.empty(0, np.int64), np.array([text.length]))
        name = digest([offsets.finish().content, text.finish().content])
        return store.publish("names", draft, {"count": count}, name, keep_topk=True)

    def _in_order(self) -> Iterator[tuple[Ids, Ids, Ids]]:
        """Vertices, and the start and the length of each one's name in the file."""
        self._texts.flush()
        for rows in filter(len, self._sort.batches()):
            ids, places = rows.astype(np.int64).T
            lengths = places & MAX_NAME_BYTES
            for part in small_parts(len(ids), lambda part: int(lengths[part].sum())):  # noqa: B023
                yield ids[part], places[part] >> _LENGTH_BITS, lengths[part]

    def _read(self, starts: Ids, lengths: Ids) -> npt.NDArray[np.uint8]:
        """Names that follow each other in the file, as a sorted table's do, take one read."""
        firsts = np.flatnonzero(np.append(True, starts[1:] != (starts + lengths)[:-1]))
        text = bytearray()
        for start, size in zip(starts[firsts], np.add.reduceat(lengths, firsts), strict=True):
            text += files.read_at(self._texts.fileno(), int(size), int(start))
        return np.frombuffer(text, np.uint8)


@contextlib.contextmanager
def writing_names(store: Store, scratch: Path, memory: int, workers: Workers) -> Iterator[NameWriter]:
    """The names wait in a file without a name, so that a kill leaves none of them in `scratch`."""
    sort = ExternalSort(scratch / f"names-sort-{digest(str(store.path))}", memory, workers, payloads=True)
    try:
        with tempfile.TemporaryFile(dir=scratch) as texts:
            yield NameWriter(store, texts, sort)
    finally:
        sort.remove()


def named(names: SortedLabels) -> Iterator[Ids]:
    """The vertices that have a name, a block at a time."""
    for ids in names.blocks():
        if len(with_name := ids[np.diff(names.text(ids).offsets) > 0]):
            yield with_name
