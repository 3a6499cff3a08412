"""`update`: reads a change, builds the new graph and its index beside the old, and swaps them in one step.

The change is read again by every run, and a run resumes if it comes to the same edges and vertices.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from oocsimrank.ingest.destination import INPUT_KEY
from oocsimrank.ingest.pipeline import sorting_memory
from oocsimrank.runtime import files
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.index.build import update_index
from oocsimrank.simrank.index.carrying import EarlierIndex
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import METADATA_FILE
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.arrival import remove_at_once
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checkpoint import Job
from oocsimrank.store.checksummed import UPDATE_WORK_FOLDER, Document, digest
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import NO_VERTEX, Store
from oocsimrank.store.writing import replace_graph, sole_writer
from oocsimrank.update.additions import store_of_additions, turns_to_text, with_text_labels
from oocsimrank.update.change import Change, OpenChange, check_change
from oocsimrank.update.forgetting import remove_old_jobs
from oocsimrank.update.merge import Merge, check_budget, no_edges_left
from oocsimrank.update.moves import write_moves
from oocsimrank.update.names import carry_names
from oocsimrank.update.removals import Removals
from oocsimrank.update.report import UpdateReport, changes_graph, empty_report, summary

_RECALLED_ADDITIONS = 32
"""A month of daily files, among which one may be added again by mistake."""


def update(path: Path, change: Change, runner: Runner) -> tuple[UpdateReport, list[str]]:
    """Return the report, and what the caller must be warned of."""
    check_change(change)
    place = Path(f"{path} or {runner.tmp_dir}") if runner.tmp_dir else path
    with files.explained_disk_errors(place), sole_writer(path):
        old = Store.open(path)
        old.remove_unused_groups()
        with _work_folders(old, runner) as (folder, scratch):
            run = _Run(old, folder, scratch, runner)
            return run.apply(change), run.warnings


@contextlib.contextmanager
def _work_folders(store: Store, runner: Runner) -> Iterator[tuple[Path, Path]]:
    """The first outlasts the run if another could go on from it. The second never does."""
    work = store.path / UPDATE_WORK_FOLDER
    elsewhere = runner.tmp_dir and runner.tmp_dir / f"oocsimrank-update-{digest(str(store.path))}"
    folder, scratch = work / "job", elsewhere or work / "scratch"
    for leftover in (work / "scratch", scratch):
        files.remove(leftover)
    try:
        scratch.mkdir(parents=True)
        yield folder, scratch
    finally:
        files.remove(scratch)
        if not (folder / "store" / METADATA_FILE).exists():
            remove_at_once(work)


class _Run:
    def __init__(self, old: Store, folder: Path, scratch: Path, runner: Runner) -> None:
        self._old, self._folder, self._scratch, self._runner = old, folder, scratch, runner
        self._notes: list[str] = []
        self.warnings: list[str] = []

    def apply(self, change: Change) -> UpdateReport:
        old, runner = self._old, self._runner
        with (
            Workers(runner.budget.threads) as workers,
            contextlib.closing(OpenChange(old, change, runner.budget, workers, self._scratch)) as opened,
        ):
            if opened.fingerprint and opened.fingerprint == old.updates["last"] and not change.force:
                return self._already_applied()
            report = self._merge(opened, workers)
        if changes_graph(report, old.keeps_weights):
            self._publish(forgets=report["removed_vertices"] > 0)
        remove_at_once(self._folder)
        runner.progress.notice(summary(old.path, report, old.keeps_weights, self._notes))
        return report

    def _already_applied(self) -> UpdateReport:
        old = self._old
        said = f"{old.path} already has this update, so nothing was done: --force applies it again"
        (self.warnings.append if old.keeps_weights else self._runner.progress.notice)(said)
        return {**empty_report(old.vertices, old.edges), "already_applied": True}

    def _merge(self, change: OpenChange, workers: Workers) -> UpdateReport:
        """Leave the new store in the job's folder, unless an earlier run has."""
        merge = self._read(change, workers)
        identity = {
            "store": self._old.document,
            "reading": change.record,
            "added": merge.added.content,
            "removed": merge.removals.digest,
            "report": digest(merge.report),
        }
        with Job(self._folder, identity) as job:
            if job.state and (self._folder / "store" / METADATA_FILE).exists():
                self._runner.progress.notice("resuming an interrupted update, whose edges are merged")
            else:
                if job.discarded:
                    self._runner.progress.notice("an interrupted update had other changes, and is dropped")
                job.restart()
                self._write(merge)
                job.save(report=merge.report)
        if job.state["report"]["existing_edges"] and merge.added.content in self._old.updates["added"]:
            self.warnings.append("an earlier update added these very edges, so their weights now count again")
        return job.state["report"]

    def _read(self, change: OpenChange, workers: Workers) -> Merge:
        old, runner, scratch = self._old, self._runner, self._scratch
        added = store_of_additions(old, change, scratch / "added", runner, workers)
        if turns_to_text(old, added):
            self._notes.append("an added label is not an integer, so the labels are now text")
            old = with_text_labels(old, added, scratch / "spelt", runner, workers)
        labels, report = Labels(old, runner.budget), empty_report(old.vertices, old.edges)
        memory = sorting_memory(runner.budget.without(4 * old.vertices + labels.size), change.removals)
        removals = Removals(labels, scratch, memory, workers)
        removals.read(change, report)
        self._notes += change.notes()
        self.warnings += change.warnings
        return Merge(old, self._old.damps_hubs, added, removals, change, report, runner, workers)

    def _write(self, merge: Merge) -> None:
        old, builder = self._old, StoreBuilder(self._folder / "store", self._old.compression, merge.workers)
        spaces = merge.write(builder, self._scratch)
        new = builder.finish(
            spaces,
            old.is_weighted,
            reading=merge.change.record,
            damp_hubs=old.damps_hubs,
            updates=self._longer_history(merge),
            **{INPUT_KEY: None},
        )
        if not new.edges:
            remove_at_once(self._folder)
            raise no_edges_left(old)
        merge.report["edges"] = new.edges
        if old.names:
            ids, budget = merge.removals.ids, self._runner.budget
            with sole_writer(new.path):
                new = carry_names(old, merge.old, ids, new, self._scratch, budget, merge.workers)
        if old.index:
            ids = merge.removals.ids
            if merge.old != old:  # spelling has changed the order, so the index takes every vertex for new
                ids[:] = NO_VERTEX
            writer = ArrayWriter(self._folder / "ids", np.uint32, "none")
            writer.append(ids)
            writer.finish()
            with self._runner.progress.stage("comparing links", new.vertices, "vertices") as advance:
                write_moves(old, new, ids, merge.touched, self._folder / "moved", advance)

    def _longer_history(self, merge: Merge) -> Document:
        """Even a digest of earlier additions goes with a removed vertex."""
        history, removed = self._old.updates, merge.report["removed_vertices"]
        added = [*([] if removed else history["added"]), merge.added.content]
        return {
            "count": history["count"] + 1,
            "removed_vertices": history["removed_vertices"] + removed,
            "last": merge.change.fingerprint,
            "added": added[-_RECALLED_ADDITIONS:] if self._old.keeps_weights else [],
        }

    def _publish(self, forgets: bool) -> None:
        old, new = self._old, Store.open(self._folder / "store")
        files.remove(self._scratch)
        trim_heap()
        if old.index:
            runner = replace(self._runner, budget=check_budget(self._runner.budget, new.vertices))
            earlier = EarlierIndex(old, ArrayFile(self._folder / "ids"), ArrayFile(self._folder / "moved"))
            update_index(new, earlier, runner)
        for folder in remove_old_jobs(old, self._runner.tmp_dir, forgets):
            self.warnings.append(f"a job on the old graph is still running, and has its work in {folder}")
        replace_graph(old.path, new.path)
