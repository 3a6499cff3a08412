"""The paper's top k (section 3.5.2): candidates from H, pruned by the L1 and L2 bounds, then sampled.

Candidates are taken in order of their upper bounds. Each gets a few walkers, then more, and only if it could
still be among the best, as many as the error needs.
"""

import functools
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s, Records
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import pairs, source_walk
from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Query, Request
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.query.workspace import Space, Workspace, count_shortfall
from oocsimrank.simrank.sampled_topk import bounds
from oocsimrank.simrank.sampled_topk.bounds import Floats
from oocsimrank.simrank.sampled_topk.candidate_index import STEPS
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs, round_scores
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

_ROUGH_WALKERS = (10.0, 100.0)
"""The paper's two sample sizes."""
_ENOUGH_WALKERS = 0.0
_DEVIATIONS = 3.0
"""A candidate goes on unless its rough score is this many standard deviations too low."""
_BATCH = 1 << 12
"""The most candidates whose bounds or scores are held at a time."""
_MAX_SEARCHED_LINKS = 1 << 14
"""Distances beyond this many links are only bounded from below, which loosens the L1 bound and no more."""

Ids = npt.NDArray[np.int64]


class SampledRows:
    """Like `Rows`, for a plain top k."""

    def __init__(self, engine: Engine, request: Request) -> None:
        self._engine, self._request = engine, request

    def of(self, sources: Ids, accuracy: Accuracy) -> Iterator[PairArray]:
        for source in sources.tolist():
            yield self._engine.run(functools.partial(_top_k, self._request, source), accuracy)


def _top_k(request: Request, source: int, reader: Reader, workspace: Workspace) -> PairArray:
    k, space, query = request.count - 1, workspace.record, request.record
    candidates, are_all = _candidates(reader, source)
    if request.targets:
        candidates = _allowed(reader, request.targets, source, candidates)
    _walk_source(reader.record, space, query, source)
    steps = workspace.steps_of("near")
    upper = _upper_bounds(reader, float(query["decay"]), source, candidates, steps)
    order = np.argsort(-upper, kind="stable")

    def sample(vertices: Ids, walkers: float) -> Floats:
        scores = np.empty(len(vertices))
        _sample(reader.record, space, query, vertices, walkers, scores)
        return scores

    best, first, needed = np.empty(0, PAIR), 0, 0.0
    while first < len(order):
        batch = order[first : first + min(_BATCH, max(4 * k, first))]
        first += len(batch)
        vertices = candidates[batch[upper[batch] + request.tolerance >= needed]]
        for walkers in _ROUGH_WALKERS:
            # One walker more or less moves a score by at most 1 / walkers, and their number is about Poisson.
            rough = sample(vertices, walkers)
            deviations = np.sqrt((rough + 1 / walkers) * upper.max() / walkers)
            vertices = vertices[rough + _DEVIATIONS * deviations >= needed]
        found = make_pairs(source, vertices, round_scores(sample(vertices, _ENOUGH_WALKERS)))
        best = np.concatenate([best, found[found["score"] > 0]])
        best = best[np.lexsort((best["target"], -best["score"]))[:k]]
        needed = best["score"][-1] if len(best) == k else 0.0
    # A candidate that was left out cannot score more than the heaviest values of the walk.
    unseen = 0.0 if are_all else min(query["decay"], sum(step["value"].max(initial=0) for step in steps))
    if unseen > needed + request.tolerance:
        space["worst_shortfall"] = max(space["worst_shortfall"], unseen - needed)
    space["missed"] = space["worst_shortfall"] > 0
    return best


def _candidates(reader: Reader, source: int) -> tuple[Ids, bool]:
    """The vertices that share one in H with the source, and whether they are all of those."""
    reached = reader.stretches(layout.REACHES_IDS, *reader.spans(layout.REACHES_OFFSETS, source))
    starts, lengths = reader.spans(layout.REACHED_BY_OFFSETS, reached)
    order = np.argsort(lengths, kind="stable")
    taken = np.diff(np.minimum(np.cumsum(lengths[order]), limits.MAX_SAMPLED_CANDIDATES), prepend=0)
    found = np.setdiff1d(reader.stretches(layout.REACHED_BY_IDS, starts[order], taken), [source])
    return found.astype(np.int64), lengths.sum() <= limits.MAX_SAMPLED_CANDIDATES


