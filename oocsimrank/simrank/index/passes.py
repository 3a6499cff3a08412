"""Estimates D (the paper's section 2.3) by passes over the vertices that have not converged.

Memory: 9 bytes a vertex between passes, and during one the walker batches, which take what there is.
Disk: 16 bytes a vertex for two passes' estimates, and 24 for each vertex that a pass walks.

A pass writes what it finds as parts, and its end folds them into the next pass's estimates. Every value
depends on the graph, the settings and the pass alone, so the result is the same however it was run.
"""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records, UInt8s
from oocsimrank.runtime.files import remove
from oocsimrank.runtime.parallel.tasks import Runner, checkpoint_seconds
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate, trim_heap
from oocsimrank.simrank.error_budget.index import MAX_PASSES
from oocsimrank.simrank.index import update_rule
from oocsimrank.simrank.index.carrying import EarlierIndex, carried_estimates
from oocsimrank.simrank.index.diagonal_writer import write_diagonal, write_norms
from oocsimrank.simrank.index.first_estimates import first_estimates
from oocsimrank.simrank.index.update_rule import UPDATE
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.simrank.walks.batch_memory import Workload
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE, byte_mass
from oocsimrank.simrank.walks.waiting_memory import plan_waiting
from oocsimrank.simrank.walks.waiting_walks import WaitingWalks
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import scan
from oocsimrank.store.checkpoint import Job, Parts
from oocsimrank.store.checksummed import Document
from oocsimrank.store.layout import Store

_UNSAVED_UPDATES = 1 << 17  # 3 MiB
_WALKERS = "walkers"


def build_diagonal(
    store: Store,
    settings: IndexSettings,
    normalize: bool,
    built: Path,
    job: Job,
    runner: Runner,
    earlier: EarlierIndex | None,
) -> Document:
    """Run or resume the passes in `job`. Write D beside the twins in `built`, and return its metadata."""
    twins = built / layout.TWINS
    if "pass" not in job.state:
        rule = update_rule.make_rule(settings, normalize, store, 0)
        if earlier:
            estimates = carried_estimates(store, ArrayFile(twins), earlier, rule, job.folder, runner)
        else:
            estimates = first_estimates(store, ArrayFile(twins), rule, runner)
        _save_estimates(job, 0, estimates, ArrayFile(twins), capped=0, excess=0.0)
        del estimates
    while job.state["unsettled"] and job.state["pass"] < (settings.passes or MAX_PASSES):
        number, walks = job.state["pass"], job.state["unsettled"]
        parts = Parts(job.place(f"pass-{number}"), UPDATE)
        workload = Workload(walks, job.state["max_mass"], job.state["mean_mass"])
        task = _Pass(store, settings, normalize, number, workload, _estimates_path(job), parts)
        remove(job.folder / _WALKERS)  # what a killed run left waiting
        (job.folder / _WALKERS).mkdir()
        done = sum(map(len, parts.read_all()))
        with runner.progress.stage(f"index pass {number + 1}", walks, "vertices", done) as advance:
            runner.run(task, parts.missing(store.vertices), advance, [store.path, job.folder])
        _finish_pass(task, job, ArrayFile(twins))
        parts.remove()
        remove(task.estimates)

    final, of_norms = ArrayFile(_estimates_path(job)), {}
    with Workers(runner.budget.threads) as workers:
        write_diagonal(store, final, built, settings.decay, workers)
        if normalize:
            of_norms["least_norm"] = write_norms(store, final, built, settings.decay, workers)
    capped = job.state["capped"]
    return {
        "passes_run": job.state["pass"],
        "unsettled": job.state["unsettled"] + capped,
        "capped": capped,
        "capped_error": float(f"{settings.error * job.state['excess']:.2g}") if capped else None,
        **of_norms,
    }


