"""Long jobs that take a row from every vertex: the top k of each, or all pairs above a score.

Memory: that of a query engine. Disk: 12 bytes for each result, until they have all been handed on.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import require_space
from oocsimrank.runtime.parallel.tasks import Runner, run_in_blocks
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.bulk import dense_sweeps
from oocsimrank.simrank.query import rows
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.scores import PAIR, PairArray, inclusive_threshold, make_pairs, read_pairs
from oocsimrank.simrank.settings import check_number, tolerance_for
from oocsimrank.simrank.topk_methods import top_k_method
from oocsimrank.store.checkpoint import Parts, query_job
from oocsimrank.store.layout import Store

_SAMPLED_SOURCES = 48

RowMaker = Callable[[range], Iterator[PairArray]]


@dataclass(frozen=True)
class TopKOfAll:
    k: int
    method: str
    error: float | None

    name = "topk"
    remedy = "use a smaller -k"

    def prepare(self, store: Store, budget: Budget) -> tuple[RowMaker, int]:
        """What makes the results of a few sources, and how many threads may call it at once."""
        engine = Engine(store, budget)
        work_for = top_k_method(engine, self.k, self.method, self.error)

        def results(sources: range) -> Iterator[PairArray]:
            for source in sources:
                with engine.holding(work_for(source)) as keys:
                    yield from rows.in_batches(source, keys)

        return results, engine.threads


@dataclass(frozen=True)
class AllPairs:
    min_score: float
    error: float | None

    name = "all-pairs"
    remedy = "raise --min-score"

    def prepare(self, store: Store, budget: Budget) -> tuple[RowMaker, int]:
        least = inclusive_threshold(check_number("min_score", self.min_score, 0, 1))
        whole_rows, threads = _prepare_rows(store, budget, self.error, least)

        def results(sources: range) -> Iterator[PairArray]:
            return (pairs[pairs["target"] > pairs["source"]] for pairs in whole_rows(sources))

        return results, threads


def _prepare_rows(store: Store, budget: Budget, error: float | None, least: float) -> tuple[RowMaker, int]:
    """Whole rows without their diagonal: by lanes where the graph is small enough, else by pushes."""
    tolerance = tolerance_for(store, error)
    if swept := dense_sweeps.prepare_lanes(store, budget, tolerance):
        dense_rows, threads = swept

        def by_lanes(sources: range) -> Iterator[PairArray]:
            with dense_rows(sources) as block:
                for source, row in zip(sources, block, strict=True):
                    row[source] = 0
                    targets = np.flatnonzero(row >= max(least, 1e-30))
                    yield make_pairs(source, targets, row[targets])

        return by_lanes, threads
    return prepare_pushes(store, budget, tolerance, least)


def prepare_pushes(store: Store, budget: Budget, tolerance: float, least: float) -> tuple[RowMaker, int]:
    engine = Engine(store, budget)

    def by_pushes(sources: range) -> Iterator[PairArray]:
        for source in sources:
            with engine.holding(
                functools.partial(rows.ranked_row, engine.query, source, tolerance, least)
            ) as keys:
                yield from rows.in_batches(source, keys)

    return by_pushes, engine.threads


@contextlib.contextmanager
def results_of(
    store: Store,
    wanted: TopKOfAll | AllPairs,
    runner: Runner,
    output: Path | None = None,
    line_bytes: float = 0,
) -> Iterator[Iterator[PairArray]]:
    """Do or resume the job, and give its results by source. They are kept if the block is left by an error.

    The job is refused if its results, of `line_bytes` each, would not fit in the folder `output`.
    """
    expected = _expected_results(store, wanted, runner.budget)
    with query_job(store, wanted.name, asdict(wanted), runner) as job:
        task = _Rows(store, wanted, Parts(job.folder / "rows", PAIR))
        missing = task.parts.missing(store.vertices)
        left = sum(map(len, missing))
        needs = {job.folder: expected * PAIR.itemsize * left / store.vertices}
        if output:
            shared = output.stat().st_dev == job.folder.stat().st_dev
            needs[output] = expected * line_bytes + (needs[job.folder] if shared else 0)
        for folder, size in needs.items():
            require_space(folder, size, "the result", f"{wanted.remedy}, or write to another disk")
        with runner.progress.stage(wanted.name, store.vertices, "sources", store.vertices - left) as advance:
            runner.run(task, missing, advance, [store.path, job.folder])
        yield read_pairs(task.parts)


def _expected_results(store: Store, wanted: TopKOfAll | AllPairs, budget: Budget) -> float:
    results, _ = wanted.prepare(store, budget)
    sources = np.unique(np.linspace(0, store.vertices - 1, _SAMPLED_SOURCES).astype(int)).tolist()
    return (
        sum(len(pairs) for u in sources for pairs in results(range(u, u + 1))) * store.vertices / len(sources)
    )


@dataclass(frozen=True)
class _Rows:
    store: Store
    wanted: TopKOfAll | AllPairs
    parts: Parts

    def __call__(self, sources: range, budget: Budget, advance: Advance) -> None:
        results, threads = self.wanted.prepare(self.store, budget)

        def block_results(block: range) -> Iterator[PairArray]:
            for first in range(0, len(block), dense_sweeps.LANES):
                workers.check_stopping()
                yield from results(block[first : first + dense_sweeps.LANES])
                advance(len(block[first : first + dense_sweeps.LANES]))

        with Workers(threads) as workers:
            run_in_blocks(
                workers,
                sources,
                lambda block: self.parts.write(block, block_results(block)),
                dense_sweeps.LANES,
            )
