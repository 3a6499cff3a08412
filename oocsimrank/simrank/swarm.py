"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: the size it is given, as 8 bytes a walker, 96 a start and a tenth for windows.

Each thread owns some swarms. A sweep sorts every swarm by vertex, then all threads move through the
graph together, a window at a time, so a chunk is decoded once for all of them. New starts join at every
sweep to keep the swarms full. A start's tally depends on nothing but the start, the seed and the graph.
"""

import collections
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.hashing import seed_key
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.runtime.workers import Workers
from oocsimrank.simrank import swarm_state, swarm_step
from oocsimrank.simrank.swarm_state import CLOCK, RULES, SWARM
from oocsimrank.simrank.swarm_tally import MOST_MASS, TALLY
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache, Window, resident_size

_EDGES_PER_WINDOW_VERTEX = 8
_WINDOW_BYTES_PER_EDGE = 2 * (4 + 16 // _EDGES_PER_WINDOW_VERTEX)
_FULLNESS_DECAY = 0.8
_FIRST_MARGIN = 1.2
_WALKERS_PER_START = 100
_WALKERS_PER_SLOT = 10
_HEAP_BYTES_PER_START = 48
"""A start, its swarm's number and what the caller keeps of it make 34. The heap has gaps besides."""
_BYTES_PER_WALKER = 8 + (CLOCK.itemsize + TALLY.itemsize + _HEAP_BYTES_PER_START) / _WALKERS_PER_SLOT
_LEAST_WALKERS = int(MOST_MASS) + 4096
_CACHED_WALKERS = 1 << 16
_MOST_WALKERS = 1 << 22

Starts = npt.NDArray[Any]
Tallies = npt.NDArray[Any]