@dataclass(frozen=True)
class _Pass:
    """The task of walking from those vertices of a range that have not converged."""

    store: Store
    settings: IndexSettings
    normalize: bool
    number: int
    workload: Workload
    estimates: Path
    parts: Parts
    sweeps_the_store = True

    def __call__(self, vertices: range, budget: Budget, advance: Advance) -> None:
        settings = self.settings
        rule = update_rule.make_rule(settings, self.normalize, self.store, self.number)
        files = open_arrays(self.store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
        files[layout.INDEX_STATE] = ArrayFile(self.estimates)

        # With the later walks' numbers, a pilot would miss the same meetings as they do.
        seed = settings.seed ^ int(rule["is_pilot"])
        # The estimates are read again as their walks end, which leaves more memory for walkers.
        requests = (
            update_rule.requests_for(rule, group) for group in _pending(files[layout.INDEX_STATE], vertices)
        )
        walked, oldest = _pending(files[layout.INDEX_STATE], vertices), np.empty(0, UPDATE)
        unsaved, first_unsaved = [], vertices.start
        began = saved = time.monotonic()
        with Workers(budget.threads) as workers:
            walks = self._walks(files, seed, len(vertices), budget, workers)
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

    def _walks(
        self, files: dict[str, ArrayFile], seed: int, vertices: int, budget: Budget, workers: Workers
    ) -> BatchedWalks | WaitingWalks:
        walking = files, self.settings.decay, self.settings.error, seed
        own = self.workload._replace(requests=self.workload.requests * vertices // self.store.vertices)
        folder = self.estimates.with_name(_WALKERS)
        if plan := plan_waiting(files, budget.working, workers.threads, own, shutil.disk_usage(folder).free):
            return WaitingWalks(*walking, plan, workers, folder)
        return BatchedWalks(*walking, budget.working, workers, self.workload)


def _pending(estimates: ArrayFile, vertices: range) -> Iterator[Records]:
    for first, words in scan(estimates, vertices):
        places = np.flatnonzero(words.view(ESTIMATE)["mass"] > 0)  # NumPy is far faster with booleans
        if len(places):
            updates = np.zeros(len(places), UPDATE)
            updates["vertex"], _estimate_words(updates)[:] = first + places, words[places]
            yield updates


def _estimate_words(updates: Records) -> Int64s:
    """NumPy copies integers far faster than records."""
    return updates["estimate"].view(np.int64)


def _estimates_path(job: Job, number: int | None = None) -> Path:
    return job.folder / f"estimates-{job.state['pass'] if number is None else number}"


def _finish_pass(task: _Pass, job: Job, twins: ArrayFile) -> None:
    words = allocate(task.store.vertices, np.int64)
    for first, earlier in scan(ArrayFile(task.estimates)):
        words[first : first + len(earlier)] = earlier
    estimates, capped, excess = words.view(ESTIMATE), job.state["capped"], job.state["excess"]
    moves, has_leaning = allocate(task.store.vertices, np.uint8), False
    for updates in task.parts.read_all():
        # Parts overlap if a task ran twice. What they share is equal, and must be counted once.
        short = updates[updates["excess"] > 0]
        capped += int(np.count_nonzero(estimates["mass"][short["vertex"]]))
        excess = max(excess, float(short["excess"].max(initial=0)))
        words[updates["vertex"]] = _estimate_words(updates)
        moves[updates["vertex"]] = updates["move"]
        has_leaning |= bool(updates["allowed_move"].any())
    if has_leaning:
        _settle_leaning(task.parts, estimates, moves, twins)
    _save_estimates(job, task.number + 1, estimates, twins, capped=capped, excess=excess)


def _settle_leaning(parts: Parts, estimates: Records, moves: UInt8s, twins: ArrayFile) -> None:
    """Finish the vertices that only waited for one other, if that has hardly moved.

    With weights a third of all vertices can wait so, and nearly all of them for nothing.
    """
    for first, representatives in scan(twins):
        moves[first : first + len(representatives)] = moves[representatives]
    for updates in parts.read_all():
        settled = updates["vertex"][moves[updates["leaned_on"]] < updates["allowed_move"]]
        estimates["mass"][settled] = estimates["error_bound"][settled] = 0


def _save_estimates(job: Job, number: int, estimates: Records, twins: ArrayFile, **counts: float) -> None:
    """Each vertex takes its representative's estimate, but not its walk."""
    writer = ArrayWriter(_estimates_path(job, number), np.int64, "none")
    by_mass = np.zeros(256, np.int64)
    for first, representatives in scan(twins):
        words = estimates.view(np.int64)[representatives]
        words.view(ESTIMATE)["mass"] = estimates["mass"][first : first + len(words)]
        by_mass += np.bincount(words.view(ESTIMATE)["mass"], minlength=len(by_mass))
        writer.append(words)
    writer.finish()
    masses = {byte_mass(packed): int(count) for packed, count in enumerate(by_mass) if packed and count}
    walks, total = sum(masses.values()), sum(mass * count for mass, count in masses.items())
    counts.update(max_mass=max(masses, default=0), mean_mass=total / max(1, walks))
    job.save(**{"pass": number}, unsettled=walks, **counts)
