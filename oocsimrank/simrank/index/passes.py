"""Estimates D (the paper's section 2.3) by passes over the vertices that have not converged.

Memory: a byte a vertex while it requests, then the walker batches, which take what there is.
Disk: 16 bytes a vertex for two passes' estimates, and 16 for each vertex that a pass walks.

A pass writes what it finds as parts, and its end folds them into the next pass's estimates. Every value
depends on the graph, the settings and the pass alone, so the result is the same however it was run.
"""

import shutil
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner, checkpoint_seconds
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.index import update_rule
from oocsimrank.simrank.index.update_rule import UPDATE
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.checkpoint import Job, Parts
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store

_MAX_PASSES = 200
_BATCH = 1 << 16
_UNSAVED_UPDATES = 1 << 18


def build_diagonal(store: Store, settings: IndexSettings, job: Job, runner: Runner) -> Store:
    """Run or resume the passes in `job`, and publish the result."""
    if "pass" not in job.state:
        with runner.progress.stage("weighing vertices", store.vertices, "vertices") as advance:
            _save_estimates(job, 0, _first_estimates(store, settings, runner.budget, advance))
    while job.state["unsettled"] and job.state["pass"] < (settings.passes or _MAX_PASSES):
        number = job.state["pass"]
        parts = Parts(job.place(f"pass-{number}"), UPDATE)
        task = _Pass(
            store, settings, number, job.state["unsettled"], _estimates_path(job.folder, number), parts
        )
        done = sum(map(len, parts.read_all()))
        with runner.progress.stage(
            f"index pass {task.number + 1}", job.state["unsettled"], "vertices", done
        ) as advance:
            runner.run(task, task.parts.missing(store.vertices), advance, [store.path, job.folder])
        _save_estimates(job, task.number + 1, _updated_estimates(task))
        task.parts.remove()
        shutil.rmtree(task.estimates)

    built = job.folder / "built"
    _write_diagonal(
        store, _estimates_path(job.folder, job.state["pass"]), built / layout.DIAGONAL, settings.decay
    )
    facts = {**asdict(settings), "passes_run": job.state["pass"], "unsettled": job.state["unsettled"]}
    return store.publish("index", built, facts, digest(asdict(settings)))


@dataclass(frozen=True)
class _Pass:
    """The task of walking from the unsettled vertices in a range."""

    store: Store
    settings: IndexSettings
    number: int
    unsettled: int
    estimates: Path
    parts: Parts

    def __call__(self, vertices: range, budget: Budget, advance: Advance) -> None:
        settings, rule = self.settings, update_rule.make_rule(self.settings, self.number)
        files = open_arrays(self.store, layout.IN_OFFSETS, layout.IN_IDS) | {
            layout.INDEX_STATE: ArrayFile(self.estimates)
        }

        def pending() -> Iterator[npt.NDArray[Any]]:
            for first, states in scan(files[layout.INDEX_STATE], vertices):
                unsettled = np.flatnonzero(states.view(ESTIMATE)["log_mass"])
                if len(unsettled):
                    yield np.stack([first + unsettled, states[unsettled]], 1).view(UPDATE).ravel()

        # The estimates are read again as their walks end, which leaves more memory for walkers.
        requests = (update_rule.requests_for(rule, batch) for batch in pending())
        walked, oldest = pending(), np.empty(0, UPDATE)
        unsaved, first_unsaved = [], vertices.start
        began = saved = time.monotonic()
        with Workers(budget.threads) as workers:
            walks = BatchedWalks(
                files, settings.decay, settings.error, settings.seed, budget.working, workers, self.unsettled
            )
            for statistics in walks.run(requests, advance):
                oldest = oldest if len(oldest) else next(walked)  # groups are split but never joined
                updates, oldest = oldest[: len(statistics)], oldest[len(statistics) :]
                update_rule.improve(rule, statistics, updates)
                unsaved.append(updates)
                now = time.monotonic()
                if now - saved > checkpoint_seconds(began) / 2 or sum(map(len, unsaved)) > _UNSAVED_UPDATES:
                    stop = int(updates["vertex"][-1]) + 1
                    self.parts.write(range(first_unsaved, stop), unsaved)
                    unsaved, first_unsaved, saved = [], stop, now
                    trim_heap()
        if first_unsaved < vertices.stop:
            self.parts.write(range(first_unsaved, vertices.stop), unsaved)
        trim_heap()  # the next pass may want as cache what these requests took from the heap


def _estimates_path(folder: Path, number: int) -> Path:
    return folder / f"estimates-{number}"


def _save_estimates(job: Job, number: int, batches: Iterator[npt.NDArray[np.int64]]) -> None:
    writer = ArrayWriter(_estimates_path(job.folder, number), np.int64, "none")
    unsettled = 0
    for states in batches:
        writer.append(states)
        unsettled += int(np.count_nonzero(states.view(ESTIMATE)["log_mass"]))
    writer.finish()
    job.save(**{"pass": number, "unsettled": unsettled})


def _first_estimates(
    store: Store, settings: IndexSettings, budget: Budget, advance: Advance
) -> Iterator[npt.NDArray[np.int64]]:
    files = open_arrays(store, layout.IN_DEGREES, layout.OUT_OFFSETS, layout.OUT_IDS)
    cache = BlockCache(files, budget.working // 2, budget.threads, read_once=list(files)[1:])
    rule = update_rule.make_rule(settings, 0)

    def estimate(first: int) -> npt.NDArray[np.int64]:
        estimates = np.zeros(min(_BATCH, store.vertices - first), ESTIMATE)
        with cache.borrow() as reader:
            update_rule.first_estimates(reader.record, rule, first, estimates)
        advance(len(estimates))
        return estimates.view(np.int64)

    with Workers(budget.threads) as workers:
        yield from workers.map(estimate, range(0, store.vertices, _BATCH))


def _updated_estimates(task: _Pass) -> Iterator[npt.NDArray[np.int64]]:
    updates = task.parts.read_all()
    pending = np.empty(0, UPDATE)
    for first, states in scan(ArrayFile(task.estimates)):
        while True:
            # Parts overlap if a task ran twice; what they share is equal, and is applied already.
            start, stop = np.searchsorted(pending["vertex"], [first, first + len(states)])
            states.view(ESTIMATE)[pending["vertex"][start:stop] - first] = pending["estimate"][start:stop]
            pending = pending[stop:]
            if len(pending) or (following := next(updates, None)) is None:
                break
            pending = following
        yield states


def _write_diagonal(store: Store, estimates: Path, target: Path, decay: float) -> None:
    writer = ArrayWriter(target, np.float32, store.compression)
    offsets = BlockCache(open_arrays(store, layout.IN_OFFSETS), 0, 1).reader()
    for first, states in scan(ArrayFile(estimates)):
        degrees = np.diff(offsets.read(layout.IN_OFFSETS, range(first, first + len(states) + 1)))
        diagonal = 1 - decay / np.maximum(degrees, 1) - states.view(ESTIMATE)["correction"]
        writer.append(np.where(degrees, np.maximum(diagonal, 1 - decay), 1.0))
    writer.finish()
