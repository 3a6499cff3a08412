"""Long jobs that take a row from every vertex: the top k of each, or all pairs above a score.

Blocks of consecutive sources are done in a scattered order. Hubs often have nearby ids, and this way the
work done so far is a fair sample of the rest, so that the time left is right from the start.

Memory: that of a query engine. Disk: 12 bytes for each result, until they have all been handed on.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import folder_size, require_space
from oocsimrank.runtime.interruption import stopping_when
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.shards import check_max_disk
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.rows import Ids
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.scores import PAIR, PairArray, read_pairs
from oocsimrank.simrank.topk_methods import row_method, row_request, top_k_request
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan
from oocsimrank.store.checkpoint import Parts, query_job
from oocsimrank.store.checksummed import Document
from oocsimrank.store.layout import TWINS, Store

_SAMPLED_SOURCES = 48
"""Their rows give the size of the result and the time of a row, roughly, within a second or so."""
_BLOCK_SECONDS = 5.0
"""A kill loses one block on each thread."""
_MIN_BLOCKS = 256
"""Enough that the first few are a fair sample, and that the last leave no thread idle for long."""
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2

RowMaker = Callable[[range], Iterator[PairArray]]


@dataclass(frozen=True)
class TopKOfAll:
    k: int
    method: str
    error: float | None
    normalize: bool = False
    side: range | None = None
    targets: Targets | None = None
    recommends: bool = False

    name = "topk"
    remedy = "use a smaller -k"

    @property
    def settings(self) -> Document:
        limits = self.targets and self.targets.fingerprint
        return {
            "k": int(self.k),
            "method": self.method,
            "targets": limits,
            "recommends": self.recommends,
            **_shared_settings(self),
        }

    def check(self, store: Store) -> Request:
        return top_k_request(
            store, self.k, self.method, self.error, self.normalize, self.targets, self.recommends
        )

    def step(self, store: Store) -> int:
        """How many sources are given to the row maker at a time. A block is a multiple of that."""
        return row_method(self.method, len(self.side or range(store.vertices))).batch_sources

    def prepare(self, store: Store, budget: Budget) -> tuple[RowMaker, int]:
        """What makes the results of a few sources, and how many threads may call it at once."""
        engine = Engine(store, budget)
        rows = row_method(self.method, len(self.side or range(store.vertices)))(engine, self.check(store))
        return lambda sources: rows.of(np.array(sources)), engine.threads


@dataclass(frozen=True)
class AllPairs:
    min_score: float
    error: float | None
    normalize: bool = False
    side: range | None = None
    classes: bool = False
    """Whether only the least vertex of each class of twins is a source or a target."""

    name = "all-pairs"
    remedy = "raise --min-score"

    @property
    def settings(self) -> Document:
        return {"min_score": float(self.min_score), **_shared_settings(self)}

    def check(self, store: Store) -> Request:
        return row_request(store, self.min_score, self.error, self.normalize)

    def step(self, store: Store) -> int:
        return row_method("push", len(self.side or range(store.vertices))).batch_sources

    def prepare(self, store: Store, budget: Budget) -> tuple[RowMaker, int]:
        side = self.side or range(store.vertices)
        targets = Targets.of(store.vertices, among=_least_twins(store, side)) if self.classes else None
        engine = Engine(store, budget)
        request = row_request(store, self.min_score, self.error, self.normalize, targets)
        rows = row_method("push", len(side))(engine, request)

        def later_pairs(sources: range) -> Iterator[PairArray]:
            vertices = np.array(sources)
            vertices = vertices[targets.allows(vertices)] if targets else vertices
            return (pairs[pairs["target"] > pairs["source"]] for pairs in rows.of(vertices))

        return later_pairs, engine.threads


def _least_twins(store: Store, side: range) -> Iterator[Ids]:
    for first, twins in scan(open_arrays(store, TWINS)[TWINS], side):
        yield first + np.flatnonzero(twins == np.arange(first, first + len(twins)))


def _shared_settings(wanted: TopKOfAll | AllPairs) -> Document:
    side = wanted.side and [wanted.side.start, wanted.side.stop]
    return {"error": wanted.error and float(wanted.error), "normalize": bool(wanted.normalize), "side": side}


@contextlib.contextmanager
def results_of(
    store: Store,
    wanted: TopKOfAll | AllPairs,
    runner: Runner,
    output: Path | None = None,
    line_bytes: float = 0,
    max_disk: int | None = None,
) -> Iterator[Iterator[PairArray]]:
    """Do or resume the job, and give its results by source. They are kept if the block is left by an error.

    The job is refused if its results, of `line_bytes` each, would not fit in the folder `output`.
    It stops once its own files are larger than `max_disk`.
    """
    sources = wanted.side or range(store.vertices)
    row_length, row_seconds = _sample_rows(store, wanted, sources, runner.budget)
    step = wanted.step(store)
    size = max(1, int(min(_BLOCK_SECONDS / row_seconds, len(sources) / _MIN_BLOCKS)) // step) * step
    with query_job(store, wanted.name, wanted.settings, runner) as job:
        blocks = _ScatteredBlocks(sources, job.state.get("block_size", size))
        task = _Rows(store, wanted, blocks, Parts(job.folder / "rows", PAIR))
        done = task.parts.done()
        left = len(sources) - sum(map(len, done))
        needs = {job.folder: row_length * left * PAIR.itemsize}
        if output:
            shared = output.stat().st_dev == job.folder.stat().st_dev
            needs[output] = row_length * len(sources) * line_bytes + (needs[job.folder] if shared else 0)
        for folder, needed in needs.items():
            require_space(folder, needed, "the result", f"{wanted.remedy}, or write to another disk")
        job.save(block_size=blocks.size)
        with runner.progress.stage(wanted.name, len(sources), "sources", len(sources) - left) as advance:

            def advance_within_limit(amount: float) -> None:
                advance(amount)
                check_max_disk(
                    0 if max_disk is None else folder_size(job.folder), max_disk, f", or {wanted.remedy}"
                )

            runner.run(task, blocks.missing(set(done)), advance_within_limit, [store.path, job.folder])
        yield read_pairs(task.parts)


def _sample_rows(
    store: Store, wanted: TopKOfAll | AllPairs, sources: range, budget: Budget
) -> tuple[float, float]:
    """The mean length of a row, and the median time of one, which compiling the first cannot sway."""
    results, _ = wanted.prepare(store, budget)
    lengths, seconds = [], []
    for source in np.unique(np.linspace(sources[0], sources[-1], _SAMPLED_SOURCES).astype(int)).tolist():
        began = time.perf_counter()
        lengths.append(sum(map(len, results(range(source, source + 1)))))
        seconds.append(time.perf_counter() - began)
    return float(np.mean(lengths)), float(np.median(seconds))


@dataclass(frozen=True)
class _ScatteredBlocks:
    """Successive numbers stand for blocks that are about 0.618 of the way round from each other."""

    sources: range
    size: int

    def __len__(self) -> int:
        return -(-len(self.sources) // self.size)

    def __getitem__(self, number: int) -> range:
        count = len(self)
        stride = next(s for s in itertools.count(int(count * _GOLDEN_RATIO)) if math.gcd(s, count) == 1)
        first = number * stride % count * self.size
        return self.sources[first : first + self.size]

    def missing(self, done: set[range]) -> list[range]:
        """The stretches of numbers whose blocks are not done."""
        runs = itertools.groupby(range(len(self)), lambda number: self[number] in done)
        stretches = [list(numbers) for is_done, numbers in runs if not is_done]
        return [range(numbers[0], numbers[-1] + 1) for numbers in stretches]


@dataclass(frozen=True)
class _Rows:
    store: Store
    wanted: TopKOfAll | AllPairs
    blocks: _ScatteredBlocks
    parts: Parts

    def __call__(self, numbers: range, budget: Budget, advance: Advance) -> None:
        results, threads = self.wanted.prepare(self.store, budget)
        step = self.wanted.step(self.store)

        def block_results(block: range) -> Iterator[PairArray]:
            for first in range(0, len(block), step):
                yield from results(block[first : first + step])
                advance(len(block[first : first + step]))

        def take_blocks(thread: int) -> None:
            with stopping_when(workers.stopping):
                for number in waiting:
                    self.parts.write(self.blocks[number], block_results(self.blocks[number]))

        waiting = iter(numbers)
        with Workers(threads) as workers:
            workers.run(take_blocks, range(threads))
