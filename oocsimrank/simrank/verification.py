"""`verify`: finds damage, then measures the index's error against first meetings, which need no index.

The check is the Monte-Carlo estimator of Fogaras and Racz: s(u, v) is the mean of c^t, where t is the step
at which two random walks from u and v first meet.
"""

import warnings
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from oocsimrank.errors import AccuracyWarning, StoreError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import folder_size
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Progress
from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.scores import PAIR, PairArray
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays, until_unchanged
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import Store

_SOURCES = 32
_PAIRS_PER_SOURCE = 2
"""64 pairs in all keep the check to seconds. It is a spot check, not a proof."""
_MAX_TRIED_SOURCES = 4096
"""It ends the search in a graph where few vertices are similar to any other."""
_NOISE_SHARE = 0.2
"""The check's own standard error, at most, as a share of the index's error."""
_MIN_SAMPLES = 1000
"""Enough to estimate a variance, however coarse the error."""
_MAX_SAMPLES = 1 << 20
"""The walks of one pair are held together, and this many fit in the least budget."""
_DEVIATIONS = 4.5
"""Noise alone then fails a sound index less than once in 2,000 checks of 64 pairs."""


class MeasuredError(TypedDict):
    error: float
    """What the index was built for."""
    pairs: int
    measured_error: float
    """The largest difference between a score and the walks' estimate of it."""
    mean_error: float
    noise: float
    """The largest standard error of those estimates."""
    resolution: float
    """The least error that the check can tell from its noise."""
    samples: int
    """For each pair."""
    capped: bool
    """Whether the index's error called for more samples than the check takes."""


class Verification(TypedDict):
    """What `Graph.verify` returns."""

    arrays: int
    index: MeasuredError | None


def verify(store: Store, runner: Runner) -> Verification:
    """A report, or an error that lists all that is wrong."""
    with runner.progress.stage("checking chunks", folder_size(store.path), "bytes") as advance:
        damage = find_damage(store, *layout.ARRAY_NAMES, threads=runner.budget.threads, advance=advance)
    if damage and (current := Store.open(store.path)) != store:  # a new index has replaced the files
        return verify(current, runner)
    if damage:
        raise StoreError("\n".join(map(str, damage)))
    return {
        "arrays": len(store.arrays()),
        "index": _measure_error(store.path, runner) if store.index else None,
    }


def _measure_error(path: Path, runner: Runner) -> MeasuredError:
    store, pairs = _best_pairs(until_unchanged(lambda: Queries(path, runner)))
    index = store.document["index"]
    decay, error = index["decay"], index["error"]
    # A sample lies between 0 and c, so its standard deviation is at most c / 2.
    wanted = int((0.5 / _NOISE_SHARE * decay / error) ** 2) + _MIN_SAMPLES
    samples = min(_MAX_SAMPLES, wanted)
    means, squares = (_meetings(store, index, pairs, samples, runner.budget, runner.progress) / samples).T
    noise = np.sqrt(np.maximum(squares - means**2, 0) / samples + (decay / samples) ** 2)
    differences = np.abs(means - pairs["score"])
    report: MeasuredError = {
        "error": error,
        "pairs": len(pairs),
        "measured_error": float(differences.max(initial=0)),
        "mean_error": float(differences.sum() / max(1, len(pairs))),
        "noise": float(noise.max(initial=0)),
        "resolution": _DEVIATIONS * float(noise.max(initial=0)),
        "samples": samples,
        "capped": samples < wanted,
    }
    if np.any(differences - _DEVIATIONS * noise > error):
        raise StoreError(
            f"the index of {store.path} is off by {report['measured_error']:.2g}, more than its error of "
            f"{error:g}: run `oocsimrank index --force` without --samples, --passes and --steps, "
            "or with a smaller --error"
        )
    if report["resolution"] > error:
        warnings.warn(
            f"verify stops at {samples:,} samples a pair, so it cannot see an error below "
            f"{report['resolution']:.2g}, and cannot confirm the index's {error:g}",
            AccuracyWarning,
            stacklevel=4,
        )
    return report


def _best_pairs(queries: Queries) -> tuple[Store, PairArray]:
    """The highest scores of random sources, where an error in D shows most, and the store that gave them."""
    found, vertices = [], queries.store.vertices
    for source in np.random.default_rng(0).choice(vertices, min(vertices, _MAX_TRIED_SOURCES), replace=False):
        if len(best := queries.top_k(int(source), _PAIRS_PER_SOURCE)):
            found.append(best)
        if len(found) == _SOURCES:
            break
    return queries.store, np.concatenate([np.empty(0, PAIR), *found])


def _meetings(
    store: Store, index: dict[str, Any], pairs: PairArray, samples: int, budget: Budget, progress: Progress
) -> Any:
    """For each pair, the sum of its samples and the sum of their squares."""
    from oocsimrank.simrank.walks import independent_walks  # every query imports this module

    cache = BlockCache(
        open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE),
        budget.working // 8,
        budget.threads,
    )
    affordable = budget.working * 3 // 4 // independent_walks.SAMPLE_BYTES // 2
    threads = max(1, min(budget.threads, affordable // samples))
    with progress.stage("measuring the error", len(pairs), "pairs") as advance, Workers(threads) as workers:
        sampler = independent_walks.MeetingSampler(
            cache, workers, affordable, index["decay"], index["seed"] + 1
        )
        return sampler.sums(pairs["source"], pairs["target"], range(samples), advance)
