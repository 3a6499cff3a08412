"""Refines the rough norms of a large graph, each as far as the score that it enters needs.

The stored norm of a rough vertex is a floor, so a score that is divided by it is an upper bound. What a walk
finds depends on its start and its tolerance alone, so a workspace keeps it for later queries. The limit on
work counts what was kept as if it were new, so that no result depends on the queries before it.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.simrank.error_budget import norms as limits
from oocsimrank.simrank.query.norm_measure import Need, measure
from oocsimrank.simrank.query.norm_walk import Start
from oocsimrank.simrank.query.request import SEVERAL_SOURCES, WHOLE_ROW, Query, Request, least_twin, norm_of
from oocsimrank.simrank.query.workspace import KEPT_NORM, KEPT_NORMS, Space, Workspace, count_shortfall
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import Reader
from oocsimrank.store.pages import ReaderRecord

_TOLERANCE_STEP = 2.0**0.5  # coarser steps waste walkers, and finer ones seldom find a kept norm
_LEAST_SCORE = 2.0**-10  # lower ones need no norm to be refined, and would only multiply the tolerances kept


class Norm(NamedTuple):
    value: float
    error: float
    """The standard deviation of its square, relative to that. It is 0 where the index has made it fine."""
    damping: float
    """A square that was found from the score grows with it: by twice this, times itself, for each unit."""


def refine_pairs(
    request: Request, firsts: Int64s, seconds: Int64s, bounds: Float64s, reader: Reader, workspace: Workspace
) -> Float64s:
    """The scores of pairs, from those by the stored norms."""
    scores = bounds.copy()
    if request.record["has_rough_norms"]:
        _refine_pairs(reader.record, workspace.record, request.record, firsts, seconds, scores)
    return np.minimum(1.0, scores)


def norms_of_sources(request: Request, sources: Int64s, reader: Reader, workspace: Workspace) -> Float64s:
    """The norms of several sources of one row. The workspace gets the largest of their errors."""
    norms = reader.take(layout.NORMS, sources).astype(np.float64)
    if request.record["has_rough_norms"]:
        _refine_sources(reader.record, workspace.record, request.record, sources, norms)
    return norms


@kernel
def _refine_pairs(
    reader: ReaderRecord, space: Space, query: Query, firsts: Int64s, seconds: Int64s, scores: Float64s
) -> None:
    for i in range(len(scores)):
        first, second, bound = firsts[i], seconds[i], scores[i]
        if bound > 0.0 and least_twin(reader, first) == least_twin(reader, second):
            scores[i] = 1.0
        elif bound > 0.0:
            begin_round(space)
            space.source_twin = SEVERAL_SOURCES
            one = norm_for(reader, space, query, int64(0), first, bound, float64(1.0))
            space.source_twin, space.source_norm = least_twin(reader, first), one.value
            bound *= norm_of(reader, query, first) / one.value
            other = norm_for(reader, space, query, int64(0), second, bound, float64(1.0))
            scores[i] = min(1.0, bound * norm_of(reader, query, second) / other.value)
            count_shortfall(space, shortfall_of(query, scores[i], one.error, other.error))


@kernel
def _refine_sources(
    reader: ReaderRecord, space: Space, query: Query, sources: Int64s, norms: Float64s
) -> None:
    begin_round(space)
    space.source_error, need = 0.0, Need(query.norm_tolerance, query.norm_tolerance)
    for i in range(len(sources)):
        norms[i], error, _ = _refined(reader, space, query, int64(0), sources[i], need, float64(0.0))
        space.source_error = max(space.source_error, error)


@inline
def begin_round(space: Space) -> None:
    """Renew the limit on work."""
    space.norm_round, space.norm_work = space.norm_round + 1, 0.0


@inline
def refine_source(reader: ReaderRecord, space: Space, query: Query, vertex: int) -> None:
    begin_round(space)
    need = Need(query.norm_tolerance, limits.SOURCE_SHARE * query.norm_tolerance)
    space.source_norm, space.source_error, _ = _refined(
        reader, space, query, space.near.ends[0], vertex, need, float64(0.0)
    )


@helper
def norm_for(
    reader: ReaderRecord, space: Space, query: Query, free: int, vertex: int, bound: float, coarseness: float
) -> Norm:
    """A norm for the score that its floor gives as `bound`. A walk uses the stack from entry `free`.

    Tolerances come in steps, so that a norm which was kept serves again.
    """
    rough, allowed = estimated_norm(reader, vertex), query.norm_tolerance
    if rough.error == 0.0:
        return rough
    score = max(_LEAST_SCORE, bound * norm_of(reader, query, vertex) / rough.value)
    while score * _TOLERANCE_STEP * allowed <= query.norm_tolerance:
        allowed *= _TOLERANCE_STEP
    wanted = min(allowed, limits.RANK_FACTOR * query.norm_tolerance) if query.count < WHOLE_ROW else allowed
    plain = score * rough.value * space.source_norm * is_near(space, score)
    return _refined(
        reader, space, query, free, vertex, Need(coarseness * allowed, coarseness * wanted), plain
    )


@inline
def is_near(space: Space, score: float) -> bool:
    """Whether a vertex with this estimated score has its norm found from its difference to the source."""
    return score > limits.NEAR_SCORE and space.source_twin != SEVERAL_SOURCES


@inline
def shortfall_of(query: Query, score: float, one: float, other: float) -> float:
    """How far a score may be off for the errors of its two norms, if that deserves a warning, or else 0."""
    error = limits.WARNING_DEVIATIONS * score * np.hypot(one, other) / 2
    return error * (error > query.max_norm_error)


@helper
def _refined(
    reader: ReaderRecord, space: Space, query: Query, free: int, vertex: int, need: Need, plain: float
) -> Norm:
    """Given the plain score to the source u, it walks v - a u, whose squared norm is that of v, less twice
    a times the score, plus a^2 times that of u. Errors in the score and in u's norm then largely cancel too.
    """
    rough = estimated_norm(reader, vertex)
    if limits.ROUGH_DOUBT * rough.error <= need.wanted:
        return rough
    ratio, norms = rough.value / space.source_norm, rough.value * space.source_norm
    share = limits.NEAREST_SHARE if plain > limits.NEAREST_SCORE * norms else limits.NEAR_SHARE
    share = share * ratio if plain else 0.0
    start = Start(least_twin(reader, vertex), space.source_twin if plain else int64(0), share)
    slot = mix(start.vertex, int64(1.0 / need.allowed + 1.0 / need.wanted + (share > 0.0))) & KEPT_NORMS - 1
    kept, square = record_at(space.kept_norms, slot, KEPT_NORM), rough.value * rough.value
    is_kept = Start(int64(kept.vertex), int64(kept.other), kept.share) == start
    is_kept &= Need(kept.allowed, kept.wanted) == need
    if not is_kept or kept.round != space.norm_round:
        if space.norm_work > query.max_norm_work:
            return rough
        if not is_kept:
            began, doubted = space.work, limits.ROUGH_DOUBT * rough.error
            kept.square, kept.deviation = measure(reader, space, query, free, start, need, square, doubted)
            (kept.vertex, kept.other, kept.share), (kept.allowed, kept.wanted) = start, need
            # The search weighs its own work, which must not depend on what was kept.
            kept.work, space.work = space.work - began, began
        kept.round, space.norm_work = space.norm_round, space.norm_work + kept.work
    measured = kept.square + share * (2.0 * plain - share * space.source_norm * space.source_norm)
    if measured <= 0.0 or kept.deviation >= limits.ROUGH_DOUBT * rough.error * square:
        return rough
    norm = np.sqrt(measured)
    return Norm(norm, kept.deviation / measured, share * space.source_norm / norm)


@inline
def estimated_norm(reader: ReaderRecord, vertex: int) -> Norm:
    """The index's own. Single precision can spoil a tiny 1 - D, so it is held to what the floor allows."""
    floor = pages.read_float(reader.norms, vertex)
    error = pages.read_byte(reader.norm_errors, vertex) / limits.ERROR_UNITS
    if error == 0.0:
        return Norm(floor, 0.0, 0.0)
    norm = np.sqrt(1.0 - pages.read_float(reader.diagonal, vertex))
    return Norm(max(floor, min(norm, floor * np.exp(limits.FLOOR_DEVIATIONS / 2 * error))), error, 0.0)
