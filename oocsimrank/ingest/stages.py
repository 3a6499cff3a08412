"""The stages of a conversion, from batches of labelled edges to a whole store in the work folder.

Memory: the bytes it is given, beside the reader and the store's writers.

The edges are sorted by source and written as out-links; on the way each is turned round and sorted again for
the in-links. A stage's scratch files go as soon as no checkpoint needs them.
"""

import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.collector import SLICE_ROWS, Collector
from oocsimrank.ingest.dictionary import Dictionary
from oocsimrank.ingest.label_merge import check_vertex_count
from oocsimrank.ingest.small_integers import SmallIntegers
from oocsimrank.ingest.source import Column, Edges, EdgeSource, TextColumn, Vertices
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.system import trim_heap
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checkpoint import Job
from oocsimrank.store.checksummed import Document

SAVE_SECONDS_ON_DISK = 5.0
SAVE_SECONDS_IN_MEMORY = 30.0
"""Longer, because saving then writes what might never have had to be written."""

READING, LABELS, NUMBERING, OUT_LINKS, IN_LINKS, WRITTEN = range(6)


@dataclass
class Tally:
    """What the stages so far have found. It is part of every checkpoint."""

    stage: int = READING
    batches: int = 0
    stated_edges: int = 0
    """As the input has them, with repeats. One that goes both ways counts twice, unless it is a self-loop."""
    symmetric: bool = True
    kind: str = SmallIntegers.kind
    vertices: int = 0
    self_loops: int = 0
    notes: list[str] = field(default_factory=list)

    def count(self, batch: Edges | Vertices) -> None:
        self.batches += 1
        if isinstance(batch, Edges) and (count := len(batch.sources)):
            self.symmetric &= batch.both_ways
            self.stated_edges += count
            if batch.both_ways:
                self.stated_edges += count - _self_loops(batch.sources, batch.targets)


