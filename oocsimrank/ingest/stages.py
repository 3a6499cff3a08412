"""The stages of a conversion, from batches of labelled edges to a store's arrays in the work folder.

Memory: the bytes it is given, beside the reader and the store's writers.

The edges are sorted by one end and written as that end's lists; on the way each is transposed and sorted
again for the other end's. The out-lists come first, since many inputs are in that order already. With shares
the in-lists do, since an edge's share needs its target's total. Without them, a symmetric graph has the
same lists both ways and needs one sort. A stage's scratch files go as soon as no checkpoint needs them.
"""

import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import ResourceError
from oocsimrank.ingest.batches import InputCounts, orient, split
from oocsimrank.ingest.collector import Collector, Context, WrittenSpace
from oocsimrank.ingest.dictionary import Dictionary
from oocsimrank.ingest.lists import transpose, write_lists, write_out_shares, writing_in_shares, writing_lists
from oocsimrank.ingest.small_integers import SmallIntegers
from oocsimrank.ingest.source import Edges, EdgeSource, Vertices
from oocsimrank.ingest.weights import count_out_links
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.sizes import format_size
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.sort_buffer import keys_of
from oocsimrank.runtime.system import trim_heap
from oocsimrank.store.builder import LabelWriter, StoreBuilder
from oocsimrank.store.checkpoint import Job

SAVE_SECONDS_ON_DISK = 5.0
"""The most work that a kill loses while reading. Saving more often would cut the sort's runs short."""
SAVE_SECONDS_IN_MEMORY = 30.0
"""Longer, because saving then writes what might never have had to be written."""

READING, LABELS, NUMBERING, FIRST_LISTS, TRANSPOSED_LISTS, WRITTEN = range(6)


@dataclass
class State(InputCounts):
    """What the stages so far have found. It is part of every checkpoint."""

    stage: int = READING
    uses_dictionary: bool = False
    spaces: list[WrittenSpace] = field(default_factory=list)
    self_loops: int = 0
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.spaces = [WrittenSpace(*space) for space in self.spaces]  # JSON has only lists

    @property
    def vertices(self) -> int:
        return self.spaces[-1].end


