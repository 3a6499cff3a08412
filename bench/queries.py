"""Query times on one store, as JSON: `python -m bench.queries STORE --memory 2GiB`.

Sources are random, but for the five vertices of highest in-degree and the five of highest out-degree. Rows
are streamed as the command line streams them. Every query runs once, on one thread, with its kernel loaded.
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.queries import Queries
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan

_HUBS = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--memory")
    parser.add_argument("--sources", type=int, default=200)
    parser.add_argument("--kinds", nargs="+", default=["pair", "source", "topk"])
    arguments = parser.parse_args()
    store = layout.Store.open(arguments.store)
    hubs = [_hubs(store, name) for name in (layout.IN_OFFSETS, layout.OUT_OFFSETS)]
    report: dict[str, Any] = {"largest_in_degree": hubs[0][1], "largest_out_degree": hubs[1][1]}
    queries = Queries(store.path, Runner.plan(store.vertices, arguments.memory, 1, None, False))
    kinds: dict[str, Callable[[int], object]] = {
        "pair": lambda u: queries.pairs(np.array([u]), np.array([(u + 1) % store.vertices])),
        "source": lambda u: sum(map(len, queries.row(u))),
        "topk": lambda u: queries.top_k(u, 20),
    }
    for seed, kind in enumerate(arguments.kinds):
        others = np.random.default_rng(seed).integers(store.vertices, size=1 + arguments.sources - 2 * _HUBS)
        seconds = [_timed(kinds[kind], int(u)) for u in (*others, *hubs[0][0], *hubs[1][0])][1:]
        median, high = np.quantile(seconds, [0.5, 0.99]) * 1000
        report[kind] = {
            "mean_ms": round(1000 * np.mean(seconds), 2),
            "median_ms": round(median, 2),
            "p99_ms": round(high, 1),
        }
    print(json.dumps(report))


def _timed(query: Callable[[int], object], source: int) -> float:
    began = time.perf_counter()
    query(source)
    return time.perf_counter() - began


def _hubs(store: layout.Store, offsets: str) -> tuple[list[int], int]:
    best: list[tuple[int, int]] = []
    previous = 0
    for first, ends in scan(open_arrays(store, offsets)[offsets]):
        degrees, previous = np.diff(ends, prepend=previous), ends[-1]
        largest = np.argpartition(degrees, -min(_HUBS, len(degrees)))[-_HUBS:]
        best = sorted([*best, *((int(degrees[i]), first + int(i) - 1) for i in largest)])[-_HUBS:]
    return [vertex for _, vertex in best], best[-1][0]


if __name__ == "__main__":
    main()
