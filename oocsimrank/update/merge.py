"""Merges a change and the old arrays into a new store, in one stream for each direction.

Memory: 4 bytes a vertex for each map of ids and for damping, 1 for marks, the store's writers, and sorts.
Disk: the new store, and with shares the sort that `convert` needs for them.

Any change to an in-list changes the shares of its edges in many out-lists. So with shares, the out-lists are
made from the new in-lists, as `convert` makes them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.collector import split_rows
from oocsimrank.ingest.lists import transpose, write_lists, write_out_shares, writing_in_shares
from oocsimrank.ingest.pipeline import MIN_SORTING_BYTES
from oocsimrank.ingest.weights import count_out_links
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.spill.sort_buffer import Keys, Rows, keys_of
from oocsimrank.runtime.system import allocate
from oocsimrank.store.builder import WRITER_BYTES, LabelWriter, StoreBuilder
from oocsimrank.store.edge_scan import EdgeScan, Way
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import NO_VERTEX, LabelSpace, Store
from oocsimrank.update.change import OpenChange
from oocsimrank.update.labels import merge_labels
from oocsimrank.update.removals import Removals
from oocsimrank.update.report import SHOWN_MISSING, UpdateReport
from oocsimrank.update.streams import Watcher, difference, ignore, renumbered, union

_Count = Literal["added_edges", "existing_edges", "removed_edges", "missing_edges"]


@dataclass
class Merge:
    old: Store
    damp_hubs: bool
    added: Store
    removals: Removals
    change: OpenChange
    report: UpdateReport
    runner: Runner
    workers: Workers

    def write(self, builder: StoreBuilder, scratch: Path) -> list[LabelSpace]:
        """Write all arrays, and count in the report what changes."""
        spaces = self._write_labels(builder)
        vertices, budget = spaces[-1].ids.stop, self.runner.budget
        check_budget(budget, vertices)
        self.touched = allocate(vertices, np.bool_)
        """By new id: whether its in-links may have changed. With damped hubs, any may have."""
        self.touched[:] = self.damp_hubs
        held = self.removals.ids.nbytes + self._added_ids.nbytes + vertices * (1 + 4 * self.damp_hubs)
        self._memory = max(budget.working - WRITER_BYTES - held, MIN_SORTING_BYTES)
        if self.old.keeps_weights or self.damp_hubs:
            self._write_with_shares(builder, vertices, scratch)
        else:
            self._write_bare(builder, vertices)
        return spaces

    def _write_labels(self, builder: StoreBuilder) -> list[LabelSpace]:
        old, budget, report = self.old, self.runner.budget, self.report
        check_budget(budget, max(old.vertices, self.added.vertices))
        labels, ids = (Labels(old, budget), Labels(self.added, budget)), self.removals.ids
        with self.runner.progress.stage("merging labels", old.vertices, "labels") as advance:
            spaces, self._added_ids = merge_labels(*labels, ids, LabelWriter(builder), advance)
        if not all(space.ids for space in spaces):
            raise no_edges_left(old)
        report["vertices"] = spaces[-1].ids.stop
        report["added_vertices"] = report["vertices"] - old.vertices + report["removed_vertices"]
        self._keeps_ids = not report["removed_vertices"] and ids[-1] == len(ids) - 1
        return spaces

    def _write_bare(self, builder: StoreBuilder, vertices: int) -> None:
        total = self.old.edges * (1 if self.change.undirected else 2)
        with self.runner.progress.stage("merging links", total, "edges") as advance:
            write_lists(builder.in_links(vertices), self._rows("in", counted=True), advance)
            if self.change.undirected:
                builder.mirror_in_links()
            else:
                write_lists(builder.out_links(vertices), self._rows("out"), advance)

    def _write_with_shares(self, builder: StoreBuilder, vertices: int, scratch: Path) -> None:
        old, stage = self.old, self.runner.progress.stage
        transposed = ExternalSort(scratch / "transposed", self._memory // 2, self.workers, payloads=True)
        degrees = count_out_links(self._rows("in"), vertices) if self.damp_hubs else None
        with stage("merging links", old.edges, "edges") as advance:
            merged = self._rows("in", counted=True)
            for rows in writing_in_shares(
                builder, vertices, merged, old.keeps_weights, degrees, scratch, advance
            ):
                transpose(keys_of(rows))
                transposed.add(rows)
        with stage("writing opposite links", transposed.count(), "edges") as advance:
            write_out_shares(builder, vertices, transposed.batches(self._memory // 2), advance)
        transposed.remove()

    def _rows(self, way: Way, counted: bool = False) -> Iterator[Rows]:
        """The new graph's edges in its own ids. An edge that gains weight has two rows."""

        def counter(name: _Count) -> Watcher:
            return (lambda keys: self._count(name, keys)) if counted else ignore

        removed = self.removals.edges(way, self._memory // 4)
        rows = difference(
            EdgeScan(self.old, way), removed, counter("removed_edges"), counter("missing_edges")
        )
        if not self._keeps_ids:
            rows = renumbered(rows, self.removals.ids, counter("removed_edges"))
        added = renumbered(EdgeScan(self.added, way), self._added_ids)
        return union(rows, added, counter("added_edges"), counter("existing_edges"))

    def _count(self, name: _Count, keys: Keys) -> None:
        if not len(keys):
            return
        targets, sources, _ = split_rows(keys)
        once = sources <= targets if self.change.undirected else np.ones(len(keys), bool)
        self.report[name] += int(np.count_nonzero(once))
        if name == "missing_edges":
            self._name_missing(sources[once], targets[once])
        else:
            new_ids = self.removals.ids[targets] if name == "removed_edges" else targets
            self.touched[new_ids[new_ids != NO_VERTEX]] = True

    def _name_missing(self, sources: npt.NDArray[np.int64], targets: npt.NDArray[np.int64]) -> None:
        shown = self.report["first_missing_edges"]
        if len(sources) and (room := SHOWN_MISSING - len(shown)):
            spaces = Labels(self.old, self.runner.budget).spaces
            ends = spaces[0].labels(sources[:room]).tolist(), spaces[-1].labels(targets[:room]).tolist()
            shown += map(list, zip(*(ends[::-1] if self.change.reverse else ends), strict=True))


def check_budget(budget: Budget, vertices: int) -> Budget:
    """The same memory, with as many of the threads as it feeds beside so many vertices."""
    return Budget.plan(budget.total, budget.threads, vertices)


def no_edges_left(store: Store) -> InputError:
    return InputError(
        f"this change would leave {store.path} without edges, so it was not made: delete the store instead"
    )
