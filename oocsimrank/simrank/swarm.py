"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: 8 bytes a walker and 48 a start, in the size it is given, and 12 MiB of windows.

Each thread owns some swarms. A sweep sorts every swarm by vertex, then all threads move through the
graph together, a window at a time, so a chunk is decoded once for all of them. New starts join at every
sweep to keep the swarms full. A start's tally depends on nothing but the start, the seed and the graph.
"""

import collections
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.hashing import seed_key
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.workers import Workers
from oocsimrank.simrank import swarm_step
from oocsimrank.simrank.swarm_step import RULES, SWARM
from oocsimrank.simrank.swarm_tally import MOST_MASS, TALLY
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache, resident_size

_WINDOW_EDGES = 1 << 21
_WINDOW_VERTICES = 1 << 18
_WINDOW_BYTES = 4 * _WINDOW_EDGES + 16 * _WINDOW_VERTICES
_WALKERS_PER_SLOT = 8
_BYTES_PER_WALKER = 8 + (TALLY.itemsize + 2) / _WALKERS_PER_SLOT
_LEAST_WALKERS = int(MOST_MASS) + 4096
_MOST_WALKERS = 1 << 22

Starts = npt.NDArray[Any]
Tallies = npt.NDArray[Any]


class _Cohort(NamedTuple):
    last_sweep: int
    owners: npt.NDArray[np.uint16]


class Swarms:
    def __init__(
        self,
        files: Mapping[str, ArrayFile],
        decay: float,
        error: float,
        seed: int,
        size: int,
        workers: Workers,
    ) -> None:
        """`files` are the in-links, and the state of the index or its finished diagonal."""
        self._workers = workers
        self._vertices = files[layout.IN_OFFSETS].format.length - 1
        self._values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self.walker_steps = self.sweeps = 0

        mass_bits = min(28, 7 + int(np.ceil(-np.log2(error))))
        vertex_shift = 63 - self._vertices.bit_length()
        paired = self._values == layout.DIAGONAL
        self._rules: Any = np.array([(seed_key(seed), 0, mass_bits, vertex_shift, paired, decay)], RULES)[0]

        cache_size, count, walkers = divide_memory(files, size, workers.threads)
        self._lanes = min(workers.threads, count)
        self.cache = BlockCache(files, cache_size, self._lanes)
        self._readers = [self.cache.reader() for _ in range(self._lanes)]
        self._swarms = np.zeros(count, SWARM)
        self._keys = allocate(count * walkers, np.int64).reshape(count, -1)
        slots = min(walkers // _WALKERS_PER_SLOT, 1 << vertex_shift - mass_bits - 2)
        self._tallies = allocate(count * slots, TALLY).reshape(count, -1)
        if not self.cache.holds_everything:
            self._plan_windows()

    def run(self, batches: Iterable[Starts]) -> Iterator[Tallies]:
        """One tally for each start, in order, though not in the same batches."""
        batches = iter(batches)
        waiting = next(batches, None)
        cohorts: collections.deque[_Cohort] = collections.deque()
        while waiting is not None or cohorts:
            while waiting is not None:
                owners = np.empty(len(waiting), np.uint16)
                taken = swarm_step.admit(
                    self._rules, self._swarms, self._keys, self._tallies, waiting, owners
                )
                if taken:
                    cohorts.append(
                        _Cohort(self.sweeps + int(waiting["steps"][:taken].max()), owners[:taken].copy())
                    )
                if taken < len(waiting):
                    waiting = waiting[taken:]
                    break
                waiting = next(batches, None)
            self._sweep()
            idle = not self._swarms["written"].any()
            while cohorts and (idle or cohorts[0].last_sweep < self.sweeps):
                yield self._retire(cohorts.popleft().owners)

    def _retire(self, owners: npt.NDArray[np.uint16]) -> Tallies:
        finished = np.empty(len(owners), TALLY)
        words = self._tallies.view(np.int64).reshape(*self._tallies.shape, -1)
        swarm_step.retire(self._swarms, words, owners, finished.view(np.int64).reshape(len(owners), -1))
        return finished

    def _sweep(self) -> None:
        self.walker_steps += int(self._swarms["written"].sum())
        self._workers.run(self._line_up, range(len(self._swarms)))
        reached = 0
        for window in self._crowded_windows():
            first, stop = self._window_starts[window : window + 2]
            if reached < first:
                self._step(first)
            spans = {
                layout.IN_IDS: range(*self._window_offsets[window : window + 2]),
                layout.IN_OFFSETS: range(first, stop + 1),
                self._values: range(first, stop),
            }
            self.cache.move_windows(spans, self._readers, self._workers)
            self._step(reached := stop)
        if reached < self._vertices:
            self._step(self._vertices)
        self.sweeps += 1
        self._rules["sweep"] = self.sweeps

    def _line_up(self, number: int) -> None:
        """Sort a swarm, and move it back far enough that its children fit in front of it."""
        swarm, keys = self._swarms[number], self._keys[number]
        count = int(swarm["written"])
        stop = min(len(keys), max(count, int(swarm["mass"]) + 1))
        keys[:count].sort()
        keys[stop - count : stop] = keys[:count]
        swarm["read"], swarm["stop"], swarm["written"], swarm["mass"] = stop - count, stop, 0, 0.0
        self._tallies["emitted"][number, : swarm["admitted"], 1 - self.sweeps % 2] = 0

    def _step(self, stop: int) -> None:
        def step(lane: int) -> None:
            with self._readers[lane] as reader:
                swarm_step.step_swarms(
                    reader.record,
                    self._rules,
                    self._swarms,
                    self._keys,
                    self._tallies,
                    lane,
                    self._lanes,
                    stop,
                )

        self._workers.run(step, range(self._lanes))

    def _plan_windows(self) -> None:
        """Cut the vertices into stretches whose lists fit a window. A longer list is a stretch alone."""
        self._window_starts, self._window_offsets = [0], [0]
        while (first := self._window_starts[-1]) < self._vertices:
            stop = min(self._vertices, first + _WINDOW_VERTICES)
            offsets = self._readers[0].read(layout.IN_OFFSETS, range(first, stop + 1))
            taken = max(1, int(np.searchsorted(offsets, offsets[0] + _WINDOW_EDGES, "right")) - 1)
            self._window_starts.append(first + taken)
            self._window_offsets.append(int(offsets[taken]))
        self.cache.open_window(layout.IN_IDS, 4 * _WINDOW_EDGES + 2 * CHUNK_BYTES)
        for name in (layout.IN_OFFSETS, self._values):
            self.cache.open_window(name, 8 * _WINDOW_VERTICES + 2 * CHUNK_BYTES)

    def _crowded_windows(self) -> list[int]:
        """The windows with enough walkers that decoding all of one is cheaper than fetching on demand."""
        if self.cache.holds_everything:
            return []
        starts = np.array(self._window_starts)
        bounds = starts << self._rules["vertex_shift"]
        walkers = sum(
            np.diff(np.searchsorted(keys[swarm["read"] : swarm["stop"]], bounds))
            for swarm, keys in zip(self._swarms, self._keys, strict=True)
        )
        chunks = (4 * np.diff(self._window_offsets) + 8 * np.diff(starts)) / CHUNK_BYTES
        return np.flatnonzero(walkers > chunks / 2).tolist()


def divide_memory(files: Mapping[str, ArrayFile], size: int, threads: int) -> tuple[int, int, int]:
    """The size of the cache, the number of swarms, and the walkers in each.

    A graph that does not fit is read once a sweep, so then the memory does most good as walkers.
    """
    resident = resident_size(files, threads)
    edges = files[layout.IN_IDS].format.length
    enough = threads * min(_MOST_WALKERS, max(_LEAST_WALKERS, edges // 8))
    if resident + enough * _BYTES_PER_WALKER <= size:
        return resident, threads, enough // threads
    cache_size = max(size // 16, threads * 3 * MIB)
    walkers = max(_LEAST_WALKERS, int((size - cache_size - _WINDOW_BYTES) / _BYTES_PER_WALKER))
    count = min(threads * -(-walkers // (threads * _MOST_WALKERS)), walkers // _LEAST_WALKERS)
    return cache_size, count, walkers // count
