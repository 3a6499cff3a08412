"""The visits of walks whose statistics do not fit in memory.

Memory: the size it is given, and only while it folds. Disk: 36 bytes a visit, and 64 a walk.

Visits wait on disk by unit, which is as many batches as one thread can hold the statistics of. To fold is to
record a unit's visits in its statistics. On most graphs that is done once, at the end of the walks.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.spill_file import Segment, SpillFile
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.walks.batch_state import Rules
from oocsimrank.simrank.walks.batch_visits import MAX_LOGGED, VISIT, record_visit
from oocsimrank.simrank.walks.walk_statistics import WALK_STATISTICS

_MAX_OVER_STATISTICS = 4
"""A fold reads and writes the statistics, which then adds a quarter to the log's cost."""


class VisitLog:
    def __init__(
        self, folder: Path, rules: Rules, shape: tuple[int, ...], size: int, workers: Workers
    ) -> None:
        """`shape` is the batches and the slots of each."""
        self._folder, self._rules, self._workers = folder, rules, workers
        batches, self._slots = shape
        in_unit = max(1, size // (workers.threads + 2) // (self._slots * WALK_STATISTICS.itemsize))
        self._bounds = np.append(np.arange(0, batches, in_unit), batches) * self._slots
        self._units = range(len(self._bounds) - 1)
        self._file, self._writes = SpillFile(folder / "visits"), list[Int64s]()
        self._folded: dict[int, tuple[SpillFile, Segment]] = {}

    def append(self, first_batch: int, visits: Records) -> None:
        """The visits are in the order of their batches, and count those from `first_batch`."""
        visits["walk"] += first_batch * self._slots
        sizes = np.diff(np.searchsorted(visits["walk"], self._bounds)) * VISIT.itemsize
        self._writes.append(self._file.append_each(visits, sizes))

    def fold_if_long(self) -> None:
        """This bounds the disk on a graph where most walkers meet."""
        if self._file.size > _MAX_OVER_STATISTICS * self._bounds[-1] * WALK_STATISTICS.itemsize:
            for unit, statistics in enumerate(self._workers.map(self._fold, self._units)):
                file = SpillFile(self._folder / f"statistics-{unit}")
                self._folded[unit] = file, file.append(statistics)
            self._file, self._writes = SpillFile(self._file.path), []

    def statistics(self) -> Iterator[Records]:
        """Those of each batch, by slot."""
        for statistics in self._workers.map(self._fold, self._units):
            yield from statistics.reshape(-1, self._slots)

    def _fold(self, unit: int) -> Records:
        first, stop = self._bounds[unit : unit + 2].tolist()
        segments = np.array([write[unit] for write in self._writes if write[unit, 1]], np.int64).reshape(
            -1, 3
        )
        self._file.ask_for(segments[:, 0], segments[:, 1])
        statistics = allocate(stop - first, WALK_STATISTICS)
        if unit in self._folded:
            file, segment = self._folded[unit]
            file.read_into(segment, statistics)
        for visits in self._file.read_all(segments, np.empty(MAX_LOGGED, VISIT)):
            _record(self._rules, statistics, first, visits)
        return statistics


@kernel
def _record(rules: Rules, statistics: Records, first: int, visits: Records) -> None:
    for i in range(len(visits)):
        record_visit(rules, statistics[int64(visits[i].walk) - first], visits[i])
