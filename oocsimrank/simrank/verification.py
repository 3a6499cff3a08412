"""`verify`: finds damage, then measures the index's error against first meetings, which need no index."""

from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.errors import StoreError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import folder_size
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.scores import PAIR
from oocsimrank.simrank.walks import independent_walks
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import Store

_SOURCES = 32
_PAIRS_PER_SOURCE = 2
_MAX_TRIED_SOURCES = 4096
_MAX_SAMPLES = 1 << 20
_DEVIATIONS = 4.5


def verify(store: Store, runner: Runner) -> dict[str, Any]:
    """A report, or an error that lists all that is wrong."""
    with runner.progress.stage("checking chunks", folder_size(store.path), "bytes") as advance:
        damage = find_damage(store, *layout.ARRAY_NAMES, threads=runner.budget.threads, advance=advance)
    if damage and (current := Store.open(store.path)) != store:  # a new index has replaced the files
        return verify(current, runner)
    if damage:
        raise StoreError("\n".join(map(str, damage)))
    report: dict[str, Any] = {"arrays": len(store.arrays()), "index": None}
    if store.index:
        report["index"] = _measure_error(store.path, runner)
    return report


def _measure_error(path: Path, runner: Runner) -> dict[str, Any]:
    store, pairs = _best_pairs(Queries(path, runner))
    index = store.document["index"]
    # Enough that the check's own standard error is at most a fifth of the error, where that is affordable.
    samples = min(_MAX_SAMPLES, int((2.5 * index["decay"] / index["error"]) ** 2) + 1000)
    sums = _meetings(store, index, pairs, samples, runner.budget, runner.progress) / samples
    noise = np.sqrt(np.maximum(sums[:, 1] - sums[:, 0] ** 2, 0) / samples + (index["decay"] / samples) ** 2)
    differences = np.abs(sums[:, 0] - pairs["score"])
    report = {
        "error": index["error"],
        "pairs": len(pairs),
        "measured_error": float(differences.max(initial=0)),
        "mean_error": float(differences.sum() / max(1, len(pairs))),
        "noise": float(noise.max(initial=0)),
    }
    if np.any(differences - _DEVIATIONS * noise > index["error"]):
        raise StoreError(
            f"the index of {store.path} is off by {report['measured_error']:.2g}, more than its error of "
            f"{index['error']:g}: run `oocsimrank index --force` without --samples, --passes and --steps, "
            "or with a smaller --error"
        )
    return report


def _best_pairs(queries: Queries) -> tuple[Store, Any]:
    """The highest scores of random sources, where an error in D shows most, and the store that gave them."""
    found, vertices = [], queries.store.vertices
    for source in np.random.default_rng(0).choice(vertices, min(vertices, _MAX_TRIED_SOURCES), replace=False):
        if len(best := queries.top_k(int(source), _PAIRS_PER_SOURCE)):
            found.append(best)
        if len(found) == _SOURCES:
            break
    return queries.store, np.concatenate([np.empty(0, PAIR), *found])


def _meetings(
    store: Store, index: dict[str, Any], pairs: Any, samples: int, budget: Budget, progress: Progress
) -> Any:
    cache = BlockCache(
        open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS), budget.working // 8, budget.threads
    )
    affordable = budget.working * 3 // 4 // independent_walks.SAMPLE_BYTES // 2
    threads = max(1, min(budget.threads, affordable // samples))
    size = max(1, min(affordable // threads // samples, -(-len(pairs) // threads)))

    def sample(first: int) -> Any:
        firsts, seconds = (pairs[end][first : first + size].astype(np.int64) for end in ("source", "target"))
        with cache.borrow() as reader:
            sums = independent_walks.meeting_sums(
                reader, index["decay"], index["seed"] + 1, firsts, seconds, range(samples)
            )
        advance(len(sums))
        return sums

    with progress.stage("measuring the error", len(pairs), "pairs") as advance, Workers(threads) as workers:
        return np.concatenate([np.empty((0, 2)), *workers.map(sample, range(0, len(pairs), size))])
