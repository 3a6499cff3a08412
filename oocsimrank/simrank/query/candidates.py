"""Scores candidates by joint walks, which are repeated with more walkers until each is accurate enough."""

from typing import NamedTuple

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.error_budget.norms import NEAR_LEEWAY
from oocsimrank.simrank.query import joint_walk, refined_norms, residuals
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, norm_of
from oocsimrank.simrank.query.visits import Visit, deviation_of, put_visit, visit
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord


class Demand(NamedTuple):
    """How well candidates are to be scored, in the units in which scores are reported."""

    deviation: float
    """The standard deviation that the ranking allows the usual candidate."""
    threshold: float
    """What the wanted scores are known to reach, or 0."""
    is_last: bool
    """Whether the pushes can be no finer, so that a walk which will miss the error is still worth making."""
    has_bounds: bool
    """Whether the row's keys are lower bounds, rather than earlier estimates."""


@inline
def put_candidate(space: Space, number: int, vertex: int, bound: float) -> None:
    put_visit(space, number, vertex, 0.0, 0.0)
    visit(space, number).bound = bound


@inline
def plain_score(space: Space, candidate: Visit) -> float:
    return max(0.0, np.float64(candidate.value)) + candidate.bound * residuals.are_kept(space)


@helper
def score_candidates(reader: ReaderRecord, space: Space, query: Query, count: int, demand: Demand) -> float:
    """Give visits 1 to `count` their scores, as closely as the limit on work allows. Return their error."""
    for number in range(1, count + 1):
        candidate = visit(space, number)
        candidate.mass = 1.0 / (demand.deviation * _scales(reader, space, query, candidate)[1])
    scale, error, is_capped = _first_scale(space, query, count), np.inf, False
    if not query.normalized and query.count < WHOLE_ROW:
        # The likely results come first. However many the others are, they keep the walkers for the error.
        least_mass = limits.FIRST_WALKERS / (scale * limits.NOISE_SHARE * query.tolerance)
        for number in range(1, min(count, query.count, limits.MAX_FAVOURED) + 1):
            visit(space, number).mass = max(visit(space, number).mass, least_mass)
    while scale * limits.MAX_WALKERS > 1.0:
        began = space.work
        if not joint_walk.walk(reader, space, query, count, scale):
            if error < np.inf:
                break
            scale, is_capped = scale / limits.MAX_GROWTH, True
            continue
        room = limits.MAX_SCORING_WORK / (space.work - began + 1)
        joint_walk.gather_values(reader, space)
        # The ranking needs the usual candidate to be accurate, and the error needs every one.
        mean = worst = 0.0
        for number in range(1, count + 1):
            candidate = visit(space, number)
            norms, unit = _scales(reader, space, query, candidate)
            deviation, harmless = deviation_of(candidate) / unit, _harmless(space, candidate, norms, demand)
            share = deviation / max(demand.deviation, harmless)
            mean += share * share / count
            worst = max(worst, deviation / max(limits.WORST_NOISE_SHARE * query.tolerance, harmless))
        excess, error = max(mean, worst * worst), worst * query.tolerance
        growth = min(limits.MAX_SCORING_GROWTH, limits.GROWTH_MARGIN * excess)
        if worst <= 1.0:  # more walkers would serve only the ranking
            growth = min(growth, limits.MAX_RANKING_WORK / (space.work - began + 1))
        elif query.normalized:
            # Even the last pushes leave a way: many candidates can be scored again in groups.
            has_other_way = not demand.is_last or (
                count > limits.RESCORED_TOGETHER and worst > limits.POOLED_NOISE * room
            )
            if worst > limits.HOPELESS_NOISE * room and has_other_way:
                break
            growth = min(limits.MAX_GROWTH, limits.GROWTH_MARGIN * worst**limits.HUB_GROWTH_POWER, room)
        if excess <= 1.0 or growth < limits.GROWTH_MARGIN or is_capped or scale > limits.MAX_WALKERS:
            break
        scale *= growth
        for number in range(1, count + 1):  # none loses walkers
            candidate = visit(space, number)
            norms, unit = _scales(reader, space, query, candidate)
            allowed = max(demand.deviation, _harmless(space, candidate, norms, demand))
            candidate.mass = max(candidate.mass / growth, 1.0 / (allowed * unit))
    return error


@inline
def _scales(reader: ReaderRecord, space: Space, query: Query, candidate: Visit) -> tuple[float, float]:
    """What the candidate's plain score is divided by, and what its noise is."""
    vertex = int64(candidate.vertex)
    if not query.has_rough_norms:
        norms = space.source_norm * norm_of(reader, query, vertex)
        return norms, norms
    norm = refined_norms.estimated_norm(reader, vertex)  # its floor would ask for more walkers than it needs
    norms = space.source_norm * norm.value
    is_damped = norm.error > 0.0 and refined_norms.is_near(space, candidate.bound / norms)
    return norms, norms * (NEAR_LEEWAY if is_damped else 1.0)


@inline
def _harmless(space: Space, candidate: Visit, norms: float, demand: Demand) -> float:
    """The standard deviation at which a candidate is still plainly below the threshold."""
    score = max(plain_score(space, candidate), candidate.bound) / norms
    return (demand.threshold - score) / limits.DEVIATIONS_BELOW_THRESHOLD


@inline
def _first_scale(space: Space, query: Query, count: int) -> float:
    """Small norms make masses so large that the least scale of plain scores could be too much work."""
    mass = 0.0
    for number in range(1, count + 1):
        mass += visit(space, number).mass
    affordable = limits.FIRST_PASS_WALKERS / max(1.0, mass * joint_walk.value_ahead(space, query, int64(0)))
    return min(limits.FIRST_WALKERS, max(0.0 if query.normalized else limits.MIN_FIRST_WALKERS, affordable))
