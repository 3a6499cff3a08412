"""The precision and recall of a join, on whole rows. Scores within the error of the threshold do not count.

    python -m bench.join_accuracy STORE [--threshold 0.2] [--against sweeps|source]

Half of the sources are random, and half are drawn from the vertices that the join pairs, since in a social
graph few random ones have any pair. `source` stands in for SciPy's sweeps where those would not fit.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import oocsimrank
from bench.exact_rows import exact_rows
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.join import job
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.store.layout import Store

_CANDIDATES_PER_SOURCE = 20


def joined_rows(store: Store, threshold: float, memory: str, count: int) -> tuple[Any, Any]:
    """The sources, and every pair of the join that has one of them first."""
    random = np.random.default_rng(0)
    watched = random.choice(
        store.vertices, min(store.vertices, _CANDIDATES_PER_SOURCE * count), replace=False
    )
    is_watched, kept = np.isin(np.arange(store.vertices), watched), []
    runner = Runner(Budget.plan(memory, None, store.vertices))
    with job.results_of(store, JoinSettings(threshold), runner) as batches:
        for pairs in batches:
            kept.append(pairs[is_watched[pairs["source"]]])
            kept.append(turned := pairs[is_watched[pairs["target"]]])
            turned["source"], turned["target"] = turned["target"].copy(), turned["source"].copy()
    pairs, others = np.concatenate(kept), watched[count // 2 :]
    paired = others[np.isin(others, pairs["source"])][: count // 2]
    return np.concatenate([watched[: count - len(paired)], paired]), pairs


def source_rows(store: Store, sources: Any, threshold: float, memory: str) -> Iterator[Any]:
    with oocsimrank.open(store.path, memory=memory) as graph:
        labels = graph.vertices()
        for source in sources:
            row = graph.source(labels[source], min_score=threshold / 2).to_scipy().toarray()[0]
            row[source] = 0
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store", type=Path)
    parser.add_argument("--threshold", type=float, default=0.2)
    parser.add_argument("--against", choices=("sweeps", "source"), default="sweeps")
    parser.add_argument("--sources", type=int, default=200)
    parser.add_argument("--memory", default="2GiB")
    arguments = parser.parse_args()
    store, threshold = Store.open(arguments.store), arguments.threshold
    error = store.document["index"]["error"]
    sources, pairs = joined_rows(store, threshold, arguments.memory, arguments.sources)
    if arguments.against == "sweeps":
        rows = exact_rows(store, sources)
    else:
        rows = source_rows(store, sources, threshold, arguments.memory)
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
    print(json.dumps({**figures, "pairs": due, "largest_error": largest}))


if __name__ == "__main__":
    main()
