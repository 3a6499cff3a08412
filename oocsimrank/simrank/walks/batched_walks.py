"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: the size it is given, which `batch_memory` divides.

A sweep is one step of all batches. New requests are admitted at every sweep to keep the batches full. A
walk's statistics depend on nothing but its request, the seed and the graph.
"""

import collections
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.walks import batch_state
from oocsimrank.simrank.walks.batch_memory import SPARE_WALKERS, Workload, plan_memory
from oocsimrank.simrank.walks.batch_state import (
    BATCH_COUNTERS,
    allocate_batches,
    make_rules,
    slots_within_key,
)
from oocsimrank.simrank.walks.batch_sweeps import Sweeps
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile

_FULLNESS_DECAY = 0.8  # batches take in more only by degrees, as an overflow loses all walks under way
_FIRST_MARGIN, _MARGIN_GROWTH = 0.5, 1.6
"""Room for a sweep to make more walkers of a unit of mass than the last did, and its growth at an overflow.
A crawl overflows at 0.2."""
_STEADY_FULLNESS = 0.3
"""Above this the margin stops growing with the fullness. Few walkers then merge, so their number is steady,
and emptier batches were measured to cost a social graph an eighth more time."""
_ANY_WORKLOAD = Workload()

Requests = Records
Statistics = Records


class _Admission(NamedTuple):
    """Requests that entered together, and the batch that each went to."""

    first_sweep: int
    last_sweep: int
    requests: Requests
    owners: npt.NDArray[np.int32]


class BatchedWalks:
    def __init__(
        self,
        files: Mapping[str, ArrayFile],
        decay: float,
        error: float,
        seed: int,
        size: int,
        workers: Workers,
        workload: Workload = _ANY_WORKLOAD,
    ) -> None:
        """`files` are the in-links with their weights, if any, and the index's state or its diagonal."""
        self._vertices = range(files[layout.IN_OFFSETS].format.length - 1)
        self._margin, self._fullness = _FIRST_MARGIN, 1.0
        windows = Windows(files, size)
        plan = plan_memory(files, size, windows, workers.threads, workload)
        self._room, self._enough = plan.walkers, plan.enough_walkers
        self._rules = make_rules(decay, error, seed, files, plan.slots)
        threads = min(workers.threads, plan.batches)
        self.sweeps = Sweeps(files, self._rules, windows, plan.cache_bytes, plan.walkers, workers, threads)
        self._walkers = allocate_batches(
            plan.batches, plan.walkers, slots_within_key(self._rules, plan.slots)
        )
        self._counters = self._walkers.counters

    def run(self, groups: Iterable[Requests], advance: Advance | None = None) -> Iterator[Statistics]:
        """The statistics of each request, in order. Groups may be split, but are never joined.

        `advance` counts requests, and those under way in part, as a first result can be a minute coming.
        """
        groups = iter(groups)
        waiting: collections.deque[Requests] = collections.deque()
        admissions: collections.deque[_Admission] = collections.deque()
        self._fullness, finished, reported = 1.0, 0, 0.0
        while True:
            while waiting or (group := next(groups, None)) is not None:
                requests = waiting.popleft() if waiting else group
                assert requests is not None
                if (taken := self._admit(requests, admissions)) < len(requests):
                    waiting.appendleft(requests[taken:])
                    break
            if not admissions:
                return
            if not self._sweep():
                waiting.extendleft(admission.requests for admission in reversed(admissions))
                admissions.clear()
            idle = not self._counters["written"].any()
            while admissions and (idle or admissions[0].last_sweep < self._sweep_number):
                finished += len(admissions[0].owners)
                yield self._retire(admissions.popleft().owners)
            done = finished + sum(map(self._work_done, admissions))
            if advance and done > reported:
                advance(done - reported)
                reported = done

    @property
    def _sweep_number(self) -> int:
        return int(self._rules["sweep"])

    def _work_done(self, admission: _Admission) -> float:
        """Walkers thin out by the square root of the decay at each step."""
        return len(admission.owners) * (
            1 - float(self._rules["decay"]) ** ((self._sweep_number - admission.first_sweep) / 2)
        )

    def _admit(self, requests: Requests, admissions: collections.deque[_Admission]) -> int:
        owners = np.empty(len(requests), np.int32)
        max_mass = (self._room - SPARE_WALKERS) / self._fullness
        taken = batch_state.admit(
            self._rules, self._walkers, self._enough / self._fullness, max_mass, requests, owners
        )
        if taken:
            last_sweep = self._sweep_number + int(requests["steps"][:taken].max())
            admissions.append(_Admission(self._sweep_number, last_sweep, requests[:taken], owners[:taken]))
        return taken

    def _retire(self, owners: npt.NDArray[np.int32]) -> Statistics:
        finished = np.empty(len(owners), WALK_STATISTICS)
        words = self._walkers.statistics.view(np.int64).reshape(*self._walkers.statistics.shape, -1)
        batch_state.retire(self._counters, words, owners, finished.view(np.int64).reshape(len(owners), -1))
        return finished

    def _sweep(self) -> bool:
        """Move every walker a step. False if a batch overflowed, which leaves all of them empty.

        A unit of mass makes one walker at most, and mostly far less. The batches take in as much mass as the
        last sweeps suggest will fit; being wrong costs time, and cannot change a result.
        """
        masses = self._counters["mass"].copy()
        wanted = np.maximum(self._counters["written"], masses.astype(np.int64) + SPARE_WALKERS)
        self._counters["stop"] = np.minimum(self._room, wanted)
        has_moved = self.sweeps.move(self._walkers, self._vertices)
        self._rules["sweep"] += 1
        if not has_moved:
            self._margin, self._fullness = _MARGIN_GROWTH * self._margin, 1.0
            self._counters[:], self._walkers.statistics[:] = (
                np.zeros(1, BATCH_COUNTERS),
                np.zeros(1, WALK_STATISTICS),
            )
            return False
        seen = (self._counters["peak"] / (masses + 1)).max()
        expected = seen + self._margin * min(seen, _STEADY_FULLNESS)
        self._fullness = min(1.0, max(_FULLNESS_DECAY * self._fullness, expected, 0.02))
        return True
