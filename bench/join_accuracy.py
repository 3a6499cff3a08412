"""The precision and recall of a join, on whole rows. Scores within the error of the threshold do not count.

    python -m bench.join_accuracy STORE [--threshold 0.2] [--against sweeps|source] [--count]
                                        [--side SIDE] [--normalize]

Half of the sources are random, and half are drawn from the vertices that the join pairs, since in a social
graph few random ones have any pair. `source` stands in for SciPy's sweeps where those would not fit.
`--count` checks the pairs behind a count, which are not scored, and reports that count's time and memory.
It leaves its work beside the store for `join --groups` to resume, so that a large graph is joined only once.
"""

import argparse
import contextlib
import json
import resource
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import oocsimrank
from bench.baselines import load
from bench.exact_rows import exact_rows
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.error_budget.index import NORMALIZED_FACTOR
from oocsimrank.simrank.join.job import make_join
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.store.layout import DIAGONAL, Store

_CANDIDATES_PER_SOURCE = 20


class _KeepWorkError(Exception):
    """A join that is left by an error keeps its work."""


def joined_rows(
    store: Store, settings: JoinSettings, side: range, memory: str, count: int, output: JoinOutput
) -> tuple[Any, Any, dict[str, float]]:
    """The sources, every pair of the join that has one of them first, and the figures of the join."""
    began, runner = time.perf_counter(), Runner(Budget.plan(memory, None, store.vertices))
    join = make_join(store, settings, runner, output, side)
    with contextlib.suppress(_KeepWorkError), join.class_pairs() as found:
        figures = {
            "output": 0,
            "seconds": time.perf_counter() - began,
            "peak_rss": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        }
        size = min(len(side), _CANDIDATES_PER_SOURCE * count)
        watched = side.start + np.random.default_rng(0).choice(len(side), size, replace=False)
        is_watched, kept = np.zeros(store.vertices, bool), []
        is_watched[watched] = True
        for pairs in found.pairs():
            figures["output"] += len(pairs)
            kept.append(pairs[is_watched[pairs["source"]]])
            kept.append(turned := pairs[is_watched[pairs["target"]]])
            turned["source"], turned["target"] = turned["target"].copy(), turned["source"].copy()
        if output == "count":
            raise _KeepWorkError
    pairs, others = np.concatenate(kept), watched[count // 2 :]
    paired = others[np.isin(others, pairs["source"])][: count // 2]
    return np.concatenate([watched[: count - len(paired)], paired]), pairs, figures


def source_rows(store: Store, sources: Any, threshold: float, memory: str) -> Iterator[Any]:
    with oocsimrank.open(store.path, memory=memory) as graph:
        labels = graph.vertices()
        for source in sources:
            row = graph.source(labels[source], min_score=threshold / 2).to_scipy().toarray()[0]
            row[source] = 0
            yield row


def normalized_rows(store: Store, sources: Any, rows: Iterator[Any]) -> Iterator[Any]:
    norms = np.sqrt(1 - load(store, DIAGONAL)[0])
    inverses = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    return (row * inverses * inverses[source] for source, row in zip(sources, rows, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store", type=Path)
    parser.add_argument("--threshold", type=float, default=0.2)
    parser.add_argument("--against", choices=("sweeps", "source"), default="sweeps")
    parser.add_argument("--sources", type=int, default=200)
    parser.add_argument("--memory", default="2GiB")
    parser.add_argument("--count", action="store_true")
    parser.add_argument("--side")
    parser.add_argument("--normalize", action="store_true")
    arguments = parser.parse_args()
    if arguments.side and arguments.against == "source":
        parser.error("--side needs --against sweeps")
    store, threshold = Store.open(arguments.store), arguments.threshold
    error = store.document["index"]["error"] * (NORMALIZED_FACTOR if arguments.normalize else 1)
    side = store.sides[arguments.side] if arguments.side else range(store.vertices)
    settings = JoinSettings(threshold, normalize=arguments.normalize)
    output: JoinOutput = "count" if arguments.count else "pairs"
    sources, pairs, join = joined_rows(store, settings, side, arguments.memory, arguments.sources, output)
    if arguments.against == "sweeps":
        rows = exact_rows(store, sources)
    else:
        rows = source_rows(store, sources, threshold, arguments.memory)
    if arguments.normalize:
        rows = normalized_rows(store, sources, rows)
    right = false = due = 0
    largest = 0.0
    for source, row in zip(sources, rows, strict=True):
        found = pairs[pairs["source"] == source]
        scores = row[found["target"]]
        right += int(np.count_nonzero(scores >= threshold + error))
        false += int(np.count_nonzero(scores < threshold - error))
        due += int(np.count_nonzero(row >= threshold + error))
        largest = max(largest, float(np.abs(found["score"] - scores).max(initial=0)))
    figures = {"precision": right / max(1, right + false), "recall": right / max(1, due)}
    extra = {"join": join} if arguments.count else {"largest_error": largest}
    print(json.dumps({**figures, "pairs": due, **extra}))


if __name__ == "__main__":
    main()
