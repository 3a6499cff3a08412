"""Runs more walkers than the memory holds, so that a large graph is read once for each of their steps.

Memory: the size it is given, which `waiting_memory` divides.
Disk: the walkers of two steps, and the visits of one or two.

Walks enter as one cohort, in batches of consecutive requests. Between steps the walkers wait on disk by
vertex block, as in the out-of-core walk engine GraphWalker. A sweep goes in rounds: it loads those of
as many blocks as fit, moves them, and puts their children away by block. Of a walk, only its eight bytes of
state stay in memory. Its statistics are those that `batched_walks` would give, to the last bit.
"""

import functools
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import batch_state
from oocsimrank.simrank.walks.batch_state import BATCH_COUNTERS, WALK_STATE, WalkerBatches, make_rules
from oocsimrank.simrank.walks.batch_sweeps import Sweeps
from oocsimrank.simrank.walks.visit_log import VisitLog
from oocsimrank.simrank.walks.waiting_memory import WaitingPlan, room_for_mass
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS
from oocsimrank.simrank.walks.walker_file import WalkerFile
from oocsimrank.store.array_file import ArrayFile


class _Round(NamedTuple):
    blocks: range
    batches: range
    masses: Float64s
    """Of each of those batches, in those blocks."""


class WaitingWalks:
    """For walks from lone starts. It may keep files in `folder`, which other runs can share."""

    def __init__(
        self,
        files: Mapping[str, ArrayFile],
        decay: float,
        error: float,
        seed: int,
        plan: WaitingPlan,
        workers: Workers,
        folder: Path,
    ) -> None:
        self._plan, self._workers, self._folder = plan, workers, folder
        self._vertices = int(plan.windows.bounds[-1])
        self._rules = make_rules(decay, error, seed, files, plan.slots)
        self._rules["logs_visits"] = True
        self.sweeps = Sweeps(files, self._rules, plan.windows, 0, plan.spare, workers, workers.threads)
        slots = batch_state.slots_within_key(self._rules, plan.slots)
        self._states = allocate(plan.batches * slots, WALK_STATE).reshape(-1, slots)
        self._counters = np.zeros(plan.batches, BATCH_COUNTERS)
        self._left_over: list[Records] = []

    def run(self, groups: Iterable[Records], advance: Advance) -> Iterator[Records]:
        """The statistics of each request, in order. Groups may be split, but are never joined."""
        groups = iter(groups)
        while True:
            with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as name:
                starts = self._walker_file(Path(name) / "starts")
                cohort = list(self._admit(groups, starts))
                if not cohort:
                    return
                size = self._plan.walker_bytes + self._plan.kept_bytes
                log = VisitLog(
                    Path(name), self._rules, self._states[: len(cohort)].shape, size, self._workers
                )
                self._walk(starts, log, sum(map(sum, cohort)), Path(name), advance)
                for sizes, statistics in zip(cohort, log.statistics(), strict=True):
                    yield from np.split(statistics[: sum(sizes)].copy(), np.cumsum(sizes)[:-1])

    def _walker_file(self, path: Path) -> WalkerFile:
        return WalkerFile(path, self._rules, self._plan, [thread.spare for thread in self.sweeps.threads])

    def _batches(self, numbers: range, starts: Int64s, keys: Int64s) -> WalkerBatches:
        some, no_statistics = slice(numbers.start, numbers.stop), np.empty((len(numbers), 0), WALK_STATISTICS)
        return WalkerBatches(self._counters[some], starts, keys, self._states[some], no_statistics)

    def _admit(self, groups: Iterator[Records], file: WalkerFile) -> Iterator[list[int]]:
        """Put the starts of a cohort in `file`. For each batch, give the sizes of its pieces of groups."""
        self._counters[:], mass = np.zeros(1, BATCH_COUNTERS), self._plan.batch_mass
        keys = np.empty(self._states.shape[1] + 1, np.int64)
        for number in range(self._plan.batches):
            batch, sizes = self._batches(range(number, number + 1), np.array([0, len(keys)]), keys), []
            while (requests := self._left_over.pop() if self._left_over else next(groups, None)) is not None:
                owners = np.empty(len(requests), np.int32)
                if taken := batch_state.admit(self._rules, batch, math.inf, mass, requests, owners):
                    sizes.append(taken)
                if taken < len(requests):
                    assert sizes, "a request is heavier than the workload said"
                    self._left_over.append(requests[taken:])
                    break
            if not sizes:
                return
            file.put(batch, number, number % len(self.sweeps.threads))
            yield sizes

    def _walk(self, waiting: WalkerFile, log: VisitLog, walks: float, folder: Path, advance: Advance) -> None:
        """`advance` counts walks. A step does as large a share of the rest as it thins their walkers out."""
        while mass := waiting.masses.sum():
            children = self._walker_file(folder / f"children-{self._rules['sweep']}")
            keys = allocate(self._plan.walker_bytes // 8, np.int64)
            done = walks * (1 - math.sqrt(self._rules["decay"]))
            rounds = list(_rounds(waiting.masses, len(keys)))
            waiting.ask_for(rounds[0].blocks)
            for now, following in itertools.zip_longest(rounds, rounds[1:]):
                if following:
                    waiting.ask_for(following.blocks)
                self._move(now, keys, waiting, children, log)
                advance(done * now.masses.sum() / mass)
            del keys  # the log may want the memory
            waiting.remove()
            log.fold_if_long()
            waiting, walks = children, walks - done
            self._rules["sweep"] += 1
        advance(walks)

    def _move(
        self, now: _Round, keys: Int64s, waiting: WalkerFile, children: WalkerFile, log: VisitLog
    ) -> None:
        rooms, first, bits = room_for_mass(now.masses), now.batches.start, self._plan.block_bits
        walkers = self._batches(now.batches, np.append(0, np.cumsum(rooms)), keys)
        walkers.counters["written"], walkers.counters["stop"] = 0, rooms
        self.sweeps.on_each_thread(functools.partial(waiting.take, now.blocks, walkers, first))
        vertices = range(self._vertices)[now.blocks.start << bits : now.blocks.stop << bits]
        has_moved = self.sweeps.move(walkers, vertices, functools.partial(log.append, first))
        assert has_moved, "a batch had more children than its mass allows"
        self.sweeps.on_each_thread(functools.partial(children.put, walkers, first))


def _rounds(masses: Float64s, room: int) -> Iterator[_Round]:
    """As many blocks go together as fit the room. One that does not fit goes some batches at a time."""
    for blocks in _stretches(room_for_mass(masses).sum(0), room):
        of_blocks = masses[:, blocks.start : blocks.stop].sum(1)
        for batches in _stretches(room_for_mass(of_blocks), room):
            yield _Round(blocks, batches, of_blocks[batches.start : batches.stop])


def _stretches(sizes: Int64s, limit: int) -> Iterator[range]:
    """Cut what is not empty into stretches that add up to `limit` at most, or have one item."""
    ends, stop = np.cumsum(sizes), 0
    while (before := ends[stop - 1] if stop else 0) < ends[-1]:
        first = int(np.searchsorted(ends, before, "right"))
        stop = max(first + 1, int(np.searchsorted(ends, min(before + limit, ends[-1]) + 0.5)))
        yield range(first, stop)
