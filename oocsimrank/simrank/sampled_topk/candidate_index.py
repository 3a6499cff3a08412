"""Builds the paper's top-k index (section 3.5.1): the table gamma, and the graph H of where walks often go.

Gamma of a vertex at step t is the norm of sqrt(c^t D) P^t e, for the L2 bound.

Memory: the cache and workspaces of a query, then an external sort. Disk: 44 bytes a vertex for gamma and
up to 8 for each link of H, and 13 for each of either while it is built.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records
from oocsimrank.runtime.parallel.tasks import Runner, run_in_blocks
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.search.walk import Sampling, walk_within, weigh
from oocsimrank.simrank.query.workspace import Context, Workspace
from oocsimrank.simrank.scores import read_pairs
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.cache import Reader
from oocsimrank.store.checkpoint import Job, Parts
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import ReaderRecord

STEPS, _TRIALS, _WITNESSES = 11, 20, 5
"""The paper's T, P and Q, but for twice its trials."""
_GAMMA_WALKERS = 256.0
"""Fewer walkers only make gamma, and so the bound, larger."""
_FINDING = np.dtype([("source", np.uint32), ("target", np.uint32), ("gamma", np.float32), ("is_link", bool)])
"""A link of H, or else the source's gamma at its next step."""
_MAX_FINDINGS = STEPS * (_TRIALS + 1)
_BATCH = 256
"""Vertices for each call of the kernel, which then takes a few hundredths of a second."""


def build_candidate_index(store: Store, job: Job, runner: Runner) -> Store:
    task = _Explore(store, Parts(job.place("explored"), _FINDING))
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
        engine, request = Engine(self.store, budget), Request(self.store, None)

        def records(block: range) -> Iterator[Records]:
            for first in range(0, len(block), _BATCH):
                workers.check_stopping()
                yield engine.run(functools.partial(_explore, request, block[first : first + _BATCH]))
                advance(len(block[first : first + _BATCH]))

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
            is_link = records["is_link"]
            gamma.append(records["gamma"][~is_link])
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


def _explore(request: Request, sources: range, reader: Reader, workspace: Workspace) -> Records:
    context, count = Context(reader.record, workspace.space, request.record), 0
    places, found = np.empty(_WITNESSES + 1, np.int64), np.zeros(len(sources) * _MAX_FINDINGS, _FINDING)
    sampling, seeds = Sampling(_GAMMA_WALKERS, np.inf, request.decay ** (STEPS + 1.5)), range(1, 2)
    unit, weights = np.ones(1, np.float32), request.decay ** -np.arange(1.0, STEPS + 1)
    for source in sources:
        workspace.put_nodes(seeds, source, 1.0)
        walk = walk_within(context, seeds, request.key_of(source), unit, sampling, leeway=np.inf).walk
        squares = weigh(context, walk, unit, unit).squares[1 : STEPS + 1, 0]
        found["source"][count : count + STEPS] = source
        found["gamma"][count : count + len(squares)] = np.sqrt(weights[: len(squares)] * squares)
        count = _link(reader.record, ~request.key_of(source), source, places, found, count + STEPS)
    return found[:count]


@kernel
def _link(reader: ReaderRecord, key: int, source: int, places: Int64s, found: Records, first: int) -> int:
    """Link `source` to where a leading walk stands whenever two witness walks stand together."""
    count = first
    for trial in range(_TRIALS):
        for walk in range(len(places)):
            places[walk] = source
        for step in range(STEPS):
            together = False
            for walk in range(len(places)):
                if places[walk] != neighbours.NO_NEIGHBOUR:
                    draw = mix(key, (trial * STEPS + step) * len(places) + walk)
                    places[walk] = neighbours.random_neighbour(reader, places[walk], draw)
                for other in range(1, walk):
                    together |= places[other] == places[walk] and places[walk] != neighbours.NO_NEIGHBOUR
            if places[0] == neighbours.NO_NEIGHBOUR:
                break
            if together:
                count = _insert(found, first, count, source, places[0])
    return count


@helper
def _insert(found: Records, first: int, stop: int, source: int, target: int) -> int:
    """Keep the links from `first` distinct and in order."""
    position = first
    while position < stop and found[position].target < target:
        position += 1
    if position < stop and found[position].target == target:
        return stop
    found[stop].source, found[stop].is_link = source, True
    for i in range(stop, position, -1):
        found[i].target = found[i - 1].target
    found[position].target = target
    return stop + 1
