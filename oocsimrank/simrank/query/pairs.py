"""The score of a pair: the sum over t of c^t (P^t e_u)' D (P^t e_v), from a walk of each (paper, 2.2.1)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s
from oocsimrank.runtime.interruption import check_stopping
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Query, Request
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.walk import Walk, usual_sampling, walk_within
from oocsimrank.simrank.query.sources import describe
from oocsimrank.simrank.query.workspace import Context, Space, Workspace
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

MEETING = np.dtype([("vertex", np.uint32), ("steps", np.uint16), ("share", np.float64)])

Ids = npt.NDArray[np.int64]


def pair_scores(request: Request, firsts: Ids, seconds: Ids, reader: Reader, workspace: Workspace) -> Any:
    scores = np.zeros(len(firsts))
    for number, score, _, _ in _walked_pairs(request, firsts, seconds, reader, workspace):
        scores[number] = score
    return scores


def pair_terms(request: Request, first: int, second: int, reader: Reader, workspace: Workspace) -> Any:
    """The terms that add up to a pair's score, as MEETING records."""
    found, score = [np.empty(0, MEETING)], 0.0
    for walked in _walked_pairs(request, np.array([first]), np.array([second]), reader, workspace):
        _, score, near, far = walked
        steps = zip(steps_of(workspace, near), steps_of(workspace, far), strict=False)
        for step, ((ones, masses), (others, other_masses)) in enumerate(steps, 1):
            vertices, i, j = np.intersect1d(ones, others, assume_unique=True, return_indices=True)
            terms = np.empty(len(vertices), MEETING)
            terms["vertex"], terms["steps"] = vertices, step
            terms["share"] = masses[i].astype(float) * other_masses[j] / request.decay**step
            terms["share"] *= reader.take(layout.DIAGONAL, vertices)
            found.append(terms[terms["share"] > 0])
    terms = np.concatenate(found)
    if len(terms):  # the score is kept within what it can be
        terms["share"] *= score / terms["share"].sum()
    return terms


def _walked_pairs(
    request: Request, firsts: Ids, seconds: Ids, reader: Reader, workspace: Workspace
) -> Iterator[tuple[int, float, Walk, Walk]]:
    """The number, score and walks of each pair with in-links. Adjacent pairs share a first vertex's walk."""
    context, walked = Context(reader.record, workspace.space, request.record), -1
    ones, others = describe(reader, request, firsts), describe(reader, request, seconds)
    for i in np.flatnonzero(ones["mass"] * others["mass"]).tolist():
        check_stopping()
        if firsts[i] != walked:
            walked, near = firsts[i], walk_from(context, workspace, request, 1, firsts[i], ones["mass"][i])
        far = walk_from(context, workspace, request, near[-1], seconds[i], others["mass"][i])
        is_one = request.normalize and ones["twin"][i] == others["twin"][i]
        yield i, 1.0 if is_one else min(request.best_score, _score(*context, near, far)), near, far


def walk_from(
    context: Context, workspace: Workspace, request: Request, top: int, vertex: int, mass: float
) -> Walk:
    """A walk that is quiet enough for any score, in the nodes from `top` on."""
    seeds, noise = range(top, top + 1), np.array([limits.NOISE_SHARE * request.tolerance], np.float32)
    workspace.put_nodes(seeds, vertex, mass)
    return walk_within(context, seeds, request.key_of(vertex), noise, usual_sampling(request)).walk


def steps_of(workspace: Workspace, walk: Walk) -> list[tuple[Any, Any]]:
    """The vertices and the masses of each step from the first."""
    spans = map(slice, walk[1:-1], walk[2:])
    return [(workspace.vertices[span], workspace.values[span, 0]) for span in spans]


@kernel
def _score(reader: ReaderRecord, space: Space, query: Query, near: Int64s, far: Int64s) -> float:
    return overlap(reader, space, query, near, far)


@inline
def overlap(reader: ReaderRecord, space: Space, query: Query, near: Int64s, far: Int64s) -> float:
    nodes, score, weight = layers.nodes_of(space), 0.0, 1.0
    for step in range(1, min(len(near), len(far)) - 1):
        weight /= query.decay
        for node in range(far[step], far[step + 1]):
            layers.enter(nodes, layers.vertex_at(nodes, node), node)
        if pages.is_worth_asking(reader.diagonal):
            for node in range(near[step], near[step + 1]):
                vertex = layers.vertex_at(nodes, node)
                if layers.find(nodes, vertex):
                    pages.ask_for(reader.diagonal, 4 * vertex, 4 * vertex + 4)
        for node in range(near[step], near[step + 1]):
            vertex = layers.vertex_at(nodes, node)
            other = layers.find(nodes, vertex)
            if other:
                product = lanes.total(layers.value_at(nodes, node) * layers.value_at(nodes, other))
                score += weight * product * pages.read_float(reader.diagonal, vertex)
        layers.close_layer(space, int64(far[step + 1]))
    return score
