"""Verification (the paper's section 4.3): the task that turns the candidates of some parts into results.

Memory: a share of the budget for a group of candidates, and the rest for the walkers that check them.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.kernel_types import Float32s, Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.error_budget.join import EXACT_ENOUGH_SHARE
from oocsimrank.simrank.join.candidates import CANDIDATE
from oocsimrank.simrank.join.checking import by_batched_walks, by_sketches
from oocsimrank.simrank.join.checking.by_batched_walks import ByBatchedWalks
from oocsimrank.simrank.join.checking.by_meeting import decide_by_meeting
from oocsimrank.simrank.join.checking.by_sketches import BySketches, thread_bytes
from oocsimrank.simrank.join.checking.cases import Mask, Verdicts, make_rules
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import PairArray, inclusive_threshold, make_pairs
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.independent_walks import SAMPLE_BYTES, MeetingSampler
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.checkpoint import Parts

_BYTES_PER_CANDIDATE = 84  # itself, its copy among the open ones, its case, its verdict, and two places
_GROUP_SHARE = 0.3  # of the memory: sweeps gain from larger groups, and sketches from a larger cache
_MAX_GROUP = 1 << 22  # what a kill loses: some tens of seconds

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
        np.count_nonzero(abs(batch["source"].astype(np.int64) - batch["target"]) < _NEAR_IDS)
        for batch in sample
    )
    return bool(2 * near >= sum(map(len, sample)))


@dataclass(frozen=True)
class Checking:
    store: layout.Store
    settings: JoinSettings
    decay: float
    tolerance: float
    """What walks may add to the error of the index."""
    scoring: bool
    """Whether the results need scores within the error, as those that are printed do."""
    sketching: bool
    candidates: Parts
    results: Parts
    unsure: Parts
    """For each part that has any, the number of pairs that --max-samples left less sure than was asked."""

    def __call__(self, parts: range, budget: Budget, advance: Advance) -> None:
        max_group = min(_MAX_GROUP, int(budget.working * _GROUP_SHARE) // _BYTES_PER_CANDIDATE)
        with Workers(max(1, min(budget.threads, budget.working // 4 // thread_bytes(self.decay)))) as workers:
            checker = _Checker(self, budget.working - max_group * _BYTES_PER_CANDIDATE, workers)

            def checked() -> Iterator[tuple[int, PairArray, int]]:
                for sizes, group in self._groups(parts, max_group):
                    yield from _by_part(self.settings, sizes, group, checker.verdicts(group))
                    advance(len(group))
                    del group  # before the next is read
                    trim_heap()

            for part, pieces in itertools.groupby(checked(), lambda piece: piece[0]):
                self._write(range(part, part + 1), pieces)

    def _write(self, part: range, pieces: Iterable[tuple[int, PairArray, int]]) -> None:
        total = 0
        with self.results.writing(part) as append:
            for _, pairs, unsure in pieces:
                append(pairs)
                total += unsure
            if total:
                self.unsure.write(part, [np.array([total])])

    def _groups(self, parts: range, max_size: int) -> Iterator[tuple[list[tuple[int, int]], Records]]:
        """Candidates enough to be worth some sweeps, after the part and the size of each batch of them.

        Every part has a batch, so that it is written even if it is empty.
        """
        sizes, batches, size = [], [], 0
        for part in parts:
            for batch in itertools.chain(
                [np.empty(0, CANDIDATE)], self.candidates.read(range(part, part + 1))
            ):
                sizes.append((part, len(batch)))
                batches.append(batch)
                if (size := size + len(batch)) >= max_size:
                    yield sizes, _take_all(batches)
                    sizes, size = [], 0
        if sizes:
            yield sizes, _take_all(batches)


def _take_all(batches: list[Records]) -> Records:
    """Empties the list. They are copied as bytes, since NumPy copies a structured array field by field."""
    joined = np.concatenate([batch.view(np.uint8) for batch in batches]).view(CANDIDATE)
    batches.clear()
    return joined


def _by_part(
    settings: JoinSettings, sizes: list[tuple[int, int]], group: Records, verdicts: Verdicts
) -> Iterator[tuple[int, PairArray, int]]:
    """For each batch of a group: its part, its results, and how many of its verdicts are unsure."""
    batch = slice(0, 0)
    for part, size in sizes:
        batch = slice(batch.stop, batch.stop + size)
        pairs = make_pairs(group["source"][batch], group["target"][batch], verdicts.scores[batch])
        yield part, pairs[_is_result(settings, pairs["score"])], int(np.count_nonzero(verdicts.unsure[batch]))


def _is_result(settings: JoinSettings, scores: Float32s) -> Mask:
    return (scores >= np.float32(inclusive_threshold(settings.threshold))) | (settings.mode == "upper")


class _Checker:
    def __init__(self, task: Checking, memory: int, workers: Workers) -> None:
        self._task, self._workers = task, workers
        by_meeting = task.settings.verify == "meeting"
        self._meeting_memory = memory // 4 * by_meeting
        arrays = layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE
        self._files = open_arrays(task.store, *arrays)
        cache_size = memory * 2 // 5 if task.sketching else memory // 12 * by_meeting
        cache_size = min(cache_size, resident_size(self._files, workers.threads))
        self._walk_memory = memory - self._meeting_memory - cache_size
        self._cache = BlockCache(self._files, cache_size, workers.threads, follows_load=True)
        self._seed = (task.store.index or {}).get("seed", 0)

    def verdicts(self, candidates: Records) -> Verdicts:
        """A candidate that needs no walk keeps its lower bound as its score."""
        task, settings = self._task, self._task.settings
        scores, unsure = candidates["lower"].copy(), np.zeros(len(candidates), bool)
        undecided = ~_is_result(settings, scores) & (settings.mode == "exact")
        if settings.verify == "meeting":
            scores[undecided], unsure[undecided] = self._by_meeting(candidates[undecided])
            undecided[:] = False
        is_rough = candidates["upper"] - scores > EXACT_ENOUGH_SHARE * task.tolerance
        places = np.flatnonzero(undecided | _is_result(settings, scores) & is_rough & task.scoring)
        if len(places):
            walked = candidates.take(places)
            walked["lower"] = scores[places]  # which first meetings may have raised to the threshold
            scores[places], unsure_of_walks = self._by_series.verdicts(walked, undecided[places])
            unsure[places] |= unsure_of_walks
        return Verdicts(scores, unsure)

    def _by_meeting(self, candidates: Records) -> Verdicts:
        task, max_samples = self._task, self._meeting_memory // SAMPLE_BYTES
        sampler = MeetingSampler(self._cache, self._workers, max_samples, task.decay, self._seed)
        return decide_by_meeting(sampler, candidates, task.settings, task.settings.error_in(task.store))

    @functools.cached_property
    def _by_series(self) -> BySketches | ByBatchedWalks:
        task, memory, workers = self._task, self._walk_memory, self._workers
        masses = by_sketches.MASSES if task.sketching else by_batched_walks.MASSES
        rules = make_rules(task.settings, task.tolerance, masses, task.scoring)
        if task.sketching:
            return BySketches(
                self._cache, task.store.vertices, rules, task.decay, self._seed, memory, workers
            )
        walks = BatchedWalks(self._files, task.decay, task.tolerance, self._seed, memory, workers)
        return ByBatchedWalks(walks, rules, task.decay)
