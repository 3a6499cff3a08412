"""Builds the paper's top-k index: the gamma table, and the graph H of where each vertex's walks often go.

Memory: the cache and workspaces of a query, then an external sort. Disk: 44 bytes a vertex for gamma and
up to 8 for each link of H, and 12 for each of either while it is built.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.parallel.tasks import Runner, run_in_blocks
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.simrank.query import series
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.scores import PAIR, read_pairs
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checkpoint import Job, Parts
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import ReaderRecord

STEPS = 11
_TRIALS = 20
_WITNESSES = 5
_GAMMA_MASS = 256.0
_LINK = -1.0
"""The score of a record that is a link of H. Any other record is (vertex, step, gamma)."""
_MAX_RECORDS = STEPS * (_TRIALS + 1)
_BATCH = 256


def build_candidate_index(store: Store, job: Job, runner: Runner) -> Store:
    task = _Explore(store, Parts(job.place("explored"), PAIR))
    missing = task.parts.missing(store.vertices)
    done = store.vertices - sum(map(len, missing))
    with runner.progress.stage("top-k index", store.vertices, "vertices", done) as advance:
        runner.run(task, missing, advance, [store.path, job.folder])
    built = job.folder / "built"
    with runner.progress.stage("writing the top-k index", 2 * store.vertices, "vertices") as advance:
        links = _assemble(task, built, job.folder / "sort", runner.budget, advance)
    return store.publish("topk", built, {"steps": STEPS, "links": links}, digest(store.index))


@dataclass(frozen=True)
class _Explore:
    store: Store
    parts: Parts

    def __call__(self, vertices: range, budget: Budget, advance: Advance) -> None:
        engine = Engine(self.store, budget)

        def records(block: range) -> Iterator[Any]:
            for first in block[::_BATCH]:
                workers.check_stopping()
                stop = min(first + _BATCH, block.stop)
                found = np.empty(_BATCH * _MAX_RECORDS, PAIR)
                with engine.cache.borrow() as reader, engine.local.borrow() as space:
                    count = _explore(
                        reader.record, engine.query, space.sums, space.entries, first, stop, found
                    )
                advance(stop - first)
                yield found[:count]

        with Workers(engine.threads) as workers:
            run_in_blocks(workers, vertices, lambda block: self.parts.write(block, records(block)), _BATCH)


def _assemble(task: _Explore, built: Path, scratch: Path, budget: Budget, advance: Advance) -> int:
    vertices, shift = task.store.vertices, np.uint64(32)
    with Workers(budget.threads) as workers:
        builder = StoreBuilder(built, task.store.compression, workers)
        gamma = builder.array(layout.GAMMA, np.float32)
        reaches = builder.lists(layout.REACHES_OFFSETS, layout.REACHES_IDS, vertices)
        transposed = ExternalSort(scratch, budget.working // 2, workers)
        for records in read_pairs(task.parts):
            is_link = records["score"] == _LINK
            gamma.append(records["score"][~is_link])
            sources, targets = (records[field][is_link].astype(np.uint64) for field in ("source", "target"))
            reaches.append(sources << shift | targets)
            transposed.add(targets << shift | sources)
            advance((len(records) - len(sources)) / STEPS)
        gamma.finish()
        links = reaches.finish()
        reached_by = builder.lists(layout.REACHED_BY_OFFSETS, layout.REACHED_BY_IDS, vertices)
        for keys in transposed.batches():
            reached_by.append(keys)
            advance(len(keys) * vertices / links)
        reached_by.finish()
        transposed.remove()
    return links


@kernel
def _explore(
    reader: ReaderRecord, query: Any, sums: Any, entries: Any, first: int, stop: int, found: Any
) -> int:
    bounds, places = np.zeros(series.MAX_STEPS + 1, np.int64), np.empty(_WITNESSES + 1, np.int64)
    count = 0
    for source in range(first, stop):
        levels, _ = series.walk(
            reader, query, sums, entries, bounds, source, _GAMMA_MASS, query.decay**STEPS, 0.0
        )
        for step in range(1, STEPS + 1):
            squares = 0.0
            for i in range(bounds[step - 1], bounds[step] if step <= levels else 0):
                squares += entries[i].value ** 2 * pages.read_float(reader.diagonal, int64(entries[i].vertex))
            found[count].source, found[count].target = source, step
            found[count].score = np.sqrt(squares / query.decay**step)
            count += 1
        count = _link(reader, mix(query.seed, source), source, places, found, count)
    return count


@helper
def _link(reader: ReaderRecord, key: int, source: int, places: Any, found: Any, first: int) -> int:
    """Link `source` to where a leading walk stands whenever two witness walks stand together."""
    count = first
    for trial in range(_TRIALS):
        for walk in range(len(places)):
            places[walk] = source
        for step in range(STEPS):
            together = False
            for walk in range(len(places)):
                if places[walk] >= 0:
                    start, stop = pages.list_span(reader.in_offsets, places[walk])
                    position = neighbours.any_position(
                        stop - start, mix(key, (trial * STEPS + step) * 8 + walk)
                    )
                    places[walk] = pages.read_id(reader.in_ids, start + position) if start < stop else -1
                for other in range(1, walk):
                    together |= places[other] == places[walk] and places[walk] >= 0
            if places[0] < 0:
                break
            if together:
                count = _insert(found, first, count, source, places[0])
    return count


@helper
def _insert(found: Any, first: int, stop: int, source: int, target: int) -> int:
    """Keep the links from `first` distinct and in order."""
    position = first
    while position < stop and found[position].target < target:
        position += 1
    if position < stop and found[position].target == target:
        return stop
    found[stop].source, found[stop].score = source, _LINK
    for i in range(stop, position, -1):
        found[i].target = found[i - 1].target
    found[position].target = target
    return stop + 1
