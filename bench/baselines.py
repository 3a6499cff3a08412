"""What the engine is measured against, all jitted and with the whole graph in memory, as JSON.

    python -m bench.baselines paper|limits|sweeps STORE

`paper` times the paper's estimator as printed on a random sample of vertices, scaled to the whole graph.
`sweeps` times one source by full sweeps. `limits` sets the walkers beside a bare loop.
"""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy.sparse

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan

WALKS, PASSES, STEPS, DECAY = 100, 3, 11, 0.6
_SAMPLE = 300_000
_BARE_WALKERS = 1 << 22


def load(store: layout.Store, *names: str) -> list[Any]:
    return [
        np.concatenate([values for _, values in scan(file)]) for file in open_arrays(store, *names).values()
    ]


@numba.njit(nogil=True)
def paper_pass(offsets: Any, ids: Any, vertices: Any, diagonal: Any, seed: int) -> None:
    """One Gauss-Seidel pass of 100 plain walks a vertex, counted in a hash table."""
    places, keys, counts = np.empty(WALKS, np.int64), np.full(512, -1), np.zeros(512)
    slots, state = np.empty(WALKS, np.int64), seed
    for k in vertices:
        places[:] = k
        alive, own, total = WALKS, 0.0, 0.0
        for step in range(STEPS):
            distinct, weight = 0, DECAY**step / WALKS**2
            for place in places[:alive]:
                slot = place * 0x9E3779B1 >> 12 & 511
                while keys[slot] != place and keys[slot] >= 0:
                    slot = slot + 1 & 511
                slots[distinct] = slot
                distinct += keys[slot] < 0
                keys[slot] = place
                counts[slot] += 1
            for slot in slots[:distinct]:
                square = weight * counts[slot] * counts[slot]
                own += square * (keys[slot] == k)
                total += square * diagonal[keys[slot]]
                keys[slot], counts[slot] = -1, 0
            moved = 0
            for place in places[:alive]:
                degree = offsets[place + 1] - offsets[place]
                if degree:
                    state = mix(state, 0)
                    places[moved] = ids[offsets[place] + ((state & 0x7FFFFFFF) * degree >> 31)]
                    moved += 1
            alive = moved
        diagonal[k] += (1.0 - total) / own


def paper(store: layout.Store, threads: int) -> dict[str, float]:
    offsets, ids = load(store, layout.IN_OFFSETS, layout.IN_IDS)
    diagonal = np.full(store.vertices, 1 - DECAY)
    # Runs of neighbours, since a real pass goes in order and gains from a crawl's locality.
    firsts = np.random.default_rng(0).integers(store.vertices - 100, size=(threads, _SAMPLE // 100, 1))
    samples = (firsts + np.arange(100)).reshape(threads, -1)
    paper_pass(offsets, ids, samples[0, :1], diagonal, 0)
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda sample: paper_pass(offsets, ids, sample, diagonal, 1), samples))
    return {"whole_graph_seconds": (time.perf_counter() - began) * PASSES * store.vertices / samples.size}


def _links(store: layout.Store) -> Any:
    offsets, ids = load(store, layout.IN_OFFSETS, layout.IN_IDS)
    weights = np.repeat((1 / np.maximum(1, np.diff(offsets))).astype(np.float32), np.diff(offsets))
    return scipy.sparse.csr_array(
        (weights, ids.view(np.int32), offsets.astype(np.int32)), (store.vertices,) * 2
    )


def sweeps(store: layout.Store, threads: int) -> dict[str, float]:
    backward, (diagonal,) = _links(store), load(store, layout.DIAGONAL)
    walks = [np.zeros(store.vertices, np.float32)]
    walks[0][0] = 1
    began = time.perf_counter()
    for _ in range(steps_within(DECAY, 0.0025)):
        walks.append(backward.T @ walks[-1])
    row = diagonal * walks.pop()
    for walk in reversed(walks):
        row = diagonal * walk + np.float32(DECAY) * (backward @ row)
    return {"source_seconds": time.perf_counter() - began}


@numba.njit(nogil=True)
def _bare_step(offsets: Any, ids: Any, walkers: Any, seed: int) -> None:
    for i in range(len(walkers)):
        place = walkers[i]
        prefetch(ids.ctypes.data + 4 * offsets[walkers[min(i + 16, len(walkers) - 1)]])
        degree = offsets[place + 1] - offsets[place]
        if degree:
            walkers[i] = ids[offsets[place] + ((mix(seed, i) & 0x7FFFFFFF) * degree >> 31)]


def limits(store: layout.Store, threads: int) -> dict[str, float]:
    """Millions a second on one thread, with everything in memory. Each figure is of a second run."""
    offsets, ids = load(store, layout.IN_OFFSETS, layout.IN_IDS)
    random, rates = np.random.default_rng(0), {}
    requests = np.zeros(100_000, WALK_REQUEST)
    requests["first"], requests["second"] = random.integers(store.vertices, size=(2, len(requests)))
    requests["mass"], requests["steps"] = 30, 11
    files = open_arrays(store, layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS)

    def bare_steps() -> int:
        walkers = random.integers(store.vertices, size=_BARE_WALKERS)
        for step in range(4):
            walkers.sort()
            _bare_step(offsets, ids, walkers, step)
        return 4 * len(walkers)

    def batch_steps() -> int:
        before = walks.sweeps.walker_steps
        list(walks.run([requests]))
        return walks.sweeps.walker_steps - before

    with Workers(1) as workers:
        walks = BatchedWalks(files, DECAY, 0.005, 0, 4 << 30, workers)
        for work in (bare_steps, batch_steps):
            work()
            began = time.perf_counter()
            rates[work.__name__] = round(work() / (time.perf_counter() - began) / 1e6, 1)
    return rates


def main() -> None:
    baselines = {work.__name__: work for work in (paper, limits, sweeps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", choices=baselines)
    parser.add_argument("store", type=Path)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    print(json.dumps(baselines[arguments.baseline](layout.Store.open(arguments.store), arguments.threads)))


if __name__ == "__main__":
    main()
