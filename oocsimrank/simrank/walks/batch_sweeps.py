"""One step of many batches of walkers, made so that they reach the stored arrays in order.

Each thread owns some of the batches, and sorts them by vertex. All threads then pass over the vertices
together, a window at a time, while the walkers pick in-links, and then over the in-links to gather where
those lead. So a chunk is decoded once for all batches.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks.batch_gather import NeighbourGather
from oocsimrank.simrank.walks.batch_search import room_for_searches
from oocsimrank.simrank.walks.batch_sort import DIGITS, count_walkers, line_up
from oocsimrank.simrank.walks.batch_state import RUN, Rules, WalkerBatches
from oocsimrank.simrank.walks.batch_step import MaybeSearches, step_batches
from oocsimrank.simrank.walks.batch_visits import MAX_LOGGED, VISIT
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import BlockCache, Reader, Window


class _Thread(NamedTuple):
    reader: Reader
    searches: MaybeSearches
    singles: Int64s
    visits: Records
    spare: Int64s
    """As long as the longest batch."""


class Sweeps:
    def __init__(
        self,
        files: Mapping[str, ArrayFile],
        rules: Rules,
        windows: Windows,
        cache_bytes: int,
        max_walkers: int,
        workers: Workers,
        threads: int,
    ) -> None:
        self._rules, self._windows, self._workers = rules, windows, workers
        self.walker_steps = 0
        self._cache = BlockCache(files, cache_bytes, threads)
        self._cache.hold_long_reads(layout.IN_IDS)
        if not self._cache.holds_everything:
            windows.open(self._cache)
        self.threads = [
            _Thread(
                self._cache.reader(),
                room_for_searches() if rules["weighted"] else None,
                np.empty(2 * RUN, np.int64),  # with a gap, as threads must not share a cache line
                allocate(MAX_LOGGED, VISIT),
                allocate(max_walkers, np.int64),
            )
            for _ in range(threads)
        ]

    def move(
        self, walkers: WalkerBatches, vertices: range, log: Callable[[Records], None] | None = None
    ) -> bool:
        """Move walkers that all stand on these vertices. False if a batch's children passed its `stop`.

        Before and after, a batch's walkers are the first `written` of its keys.
        """
        counters, shift = walkers.counters, int(self._rules["vertex_shift"])
        self.walker_steps += int(counters["written"].sum())
        self._line_up(walkers, vertices)
        gather = NeighbourGather(self._windows.blocks, vertices, walkers, shift)
        for first, spans in self._crowded_windows(walkers):
            window = self._cache.next_window(spans)
            self._step(walkers, gather, log, first, window)
            window.use()
        self._step(walkers, gather, log, int(gather.blocks["vertex"][-1]))
        if np.any(counters["peak"] > counters["stop"]):
            return False
        block_ranges = iter(gather.block_ranges(len(self.threads)))

        def gather_some(thread: int) -> None:
            with self.threads[thread].reader as reader:
                for blocks in block_ranges:
                    self._workers.check_stopping()
                    gather.gather(reader, blocks)

        self.on_each_thread(gather_some)
        return True

    def on_each_thread(self, work: Callable[[int], None]) -> None:
        """A lone piece of work is short enough to do here, and waking a thread can take as long."""
        if len(self.threads) == 1:
            work(0)
        else:
            self._workers.run(work, range(len(self.threads)))

    def _line_up(self, walkers: WalkerBatches, vertices: range) -> None:
        high = int(self._rules["vertex_shift"]) + (vertices[0] ^ vertices[-1]).bit_length()
        bits = -(-(high - int(self._rules["mass_bits"]) - 1) // DIGITS)

        def sort(thread: int) -> None:
            own = self.threads[thread].spare, np.empty((DIGITS, 1 << bits), np.uint32)
            line_up(*own, bits, self._rules, *walkers[:4], thread, len(self.threads))

        self.on_each_thread(sort)

    def _step(
        self,
        walkers: WalkerBatches,
        gather: NeighbourGather,
        log: Callable[[Records], None] | None,
        stop: int,
        following: Window | None = None,
    ) -> None:
        """Move the walkers below a vertex. A thread that is done early decodes more of the next window."""
        shared = self._rules, *walkers, gather.blocks, gather.firsts

        def step(batch: int) -> None:
            reader, searches, singles, visits, _ = self.threads[batch]
            with reader:
                while batch < len(walkers.counters):
                    own = reader.record, searches, singles, visits
                    batch, logged = step_batches(*own, *shared, batch, len(self.threads), stop)
                    if log and logged:
                        log(visits[:logged])
                if following:
                    following.fill(reader)

        self.on_each_thread(step)

    def _crowded_windows(self, walkers: WalkerBatches) -> list[tuple[int, dict[str, range]]]:
        if self._cache.holds_everything:
            return []
        bounds = self._windows.bounds << self._rules["vertex_shift"]
        below = np.zeros(len(bounds), np.int64)
        count_walkers(*walkers[:3], bounds, below)
        return self._windows.crowded(np.diff(below))
