"""Runs millions of walkers at once, so that they reach the edges in order.

Memory: the size it is given, as 8 bytes a walker, 76 a start and 16 MiB for windows and batches.

Each thread owns some swarms. A sweep sorts every swarm by vertex. All threads then pass over the vertices
together, a window at a time, while the walkers pick in-links, and then over the in-links to land them. So a
chunk is decoded once for all swarms. New starts join at every sweep to keep the swarms full. A start's tally
depends on nothing but the start, the seed and the graph.
"""

import collections
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks import batch_state, batch_step
from oocsimrank.simrank.walks.batch_gather import PIECE_EDGES, Landing, cut_pieces
from oocsimrank.simrank.walks.batch_state import CLOCK, RULES, SWARM
from oocsimrank.simrank.walks.walk_statistics import MAX_MASS, WALK_STATISTICS
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache, Window, resident_size

_WINDOW_VERTICES = 1 << 18
_WINDOW_BYTES = 8 * _WINDOW_VERTICES + 2 * CHUNK_BYTES
_FIXED_BYTES = 4 * _WINDOW_BYTES + 8 * MIB
"""Two windows on each of two arrays, and the batches that are entering and leaving."""
_THREAD_BYTES = 3 * MIB
_FULLNESS_DECAY = 0.8
_FIRST_MARGIN = 1.2
_WALKERS_PER_START = 100
_WALKERS_PER_SLOT = 10
_HEAP_BYTES_PER_START = 28
"""A start and its swarm's number make 18. The heap has gaps besides."""
_BYTES_PER_WALKER = (
    8 + (CLOCK.itemsize + WALK_STATISTICS.itemsize + _HEAP_BYTES_PER_START) / _WALKERS_PER_SLOT
)
_MIN_WALKERS = int(MAX_MASS) + 4096
_CACHED_WALKERS = 1 << 16
_MAX_WALKERS = 1 << 22

Starts = npt.NDArray[Any]
Tallies = npt.NDArray[Any]


class _Cohort(NamedTuple):
    first_sweep: int
    last_sweep: int
    starts: Starts
    owners: npt.NDArray[np.uint16]