class Stages:
    def __init__(self, job: Job, context: Context, progress: Progress, resumable: bool) -> None:
        """Take up the job's saved state, if it has one."""
        self._job, self._context, self._progress, self._resumable = job, context, progress, resumable
        self._saved_at = time.monotonic()
        self.state = State(**job.state.get("state", {}))
        if self.state.stage <= FIRST_LISTS:
            collector = Dictionary if self.state.uses_dictionary else SmallIntegers
            self._collector: Collector = collector(context, job.state.get("collector"))
        self._transposed = ExternalSort(
            context.scratch / "transposed",
            context.memory // 2,
            context.workers,
            job.state.get("transposed"),
            payloads=context.has_shares,
        )

    def read(self, source: EdgeSource, undirected: bool, reverse: bool) -> None:
        state = self.state
        if state.stage > READING:
            return
        swap_ends = reverse != self._context.has_shares  # with shares, the first sort is by target
        total, reported = source.total_bytes, 0
        with self._progress.stage("reading", total, "bytes" if total else "edges") as advance:
            # A reader cannot seek, so saved batches are parsed again; they are not sorted again.
            for number, batch in enumerate(source.batches):
                if number >= state.batches:
                    oriented = orient(batch, self._context, undirected, swap_ends)
                    if isinstance(self._collector, SmallIntegers) and not self._collector.accepts(oriented):
                        self._move_to_dictionary(self._collector)
                    self._collect(split(oriented, self._context, state))
                    self._save_if_due()
                done = source.bytes_read if total else state.stated_edges
                advance(done - reported)
                reported = done
        state.notes = list(source.notes)
        self._reach(LABELS)

    def write(self, builder: StoreBuilder) -> None:
        state = self.state
        if state.stage == LABELS:
            writer = LabelWriter(builder)
            state.spaces = self._collector.write_labels(writer, self._progress)
            for space in state.spaces:
                writer.ensure_arrays(space.is_text)
            writer.finish()
            self._reach(NUMBERING)
        if state.stage == NUMBERING:
            for _ in self._collector.number_edges(self._progress):
                self._save_if_due()
            self._reach(FIRST_LISTS)
        if state.stage == FIRST_LISTS:
            self._reach(self._write_first_lists(builder))
            self._collector.remove()
        if state.stage == TRANSPOSED_LISTS:
            self._write_transposed_lists(builder)
            self._reach(WRITTEN)
            self._transposed.remove()

    def _collect(self, batches: Iterable[Edges | Vertices]) -> None:
        for batch in batches:
            if isinstance(batch, Edges):
                self._collector.add_edges(batch)
            else:
                assert not isinstance(batch.labels, range)
                self._collector.add_vertices(batch.labels, batch.side)

    def _move_to_dictionary(self, small: SmallIntegers) -> None:
        """Only between a reader's batches, since a checkpoint cannot hold part of one."""
        self.state.uses_dictionary, self._collector = True, Dictionary(self._context)
        self._collect(small.replay())
        if self._job.state:
            self._save()
        small.remove()

    def _write_first_lists(self, builder: StoreBuilder) -> int:
        """Return the next stage."""
        context, vertices = self._context, self.state.vertices
        out_degrees = self._out_degrees() if context.damp_hubs else None
        memory = context.memory // 2 - (0 if out_degrees is None else out_degrees.nbytes)
        batches, total = self._collector.sorted_edges(memory)
        is_mirrored = self.state.symmetric and not context.has_shares
        with self._progress.stage("writing links", total, "edges") as advance:
            if context.has_shares:
                written = writing_in_shares(
                    builder, vertices, batches, context.weighted, out_degrees, context.scratch, advance
                )
            else:
                lists = builder.in_links(vertices) if is_mirrored else builder.out_links(vertices)
                written = writing_lists(lists, batches, advance)
            for rows in written:
                self.state.self_loops += transpose(keys_of(rows))
                if not is_mirrored:
                    self._transposed.add(rows)
        if is_mirrored:
            builder.mirror_in_links()
        return WRITTEN if is_mirrored else TRANSPOSED_LISTS

    def _out_degrees(self) -> npt.NDArray[np.uint32]:
        """They take their memory from the first sort, which keeps a quarter of its half."""
        vertices, memory = self.state.vertices, self._context.memory
        if 4 * vertices > memory * 3 // 8:
            raise ResourceError(
                f"damping the hubs of {vertices:,} vertices needs more memory: "
                f"raise --memory by {format_size(12 * vertices)}"
            )
        return count_out_links(self._collector.sorted_edges(memory // 2 - 4 * vertices)[0], vertices)

    def _write_transposed_lists(self, builder: StoreBuilder) -> None:
        total, batches = self._transposed.count(), self._transposed.batches(self._context.memory)
        with self._progress.stage("writing opposite links", total, "edges") as advance:
            if self._context.has_shares:
                write_out_shares(builder, self.state.vertices, batches, advance)
            else:
                write_lists(builder.in_links(self.state.vertices), batches, advance)

    def _reach(self, stage: int) -> None:
        self.state.stage = stage
        trim_heap()
        if self._job.state:  # the last checkpoint names files that the next stage deletes
            self._save()
        else:
            self._save_if_due()

    def _save_if_due(self) -> None:
        on_disk = self._collector.on_disk or self._transposed.on_disk
        interval = SAVE_SECONDS_ON_DISK if on_disk else SAVE_SECONDS_IN_MEMORY
        if self._resumable and time.monotonic() - self._saved_at >= interval:
            self._save()

    def _save(self) -> None:
        collecting = self.state.stage <= FIRST_LISTS
        self._job.save(
            state=asdict(self.state),
            collector=self._collector.save() if collecting else None,
            transposed=self._transposed.save() if self.state.stage == TRANSPOSED_LISTS else None,
        )
        if collecting:
            self._collector.remove_unused()
        self._saved_at = time.monotonic()
