"""Replaces a row's lower bounds by the scores of its classes of twins, whose keys lie just after the row."""

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import accumulator, candidates, ranking, row_keys
from oocsimrank.simrank.query.ranking import key_at, make_key, put_key, score_of, vertex_of
from oocsimrank.simrank.query.request import WHOLE_ROW, Query, least_twin, norm_of
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord

NO_SCORE = 1e-15
"""Marks a vertex in the accumulator without changing its score."""


@helper
def stack_classes(space: Space, bar: float) -> tuple[int, int]:
    """Move the accumulator to keys after the row. Return their count, and how many are above the bar."""
    count = above = 0
    touched, places = accumulator.start_drain(space)
    for place in range(places):
        twin, hope = accumulator.take(space, touched, place)
        put_key(space, space.row_stop + count, make_key(twin, hope))
        count, above = count + (hope > 0.0), above + (hope > bar)
    return count, above


@helper
def score_classes(
    reader: ReaderRecord, space: Space, query: Query, count: int, threshold: float, is_last: bool
) -> bool:
    """Score the first classes after the row, and keep only their members, if that is accurate enough.

    If it is not, and the pushes can be no finer, the best classes are scored again and the rest keep their
    lower bounds. Otherwise the noise of many hubs, divided by their small norms, would fill the top k.
    """
    space.far.first = space.row_stop + count
    slack = max(space.slack, space.list_slack) / space.source_norm
    reached = _score_group(reader, space, query, space.row_stop, count, threshold)
    is_noisy = reached > query.tolerance
    if is_noisy:
        if reached == np.inf or not is_last or slack <= query.tolerance * query.least_norm:
            return False
        loss = _mean_loss(reader, space, query, count)
        count, has_all = _choose_for_rescoring(reader, space, query, slack, loss)
        space.far.first, reached = space.row_stop + count, 0.0 if has_all else reached
        for done in range(0, count, limits.RESCORED_TOGETHER):
            size = min(limits.RESCORED_TOGETHER, count - done)
            reached = max(reached, _score_group(reader, space, query, space.row_stop + done, size, threshold))
        if reached > query.tolerance:
            space.shortfall = max(space.shortfall, min(reached, slack / query.least_norm))
    _move_scores_to_sums(space, count, np.float64(0.0))
    stop = space.row_first
    for i in range(space.row_first, space.row_stop):
        vertex, bound = vertex_of(key_at(space, i)), score_of(key_at(space, i))
        plain = accumulator.sum_at(space, least_twin(reader, vertex))
        score = row_keys.reported(reader, space, query, vertex, plain)
        if is_noisy:
            score = max(bound, min(score, bound + slack / norm_of(reader, query, vertex)))
        put_key(space, stop, make_key(vertex, score))
        stop += score > 0.0
    space.row_stop = stop
    accumulator.clear(space)
    return True


@helper
def _score_group(
    reader: ReaderRecord, space: Space, query: Query, first: int, count: int, threshold: float
) -> float:
    """Give some classes' keys their plain scores, by one joint walk. Return the error that it reached."""
    deviation = limits.NOISE_SHARE * query.tolerance
    if query.count < WHOLE_ROW:
        deviation = min(deviation, limits.RANK_NOISE_SHARE * max(threshold, limits.MIN_RANKED_SCORE))
    for i in range(count):
        twin = vertex_of(key_at(space, first + i))
        mass = 1.0 / (deviation * space.source_norm * norm_of(reader, query, twin))
        candidates.put_visit(space, i + 1, twin, mass, 0.0)
    reached = candidates.score_candidates(reader, space, query, count)
    for i in range(count):
        candidate = candidates.visit(space, i + 1)
        put_key(space, first + i, make_key(int64(candidate.vertex), candidate.value))
    return reached


@helper
def _move_scores_to_sums(space: Space, count: int, least: float) -> None:
    for i in range(space.row_stop, space.row_stop + count):
        accumulator.add_one(space, vertex_of(key_at(space, i)), max(least, score_of(key_at(space, i))))


@inline
def _mean_loss(reader: ReaderRecord, space: Space, query: Query, count: int) -> float:
    """What the pushes denied the scored classes, over the source's norm. It is far less noisy than each."""
    _move_scores_to_sums(space, count, NO_SCORE)  # a walk that found nothing counts too
    loss = 0.0
    for i in range(space.row_first, space.row_stop):
        twin = least_twin(reader, vertex_of(key_at(space, i)))
        plain = accumulator.sum_at(space, twin)
        if plain > 0.0:
            loss += plain / space.source_norm - score_of(key_at(space, i)) * norm_of(reader, query, twin)
            accumulator.set_sum(space, twin, 0.0)
    accumulator.clear(space)
    return max(0.0, loss / count)


@inline
def _choose_for_rescoring(
    reader: ReaderRecord, space: Space, query: Query, slack: float, loss: float
) -> tuple[int, bool]:
    """Stack the classes whose bounds are too loose, and that would be the best if all had lost alike.

    Return how many, and whether those are all that are too loose.
    """
    for i in range(space.row_first, space.row_stop):
        twin = least_twin(reader, vertex_of(key_at(space, i)))
        norm = norm_of(reader, query, twin)
        if slack > query.tolerance * norm and accumulator.sum_at(space, twin) == 0.0:
            accumulator.add_one(space, twin, score_of(key_at(space, i)) + loss / norm)
    first, (classes, _) = space.row_stop, stack_classes(space, slack)
    most = limits.RESCORED_PER_RESULT * query.count if query.count < WHOLE_ROW else classes
    count = ranking.sort_best(space, first, first + classes, min(most, limits.MAX_RESCORED)) - first
    return count, count == classes
