"""The join on normalized scores: the bulk engine makes one row for each class of twins.

The filter cannot do this. It takes every plain score that it has not seen to be as high as one baseline, and
that would have to lie below the threshold for the least norms.

Memory: that of the engine, and then 8 bytes a vertex. Disk: 12 bytes for each pair of classes.
"""

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oocsimrank.runtime.compiled.kernel_types import UInt32s
from oocsimrank.runtime.files import OutputSpace, require_space
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.bulk.every_source import AllPairs, results_of
from oocsimrank.simrank.join.expansion import ClassPairs
from oocsimrank.simrank.join.forecast import SECONDS_PER_PAIR, Estimate
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan
from oocsimrank.store.checkpoint import query_job

_COUNTED_SOURCES = 384
"""A forecast counts the pairs of so many. They are far apart, since neighbours are often in one group."""
_TIMED_RUNS, _RUN_SOURCES = 8, 16
"""It times runs of neighbours, which the engine takes together as it does in the job."""


class _ClassRows(AllPairs):
    name = "join"
    remedy = "raise --threshold"


@dataclass(frozen=True)
class NormalizedJoin:
    store: layout.Store
    settings: JoinSettings
    runner: Runner
    output: JoinOutput
    vertices: range

    @property
    def _rows(self) -> AllPairs:
        return _ClassRows(self.settings.threshold, self.settings.error, True, self.vertices, classes=True)

    def estimate(self) -> Estimate:
        self.settings.tolerance_in(self.store, self.output)
        sizes = self._class_sizes()
        rows, threads = self._rows.prepare(self.store, self.runner.budget.without(sizes.nbytes))
        counted, class_pairs, pairs = _spread(self.vertices, _COUNTED_SOURCES), 0, 0.0
        for batch in rows(counted):
            class_pairs += len(batch)
            pairs += sizes[batch["source"]].astype(np.float64) @ sizes[batch["target"]]
        scale = len(self.vertices) / len(counted)
        pairs = scale * pairs + _pairs_of_twins(sizes)

        firsts = _spread(self.vertices[::_RUN_SOURCES], _TIMED_RUNS)
        runs, began = (
            [range(first, self.vertices.stop)[:_RUN_SOURCES] for first in firsts],
            time.perf_counter(),
        )
        for _ in itertools.chain.from_iterable(map(rows, runs)):
            pass
        seconds = (time.perf_counter() - began) * len(self.vertices) / sum(map(len, runs)) / threads
        seconds += pairs * SECONDS_PER_PAIR * (self.output == "pairs")
        return Estimate(pairs, seconds, scale * class_pairs * PAIR.itemsize)

    @contextlib.contextmanager
    def class_pairs(
        self, destination: OutputSpace | None = None, caveats: list[str] | None = None
    ) -> Iterator[ClassPairs]:
        """There are no `caveats` to add, since nothing limits the work on a row."""
        self.settings.tolerance_in(self.store, self.output)
        store, rows, (folder, row_bytes) = self.store, self._rows, destination or (None, 0)
        if folder:
            needed = _pairs_of_twins(self._class_sizes()) * row_bytes
            require_space(
                folder, needed, "the result", "ask for --groups or --count, or write to another disk"
            )
        with (
            results_of(store, rows, self.runner, folder, row_bytes, self.settings.disk_limit) as between,
            query_job(store, "classes", rows.settings, self.runner) as scratch,
        ):
            yield ClassPairs(
                store, itertools.chain(self._within_classes(), between), scratch.folder, self.runner.budget
            )

    def _twins(self) -> Iterator[tuple[UInt32s, UInt32s]]:
        """Batches of the join's vertices, each after their representatives."""
        for first, representatives in scan(open_arrays(self.store, layout.TWINS)[layout.TWINS]):
            members = np.arange(first, first + len(representatives), dtype=np.uint32)
            wanted = (members >= self.vertices.start) & (members < self.vertices.stop)
            yield representatives[wanted], members[wanted]

    def _class_sizes(self) -> UInt32s:
        """By representative."""
        sizes = allocate(self.store.vertices, np.uint32)
        for representatives, _ in self._twins():
            np.add.at(sizes, representatives, np.uint32(1))
        return sizes

    def _within_classes(self) -> Iterator[PairArray]:
        """Twins score 1, which reaches any threshold."""
        is_paired = allocate(self.store.vertices, np.bool_)
        for representatives, members in self._twins():
            is_new = (representatives != members) & ~is_paired[representatives]
            classes, seconds = np.unique(representatives[is_new], return_index=True)
            is_paired[classes] = True
            yield make_pairs(classes, members[is_new][seconds], 1.0)


def _spread(items: range, count: int) -> range:
    """About so many, or all of them."""
    stride = max(1, len(items) // count)
    return items[stride // 2 :: stride]


def _pairs_of_twins(sizes: UInt32s) -> float:
    return float(np.einsum("i,i", sizes, sizes, dtype=np.float64) - sizes.sum(dtype=np.float64)) / 2