class BatchedWalks:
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
        self._workers = workers
        self._vertices = files[layout.IN_OFFSETS].format.length - 1
        self._values = layout.DIAGONAL if layout.DIAGONAL in files else layout.INDEX_STATE
        self.walker_steps = self.sweeps = 0
        self._margin, self._fullness = _FIRST_MARGIN, 1.0

        mass_bits = min(28, 7 + int(np.ceil(-np.log2(error))))
        vertex_shift = 63 - max(self._vertices, PIECE_EDGES).bit_length()
        paired = self._values == layout.DIAGONAL
        self._rules: Any = np.array([(seed_key(seed), 0, mass_bits, vertex_shift, paired, decay)], RULES)[0]

        pieces = cut_pieces(files[layout.IN_OFFSETS])
        cache_size, count, walkers = _divide_memory(files, size, workers.threads, most_starts, len(pieces))
        self._lanes = min(workers.threads, count)
        self.cache = BlockCache(files, cache_size, self._lanes)
        self.cache.hold_long_reads(layout.IN_IDS)
        if not self.cache.holds_everything:
            for name in (layout.IN_OFFSETS, self._values):
                self.cache.open_windows(name, _WINDOW_BYTES)
        self._readers = [self.cache.reader() for _ in range(self._lanes)]
        # More walkers pay by sharing what they read. On a small graph it pays more to stay in the cache.
        self._enough = min(walkers, max(_CACHED_WALKERS, files[layout.IN_IDS].format.length // 8))
        self._swarms = np.zeros(count, SWARM)
        self._keys = allocate(count * walkers, np.int64).reshape(count, -1)
        slots = min(min(walkers, 2 * self._enough) // _WALKERS_PER_SLOT, 1 << vertex_shift - mass_bits - 2)
        self._clocks = allocate(count * slots, CLOCK).reshape(count, -1)
        self._tallies = allocate(count * slots, WALK_STATISTICS).reshape(count, -1)
        self._landing = Landing(pieces, self._keys, vertex_shift)
        self._batches = self._landing.batches(self._lanes)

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
        return len(cohort.owners) * (
            1 - float(self._rules["decay"]) ** ((self.sweeps - cohort.first_sweep) / 2)
        )

    def _admit(self, starts: Starts, cohorts: collections.deque[_Cohort]) -> int:
        owners, most_mass = np.empty(len(starts), np.uint16), self._keys.shape[1] / self._fullness
        taken = batch_state.admit(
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
        finished = np.empty(len(owners), WALK_STATISTICS)
        words = self._tallies.view(np.int64).reshape(*self._tallies.shape, -1)
        batch_state.retire(self._swarms, words, owners, finished.view(np.int64).reshape(len(owners), -1))
        return finished

    def _sweep(self) -> bool:
        """Move every walker a step. False if a swarm overflowed, which leaves all of them empty.

        A unit of mass makes one walker at most, and mostly far less. The swarms take in as much mass as the
        last sweeps suggest will fit; being wrong costs time, and cannot change a tally.
        """
        masses = self._swarms["mass"].copy()
        self._pick_all()
        peaks = self._swarms["peak"]
        if np.any(peaks > self._swarms["stop"]):
            self._margin, self._fullness = 1.25 * self._margin, 1.0
            self._swarms[:], self._tallies[:] = np.zeros(1, SWARM), np.zeros(1, WALK_STATISTICS)
            return False
        self._land_all()
        self._fullness = min(
            1.0, max(_FULLNESS_DECAY * self._fullness, self._margin * (peaks / (masses + 1)).max(), 0.02)
        )
        return True

    def _pick_all(self) -> None:
        self.walker_steps += int(self._swarms["written"].sum())
        self._each(self._line_up, len(self._swarms))
        for first in self._crowded_windows():
            stop = min(self._vertices, first + _WINDOW_VERTICES)
            window = self.cache.next_window(
                {layout.IN_OFFSETS: range(first, stop + 1), self._values: range(first, stop)}
            )
            self._step(first, window)
            window.use()
        self._step(self._vertices)
        self.sweeps += 1
        self._rules["sweep"] = self.sweeps

    def _land_all(self) -> None:
        batches = iter(self._batches)

        def land(lane: int) -> None:
            with self._readers[lane] as reader:
                for batch in batches:
                    self._workers.check_stopping()
                    self._landing.land(reader, batch)

        self._each(land, self._lanes)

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
        swarm["peak"], swarm["piece"] = count, 0
        self._clocks["emitted"][number, : swarm["admitted"], 1 - self.sweeps % 2] = 0

    def _step(self, stop: int, following: Window | None = None) -> None:
        """Move the walkers below a vertex. A thread that is done early decodes more of the next window."""

        def step(lane: int) -> None:
            with self._readers[lane] as reader:
                batch_step.step_swarms(
                    reader.record,
                    self._rules,
                    self._swarms,
                    self._keys,
                    self._clocks,
                    self._tallies,
                    self._landing.pieces,
                    self._landing.firsts,
                    lane,
                    self._lanes,
                    stop,
                )
                if following:
                    following.fill(reader)

        self._each(step, self._lanes)

    def _crowded_windows(self) -> list[int]:
        """Where those windows begin in which decoding everything is cheaper than fetching on demand."""
        if self.cache.holds_everything:
            return []
        starts = np.append(np.arange(0, self._vertices, _WINDOW_VERTICES), self._vertices)
        bounds = starts << self._rules["vertex_shift"]
        walkers = sum(
            np.diff(np.searchsorted(keys[swarm["read"] : swarm["stop"]], bounds))
            for swarm, keys in zip(self._swarms, self._keys, strict=True)
        )
        return starts[:-1][walkers > 8 * np.diff(starts) / CHUNK_BYTES].tolist()


def _divide_memory(
    files: Mapping[str, ArrayFile], size: int, threads: int, most_starts: int, pieces: int
) -> tuple[int, int, int]:
    """The size of the cache, the number of swarms, and the walkers in each.

    A graph that does not fit is read once a sweep, so memory then does most good as walkers.
    """
    resident = resident_size(files, threads)
    enough = min(_MAX_WALKERS, max(_MIN_WALKERS, files[layout.IN_IDS].format.length // 8))
    walker_bytes = _BYTES_PER_WALKER + 4 * pieces / _MIN_WALKERS
    if resident + threads * enough * walker_bytes <= size:
        return resident, threads, enough
    size -= _FIXED_BYTES + threads * _THREAD_BYTES
    walkers = max(
        _MIN_WALKERS,
        min(int(size / walker_bytes), max(threads * _MIN_WALKERS, _WALKERS_PER_START * most_starts)),
    )
    count = min(threads * -(-walkers // (threads * _MAX_WALKERS)), walkers // _MIN_WALKERS)
    return max(0, size - int(walkers * walker_bytes)), count, walkers // count
