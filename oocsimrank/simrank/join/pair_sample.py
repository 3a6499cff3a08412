"""A weighted sample of similar pairs, from which their number at any threshold follows. It needs no index.

A path goes t steps along in-links from a random vertex v, and t steps along out-links to some u. With
importance weights it picks u in proportion to s(v, u), by the series. A few hundred of the paths are then
scored by first meetings, and a pair stands for its weight over its score.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Record, Records
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.simrank.walks import neighbours
from oocsimrank.simrank.walks.independent_walks import MeetingSampler
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord
from oocsimrank.store.reader import Reader

_MIN_PAIRS, _MAX_PAIRS = 96, 512  # enough for a factor of two, and few enough for seconds on any graph
_EDGES_PER_PAIR = 2000  # between those, the sample costs a small share of the join
_PATHS_PER_PAIR = 64  # a social graph's pairs lie under a few hubs, which the paths must hit
_OVERSAMPLING = 8
_WINDOW = 128  # the out-links among which a last step looks for targets of low in-degree
_DEPTHS = (1, 1, 2, 1, 3, 1, 2, 4)  # most of a high score comes from the first steps
_MEETINGS = 30
"""Over the threshold, the samples of a pair: its score is then known to about a seventh of the threshold."""
_MAX_SAMPLES, _REFINEMENT = 512, 8  # more would not be done in seconds
_SAMPLES_AT_ONCE = 1 << 19  # 16 MiB of walks
_MAX_COMPARISONS = 32  # each reads a list from anywhere
_TWIN_WINDOWS = 8  # of that size too: one in a thousand of a hub's followers may be a large class
_COMPARED_PARENTS = 4  # lists of one length that agree in these many places are mostly equal
_MAX_THREADS = 4  # each has cursors of its own, and the sample is then done in a second or two
_MIN_PROMISE = 0.01  # pairs of high in-degree seldom score high, but in a crawl some do

_PATH = np.dtype(
    [("source", np.int64), ("target", np.int64), ("weight", np.float64), ("promise", np.float64)]
)

Floats = npt.NDArray[np.float64]


@dataclass(frozen=True)
class PairSample:
    scores: Floats
    pairs: Floats
    """How many unordered pairs of vertices each sampled one stands for."""
    class_pairs: Floats
    shared_parents: Floats
    """About how many in-neighbours the two vertices have in common, going by their score."""
    norm_products: Floats
    """Rough ones, of each pair."""
    squared_norms: Floats
    """Rough ones, of the ends of random edges: a row for their sources, and one for their targets."""


def sample_pairs(
    store: layout.Store, vertices: range, decay: float, threshold: float, budget: Budget
) -> PairSample:
    files = open_arrays(store, *layout.LINK_ARRAYS, *layout.WEIGHT_ARRAYS)
    size, random = (
        int(np.clip(store.edges // _EDGES_PER_PAIR, _MIN_PAIRS, _MAX_PAIRS)),
        np.random.default_rng(0),
    )
    with Workers(min(budget.threads, _MAX_THREADS)) as workers:
        cache = BlockCache(files, budget.working // 4, workers.threads)
        sampler = MeetingSampler(cache, workers, _SAMPLES_AT_ONCE, decay, 0)
        with cache.borrow() as reader:
            paths = _draw_sources(reader, vertices, size * _PATHS_PER_PAIR, random)
            edge_ends = _draw_edges(reader, store.edges, size // 4, random)
        _share_out(
            cache,
            workers,
            len(paths),
            lambda reader, some: _walk_paths(reader.record, decay, some.start, paths[some]),
        )
        paths = paths[paths["weight"] > 0]
        # Half the draws follow the weights, which finds the large classes, and half find the small ones.
        chances = sum(odds / odds.sum() for odds in (paths["promise"] * paths["weight"], paths["promise"]))
        chances = np.minimum(1, chances * size / 2)
        drawn = random.random(len(paths)) < chances
        sources, targets = paths["source"][drawn], paths["target"][drawn]
        samples = int(min(_MAX_SAMPLES, _MEETINGS / threshold))
        scores = _scores(sampler, sources, targets, range(samples))
        # Low scores far outnumber high ones, so noise alone would lift too many over the threshold.
        close = np.flatnonzero(abs(scores - threshold) < threshold * 2 / _MEETINGS**0.5)
        scores[close] = _scores(
            sampler, sources[close], targets[close], range(samples, _REFINEMENT * samples)
        )
        pairs = paths["weight"][drawn] / chances[drawn] / np.maximum(scores, threshold / 4)
        ends, sizes = np.concatenate([sources, targets]), np.empty(2 * len(pairs))
        _share_out(
            cache,
            workers,
            len(ends),
            lambda reader, some: _class_sizes(reader.record, ends[some], sizes[some]),
        )
        # Two walks from one vertex first meet again with a mean discount of 1 - D.
        norms = _scores(sampler, edge_ends, edge_ends, range(samples)).reshape(2, -1)
        products = np.sqrt(_scores(sampler, ends, ends, range(samples)).reshape(2, -1).prod(axis=0))
    degree_products = 1 / (paths["promise"][drawn] - _MIN_PROMISE)
    shared = np.clip(scores * degree_products / decay, 1, np.sqrt(degree_products))
    return PairSample(scores, pairs, pairs / sizes.reshape(2, -1).prod(axis=0), shared, products, norms)


def _draw_sources(reader: Reader, vertices: range, count: int, random: np.random.Generator) -> Records:
    """Vertices of low in-degree have most of the pairs, so they are drawn more often, and weigh less."""
    sources = np.sort(random.integers(vertices.start, vertices.stop, _OVERSAMPLING * count))
    degrees = reader.take(layout.IN_DEGREES, sources)
    odds = (degrees > 0) * (1 / np.maximum(1, degrees) + 4 * _MIN_PROMISE)
    chances = np.minimum(1, odds * count / max(1, odds.sum()))
    drawn = random.random(len(sources)) < chances
    paths = np.zeros(np.count_nonzero(drawn), _PATH)
    paths["source"], paths["weight"] = sources[drawn], len(vertices) / len(sources) / 2 / chances[drawn]
    return paths


def _draw_edges(reader: Reader, edges: int, count: int, random: np.random.Generator) -> Int64s:
    """The sources of random edges, and then their targets."""
    positions = np.sort(random.integers(edges, size=count))
    targets = reader.take(layout.OUT_IDS, positions).astype(np.int64)
    starts, degrees = reader.spans(layout.IN_OFFSETS, targets)
    # Any in-link of the target is as likely as the one drawn, and needs no search of the offsets.
    return np.concatenate([reader.take(layout.IN_IDS, starts + positions % degrees), targets])


def _share_out(
    cache: BlockCache, workers: Workers, count: int, work: Callable[[Reader, slice], None]
) -> None:
    """Have each thread do `work` on a slice of `range(count)`."""
    size = max(1, -(-count // workers.threads))

    def with_reader(first: int) -> None:
        with cache.borrow() as reader:
            work(reader, slice(first, first + size))

    workers.run(with_reader, range(0, count, size))


def _scores(sampler: MeetingSampler, sources: Int64s, targets: Int64s, samples: range) -> Floats:
    return sampler.sums(sources, targets, samples)[:, 0] / len(samples)


@kernel
def _walk_paths(reader: ReaderRecord, decay: float, first: int, paths: Records) -> None:
    for i in range(len(paths)):
        _walk_path(reader, decay, mix(0, first + i), _DEPTHS[(first + i) % len(_DEPTHS)], paths[i])


@helper
def _walk_path(reader: ReaderRecord, decay: float, key: int, depth: int, path: Record) -> None:
    """A path that ends early, or where it began, gets a weight of 0."""
    vertex, weight, turns, path.weight = path.source, path.weight, 0, 0.0
    for other in _DEPTHS:
        turns += other == depth
    for step in range(depth):
        vertex, weight = neighbours.random_neighbour(reader, vertex, mix(key, step)), weight * decay
        if vertex == neighbours.NO_NEIGHBOUR:
            return
    degree = pages.in_degree(reader, vertex)
    if degree:
        weight *= 1.0 - decay / degree  # stands for D
    for step in range(1, depth + 1):
        vertex, factor = _step_back(reader, vertex, mix(key, -step), _WINDOW if step == depth else 1)
        weight *= factor
        if not weight:
            return
    path.target, path.weight = vertex, weight * len(_DEPTHS) / turns * (vertex != path.source)
    path.promise = _MIN_PROMISE + 1.0 / pages.in_degree(reader, vertex) / pages.in_degree(reader, path.source)


@helper
def _step_back(reader: ReaderRecord, vertex: int, key: int, window: int) -> tuple[int, float]:
    """Pick an out-neighbour by its squared share, within a random window. Return it, and share / chance."""
    start, stop = pages.list_span(reader.out_offsets, vertex)
    length, total, picked, picked_share = stop - start, 0.0, 0, 1.0
    window, first = min(window, length), int(uniform(key) * length)
    for i in range(window):
        position = start + (first + i) % length
        target = pages.read_id(reader.out_ids, position)
        if reader.out_shares.chunks:
            share = pages.read_float(reader.out_shares, position)
        else:
            share = 1.0 / pages.in_degree(reader, target)
        total += share * share
        if uniform(mix(key, i)) * total < share * share:
            picked, picked_share = target, share
    return picked, total / picked_share * length / max(1, window)


@kernel
def _class_sizes(reader: ReaderRecord, vertices: Int64s, sizes: Float64s) -> None:
    """A vertex's twins are all in the out-list of any in-neighbour. Try some of a short one."""
    for i in range(len(vertices)):
        first, stop = pages.list_span(reader.in_offsets, vertices[i])
        start, length = 0, 1 << 62
        for position in range(first, min(stop, first + _COMPARED_PARENTS)):
            begin, end = pages.list_span(reader.out_offsets, pages.read_id(reader.in_ids, position))
            if end - begin < length:
                start, length = begin, end - begin
        trials, peers, twins = min(length, _TWIN_WINDOWS * _WINDOW), 0, 0
        for trial in range(trials):
            gaps = (length - trials) * (trial // _WINDOW) // (_TWIN_WINDOWS - 1)
            other = pages.read_id(reader.out_ids, start + trial + gaps)
            if other != vertices[i] and pages.in_degree(reader, other) == stop - first:
                peers += 1
                twins += peers <= _MAX_COMPARISONS and _looks_alike(reader, other, first, stop - first)
        found = twins * max(1.0, peers / _MAX_COMPARISONS)
        # Thousands of sole followers can hide in a list of millions, so finding none counts as half of one.
        if stop - first == 1:
            found = max(found, 0.5 * (1.0 - trials / length))
        sizes[i] = 1.0 + found * length / trials


@helper
def _looks_alike(reader: ReaderRecord, vertex: int, first: int, degree: int) -> bool:
    if degree == 1:  # the in-neighbour in whose list it was found
        return True
    start, differing = pages.list_span(reader.in_offsets, vertex)[0], 0
    for number in range(_COMPARED_PARENTS):
        offset = number * (degree - 1) // (_COMPARED_PARENTS - 1)
        differing += pages.read_id(reader.in_ids, start + offset) != pages.read_id(
            reader.in_ids, first + offset
        )
    return differing == 0
