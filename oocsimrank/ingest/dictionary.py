"""The general way to vertex ids, for text and for any 64-bit integers: dictionary encoding on disk.

Memory: the bytes it is given. While reading, two thirds of them hold the hash tables of two partitions.
Disk: 8 bytes an edge and 8 a weight; for each partition that a label occurs in, 16 bytes and the label.

The input is cut into partitions of as many distinct labels as a table holds. A partition's edges go to disk
as pairs of its own label numbers, and a worker sorts its labels while the next partition fills. Merging the
partitions' labels gives each its rank, and then the edges are renumbered a partition at a time.
Each label space has its own tables and its own merge, and holds integers until it meets text.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest import label_records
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
from oocsimrank.ingest.label_merge import BLOCK_WORDS, LabelRun, check_vertex_count, rank_labels
from oocsimrank.ingest.label_records import LENGTH_MASK, LabelRecords
from oocsimrank.ingest.label_table import LabelTable
from oocsimrank.ingest.source import Column, Edges
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.runtime.spill.sort_buffer import Rows
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store.builder import LabelWriter
from oocsimrank.store.checksummed import Document

_WORDS_PER_INTEGER, _WORDS_PER_TEXT = 2, 6  # a record's header, and one word or a guess of 40 bytes
_WORDS_PER_SPELT_INTEGER = 4  # a header and up to 20 characters
_SLICE_BYTES = 1 << 20  # of labels at a time, so that their records stay in the processor's cache
_PARTITION_BYTES_PER_LABEL = 64
"""The most that any step takes for a label of a partition, which is when its integers are spelt."""


@dataclass
class _Partition:
    edges: RunFile
    """Rows with keys of label numbers. An array's header says whether its edges go both ways."""
    labels: list[LabelRun]
    """One for each space. Once they are ranked, a run's file holds `number << 32 | rank` in their place."""

    def save(self) -> list[Any]:
        return [self.edges.save(), [[run.file.save(), run.count, run.largest_block] for run in self.labels]]


