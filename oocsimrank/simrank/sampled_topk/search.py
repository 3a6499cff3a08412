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
from oocsimrank.runtime.compiled.kernel_types import Float32s, Float64s, Int64s
from oocsimrank.runtime.interruption import check_stopping
from oocsimrank.simrank.error_budget.query import DEVIATIONS, NOISE_SHARE
from oocsimrank.simrank.query import pairs
from oocsimrank.simrank.query.request import Query, Request
from oocsimrank.simrank.query.rows import Ids, Rows
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.walk import Sampling, walk_until_quiet
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.query.workspace import (
    MAX_STEPS,
    Context,
    RoomFullError,
    Space,
    WalkTooLargeError,
    Workspace,
)
from oocsimrank.simrank.sampled_topk import bounds
from oocsimrank.simrank.sampled_topk.bounds import Floats
from oocsimrank.simrank.sampled_topk.candidate_index import STEPS
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs, round_scores
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

_MAX_CANDIDATES = 1 << 18
"""No more are taken, from the least crowded vertices of H, which say most about the source."""
_ROUGH_WALKERS = (10.0, 100.0)
"""The paper's two sample sizes."""
_BATCH = 1 << 12
"""The most candidates whose bounds or scores are held at a time."""
_MAX_SEARCHED_LINKS = 1 << 14
"""Distances beyond this many links are only bounded from below, which loosens the L1 bound and no more."""


class SampledRows(Rows):
    """For a plain top k. A source whose candidates or walks are too many gets the usual search."""

    def of(self, sources: Ids) -> Iterator[PairArray]:
        for source in sources.tolist():
            try:
                best = self._engine.run(functools.partial(_top_k, self._request, source))
            except (RoomFullError, WalkTooLargeError):
                best = None
            yield from super().of(np.array([source])) if best is None else [best]


def _top_k(request: Request, source: int, reader: Reader, workspace: Workspace) -> PairArray | None:
    k, context = request.count - 1, Context(reader.record, workspace.space, request.record)
    candidates, are_all = _candidates(reader, source)
    if request.targets:
        candidates = _allowed(reader, request.targets, source, candidates)
    near = pairs.walk_from(context, workspace, request, 1, source, 1.0)
    steps = pairs.steps_of(workspace, near)
    heaviest = [float(masses.max(initial=0)) for _, masses in steps]
    upper = _upper_bounds(reader, request.decay, source, candidates, steps)
    order = np.argsort(-upper, kind="stable")

    # A candidate's noise reaches its score only through the source's walk, which has at most this anywhere.
    # A first step is sampled only if each share is negligible.
    peak = max(
        [request.tolerance, *(mass / request.decay**step for step, mass in enumerate(heaviest[1:], 2))]
    )
    enough = (
        Sampling(NOISE_SHARE / peak, np.inf, peak / NOISE_SHARE),
        peak / (NOISE_SHARE * request.tolerance),
        1.0,
    )

    def sample(vertices: Ids, walkers: float | None) -> Floats:
        """With this many walkers each, or with enough for the error."""
        check_stopping()
        sampling, precision, leeway = (
            enough if walkers is None else (Sampling(walkers, np.inf, request.tolerance), 1, np.inf)
        )
        scores, far = np.empty(len(vertices)), np.empty(MAX_STEPS + 2, np.int64)
        _sample(
            *context,
            near,
            far,
            vertices,
            request.key_of(source),
            np.array([precision], np.float32),
            *sampling,
            leeway,
            scores,
        )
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
            vertices = vertices[rough + DEVIATIONS * deviations >= needed]
        found = make_pairs(source, vertices, round_scores(sample(vertices, None)))
        best = np.concatenate([best, found[found["score"] > 0]])
        best = best[np.lexsort((best["target"], -best["score"]))[:k]]
        needed = best["score"][-1] if len(best) == k else 0.0
    # A candidate that was left out cannot score more than the heaviest values of the walk.
    return best if are_all or min(request.decay, sum(heaviest)) <= needed + request.tolerance else None


def _candidates(reader: Reader, source: int) -> tuple[Ids, bool]:
    """The vertices that share one in H with the source, and whether they are all of those."""
    reached = reader.stretches(layout.REACHES_IDS, *reader.spans(layout.REACHES_OFFSETS, source))
    starts, lengths = reader.spans(layout.REACHED_BY_OFFSETS, reached)
    order = np.argsort(lengths, kind="stable")
    taken = np.diff(np.minimum(np.cumsum(lengths[order]), _MAX_CANDIDATES), prepend=0)
    found = np.setdiff1d(reader.stretches(layout.REACHED_BY_IDS, starts[order], taken), [source])
    return found.astype(np.int64), lengths.sum() <= _MAX_CANDIDATES


def _allowed(reader: Reader, targets: Targets, source: int, candidates: Ids) -> Ids:
    candidates = candidates[targets.allows(candidates)]
    candidates = candidates[reader.spans(layout.IN_OFFSETS, candidates)[1] >= targets.min_degree]
    lists = (layout.IN_OFFSETS, layout.IN_IDS), (layout.OUT_OFFSETS, layout.OUT_IDS)
    for offsets, ids in lists if targets.exclude_linked else ():
        candidates = np.setdiff1d(candidates, reader.stretches(ids, *reader.spans(offsets, source)))
    return candidates


def _upper_bounds(
    reader: Reader, decay: float, source: int, candidates: Ids, steps: list[tuple[Ids, Floats]]
) -> Floats:
    """The lower of the two bounds, for each candidate."""
    balls = _balls(reader, source)

    def distances(vertices: npt.ArrayLike) -> Ids:
        return np.sum([~np.isin(vertices, ball) for ball in balls], axis=0)

    alpha = np.zeros((max(STEPS, len(steps)), len(balls) + 1))
    for step, (vertices, masses) in enumerate(steps):
        np.maximum.at(alpha[step], distances(vertices), masses * reader.take(layout.DIAGONAL, vertices))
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
        inward = reader.spans(layout.IN_OFFSETS, frontier)
        outward = reader.spans(layout.OUT_OFFSETS, frontier)
        if inward[1].sum() + outward[1].sum() > _MAX_SEARCHED_LINKS:
            break
        around = np.union1d(
            reader.stretches(layout.IN_IDS, *inward), reader.stretches(layout.OUT_IDS, *outward)
        )
        frontier = np.setdiff1d(around, balls[-1])
        balls.append(np.union1d(balls[-1], frontier))
    return balls


@kernel
def _sample(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    near: Int64s,
    far: Int64s,
    vertices: Int64s,
    key: int,
    precision: Float32s,
    walkers: float,
    meeting: float,
    tail: float,
    leeway: float,
    scores: Float64s,
) -> None:
    """Walk from each vertex, and score it against the walk `near`."""
    nodes, top = layers.nodes_of(space), near[len(near) - 1]
    layers.require(space, top, int64(1), int64(0))
    for i in range(len(vertices)):
        layers.put(nodes, top, vertices[i], nodes.zero + 1.0)
        far[0], far[1], own_key = top, top + 1, mix(key, vertices[i])
        steps, _, _ = walk_until_quiet(
            reader, space, query, far, own_key, precision, walkers, meeting, tail, leeway
        )
        scores[i] = min(query.decay, pairs.overlap(reader, space, query, near, far[: steps + 2]))
