"""The score of a pair: the sum over t of c^t (P^t e_u)' D (P^t e_v), from a walk of each (paper, 2.2.1)."""

from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s
from oocsimrank.simrank.query import accumulator, source_walk
from oocsimrank.simrank.query.refined_norms import refine_pairs
from oocsimrank.simrank.query.request import Query, Request, least_twin, norm_of
from oocsimrank.simrank.query.workspace import Space, Walk, Workspace, count_shortfall, entry
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

MEETING = np.dtype([("vertex", np.uint32), ("steps", np.uint16), ("share", np.float64)])

Ids = npt.NDArray[np.int64]


def pair_scores(request: Request, firsts: Ids, seconds: Ids, reader: Reader, workspace: Workspace) -> Any:
    """Pairs with the same first vertex share its walk when they are adjacent."""
    bounds = _bounds(request, firsts, seconds, reader, workspace)
    return refine_pairs(request, firsts, seconds, bounds, reader, workspace)


def pair_terms(request: Request, first: int, second: int, reader: Reader, workspace: Workspace) -> Any:
    """The terms that add up to a pair's score, as MEETING records."""
    pair = np.array([first]), np.array([second])
    bounds = _bounds(request, *pair, reader, workspace)
    found = [np.empty(0, MEETING)]
    steps = zip(workspace.steps_of("near"), workspace.steps_of("far"), strict=False) if bounds[0] else ()
    for step, (near, far) in enumerate(steps, 1):
        vertices, i, j = np.intersect1d(
            near["vertex"], far["vertex"], assume_unique=True, return_indices=True
        )
        terms = np.empty(len(vertices), MEETING)
        terms["vertex"], terms["steps"], terms["share"] = (
            vertices,
            step,
            reader.take(layout.DIAGONAL, vertices),
        )
        terms["share"] *= near["value"][i].astype(float) * far["value"][j] / request.record["decay"] ** step
        found.append(terms)
    terms = np.concatenate(found)
    if bounds[0]:  # the score is divided by the norms, and kept within what it can be
        terms["share"] *= refine_pairs(request, *pair, bounds, reader, workspace)[0] / terms["share"].sum()
    return terms


def _bounds(request: Request, firsts: Ids, seconds: Ids, reader: Reader, workspace: Workspace) -> Float64s:
    """The scores by the stored norms. The walks of the last pair stay on the stack."""
    scores = np.zeros(len(firsts))
    _score_pairs(reader.record, workspace.record, request.record, firsts, seconds, scores)
    return scores


@kernel
def _score_pairs(
    reader: ReaderRecord, space: Space, query: Query, firsts: Int64s, seconds: Int64s, scores: Float64s
) -> None:
    walked, near_error = -1, 0.0
    for i in range(len(scores)):
        norms = norm_of(reader, query, firsts[i]) * norm_of(reader, query, seconds[i])
        if norms == 0.0:
            continue
        if firsts[i] != walked:
            walked, near_error = firsts[i], _walk_from(reader, space, query, space.near, int64(0), firsts[i])
        error = _walk_from(reader, space, query, space.far, space.near.ends[space.near.steps], seconds[i])
        count_shortfall(space, max(near_error, error))
        scores[i] = min(overlap(reader, space, query), query.decay) / norms
        if query.normalized and least_twin(reader, firsts[i]) == least_twin(reader, seconds[i]):
            scores[i] = 1.0


@helper
def _walk_from(
    reader: ReaderRecord, space: Space, query: Query, walk: Walk, first: int, vertex: int
) -> float:
    source_walk.start_at(space, walk, first, vertex, mix(query.seed, vertex))
    return source_walk.walk_for(reader, space, query, walk, norm_of(reader, query, vertex), query.tolerance)


@helper
def overlap(reader: ReaderRecord, space: Space, query: Query) -> float:
    """The plain score of the walks `near` and `far`."""
    near, far, score, weight = space.near, space.far, 0.0, 1.0
    for step in range(min(near.steps, far.steps)):
        weight /= query.decay
        for i in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(entry(space, i).vertex), entry(space, i).value)
        for i in range(near.ends[step], near.ends[step + 1]):
            vertex = int64(entry(space, i).vertex)
            other = accumulator.sum_at(space, vertex)
            if other:
                score += weight * other * entry(space, i).value * pages.read_float(reader.diagonal, vertex)
        for i in range(far.ends[step], far.ends[step + 1]):
            accumulator.set_sum(space, int64(entry(space, i).vertex), 0.0)
    return score
