"""Verification (the paper's section 4.3): the task that turns the candidates of some parts into results.

Memory: a share of the budget for a group of candidates, and the rest for the walkers that check them.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.error_budget.join import EXACT_ENOUGH_SHARE
from oocsimrank.simrank.join.by_batched_walks import ByBatchedWalks
from oocsimrank.simrank.join.by_meeting import decide_by_meeting
from oocsimrank.simrank.join.by_sketches import BySketches, thread_bytes
from oocsimrank.simrank.join.filter import CANDIDATE
from oocsimrank.simrank.join.sequential_test import Mask, Rules, Verdicts, make_rules, open_cases
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.join.sketches import MAX_SKETCH_MASS
from oocsimrank.simrank.scores import inclusive_threshold, make_pairs
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.independent_walks import SAMPLE_BYTES, MeetingSampler
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.checkpoint import Parts

_WALK_ARRAYS = (layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)

_BYTES_PER_CANDIDATE = 72  # itself, its copy among the open ones, its case, and its place in two lists
_GROUP_SHARE, _SKETCHED_GROUP_SHARE = 0.4, 0.2
"""Of the memory. Sweeps gain from larger groups, whereas sketches are kept from one group to the next."""
_MAX_GROUP = 1 << 22  # what a kill loses: some tens of seconds

_UNSURE = np.float32(1.0)
"""The upper bound of a pair whose walks reached their cap. No other is as high."""

_SMALL_EDGES = 1 << 23  # the in-links then stay decoded, even in the least memory
_MIN_REUSE = 2  # candidates a vertex, at which a sketch pays for reading its lists one by one
_NEAR_IDS = 1 << 17  # the sketches of this many consecutive vertices can be held at once


def favours_sketches(store: layout.Store, candidates: Parts) -> bool:
    """Sketches read lists one by one, so those must be close together, and few or much reused."""
    parts = candidates.done()
    if store.edges > _SMALL_EDGES and sum(map(candidates.size, parts)) < _MIN_REUSE * store.vertices:
        return False
    sample = [
        batch
        for part in parts[:: 1 + len(parts) // 8]
        for batch in itertools.islice(candidates.read(part), 1)
    ]
    near = sum(
        np.count_nonzero(abs(pairs["source"].astype(np.int64) - pairs["target"]) < _NEAR_IDS)
        for pairs in sample
    )
    return bool(2 * near >= sum(map(len, sample)))


@dataclass(frozen=True)
class Checking:
    store: layout.Store
    settings: JoinSettings
    decay: float
    tolerance: float
    scoring: bool
    """Whether the results need scores within the error, as those that are printed do."""
    sketching: bool
    candidates: Parts
    results: Parts
    unsure: Parts
    """For each part that has any, the number of pairs that a cap has left less sure than was asked."""

    def __call__(self, parts: range, budget: Budget, advance: Advance) -> None:
        group_bytes = int(budget.working * (_SKETCHED_GROUP_SHARE if self.sketching else _GROUP_SHARE))
        max_group = min(_MAX_GROUP, group_bytes // _BYTES_PER_CANDIDATE)
        with Workers(max(1, min(budget.threads, budget.working // 4 // thread_bytes(self.decay)))) as workers:
            checker = _Checker(self, budget.working - max_group * _BYTES_PER_CANDIDATE, workers)

            def checked() -> Iterator[tuple[int, Records]]:
                for group in self._groups(parts, max_group):
                    checker.check([batch for _, batch in group])
                    trim_heap()
                    advance(sum(len(batch) for _, batch in group))
                    yield from group

            for part, batches in itertools.groupby(checked(), lambda item: item[0]):
                self._write(range(part, part + 1), (batch for _, batch in batches))

    def _write(self, part: range, batches: Iterator[Records]) -> None:
        unsure = 0
        with self.results.writing(part) as append:
            for pairs in batches:
                unsure += int(np.count_nonzero(pairs["upper"] == _UNSURE))
                pairs = pairs[_is_result(self.settings, pairs)]
                append(make_pairs(pairs["source"], pairs["target"], pairs["score"]))
            if unsure:
                self.unsure.write(part, [np.array([unsure])])

    def _groups(self, parts: range, max_size: int) -> Iterator[list[tuple[int, Records]]]:
        """Batches with their part, gathered until they are worth some sweeps. Every part has one."""
        group, size = [], 0
        for part in parts:
            for batch in itertools.chain(
                [np.empty(0, CANDIDATE)], self.candidates.read(range(part, part + 1))
            ):
                group.append((part, batch))
                size += len(batch)
                if size >= max_size:
                    yield group
                    group, size = [], 0
        if group:
            yield group


class _Checker:
    def __init__(self, task: Checking, memory: int, workers: Workers) -> None:
        self._task, self._workers = task, workers
        by_meeting = task.settings.verify == "meeting"
        self._meeting_memory = memory // 4 * by_meeting
        self._files = open_arrays(task.store, *_WALK_ARRAYS)
        cache_size = memory * 2 // 5 if task.sketching else memory // 12 * by_meeting
        cache_size = min(cache_size, resident_size(self._files, workers.threads))
        self._walk_memory = memory - self._meeting_memory - cache_size
        self._cache = BlockCache(self._files, cache_size, workers.threads, follows_load=True)
        self._seed = (task.store.index or {}).get("seed", 0)
        max_mass = MAX_SKETCH_MASS if task.sketching else MAX_MASS / 2
        self._rules: Rules = make_rules(
            task.settings, task.decay, task.tolerance, max_mass, task.scoring, task.sketching
        )

    def check(self, batches: list[Records]) -> None:
        """Decide and score candidates, in place."""
        task, settings = self._task, self._task.settings
        deciding, exact_enough = settings.mode == "exact", EXACT_ENOUGH_SHARE * task.tolerance
        if deciding and settings.verify == "meeting":
            _update(batches, lambda pairs: ~_is_result(settings, pairs), self._decide_by_meeting)
            deciding = False

        def needs_walks(pairs: Records) -> Mask:
            rough = task.scoring & (pairs["upper"] - pairs["score"] > exact_enough)
            return np.where(_is_result(settings, pairs), rough, deciding)

        _update(batches, needs_walks, self._check_by_series)

    def _check_by_series(self, pairs: Records) -> Verdicts:
        cases = open_cases(self._rules, pairs, ~_is_result(self._task.settings, pairs))
        self._series.close_cases(pairs, cases)
        return Verdicts(cases["score"], cases["unsure"])

    def _decide_by_meeting(self, pairs: Records) -> Verdicts:
        task, max_samples = self._task, self._meeting_memory // SAMPLE_BYTES
        sampler = MeetingSampler(self._cache, self._workers, max_samples, task.decay, self._seed)
        return decide_by_meeting(sampler, pairs, task.settings, task.tolerance)

    @functools.cached_property
    def _series(self) -> BySketches | ByBatchedWalks:
        task, memory, workers = self._task, self._walk_memory, self._workers
        if task.sketching:
            vertices = task.store.vertices
            return BySketches(self._cache, vertices, self._rules, task.decay, self._seed, memory, workers)
        walks = BatchedWalks(self._files, task.decay, task.tolerance, self._seed, memory, workers)
        return ByBatchedWalks(walks, self._rules, task.decay)


def _is_result(settings: JoinSettings, pairs: Records) -> Mask:
    return (pairs["score"] >= np.float32(inclusive_threshold(settings.threshold))) | (
        settings.mode == "upper"
    )


def _update(
    batches: list[Records], select: Callable[[Records], Mask], check: Callable[[Records], Verdicts]
) -> None:
    """Give the selected pairs of all batches new scores, in one call."""
    chosen = [np.flatnonzero(select(pairs)).astype(np.int32) for pairs in batches]
    selected = np.concatenate([pairs.take(places) for pairs, places in zip(batches, chosen, strict=True)])
    if not len(selected):
        return
    scores, unsure = check(selected)
    for pairs, places in zip(batches, chosen, strict=True):
        pairs["score"][places], pairs["upper"][places[unsure[: len(places)]]] = scores[: len(places)], _UNSURE
        scores, unsure = scores[len(places) :], unsure[len(places) :]
