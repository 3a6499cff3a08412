"""The fast way to vertex ids, for labels that are small integers of at least zero.

Memory: the bytes it is given, of which a quarter at most is a table of two bits for each possible label.

Ranking keeps the order, so edges are sorted by their labels as they come, and ranked as they leave the merge.
A word of the table marks which of 32 labels occur, and later holds above that how many came before them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.collector import SLICE_ROWS, TooLittleMemoryToResume, pair_keys, split_keys
from oocsimrank.ingest.source import Column, Edges, TextColumn, Vertices
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.runtime.spill.sorted_runs import Keys
from oocsimrank.runtime.system import allocate
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checksummed import Document

_MAX_WORDS = (1 << 27) - 1  # leaves out the last 32 labels, so that the vertices cannot be too many
_STEP_WORDS = 1 << 13
_MARKS = 0xFFFFFFFF


class SmallIntegers:
    kind = "small"

    def __init__(self, folder: Path, memory: int, workers: Workers, saved: Document | None = None) -> None:
        self._memory, self._workers = memory, workers
        self._table = allocate(min(_MAX_WORDS, memory // 32), np.int64)
        self._largest = saved["largest"] if saved else 0
        if len(self._used) <= self._largest >> 5:
            raise TooLittleMemoryToResume
        self._shelf = RunFolder(folder / "marks")
        self._tape: RunFile | None = self._shelf.reopen(saved["marks"]) if saved else None
        for segment, (start, _, _) in self._tape.entries() if self._tape else ():
            assert self._tape
            self._tape.file.read_into(segment, self._table[start:])
        self._shelf.remove_unused()
        self._sort = ExternalSort(
            folder / "small", memory - self._table.nbytes, workers, saved["sort"] if saved else None
        )

    def accepts(self, labels: Column) -> bool:
        if isinstance(labels, TextColumn):
            return False
        return int(labels.view(np.uint64).max(initial=0)) < 32 * len(self._table)

    def add_edges(self, edges: Edges) -> None:
        assert not isinstance(edges.sources, TextColumn) and not isinstance(edges.targets, TextColumn)
        for start in range(0, len(edges.sources), SLICE_ROWS):
            sources, targets = (ends[start : start + SLICE_ROWS] for ends in (edges.sources, edges.targets))
            keys = pair_keys(sources, targets)
            self._largest = _mark(keys, self._table, self._largest)
            self._sort.add(keys)
            if edges.both_ways:
                self._sort.add(pair_keys(targets, sources))

    def add_vertices(self, labels: Column) -> None:
        assert not isinstance(labels, TextColumn)
        for start in range(0, len(labels), SLICE_ROWS):
            part = labels[start : start + SLICE_ROWS]
            self._largest = _mark(pair_keys(part, part), self._table, self._largest)

    def replay(self) -> Iterator[Edges | Vertices]:
        batches = self._sort.batches(self._memory // 12)
        yield from map(Vertices, self._labels())
        for keys in batches:
            for start in range(0, len(keys), SLICE_ROWS):
                yield Edges(*split_keys(keys[start : start + SLICE_ROWS]))

    def write_labels(self, builder: StoreBuilder, progress: Progress) -> int:
        writer = builder.integer_labels()
        with progress.stage("writing labels", self._largest + 1, "labels") as advance:
            for labels in self._labels():
                writer.append(labels)
                advance(32 * _STEP_WORDS)
        return writer.finish().length

    def number_edges(self, progress: Progress) -> Iterator[None]:
        return iter(())

    def sorted_keys(self, memory: int) -> tuple[Iterator[Keys], int]:
        vertices = self._workers.submit(_count_marks, self._used).result()
        rank = None if vertices == self._largest + 1 else lambda keys: _rank(keys, self._table)
        return self._sort.batches(memory - self._used.nbytes, rank), self._sort.count()

    @property
    def on_disk(self) -> bool:
        return self._sort.on_disk

    def save(self) -> Document:
        if self._tape:
            self._shelf.discard(self._tape)
        self._tape = self._shelf.create()
        for start, words in self._marked_steps():
            self._tape.append(words, (start, 0, 0))
        self._tape.close()
        marks = self._workers.submit(self._tape.save).result()
        self._shelf.sync()
        return {"largest": self._largest, "marks": marks, "sort": self._sort.save()}

    def remove_unused(self) -> None:
        self._shelf.remove_unused()
        self._sort.remove_unused()

    def remove(self) -> None:
        self._table = np.empty(0, np.int64)
        self._shelf.remove()
        self._sort.remove()

    @property
    def _used(self) -> npt.NDArray[np.int64]:
        return self._table[: (self._largest >> 5) + 1]

    def _marked_steps(self) -> Iterator[tuple[int, npt.NDArray[np.int64]]]:
        for start in range(0, len(self._used), _STEP_WORDS):
            words = self._used[start : start + _STEP_WORDS]
            if words.any():
                yield start, words

    def _labels(self) -> Iterator[npt.NDArray[np.int64]]:
        for start, words in self._marked_steps():
            marks = np.unpackbits(words.astype("<u4").view(np.uint8), bitorder="little")
            yield np.flatnonzero(marks.view(bool)) + 32 * start


@inline
def _count_bits(bits: int) -> int:
    """Of 32 bits. LLVM knows this pattern, and uses one instruction where there is one."""
    bits -= bits >> 1 & 0x55555555
    bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333)
    return ((bits + (bits >> 4) & 0x0F0F0F0F) * 0x01010101 & _MARKS) >> 24


@inline
def _rank_of(label: Any, table: Any) -> int:
    word = table[label >> 5]
    return (word >> 32 & _MARKS) + _count_bits(word & (1 << (label & 31)) - 1)


@kernel
def _mark(keys: Any, table: Any, largest: Any) -> int:
    for i in range(len(keys)):
        upper, lower = np.int64(keys[i] >> np.uint64(32)), np.int64(keys[i]) & _MARKS
        table[upper >> 5] |= 1 << (upper & 31)
        table[lower >> 5] |= 1 << (lower & 31)
        largest = max(largest, upper, lower)
    return largest


@kernel
def _count_marks(table: Any) -> int:
    total = 0
    for i in range(len(table)):
        marks = table[i] & _MARKS
        if marks:  # empty stretches stay untouched, and so take no memory
            table[i] = total << 32 | marks
            total += _count_bits(marks)
    return total


@kernel
def _rank(keys: Any, table: Any) -> None:
    for i in range(len(keys)):
        upper, lower = np.int64(keys[i] >> np.uint64(32)), np.int64(keys[i]) & _MARKS
        keys[i] = _rank_of(upper, table) << 32 | _rank_of(lower, table)