class _Cohort(NamedTuple):
    first_sweep: int
    last_sweep: int
    starts: Starts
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
        most_starts: int = 1 << 40,
    ) -> None:
        """`files` are the in-links, and the state of the index or its finished diagonal."""
        self._workers, self._decay = workers, decay
        self._vertices = files[layout.IN_OFFSETS].format.length - 1
        self._values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self.walker_steps = self.sweeps = 0
        self._margin, self._fullness = _FIRST_MARGIN, 1.0

        mass_bits = min(28, 7 + int(np.ceil(-np.log2(error))))
        vertex_shift = 63 - self._vertices.bit_length()
        paired = self._values == layout.DIAGONAL
        self._rules: Any = np.array([(seed_key(seed), 0, mass_bits, vertex_shift, paired, decay)], RULES)[0]

        cache_size, count, walkers = _divide_memory(files, size, workers.threads, most_starts)
        self._lanes = min(workers.threads, count)
        self.cache = BlockCache(files, cache_size, self._lanes)
        self._readers = [self.cache.reader() for _ in range(self._lanes)]
        # More walkers pay by sharing what they read. On a small graph it pays more to stay in the cache.
        self._enough = min(walkers, max(_CACHED_WALKERS, files[layout.IN_IDS].format.length // 8))
        self._swarms = np.zeros(count, SWARM)
        self._keys = allocate(count * walkers, np.int64).reshape(count, -1)
        slots = min(min(walkers, 2 * self._enough) // _WALKERS_PER_SLOT, 1 << vertex_shift - mass_bits - 2)
        self._clocks = allocate(count * slots, CLOCK).reshape(count, -1)
        self._tallies = allocate(count * slots, TALLY).reshape(count, -1)
        if not self.cache.holds_everything:
            self._plan_windows(_window_edges(size))

    def run(self, batches: Iterable[Starts], advance: Advance | None = None) -> Iterator[Tallies]:
        """One tally for each start, in order. Batches may be split, but are never joined.

        `advance` counts starts, and those under way in part, as a first tally can be a minute coming.
        """
        batches = iter(batches)
        waiting: collections.deque[Starts] = collections.deque()
        cohorts: collections.deque[_Cohort] = collections.deque()
        self._fullness, finished, reported = 1.0, 0, 0.0
        while True:
            while waiting or (batch := next(batches, None)) is not None:
                starts = waiting.popleft() if waiting else batch
                assert starts is not None
                if (taken := self._admit(starts, cohorts)) < len(starts):
                    waiting.appendleft(starts[taken:])
                    break
            if not cohorts:
                return
            if not self._sweep():
                waiting.extendleft(cohort.starts for cohort in reversed(cohorts))
                cohorts.clear()
            idle = not self._swarms["written"].any()
            while cohorts and (idle or cohorts[0].last_sweep < self.sweeps):
                finished += len(cohorts[0].owners)
                yield self._retire(cohorts.popleft().owners)
            done = finished + sum(map(self._work_done, cohorts))
            if advance and done > reported:
                advance(done - reported)
                reported = done

    def _work_done(self, cohort: _Cohort) -> float:
        """Walkers thin out by the square root of the decay at each step."""
        return len(cohort.owners) * (1 - self._decay ** ((self.sweeps - cohort.first_sweep) / 2))

    def _admit(self, starts: Starts, cohorts: collections.deque[_Cohort]) -> int:
        owners, most_mass = np.empty(len(starts), np.uint16), self._keys.shape[1] / self._fullness
        taken = swarm_state.admit(
            self._rules,
            self._swarms,
            self._keys,
            self._clocks,
            self._tallies,
            self._enough / self._fullness,
            most_mass,
            starts,
            owners,
        )
        if taken:
            last_sweep = self.sweeps + int(starts["steps"][:taken].max())
            cohorts.append(_Cohort(self.sweeps, last_sweep, starts[:taken], owners[:taken]))
        return taken

    def _retire(self, owners: npt.NDArray[np.uint16]) -> Tallies:
        finished = np.empty(len(owners), TALLY)
        words = self._tallies.view(np.int64).reshape(*self._tallies.shape, -1)
        swarm_state.retire(self._swarms, words, owners, finished.view(np.int64).reshape(len(owners), -1))
        return finished

    def _sweep(self) -> bool:
        """Move every walker a step. False if a swarm overflowed, which leaves all of them empty.

        A unit of mass makes one walker at most, and mostly far less. The swarms take in as much mass as the
        last sweeps suggest will fit; being wrong costs time, and cannot change a tally.
        """
        masses = self._swarms["mass"].copy()
        self._move_all()
        peaks = self._swarms["peak"]
        if np.any(peaks > self._swarms["stop"]):
            self._margin, self._fullness = 1.25 * self._margin, 1.0
            self._swarms[:], self._tallies[:] = np.zeros(1, SWARM), np.zeros(1, TALLY)
            return False
        self._fullness = min(
            1.0, max(_FULLNESS_DECAY * self._fullness, self._margin * (peaks / (masses + 1)).max(), 0.02)
        )
        return True

    def _move_all(self) -> None:
        self.walker_steps += int(self._swarms["written"].sum())
        self._each(self._line_up, len(self._swarms))
        for number in self._crowded_windows():
            first, stop = self._window_starts[number : number + 2]
            spans = {
                layout.IN_IDS: range(*self._window_offsets[number : number + 2]),
                layout.IN_OFFSETS: range(first, stop + 1),
                self._values: range(first, stop),
            }
            window = self.cache.next_window(spans)
            self._step(first, window)
            window.use()
        self._step(self._vertices)
        self.sweeps += 1
        self._rules["sweep"] = self.sweeps

    def _each(self, work: Callable[[int], None], count: int) -> None:
        """A lone piece of work is short enough to do here, and waking a thread can take as long."""
        if count == 1:
            work(0)
        else:
            self._workers.run(work, range(count))

    def _line_up(self, number: int) -> None:
        """Sort a swarm, and move it back far enough that its children fit in front of it."""
        swarm, keys = self._swarms[number], self._keys[number]
        count = int(swarm["written"])
        stop = min(len(keys), max(count, int(swarm["mass"]) + 1))
        keys[:count].sort()
        keys[stop - count : stop] = keys[:count]
        swarm["read"], swarm["stop"], swarm["written"], swarm["mass"] = stop - count, stop, 0, 0.0
        swarm["peak"] = count
        self._clocks["emitted"][number, : swarm["admitted"], 1 - self.sweeps % 2] = 0

    def _step(self, stop: int, following: Window | None = None) -> None:
        """Move the walkers below a vertex. A thread that is done early decodes more of the next window."""

        def step(lane: int) -> None:
            with self._readers[lane] as reader:
                swarm_step.step_swarms(
                    reader.record,
                    self._rules,
                    self._swarms,
                    self._keys,
                    self._clocks,
                    self._tallies,
                    lane,
                    self._lanes,
                    stop,
                )
                if following:
                    following.fill(reader)

        self._each(step, self._lanes)

    def _plan_windows(self, edges: int) -> None:
        """Cut the vertices into stretches whose lists fit a window. A longer list is a stretch alone."""
        self._window_starts, self._window_offsets = [0], [0]
        vertices = edges // _EDGES_PER_WINDOW_VERTEX
        while (first := self._window_starts[-1]) < self._vertices:
            stop = min(self._vertices, first + vertices)
            offsets = self._readers[0].read(layout.IN_OFFSETS, range(first, stop + 1))
            taken = max(1, int(np.searchsorted(offsets, offsets[0] + edges, "right")) - 1)
            self._window_starts.append(first + taken)
            self._window_offsets.append(int(offsets[taken]))
        self.cache.open_windows(layout.IN_IDS, 4 * edges + 2 * CHUNK_BYTES)
        for name in (layout.IN_OFFSETS, self._values):
            self.cache.open_windows(name, 8 * vertices + 2 * CHUNK_BYTES)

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


def _window_edges(size: int) -> int:
    """Larger windows make the threads wait for each other less often."""
    return min(1 << 23, max(1 << 19, size // 10 // _WINDOW_BYTES_PER_EDGE))


def _divide_memory(
    files: Mapping[str, ArrayFile], size: int, threads: int, most_starts: int
) -> tuple[int, int, int]:
    """The size of the cache, the number of swarms, and the walkers in each.

    A graph that does not fit is read once a sweep, so memory then does most good as walkers.
    """
    resident = resident_size(files, threads)
    enough = min(_MOST_WALKERS, max(_LEAST_WALKERS, files[layout.IN_IDS].format.length // 8))
    if resident + threads * enough * _BYTES_PER_WALKER <= size:
        return resident, threads, enough
    size -= _window_edges(size) * _WINDOW_BYTES_PER_EDGE
    affordable = int((size - threads * 3 * MIB) / _BYTES_PER_WALKER)
    walkers = max(
        _LEAST_WALKERS, min(affordable, max(threads * _LEAST_WALKERS, _WALKERS_PER_START * most_starts))
    )
    count = min(threads * -(-walkers // (threads * _MOST_WALKERS)), walkers // _LEAST_WALKERS)
    return max(0, size - int(walkers * _BYTES_PER_WALKER)), count, walkers // count