def _allowed(reader: Reader, targets: Targets, source: int, candidates: Ids) -> Ids:
    candidates = candidates[targets.allows(candidates)]
    lists = (layout.IN_OFFSETS, layout.IN_IDS), (layout.OUT_OFFSETS, layout.OUT_IDS)
    for offsets, ids in lists if targets.exclude_linked else ():
        candidates = np.setdiff1d(candidates, reader.stretches(ids, *reader.spans(offsets, source)))
    return candidates


def _upper_bounds(reader: Reader, decay: float, source: int, candidates: Ids, steps: list[Records]) -> Floats:
    """The lower of the two bounds, for each candidate."""
    balls = _balls(reader, source)

    def distances(vertices: npt.ArrayLike) -> Ids:
        return np.sum([~np.isin(vertices, ball) for ball in balls], axis=0)

    alpha = np.zeros((max(STEPS, len(steps)), len(balls) + 1))
    for step, walked in enumerate(steps):
        weights = walked["value"] * reader.take(layout.DIAGONAL, walked["vertex"])
        np.maximum.at(alpha[step], distances(walked["vertex"]), weights)
    upper = bounds.l1_bounds(alpha, decay)[distances(candidates)]

    own = reader.stretches(layout.GAMMA, source * STEPS, STEPS)
    for first in range(0, len(candidates), _BATCH):
        batch = slice(first, first + _BATCH)
        gammas = reader.stretches(layout.GAMMA, candidates[batch] * STEPS, STEPS).reshape(-1, STEPS)
        upper[batch] = np.minimum(upper[batch], bounds.l2_bounds(own, gammas, decay))
    return upper


def _balls(reader: Reader, source: int) -> list[Ids]:
    """The vertices within 0, 1, 2, ... links of the source, either way, for as far as that stays cheap."""
    balls, frontier = [np.array([source])], np.array([source])
    while len(frontier) and len(balls) <= STEPS:
        inward, outward = (
            reader.spans(layout.IN_OFFSETS, frontier),
            reader.spans(layout.OUT_OFFSETS, frontier),
        )
        if inward[1].sum() + outward[1].sum() > _MAX_SEARCHED_LINKS:
            break
        around = np.union1d(
            reader.stretches(layout.IN_IDS, *inward), reader.stretches(layout.OUT_IDS, *outward)
        )
        frontier = np.setdiff1d(around, balls[-1])
        balls.append(np.union1d(balls[-1], frontier))
    return balls


@kernel
def _walk_source(reader: ReaderRecord, space: Space, query: Query, source: int) -> None:
    source_walk.start_at(space, space.near, int64(0), source, mix(query.seed, source))
    count_shortfall(
        space, source_walk.walk_for(reader, space, query, space.near, np.float64(1.0), query.tolerance)
    )


@kernel
def _sample(
    reader: ReaderRecord, space: Space, query: Query, vertices: Int64s, walkers: float, scores: Float64s
) -> None:
    """Score vertices against the walk `near`, with this many walkers each, or with enough for the error."""
    near, far, peak, weight = space.near, space.far, query.tolerance, 1.0 / query.decay
    for step in range(2, near.steps + 1):  # a first step is sampled only if each share is negligible
        weight /= query.decay
        peak = max(peak, near.heaviest[step] * weight)
    # A candidate's noise reaches its score only through the source's walk, which has at most `peak` anywhere.
    deviation = limits.NOISE_SHARE * query.tolerance / peak
    far.tail, far.least_kept, far.heaviest_meeting = query.tolerance, 0.0, np.inf
    for i in range(len(vertices)):
        source_walk.start_at(space, far, near.ends[near.steps], vertices[i], mix(query.seed, vertices[i]))
        if walkers == _ENOUGH_WALKERS:
            far.walker_mass = limits.per_step(query.decay, query.tolerance)
            reached = source_walk.walk_within(reader, space, query, far, deviation)
            count_shortfall(space, reached * query.tolerance * (reached > 1.0))
        else:
            far.walker_mass = 1.0 / walkers
            source_walk.walk_once(reader, space, query, far)
        scores[i] = min(query.decay, pairs.overlap(reader, space, query))
