"""The general way to vertex ids, for text and for any 64-bit integers: a dictionary built on disk.

Memory: the bytes it is given. While reading, two thirds of them hold two hash tables.
Disk: 8 bytes an edge, and for each chapter a label occurs in, 16 bytes and the label.

The input is cut into chapters of as many distinct labels as a table holds. A chapter's edges go to disk as
pairs of its own label numbers, and a worker sorts its labels while the next chapter fills. Merging the
chapters' labels gives each its rank, and then the edges are renumbered a chapter at a time.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.ingest import label_records
from oocsimrank.ingest.collector import SLICE_ROWS, TooLittleMemoryToResume, pair_keys, split_keys
from oocsimrank.ingest.label_merge import BLOCK_WORDS, LabelRun, rank_labels
from oocsimrank.ingest.label_records import LENGTH_MASK, Records
from oocsimrank.ingest.label_table import LabelTable
from oocsimrank.ingest.source import Column, Edges, TextColumn, Vertices
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.runtime.spill.sorted_runs import Keys
from oocsimrank.runtime.system import allocate
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checksummed import Document

_WORDS_PER_INTEGER, _WORDS_PER_TEXT = 2, 6
_SLICE_BYTES = 1 << 20


@dataclass
class _Chapter:
    edges: RunFile
    """Keys of label numbers, each array marked with whether it goes both ways."""
    labels: LabelRun
    """Once the labels are ranked, its tape holds `number << 32 | rank` in place of them."""


class Dictionary:
    def __init__(
        self, folder: Path, memory: int, workers: Workers, text: bool, saved: Document | None = None
    ) -> None:
        self.kind = "text" if text else "integer"
        self._text, self._memory, self._workers = text, memory, workers
        self._shelf = RunFolder(folder / f"{self.kind}-chapters")
        self._chapters = [
            _Chapter(self._shelf.reopen(edges), LabelRun(self._shelf.reopen(labels), *sizes))
            for edges, labels, *sizes in (saved["chapters"] if saved else [])
        ]
        if any(8 * chapter.labels.count > max(memory // 4, _SLICE_BYTES) for chapter in self._chapters):
            raise TooLittleMemoryToResume
        self._shelf.remove_unused()
        self._sort = ExternalSort(
            folder / self.kind, memory * 3 // 4, workers, saved["sort"] if saved else None
        )
        self._table: LabelTable | None = None
        self._sorting: Future[None] | None = None

    def accepts(self, labels: Column) -> bool:
        return self._text or not isinstance(labels, TextColumn)

    def add_edges(self, edges: Edges) -> None:
        for sources, targets in self._numbered([edges.sources, edges.targets]):
            self._chapters[-1].edges.append(pair_keys(sources, targets), (edges.both_ways, 0, 0))

    def add_vertices(self, labels: Column) -> None:
        for _ in self._numbered([labels]):
            pass

    def replay(self) -> Iterator[Edges | Vertices]:
        assert not self._text
        self._close_chapter(wait=True)
        for chapter in self._chapters:
            labels = allocate(chapter.labels.count, np.int64)
            for records in chapter.labels.tape.arrays(np.int64):
                labels[records[::2] >> 32] = label_records.decode_integers(records)
                yield Vertices(label_records.decode_integers(records))
            for keys, both_ways in _edges_of(chapter):
                sources, targets = split_keys(keys)
                yield Edges(labels[sources], labels[targets], both_ways)

    def write_labels(self, builder: StoreBuilder, progress: Progress) -> int:
        self._close_chapter(wait=True)
        writer: Any = builder.text_labels() if self._text else builder.integer_labels()
        vertices = 0

        def write(records: Records, count: int) -> None:
            nonlocal vertices
            vertices += count
            if self._text:
                labels = label_records.decode_text(records)
                writer.append(labels.text, labels.offsets[1:])
            else:
                writer.append(label_records.decode_integers(records))

        runs = [chapter.labels for chapter in self._chapters]
        with progress.stage("merging labels", sum(run.count for run in runs), "labels") as advance:
            ranks = rank_labels(runs, write, self._shelf, self._memory, advance)
        writer.finish()
        for run, tape in zip(runs, ranks, strict=True):
            self._shelf.discard(run.tape)
            run.tape = tape
        return vertices

    def number_edges(self, progress: Progress) -> Iterator[None]:
        total = sum(chapter.edges.file.size for chapter in self._chapters) // 8
        with progress.stage("numbering edges", total, "edges") as advance:
            while self._chapters:
                chapter = self._chapters.pop()
                ranks = allocate(chapter.labels.count, np.uint32)
                for pairs in chapter.labels.tape.arrays(np.int64):
                    ranks[pairs >> 32] = pairs & LENGTH_MASK
                for keys, both_ways in _edges_of(chapter):
                    sources, targets = (ranks.take(numbers) for numbers in split_keys(keys))
                    self._sort.add(pair_keys(sources, targets))
                    if both_ways:
                        self._sort.add(pair_keys(targets, sources))
                    advance(len(keys))
                self._shelf.discard(chapter.edges)
                self._shelf.discard(chapter.labels.tape)
                yield

    def sorted_keys(self, memory: int) -> tuple[Iterator[Keys], int]:
        return self._sort.batches(memory), self._sort.count()

    @property
    def on_disk(self) -> bool:
        return len(self._chapters) > 1 or self._sort.on_disk

    def save(self) -> Document:
        self._close_chapter(wait=True)
        chapters = self._workers.run(_save_chapter, self._chapters)
        self._shelf.sync()
        return {"chapters": chapters, "sort": self._sort.save()}

    def remove_unused(self) -> None:
        self._shelf.remove_unused()
        self._sort.remove_unused()

    def remove(self) -> None:
        self._shelf.remove()
        self._sort.remove()

    def _numbered(self, columns: list[Column]) -> Iterator[list[Any]]:
        """Slices of the columns as numbers in the last chapter. A row is never split between chapters."""
        for parts in _slices(columns, max(1, min(_SLICE_BYTES, self._memory // 128))):
            count = len(parts[0])
            encoded = [label_records.encode(label_records.as_text(p) if self._text else p) for p in parts]
            labels, words = count * len(parts), sum(map(len, encoded))
            if not (self._table and self._table.has_room(labels, words)):
                self._close_chapter(wait=False)
                words_per_label = _WORDS_PER_TEXT if self._text else _WORDS_PER_INTEGER
                self._table = LabelTable(self._memory // 3, words_per_label, labels, words)
                self._chapters.append(_Chapter(self._shelf.create(), LabelRun(self._shelf.create())))
            yield [self._table.number(records, count) for records in encoded]

    def _close_chapter(self, wait: bool) -> None:
        if self._sorting:
            self._sorting.result()
        if self._table:
            self._chapters[-1].edges.close()
            self._sorting = self._workers.submit(_write_run, self._table, self._chapters[-1].labels)
            self._table = None
            if wait:
                self._sorting.result()


def _slices(columns: list[Column], size: int) -> Iterator[list[Column]]:
    """Cut columns alike, into slices whose records take about twice `size` bytes each at most, or one row."""
    start = 0
    while start < len(columns[0]):
        stop = start + min(SLICE_ROWS, size // 16)
        for column in columns:
            if isinstance(column, TextColumn):
                stop = min(stop, int(column.offsets.searchsorted(column.offsets[start] + size, "right")) - 1)
        stop = max(stop, start + 1)
        yield [label_records.rows(column, start, stop) for column in columns]
        start = stop


def _write_run(table: LabelTable, run: LabelRun) -> None:
    for block, count in table.sorted_blocks(BLOCK_WORDS):
        run.append(block, count)
    run.tape.close()


def _edges_of(chapter: _Chapter) -> Iterator[tuple[Keys, bool]]:
    for segment, (both_ways, _, _) in chapter.edges.entries():
        yield chapter.edges.file.read(segment, np.uint64), bool(both_ways)


def _save_chapter(chapter: _Chapter) -> list[Any]:
    run = chapter.labels
    return [chapter.edges.save(), run.tape.save(), run.count, run.largest_block]