class Dictionary:
    def __init__(self, context: Context, saved: Document | None = None) -> None:
        self._context, self._folder = context, RunFolder(context.scratch / "partitions")
        self._is_text: list[bool] = list(saved["is_text"]) if saved else [False] * context.spaces
        self._first_ids: list[int] = list(saved["first_ids"]) if saved else [0] * context.spaces
        self._partitions = [
            _Partition(
                self._folder.reopen(edges),
                [LabelRun(self._folder.reopen(file), *sizes) for file, *sizes in runs],
            )
            for edges, runs in (saved["partitions"] if saved else [])
        ]
        largest = max(
            (sum(run.count for run in partition.labels) for partition in self._partitions), default=0
        )
        if largest > max(context.memory // _PARTITION_BYTES_PER_LABEL, 2 * SLICE_ROWS):
            raise TooLittleMemoryToResume
        self._folder.remove_unused()
        self._sort = context.sort("numbered", context.memory * 3 // 4, saved["sort"] if saved else None)
        self._tables: list[LabelTable] = []
        self._sorting: Future[None] | None = None

    def add_edges(self, edges: Edges) -> None:
        for part, (sources, targets) in self._numbered(
            [edges.sources, edges.targets], [0, self._context.spaces - 1]
        ):
            rows = edge_rows(
                pair_keys(sources, targets), None if edges.weights is None else edges.weights[part]
            )
            self._partitions[-1].edges.append(rows, (edges.both_ways, 0, 0))

    def add_vertices(self, labels: Column, space: int) -> None:
        for _ in self._numbered([labels], [space]):
            pass

    def write_labels(self, writer: LabelWriter, progress: Progress) -> list[WrittenSpace]:
        self._close_partition(wait=True)

        def write_text(records: LabelRecords, count: int) -> None:
            labels = label_records.decode_text(records)
            writer.append_text(labels.text, labels.offsets)

        def write_integers(records: LabelRecords, count: int) -> None:
            writer.append_integers(label_records.decode_integers(records))

        spaces, total = [], sum(run.count for partition in self._partitions for run in partition.labels)
        with progress.stage("merging labels", total, "labels") as advance:
            for space, is_text in enumerate(self._is_text):
                self._first_ids[space] = writer.count
                runs = [partition.labels[space] for partition in self._partitions]
                write = write_text if is_text else write_integers
                ranks = rank_labels(runs, write, self._folder, self._context.memory, advance)
                check_vertex_count(writer.count)
                for run, file in zip(runs, ranks, strict=True):
                    self._folder.discard(run.file)
                    run.file = file
                spaces.append(WrittenSpace(writer.count, is_text))
        return spaces

    def number_edges(self, progress: Progress) -> Iterator[None]:
        columns = 2 if self._context.weighted else 1
        total = sum(partition.edges.spill_file.size for partition in self._partitions) // (8 * columns)
        with progress.stage("numbering edges", total, "edges") as advance:
            while self._partitions:
                partition = self._partitions.pop()
                ids = list(map(_ids_by_number, partition.labels, self._first_ids))
                for entry in partition.edges.entries():
                    words, (both_ways, _, _) = partition.edges.read(entry, np.uint64), entry.header
                    sources, targets, weights = split_rows(words.reshape(-1, 2) if columns == 2 else words)
                    sources, targets = ids[0].take(sources), ids[-1].take(targets)
                    self._sort.add(edge_rows(pair_keys(sources, targets), weights))
                    if both_ways:
                        self._sort.add(opposite_rows(sources, targets, weights))
                    advance(len(sources))
                for file in (partition.edges, *(run.file for run in partition.labels)):
                    self._folder.discard(file)
                yield

    def sorted_edges(self, memory: int) -> tuple[Iterator[Rows], int]:
        return self._sort.batches(memory), self._sort.count()

    @property
    def on_disk(self) -> bool:
        return len(self._partitions) > 1 or self._sort.on_disk

    def save(self) -> Document:
        self._close_partition(wait=True)
        partitions = self._context.workers.run(_Partition.save, self._partitions)
        self._folder.sync()
        spaces = {"is_text": list(self._is_text), "first_ids": list(self._first_ids)}
        return {**spaces, "partitions": partitions, "sort": self._sort.save()}

    def remove_unused(self) -> None:
        self._folder.remove_unused()
        self._sort.remove_unused()

    def remove(self) -> None:
        self._folder.remove()
        self._sort.remove()

    def _numbered(self, columns: list[Column], spaces: list[int]) -> Iterator[tuple[slice, list[Any]]]:
        """Slices of the columns as numbers in the last partition. A row is never split between partitions."""
        for column, space in zip(columns, spaces, strict=True):
            if isinstance(column, TextColumn) and not self._is_text[space]:
                self._turn_to_text(space)
        for part in _slices(columns, max(1, min(_SLICE_BYTES, self._context.memory // 128))):
            count = part.stop - part.start
            encoded = [
                label_records.encode(column[part], self._is_text[space])
                for column, space in zip(columns, spaces, strict=True)
            ]
            labels, words = count * len(columns), sum(map(len, encoded))
            if not (self._tables and all(table.has_room(labels, words) for table in self._tables)):
                self._open_partition(labels, words)
            yield (
                part,
                [
                    self._tables[space].number(records, count)
                    for records, space in zip(encoded, spaces, strict=True)
                ],
            )

    def _turn_to_text(self, space: int) -> None:
        """Spell the space's integers so far. They keep their numbers, so the edges stay as they are."""
        self._close_partition(wait=True)
        self._is_text[space] = True
        for partition in self._partitions:
            run = partition.labels[space]
            values = allocate(run.count, np.int64)
            for records in run.file.arrays(np.int64):
                values[label_records.integer_numbers(records)] = label_records.decode_integers(records)
            table = LabelTable(0, _WORDS_PER_TEXT, run.count, _WORDS_PER_SPELT_INTEGER * run.count)
            for start in range(0, run.count, SLICE_ROWS):
                part = values[start : start + SLICE_ROWS]
                table.number(label_records.encode(part, as_text=True), len(part))
            partition.labels[space] = LabelRun(self._folder.create())
            self._context.workers.submit(_write_runs, [table], [partition.labels[space]]).result()
            self._folder.discard(run.file)

    def _open_partition(self, min_labels: int, min_words: int) -> None:
        self._close_partition(wait=False)
        memory = self._context.memory // 3 // self._context.spaces
        self._tables = [
            LabelTable(memory, _WORDS_PER_TEXT if is_text else _WORDS_PER_INTEGER, min_labels, min_words)
            for is_text in self._is_text
        ]
        runs = [LabelRun(self._folder.create()) for _ in self._tables]
        self._partitions.append(_Partition(self._folder.create(), runs))

    def _close_partition(self, wait: bool) -> None:
        if self._sorting:
            self._sorting.result()
        if self._tables:
            self._partitions[-1].edges.close()
            self._sorting = self._context.workers.submit(
                _write_runs, self._tables, self._partitions[-1].labels
            )
            self._tables = []
            if wait:
                self._sorting.result()


def _slices(columns: list[Column], size: int) -> Iterator[slice]:
    """Cut columns alike, into slices whose records take about twice `size` bytes each at most, or one row."""
    start, rows = 0, len(columns[0])
    while start < rows:
        stop = min(rows, start + min(SLICE_ROWS, size // 16))
        for column in columns:
            if isinstance(column, TextColumn):
                stop = min(stop, int(column.offsets.searchsorted(column.offsets[start] + size, "right")) - 1)
        stop = max(stop, start + 1)
        yield slice(start, stop)
        start = stop


def _write_runs(tables: list[LabelTable], runs: list[LabelRun]) -> None:
    for table, run in zip(tables, runs, strict=True):
        for block, count in table.sorted_blocks(BLOCK_WORDS):
            run.append(block, count)
        run.file.close()


def _ids_by_number(ranked: LabelRun, first_id: int) -> npt.NDArray[Any]:
    ids = allocate(ranked.count, np.uint32)
    for pairs in ranked.file.arrays(np.int64):
        ids[pairs >> 32] = (pairs & LENGTH_MASK) + first_id
    return ids
