"""The task that turns the candidates of some parts into results.

Memory: two fifths of the budget for a group of candidates, and the rest for the walkers that check them.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.join.by_meeting import reach_by_meeting
from oocsimrank.simrank.join.by_series import BySeries
from oocsimrank.simrank.join.filter import Bounds
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.join.sketches import THREAD_BYTES, Sketcher
from oocsimrank.simrank.join.twins import distinct_cases
from oocsimrank.simrank.scores import PAIR, PairArray, inclusive_threshold
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.checkpoint import Parts

_BYTES_PER_CANDIDATE = 64
_BYTES_PER_SKETCHED_CANDIDATE = 160
_MAX_GROUP = 1 << 22
_SMALL_EDGES = 1 << 23
_REUSE = 16
_NEAR = 1 << 17
_EXACT_ENOUGH = 0.25


def favours_sketches(store: layout.Store, candidates: Parts) -> bool:
    """Sketches read lists one by one, so those must be close together, and few or much reused."""
    parts = candidates.done()
    if store.edges > _SMALL_EDGES and sum(map(candidates.size, parts)) < _REUSE * store.vertices:
        return False
    sample = [
        batch
        for part in parts[:: 1 + len(parts) // 8]
        for batch in itertools.islice(candidates.read(part), 1)
    ]
    near = sum(
        np.count_nonzero(abs(pairs["source"].astype(np.int64) - pairs["target"]) < _NEAR) for pairs in sample
    )
    return bool(2 * near >= sum(map(len, sample)))


@dataclass(frozen=True)
class Checking:
    store: layout.Store
    settings: JoinSettings
    bounds: Bounds
    tolerance: float
    counting: bool
    sketching: bool
    candidates: Parts
    results: Parts
    """Pairs, or when `counting`, how many there are in each batch."""

    def __call__(self, parts: range, budget: Budget, advance: Advance) -> None:
        with Workers(max(1, min(budget.threads, budget.working // 6 // THREAD_BYTES))) as workers:
            checker = _Checker(self, budget.working * 3 // 5, workers)
            each = _BYTES_PER_SKETCHED_CANDIDATE if self.sketching else _BYTES_PER_CANDIDATE
            most = min(_MAX_GROUP, budget.working * 2 // 5 // each)

            def checked() -> Iterator[tuple[int, Any]]:
                for group in self._groups(parts, most):
                    found = checker.results([batch for _, batch in group])
                    trim_heap()
                    advance(sum(len(batch) for _, batch in group))
                    for (part, _), pairs in zip(group, found, strict=True):
                        yield part, np.array([len(pairs)]) if self.counting else _lower_id_first(pairs)

            for part, batches in itertools.groupby(checked(), lambda item: item[0]):
                self.results.write(range(part, part + 1), (batch for _, batch in batches))

    def _groups(self, parts: range, most: int) -> Iterator[list[tuple[int, PairArray]]]:
        """Batches with their part, gathered until they are worth some sweeps. Every part has one."""
        group, size = [], 0
        for part in parts:
            for batch in itertools.chain([np.empty(0, PAIR)], self.candidates.read(range(part, part + 1))):
                group.append((part, batch))
                size += len(batch)
                if size >= most:
                    yield group
                    group, size = [], 0
        if group:
            yield group


class _Checker:
    def __init__(self, task: Checking, memory: int, workers: Workers) -> None:
        self._task, self._workers = task, workers
        self._threshold = np.float32(inclusive_threshold(task.settings.threshold))
        self._meeting_memory = memory // 4 if task.settings.verify == "meeting" else 0
        files = open_arrays(task.store, layout.IN_DEGREES, layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS)
        cache_size = min(memory // (3 if task.sketching else 12), resident_size(files, workers.threads))
        self._walk_memory = memory - self._meeting_memory - cache_size
        self._cache = BlockCache(files, cache_size, workers.threads)
        self._seed = (task.store.index or {}).get("seed", 0)

    def results(self, batches: list[PairArray]) -> list[PairArray]:
        """Deciding comes first and alone, so that a count is that of the pairs that would be printed."""
        task = self._task
        if task.settings.mode == "exact":
            self._update(batches, lambda lows: lows < self._threshold, self._decide, task.sketching)
        if task.settings.mode != "upper":
            batches = [pairs[pairs["score"] >= self._threshold] for pairs in batches]
        if not task.counting:
            self._update(batches, self._is_loose, lambda pairs: self._series.scores(pairs), True)
        return batches

    def _is_loose(self, lows: Any) -> Any:
        return self._task.bounds.ceilings(lows) - lows > _EXACT_ENOUGH * self._task.tolerance

    def _update(self, batches: list[PairArray], select: Any, work_out: Any, share_twins: bool) -> None:
        """Give the selected pairs new scores. Finding twins reads a list a pair, which may not pay."""

        def cases_of(pairs: PairArray) -> tuple[Any, Any, Any]:
            chosen = np.flatnonzero(select(pairs["score"])).astype(np.int32)
            if not share_twins:
                return chosen, chosen, slice(len(chosen))
            with self._cache.borrow() as reader:
                firsts, places = distinct_cases(reader, pairs.take(chosen))
            return chosen, chosen[firsts], places

        found = list(zip(batches, self._workers.run(cases_of, batches), strict=True))
        cases = np.concatenate([pairs.take(worked) for pairs, (_, worked, _) in found])
        scores = work_out(cases) if len(cases) else cases["score"]
        for pairs, (chosen, worked, places) in found:
            pairs["score"][chosen] = scores[places]
            scores = scores[len(worked) :]

    def _decide(self, pairs: PairArray) -> Any:
        """A pair that passes has the threshold for its lower bound from then on."""
        task = self._task
        if task.settings.verify == "series":
            reach = self._series.reach(pairs)
        else:
            resources = self._cache, self._workers, self._meeting_memory
            reach = reach_by_meeting(*resources, pairs, task.settings, task.bounds.decay, self._seed)
        return reach * self._threshold

    @functools.cached_property
    def _series(self) -> BySeries:
        task, decay, workers = self._task, self._task.bounds.decay, self._workers
        walks: Sketcher | BatchedWalks
        if task.sketching:
            walks = Sketcher(
                self._cache, decay, self._seed, self._walk_memory - workers.threads * THREAD_BYTES, workers
            )
        else:
            files = open_arrays(task.store, layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS)
            walks = BatchedWalks(files, decay, task.tolerance, self._seed, self._walk_memory, workers)
        return BySeries(walks, task.settings, task.bounds, task.tolerance)


def _lower_id_first(pairs: PairArray) -> PairArray:
    ends = pairs["source"], pairs["target"]
    pairs["source"], pairs["target"] = np.minimum(*ends), np.maximum(*ends)
    return pairs
