"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: the size it is given, as 8 bytes a walker, 76 a walk request and 16 MiB for windows and buffers.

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

from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import batch_state, batch_step
from oocsimrank.simrank.walks.batch_gather import BLOCK_EDGES, NeighbourGather, cut_blocks
from oocsimrank.simrank.walks.batch_state import (
    BATCH_COUNTERS,
    RULES,
    WALK_STATE,
    Rules,
    WalkerBatch,
    WalkerBatches,
)
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import BlockCache, Window, resident_size

_REQUEST_BYTES = 8 * MIB  # for those that are entering and leaving
_THREAD_BYTES = 3 * MIB  # a reader's stages and slots
_FULLNESS_DECAY = (
    0.8  # batches take in more mass only by degrees, since an overflow loses all walks under way
)
_FIRST_MARGIN = 1.2  # room for a sweep to make more walkers of a unit of mass than the last did
_WALKERS_PER_REQUEST = 100  # about the mass of a usual request, to size the batches when requests are few
_WALKERS_PER_SLOT = 10  # a slot outlives most of its walkers, so there are few for each
_HEAP_BYTES_PER_REQUEST = 28
"""A request and its batch's number make 20. The heap has gaps besides."""
_BYTES_PER_WALKER = (
    8 + (WALK_STATE.itemsize + WALK_STATISTICS.itemsize + _HEAP_BYTES_PER_REQUEST) / _WALKERS_PER_SLOT
)
_SPARE_WALKERS = 2048  # a split by weights can make more walkers than it has units, but never so many more
_NEGLIGIBLE_SHARE = 0.01  # of the error
_CACHED_WALKERS = 1 << 16  # these and their slots fit the second-level cache
_MAX_WALKERS = 1 << 22  # in one batch: a longer sort leaves the last-level cache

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
        max_requests: int = 1 << 40,
        max_mass: float = MAX_MASS,
    ) -> None:
        """`files` are the in-links with their weights, if any, and the index's state or its diagonal."""
        self._workers = workers
        self._vertices = files[layout.IN_OFFSETS].format.length - 1
        self._values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self._is_weighted = layout.IN_CUMULATIVE in files
        self.walker_steps = self.sweeps = 0
        self._margin, self._fullness = _FIRST_MARGIN, 1.0

        mass_bits = min(28, 7 + int(np.ceil(-np.log2(error))))
        vertex_shift = 63 - max(self._vertices, BLOCK_EDGES).bit_length()
        paired = self._values == layout.DIAGONAL
        discounts = decay ** np.arange(-1.0, 255)
        rules = (
            seed_key(seed),
            0,
            mass_bits,
            vertex_shift,
            paired,
            decay,
            _NEGLIGIBLE_SHARE * error,
            discounts,
        )
        self._rules: Rules = np.array([rules], RULES)[0]

        blocks = cut_blocks(files[layout.IN_OFFSETS])
        self._windows = Windows(files, self._values, blocks, size)
        min_walkers = int(max(max_mass, MAX_MASS)) + 2 * _SPARE_WALKERS
        cache_size, count, walkers = _divide_memory(
            files, size, self._windows.size, workers.threads, min_walkers, max_requests, len(blocks)
        )
        self._threads = min(workers.threads, count)
        self.cache = BlockCache(files, cache_size, self._threads)
        self.cache.hold_long_reads(layout.IN_IDS)
        if not self.cache.holds_everything:
            self._windows.open(self.cache)
        self._readers = [self.cache.reader() for _ in range(self._threads)]
        # More walkers pay by sharing what they read. On a small graph it pays more to stay in the cache.
        self._enough = min(walkers, max(_CACHED_WALKERS, files[layout.IN_IDS].format.length // 8))
        self._counters = np.zeros(count, BATCH_COUNTERS)
        self._keys = allocate(count * walkers, np.int64).reshape(count, -1)
        slots = min(min(walkers, 2 * self._enough) // _WALKERS_PER_SLOT, 1 << vertex_shift - mass_bits - 2)
        self._states = allocate(count * slots, WALK_STATE).reshape(count, -1)
        self._statistics = allocate(count * slots, WALK_STATISTICS).reshape(count, -1)
        singles = np.empty((count, 2 * batch_step.RUN), np.int64)
        self._walkers = WalkerBatches(self._counters, self._keys, self._states, self._statistics, singles)
        self._gather = NeighbourGather(blocks, self._keys, vertex_shift)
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
        owners, max_mass = (
            np.empty(len(requests), np.int32),
            (self._keys.shape[1] - _SPARE_WALKERS) / self._fullness,
        )
        taken = batch_state.admit(
            self._rules, self._walkers, self._enough / self._fullness, max_mass, requests, owners
        )
        if taken:
            last_sweep = self.sweeps + int(requests["steps"][:taken].max())
            admissions.append(_Admission(self.sweeps, last_sweep, requests[:taken], owners[:taken]))
        return taken

    def _retire(self, owners: npt.NDArray[np.int32]) -> Statistics:
        finished = np.empty(len(owners), WALK_STATISTICS)
        words = self._statistics.view(np.int64).reshape(*self._statistics.shape, -1)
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
            self._margin, self._fullness = 1.25 * self._margin, 1.0
            self._counters[:], self._statistics[:] = np.zeros(1, BATCH_COUNTERS), np.zeros(1, WALK_STATISTICS)
            return False
        self._gather_all()
        self._fullness = min(
            1.0, max(_FULLNESS_DECAY * self._fullness, self._margin * (peaks / (masses + 1)).max(), 0.02)
        )
        return True

    def _pick_all(self) -> None:
        self.walker_steps += int(self._counters["written"].sum())
        self._each(self._line_up, len(self._counters))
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

    def _line_up(self, number: int) -> None:
        """Sort a batch, and move it back far enough that its children fit in front of it."""
        batch, keys = self._counters[number], self._keys[number]
        count = int(batch["written"])
        stop = min(len(keys), max(count, int(batch["mass"]) + _SPARE_WALKERS))
        keys[:count].sort()
        keys[stop - count : stop] = keys[:count]
        batch["read"], batch["stop"], batch["written"], batch["mass"] = stop - count, stop, 0, 0.0
        batch["peak"], batch["block"] = count, 0
        self._states["emitted"][number, : batch["admitted"], 1 - self.sweeps % 2] = 0

    def _step(self, stop: int, following: Window | None = None) -> None:
        """Move the walkers below a vertex. A thread that is done early decodes more of the next window."""

        def step(thread: int) -> None:
            with self._readers[thread] as reader:
                sums = reader.cursor(layout.IN_CUMULATIVE) if self._is_weighted else None
                for number in range(thread, len(self._counters), self._threads):
                    batch = WalkerBatch(*(field[number] for field in self._walkers))
                    blocks, firsts = self._gather.blocks, self._gather.firsts[number]
                    batch_step.step_batch(reader.record, sums, self._rules, batch, blocks, firsts, stop)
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


def _divide_memory(
    files: Mapping[str, ArrayFile],
    size: int,
    window_bytes: int,
    threads: int,
    min_walkers: int,
    max_requests: int,
    blocks: int,
) -> tuple[int, int, int]:
    """The size of the cache, the number of batches, and the walkers in each.

    A graph that does not fit is read once a sweep, so memory then does most good as walkers.
    """
    resident = resident_size(files, threads)
    enough = min(_MAX_WALKERS, max(min_walkers, files[layout.IN_IDS].format.length // 8))
    walker_bytes = _BYTES_PER_WALKER + 4 * blocks / min_walkers
    if resident + threads * enough * walker_bytes <= size:
        return resident, threads, enough
    size -= window_bytes + _REQUEST_BYTES + threads * _THREAD_BYTES
    walkers = max(
        min_walkers,
        min(int(size / walker_bytes), max(threads * min_walkers, _WALKERS_PER_REQUEST * max_requests)),
    )
    count = min(threads * -(-walkers // (threads * _MAX_WALKERS)), walkers // min_walkers)
    return max(0, size - int(walkers * walker_bytes)), count, walkers // count
