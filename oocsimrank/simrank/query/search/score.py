"""Scores candidates by their walks, with more walkers for each until its place in the row is known."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled import lanes
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Float64s, Int64s, Records, UInt32s
from oocsimrank.runtime.compiled.lanes import Lanes
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Query, norm_of
from oocsimrank.simrank.query.search import nodes as layers
from oocsimrank.simrank.query.search.losses import CANDIDATE, find_losses
from oocsimrank.simrank.query.search.push import Residuals
from oocsimrank.simrank.query.search.select import Candidates, kth_best, new_heaps, ranked_score
from oocsimrank.simrank.query.workspace import (
    Context,
    Floats,
    OverworkError,
    RoomFullError,
    Space,
    WalkTooLargeError,
)
from oocsimrank.store.pages import ReaderRecord

_PART_WALKERS = 8000.0
"""About as many as the links of one walk have room for."""
_RANK_LEEWAY = 1.5
"""Where only a rank is at stake, a score may be this much noisier. That cost no measured precision."""
_FIRST_WALKERS = 2.0
"""The spread between two blocks shows their noise."""


class Scored(NamedTuple):
    threshold: Floats
    """The k-th best score, or the least that is wanted. If the scoring was given up, a bound below that."""
    is_finished: bool


def score_candidates(
    context: Context, candidates: Candidates, residuals: Residuals, threshold: Floats, key: int, effort: int
) -> Scored:
    """Replace the open nodes' lower bounds by their scores, unless that takes more than the effort."""
    (kept, classes, vertices), space, steps = candidates, context.space, len(residuals.slacks) - 1
    if not len(classes):
        return Scored(threshold, True)
    walking, chosen = np.zeros(len(vertices), CANDIDATE), np.arange(len(vertices))
    walking["vertex"], walking["walkers"] = vertices, _FIRST_WALKERS
    bounds, losses = (np.empty((len(rows), len(threshold)), np.float32) for rows in (classes, vertices))
    precision, ahead, starts = np.empty_like(threshold), np.empty(steps), np.empty((steps + 2, 2), np.int64)
    _prepare(space, context.query, kept.start, residuals.slacks, threshold, bounds, precision, ahead)
    thresholds, heaps = np.array([threshold, threshold]), new_heaps(context.query, len(threshold))

    most = np.inf

    def walk_in_parts(waiting: npt.NDArray[np.int64]) -> None:
        """A walk that is too large halves the walkers of all later ones."""
        nonlocal most
        while len(waiting):
            totals = np.cumsum(walking["walkers"][waiting]) if most < np.inf else None
            part = waiting if totals is None else waiting[: max(1, np.searchsorted(totals, most))]
            try:
                find_losses(
                    *context[:2],
                    kept.stop,
                    residuals.places,
                    ahead,
                    precision,
                    walking,
                    part,
                    key,
                    starts,
                    losses,
                )
                waiting = waiting[len(part) :]
            except (WalkTooLargeError, RoomFullError) as error:
                # One lane has a larger room to go to, and no result may depend on which it is in.
                if len(part) == 1 or (isinstance(error, RoomFullError) and len(precision) == 1):
                    raise
                most = min(walking["walkers"][part].sum() / 2, _PART_WALKERS)

    space["max_work"], walkers = space["work"] + effort, _FIRST_WALKERS * len(chosen)
    try:
        while len(chosen):
            began, key = space["work"], key + 1
            walk_in_parts(chosen)
            cost, chosen = (space["work"] - began) / walkers, np.empty(len(vertices), np.int64)
            count, walkers = _review(
                *context,
                kept.start,
                kept.stop,
                classes,
                bounds,
                losses,
                ahead,
                precision,
                walking,
                heaps,
                thresholds,
                chosen,
            )
            chosen = chosen[:count]
            if space["work"] + cost * walkers > space["max_work"]:
                raise OverworkError
    except (OverworkError, WalkTooLargeError):
        return Scored(thresholds[1], False)
    return Scored(thresholds[0], True)