class Stages:
    def __init__(
        self, job: Job, scratch: Path, memory: int, workers: Workers, progress: Progress, resumable: bool
    ) -> None:
        """Take up the job's saved state, if it has one."""
        self._job, self._scratch, self._memory = job, scratch, memory
        self._workers, self._progress, self._resumable = workers, progress, resumable
        self._saved_at = time.monotonic()
        self.tally = Tally(**job.state.get("tally", {}))
        if self.tally.stage <= OUT_LINKS:
            self._collector = self._new_collector(job.state.get("collector"))
        self._turned = ExternalSort(scratch / "turned", memory // 2, workers, job.state.get("turned"))

    def read(self, source: EdgeSource, undirected: bool, reverse: bool) -> None:
        tally = self.tally
        if tally.stage > READING:
            return
        total, reported = source.total_bytes, 0
        with self._progress.stage("reading", total, "bytes" if total else "edges") as advance:
            # A reader cannot seek, so saved batches are parsed again; they are not sorted again.
            for number, batch in enumerate(source.batches):
                if number >= tally.batches:
                    if isinstance(batch, Edges):
                        ends = (batch.targets, batch.sources) if reverse else (batch.sources, batch.targets)
                        batch = Edges(*ends, batch.both_ways or undirected)
                    for piece in _pieces(batch):
                        self._collect(piece)
                    tally.count(batch)
                    self._save_if_due()
                done = source.bytes_read if total else tally.stated_edges
                advance(done - reported)
                reported = done
        if not tally.stated_edges:
            raise InputError(
                "the input has no edges: it is empty, or holds only comments, a header or lone vertices; "
                "check that it is the right file and that --skip-lines is not too large"
            )
        tally.notes = list(source.notes)
        self._reach(LABELS)

    def write(self, builder: StoreBuilder) -> None:
        if self.tally.stage == LABELS:
            self.tally.vertices = self._collector.write_labels(builder, self._progress)
            self._reach(NUMBERING)
        if self.tally.stage == NUMBERING:
            for _ in self._collector.number_edges(self._progress):
                self._save_if_due()
            self._reach(OUT_LINKS)
        if self.tally.stage == OUT_LINKS:
            self._write_out_links(builder)
            self._reach(WRITTEN if self.tally.symmetric else IN_LINKS)
            self._collector.remove()
        if self.tally.stage == IN_LINKS:
            self._write_in_links(builder)
            self._reach(WRITTEN)
            self._turned.remove()

    def _new_collector(self, saved: Document | None) -> Collector:
        if self.tally.kind == SmallIntegers.kind:
            return SmallIntegers(self._scratch, self._memory, self._workers, saved)
        return Dictionary(self._scratch, self._memory, self._workers, self.tally.kind == "text", saved)

    def _collect(self, batch: Edges | Vertices) -> None:
        columns: list[Any] = [batch.sources, batch.targets] if isinstance(batch, Edges) else [batch.labels]
        if not all(map(self._collector.accepts, columns)):
            self._widen("text" if isinstance(columns[0], TextColumn) else "integer")
        if isinstance(batch, Edges):
            self._collector.add_edges(batch)
        else:
            self._collector.add_vertices(columns[0])

    def _widen(self, kind: str) -> None:
        """Move all that was collected to a collector for a wider kind of labels."""
        self.tally.kind = kind
        narrow, self._collector = self._collector, self._new_collector(None)
        for batch in narrow.replay():
            self._collect(batch)
        if self._job.state:
            self._save()
        narrow.remove()

    def _write_out_links(self, builder: StoreBuilder) -> None:
        tally = self.tally
        writers = [builder.out_links(tally.vertices)]
        if tally.symmetric:
            writers.append(builder.in_links(tally.vertices))
        batches, total = self._collector.sorted_keys(self._memory // 2)
        name = "writing links" if tally.symmetric else "writing out-links"
        with self._progress.stage(name, total, "edges") as advance:
            for keys in batches:
                for writer in writers:
                    writer.append(keys)
                tally.self_loops += _turn_round(keys)
                if not tally.symmetric:
                    self._turned.add(keys)
                advance(len(keys))
        for writer in writers:
            writer.finish()

    def _write_in_links(self, builder: StoreBuilder) -> None:
        writer = builder.in_links(self.tally.vertices)
        with self._progress.stage("writing in-links", self._turned.count(), "edges") as advance:
            for keys in self._turned.batches(self._memory):
                writer.append(keys)
                advance(len(keys))
        writer.finish()

    def _reach(self, stage: int) -> None:
        self.tally.stage = stage
        trim_heap()
        if self._job.state:  # the last checkpoint names files that the next stage deletes
            self._save()
        else:
            self._save_if_due()

    def _save_if_due(self) -> None:
        on_disk = self._collector.on_disk or self._turned.on_disk
        interval = SAVE_SECONDS_ON_DISK if on_disk else SAVE_SECONDS_IN_MEMORY
        if self._resumable and time.monotonic() - self._saved_at >= interval:
            self._save()

    def _save(self) -> None:
        collecting = self.tally.stage <= OUT_LINKS
        self._job.save(
            tally=asdict(self.tally),
            collector=self._collector.save() if collecting else None,
            turned=self._turned.save() if self.tally.stage == IN_LINKS else None,
        )
        if collecting:
            self._collector.remove_unused()
        self._saved_at = time.monotonic()


def _pieces(batch: Edges | Vertices) -> Iterator[Edges | Vertices]:
    """The batch with any range of vertices spelt out."""
    if isinstance(batch, Vertices) and isinstance(labels := batch.labels, range):
        check_vertex_count((labels.stop - labels.start) // labels.step)
        for start in range(0, len(labels), SLICE_ROWS):
            part = labels[start : start + SLICE_ROWS]
            yield Vertices(np.arange(part.start, part.stop, part.step, dtype=np.int64))
    else:
        yield batch


def _self_loops(sources: Column, targets: Column) -> int:
    if isinstance(sources, TextColumn) and isinstance(targets, TextColumn):
        arrays = (sources.text, sources.offsets, targets.text, targets.offsets)
        return _count_equal_text(*(np.require(array, requirements=["C", "W"]) for array in arrays))
    return int(np.count_nonzero(sources == targets))


@kernel
def _count_equal_text(left: Any, left_offsets: Any, right: Any, right_offsets: Any) -> int:
    count = 0
    for i in range(len(left_offsets) - 1):
        rest = left_offsets[i + 1] - left_offsets[i]
        if rest == right_offsets[i + 1] - right_offsets[i]:
            while rest and left[left_offsets[i] + rest - 1] == right[right_offsets[i] + rest - 1]:
                rest -= 1
            count += rest == 0
    return count


@kernel
def _turn_round(keys: Any) -> int:
    """Swap the ends of each edge, and return how many are self-loops."""
    loops = 0
    for i in range(len(keys)):
        turned = keys[i] << np.uint64(32) | keys[i] >> np.uint64(32)
        loops += turned == keys[i]
        keys[i] = turned
    return loops
