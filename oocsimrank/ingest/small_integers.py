"""The fast way to vertex ids, for labels that are small integers of at least zero: a bitmap with ranks.

Memory: the bytes it is given, of which a quarter at most is bitmaps of two bits for each possible label.

Ranking keeps the order, so edges are sorted by their labels as they come, and ranked as they leave the merge.
A word of a bitmap marks which of 32 labels occur, and later holds above that how many came before them.
A bipartite graph has a bitmap for each side, and a sort for the edges that leave each side.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.ingest.collector import (
    SLICE_ROWS,
    Context,
    TooLittleMemoryToResume,
    WrittenSpace,
    edge_rows,
    opposite_rows,
    pair_keys,
    split_rows,
)
from oocsimrank.ingest.source import Column, Edges, Vertices
from oocsimrank.runtime.compiled.bits import count_ones
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt64s
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.runtime.spill.sort_buffer import Keys, Rows
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store.builder import LabelWriter
from oocsimrank.store.checksummed import Document

_MAX_WORDS = (1 << 27) - 1  # leaves out the last 32 labels, so that the vertices cannot be too many
_STEP_WORDS = 1 << 13  # the labels of one step take 2 MiB at most
_MARKS = 0xFFFFFFFF


class _Bitmap:
    """Which labels of one space occur."""

    def __init__(self, words: int, folder: RunFolder, saved: Document | None) -> None:
        self.words, self._folder = allocate(words, np.int64), folder
        self.largest = saved["largest"] if saved else 0
        if words <= self.largest >> 5:
            raise TooLittleMemoryToResume
        self._file: RunFile | None = None
        if saved:
            self._file = folder.reopen(saved["file"])
            for segment, (start, _, _) in self._file.entries():
                self._file.spill_file.read_into(segment, self.words[start:])

    @property
    def used(self) -> npt.NDArray[np.int64]:
        return self.words[: (self.largest >> 5) + 1]

    def holds(self, labels: Column | range) -> bool:
        if isinstance(labels, range):
            return not labels or all(0 <= end < 32 * len(self.words) for end in (labels[0], labels[-1]))
        if isinstance(labels, TextColumn):
            return False
        return int(labels.view(np.uint64).max(initial=0)) < 32 * len(self.words)

    def labels(self) -> Iterator[npt.NDArray[np.int64]]:
        for start, words in self._marked_steps():
            marks = np.unpackbits(words.astype("<u4").view(np.uint8), bitorder="little")
            yield np.flatnonzero(marks.view(bool)) + 32 * start

    def save(self) -> Document:
        if self._file:
            self._folder.discard(self._file)
        self._file = self._folder.create()
        for start, words in self._marked_steps():
            self._file.append(words, (start, 0, 0))
        self._file.close()
        return {"largest": self.largest, "file": self._file.save()}

    def _marked_steps(self) -> Iterator[tuple[int, npt.NDArray[np.int64]]]:
        for start in range(0, len(self.used), _STEP_WORDS):
            words = self.used[start : start + _STEP_WORDS]
            if words.any():
                yield start, words


class SmallIntegers:
    def __init__(self, context: Context, saved: Document | None = None) -> None:
        self._context, spaces = context, range(context.spaces)
        self._folder = RunFolder(context.scratch / "bitmaps")
        words = min(_MAX_WORDS, context.memory // 32) // len(spaces)
        self._bitmaps = [_Bitmap(words, self._folder, saved["bitmaps"][i] if saved else None) for i in spaces]
        self._folder.remove_unused()
        memory = context.memory // len(spaces) - 8 * words
        self._sorts = [
            context.sort(f"small-{i}", memory, saved["sorts"][i] if saved else None) for i in spaces
        ]

    def accepts(self, batch: Edges | Vertices) -> bool:
        if isinstance(batch, Edges):
            return self._bitmaps[0].holds(batch.sources) and self._bitmaps[-1].holds(batch.targets)
        return self._bitmaps[batch.side].holds(batch.labels)

    def add_edges(self, edges: Edges) -> None:
        assert not isinstance(edges.sources, TextColumn) and not isinstance(edges.targets, TextColumn)
        for start in range(0, len(edges.sources), SLICE_ROWS):
            part = slice(start, start + SLICE_ROWS)
            sources, targets = edges.sources[part], edges.targets[part]
            weights = None if edges.weights is None else edges.weights[part]
            keys = pair_keys(sources, targets)
            _mark(keys, self._bitmaps[0], self._bitmaps[-1])
            self._sorts[0].add(edge_rows(keys, weights))
            if self._context.bipartite:
                self._sorts[1].add(edge_rows(pair_keys(targets, sources), weights))
            elif edges.both_ways:
                self._sorts[0].add(opposite_rows(sources, targets, weights))

    def add_vertices(self, labels: Column, space: int) -> None:
        assert not isinstance(labels, TextColumn)
        for start in range(0, len(labels), SLICE_ROWS):
            part = labels[start : start + SLICE_ROWS]
            _mark(pair_keys(part, part), self._bitmaps[space], self._bitmaps[space])

    def replay(self) -> Iterator[Edges | Vertices]:
        """All that was added, for a collector that accepts more. It takes a third of the memory at most."""
        for sort in self._sorts[1:]:
            sort.spill()
        batches = self._sorts[0].batches(self._context.memory // 12)
        for space, bitmap in enumerate(self._bitmaps):
            yield from (Vertices(labels, space) for labels in bitmap.labels())
        for rows in batches:
            for start in range(0, len(rows), SLICE_ROWS):
                sources, targets, weights = split_rows(rows[start : start + SLICE_ROWS])
                yield Edges(sources, targets, self._context.bipartite, weights)

    def write_labels(self, writer: LabelWriter, progress: Progress) -> list[WrittenSpace]:
        spaces, total = [], sum(bitmap.largest + 1 for bitmap in self._bitmaps)
        with progress.stage("writing labels", total, "labels") as advance:
            for bitmap in self._bitmaps:
                for labels in bitmap.labels():
                    writer.append_integers(labels)
                    advance(32 * _STEP_WORDS)
                spaces.append(WrittenSpace(writer.count, False))
        return spaces

    def number_edges(self, progress: Progress) -> Iterator[None]:
        return iter(())

    def sorted_edges(self, memory: int) -> tuple[Iterator[Rows], int]:
        vertices = 0
        for bitmap in self._bitmaps:
            vertices = self._context.workers.submit(_count_marks, bitmap.used, vertices).result()
            memory -= bitmap.used.nbytes
        labels_are_ids = not self._context.bipartite and vertices == self._bitmaps[0].largest + 1
        batches = [
            sort.batches(
                memory // len(self._sorts),
                None if labels_are_ids else functools.partial(_rank, own.words, other.words),
            )
            for sort, own, other in zip(self._sorts, self._bitmaps, reversed(self._bitmaps), strict=True)
        ]
        return itertools.chain(*batches), sum(sort.count() for sort in self._sorts)

    @property
    def on_disk(self) -> bool:
        return any(sort.on_disk for sort in self._sorts)

    def save(self) -> Document:
        bitmaps = self._context.workers.run(_Bitmap.save, self._bitmaps)
        self._folder.sync()
        return {"bitmaps": bitmaps, "sorts": [sort.save() for sort in self._sorts]}

    def remove_unused(self) -> None:
        self._folder.remove_unused()
        for sort in self._sorts:
            sort.remove_unused()

    def remove(self) -> None:
        self._bitmaps = []
        self._folder.remove()
        for sort in self._sorts:
            sort.remove()


def _mark(keys: Keys, upper: _Bitmap, lower: _Bitmap) -> None:
    for bitmap, largest in zip((upper, lower), _set_marks(keys, upper.words, lower.words), strict=True):
        bitmap.largest = max(bitmap.largest, largest)


@inline
def _rank_of(label: int, words: Int64s) -> int:
    word = words[label >> 5]
    return (word >> 32 & _MARKS) + count_ones(word & (1 << (label & 31)) - 1)


@kernel
def _set_marks(keys: UInt64s, upper_words: Int64s, lower_words: Int64s) -> tuple[int, int]:
    """Return the largest upper label and the largest lower one."""
    largest_upper = largest_lower = 0
    for i in range(len(keys)):
        upper, lower = int64(keys[i] >> np.uint64(32)), int64(keys[i]) & _MARKS
        upper_words[upper >> 5] |= 1 << (upper & 31)
        lower_words[lower >> 5] |= 1 << (lower & 31)
        largest_upper, largest_lower = max(largest_upper, upper), max(largest_lower, lower)
    return largest_upper, largest_lower


@kernel
def _count_marks(words: Int64s, next_id: int) -> int:
    """Give the marked labels ids from `next_id` on, and return the id after them."""
    for i in range(len(words)):
        marks = words[i] & _MARKS
        if marks:  # empty stretches stay untouched, and so take no memory
            words[i] = next_id << 32 | marks
            next_id += count_ones(marks)
    return next_id


@kernel
def _rank(upper_words: Int64s, lower_words: Int64s, keys: UInt64s) -> None:
    for i in range(len(keys)):
        upper, lower = int64(keys[i] >> np.uint64(32)), int64(keys[i]) & _MARKS
        keys[i] = _rank_of(upper, upper_words) << 32 | _rank_of(lower, lower_words)