@inline
def _finest_deviation(query: Query, threshold: Lanes) -> Lanes:
    """That of a score near the threshold."""
    allowed = ranked_score(query, threshold) * (_RANK_LEEWAY * limits.RANK_SHARE)
    return lanes.smaller(allowed, threshold * 0.0 + limits.SCORE_NOISE_SHARE * query.tolerance)


@kernel
def _prepare(
    space: Space,
    query: Query,
    first: int,
    slacks: Float32s,
    threshold: Float32s,
    bounds: Float32s,
    precisions: Float32s,
    ahead: Float64s,
) -> None:
    """Deviations are counted in the finest that a lane needs, so that one figure serves all lanes."""
    nodes = layers.nodes_of(space)
    precision = (nodes.zero + 1.0) / _finest_deviation(query, lanes.read(threshold, 0, nodes.zero))
    slack = nodes.zero
    lanes.write(precisions, 0, precision)
    for step in range(len(ahead), 0, -1):
        slack = slack + lanes.read(slacks, step, nodes.zero)
        ahead[step - 1] = lanes.largest(lanes.smaller(slack, lanes.read(slacks, 0, nodes.zero)) * precision)
    for i in range(len(bounds)):
        lanes.write(bounds, i, layers.value_at(nodes, first + i))


@kernel
def _review(
    reader: ReaderRecord,
    space: Space,
    query: Query,
    first: int,
    stop: int,
    classes: UInt32s,
    bounds: Float32s,
    losses: Float32s,
    ahead: Float64s,
    precisions: Float32s,
    candidates: Records,
    heaps: Float32s,
    thresholds: Float32s,
    chosen: Int64s,
) -> tuple[int, float]:
    """Set the scores, and choose who walks again. Return how many do, and all their walkers.

    The first of the thresholds becomes the likeliest, and the second one that is surely reached.
    """
    nodes, count, walkers = layers.nodes_of(space), 0, 0.0
    precision, threshold = lanes.read(precisions, 0, nodes.zero), lanes.read(thresholds, 0, nodes.zero)
    # A walker may have missed the whole slack. The longer walks of a high decay have more chances to.
    unmet = ahead[0] / limits.DEVIATIONS * np.sqrt(query.slowness)
    for is_sure in (1, 0):
        for i in range(len(classes)):
            candidate = candidates[classes[i]]
            loss = lanes.read(losses, classes[i], nodes.zero)
            margin = limits.DEVIATIONS * max(candidate.deviation, unmet / candidate.walkers) * is_sure
            loss = loss - (nodes.zero + margin) / precision
            loss = lanes.larger(loss, nodes.zero) / norm_of(reader, query, int64(candidate.vertex))
            score = lanes.read(bounds, i, nodes.zero) + loss
            layers.set_value(nodes, first + i, lanes.smaller(score, nodes.zero + query.best_score))
        if query.ranked:
            threshold = kth_best(space, first, stop, heaps)
            lanes.write(thresholds, is_sure, threshold)
    finest = _finest_deviation(query, threshold)
    coarsest = nodes.zero + limits.SCORE_NOISE_SHARE * query.tolerance
    for i in range(len(classes)):
        candidate = candidates[classes[i]]
        lead = (layers.value_at(nodes, first + i) - threshold) / limits.DEVIATIONS
        for_error = lanes.larger(coarsest, lead * -1.0)
        for_rank = lanes.smaller(
            for_error, lanes.larger(finest, lanes.larger(lead, lead * -1.0) * _RANK_LEEWAY)
        )
        scale = (nodes.zero + 1.0) / (precision * norm_of(reader, query, int64(candidate.vertex)))
        noise = candidate.deviation * lanes.largest(scale / for_rank)
        growth = max(noise * noise, unmet / candidate.walkers * lanes.largest(scale / for_error))
        candidate.growth = max(candidate.growth, growth)
    for number in range(len(candidates)):
        candidate = candidates[number]
        if candidate.growth > 1.0:
            candidate.walkers *= min(limits.MAX_GROWTH, limits.CLOSE_ENOUGH * candidate.growth)
            chosen[count], count, walkers = number, count + 1, walkers + candidate.walkers
        candidate.growth = 0.0
    return count, walkers
