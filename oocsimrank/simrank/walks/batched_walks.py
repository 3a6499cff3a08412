"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: the size it is given, which `batch_memory` divides.

Each thread owns some batches of walkers. A sweep is one step of them all. It sorts every batch by vertex.
All threads then pass over the vertices together, a window at a time, while the walkers pick in-links, and
then over the in-links to gather where those lead. So a chunk is decoded once for all batches. New requests
are admitted at every sweep to keep the batches full. A walk's statistics depend on nothing but its request,
the seed and the graph.
"""

import collections
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import batch_state
from oocsimrank.simrank.walks.batch_gather import BLOCK_EDGES, NeighbourGather, cut_blocks
from oocsimrank.simrank.walks.batch_memory import SPARE_WALKERS, Workload, plan_memory
from oocsimrank.simrank.walks.batch_search import room_for_searches
from oocsimrank.simrank.walks.batch_sort import DIGITS, sort_walkers
from oocsimrank.simrank.walks.batch_state import (
    BATCH_COUNTERS,
    WalkerBatch,
    allocate_batches,
    make_rules,
)
from oocsimrank.simrank.walks.batch_step import step_batches
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import BlockCache, Window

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
        self._workers = workers
        self._vertices = files[layout.IN_OFFSETS].format.length - 1
        values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self.walker_steps = self.sweeps = 0
        self._margin, self._fullness = _FIRST_MARGIN, 1.0

        blocks = cut_blocks(files[layout.IN_OFFSETS])
        self._windows = Windows(files, values, blocks, size)
        plan = plan_memory(files, size, self._windows.size, len(blocks), workers.threads, workload)
        self._threads, self._enough = min(workers.threads, plan.batches), plan.enough_walkers
        self.cache = BlockCache(files, plan.cache_bytes, self._threads)
        self.cache.hold_long_reads(layout.IN_IDS)
        if not self.cache.holds_everything:
            self._windows.open(self.cache)
        self._readers = [self.cache.reader() for _ in range(self._threads)]
        self._searches = [
            room_for_searches() if layout.IN_CUMULATIVE in files else None for _ in self._readers
        ]

        id_bits = max(self._vertices, BLOCK_EDGES).bit_length()
        self._rules = make_rules(decay, error, seed, values == layout.DIAGONAL, id_bits, plan.slots)
        self._walkers = allocate_batches(self._rules, plan.batches, plan.walkers, plan.slots)
        self._counters, self._keys = self._walkers.counters, self._walkers.keys
        self._batches = [WalkerBatch(*fields) for fields in zip(*self._walkers, strict=True)]
        self._spares = [allocate(plan.walkers, np.int64) for _ in range(self._threads)]
        self._gather = NeighbourGather(blocks, self._keys, int(self._rules["vertex_shift"]))
        self._block_ranges = self._gather.block_ranges(self._threads)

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
            while admissions and (idle or admissions[0].last_sweep < self.sweeps):
                finished += len(admissions[0].owners)
                yield self._retire(admissions.popleft().owners)
            done = finished + sum(map(self._work_done, admissions))
            if advance and done > reported:
                advance(done - reported)
                reported = done

    def _work_done(self, admission: _Admission) -> float:
        """Walkers thin out by the square root of the decay at each step."""
        return len(admission.owners) * (
            1 - float(self._rules["decay"]) ** ((self.sweeps - admission.first_sweep) / 2)
        )

    def _admit(self, requests: Requests, admissions: collections.deque[_Admission]) -> int:
        owners = np.empty(len(requests), np.int32)
        max_mass = (self._keys.shape[1] - SPARE_WALKERS) / self._fullness
        taken = batch_state.admit(
            self._rules, self._walkers, self._enough / self._fullness, max_mass, requests, owners
        )
        if taken:
            last_sweep = self.sweeps + int(requests["steps"][:taken].max())
            admissions.append(_Admission(self.sweeps, last_sweep, requests[:taken], owners[:taken]))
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
        self._pick_all()
        peaks = self._counters["peak"]
        if np.any(peaks > self._counters["stop"]):
            self._margin, self._fullness = _MARGIN_GROWTH * self._margin, 1.0
            self._counters[:], self._walkers.statistics[:] = (
                np.zeros(1, BATCH_COUNTERS),
                np.zeros(1, WALK_STATISTICS),
            )
            return False
        self._gather_all()
        seen = (peaks / (masses + 1)).max()
        expected = seen + self._margin * min(seen, _STEADY_FULLNESS)
        self._fullness = min(1.0, max(_FULLNESS_DECAY * self._fullness, expected, 0.02))
        return True

    def _pick_all(self) -> None:
        self.walker_steps += int(self._counters["written"].sum())
        self._each(self._line_up, self._threads)
        for first, spans in self._crowded_windows():
            window = self.cache.next_window(spans)
            self._step(first, window)
            window.use()
        self._step(self._vertices)
        self.sweeps += 1
        self._rules["sweep"] = self.sweeps

    def _gather_all(self) -> None:
        block_ranges = iter(self._block_ranges)

        def gather(thread: int) -> None:
            with self._readers[thread] as reader:
                for blocks in block_ranges:
                    self._workers.check_stopping()
                    self._gather.gather(reader, blocks)

        self._each(gather, self._threads)

    def _each(self, work: Callable[[int], None], count: int) -> None:
        """A lone piece of work is short enough to do here, and waking a thread can take as long."""
        if count == 1:
            work(0)
        else:
            self._workers.run(work, range(count))

    def _line_up(self, thread: int) -> None:
        """Sort a thread's batches, each far enough back that its children fit in front of it."""
        low = int(self._rules["mass_bits"]) + 1
        bits = -(-(int(self._rules["vertex_shift"]) + self._vertices.bit_length() - low) // DIGITS)
        for counters, keys, states, *_ in self._batches[thread :: self._threads]:
            count = int(counters["written"])
            stop = min(len(keys), max(count, int(counters["mass"]) + SPARE_WALKERS))
            spare, places = self._spares[thread][:count], np.zeros((DIGITS, 1 << bits), np.uint32)
            sort_walkers(keys[:count], spare, keys[stop - count : stop], places, low, bits)
            counters["read"], counters["stop"], counters["peak"] = stop - count, stop, count
            counters["written"] = counters["mass"] = counters["block"] = 0
            states["emitted"][: counters["admitted"], 1 - self.sweeps % 2] = 0

    def _step(self, stop: int, following: Window | None = None) -> None:
        """Move the walkers below a vertex. A thread that is done early decodes more of the next window."""
        blocks, firsts, threads = self._gather.blocks, self._gather.firsts, self._threads

        def step(thread: int) -> None:
            with self._readers[thread] as reader:
                own = reader.record, self._searches[thread]
                step_batches(*own, self._rules, *self._walkers, blocks, firsts, thread, threads, stop)
                if following:
                    following.fill(reader)

        self._each(step, self._threads)

    def _crowded_windows(self) -> list[tuple[int, dict[str, range]]]:
        if self.cache.holds_everything:
            return []
        bounds = self._windows.bounds << self._rules["vertex_shift"]
        walkers = sum(
            np.diff(np.searchsorted(keys[batch["read"] : batch["stop"]], bounds))
            for batch, keys in zip(self._counters, self._keys, strict=True)
        )
        return self._windows.crowded(walkers)
