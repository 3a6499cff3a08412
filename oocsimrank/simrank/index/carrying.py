"""Carries the correction terms of an index over to a changed graph, so that few vertices walk again.

A vertex walks again once its drift passes a limit. A tolerance that tightens counts as drift too: a vertex
whose error was diluted may since have become another's only in-neighbour.

Memory: 12 bytes a vertex. Disk: 16 bytes a vertex.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s, Records, UInt32s
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.error_budget.index import (
    ACCEPTED_TIGHTENING,
    DRIFT_HUB_SQUARE,
    MAX_MOVED_SHARE,
    drift_limit,
    quanta_in_drift_limit,
)
from oocsimrank.simrank.index.drift import add_drift
from oocsimrank.simrank.index.first_estimates import first_estimates, squared_shares
from oocsimrank.simrank.index.update_rule import Rule, noise_limit, squared_norm
from oocsimrank.simrank.settings import has_norms, settings_of
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.layout import NO_VERTEX, Store


@dataclass(frozen=True)
class EarlierIndex:
    """The indexed store that a graph was made from, and how the two differ."""

    store: Store
    ids: ArrayFile
    """Each old vertex's new id, or NO_VERTEX. The others ascend."""
    moved: ArrayFile
    """By new id, the total variation distance between a vertex's old and new shares of its in-links."""

    @property
    def limit(self) -> float:
        settings = settings_of(self.store)
        return drift_limit(settings.decay, settings.error, has_norms(self.store))

    def is_worth_carrying(self) -> bool:
        """An index of the first release does not know its twins, and is made again too."""
        moved = sum(int(np.count_nonzero(shares >= self.limit)) for _, shares in scan(self.moved))
        keeps_ids = any((ids != NO_VERTEX).any() for _, ids in scan(self.ids))
        return (
            layout.TWINS in self.store.arrays()
            and keeps_ids
            and moved <= MAX_MOVED_SHARE * self.moved.format.length
        )


def carried_estimates(
    store: Store, twins: ArrayFile, earlier: EarlierIndex, rule: Rule, folder: Path, runner: Runner
) -> Records:
    """First estimates in which only those vertices walk that must. The new drift is left in `folder`."""
    old, quanta = earlier.store, quanta_in_drift_limit(rule["decay"])
    # Each of the three steps needs the memory, so what the first two find waits on disk.
    old_estimates = _saved(folder / "old-estimates", np.int64, _old_estimates(old, rule, runner))
    drifted = _saved(folder / "drifted", np.float32, [_drifts(store, earlier, rule["decay"], runner)])
    estimates, drifts = first_estimates(store, twins, rule, runner), allocate(store.vertices, np.float32)
    for first, values in scan(drifted):
        drifts[first : first + len(values)] = values
    for ids, words in _with_new_ids(earlier, old_estimates):
        _carry(rule, quanta, ids, words.view(ESTIMATE), estimates, drifts)
    for first, representatives in scan(twins):
        _choose_walkers(rule, quanta, first, representatives, estimates, drifts)
    _saved(folder / layout.DRIFT, np.float32, [drifts])
    return estimates


def _old_estimates(old: Store, rule: Rule, runner: Runner) -> Iterator[Int64s]:
    """Each vertex's stored correction term, with what the tolerance of its class was made from."""
    name = layout.NORMS if has_norms(old) else layout.DIAGONAL  # a hub's norm has more digits than its D
    files = open_arrays(old, layout.TWINS, name, layout.IN_OFFSETS, layout.IN_CUMULATIVE)
    estimates = first_estimates(old, files[layout.TWINS], rule, runner).view(np.int64)
    reader = BlockCache(files, 0, 1).reader()
    for first, representatives in scan(files[layout.TWINS]):
        block = range(first, first + len(representatives))
        words, values = estimates[representatives], reader.read(name, block).astype(np.float64)
        squares = values * values if name == layout.NORMS else 1 - values
        corrections = squares - rule["decay"] * squared_shares(reader, old, block)
        words.view(ESTIMATE)["correction"] = np.maximum(0, corrections)
        yield words


def _drifts(store: Store, earlier: EarlierIndex, decay: float, runner: Runner) -> Float32s:
    drifts = allocate(store.vertices, np.float32)
    for file in open_arrays(earlier.store, layout.DRIFT).values():  # a whole index has none
        for ids, values in _with_new_ids(earlier, file):
            drifts[ids] = values
    add_drift(
        store, drifts, earlier.moved, decay, earlier.limit / quanta_in_drift_limit(decay), runner.budget
    )
    return drifts


def _with_new_ids(earlier: EarlierIndex, file: ArrayFile) -> Iterator[tuple[UInt32s, npt.NDArray[Any]]]:
    """The values of the old vertices that are left."""
    for (_, ids), (_, values) in zip(scan(earlier.ids), scan(file), strict=True):
        yield ids[ids != NO_VERTEX], values[ids != NO_VERTEX]


def _saved(path: Path, dtype: npt.DTypeLike, blocks: Iterable[npt.NDArray[Any]]) -> ArrayFile:
    writer = ArrayWriter(path, dtype, "none")
    for values in blocks:
        writer.append(values)
    writer.finish()
    return ArrayFile(path)


@kernel
def _carry(rule: Rule, quanta: int, ids: UInt32s, old: Records, estimates: Records, drifts: Float32s) -> None:
    for i in range(len(ids)):
        estimate = estimates[ids[i]]
        if estimate.mass and old[i].first_meeting:  # else G is 0 now, or was then
            estimate.correction = old[i].correction
            tightening = max(1.0, noise_limit(rule, old[i]) / noise_limit(rule, estimate))
            # Whole quanta count as pushed, and these are the vertex's alone.
            drifts[ids[i]] += np.ceil(quanta * np.log(tightening) / np.log(ACCEPTED_TIGHTENING))


@kernel
def _choose_walkers(
    rule: Rule, quanta: int, first: int, representatives: UInt32s, estimates: Records, drifts: Float32s
) -> None:
    """A vertex that is made good keeps the fraction of a quantum that it has yet to push."""
    for vertex in range(first, first + len(representatives)):
        estimate, whole = estimates[vertex], np.floor(drifts[vertex])
        limit = float(quanta)
        if rule.relative_tolerance < np.inf:
            limit *= min(1.0, squared_norm(estimate) / DRIFT_HUB_SQUARE) ** 0.25
        if estimate.mass and whole < max(1.0, np.floor(limit)):
            estimate.mass = estimate.error_bound = 0
        else:  # a twin takes its representative's estimate, and with it the drift of that
            drifts[vertex] -= whole
            drifts[vertex] += np.floor(drifts[representatives[vertex - first]])
